"""Rules that need no solver: each site alone, and the same with links."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numba.extending import register_jitable

from evgym.envs.common.sizes import check_size
from evgym.envs.sharing.actions import Dispatch, to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.observation import Present, read_present
from evgym.envs.sharing.simulator import BareConfig
from evgym.envs.sharing.site import BACKWARD, BATTERY, FORWARD, HEAT_STORE, SharingSite
from evgym.evaluation.policy import Policy

LOOKAHEAD_HOURS = 24
_HEAT_WITHIN_KW = 1e-6
"""A smaller lack of heat is a rounding error, and starts no boiler."""
_RATE_WITHIN_KW = 1e-4
_MOST_ROUTES = 150_000_000

Route = tuple[int, int, list[tuple[int, int]]]
"""The sender, the receiver, and each link with its direction."""

# The rules call the next three with arrays of buildings, and the agents' compiled merit order with one building.


@register_jitable
def generator_fuel_kw(building: Any, output_kw: Any) -> Any:
    return building.fuel_per_kwh * output_kw + building.idle_fuel_kw * (output_kw > 0)


@register_jitable
def heat_led_output_kw(building: Any, heat_kw: Any) -> Any:
    """The generator's output at which it recovers this much heat."""
    return (heat_kw / np.maximum(building.heat_recovery, 1e-9) - building.idle_fuel_kw) / building.fuel_per_kwh


@register_jitable
def plant_cost(building: Any, prices: Any, output_kw: Any, heat_kw: Any, within_kw: float) -> Any:
    """An hour of the generator at this output, and of the boiler if more than `within_kw` of heat is then lacking."""
    fuel_kw = generator_fuel_kw(building, output_kw)
    lacking_kw = np.maximum(heat_kw - building.heat_recovery * fuel_kw - within_kw, 0.0)
    return (
        (prices.fuel_price + prices.fuel_tax) * (fuel_kw + lacking_kw / building.boiler_efficiency)
        + building.generator_cost * (output_kw > 0)
        + building.boiler_cost * (lacking_kw > 0)
        + prices.heat_shortage_price * np.maximum(lacking_kw - building.boiler_kw, 0.0)
    )


def short_routes(network: SharingSite) -> list[Route]:
    """All over one link, then all over two."""
    count = int((np.bincount(network.link_ends.ravel()) ** 2).sum())
    check_size("'links'", count, "routes over one or two links", _MOST_ROUTES, "Link fewer buildings to each station.")
    leaving: dict[int, list[tuple[int, int, int]]] = {}
    for link, ends in enumerate(network.link_ends.tolist()):
        for way in (FORWARD, BACKWARD):
            leaving.setdefault(ends[way], []).append((ends[1 - way], link, way))
    direct = [(start, end, [(link, way)]) for start in leaving for end, link, way in leaving[start]]
    return direct + [
        (start, end, [*legs, (link, way)])
        for start, middle, legs in direct
        for end, link, way in leaving[middle]
        if end != start
    ]


@dataclass
class _Hour:
    """The hour's settings as the rules fill them in."""

    present: Present
    dispatch: Dispatch
    net_kw: np.ndarray
    """(sites,) What is left for the grid."""
    limit_kw: np.ndarray
    """(sites,) The import beyond which there is a shortage."""
    paid_kw: np.ndarray
    """(sites,) The import up to which no demand charge is expected to rise."""

    @property
    def number(self) -> int:
        return self.present.state.hour


class NoSharing(Policy):
    """Each site looks after itself.

    The generator follows the heat or the electric load, whichever is cheaper this hour, or stays off.
    Batteries charge in the day's cheapest hours, below the peak that is paid for anyway. They discharge
    against shortages, and in the dearest hours. The heat store keeps spare heat, and the boiler does the rest.
    """

    def __init__(self, config: SharingConfig | BareConfig) -> None:
        super().__init__(config)
        network = self.network = config.site
        hours, sites = network.hours, network.sites
        self.price = hours.buy_price + hours.grid_tax
        self.fuel_price = hours.fuel_price + hours.fuel_tax
        self.worth = self.price.copy()
        """What a kWh is worth, with each demand charge spread over the hours that it watches."""
        for peak in network.rates.peaks():
            self.worth[peak.steps] += peak.price_per_kw / len(peak.steps)

        self.limit_kw = network.rationed_kw()
        self.usual_kw = sites.electric_kw - sites.solar_kw
        """(hours, sites) The import on the forecast, with generators and no stores."""
        at = network.at_buildings
        for hour, usual_kw in enumerate(self.usual_kw):
            usual_kw[at] -= self._generator_kw(hour, usual_kw[at], sites.heat_kw[hour, at])
        self.usual_peak_kw = np.zeros((*sites.shape, network.rates.demand_price_per_kw.shape[1]))
        for peak in network.rates.peaks():
            self.usual_peak_kw[peak.steps, :, peak.charge] = self.usual_kw[peak.steps].max(axis=0)

    def act(self, observation: np.ndarray) -> np.ndarray:
        hour = self._begin(read_present(self.config.layout, observation))
        at = self.network.at_buildings
        hour.dispatch.generator_kw[:] = self._generator_kw(hour.number, hour.net_kw[at], hour.present.heat_kw)
        hour.net_kw[at] -= hour.dispatch.generator_kw
        self._run_batteries(hour)
        self._run_stations(hour)
        self._share(hour)
        self._supply_heat(hour)
        return to_action(self.network, hour.number, hour.dispatch)

    def _begin(self, present: Present) -> _Hour:
        network, number = self.network, present.state.hour
        dispatch = Dispatch.idle(network)
        net_kw = present.electric_kw - network.sites.solar_kw[number]
        return _Hour(present, dispatch, net_kw, self.limit_kw[number], self._paid_kw(number, present.state.peak_kw))

    def _paid_kw(self, hour: int, peak_kw: np.ndarray) -> np.ndarray:
        watching = self.network.rates.demand_price_per_kw[hour] > 0
        paid_kw = np.maximum(peak_kw, self.usual_peak_kw[hour])[:, watching].min(axis=1, initial=np.inf)
        return np.minimum(paid_kw, self.limit_kw[hour])

    def _generator_kw(self, hour: int, net_kw: np.ndarray, heat_kw: np.ndarray) -> np.ndarray:
        buildings, prices = self.network.buildings, self.network.hours[hour]
        limit_kw = self.limit_kw[hour, self.network.at_buildings]
        for_heat_kw = heat_led_output_kw(buildings, heat_kw)
        output_kw = np.stack([0 * net_kw, net_kw, for_heat_kw, net_kw - limit_kw]).clip(0, buildings.generator_kw)
        cost = (
            plant_cost(buildings, prices, output_kw, heat_kw, _HEAT_WITHIN_KW)
            + self.worth[hour] * (net_kw - output_kw).clip(min=0)
            + prices["shortage_price"] * (net_kw - output_kw - limit_kw).clip(min=0)
        )
        return np.take_along_axis(output_kw, cost.argmin(axis=0)[None], axis=0)[0]

    def _run_batteries(self, hour: _Hour) -> None:
        at, battery = self.network.at_buildings, self.network.stores[:, BATTERY].view(np.recarray)
        level_kwh, net_kw = hour.present.state.store_kwh[:, BATTERY], hour.net_kw[at]
        ahead = self.worth[hour.number : hour.number + LOOKAHEAD_HOURS]
        around = self.worth[max(hour.number - LOOKAHEAD_HOURS // 2, 0) : hour.number + LOOKAHEAD_HOURS]
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        # Near the end, a battery keeps its starting level unless there is a cheaper hour to restore it in.
        reserve_kwh = battery.min_kwh if ahead.min() < ahead[0] else battery.start_kwh

        wanted_kw = net_kw - hour.limit_kw[at]
        if around.min() < ahead[0] == ahead.max():
            hours_left = (np.append(ahead, 0) != ahead[0]).argmax()
            surplus_kwh = (level_kwh - reserve_kwh) * battery.discharge_efficiency
            later_kw = np.minimum(net_kw.clip(min=0), battery.max_discharge_kw * battery.discharge_efficiency)
            spend_kw = np.minimum(surplus_kwh - (hours_left - 1) * later_kw, net_kw)
            wanted_kw = np.max([wanted_kw, spend_kw, np.minimum(net_kw - hour.paid_kw[at], surplus_kwh)], axis=0)
        loss_kw = _feasible(
            np.where(wanted_kw > 0, np.maximum(wanted_kw / battery.discharge_efficiency, battery.min_discharge_kw), 0),
            battery.min_discharge_kw,
            np.minimum(battery.max_discharge_kw, level_kwh - battery.min_kwh),
        )

        goal_kwh = np.where(round_trip * ahead.max() > ahead[0], battery.max_kwh, battery.start_kwh)
        outage_ahead = (self.limit_kw[hour.number : hour.number + LOOKAHEAD_HOURS, at] == 0).any(axis=0)
        goal_kwh = np.where(outage_ahead, battery.max_kwh, goal_kwh * (ahead[0] == ahead.min()))
        gain_kw = (loss_kw == 0) * _feasible(
            (hour.paid_kw[at] - net_kw) * battery.charge_efficiency,
            battery.min_charge_kw,
            np.minimum(battery.max_charge_kw, goal_kwh - level_kwh),
        )
        hour.dispatch.store_kw[:, BATTERY] = gain_kw - loss_kw
        net_kw += gain_kw / battery.charge_efficiency - loss_kw * battery.discharge_efficiency

    def _run_stations(self, hour: _Hour) -> None:
        network, number, dispatch = self.network, hour.number, hour.dispatch
        at, stations = network.at_stations, network.stations
        net_kw, stock = hour.net_kw[at], hour.present.state.stock
        ahead = self.worth[number : number + LOOKAHEAD_HOURS]
        cheap = self.worth[number] > network.hours.v2g_price[number]
        wanted_kw = net_kw if cheap else net_kw - hour.limit_kw[at]
        dispatch.v2g_kw[:] = wanted_kw.clip(0, network.sites.v2g_kw[number, at])
        net_kw -= dispatch.v2g_kw

        # Swap only as many batteries as cheaper hours can charge again.
        cheaper = number + np.flatnonzero(ahead < ahead[0])
        spare_kw = [
            self._paid_kw(later, hour.present.state.peak_kw)[at] - self.usual_kw[later, at]
            for later in cheaper.tolist()
        ]
        refills = sum(np.floor(kw / stations.charge_kwh).clip(0, stations.charge_plugs) for kw in spare_kw)
        budget = (np.minimum(refills, stations.swap_batteries) - (stations.swap_batteries - stock)).clip(min=0)
        dearest = ahead[0] == ahead.max()
        spread = np.ceil(budget / np.count_nonzero(ahead == ahead[0])) * dearest
        for_price = np.minimum(spread, np.floor(net_kw / stations.charge_kwh))
        for_peak = np.minimum(np.round((net_kw - hour.paid_kw[at]) / stations.charge_kwh), budget)
        for_shortage = np.ceil((net_kw - hour.limit_kw[at]) / stations.charge_kwh)
        used = np.max([for_price, for_peak, for_shortage], axis=0).clip(0, stock)
        dispatch.swaps[:] = np.minimum(used, network.swappable(hour.present.electric_kw[at]))
        discharges = np.minimum(used - dispatch.swaps, stations.discharge_plugs)

        empty = stations.swap_batteries - stock
        due = (ahead[0] == ahead.min()) | ((empty > refills) & (ahead[0] * stations.charge_kwh < stations.refill_price))
        room = np.floor((hour.paid_kw[at] - net_kw) / stations.charge_kwh)
        charges = room.clip(0, np.minimum(stations.charge_plugs, empty)) * (due & (used == 0))
        dispatch.rack[:] = charges - discharges
        net_kw += stations.charge_kwh * (charges - dispatch.swaps) - stations.discharge_kwh * discharges

    def _share(self, hour: _Hour) -> None:
        """The links stay idle."""

    def _supply_heat(self, hour: _Hour) -> None:
        buildings, store = self.network.buildings, self.network.stores[:, HEAT_STORE].view(np.recarray)
        dispatch, level_kwh = hour.dispatch, hour.present.state.store_kwh[:, HEAT_STORE]
        dispatch.generator_on[:] = dispatch.generator_kw > 0
        fuel_kw = generator_fuel_kw(buildings, dispatch.generator_kw)
        lacking_kw = hour.present.heat_kw - buildings.heat_recovery * fuel_kw - _HEAT_WITHIN_KW
        gain_kw = _feasible(
            -lacking_kw * store.charge_efficiency,
            store.min_charge_kw,
            np.minimum(store.max_charge_kw, store.max_kwh - level_kwh),
        )
        loss_kw = (lacking_kw > 0) * _feasible(
            np.maximum(lacking_kw / store.discharge_efficiency, store.min_discharge_kw),
            store.min_discharge_kw,
            np.minimum(store.max_discharge_kw, level_kwh - store.min_kwh),
        )
        dispatch.store_kw[:, HEAT_STORE] = gain_kw - loss_kw
        dispatch.boiler_on[:] = lacking_kw - loss_kw * store.discharge_efficiency > _HEAT_WITHIN_KW


def _feasible(wanted_kw: np.ndarray, least_kw: np.ndarray, most_kw: np.ndarray) -> np.ndarray:
    """As much of what is wanted as a store allows, or nothing if that is under its lowest rate."""
    power_kw = np.minimum(wanted_kw, most_kw)
    return np.where(power_kw >= least_kw - _RATE_WITHIN_KW, power_kw, 0.0)


class RuleBased(NoSharing):
    """`no-sharing`, after which sites up to two links apart help each other.

    In this order: surpluses and running generators replace dearer imports; a meter with room covers another's
    shortage; and a meter below its paid peak supplies one that would raise its own.
    """

    def __init__(self, config: SharingConfig | BareConfig) -> None:
        super().__init__(config)
        runs = [list(run) for _, run in groupby(short_routes(self.network), lambda route: (route[0], len(route[2])))]
        self.routes = [(run[0][0], np.array([route[1] for route in run]), [route[2] for route in run]) for run in runs]
        """In their order, each sender's routes of one length: the sender, the receivers, and the links of each."""

    def _share(self, hour: _Hour) -> None:
        network, number, dispatch, net_kw = self.network, hour.number, hour.dispatch, hour.net_kw
        prices, at = network.hours[number], network.at_buildings
        shortage_price = prices["shortage_price"]
        spare_kw, running_price = np.zeros((2, len(net_kw)))
        spare_kw[at] = (network.buildings.generator_kw - dispatch.generator_kw) * (dispatch.generator_kw > 0)
        running_price[at] = self.fuel_price[number] * network.buildings.fuel_per_kwh
        for floor_kw, worth in (
            (hour.limit_kw, shortage_price),
            (hour.paid_kw, self.worth[number]),
            (0, self.price[number]),
        ):
            self._send(hour, -net_kw, net_kw - floor_kw, worth - prices["sell_price"])
            made_kw = self._send(hour, spare_kw, net_kw - floor_kw, worth - running_price)
            dispatch.generator_kw[:] += made_kw[at]
            spare_kw -= made_kw
            net_kw -= made_kw
        self._send(hour, hour.paid_kw - net_kw, net_kw - hour.limit_kw, shortage_price - self.price[number])
        self._send(hour, hour.limit_kw - net_kw, net_kw - hour.limit_kw, shortage_price - self.price[number])
        self._send(hour, hour.paid_kw - net_kw, net_kw - hour.paid_kw, self.worth[number] - self.price[number])

    def _send(self, hour: _Hour, spare_kw: np.ndarray, need_kw: np.ndarray, gain: np.ndarray | float) -> np.ndarray:
        """Match spare power to needs wherever the gain on a kWh exceeds the fees. Return what each site sent."""
        link_kw, limit_kw = hour.dispatch.link_kw, self.network.link_limit_kw[hour.number]
        fee, gains = self.network.hours.link_fee[hour.number], np.broadcast_to(gain, need_kw.shape)
        sent_kw, received_kw = np.zeros((2, len(need_kw)))
        for start, ends, routes in self.routes if (need_kw > 0).any() else ():
            if spare_kw[start] <= sent_kw[start] or gains[start] <= fee * len(routes[0]):
                continue
            for index in np.flatnonzero(need_kw[ends] > received_kw[ends]).tolist():
                end, legs = ends[index], routes[index]
                power_kw = min(spare_kw[start] - sent_kw[start], need_kw[end] - received_kw[end])
                if power_kw > 0:
                    room_kw = (limit_kw[link, way] - (1 - 2 * way) * link_kw[link] for link, way in legs)
                    power_kw = min(power_kw, *room_kw)
                    for link, way in legs:
                        link_kw[link] += (1 - 2 * way) * power_kw
                    sent_kw[start] += power_kw
                    received_kw[end] += power_kw
                    if spare_kw[start] <= sent_kw[start]:
                        break
        hour.net_kw += sent_kw - received_kw
        return sent_kw
