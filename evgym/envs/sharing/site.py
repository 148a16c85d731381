"""A network as arrays: what the kernel and the optimisers both read."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from evgym.tariffs.rates import Rates

BATTERY, HEAT_STORE = 0, 1
FORWARD, BACKWARD = 0, 1
MAX_FACTOR = 2.0
"""No demand exceeds this multiple of its forecast."""
WHOLE_WITHIN = 1e-5
"""A demand this close to a whole number of vehicles counts as that number."""


def _floats(*names: str) -> np.dtype:
    return np.dtype([(name, "f8") for name in names])


BUILDING = _floats(
    *("generator_kw", "idle_fuel_kw", "fuel_per_kwh", "heat_recovery", "generator_cost"),
    *("boiler_kw", "boiler_efficiency", "boiler_cost"),
)
STORE = _floats(
    *("min_kwh", "max_kwh", "start_kwh", "charge_efficiency", "discharge_efficiency", "refill_price"),
    *("min_charge_kw", "max_charge_kw", "min_discharge_kw", "max_discharge_kw"),
)
STATION = _floats("charge_kwh", "discharge_kwh", "swap_batteries", "charge_plugs", "discharge_plugs", "refill_price")
SITE_HOUR = _floats(
    *("electric_kw", "heat_kw", "cooling_share", "solar_kw", "v2g_kw", "import_limit_kw", "export_limit_kw")
)
HOUR = _floats(
    *("buy_price", "grid_tax", "sell_price", "link_fee", "v2g_price", "stock_price", "fuel_price", "fuel_tax"),
    *("shortage_price", "heat_shortage_price", "fixed", "ends_month"),
    *("limit_kw", "buildings_limit_kw", "stations_limit_kw"),
)


class State(NamedTuple):
    """What the hours before `hour` leave behind."""

    hour: int
    store_kwh: np.ndarray
    """(buildings, 2) The battery, then the heat store."""
    stock: np.ndarray
    """(stations,) Full swap batteries."""
    peak_kw: np.ndarray
    """(sites, demand charges)"""


@dataclass(frozen=True, eq=False)
class Network:
    """Sites are numbered buildings first, then stations. The tables are record arrays."""

    names: tuple[str, ...]
    buildings: np.recarray
    """(buildings,) `generator_kw` is electricity and `boiler_kw` is heat."""
    stores: np.recarray
    """(buildings, 2)"""
    stations: np.recarray
    """(stations,)"""
    sites: np.recarray
    """(hours, sites) Forecasts and limits. `heat_kw` is the heat that cooling and heating take together,
    and `cooling_share` is the part of it for cooling."""
    hours: np.recarray
    """(hours,) Prices, and the limits on what the sites draw together."""
    link_ends: np.ndarray
    """(links, 2) Forward is from the first site to the second."""
    link_limit_kw: np.ndarray
    """(hours, links, 2) Forward, then backward."""
    rates: Rates
    notes: tuple[str, ...]

    @property
    def at_buildings(self) -> slice:
        return slice(0, len(self.buildings))

    @property
    def at_stations(self) -> slice:
        return slice(len(self.buildings), len(self.names))

    @property
    def link_names(self) -> list[str]:
        return [f"{self.names[first]} to {self.names[second]}" for first, second in self.link_ends]

    def grid_limits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Quddus (38) to (40), where they can bind: which sites each counts, and its kW by hour."""
        is_building = np.arange(len(self.names)) < len(self.buildings)
        limits = [
            (np.ones_like(is_building), self.hours.limit_kw),
            (is_building, self.hours.buildings_limit_kw),
            (~is_building, self.hours.stations_limit_kw),
        ]
        return [(among, kw) for among, kw in limits if (self.sites.import_limit_kw @ among > kw).any()]

    def rationed_kw(self) -> np.ndarray:
        """(hours, sites) The import limits, with each shared limit split in proportion to the sites' own."""
        rationed_kw = self.sites.import_limit_kw.copy()
        for among, limit_kw in self.grid_limits()[::-1]:
            wanted_kw = (rationed_kw @ among).clip(min=1e-9)
            rationed_kw[:, among] *= np.minimum(limit_kw / wanted_kw, 1)[:, None]
        return rationed_kw

    def start_state(self) -> State:
        peak_kw = np.zeros((len(self.names), self.rates.demand_price_per_kw.shape[1]))
        return State(0, self.stores.start_kwh.copy(), self.stations.swap_batteries.copy(), peak_kw)

    def swappable(self, vehicles_kw: np.ndarray) -> np.ndarray:
        """(..., stations) How many whole vehicles are in a demand."""
        return np.floor(vehicles_kw / self.stations.charge_kwh + WHOLE_WITHIN)

    def links_within(self, sites: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.link_ends, sites).all(axis=1))

    def part(self, sites: np.ndarray) -> Self:
        """Some sites, in rising order, with the links among them."""
        count, links = len(self.buildings), self.links_within(sites)
        return replace(
            self,
            names=tuple(self.names[site] for site in sites),
            buildings=self.buildings[sites[sites < count]].view(np.recarray),
            stores=self.stores[sites[sites < count]].view(np.recarray),
            stations=self.stations[sites[sites >= count] - count].view(np.recarray),
            sites=self.sites[:, sites].view(np.recarray),
            link_ends=np.searchsorted(sites, self.link_ends[links]),
            link_limit_kw=self.link_limit_kw[:, links],
        )
