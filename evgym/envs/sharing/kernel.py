"""The network's physics: one compiled hour over a batch of episodes."""

import math

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, WHOLE_WITHIN
from evgym.tariffs.meter import charge_peaks

RATE_WITHIN_KW = 1e-3
"""A store this close to its least rate still runs, so that a plan made from float32 observations holds."""

COSTS = (
    *("energy_cost", "demand_cost", "fixed_cost", "sales_cost", "fuel_cost", "running_cost", "carbon_cost"),
    *("link_cost", "vehicle_cost", "shortage_cost", "refill_cost"),
)
AMOUNTS = ("import_kwh", "export_kwh", "shared_kwh", "shortage_kwh", "heat_shortage_kwh", "peak_kw")
TOTALS = np.dtype([(name, "f8") for name in ("building_cost", "station_cost", *COSTS, *AMOUNTS)])
FLOWS = np.dtype(
    [
        (name, "f8")
        for name in (
            # Electricity in, then out.
            *("import_kw", "solar_kw", "generator_kw", "discharge_kw", "v2g_kw", "swap_kw", "received_kw"),
            *("shortage_kw", "load_kw", "charge_kw", "sent_kw", "export_kw", "spill_kw"),
            # Heat in, then out.
            *("recovered_kw", "boiler_kw", "heat_discharge_kw", "heat_shortage_kw"),
            *("heat_load_kw", "heat_charge_kw", "heat_spill_kw"),
            *("fuel_kw", "stock"),
        )
    ]
)
INFO_NAMES = (
    *("import_kw", "export_kw", "shortage_kw", "heat_shortage_kw"),
    *("cut_range", "cut_store_kw", "cut_batteries", "cut_site_limit_kw", "cut_grid_limit_kw"),
)
IMPORT, EXPORT, SHORTAGE, HEAT_SHORTAGE, CUT_RANGE, CUT_STORE, CUT_BATTERIES, CUT_SITE, CUT_GRID = range(9)
BUILDING_ENTRIES, STATION_ENTRIES = 6, 5


@kernel
def step_networks(
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    info: np.ndarray,
    trace: np.ndarray,
    totals: np.ndarray,
    buildings: np.ndarray,
    stores: np.ndarray,
    stations: np.ndarray,
    hours: np.ndarray,
    demand_price_per_kw: np.ndarray,
    link_ends: np.ndarray,
    link_limit_kw: np.ndarray,
    sites: np.ndarray,
    scales: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    factor: np.ndarray,
    store_kwh: np.ndarray,
    stock: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    """`trace` has a row of `FLOWS` for each hour, or a single row that is written over."""
    building_count, site_count = len(buildings), sites.shape[1]
    first_station = BUILDING_ENTRIES * building_count
    first_link = first_station + STATION_ENTRIES * len(stations)
    action = np.empty(actions.shape[1])
    for slot in range(len(steps)):
        step, total = steps[slot], totals[slot]
        rewards[slot] = 0.0
        if step < len(hours):
            hour, row, last = hours[step], min(step, len(trace) - 1), step == len(hours) - 1
            outside = 0.0
            for index in range(len(action)):
                action[index] = min(max(actions[slot, index], -1.0), 1.0)
                outside += abs(actions[slot, index] - action[index])
            for column in range(info.shape[1]):
                info[slot, column] = 0.0
            info[slot, CUT_RANGE] = outside

            for site in range(site_count):
                flows, forecast = trace[row, site], sites[step, site]
                flows.load_kw = factor[slot, step, site] * forecast.electric_kw
                flows.heat_load_kw = factor[slot, step, site] * forecast.heat_kw
                flows.solar_kw, flows.received_kw, flows.sent_kw = forecast.solar_kw, 0.0, 0.0
            for link in range(len(link_ends)):  # Quddus (2), (3), (27)
                backward = int(action[first_link + link] < 0)
                link_kw = abs(action[first_link + link]) * link_limit_kw[step, link, backward]
                trace[row, link_ends[link, backward]].sent_kw += link_kw
                trace[row, link_ends[link, 1 - backward]].received_kw += link_kw

            building_cost = station_cost = buildings_kw = stations_kw = 0.0
            for site in range(building_count):
                flows, at = trace[row, site], BUILDING_ENTRIES * site
                building_cost += _run_building(
                    action, at, buildings[site], stores, store_kwh, slot, site, hour, last, flows, total, info
                )
                buildings_kw += _ask_grid(action[at + 4], action[at + 5], sites[step, site], flows, info, slot)
            for index in range(len(stations)):
                site, at = building_count + index, first_station + STATION_ENTRIES * index
                flows, forecast = trace[row, site], sites[step, site]
                flows.v2g_kw = max(action[at], 0.0) * forecast.v2g_kw  # Quddus (28)
                station_cost += _run_station(
                    action, at, stations[index], stock, slot, index, hour, last, flows, total, info
                )
                stations_kw += _ask_grid(action[at + 3], action[at + 4], forecast, flows, info, slot)

            # Quddus (38) to (40): every site under a limit that binds loses the same share.
            for_buildings = _granted(buildings_kw, hour.buildings_limit_kw)
            for_stations = _granted(stations_kw, hour.stations_limit_kw)
            allowed_kw = buildings_kw * for_buildings + stations_kw * for_stations
            for_all = _granted(allowed_kw, hour.limit_kw)
            info[slot, IMPORT] = allowed_kw * for_all
            info[slot, CUT_GRID] = buildings_kw + stations_kw - allowed_kw * for_all
            for site in range(site_count):
                flows, is_building = trace[row, site], site < building_count
                share = for_all * (for_buildings if is_building else for_stations)
                flows.shortage_kw += flows.import_kw * (1 - share)
                flows.import_kw *= share
                demand_cost = charge_peaks(
                    peaks_kw, slot * site_count + site, demand_price_per_kw, step, flows.import_kw, hour.ends_month > 0
                )
                cost = _pay_meter(hour, flows, demand_cost, total, info, slot)
                building_cost += cost if is_building else 0.0
                station_cost += 0.0 if is_building else cost
            total.building_cost += building_cost
            total.station_cost += station_cost
            total.peak_kw = max(total.peak_kw, info[slot, IMPORT])
            rewards[slot] = -(building_cost + station_cost)
            steps[slot] += 1
        over[slot] = steps[slot] == len(hours)
        _observe(observations, slot, slot, sites, scales, known, steps, factor, store_kwh, stock, peaks_kw)


@kernel
def observe_networks(
    observations: np.ndarray,
    slots: np.ndarray,
    sites: np.ndarray,
    scales: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    factor: np.ndarray,
    store_kwh: np.ndarray,
    stock: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    for row, slot in enumerate(slots):
        _observe(observations, row, slot, sites, scales, known, steps, factor, store_kwh, stock, peaks_kw)


@inlined
def _store_gain(asked: float, store: np.record, level_kwh: float) -> tuple[float, float]:
    """What a store gains, and how far that is from what was asked. Quddus (7) to (12), (18) to (23)."""
    charging = asked > 0
    asked_kw = abs(asked) * (store.max_charge_kw if charging else store.max_discharge_kw)
    least_kw = store.min_charge_kw if charging else store.min_discharge_kw
    room_kwh = max(store.max_kwh - level_kwh if charging else level_kwh - store.min_kwh, 0.0)
    runs = (2 * asked_kw >= least_kw) & (room_kwh >= least_kw - RATE_WITHIN_KW)
    power_kw = min(max(asked_kw, least_kw), room_kwh) * runs
    return math.copysign(power_kw, asked), abs(asked_kw - power_kw)


@inlined
def _run_building(
    action: np.ndarray,
    at: int,
    building: np.record,
    stores: np.ndarray,
    store_kwh: np.ndarray,
    slot: int,
    site: int,
    hour: np.record,
    last: bool,
    flows: np.record,
    total: np.record,
    info: np.ndarray,
) -> float:
    """Run the devices, close the heat balance, and return what they cost."""
    refill_cost = 0.0
    for kind in (BATTERY, HEAT_STORE):
        store = stores[site, kind]
        gain_kw, cut_kw = _store_gain(action[at + 2 + kind], store, store_kwh[slot, site, kind])
        store_kwh[slot, site, kind] += gain_kw
        info[slot, CUT_STORE] += cut_kw
        drawn_kw = max(gain_kw, 0.0) / store.charge_efficiency
        delivered_kw = max(-gain_kw, 0.0) * store.discharge_efficiency
        if kind == BATTERY:
            flows.charge_kw, flows.discharge_kw = drawn_kw, delivered_kw
        else:
            flows.heat_charge_kw, flows.heat_discharge_kw = drawn_kw, delivered_kw
        if last:
            refill_cost += store.refill_price * max(store.start_kwh - store_kwh[slot, site, kind], 0.0)

    generator_on = (action[at] > 0) & (building.generator_kw > 0)
    boiler_on = (action[at + 1] > 0) & (building.boiler_kw > 0)
    flows.generator_kw = max(action[at], 0.0) * building.generator_kw
    generator_fuel_kw = building.fuel_per_kwh * flows.generator_kw + building.idle_fuel_kw * generator_on  # Quddus (16)
    flows.recovered_kw = building.heat_recovery * generator_fuel_kw  # Quddus (17)
    lacking_kw = flows.heat_load_kw + flows.heat_charge_kw - flows.recovered_kw - flows.heat_discharge_kw
    flows.boiler_kw = min(max(lacking_kw, 0.0), max(action[at + 1], 0.0) * building.boiler_kw)
    flows.heat_shortage_kw = max(lacking_kw - flows.boiler_kw, 0.0)
    flows.heat_spill_kw = max(-lacking_kw, 0.0)
    flows.fuel_kw = generator_fuel_kw + flows.boiler_kw / building.boiler_efficiency

    running_cost = building.generator_cost * generator_on + building.boiler_cost * boiler_on
    shortage_cost = hour.heat_shortage_price * flows.heat_shortage_kw
    total.fuel_cost += hour.fuel_price * flows.fuel_kw
    total.carbon_cost += hour.fuel_tax * flows.fuel_kw
    total.running_cost += running_cost
    total.shortage_cost += shortage_cost
    total.refill_cost += refill_cost
    total.heat_shortage_kwh += flows.heat_shortage_kw
    info[slot, HEAT_SHORTAGE] += flows.heat_shortage_kw
    return (hour.fuel_price + hour.fuel_tax) * flows.fuel_kw + running_cost + shortage_cost + refill_cost


@inlined
def _run_station(
    action: np.ndarray,
    at: int,
    station: np.record,
    stock: np.ndarray,
    slot: int,
    index: int,
    hour: np.record,
    last: bool,
    flows: np.record,
    total: np.record,
    info: np.ndarray,
) -> float:
    """Swap, charge and discharge whole batteries, and return the cost of those and of vehicle-to-grid supply."""
    full = flows.stock = stock[slot, index]
    asked_swaps = np.rint(max(action[at + 1], 0.0) * station.swap_batteries)
    asked_charges = np.rint(max(action[at + 2], 0.0) * station.charge_plugs)  # Quddus (31), (32)
    asked_discharges = np.rint(max(-action[at + 2], 0.0) * station.discharge_plugs)  # Quddus (33)
    swaps = min(asked_swaps, np.floor(flows.load_kw / station.charge_kwh + WHOLE_WITHIN), full)
    charges = min(asked_charges, station.swap_batteries - full)  # Quddus (35), (36)
    discharges = min(asked_discharges, full - swaps)  # Quddus (37)
    info[slot, CUT_BATTERIES] += asked_swaps + asked_charges + asked_discharges - swaps - charges - discharges
    stock[slot, index] = full + charges - swaps - discharges  # Quddus (34)
    flows.swap_kw, flows.charge_kw = station.charge_kwh * swaps, station.charge_kwh * charges
    flows.discharge_kw = station.discharge_kwh * discharges

    vehicle_cost = hour.v2g_price * flows.v2g_kw + hour.stock_price * full
    refill_cost = station.refill_price * (station.swap_batteries - stock[slot, index]) * last
    total.vehicle_cost += vehicle_cost
    total.refill_cost += refill_cost
    return vehicle_cost + refill_cost


@inlined
def _ask_grid(buying: float, selling: float, limits: np.record, flows: np.record, info: np.ndarray, slot: int) -> float:
    """Close the electric balance within the site's own limits, and return its import. Quddus (1), (26)."""
    supply_kw = flows.solar_kw + flows.generator_kw + flows.discharge_kw + flows.v2g_kw + flows.swap_kw
    net_kw = flows.load_kw + flows.charge_kw + flows.sent_kw - flows.received_kw - supply_kw
    lacking_kw, surplus_kw = max(net_kw, 0.0), max(-net_kw, 0.0)
    flows.import_kw = min(lacking_kw, min(buying + 1, 1.0) * limits.import_limit_kw)
    flows.export_kw = min(surplus_kw, min(selling + 1, 1.0) * limits.export_limit_kw)
    flows.shortage_kw, flows.spill_kw = lacking_kw - flows.import_kw, surplus_kw - flows.export_kw
    info[slot, CUT_SITE] += max(lacking_kw - limits.import_limit_kw, 0.0) + max(
        surplus_kw - limits.export_limit_kw, 0.0
    )
    return flows.import_kw


@inlined
def _granted(wanted_kw: float, limit_kw: float) -> float:
    return limit_kw / wanted_kw if wanted_kw > limit_kw else 1.0


@inlined
def _pay_meter(
    hour: np.record, flows: np.record, demand_cost: float, total: np.record, info: np.ndarray, slot: int
) -> float:
    energy_cost, carbon_cost = hour.buy_price * flows.import_kw, hour.grid_tax * flows.import_kw
    sales, link_cost = hour.sell_price * flows.export_kw, hour.link_fee * flows.received_kw
    shortage_cost = hour.shortage_price * flows.shortage_kw
    total.energy_cost += energy_cost
    total.carbon_cost += carbon_cost
    total.demand_cost += demand_cost
    total.fixed_cost += hour.fixed
    total.sales_cost -= sales
    total.link_cost += link_cost
    total.shortage_cost += shortage_cost
    total.import_kwh += flows.import_kw
    total.export_kwh += flows.export_kw
    total.shared_kwh += flows.received_kw
    total.shortage_kwh += flows.shortage_kw
    info[slot, EXPORT] += flows.export_kw
    info[slot, SHORTAGE] += flows.shortage_kw
    return energy_cost + carbon_cost + demand_cost + hour.fixed - sales + link_cost + shortage_cost


@inlined
def _observe(
    out: np.ndarray,
    row: int,
    slot: int,
    sites: np.ndarray,
    scales: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    factor: np.ndarray,
    store_kwh: np.ndarray,
    stock: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    """Fill a row in the order of `sharing_layout`."""
    buildings, stations, charges = store_kwh.shape[1], stock.shape[1], peaks_kw.shape[1]
    step = steps[slot]
    now = min(step, len(sites) - 1)
    for site in range(buildings):
        out[row, site] = factor[slot, now, site] * sites[now, site].electric_kw * scales[0]
        out[row, buildings + site] = factor[slot, now, site] * sites[now, site].heat_kw * scales[1]
        out[row, 2 * buildings + site] = max(store_kwh[slot, site, BATTERY], 0.0) * scales[2]
        out[row, 3 * buildings + site] = max(store_kwh[slot, site, HEAT_STORE], 0.0) * scales[3]
    at = 4 * buildings
    for index in range(stations):
        site = buildings + index
        out[row, at + index] = factor[slot, now, site] * sites[now, site].electric_kw * scales[4]
        out[row, at + stations + index] = stock[slot, index] * scales[5]
    at += 2 * stations
    # Unsigned indices spare the test for negative ones, which lets these loops be vectorised.
    first_meter, meters = slot * (buildings + stations), peaks_kw.reshape(-1)
    count = (buildings + stations) * charges
    for index in range(count):
        out[row, np.uint64(at + index)] = meters[np.uint64(first_meter * charges + index)] * scales[6]
    for column in range(known.shape[1]):
        out[row, np.uint64(at + count + column)] = known[step, column]
