"""A network as arrays: what the kernel and the optimisers both read."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from evgym.core.clock import Clock, midnight_s
from evgym.core.errors import ConfigError
from evgym.envs.common.config import site_timezone
from evgym.envs.sharing import tables
from evgym.tariffs.episode import EpisodeBill
from evgym.tariffs.marginal import export_prices, marginal_rates
from evgym.tariffs.months import months_of
from evgym.tariffs.rates import Rates

if TYPE_CHECKING:
    from evgym.envs.sharing.config import SharingConfig

BATTERY, HEAT_STORE = 0, 1
FORWARD, BACKWARD = 0, 1
MAX_FACTOR = 2.0
"""No demand exceeds this multiple of its forecast."""
WHOLE_WITHIN = 1e-5
"""A demand this close to a whole number of vehicles counts as that number."""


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
class SharingSite:
    """The whole network. Its own sites are numbered buildings first, then stations. The tables are record arrays."""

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
    bill: EpisodeBill | None = None
    """Every meter's, for a tariff that needs a settlement. `rates` and `hours` then have the marginal prices."""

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
        peak_kw = np.tile(self.rates.free_kw[0], (len(self.names), 1))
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


def build_site(config: "SharingConfig") -> SharingSite:
    timezone = site_timezone(config.timezone, config.tariff)
    rates = Rates.of(config.tariff, Clock(midnight_s(config.start, timezone), config.hours, 60, timezone))
    buildings = tables.expand_sites(config.buildings, config.building, "building")
    stations = tables.expand_sites(config.stations, config.station, "station")
    names = tuple(site.name for site in (*buildings, *stations))
    if not names:
        raise ConfigError("there is no site. Set 'buildings' or 'stations' to at least 1.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ConfigError(f"two sites are named '{twice[0]}'. Give each its own name.")
    links = tables.expand_links(config, names, len(buildings))
    hourly = tables.HourlyValues(rates.clock)
    sites = tables.site_hour_table(config, buildings, stations, rates, hourly)
    months = months_of(config.tariff, rates.clock) if config.tariff.settled_parts() else ()
    if months:  # the network has one price in each hour, so its mean meter stands for all
        rates = marginal_rates(rates, months, (sites.electric_kw - sites.solar_kw).mean(axis=1))
    prices = config.prices
    by_tariff = prices.sell_per_kwh is None and (config.tariff.prices_exports or prices.sell_share == 1)
    export_price = export_prices(rates, months) if months and by_tariff else None
    hours = tables.hour_table(config, buildings, rates, hourly, export_price)
    bill = EpisodeBill(months, rates, hours.sell_price).with_own_prices(False, not by_tariff) if months else None
    return SharingSite(
        names=names,
        stores=tables.store_table(buildings, prices),
        buildings=tables.building_table(buildings),
        stations=tables.station_table(stations, prices),
        sites=sites,
        hours=hours,
        link_ends=np.array(list(links), np.int64).reshape(-1, 2),
        link_limit_kw=tables.link_limit_table(links, names, hourly),
        rates=rates,
        notes=(*rates.notes(), *(bill.notes() if bill else ()), *hourly.notes),
        bill=bill,
    )
