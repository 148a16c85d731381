"""A network in parts that are planned apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from evgym.baselines.sharing.commitments import all_open, columns_of_part
from evgym.envs.sharing.actions import Dispatch
from evgym.envs.sharing.site import SharingSite, State

_WHOLE_SITE_HOURS = 2000
"""A network with more site-hours than this is cut, even where links or shared limits tie it together."""
_PART_SITE_HOURS = 600
_PART_SITES = 6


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
        hours, count = network.sites.shape
        fits, shares_limits = hours * count <= _WHOLE_SITE_HOURS, bool(network.grid_limits())
        if fits and shares_limits:
            groups = [np.arange(count)]
        else:
            groups = _groups(network, count if fits else max(_PART_SITE_HOURS // hours, _PART_SITES))
            sites = network.sites.copy()
            sites["import_limit_kw"] = network.rationed_kw()
            network = replace(network, sites=sites)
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
        cut = np.ones(len(network.link_ends), bool)
        cut[np.concatenate([part.links for part in self.parts])] = False
        self.is_exact = not (network.link_limit_kw[:, cut].any() or (shares_limits and not fits))
        """If not, links between parts stay idle and shared limits are rationed: feasible, but not the best."""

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


def _groups(network: SharingSite, most_sites: int) -> list[np.ndarray]:
    """Join sites along links while they fit. Every site's first link goes before any site's second."""
    ends = network.link_ends[network.link_limit_kw.any(axis=(0, 2))].tolist()
    seen, turns = np.zeros(len(network.names), int), []
    for first, _ in ends:
        turns.append(seen[first])
        seen[first] += 1
    groups = DisjointSet(range(len(network.names)))
    for link in np.argsort(turns, kind="stable"):
        if sum(groups.subset_size(site) for site in ends[link]) <= most_sites:
            groups.merge(*ends[link])
    return [np.array(sorted(group)) for group in groups.subsets()]
