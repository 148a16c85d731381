"""A network that links every building to every station, seen as two pools of power."""

from typing import Any

import numpy as np

from evgym.baselines.solver import INFINITY, Program, run_highs
from evgym.envs.sharing.site import BACKWARD, FORWARD, SharingSite

_FEWEST_OF_A_KIND = 4
_UNROUTED_FEES = 10
"""Power takes a way over up to this many links."""


def can_pool(network: SharingSite) -> bool:
    """Whether half of a site's links can carry all that it is likely to send or get, so that none need be chosen."""
    buildings, stations = len(network.buildings), len(network.stations)
    at_station = network.link_ends >= buildings
    if min(buildings, stations) < _FEWEST_OF_A_KIND or len(at_station) != buildings * stations:
        return False
    one_way_kw = min(buildings, stations) // 2 * network.link_limit_kw.min()
    return bool((at_station.sum(axis=1) == 1).all() and 2 * one_way_kw >= network.sites.electric_kw.max())


def pooled_directions(network: SharingSite) -> np.ndarray:
    """(links,) Half of each building's links lead to it, and stations take turns at that.

    The halves differ from one building to the next, so that nearly any site reaches any other over two links.
    """
    buildings, stations = len(network.buildings), len(network.stations)
    generator = np.random.default_rng(0)
    halves = generator.permuted(np.tile(np.arange(stations) % 2, (-(-buildings // 2), 1)), axis=1)
    inward = np.stack([halves, 1 - halves], axis=1).reshape(-1, stations)
    building, station = np.sort(network.link_ends, axis=1).T
    return inward[building, station - buildings] ^ (network.link_ends[:, 0] != building)


class Router:
    """Puts what a pooled model shares out on the links, in their committed directions and at the least fees.

    Power that finds no way is left to the meter, so a routed dispatch is feasible, and its replay gives its true cost.
    """

    def __init__(self, network: SharingSite, during: slice, directions: np.ndarray | None) -> None:
        """Without `directions`, each link may take either."""
        ends, limit_kw, program = network.link_ends, network.link_limit_kw[during], Program()
        self._rows = program.constraints("what a site gets", (len(limit_kw), len(network.names)))
        links = np.arange(len(ends))
        self._ways = [FORWARD + 0 * links, BACKWARD + 0 * links] if directions is None else [directions]
        self._flows_kw = [
            program.variables(limit_kw.shape[:2], upper=limit_kw[:, links, way], cost=1) for way in self._ways
        ]
        for way, flow_kw in zip(self._ways, self._flows_kw, strict=True):
            program.add(self._rows[:, ends[links, way]], flow_kw, -1)
            program.add(self._rows[:, ends[links, 1 - way]], flow_kw, 1)
        program.add(self._rows, program.variables(self._rows.shape, cost=_UNROUTED_FEES))
        self._highs: Any = program.to_highs(presolve="off")

    def link_kw(self, received_kw: np.ndarray) -> np.ndarray:
        """(hours, links) Negative for backward. `received_kw` is (hours, sites), less what a site sends."""
        rows = self._rows.ravel().astype(np.int32)
        self._highs.changeRowsBounds(len(rows), rows, received_kw.ravel(), np.full(len(rows), INFINITY))
        solution = run_highs(self._highs)
        return np.sum(
            [(1 - 2 * way) * solution[kw] for way, kw in zip(self._ways, self._flows_kw, strict=True)], axis=0
        )
