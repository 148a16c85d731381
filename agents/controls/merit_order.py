"""One hour of a sharing network, settled from each site's level, worth of a kWh and wanted store."""

import math
from typing import NamedTuple

import numpy as np

from evgym.baselines.sharing.heuristics import generator_fuel_kw, heat_led_output_kw, plant_cost, short_routes
from evgym.core.compiling import inlined, kernel
from evgym.core.records import record
from evgym.envs.sharing.actions import action_slices, by_name
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, WHOLE_WITHIN
from evgym.envs.sharing.tables import STORE
from evgym.tariffs.meter import paid_peak_kw

_SOME_KW = 1e-3
_UNIT_SLACK = 0.1
"""A need that exceeds whole swap batteries by less than this share of one takes no further battery."""
_UNIT_HOLDBACK = 0.8
"""This share of a swap battery is taken off a mere surplus, so that it is in effect rounded down."""
_SPARE_IMPORT, _GENERATION, _STORAGE = range(3)
_NO_LEG = (-1, 0)

SITE = record(
    i8="load_at stored_at peak_at heat_at heat_stored_at",
    f8="load_scale stored_scale peak_scale heat_scale heat_stored_scale unit_kwh plugs " + " ".join(STORE.names or ()),
)
"""Where a site is in an observation, and its store. A station's stock counts as a store of whole units."""
SETPOINT = record(f8="level_kw price_factor store_share")
_ROUTE = record(i8="sender receiver link way second_link second_way")
_STATE = record(
    f8="net_kw level_kw floor_kw stored_kwh swappable made_kw most_made_kw making_price loss_kw most_loss_kw"
)


class _Tables(NamedTuple):
    sites: np.ndarray
    routes: np.ndarray
    buildings: np.ndarray
    heat_stores: np.ndarray
    forecasts: np.ndarray
    hours: np.ndarray
    demand_price_per_kw: np.ndarray
    link_limit_kw: np.ndarray
    import_limit_kw: np.ndarray


class _Flows(NamedTuple):
    """One episode's hour, while it is settled."""

    states: np.ndarray
    link_kw: np.ndarray
    link_limit_kw: np.ndarray


def site_table(config: SharingConfig) -> np.ndarray:
    network, layout = config.site, config.layout
    table = np.zeros(len(network.names), SITE)
    buildings, stations = table[network.at_buildings], table[network.at_stations]
    heat = {"heat": "heat_kw", "heat_stored": "heat_store_kwh"}
    for rows, names in (
        (buildings, {"load": "electric_kw", "stored": "battery_kwh", "peak": "building_peak_kw", **heat}),
        (stations, {"load": "vehicles_kw", "stored": "stock", "peak": "station_peak_kw"}),
    ):
        each = np.arange(len(rows))
        for field, name in names.items():
            feature = layout.features[name]
            rows[f"{field}_at"] = layout.slices[name].start + math.prod(feature.shape[1:]) * each
            rows[f"{field}_scale"] = feature.scale
    for name in STORE.names or ():
        buildings[name] = network.stores[name][:, BATTERY]
    unit_kwh = stations["unit_kwh"] = stations["min_charge_kw"] = network.stations.charge_kwh
    stations["stored_scale"] *= unit_kwh
    stations["max_kwh"] = stations["start_kwh"] = unit_kwh * network.stations.swap_batteries
    stations["max_charge_kw"] = unit_kwh * network.stations.charge_plugs
    stations["plugs"] = network.stations.discharge_plugs
    stations["charge_efficiency"] = stations["discharge_efficiency"] = 1
    return table


class MeritOrder:
    """Generators run where they pay at the site's worth of a kWh, and stores move toward what is wanted.

    An import above a site's level is then met by other meters' room, by generators and vehicles, and last by
    stores, each from the site itself first and then over one or two links. Spare heat is stored and used first.
    """

    def __init__(self, config: SharingConfig) -> None:
        network = config.site
        self.sites, self._entries = site_table(config), action_slices(network)["link"].stop
        routes = [*((site, site, []) for site in range(len(self.sites))), *short_routes(network)]
        tables = _Tables(
            sites=self.sites,
            routes=np.array([(*ends, *np.ravel([*legs, _NO_LEG, _NO_LEG][:2])) for *ends, legs in routes], _ROUTE),
            buildings=network.buildings,
            heat_stores=network.stores[:, HEAT_STORE],
            forecasts=network.sites,
            hours=network.hours,
            demand_price_per_kw=network.rates.demand_price_per_kw,
            link_limit_kw=network.link_limit_kw,
            import_limit_kw=network.rationed_kw(),
        )
        self._arrays = tuple(map(np.ascontiguousarray, tables))

    def __call__(self, observations: np.ndarray, hour: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
        """The actions, from a `SETPOINT` for each episode and site."""
        actions = np.zeros((len(observations), self._entries))
        _settle(actions, observations, hour, setpoints, self._arrays)
        return actions


@inlined
def read_peaks(peaks_kw: np.ndarray, observations: np.ndarray, row: int, sites: np.ndarray) -> None:
    """Copy one observation's running peaks into (sites, demand charges)."""
    for index in range(len(sites)):
        for charge in range(peaks_kw.shape[1]):
            peaks_kw[index, charge] = observations[row, sites[index].peak_at + charge] * sites[index].peak_scale


@inlined
def _cheapest_output_kw(building: np.record, prices: np.record, net_kw: float, heat_kw: float, worth: float) -> float:
    best_kw, least = 0.0, math.inf
    for wanted_kw in (0.0, net_kw, heat_led_output_kw(building, heat_kw) + _SOME_KW):
        output_kw = min(max(wanted_kw, 0.0), building.generator_kw)
        cost = plant_cost(building, prices, output_kw, heat_kw, 0.0) + worth * max(net_kw - output_kw, 0.0)
        if cost < least:
            best_kw, least = output_kw, cost
    return best_kw


@inlined
def _release(site: np.record, state: np.record, wanted_kw: float) -> None:
    """Take this much more from the store, rounded up to what it can do."""
    loss_kw = max(state.loss_kw + wanted_kw / site.discharge_efficiency, site.min_discharge_kw)
    if site.unit_kwh > 0:
        loss_kw = site.unit_kwh * math.ceil(loss_kw / site.unit_kwh - _UNIT_SLACK)
    loss_kw = min(loss_kw, state.most_loss_kw)
    if loss_kw >= site.min_discharge_kw:
        state.net_kw -= (loss_kw - state.loss_kw) * site.discharge_efficiency
        state.loss_kw = loss_kw


@kernel
def _serve(source: int, gain: float, fee: float, sites: np.ndarray, routes: np.ndarray, flows: _Flows) -> None:
    """Bring imports down to their floors from one kind of source, where a kWh's `gain` exceeds its cost."""
    states, link_kw, link_limit_kw = flows
    for number in range(len(routes)):
        route = routes[number]
        giver, taker = states[route.sender], states[route.receiver]
        wanted_kw, price = taker.net_kw - taker.floor_kw, giver.making_price * (source == _GENERATION)
        if wanted_kw < _SOME_KW:
            continue
        legs = (route.link, route.way), (route.second_link, route.second_way)
        for link, way in legs:
            if link >= 0:
                wanted_kw = min(wanted_kw, link_limit_kw[link, way] - (1 - 2 * way) * link_kw[link])
                price += fee
        if wanted_kw < _SOME_KW or price >= gain:
            continue
        lacking_kw = wanted_kw - max(giver.floor_kw - giver.net_kw, 0.0)
        # A generator is started only for its own site.
        if source == _GENERATION and lacking_kw > 0 and (giver.made_kw > 0 or (route.link < 0 and gain == math.inf)):
            more_kw = min(lacking_kw, giver.most_made_kw - giver.made_kw)
            giver.made_kw += more_kw
            giver.net_kw -= more_kw
        elif source == _STORAGE and lacking_kw > 0:
            _release(sites[route.sender], giver, lacking_kw)
        sent_kw = min(wanted_kw, giver.floor_kw - giver.net_kw)
        if sent_kw > 0:
            giver.net_kw += sent_kw
            taker.net_kw -= sent_kw
            for link, way in legs:
                if link >= 0:
                    link_kw[link] += (1 - 2 * way) * sent_kw


@inlined
def _gain_share(store: np.record, gain_kw: float) -> float:
    if gain_kw == 0:
        return 0.0
    return gain_kw / (store.max_charge_kw if gain_kw > 0 else store.max_discharge_kw)


@inlined
def _heat_gain_kw(store: np.record, stored_kwh: float, lacking_kw: float) -> float:
    if lacking_kw <= 0:
        gain_kw = min(-lacking_kw * store.charge_efficiency, store.max_charge_kw, store.max_kwh - stored_kwh)
        return gain_kw * (gain_kw >= store.min_charge_kw)
    loss_kw = max(lacking_kw / store.discharge_efficiency, store.min_discharge_kw)
    loss_kw = min(loss_kw, store.max_discharge_kw, stored_kwh - store.min_kwh)
    return -loss_kw * (loss_kw >= store.min_discharge_kw)


@kernel
def _settle(
    actions: np.ndarray, observations: np.ndarray, hours_now: np.ndarray, setpoints: np.ndarray, table_arrays: tuple
) -> None:
    tables = _Tables(*table_arrays)
    sites, routes, buildings, limit_kw = tables.sites, tables.routes, tables.buildings, tables.import_limit_kw
    states, link_kw = np.zeros(len(sites), _STATE), np.zeros(tables.link_limit_kw.shape[1])
    peaks_kw = np.empty((len(sites), tables.demand_price_per_kw.shape[1]))
    for row, hour in enumerate(hours_now):
        prices, flows = tables.hours[hour], _Flows(states, link_kw, tables.link_limit_kw[hour])
        read_peaks(peaks_kw, observations, row, sites)
        price = prices.buy_price + prices.grid_tax
        link_kw[:] = 0.0
        for index in range(len(sites)):
            site, state, forecast = sites[index], states[index], tables.forecasts[hour, index]
            load_kw = observations[row, site.load_at] * site.load_scale
            state.net_kw, state.loss_kw, state.floor_kw = load_kw - forecast.solar_kw, 0.0, 0.0
            state.stored_kwh = observations[row, site.stored_at] * site.stored_scale
            paid_kw = paid_peak_kw(peaks_kw, index, tables.demand_price_per_kw, hour)
            state.level_kw = min(max(setpoints[row, index].level_kw, paid_kw), limit_kw[hour, index])
            worth = price * setpoints[row, index].price_factor
            if index < len(buildings):
                building, heat_kw = buildings[index], observations[row, site.heat_at] * site.heat_scale
                state.most_made_kw = building.generator_kw
                state.making_price = (prices.fuel_price + prices.fuel_tax) * building.fuel_per_kwh
                state.made_kw = _cheapest_output_kw(building, prices, state.net_kw, heat_kw, worth)
                state.most_loss_kw = min(site.max_discharge_kw, state.stored_kwh - site.min_kwh)
            else:
                state.most_made_kw, state.making_price = forecast.v2g_kw, prices.v2g_price
                state.made_kw = min(max(state.net_kw, 0.0), forecast.v2g_kw) * (worth > prices.v2g_price)
                state.stored_kwh = site.unit_kwh * np.rint(state.stored_kwh / site.unit_kwh)
                state.swappable = math.floor(load_kw / site.unit_kwh + WHOLE_WITHIN)
                state.most_loss_kw = min(site.unit_kwh * (state.swappable + site.plugs), state.stored_kwh)
            state.net_kw -= state.made_kw
            spare_kwh = state.stored_kwh - _wanted_kwh(site, setpoints[row, index].store_share)
            spare_kw = min(spare_kwh * site.discharge_efficiency, state.net_kw)
            if spare_kw >= max(site.min_discharge_kw, site.unit_kwh, _SOME_KW):
                _release(site, state, spare_kw - _UNIT_HOLDBACK * site.unit_kwh)

        _serve(_SPARE_IMPORT, price - prices.sell_price, prices.link_fee, sites, routes, flows)
        _serve(_GENERATION, price, prices.link_fee, sites, routes, flows)
        for index in range(len(sites)):
            states[index].floor_kw = states[index].level_kw
        for source in (_SPARE_IMPORT, _GENERATION, _STORAGE):
            _serve(source, math.inf, 0.0, sites, routes, flows)
        for index in range(len(sites)):
            states[index].floor_kw = limit_kw[hour, index]
        _serve(_SPARE_IMPORT, math.inf, 0.0, sites, routes, flows)

        at_buildings, at_stations, at_links = by_name(actions[row], len(buildings), len(sites) - len(buildings))
        for index in range(len(sites)):
            site, state, gain_kw = sites[index], states[index], -states[index].loss_kw
            wanted_kw = _wanted_kwh(site, setpoints[row, index].store_share) - state.stored_kwh
            if gain_kw == 0 and wanted_kw > _SOME_KW:
                room_kw = min((state.level_kw - state.net_kw) * site.charge_efficiency, site.max_kwh - state.stored_kwh)
                gain_kw = min(max(wanted_kw, site.min_charge_kw), room_kw + _SOME_KW, site.max_charge_kw)
                gain_kw *= gain_kw >= site.min_charge_kw
            made = state.made_kw / state.most_made_kw if state.made_kw > 0 else -1.0
            if index < len(buildings):
                store = tables.heat_stores[index]
                recovered_kw = buildings[index].heat_recovery * generator_fuel_kw(buildings[index], state.made_kw)
                lacking_kw = observations[row, site.heat_at] * site.heat_scale - recovered_kw
                heat_stored_kwh = observations[row, site.heat_stored_at] * site.heat_stored_scale
                heat_gain_kw = _heat_gain_kw(store, heat_stored_kwh, lacking_kw)
                lacking_kw += min(heat_gain_kw, 0.0) * store.discharge_efficiency
                settings = at_buildings[index]
                settings.generator, settings.boiler = made, 1.0 if lacking_kw > _SOME_KW else -1.0
                settings.battery, settings.heat_store = _gain_share(site, gain_kw), _gain_share(store, heat_gain_kw)
            else:
                units = math.floor(gain_kw / site.unit_kwh + _SOME_KW)
                swaps = min(max(-units, 0), state.swappable)
                plugs = site.max_charge_kw / site.unit_kwh if units > 0 else site.plugs
                station = at_stations[index - len(buildings)]
                station.v2g, station.swaps = made, swaps * site.unit_kwh / max(site.max_kwh, _SOME_KW)
                station.rack = (units + swaps) / max(plugs, 1.0)
        for link in range(len(link_kw)):
            if abs(link_kw[link]) > _SOME_KW:
                at_links[link] = link_kw[link] / flows.link_limit_kw[link, int(link_kw[link] < 0)]


@inlined
def _wanted_kwh(site: np.record, share: float) -> float:
    return min(max(site.start_kwh + share * (site.max_kwh - site.min_kwh), site.min_kwh), site.max_kwh)
