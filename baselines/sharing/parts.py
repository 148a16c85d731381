"""A network in the parts that nothing ties together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from evgym.baselines.sharing.commitments import all_open, columns_of_part
from evgym.baselines.sharing.pooling import can_pool
from evgym.envs.common.sizes import check_size
from evgym.envs.sharing.actions import Dispatch
from evgym.envs.sharing.site import SharingSite, State

_MOST_SITES_AND_LINKS = 30_000


@dataclass(frozen=True, eq=False)
class Part:
    network: SharingSite
    sites: np.ndarray
    buildings: np.ndarray
    stations: np.ndarray
    links: np.ndarray
    """Numbers in the whole network."""

    def state(self, whole: State) -> State:
        return State(whole.hour, whole.store_kwh[self.buildings], whole.stock[self.stations], whole.peak_kw[self.sites])


class Partition:
    """Sites that no link and no shared limit ties together lose nothing by being planned apart."""

    def __init__(self, network: SharingSite) -> None:
        self.network = network
        groups = _groups(network)
        first = len(network.buildings)
        self.parts = [
            Part(
                network.part(sites),
                sites,
                sites[sites < first],
                sites[sites >= first] - first,
                network.links_within(sites),
            )
            for sites in groups
        ]
        for part in self.parts:
            size = len(part.sites) + len(part.links) * (not can_pool(part.network))
            check_size("'links'", size, "sites and links that are tied together", _MOST_SITES_AND_LINKS, "Use fewer.")

    def modes(self, of_parts: Sequence[np.ndarray]) -> np.ndarray:
        modes = all_open(self.network, len(self.network.hours)).clip(min=0)
        for part, own in zip(self.parts, of_parts, strict=True):
            modes[:, columns_of_part(self.network, part.sites)] = own
        return modes

    def dispatch(self, of_parts: Sequence[Dispatch]) -> Dispatch:
        dispatch = Dispatch.idle(self.network)
        for part, own in zip(self.parts, of_parts, strict=True):
            places = [*[part.buildings] * 4, *[part.stations] * 3, part.links, part.sites, part.sites]
            for settings, place, values in zip(dispatch, places, own, strict=True):
                settings[place] = values
        return dispatch


def _groups(network: SharingSite) -> list[np.ndarray]:
    if network.grid_limits():
        return [np.arange(len(network.names))]
    groups = DisjointSet(range(len(network.names)))
    for first, second in network.link_ends[network.link_limit_kw.any(axis=(0, 2))].tolist():
        groups.merge(first, second)
    return [np.array(sorted(group)) for group in groups.subsets()]
