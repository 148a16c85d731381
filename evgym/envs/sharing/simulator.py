"""The network's state, laid out for the kernel."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from evgym.envs.common.observation import Layout, writing_tables
from evgym.envs.common.simulator import Simulator
from evgym.envs.sharing import kernel
from evgym.envs.sharing.actions import Dispatch, action_slices, to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.observation import known_rows, known_values, sharing_layout
from evgym.envs.sharing.scenario import SharingScenario, checked_factor, draw_factors
from evgym.envs.sharing.site import SharingSite
from evgym.tariffs.episode import DEMAND, ENERGY, EXPORTS, FIXED
from evgym.tariffs.settlement import Settlement

_SETTLED = {ENERGY: "energy_cost", EXPORTS: "sales_cost", DEMAND: "demand_cost", FIXED: "fixed_cost"}


class BareConfig(NamedTuple):
    """Stands for a config where only its network is at hand, and scenarios are given."""

    site: SharingSite
    layout: Layout
    variability: float = 0.0


class SharingSimulator(Simulator):
    environment = "sharing"
    info_names = kernel.INFO_NAMES

    def __init__(self, config: SharingConfig | BareConfig, size: int, keep_trace: bool) -> None:
        self.config, self.size = config, size
        network, layout = config.site, config.layout
        hours, sites = network.sites.shape
        self.action_space = spaces.Box(-1, 1, (action_slices(network)["link"].stop,), np.float32)
        self.info = np.zeros((size, len(self.info_names)))
        self._entries, self._buildings = layout.size, len(network.buildings)
        known = {name: values for name, values, _ in known_values(network)}
        starts, factors = writing_tables(layout, kernel.OBSERVED, known)
        tables = kernel.Tables(
            buildings=network.buildings,
            stores=network.stores,
            stations=network.stations,
            sites=network.sites,
            hours=network.hours,
            demand_price_per_kw=network.rates.demand_price_per_kw,
            link_ends=network.link_ends,
            link_limit_kw=network.link_limit_kw,
            starts=starts,
            factors=factors,
            known=known_rows(layout, known),
        )
        self._episodes = kernel.Episodes(
            steps=np.full(size, hours),
            info=self.info,
            totals=np.zeros(size, kernel.TOTALS),
            demand_factor=np.ones((size, hours, sites)),
            stored=np.zeros((size, sites), kernel.STORED),
            peaks_kw=np.zeros((size * sites, network.rates.demand_price_per_kw.shape[1])),
            trace=np.zeros((hours * keep_trace, sites), kernel.FLOWS),
        )
        # Numba recognises a plain array much faster than a `recarray`, and compiles anew for another memory order.
        self._arrays = tuple(map(np.ascontiguousarray, tables)), tuple(self._episodes)
        self._settlement = Settlement([network.bill], size, sites) if network.bill else None

    def _draw_into(self, factor: np.ndarray, slots: np.ndarray, seeds: Sequence[int]) -> None:
        words = np.array([seed % 2**64 for seed in seeds], np.uint64)
        draw_factors(factor, slots, words, self._buildings, self.config.variability)

    def draw(self, seed: int) -> SharingScenario:
        factor = np.empty((1, *self._episodes.demand_factor.shape[1:]))
        self._draw_into(factor, np.zeros(1, np.int64), [seed])
        return SharingScenario(factor[0])

    def load(self, slot: int, scenario: SharingScenario) -> np.ndarray:
        self._episodes.demand_factor[slot] = checked_factor(self.config.site, scenario)
        return self._begin(np.array([slot]))[0]

    def start(self, slots: np.ndarray, seeds: Sequence[int], observations: np.ndarray) -> None:
        self._draw_into(self._episodes.demand_factor, slots, seeds)
        observations[slots] = self._begin(slots)

    def _begin(self, slots: np.ndarray) -> np.ndarray:
        observations = np.empty((len(slots), self._entries), np.float32)
        kernel.start_networks(observations, slots, *self._arrays)
        if self._settlement:
            return self._open_month(slots, self._settlement.start(slots))
        return observations

    def _open_month(self, slots: np.ndarray, free_kw: np.ndarray) -> np.ndarray:
        """Start the running peaks at what is free, and return the observations that show it."""
        self._episodes.peaks_kw.reshape(*self._episodes.stored.shape, free_kw.shape[-1])[slots] = free_kw
        observations = np.empty((len(slots), self._entries), np.float32)
        kernel.observe(observations, slots, *self._arrays)
        return observations

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        observations = np.empty((self.size, self._entries), np.float32)
        rewards, over = np.empty(self.size), np.empty(self.size, bool)
        self.threads.share(kernel.step_networks)(0, self.size, actions, observations, rewards, over, *self._arrays)
        if self._settlement:
            self._settle(self._settlement, observations, rewards)
        return observations, rewards, over

    def _settle(self, settlement: Settlement, observations: np.ndarray, rewards: np.ndarray) -> None:
        totals = self._episodes.totals
        for slots, owed, free_kw in settlement.record(self._episodes.stored["meter_kw"]):
            rewards[slots] -= owed.sum(axis=(1, 2))
            totals["building_cost"][slots] += owed[:, : self._buildings].sum(axis=(1, 2))
            totals["station_cost"][slots] += owed[:, self._buildings :].sum(axis=(1, 2))
            for part, name in _SETTLED.items():
                totals[name][slots] += (amount := owed[..., part].sum(axis=1))
                self.info[slots, self.info_names.index(name)] += amount
            if free_kw is not None:
                observations[slots] = self._open_month(slots, free_kw)

    def summary(self, slot: int) -> dict[str, float]:
        return _summary(self._episodes.totals.item(slot))

    def summaries(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        return _summary(self._episodes.totals[slots, None].view(float).T)

    def trace(self) -> dict[str, Any]:
        """Each of `kernel.FLOWS` by hour and site."""
        so_far = self._episodes.trace[: self._episodes.steps[0]]
        return {name: so_far[name].copy() for name in kernel.FLOWS.names or ()}


def replay(network: SharingSite, dispatches: Iterable[Dispatch]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The summary and the trace of these settings, where each demand is exactly the network's forecast."""
    simulator = SharingSimulator(BareConfig(network, sharing_layout(network)), 1, keep_trace=True)
    simulator.load(0, SharingScenario(np.ones(network.sites.shape)))
    for hour, dispatch in enumerate(dispatches):
        simulator.step(to_action(network, hour, dispatch)[None])
    return simulator.summary(0), simulator.trace()


def _summary(values: Any) -> dict[str, Any]:
    totals = dict(zip(kernel.TOTALS.names or (), values, strict=True))
    return {
        "cost": totals["building_cost"] + totals["station_cost"],
        "bill": totals["energy_cost"] + totals["demand_cost"] + totals["fixed_cost"] + totals["sales_cost"],
        **totals,
        "unmet_kwh": totals["shortage_kwh"],
    }
