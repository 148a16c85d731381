"""What a day's plan should pay for raising a peak that the rest of the month will use too."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Self

import numpy as np

from evgym.baselines.lot.beliefs import Beliefs
from evgym.baselines.lot.horizon import Horizon
from evgym.baselines.lot.oracle import fleet_of, net_load_kw
from evgym.baselines.lot.planning import LEAST_CHANCE, Plan, Stays
from evgym.baselines.lot.power_cap import LaxityCap
from evgym.core.seeds import TRAINING
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.forecasts import STAY, WEIGHT
from evgym.envs.lot.outlook import forecasts_on_arrival
from evgym.envs.lot.scenario import LotScenario, ScenarioSource
from evgym.envs.lot.visits import admit
from evgym.evaluation.rollout import run_episode
from evgym.tariffs.rates import Peak

_SAMPLE_DAYS, _MOST_EPISODES = 84, 8
_FADE_SHARE, _CHARGING_HOURS, _LEAST_FADE_KW = 0.15, 12, 0.1
"""`fade_kw` is that share of the power that delivers the busiest day's energy in those hours."""
_IDLE_MARGIN = 0.15
"""A plan on expectations uses every kW, while a vehicle that fills up unannounced leaves some idle."""
_TIER_EDGES = np.array([-2, -1, -0.5, 0, 0.25, 0.5, 1, 1.5, 2.5])
"""Around the target, in units of `fade_kw`."""
_FADED = np.exp(-np.concatenate([[_TIER_EDGES[0] - 1], (_TIER_EDGES[1:] + _TIER_EDGES[:-1]) / 2, [np.inf]]))
"""What is left of the saving in the middle of each tier."""
_LEAST_PRICE_SHARE = 1e-3


@dataclass(frozen=True)
class PeakTargets:
    """At its target, one more kW of a peak saves over a whole month just what it costs."""

    target_kw: np.ndarray
    """For each demand charge."""
    fade_kw: float
    """Above the target that saving fades, by a factor of e in so many kW."""

    @classmethod
    def of(cls, config: LotConfig, cap: LaxityCap | None = None) -> Self:
        """The mean best peaks of training episodes, each planned whole on what is believed of its departures.

        Needs are the true ones: mean needs would hide the few large ones that must charge through dear hours.
        With a tuned `cap` they are the peaks that it reaches, which needs no assumed margin.
        """
        config = config.for_training()
        source = ScenarioSource(config)
        episodes = min(-(-_SAMPLE_DAYS // len(config.site.windows[0].weekdays)), _MOST_EPISODES)
        peaks_kw: list[list[float]] = [[] for _ in config.tariff.demand]
        for seed in TRAINING[:episodes] if config.tariff.demand else ():
            for charge, peak_kw in _peaks_under(cap, config, seed) if cap else _best_peaks(config, source.draw(seed)):
                peaks_kw[charge].append(peak_kw)
        arrivals = config.site.arrivals
        daily_kwh = max(arrivals.per_day) * np.average(arrivals.energy_kwh, weights=arrivals.block_share)
        target_kw = np.array([np.mean(each) if each else 0.0 for each in peaks_kw])
        return cls(target_kw, max(_FADE_SHARE * float(daily_kwh) / _CHARGING_HOURS, _LEAST_FADE_KW))

    def tiers(self, horizon: Horizon, peak: Peak, running_kw: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The tariff's price, less what the days beyond the horizon would gain. See `PeakTiers`."""
        rates = horizon.window.rates
        counted = (rates.month == peak.month) & rates.workday
        later = np.count_nonzero(counted[horizon.stop :]) / (np.count_nonzero(counted) or 1)
        edges_kw = np.maximum(self.target_kw[peak.charge] + self.fade_kw * _TIER_EDGES, running_kw)
        prices = peak.price_per_kw * np.maximum(1 - later * _FADED, _LEAST_PRICE_SHARE)
        edges_kw = np.concatenate(((running_kw,), edges_kw, (np.inf,)))
        return running_kw, edges_kw[1:] - edges_kw[:-1], prices


def _peaks_under(cap: LaxityCap, config: LotConfig, seed: int) -> list[tuple[int, float]]:
    trace = run_episode(config, LaxityCap(config, cap.caps_kw, cap.spread), seed, keep_trace=True).trace or {}
    power_kw, rates = trace["power_kw"], config.site.windows[trace["window"]].rates
    return [(peak.charge, float(power_kw[peak.steps].max())) for peak in rates.peaks(0, len(power_kw))]


def _staying(config: LotConfig, scenario: LotScenario, visits: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """(visits, hours) The chance of staying so long, as it is believed on arrival."""
    if config.has_forecasts:
        forecasts = forecasts_on_arrival(config, scenario, visits)
        return np.column_stack([(forecasts[:, WEIGHT] * (forecasts[:, STAY] > each)).sum(axis=1) for each in hours])
    clock, nothing = config.site.window_from(scenario.start).clock, np.zeros((len(visits), 1))
    on_arrival = SimpleNamespace(
        hour=clock.hour_of_day[visits["arrival"]],
        hours_plugged=nothing,
        delivered_kwh=nothing,
        stated=visits["stated_kwh"][:, None] >= 0,
        hours_left=clock.step_hours * (visits["stated_departure"] - visits["arrival"])[:, None],
        need_kwh=visits["stated_kwh"][:, None],
    )
    return Beliefs.of(config, on_arrival, nothing == 0).stay_hours.chance_above(hours)


def _best_peaks(config: LotConfig, scenario: LotScenario) -> list[tuple[int, float]]:
    window = config.site.window_from(scenario.start)
    clock = window.clock
    visits = admit(config, scenario)
    visits = visits[visits["charger"] >= 0]
    horizon = Horizon.of_blocks(window, 0, clock.steps, single_steps=0, hourly_steps=clock.steps)
    lead = np.arange(24 * 60 // clock.step_minutes)
    chance = _staying(config, scenario, visits, lead * clock.step_hours)
    step = visits["arrival"][:, None] + lead
    vehicle, when = np.nonzero((chance > LEAST_CHANCE) & (step < clock.steps))
    block = np.searchsorted(horizon.edges, step[vehicle, when], side="right") - 1
    pairs = vehicle * clock.steps + block
    _, first, entry, steps = np.unique(pairs, return_index=True, return_inverse=True, return_counts=True)
    presence = np.bincount(entry, chance[vehicle, when]) / steps
    stays = Stays(vehicle[first], block[first], steps / horizon.steps[block[first]], presence)

    plan = Plan(config, horizon, fleet_of(visits), stays, horizon.mean(net_load_kw(config, scenario)))
    solution = plan.solve()
    import_kw = solution[plan.import_kw]
    if config.information != "full":
        import_kw += _IDLE_MARGIN * np.bincount(stays.block, stays.presence * solution[plan.charge_kw], len(import_kw))
    return [(peak.charge, float(import_kw[horizon.blocks_of(peak)].max())) for peak in horizon.peaks()]
