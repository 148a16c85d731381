"""Samples of demand."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from evgym.envs.common.sizes import check_size
from evgym.envs.sharing.scenario import factor_of
from evgym.envs.sharing.site import WHOLE_WITHIN, SharingSite

_MOST_SAMPLED = 20_000_000


class Demand(NamedTuple):
    """Equally likely scenarios."""

    electric_kw: np.ndarray
    """(scenarios, hours, sites)"""
    heat_kw: np.ndarray
    """(scenarios, hours, buildings)"""
    whole_vehicles: bool = True
    """Without whole vehicles the cost is convex in the demand, so that of the forecast is a lower bound."""

    @classmethod
    def of(cls, network: SharingSite, factor: np.ndarray | None = None) -> Self:
        """From factors on the forecast, (hours, sites) for each scenario. Without them, the forecast itself."""
        factor = (np.ones(network.sites.shape) if factor is None else factor).reshape(-1, *network.sites.shape)
        return cls(factor * network.sites.electric_kw, (factor * network.sites.heat_kw)[..., network.at_buildings])

    @property
    def scenarios(self) -> int:
        return len(self.electric_kw)

    def swappable(self, network: SharingSite) -> np.ndarray:
        """(scenarios, hours, stations) The most batteries that the vehicles take."""
        vehicles_kw = self.electric_kw[..., network.at_stations]
        if self.whole_vehicles:
            return network.swappable(vehicles_kw)
        return vehicles_kw / network.stations.charge_kwh + WHOLE_WITHIN

    def select(self, scenarios: slice = slice(None), hours: slice = slice(None)) -> Self:
        return self._replace(electric_kw=self.electric_kw[scenarios, hours], heat_kw=self.heat_kw[scenarios, hours])

    def each(self) -> list[Self]:
        return [self.select(slice(index, index + 1)) for index in range(self.scenarios)]

    def as_forecast(self, network: SharingSite) -> SharingSite:
        """The network whose forecast is the first scenario."""
        sites = network.sites.copy()
        sites["electric_kw"], sites["heat_kw"][:, network.at_buildings] = self.electric_kw[0], self.heat_kw[0]
        return replace(network, sites=sites)

    def at(self, sites: np.ndarray) -> Self:
        """For `network.part(sites)`."""
        buildings = sites[sites < self.heat_kw.shape[-1]]
        return self._replace(electric_kw=self.electric_kw[..., sites], heat_kw=self.heat_kw[..., buildings])


def check_sample(network: SharingSite, count: int) -> None:
    fix = "Lower 'plan.scenarios', 'plan.selection_scenarios' or 'hours'."
    check_size("'plan'", count * network.sites.size, "scenarios × hours × sites in a sample", _MOST_SAMPLED, fix)


def draw_sample(
    network: SharingSite, variability: float, count: int, seed: tuple[int, ...], latin: bool = False
) -> Demand:
    """Scenarios with the environment's distribution, from a stream that no episode uses.

    A Latin hypercube comes in mirrored pairs. Each scenario still has the true distribution, so a mean over
    the sample is unbiased and SAA's lower bound stays valid, while both vary much less.
    """
    check_sample(network, count)
    generator = np.random.default_rng(seed)
    shape = (len(network.hours), len(network.buildings) + 1)
    errors = generator.standard_normal((count, *shape))
    if latin and (pairs := count // 2):
        strata, within, side = generator.random((3, pairs, *shape))
        half = ndtri((strata.argsort(axis=0) + 1 - within) / (2 * pairs)) * np.where(side < 0.5, -1, 1)
        errors[0 : 2 * pairs : 2], errors[1 : 2 * pairs : 2] = half, -half
    return Demand.of(network, factor_of(network, variability, errors))
