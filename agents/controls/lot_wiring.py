"""What the lot's controls add on three-phase wiring: how full each vehicle's lines are, and powers that fit them."""

import numpy as np

from evgym.agents.controls import read
from evgym.baselines.lot import beliefs
from evgym.baselines.lot.allocation import allocate
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.lines import Lines

_TIE_PER_KWH = 1e-4  # of two vehicles with the same priority, the less served goes first


def encode_lines(
    config: LotConfig, lines: Lines, observations: np.ndarray, present: np.ndarray, vehicles: np.ndarray
) -> None:
    """For each vehicle's fullest line: its last loading, and the share of full power that it would have to cut."""
    network = config.site.hardware.network

    def fullest(loading: np.ndarray) -> np.ndarray:
        by_branch = np.maximum.reduceat(loading[:, network.taps["line"]], network.branches["first_tap"].astype(int), 1)
        return by_branch[:, lines.branch] * present

    vehicles["line_loading"] = fullest(read(config.layout, observations, "line_loading"))
    wanted = fullest(lines.amps(present * config.site.rating_kw) / lines.limit_amps)
    vehicles["line_shortage"] = 1 - 1 / wanted.clip(min=1)


def within_lines(
    config: LotConfig,
    observations: np.ndarray,
    power_kw: np.ndarray,
    priority: np.ndarray,
    pace: np.ndarray,
    budget_kw: np.ndarray,
) -> np.ndarray:
    """Give these powers on allowed currents, by priority, and then the rest of the budget up to the share `pace`."""
    hardware, view = config.site.hardware, config.layout.view(observations)
    rank = _TIE_PER_KWH * view.delivered_kwh - priority
    given_kw = allocate(hardware, power_kw, budget_kw, rank, least_kw=beliefs.guaranteed_kw(config, view))
    wanted_kw = beliefs.waiting(config, view) * beliefs.limit_kw(config, view) * pace
    if config.information == "full":
        wanted_kw = np.minimum(wanted_kw, view.need_kwh / config.step_hours)
    return allocate(hardware, wanted_kw, budget_kw, rank, least_kw=given_kw)
