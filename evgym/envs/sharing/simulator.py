"""The network's state, laid out for the kernel."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from evgym.envs.common.simulator import Simulator
from evgym.envs.sharing import kernel
from evgym.envs.sharing.actions import Dispatch, action_slices, to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.observation import changing_scales, known_rows, sharing_layout
from evgym.envs.sharing.scenario import SharingScenario, checked_factor, draw_factors
from evgym.envs.sharing.site import Network


class _Certain(NamedTuple):
    """Stands for a config whose demands are exactly the forecasts."""

    network: Network
    variability: float = 0.0


class SharingSimulator(Simulator):
    environment = "sharing"
    info_names = kernel.INFO_NAMES

    def __init__(self, config: SharingConfig | _Certain, size: int, keep_trace: bool) -> None:
        self.config, self.size = config, size
        network = config.network
        hours, sites = network.sites.shape
        self.action_space = spaces.Box(-1, 1, (action_slices(network)["link"].stop,), np.float32)
        self.info = np.zeros((size, len(self.info_names)))
        self._entries = sharing_layout(network).size
        self._start = network.start_state()

        tables = (network.buildings, network.stores, network.stations, network.hours)
        links = (network.link_ends, network.link_limit_kw)
        self._tables = tuple(map(_plain, (*tables, network.rates.demand_price_per_kw, *links)))
        self._totals = np.zeros(size, kernel.TOTALS)
        self._trace = np.zeros((hours if keep_trace else 1, sites), kernel.FLOWS)
        self._steps = np.full(size, hours)
        self._factor = np.ones((size, hours, sites))
        self._store_kwh = np.zeros((size, *self._start.store_kwh.shape))
        self._stock = np.zeros((size, len(network.stations)))
        self._peaks_kw = np.zeros((size * sites, self._start.peak_kw.shape[1]))
        self._observed: tuple[np.ndarray, ...] = (
            *(_plain(network.sites), changing_scales(network), known_rows(network)),
            *(self._steps, self._factor, self._store_kwh, self._stock, self._peaks_kw),
        )

    def _draw_into(self, factor: np.ndarray, slots: np.ndarray, seeds: Any) -> None:
        draw_factors(factor, slots, np.asarray(seeds, np.uint64), self._store_kwh.shape[1], self.config.variability)

    def draw(self, seed: int) -> SharingScenario:
        factor = np.empty((1, *self._factor.shape[1:]))
        self._draw_into(factor, np.zeros(1, np.int64), [seed % 2**64])
        return SharingScenario(factor[0])

    def load(self, slot: int, scenario: SharingScenario) -> np.ndarray:
        self._factor[slot] = checked_factor(self.config.network, scenario)
        return self._begin(np.array([slot]))[0]

    def start_all(self, seeds: list[int]) -> np.ndarray:
        """Draw and start an episode in every slot at once, and return their first observations."""
        slots = np.arange(self.size)
        self._draw_into(self._factor, slots, seeds)
        return self._begin(slots)

    def _begin(self, slots: np.ndarray) -> np.ndarray:
        self._steps[slots] = self._totals[slots] = self.info[slots] = 0
        self._peaks_kw.reshape(self.size, *self._start.peak_kw.shape)[slots] = 0
        self._store_kwh[slots], self._stock[slots] = self._start.store_kwh, self._start.stock
        observations = np.empty((len(slots), self._entries), np.float32)
        kernel.observe_networks(observations, slots, *self._observed)
        return observations

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        observations = np.empty((self.size, self._entries), np.float32)
        rewards, over = np.empty(self.size), np.empty(self.size, bool)
        outputs: tuple[np.ndarray, ...] = (observations, rewards, over, self.info, self._trace, self._totals)
        kernel.step_networks(actions, *outputs, *self._tables, *self._observed)
        return observations, rewards, over

    def summary(self, slot: int) -> dict[str, float]:
        return _summary(self._totals[slot].item())

    def summaries(self) -> dict[str, np.ndarray]:
        """Those of all slots."""
        return _summary(self._totals.view(float).reshape(self.size, -1).T.copy())

    def trace(self) -> dict[str, Any]:
        """Each of `kernel.FLOWS` by hour and site."""
        return {name: self._trace[name][: self._steps[0]].copy() for name in kernel.FLOWS.names or ()}


def replay(network: Network, dispatches: Iterable[Dispatch]) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The summary and the trace of these settings, where each demand is exactly the network's forecast."""
    simulator = SharingSimulator(_Certain(network), 1, keep_trace=True)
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
    }


def _plain(table: np.ndarray) -> np.ndarray:
    """Numba recognises a plain array much faster than a record array."""
    dtype = np.dtype(table.dtype.descr) if table.dtype.names else table.dtype
    return np.array(table, dtype, order="C")
