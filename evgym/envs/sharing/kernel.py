"""The network's physics: one compiled hour over a batch of episodes."""

import math
from typing import NamedTuple

import numpy as np

from evgym.core.compiling import inlined, kernel, threaded
from evgym.core.records import floats, record
from evgym.envs.sharing.actions import by_name
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, WHOLE_WITHIN
from evgym.tariffs.meter import charge_peaks

RATE_WITHIN_KW = 1e-3
"""A store this close to its least rate still runs, so that a plan made from float32 observations holds."""

OBSERVED = (
    *("electric_kw", "heat_kw", "battery_kwh", "heat_store_kwh", "building_peak_kw"),
    *("vehicles_kw", "stock", "station_peak_kw"),
)
"""The features that the kernel works out. It copies the others from `Tables.known`."""
COSTS = (
    *("energy_cost", "demand_cost", "fixed_cost", "sales_cost", "fuel_cost", "running_cost", "carbon_cost"),
    *("link_cost", "vehicle_cost", "shortage_cost", "refill_cost"),
)
"""`INFO` and `TOTALS` both start with these, so that one loop adds an hour's to the episode's."""
INFO_NAMES = (
    *COSTS,
    *("import_kw", "export_kw", "shortage_kw", "heat_shortage_kw", "unmet_kwh"),
    *("cut_range", "cut_store_kw", "cut_batteries", "cut_site_limit_kw", "cut_grid_limit_kw"),
)
INFO = floats(INFO_NAMES)
TOTALS = record(
    f8=" ".join(COSTS) + " building_cost station_cost "
    "import_kwh export_kwh shared_kwh shortage_kwh heat_shortage_kwh peak_kw"
)
FLOWS = record(
    f8="import_kw solar_kw generator_kw discharge_kw v2g_kw swap_kw received_kw shortage_kw "  # electricity in
    "load_kw charge_kw sent_kw export_kw spill_kw "  # and out
    "recovered_kw boiler_kw heat_discharge_kw heat_shortage_kw "  # heat in
    "heat_load_kw heat_charge_kw heat_spill_kw "  # and out
    "fuel_kw stock"
)
STORED = record(f8="battery_kwh heat_store_kwh stock meter_kw")
"""A building has the first two, and a station the third. `meter_kw` is the last hour's import less its export."""
_NO_INFO, _NO_TOTALS = np.zeros(1, INFO), np.zeros(1, TOTALS)


class Tables(NamedTuple):
    """What is the same in every episode. `SharingSite` describes those before `starts`."""

    buildings: np.ndarray
    stores: np.ndarray
    stations: np.ndarray
    sites: np.ndarray
    hours: np.ndarray
    demand_price_per_kw: np.ndarray
    link_ends: np.ndarray
    link_limit_kw: np.ndarray
    starts: np.ndarray
    factors: np.ndarray
    """One record each: where each of `OBSERVED` starts, and what its values are multiplied by."""
    known: np.ndarray
    """(hours + 1, entries) The end of each step's observation."""


class Episodes(NamedTuple):
    """One row for each slot."""

    steps: np.ndarray
    info: np.ndarray
    """Floats, which the kernel views as `INFO`: a view that was kept would not survive pickling."""
    totals: np.ndarray
    demand_factor: np.ndarray
    """(slots, hours, sites) The scenario."""
    stored: np.ndarray
    """(slots, sites)"""
    peaks_kw: np.ndarray
    """(slots × sites, demand charges)"""
    trace: np.ndarray
    """`FLOWS` by hour and site of the one slot, or no rows if no trace is kept."""


class _Books(NamedTuple):
    """One episode's hour: its prices, and the records in which its sites enter what they did."""

    hour: np.record
    is_last: bool
    total: np.record
    info: np.record


@threaded
def step_networks(
    first: int,
    stop: int,
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    table_arrays: tuple,
    episode_arrays: tuple,
) -> None:
    """The groups come as plain tuples, since Numba takes microseconds to recognise a named one in each call."""
    tables, episodes = Tables(*table_arrays), Episodes(*episode_arrays)
    sites, link_ends, stored = tables.sites, tables.link_ends, episodes.stored
    hours, site_count = sites.shape
    trace = (
        episodes.trace if len(episodes.trace) else np.zeros((1, site_count), FLOWS)
    )  # each thread writes over its own
    building_count, station_count = len(tables.buildings), len(tables.stations)
    action, infos = np.empty(actions.shape[1]), episodes.info.view(INFO)
    total_floats = episodes.totals.view(np.float64).reshape(len(rewards), -1)
    at_buildings, at_stations, at_links = by_name(action, building_count, station_count)
    for slot in range(first, stop):
        step = episodes.steps[slot]
        rewards[slot] = 0.0
        if step < hours:
            infos[slot, 0] = _NO_INFO[0]
            hour, total, info = tables.hours[step], episodes.totals[slot], infos[slot, 0]
            books, row = _Books(hour, step == hours - 1, total, info), min(step, len(trace) - 1)
            out_of_range = 0.0
            for index in range(len(action)):
                action[index] = min(max(actions[slot, index], -1.0), 1.0)
                out_of_range += abs(actions[slot, index] - action[index])
            info.cut_range = out_of_range

            for site in range(site_count):
                flows, forecast, factor = trace[row, site], sites[step, site], episodes.demand_factor[slot, step, site]
                flows.load_kw, flows.heat_load_kw = factor * forecast.electric_kw, factor * forecast.heat_kw
                flows.solar_kw, flows.received_kw, flows.sent_kw = forecast.solar_kw, 0.0, 0.0
            for link in range(len(link_ends)):  # Quddus (2), (3), (27)
                backward = int(at_links[link] < 0)
                link_kw = abs(at_links[link]) * tables.link_limit_kw[step, link, backward]
                trace[row, link_ends[link, backward]].sent_kw += link_kw
                trace[row, link_ends[link, 1 - backward]].received_kw += link_kw

            building_cost = station_cost = buildings_kw = stations_kw = 0.0
            for site in range(building_count):
                settings, flows = at_buildings[site], trace[row, site]
                battery, heat_store = tables.stores[site, BATTERY], tables.stores[site, HEAT_STORE]
                refill_cost = _run_stores(settings, battery, heat_store, stored[slot, site], flows, books)
                building_cost += _run_plant(settings, tables.buildings[site], flows, books) + refill_cost
                buildings_kw += _balance(settings, sites[step, site], flows, info)
            for index in range(station_count):
                site = building_count + index
                asked, flows, forecast = at_stations[index], trace[row, site], sites[step, site]
                flows.v2g_kw = max(asked.v2g, 0.0) * forecast.v2g_kw  # Quddus (28)
                station_cost += _run_station(asked, tables.stations[index], stored[slot, site], flows, books)
                stations_kw += _balance(asked, forecast, flows, info)

            # Quddus (38) to (40): every site under a limit that binds loses the same share.
            for_buildings = _granted_share(buildings_kw, hour.buildings_limit_kw)
            for_stations = _granted_share(stations_kw, hour.stations_limit_kw)
            allowed_kw = buildings_kw * for_buildings + stations_kw * for_stations
            for_all = _granted_share(allowed_kw, hour.limit_kw)
            info.import_kw = allowed_kw * for_all
            info.cut_grid_limit_kw = buildings_kw + stations_kw - allowed_kw * for_all
            for site in range(site_count):
                flows, meter, is_building = trace[row, site], slot * site_count + site, site < building_count
                share = for_all * (for_buildings if is_building else for_stations)
                flows.shortage_kw += flows.import_kw * (1 - share)
                flows.import_kw *= share
                stored[slot, site].meter_kw = flows.import_kw - flows.export_kw
                demand_cost = charge_peaks(
                    episodes.peaks_kw, meter, tables.demand_price_per_kw, step, flows.import_kw, hour.ends_month > 0
                )
                cost = _pay_meter(flows, demand_cost, books)
                building_cost += cost if is_building else 0.0
                station_cost += 0.0 if is_building else cost
            info.unmet_kwh = info.shortage_kw
            for part in range(len(COSTS)):
                total_floats[slot, part] += episodes.info[slot, part]
            total.building_cost += building_cost
            total.station_cost += station_cost
            total.peak_kw = max(total.peak_kw, info.import_kw)
            rewards[slot] = -(building_cost + station_cost)
            episodes.steps[slot] += 1
        over[slot] = episodes.steps[slot] == hours
    observe(observations[first:stop], np.arange(first, stop), table_arrays, episode_arrays)


@kernel
def start_networks(observations: np.ndarray, slots: np.ndarray, table_arrays: tuple, episode_arrays: tuple) -> None:
    """Put these slots at their first hour, and write their observations."""
    tables, episodes = Tables(*table_arrays), Episodes(*episode_arrays)
    buildings, sites = len(tables.buildings), tables.sites.shape[1]
    for slot in slots:
        episodes.steps[slot], episodes.totals[slot] = 0, _NO_TOTALS[0]
        episodes.info[slot].fill(0.0)
        episodes.peaks_kw[slot * sites : (slot + 1) * sites].fill(0.0)
        for site in range(sites):
            stored = episodes.stored[slot, site]
            if site < buildings:
                stored.battery_kwh = tables.stores[site, BATTERY].start_kwh
                stored.heat_store_kwh = tables.stores[site, HEAT_STORE].start_kwh
            else:
                stored.stock = tables.stations[site - buildings].swap_batteries
    observe(observations, slots, table_arrays, episode_arrays)


@kernel
def observe(out: np.ndarray, slots: np.ndarray, table_arrays: tuple, episode_arrays: tuple) -> None:
    """Write the observation of each of these slots into a row of `out`."""
    tables, episodes = Tables(*table_arrays), Episodes(*episode_arrays)
    at, factor, sites, known = tables.starts[0], tables.factors[0], tables.sites, tables.known
    buildings, stations, charges = len(tables.buildings), len(tables.stations), episodes.peaks_kw.shape[1]
    peaks_kw, first_known = episodes.peaks_kw.reshape(-1), out.shape[1] - known.shape[1]
    for row, slot in enumerate(slots):
        step = episodes.steps[slot]
        now = min(step, len(sites) - 1)
        # Unsigned indices spare the test for negative ones, which lets these loops be vectorised.
        for column in range(known.shape[1]):
            out[row, np.uint64(first_known + column)] = known[step, column]
        first = slot * (buildings + stations) * charges
        for index in range(buildings * charges):
            peak_kw = peaks_kw[np.uint64(first + index)]
            out[row, np.uint64(at.building_peak_kw + index)] = min(peak_kw * factor.building_peak_kw, 1.0)
        for index in range(stations * charges):
            peak_kw = peaks_kw[np.uint64(first + buildings * charges + index)]
            out[row, np.uint64(at.station_peak_kw + index)] = min(peak_kw * factor.station_peak_kw, 1.0)
        for site in range(buildings + stations):
            forecast, stored = sites[now, site], episodes.stored[slot, site]
            demand = episodes.demand_factor[slot, now, site]
            if site < buildings:
                out[row, at.electric_kw + site] = demand * forecast.electric_kw * factor.electric_kw
                out[row, at.heat_kw + site] = demand * forecast.heat_kw * factor.heat_kw
                out[row, at.battery_kwh + site] = max(stored.battery_kwh, 0.0) * factor.battery_kwh
                out[row, at.heat_store_kwh + site] = max(stored.heat_store_kwh, 0.0) * factor.heat_store_kwh
            else:
                out[row, at.vehicles_kw + site - buildings] = demand * forecast.electric_kw * factor.vehicles_kw
                out[row, at.stock + site - buildings] = stored.stock * factor.stock


@inlined
def _run_store(asked: float, store: np.record, level_kwh: float, info: np.record) -> tuple[float, float, float]:
    """Its next level, and the kW that it draws and delivers. Quddus (7) to (12), (18) to (23)."""
    charging = asked > 0
    asked_kw = abs(asked) * (store.max_charge_kw if charging else store.max_discharge_kw)
    least_kw = store.min_charge_kw if charging else store.min_discharge_kw
    room_kwh = max(store.max_kwh - level_kwh if charging else level_kwh - store.min_kwh, 0.0)
    runs = (2 * asked_kw >= least_kw) & (room_kwh >= least_kw - RATE_WITHIN_KW)  # it rounds to the least rate, or to 0
    power_kw = min(max(asked_kw, least_kw), room_kwh) * runs
    info.cut_store_kw += abs(asked_kw - power_kw)
    gain_kw = math.copysign(power_kw, asked)
    drawn_kw = max(gain_kw, 0.0) / store.charge_efficiency
    return level_kwh + gain_kw, drawn_kw, max(-gain_kw, 0.0) * store.discharge_efficiency


@inlined
def _run_stores(
    asked: np.record, battery: np.record, heat_store: np.record, stored: np.record, flows: np.record, books: _Books
) -> float:
    """Run a building's two stores. After the last hour, return the price of refilling them."""
    stored.battery_kwh, flows.charge_kw, flows.discharge_kw = _run_store(
        asked.battery, battery, stored.battery_kwh, books.info
    )
    stored.heat_store_kwh, flows.heat_charge_kw, flows.heat_discharge_kw = _run_store(
        asked.heat_store, heat_store, stored.heat_store_kwh, books.info
    )
    refill_cost = 0.0
    if books.is_last:
        refill_cost += battery.refill_price * max(battery.start_kwh - stored.battery_kwh, 0.0)
        refill_cost += heat_store.refill_price * max(heat_store.start_kwh - stored.heat_store_kwh, 0.0)
        books.info.refill_cost += refill_cost
    return refill_cost


@inlined
def _run_plant(asked: np.record, building: np.record, flows: np.record, books: _Books) -> float:
    """Run the generator and the boiler, close the heat balance, and return what they cost."""
    hour, _, total, info = books
    generator_on = (asked.generator > 0) & (building.generator_kw > 0)
    boiler_on = (asked.boiler > 0) & (building.boiler_kw > 0)
    flows.generator_kw = max(asked.generator, 0.0) * building.generator_kw
    generator_fuel_kw = building.fuel_per_kwh * flows.generator_kw + building.idle_fuel_kw * generator_on  # Quddus (16)
    flows.recovered_kw = building.heat_recovery * generator_fuel_kw  # Quddus (17)
    lacking_kw = flows.heat_load_kw + flows.heat_charge_kw - flows.recovered_kw - flows.heat_discharge_kw
    flows.boiler_kw = min(max(lacking_kw, 0.0), max(asked.boiler, 0.0) * building.boiler_kw)
    flows.heat_shortage_kw = max(lacking_kw - flows.boiler_kw, 0.0)
    flows.heat_spill_kw = max(-lacking_kw, 0.0)
    flows.fuel_kw = generator_fuel_kw + flows.boiler_kw / building.boiler_efficiency

    running_cost = building.generator_cost * generator_on + building.boiler_cost * boiler_on
    shortage_cost = hour.heat_shortage_price * flows.heat_shortage_kw
    info.fuel_cost += hour.fuel_price * flows.fuel_kw
    info.carbon_cost += hour.fuel_tax * flows.fuel_kw
    info.running_cost += running_cost
    info.shortage_cost += shortage_cost
    total.heat_shortage_kwh += flows.heat_shortage_kw
    info.heat_shortage_kw += flows.heat_shortage_kw
    return (hour.fuel_price + hour.fuel_tax) * flows.fuel_kw + running_cost + shortage_cost


@inlined
def _run_station(asked: np.record, station: np.record, stored: np.record, flows: np.record, books: _Books) -> float:
    """Swap, charge and discharge whole batteries, and return the cost of those and of vehicle-to-grid supply."""
    hour, is_last, _, info = books
    full = flows.stock = stored.stock
    asked_swaps = np.rint(max(asked.swaps, 0.0) * station.swap_batteries)
    asked_charges = np.rint(max(asked.rack, 0.0) * station.charge_plugs)  # Quddus (31), (32)
    asked_discharges = np.rint(max(-asked.rack, 0.0) * station.discharge_plugs)  # Quddus (33)
    swaps = min(asked_swaps, np.floor(flows.load_kw / station.charge_kwh + WHOLE_WITHIN), full)
    charges = min(asked_charges, station.swap_batteries - full)  # Quddus (35), (36)
    discharges = min(asked_discharges, full - swaps)  # Quddus (37)
    info.cut_batteries += asked_swaps + asked_charges + asked_discharges - swaps - charges - discharges
    stored.stock = full + charges - swaps - discharges  # Quddus (34)
    flows.swap_kw, flows.charge_kw = station.charge_kwh * swaps, station.charge_kwh * charges
    flows.discharge_kw = station.discharge_kwh * discharges

    vehicle_cost = hour.v2g_price * flows.v2g_kw + hour.stock_price * full
    refill_cost = station.refill_price * (station.swap_batteries - stored.stock) * is_last
    info.vehicle_cost += vehicle_cost
    info.refill_cost += refill_cost
    return vehicle_cost + refill_cost


@inlined
def _balance(asked: np.record, limits: np.record, flows: np.record, info: np.record) -> float:
    """Close the electric balance within the site's own limits, and return its import. Quddus (1), (26)."""
    supply_kw = flows.solar_kw + flows.generator_kw + flows.discharge_kw + flows.v2g_kw + flows.swap_kw
    net_kw = flows.load_kw + flows.charge_kw + flows.sent_kw - flows.received_kw - supply_kw
    lacking_kw, surplus_kw = max(net_kw, 0.0), max(-net_kw, 0.0)
    flows.import_kw = min(lacking_kw, min(asked.import_limit + 1, 1.0) * limits.import_limit_kw)
    flows.export_kw = min(surplus_kw, min(asked.export_limit + 1, 1.0) * limits.export_limit_kw)
    flows.shortage_kw, flows.spill_kw = lacking_kw - flows.import_kw, surplus_kw - flows.export_kw
    cut_kw = max(lacking_kw - limits.import_limit_kw, 0.0) + max(surplus_kw - limits.export_limit_kw, 0.0)
    info.cut_site_limit_kw += cut_kw
    return flows.import_kw


@inlined
def _granted_share(wanted_kw: float, limit_kw: float) -> float:
    return limit_kw / wanted_kw if wanted_kw > limit_kw else 1.0


@inlined
def _pay_meter(flows: np.record, demand_cost: float, books: _Books) -> float:
    """Return the cost of what a site bought, sold, received and lacked."""
    hour, _, total, info = books
    energy_cost, carbon_cost = hour.buy_price * flows.import_kw, hour.grid_tax * flows.import_kw
    sales, link_cost = hour.sell_price * flows.export_kw, hour.link_fee * flows.received_kw
    shortage_cost = hour.shortage_price * flows.shortage_kw
    info.energy_cost += energy_cost
    info.carbon_cost += carbon_cost
    info.demand_cost += demand_cost
    info.fixed_cost += hour.fixed
    info.sales_cost -= sales
    info.link_cost += link_cost
    info.shortage_cost += shortage_cost
    total.import_kwh += flows.import_kw
    total.export_kwh += flows.export_kw
    total.shared_kwh += flows.received_kw
    total.shortage_kwh += flows.shortage_kw
    info.export_kw += flows.export_kw
    info.shortage_kw += flows.shortage_kw
    return energy_cost + carbon_cost + demand_cost + hour.fixed - sales + link_cost + shortage_cost
