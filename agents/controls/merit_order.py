"""One hour of a sharing network, settled from each site's level, worth of a kWh and wanted store."""

import math

import numpy as np

from evgym.baselines.sharing.heuristics import RuleBased
from evgym.core.compiling import inlined, kernel
from evgym.envs.sharing.actions import ENTRIES, action_slices
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, STORE, WHOLE_WITHIN

_SOME_KW = 1e-3
_ROOM, _MAKE, _RELEASE = range(3)

SITE = np.dtype(
    [
        *((f"{name}_at", "i8") for name in ("load", "stored", "peak", "heat", "heat_stored", "action")),
        *((f"{name}_scale", "f8") for name in ("load", "stored", "peak", "heat", "heat_stored")),
        *STORE.descr,
        *((name, "f8") for name in ("unit_kwh", "plugs")),
    ]
)
"""Where a site is in observations and actions, and its store. A station's stock counts as a store of whole units."""
_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("net_kw", "level_kw", "floor_kw", "stored_kwh", "swappable"),
            *("made_kw", "most_made_kw", "making_price", "loss_kw", "most_loss_kw"),
        )
    ]
)


def site_table(config: SharingConfig) -> np.ndarray:
    network, layout = config.network, config.layout
    table = np.zeros(len(network.names), SITE)
    buildings, stations = table[network.at_buildings], table[network.at_stations]
    observed = {
        "building": ("electric_kw", "battery_kwh", "building_peak_kw", "heat_kw", "heat_store_kwh"),
        "station": ("vehicles_kw", "stock", "station_peak_kw"),
    }
    for (kind, names), rows in zip(observed.items(), (buildings, stations), strict=True):
        each = np.arange(len(rows))
        rows["action_at"] = action_slices(network)[kind].start + len(ENTRIES[kind]) * each
        for field, name in zip(("load", "stored", "peak", "heat", "heat_stored"), names, strict=False):
            feature = layout.features[name]
            rows[f"{field}_at"] = layout.slices[name].start + math.prod(feature.shape[1:]) * each
            rows[f"{field}_scale"] = feature.scale
    for name in STORE.names or ():
        buildings[name] = network.stores[name][:, BATTERY]
    unit_kwh = stations["unit_kwh"] = stations["min_charge_kw"] = network.stations.charge_kwh
    stations["stored_scale"] *= unit_kwh
    stations["max_kwh"] = stations["start_kwh"] = unit_kwh * network.stations.swap_batteries
    stations["max_charge_kw"], stations["plugs"] = (
        unit_kwh * network.stations.charge_plugs,
        network.stations.discharge_plugs,
    )
    stations["charge_efficiency"] = stations["discharge_efficiency"] = 1
    return table


def _plain(table: np.ndarray) -> np.ndarray:
    return np.array(table, np.dtype(table.dtype.descr), order="C")


class MeritOrder:
    """Generators run where they pay at the site's worth of a kWh, and stores move toward what is wanted.

    An import above a site's level is then met by other meters' room, by generators and vehicles, and last by
    stores, each from the site itself first and then over one or two links. Spare heat is stored and used first.
    """

    def __init__(self, config: SharingConfig) -> None:
        network, rule = config.network, RuleBased(config)
        self.sites = site_table(config)
        self._first_link, self._entries = (getattr(action_slices(network)["link"], end) for end in ("start", "stop"))
        no_leg = (-1, 0)
        routes = [*((site, site, []) for site in range(len(self.sites))), *rule.routes]
        self._tables = (
            self.sites,
            np.array([(start, end, *np.ravel([*legs, no_leg, no_leg][:2])) for start, end, legs in routes]),
            *map(_plain, (network.buildings, network.stores[:, HEAT_STORE], network.sites, network.hours)),
            *map(np.ascontiguousarray, (network.rates.demand_price_per_kw, network.link_limit_kw, rule.limit_kw)),
        )

    def __call__(self, observations: np.ndarray, hour: np.ndarray, wishes: np.ndarray) -> np.ndarray:
        """`wishes` is (episodes, sites, 3): the level in kW, a factor on the price, and a share of the store."""
        actions = np.zeros((len(observations), self._entries))
        _settle(actions, self._first_link, observations, hour, wishes, *self._tables)
        return actions


@inlined
def paid_kw(observations: np.ndarray, row: int, site: np.record, demand_price_per_kw: np.ndarray, hour: int) -> float:
    """The import up to which no peak rises in this hour."""
    paid = math.inf
    for charge in range(demand_price_per_kw.shape[1]):
        if demand_price_per_kw[hour, charge] > 0:
            paid = min(paid, observations[row, site.peak_at + charge] * site.peak_scale)
    return paid


@inlined
def _fuel_kw(building: np.record, output_kw: float) -> float:
    return building.fuel_per_kwh * output_kw + building.idle_fuel_kw * (output_kw > 0)


@inlined
def _cheapest_output_kw(building: np.record, prices: np.record, net_kw: float, heat_kw: float, worth: float) -> float:
    for_heat_kw = (heat_kw / max(building.heat_recovery, 1e-9) - building.idle_fuel_kw) / building.fuel_per_kwh
    best_kw, least = 0.0, math.inf
    for wanted_kw in (0.0, net_kw, for_heat_kw + _SOME_KW):
        output_kw = min(max(wanted_kw, 0.0), building.generator_kw)
        lacking_kw = max(heat_kw - building.heat_recovery * _fuel_kw(building, output_kw), 0.0)
        cost = (
            (prices.fuel_price + prices.fuel_tax)
            * (_fuel_kw(building, output_kw) + lacking_kw / building.boiler_efficiency)
            + building.generator_cost * (output_kw > 0)
            + building.boiler_cost * (lacking_kw > 0)
            + prices.heat_shortage_price * max(lacking_kw - building.boiler_kw, 0.0)
            + worth * max(net_kw - output_kw, 0.0)
        )
        if cost < least:
            best_kw, least = output_kw, cost
    return best_kw


@inlined
def _release(site: np.record, state: np.record, wanted_kw: float) -> None:
    """Take this much more from the store, rounded up to what it can do."""
    loss_kw = max(state.loss_kw + wanted_kw / site.discharge_efficiency, site.min_discharge_kw)
    if site.unit_kwh > 0:
        loss_kw = site.unit_kwh * math.ceil(loss_kw / site.unit_kwh - 0.1)
    loss_kw = min(loss_kw, state.most_loss_kw)
    if loss_kw >= site.min_discharge_kw:
        state.net_kw -= (loss_kw - state.loss_kw) * site.discharge_efficiency
        state.loss_kw = loss_kw


@kernel
def _serve(
    source: int,
    gain: float,
    fee: float,
    states: np.ndarray,
    sites: np.ndarray,
    routes: np.ndarray,
    link_kw: np.ndarray,
    link_limit_kw: np.ndarray,
) -> None:
    """Bring imports down to their floors from one kind of source, where a kWh's `gain` exceeds its cost."""
    for route in range(len(routes)):
        giver, taker = states[routes[route, 0]], states[routes[route, 1]]
        wanted_kw, price = taker.net_kw - taker.floor_kw, giver.making_price * (source == _MAKE)
        if wanted_kw < _SOME_KW:
            continue
        for leg in (2, 4):
            link, way = routes[route, leg], routes[route, leg + 1]
            if link >= 0:
                wanted_kw = min(wanted_kw, link_limit_kw[link, way] - (1 - 2 * way) * link_kw[link])
                price += fee
        if wanted_kw < _SOME_KW or price >= gain:
            continue
        lacking_kw = wanted_kw - max(giver.floor_kw - giver.net_kw, 0.0)
        # A generator is started only for its own site.
        if source == _MAKE and lacking_kw > 0 and (giver.made_kw > 0 or (routes[route, 2] < 0 and gain == math.inf)):
            more_kw = min(lacking_kw, giver.most_made_kw - giver.made_kw)
            giver.made_kw += more_kw
            giver.net_kw -= more_kw
        elif source == _RELEASE and lacking_kw > 0:
            _release(sites[routes[route, 0]], giver, lacking_kw)
        sent_kw = min(wanted_kw, giver.floor_kw - giver.net_kw)
        if sent_kw > 0:
            giver.net_kw += sent_kw
            taker.net_kw -= sent_kw
            for leg in (2, 4):
                if routes[route, leg] >= 0:
                    link_kw[routes[route, leg]] += (1 - 2 * routes[route, leg + 1]) * sent_kw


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
    actions: np.ndarray,
    first_link: int,
    observations: np.ndarray,
    hours_now: np.ndarray,
    wishes: np.ndarray,
    sites: np.ndarray,
    routes: np.ndarray,
    buildings: np.ndarray,
    heat_stores: np.ndarray,
    forecasts: np.ndarray,
    hours: np.ndarray,
    demand_price_per_kw: np.ndarray,
    link_limit_kw: np.ndarray,
    limit_kw: np.ndarray,
) -> None:
    states, link_kw = np.zeros(len(sites), _STATE), np.zeros(link_limit_kw.shape[1])
    for row, hour in enumerate(hours_now):
        prices, limits = hours[hour], link_limit_kw[hour]
        price = prices.buy_price + prices.grid_tax
        link_kw[:] = 0.0
        for index in range(len(sites)):
            site, state, forecast = sites[index], states[index], forecasts[hour, index]
            load_kw = observations[row, site.load_at] * site.load_scale
            state.net_kw, state.loss_kw, state.floor_kw = load_kw - forecast.solar_kw, 0.0, 0.0
            state.stored_kwh = observations[row, site.stored_at] * site.stored_scale
            paid = paid_kw(observations, row, site, demand_price_per_kw, hour)
            state.level_kw = min(max(wishes[row, index, 0], paid), limit_kw[hour, index])
            worth = price * wishes[row, index, 1]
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
            spare_kwh = state.stored_kwh - _wanted_kwh(site, wishes[row, index, 2])
            spare_kw = min(spare_kwh * site.discharge_efficiency, state.net_kw)
            if spare_kw >= max(site.min_discharge_kw, site.unit_kwh, _SOME_KW):
                _release(site, state, spare_kw - 0.8 * site.unit_kwh)

        _serve(_ROOM, price - prices.sell_price, prices.link_fee, states, sites, routes, link_kw, limits)
        _serve(_MAKE, price, prices.link_fee, states, sites, routes, link_kw, limits)
        for index in range(len(sites)):
            states[index].floor_kw = states[index].level_kw
        for source in (_ROOM, _MAKE, _RELEASE):
            _serve(source, math.inf, 0.0, states, sites, routes, link_kw, limits)
        for index in range(len(sites)):
            states[index].floor_kw = limit_kw[hour, index]
        _serve(_ROOM, math.inf, 0.0, states, sites, routes, link_kw, limits)

        for index in range(len(sites)):
            site, state = sites[index], states[index]
            at, gain_kw = site.action_at, -state.loss_kw
            wanted_kw = _wanted_kwh(site, wishes[row, index, 2]) - state.stored_kwh
            if gain_kw == 0 and wanted_kw > _SOME_KW:
                room_kw = min((state.level_kw - state.net_kw) * site.charge_efficiency, site.max_kwh - state.stored_kwh)
                gain_kw = min(max(wanted_kw, site.min_charge_kw), room_kw + _SOME_KW, site.max_charge_kw)
                gain_kw *= gain_kw >= site.min_charge_kw
            made = state.made_kw / state.most_made_kw if state.made_kw > 0 else -1.0
            if index < len(buildings):
                store = heat_stores[index]
                recovered_kw = buildings[index].heat_recovery * _fuel_kw(buildings[index], state.made_kw)
                lacking_kw = observations[row, site.heat_at] * site.heat_scale - recovered_kw
                heat_gain_kw = _heat_gain_kw(
                    store, observations[row, site.heat_stored_at] * site.heat_stored_scale, lacking_kw
                )
                boiler = 1.0 if lacking_kw + min(heat_gain_kw, 0.0) * store.discharge_efficiency > _SOME_KW else -1.0
                for entry, value in enumerate(
                    (made, boiler, _gain_share(site, gain_kw), _gain_share(store, heat_gain_kw))
                ):
                    actions[row, at + entry] = value
            else:
                units = math.floor(gain_kw / site.unit_kwh + 1e-3)
                swaps = min(max(-units, 0), state.swappable)
                actions[row, at], actions[row, at + 1] = made, swaps * site.unit_kwh / max(site.max_kwh, _SOME_KW)
                plugs = site.max_charge_kw / site.unit_kwh if units > 0 else site.plugs
                actions[row, at + 2] = (units + swaps) / max(plugs, 1.0)
        for link in range(len(link_kw)):
            if abs(link_kw[link]) > _SOME_KW:
                actions[row, first_link + link] = link_kw[link] / limits[link, int(link_kw[link] < 0)]


@inlined
def _wanted_kwh(site: np.record, share: float) -> float:
    return min(max(site.start_kwh + share * (site.max_kwh - site.min_kwh), site.min_kwh), site.max_kwh)
