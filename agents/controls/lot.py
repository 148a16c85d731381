"""The lot as a budget for the site and a priority for each vehicle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, lot_tables, read
from evgym.agents.controls.lot_tables import CALENDAR_INPUTS, GRID_HOURS, GRID_KWH, GRID_TIMES
from evgym.baselines.lot.beliefs import guaranteed_kw
from evgym.core.compiling import inlined, kernel
from evgym.core.records import record
from evgym.envs.common.observation import feature_tables
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS
from evgym.envs.lot.config import LotConfig

LEVEL_GAIN = 0.4
PRIORITY_GAIN = 2.0
_WORKING_HOURS = 10
_LOAD_AHEAD_HOURS = 4
_HALF_WAY_HOURS = 2  # times are squeezed into [0, 1], with this at 0.5
_TIGHT_HOURS = 0.5  # tightness falls by a factor of e with so much time to spare
_MOST_PAID = 3  # times the typical power
_ARRIVAL_SHIFT_HOURS = 3 * 24 + 0.01  # whole days keep the hour of arrival positive, and the rest undoes rounding
_SHARE_TOLERANCE = 0.05
_MARGIN_KW = 1e-3

_SITE_INPUTS = (
    *(*CALENDAR_INPUTS, "paid", "waiting", "backlog", "at_risk", "at_risk_if_slow", "stated_urgency"),
    *("load", "load_ahead", "stored"),
)
_VEHICLE_INPUTS = (
    *("at_risk", "at_risk_if_slow", "need", "leaves_in_1_hour", "leaves_in_3_hours"),
    *("leaves_before_cheaper", "leaves_before_cheapest", "delivered", "just_arrived", "price", "price_rises_soon"),
    *("stated", "stated_urgency", "stated_tightness", "stated_leaves_soon", "stated_need"),
)
_OBSERVED = (
    *("charging", "hours_plugged", "delivered_kwh", "stated", "hours_left", "need_kwh", "vehicle_kw"),
    *("paid_kw", "window", "step", "hour"),
)
_SITE, _VEHICLE = (record(f4=" ".join(names)) for names in (_SITE_INPUTS, _VEHICLE_INPUTS))


class _LotControlTables(NamedTuple):
    starts: np.ndarray
    scales: np.ndarray  # both from `feature_tables`
    stay_chance: np.ndarray
    risks: np.ndarray  # both from `driver_tables`
    calendar: np.ndarray  # the steps of all windows, end to end
    first_rows: np.ndarray  # (windows + 1,)
    rating_kw: np.ndarray


class LotControls(Controls):
    """The site's `level` is a power that the agent is willing to pay for; a peak already paid for is free.

    A vehicle's `priority` gives its share of full power. Where the budget is short, all shares are lowered
    by the same amount. With outputs of 0, the vehicles share a typical day's mean power equally.

    A battery holds the meter at the level, lends the vehicles a share of its power (`lend`), keeps surplus solar,
    and otherwise moves toward `store`. No vehicle is discharged.
    """

    def __init__(self, config: LotConfig) -> None:
        site = config.site
        self.config, self._layout = config, config.layout
        self.groups = (
            Group("site", 1, _SITE_INPUTS, ("level",)),
            Group("vehicle", site.chargers, _VEHICLE_INPUTS, ("priority",)),
            *[Group("battery", 1, _SITE_INPUTS, ("lend", "store"))] * bool(config.battery),
        )
        rating_kw = self._rating_kw = np.array(site.rating_kw, float)
        busiest_day_kwh = (site.arrivals.expected(np.arange(7)) @ np.array(site.arrivals.energy_kwh)).max()
        self._typical_kw = float(np.clip(busiest_day_kwh / _WORKING_HOURS, rating_kw.mean(), rating_kw.sum()))
        self._tables = _LotControlTables(
            *feature_tables(config.layout, _OBSERVED),
            *lot_tables.driver_tables(site.arrivals, float(np.median(rating_kw))),
            calendar=np.concatenate([lot_tables.calendar(window) for window in site.windows]),
            first_rows=np.cumsum([0, *(window.clock.steps for window in site.windows)]),
            rating_kw=rating_kw,
        )

    def _value(self, observations: np.ndarray, name: str) -> np.ndarray:
        return read(self._layout, observations, name)[:, 0]

    def _loads_kw(self, observations: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The building less solar; and where levels count from: its coming peak, less half the battery's power."""
        battery_kw = self.config.battery.power_kw if self.config.battery else 0.0
        if not self.config.has_loads:
            return 0.0, -battery_kw / 2
        now_kw = self._value(observations, "building_kw") - self._value(observations, "solar_kw")
        building_kw, solar_kw = (read(self._layout, observations, f"{n}_forecast_kw") for n in ("building", "solar"))
        return now_kw, (building_kw - solar_kw)[:, :_LOAD_AHEAD_HOURS].max(axis=1) - battery_kw / 2

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        site, vehicles = self.groups[0].blank(len(observations)), self.groups[1].blank(len(observations))
        site_inputs, vehicle_inputs = site.features.view(_SITE)[:, 0, 0], vehicles.features.view(_VEHICLE)[..., 0]
        site.present.fill(True)
        _encode(self._tables, self._typical_kw, observations, site_inputs, vehicle_inputs, vehicles.present)
        if self.config.has_loads:
            site_inputs["load"], site_inputs["load_ahead"] = np.array(self._loads_kw(observations)) / self._typical_kw
        if not (battery := self.config.battery):
            return site, vehicles
        site_inputs["stored"] = self._value(observations, "battery_kwh") / battery.capacity_kwh
        return site, vehicles, site

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        config, hours = self.config, self.config.step_hours
        load_kw, zero_kw = self._loads_kw(observations)
        level_kw = zero_kw + self._typical_kw * np.exp(LEVEL_GAIN * outputs[0][:, 0, 0], dtype=float)
        limit_kw = self._value(observations, "limit_kw") if config.demand_response else config.site.limit_kw
        cap_kw = np.minimum(np.maximum(level_kw, self._value(observations, "paid_kw")), limit_kw)
        budget_kw = cap_kw - load_kw
        if battery := config.battery:
            lend, store = (0.5 + 0.5 * outputs[2][:, 0].T).clip(0, 1)
            stored_kwh = self._value(observations, "battery_kwh")
            most_out_kw = np.minimum(stored_kwh * battery.efficiency / hours, battery.power_kw)
            budget_kw = budget_kw + lend * most_out_kw
        step_hours = hours if config.information == "full" else 0.0
        least_kw = guaranteed_kw(config, self._layout.view(observations)) if config.guarantee else None
        if least_kw is not None:
            budget_kw = budget_kw - least_kw.sum(axis=1)
        power_kw = _share_out(self._tables, observations, outputs[1], rows[1].present, budget_kw, step_hours)
        if least_kw is not None:
            power_kw = np.minimum(power_kw + least_kw, self._rating_kw)
        if not battery:
            return to_action(config, power_kw)
        meter_kw = load_kw + power_kw.sum(axis=1)
        wanted_kw = np.minimum(
            np.maximum((store * battery.capacity_kwh - stored_kwh) / hours, -meter_kw), cap_kw - meter_kw
        )
        most_in_kw = (battery.capacity_kwh - stored_kwh) / battery.efficiency / hours
        return to_action(config, power_kw, wanted_kw.clip(-most_out_kw, most_in_kw))

    def targets(self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray) -> Sequence[np.ndarray]:
        asked = actions[:, : len(self._rating_kw)]
        share = (asked if self.config.vehicle_to_grid else (asked + 1) / 2).clip(0, 1) * rows[1].present
        load_kw, zero_kw = self._loads_kw(observations)
        cap_kw = np.maximum(load_kw + share @ self._rating_kw, self._value(observations, "paid_kw"))
        level = np.log((cap_kw - zero_kw).clip(min=_MARGIN_KW) / self._typical_kw) / LEVEL_GAIN
        level[load_kw + rows[1].present @ self._rating_kw <= cap_kw] = np.nan  # any higher level would do the same
        battery = [np.full((len(actions), 1, 2), np.nan)] * bool(self.config.battery)
        return level[:, None, None], share[..., None] - 0.5, *battery


@kernel
def _encode(
    tables: _LotControlTables,
    typical_kw: float,
    observations: np.ndarray,
    sites: np.ndarray,
    vehicles: np.ndarray,
    present: np.ndarray,
) -> None:
    """Write the inputs of each vehicle that still draws, and of its site, into records that start as zeros."""
    at, unit, first_rows = tables.starts[0], tables.scales[0], tables.first_rows
    for lot in range(len(observations)):
        window = int(observations[lot, at.window] * unit.window + 0.5)
        step = int(observations[lot, at.step] * unit.step + 0.5)
        now = tables.calendar[min(first_rows[window] + step, first_rows[window + 1] - 1)]
        hour = observations[lot, at.hour] * unit.hour
        waiting_kw = backlog_kwh = at_risk_kw = at_risk_if_slow_kw = urgent_kw = 0.0
        for charger in range(len(tables.rating_kw)):
            if observations[lot, at.charging + charger] < 0.5:
                continue
            present[lot, charger] = True
            vehicle, rating_kw = vehicles[lot, charger], tables.rating_kw[charger]
            hours = observations[lot, at.hours_plugged + charger] * unit.hours_plugged
            delivered_kwh = max(observations[lot, at.delivered_kwh + charger] * unit.delivered_kwh, 0.0)
            block = int((hour - hours + _ARRIVAL_SHIFT_HOURS) / BLOCK_HOURS) % BLOCKS
            time = min(int(hours / GRID_HOURS + 0.5), GRID_TIMES - 1)
            risks = tables.risks[block, time, min(int(delivered_kwh + 0.5), GRID_KWH - 1)]
            vehicle.at_risk, vehicle.at_risk_if_slow, vehicle.need = risks.at_risk, risks.at_risk_if_slow, risks.need
            stay = (tables.stay_chance, block, time, now.hours_until_end)
            vehicle.leaves_in_1_hour = _leaves_within(1.0, stay)
            vehicle.leaves_in_3_hours = _leaves_within(3.0, stay)
            vehicle.leaves_before_cheaper = _leaves_within(now.hours_until_cheaper, stay)
            vehicle.leaves_before_cheapest = _leaves_within(now.hours_until_cheapest, stay)
            vehicle.delivered = delivered_kwh / (delivered_kwh + _HALF_WAY_HOURS * rating_kw)
            vehicle.just_arrived = 1 / (1 + hours)
            vehicle.price, vehicle.price_rises_soon = now.price, now.price_rises_soon
            if at.stated >= 0 and observations[lot, at.stated + charger] > 0.5:
                need_hours = max(observations[lot, at.need_kwh + charger] * unit.need_kwh / rating_kw, 0.0)
                hours_left = max(observations[lot, at.hours_left + charger] * unit.hours_left, GRID_HOURS)
                vehicle.stated, vehicle.stated_urgency = 1.0, min(need_hours / hours_left, 1.0)
                vehicle.stated_tightness = math.exp(-max(hours_left - need_hours, 0.0) / _TIGHT_HOURS)
                vehicle.stated_leaves_soon = _HALF_WAY_HOURS / (_HALF_WAY_HOURS + hours_left)
                vehicle.stated_need = need_hours / (_HALF_WAY_HOURS + need_hours)
            waiting_kw += rating_kw
            at_risk_kw += rating_kw * vehicle.at_risk
            at_risk_if_slow_kw += rating_kw * vehicle.at_risk_if_slow
            backlog_kwh += rating_kw * vehicle.need
            urgent_kw += rating_kw * vehicle.stated_urgency
        site = sites[lot]
        site.price, site.demand_price, site.month_left = now.price, now.demand_price, now.month_left
        site.price_rises_soon, site.price_falls_soon = now.price_rises_soon, now.price_falls_soon
        site.hour_sine, site.hour_cosine, site.workday = now.hour_sine, now.hour_cosine, now.workday
        site.paid = min(observations[lot, at.paid_kw] * unit.paid_kw, _MOST_PAID * typical_kw) / typical_kw
        site.waiting, site.backlog = waiting_kw / typical_kw, backlog_kwh / typical_kw
        site.at_risk, site.at_risk_if_slow = at_risk_kw / typical_kw, at_risk_if_slow_kw / typical_kw
        site.stated_urgency = urgent_kw / typical_kw


@inlined
def _leaves_within(hours: float, stay: tuple[np.ndarray, int, int, float]) -> float:
    """The chance of that, given the stay so far. Everyone leaves at the episode's end."""
    stay_chance, block, time, hours_until_end = stay
    then = min(time + int(hours / GRID_HOURS + 0.5), stay_chance.shape[1] - 1)
    return 1 - (hours < hours_until_end) * stay_chance[block, then] / stay_chance[block, time]


@kernel
def _share_out(
    tables: _LotControlTables,
    observations: np.ndarray,
    priority: np.ndarray,
    present: np.ndarray,
    budget_kw: np.ndarray,
    step_hours: float,
) -> np.ndarray:
    """Each charger's power: every share is lowered by the least amount, found by bisection, that fits the budget.

    `step_hours` is 0 unless the needs are known. Then no vehicle is offered more than it takes.
    """
    at, unit, size, power_kw = tables.starts[0], tables.scales[0], present.shape[1], np.zeros(present.shape)
    chargers, shares, ratings = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for lot in range(len(present)):
        count, low, high = 0, 0.0, 0.0
        for charger in range(size):
            if present[lot, charger]:
                most_kw = tables.rating_kw[charger]
                if at.vehicle_kw >= 0:
                    most_kw = observations[lot, at.vehicle_kw + charger] * unit.vehicle_kw
                if step_hours:
                    need_kwh = observations[lot, at.need_kwh + charger] * unit.need_kwh
                    most_kw = min(most_kw, need_kwh / step_hours + _MARGIN_KW)
                chargers[count], ratings[count] = charger, most_kw
                shares[count] = 1 + PRIORITY_GAIN * np.float64(priority[lot, charger, 0])
                high = max(high, shares[count])
                count += 1
        low_kw, high_kw, budget = _total_kw(shares, ratings, count, 0.0), 0.0, max(budget_kw[lot], 0.0)
        blend = 0.0
        if low_kw > budget:
            while high - low > _SHARE_TOLERANCE:
                middle = (low + high) / 2
                middle_kw = _total_kw(shares, ratings, count, middle)
                if middle_kw > budget:
                    low, low_kw = middle, middle_kw
                else:
                    high, high_kw = middle, middle_kw
            blend = (low_kw - budget) / (low_kw - high_kw)  # between the two ends, the budget is met exactly
        for index in range(count):
            share = (1 - blend) * _clipped(shares[index] - low) + blend * _clipped(shares[index] - high)
            power_kw[lot, chargers[index]] = ratings[index] * share
    return power_kw


@inlined
def _total_kw(shares: np.ndarray, ratings: np.ndarray, count: int, cut: float) -> float:
    total = 0.0
    for index in range(count):
        total += ratings[index] * _clipped(shares[index] - cut)
    return total


@inlined
def _clipped(value: float) -> float:
    return min(max(value, 0.0), 1.0)
