"""The tables of a `SharingSite`, from its settings. What cannot be built is refused by name."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from evgym.core.clock import Clock
from evgym.core.errors import ConfigError, suggest
from evgym.core.records import record
from evgym.core.settings import Settings
from evgym.data.series.source import SeriesSource
from evgym.data.shapes import office_load, solar_output
from evgym.envs.sharing.equipment import Boiler, Building, Facility, Generator, Link, Profile, Station, Store
from evgym.tariffs.rates import Rates

if TYPE_CHECKING:
    from evgym.envs.sharing.config import Prices, SharingConfig

BUILDING = record(
    f8="generator_kw idle_fuel_kw fuel_per_kwh heat_recovery generator_cost boiler_kw boiler_efficiency boiler_cost"
)
STORE = record(
    f8="min_kwh max_kwh start_kwh charge_efficiency discharge_efficiency refill_price "
    "min_charge_kw max_charge_kw min_discharge_kw max_discharge_kw"
)
STATION = record(f8="charge_kwh discharge_kwh swap_batteries charge_plugs discharge_plugs refill_price")
SITE_HOUR = record(f8="electric_kw heat_kw cooling_share solar_kw v2g_kw import_limit_kw export_limit_kw")
HOUR = record(
    f8="buy_price grid_tax sell_price link_fee v2g_price stock_price fuel_price fuel_tax shortage_price "
    "heat_shortage_price fixed ends_month limit_kw buildings_limit_kw stations_limit_kw"
)

# Assumed: a city road with a morning and an evening rush, by hour of the day.
ROAD_SHAPE = np.array([9, 6, 5, 5, 8, 18, 38, 62, 66, 56, 52, 54, 57, 58, 62, 70, 76, 78, 63, 47, 37, 30, 22, 14])
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2

Entry = TypeVar("Entry", bound=Settings)
AnyFacility = TypeVar("AnyFacility", bound=Facility)


class HourlyValues:
    """Lays numbers, lists and files on the episode's hours."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.notes: list[str] = []
        self._read: dict[str, np.ndarray] = {}

    def __call__(self, value: Profile, key: str, shape: np.ndarray | float = 1.0) -> np.ndarray:
        """(hours,) One number is multiplied by `shape`."""
        steps = self.clock.steps
        if isinstance(value, SeriesSource):
            return self._from_file(value, key)
        if not isinstance(value, tuple):
            return np.full(steps, value) * shape
        if len(value) == steps:
            return np.array(value)
        if len(value) == 24:
            return np.array(value)[self.clock.hour_of_day.astype(int)]
        whole = "" if steps == 24 else f", or {steps} for the whole episode"
        raise ConfigError(f"{key} has {len(value)} values. Give one number, or 24 for the hours of a day{whole}.")

    def _from_file(self, source: SeriesSource, key: str) -> np.ndarray:
        if repr(source) not in self._read:
            series = source.read("power", self.clock.timezone)
            self._read[repr(source)] = series.on(self.clock)
            self.notes += series.notes(self.clock)
        values = self._read[repr(source)]
        if values.min() < -1e-9:
            raise ConfigError(f"{key} is negative in hour {values.argmin()}. Give loads before solar output.")
        return values.clip(min=0)


def building_table(buildings: list[Building]) -> np.recarray:
    return _table([_building(building) for building in buildings], BUILDING)


def store_table(buildings: list[Building], prices: "Prices") -> np.recarray:
    stores = [
        _store(getattr(building, key), price, f"building '{building.name}': '{key}")
        for building in buildings
        for key, price in (("battery", prices.refill_per_kwh), ("heat_store", prices.heat_refill_per_kwh))
    ]
    return _table(stores, STORE).reshape(-1, 2).view(np.recarray)


def station_table(stations: list[Station], prices: "Prices") -> np.recarray:
    return _table([_station(station, prices.refill_per_kwh) for station in stations], STATION)


def _table(rows: Sequence[dict[str, Any]], dtype: np.dtype) -> np.recarray:
    return np.array([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype).view(np.recarray)


def _laid_over(template: Entry, entry: Entry) -> Entry:
    """The template, with what the entry sets."""
    values = dict(template)
    for key in entry.model_fields_set:
        own = getattr(entry, key)
        values[key] = _laid_over(values[key], own) if isinstance(own, Generator | Boiler | Store) else own
    return type(template).model_construct(**values)


def expand_sites(entries: int | tuple[AnyFacility, ...], template: AnyFacility, kind: str) -> list[AnyFacility]:
    """Each building's or each station's full settings, with its name."""
    blank = type(template)()
    sites = [_laid_over(template, entry) for entry in ((blank,) * entries if isinstance(entries, int) else entries)]
    return [
        _laid_over(site, type(site)(name=site.name or f"{kind}-{number}")) for number, site in enumerate(sites, start=1)
    ]


def _sizes(entries: int | tuple[Facility, ...], spread: float) -> np.ndarray:
    """Evenly spaced around 1, in an order that makes neighbours differ. Listed sites keep their size."""
    if not isinstance(entries, int):
        return np.ones(len(entries))
    rank = np.argsort(np.argsort(np.arange(entries) * _GOLDEN_RATIO % 1))
    return 1 + spread * ((2 * rank + 1) / max(entries, 1) - 1)


def expand_links(config: "SharingConfig", names: tuple[str, ...], buildings: int) -> dict[tuple[int, int], Link]:
    """Each link's full settings, by the numbers of its two sites."""
    if isinstance(config.links, int):
        # Stations stand on a ring, and each has an equal run of buildings beside it.
        stations = len(names) - buildings
        return {
            (building, buildings + (building * stations // buildings + step) % stations): config.link
            for building in range(buildings)
            for step in range(min(config.links, stations))
        }
    links: dict[tuple[int, int], Link] = {}
    for number, entry in enumerate(config.links):
        if entry.between is None:
            raise ConfigError(f"'links.{number}.between': this key is required. Name the link's two sites.")
        first, second = (_site_number(name, names, f"links.{number}.between") for name in entry.between)
        if first == second:
            raise ConfigError(f"'links.{number}.between': it joins '{names[first]}' to itself. Name two sites.")
        if (first, second) in links or (second, first) in links:
            raise ConfigError(f"'links.{number}': '{names[first]}' and '{names[second]}' have a link already.")
        links[first, second] = _laid_over(config.link, entry)
    return links


def _site_number(name: str, names: tuple[str, ...], key: str) -> int:
    if name not in names:
        raise ConfigError(f"'{key}': there is no site '{name}'. {suggest(name, names)}")
    return names.index(name)


def link_limit_table(links: dict[tuple[int, int], Link], names: tuple[str, ...], hourly: HourlyValues) -> np.ndarray:
    limit_kw = np.zeros((hourly.clock.steps, len(links), 2))
    for index, ((first, second), link) in enumerate(links.items()):
        where = f"the link from '{names[first]}' to '{names[second]}'"
        limit_kw[:, index] = hourly(link.limit_kw, f"{where}: 'limit_kw'")[:, None]
        if link.backward_limit_kw is not None:
            limit_kw[:, index, 1] = hourly(link.backward_limit_kw, f"{where}: 'backward_limit_kw'")
    return limit_kw


def _check_order(low: float, high: float, low_key: str, high_key: str) -> None:
    if low > high:
        raise ConfigError(f"{low_key} is {low:g}, above {high_key} of {high:g}. Lower the one or raise the other.")


def _store(store: Store, refill_price: float, where: str) -> dict[str, float]:
    start = store.min_level if store.start_level is None else store.start_level
    shares = {**dict(store), "start_level": start}
    for low, high in (
        *(("min_level", "max_level"), ("min_level", "start_level"), ("start_level", "max_level")),
        *(("min_charge_rate", "max_charge_rate"), ("min_discharge_rate", "max_discharge_rate")),
    ):
        _check_order(shares[low], shares[high], f"{where}.{low}'", f"'{high}'")
    levels = {f"{end}_kwh": store.capacity_kwh * shares[f"{end}_level"] for end in ("min", "max", "start")}
    flows = ("min_charge", "max_charge", "min_discharge", "max_discharge")
    powers = {f"{flow}_kw": store.capacity_kwh * shares[f"{flow}_rate"] for flow in flows}
    return {**shares, **levels, **powers, "refill_price": refill_price}


def _building(building: Building) -> dict[str, float]:
    generator, boiler, where = building.generator, building.boiler, f"building '{building.name}'"
    if generator.fuel_kw:
        _check_order(generator.idle_fuel_kw, generator.fuel_kw, f"{where}: 'generator.idle_fuel_kw'", "'fuel_kw'")
    if generator.heat_recovery + 1 / generator.fuel_per_kwh > 1:
        raise ConfigError(
            f"{where}: the generator gives more energy than its fuel holds. "
            "Lower 'generator.heat_recovery' or raise 'generator.fuel_per_kwh'."
        )
    return {
        **dict(generator),
        "generator_kw": max(generator.fuel_kw - generator.idle_fuel_kw, 0) / generator.fuel_per_kwh,  # Quddus (16)
        "generator_cost": generator.cost_per_hour,
        "boiler_kw": boiler.fuel_kw * boiler.efficiency,
        "boiler_efficiency": boiler.efficiency,
        "boiler_cost": boiler.cost_per_hour,
    }


def _station(station: Station, refill_per_kwh: float) -> dict[str, float]:
    _check_order(
        station.discharge_kwh, station.charge_kwh, f"station '{station.name}': 'discharge_kwh'", "'charge_kwh'"
    )
    return {**dict(station), "refill_price": refill_per_kwh * station.charge_kwh}


def site_hour_table(
    config: "SharingConfig", buildings: list[Building], stations: list[Station], rates: Rates, hourly: HourlyValues
) -> np.recarray:
    clock, names = rates.clock, tuple(site.name for site in (*buildings, *stations))
    table = np.zeros((clock.steps, len(names)), SITE_HOUR).view(np.recarray)
    sun = solar_output(clock) if config.solar_output is None else hourly(config.solar_output, "'solar_output'")
    shapes = {
        "electric_kw": office_load(clock, "electric", rates.workday),
        "cooling_kw": office_load(clock, "cooling", rates.workday),
        "heating_kw": office_load(clock, "heating", rates.workday),
        "traffic": ROAD_SHAPE[clock.hour_of_day.astype(int)] / ROAD_SHAPE.mean(),
    }

    def series(site: Facility, key: str) -> np.ndarray:
        where = f"{type(site).__name__.lower()} '{site.name}': '{key}'"
        values = hourly(getattr(site, key), where, shapes.get(key, 1.0))
        if key.endswith("_share") and values.max() > 1:
            raise ConfigError(f"{where} is {values.max():g}. A share is at most 1.")
        return values

    sizes = np.concatenate([_sizes(entries, config.size_spread) for entries in (config.buildings, config.stations)])
    for index, (site, size) in enumerate(zip((*buildings, *stations), sizes, strict=True)):
        column = table[:, index]
        column["solar_kw"] = site.solar_kw * sun  # Quddus (6), (29)
        for key in ("import_limit_kw", "export_limit_kw"):
            column[key] = series(site, key)
        if isinstance(site, Building):
            column["electric_kw"] = size * series(site, "electric_kw")
            for_cooling_kw = size * series(site, "cooling_kw") / site.cooling_efficiency  # Quddus (4)
            column["heat_kw"] = for_cooling_kw + size * series(site, "heating_kw") / site.heating_efficiency  # (5)
            column["cooling_share"] = for_cooling_kw / column["heat_kw"].clip(min=1e-12)
        elif isinstance(site, Station):
            traffic = size * series(site, "traffic")
            column["electric_kw"] = site.charge_kwh * series(site, "charging_share") * traffic  # Quddus (26)
            column["v2g_kw"] = site.discharge_kwh * series(site, "discharging_share") * traffic  # Quddus (28)
    for number, outage in enumerate(config.outages):
        _check_order(outage.start_hour, clock.steps - 1, f"'outages.{number}.start_hour'", "the episode's last hour")
        affected = names if outage.sites is None else outage.sites
        sites = [_site_number(name, names, f"outages.{number}.sites") for name in affected]
        for key in ("import_limit_kw", "export_limit_kw"):
            table[key][outage.start_hour : outage.start_hour + outage.hours, sites] = 0
    return table


def hour_table(
    config: "SharingConfig",
    buildings: list[Building],
    rates: Rates,
    hourly: HourlyValues,
    export_price: np.ndarray | None,
) -> np.recarray:
    """`export_price` is the tariff's, where that decides what sales earn."""
    prices, clock = config.prices, rates.clock
    table = np.zeros(clock.steps, HOUR).view(np.recarray)
    table["buy_price"], table["fixed"], table["ends_month"] = rates.price_per_kwh, rates.fixed, rates.ends_month
    table["grid_tax"] = prices.carbon_per_kg * prices.grid_kg_per_kwh
    table["fuel_price"], table["fuel_tax"] = prices.fuel_per_kwh, prices.carbon_per_kg * prices.fuel_kg_per_kwh
    table["sell_price"] = prices.sell_share * rates.price_per_kwh
    if export_price is not None:  # the settlement pays or takes what this leaves out
        table["sell_price"] = export_price.clip(0, rates.price_per_kwh)
    for name, key in {
        "sell_price": "sell_per_kwh",
        "link_fee": "link_fee_per_kwh",
        "v2g_price": "v2g_per_kwh",
        "stock_price": "stock_per_hour",
        "shortage_price": "shortage_per_kwh",
        "heat_shortage_price": "heat_shortage_per_kwh",
    }.items():
        if (value := getattr(prices, key)) is not None:
            table[name] = hourly(value, f"'prices.{key}'")
    for key, limit_kw in config.grid:
        table[key] = np.inf if limit_kw is None else hourly(limit_kw, f"'grid.{key}'")

    # Each of these would pay a network for wasting power, for passing it round, or for going without.
    grid_price = table.buy_price + table.grid_tax
    boiler_price = (table.fuel_price + table.fuel_tax) / min((each.boiler.efficiency for each in buildings), default=1)
    for wrong, problem in (
        (
            table.heat_shortage_price < boiler_price,
            "'prices.heat_shortage_per_kwh' is below a boiler's cost in hour {}. Raise it.",
        ),
        (table.buy_price < 0, "'tariff': its energy price is negative in hour {}. Use prices of 0 or more."),
        (table.sell_price > grid_price, "'prices.sell_per_kwh' is above the buying price in hour {}. Lower it."),
        (
            table.shortage_price <= grid_price,
            "'prices.shortage_per_kwh' is not above the buying price in hour {}. Raise it.",
        ),
    ):
        if wrong.any():
            raise ConfigError(problem.format(wrong.argmax()))
    return table
