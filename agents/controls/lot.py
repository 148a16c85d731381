"""The lot as a budget for the site and a priority for each vehicle."""

import math
from collections.abc import Sequence

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, lot_tables, read
from evgym.agents.controls.lot_tables import CALENDAR, KWH, TICK_HOURS, TICKS
from evgym.core.compiling import inlined, kernel
from evgym.envs.common.observation import feature_tables
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS
from evgym.envs.lot.config import LotConfig

LEVEL_GAIN = 0.4
PRIORITY_GAIN = 2.0
_WORKING_HOURS = 10
_LOAD_AHEAD_HOURS = 4

_SITE_INPUTS = (
    *(*CALENDAR, "paid", "waiting", "backlog", "at_risk", "at_risk_if_slow", "stated_urgency"),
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
        self._drivers = lot_tables.driver_tables(site.arrivals, float(np.median(rating_kw)))
        self._calendar = np.concatenate([lot_tables.calendar(window) for window in site.windows])
        self._first_rows = np.cumsum([0, *(window.clock.steps for window in site.windows)])
        self._tables = feature_tables(config.layout, _OBSERVED)

    def _value(self, observations: np.ndarray, name: str) -> np.ndarray:
        return read(self._layout, observations, name)[:, 0]

    def _loads_kw(self, observations: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The building less solar: now, and the level's zero, which is its coming peak less the battery's power."""
        battery_kw = self.config.battery.power_kw if self.config.battery else 0.0
        if not self.config.has_loads:
            return 0.0, -battery_kw / 2
        now_kw = self._value(observations, "building_kw") - self._value(observations, "solar_kw")
        building_kw, solar_kw = (read(self._layout, observations, f"{n}_forecast_kw") for n in ("building", "solar"))
        return now_kw, (building_kw - solar_kw)[:, :_LOAD_AHEAD_HOURS].max(axis=1) - battery_kw / 2

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        site, vehicles = self.groups[0].blank(len(observations)), self.groups[1].blank(len(observations))
        now = _calendar_rows(observations, *self._tables, self._first_rows)
        _encode(
            *(*site, *vehicles, observations, *self._tables, now, self._calendar),
            *(*self._drivers, self._rating_kw, self._typical_kw),
        )
        if self.config.has_loads:
            site.features[:, 0, -3:-1] = np.column_stack(self._loads_kw(observations)) / self._typical_kw
        if not (battery := self.config.battery):
            return site, vehicles
        site.features[:, 0, -1] = self._value(observations, "battery_kwh") / battery.capacity_kwh
        return site, vehicles, site

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        config, hours = self.config, self.config.step_minutes / 60
        load_kw, zero_kw = self._loads_kw(observations)
        level_kw = zero_kw + self._typical_kw * np.exp(LEVEL_GAIN * outputs[0][:, 0, 0], dtype=float)
        limit_kw = self._value(observations, "limit_kw") if config.demand_response else config.limit_kw
        cap_kw = np.minimum(np.maximum(level_kw, self._value(observations, "paid_kw")), limit_kw)
        budget_kw, power_kw = cap_kw - load_kw, np.zeros(rows[1].present.shape)
        if battery := config.battery:
            lend, store = (0.5 + 0.5 * outputs[2][:, 0].T).clip(0, 1)
            stored_kwh = self._value(observations, "battery_kwh")
            most_out_kw = np.minimum(stored_kwh * battery.efficiency / hours, battery.power_kw)
            budget_kw = budget_kw + lend * most_out_kw
        _share_out(
            *(power_kw, outputs[1], rows[1].present, budget_kw, observations, *self._tables, self._rating_kw),
            hours * (config.information == "full"),
        )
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
        level = np.log((cap_kw - zero_kw).clip(min=1e-3) / self._typical_kw) / LEVEL_GAIN
        level[load_kw + rows[1].present @ self._rating_kw <= cap_kw] = np.nan  # any higher level would do the same
        battery = [np.full((len(actions), 1, 2), np.nan)] * bool(self.config.battery)
        return level[:, None, None], share[..., None] - 0.5, *battery


@kernel
def _calendar_rows(
    observations: np.ndarray, starts: np.ndarray, scales: np.ndarray, first_rows: np.ndarray
) -> np.ndarray:
    """Where each observation is among the steps of all windows, laid end to end."""
    at, unit, rows = starts[0], scales[0], np.empty(len(observations), np.int64)
    for lot in range(len(rows)):
        window = int(observations[lot, at.window] * unit.window + 0.5)
        step = int(observations[lot, at.step] * unit.step + 0.5)
        rows[lot] = min(first_rows[window] + step, first_rows[window + 1] - 1)
    return rows


@kernel
def _encode(
    site: np.ndarray,
    site_present: np.ndarray,
    vehicles: np.ndarray,
    present: np.ndarray,
    observations: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    now: np.ndarray,
    calendar: np.ndarray,
    stays: np.ndarray,
    drivers: np.ndarray,
    rating_kw: np.ndarray,
    typical_kw: float,
) -> None:
    at, unit, shown = starts[0], scales[0], len(CALENDAR)
    for lot, row in enumerate(now):
        until_cheaper, until_cheapest, until_end = (
            calendar[row, shown],
            calendar[row, shown + 1],
            calendar[row, shown + 2],
        )
        waiting = backlog = at_risk = at_risk_if_slow = urgency = 0.0
        for car in range(len(rating_kw)):
            if observations[lot, at.charging + car] < 0.5:
                continue
            present[lot, car] = True
            plugged = observations[lot, at.hours_plugged + car] * unit.hours_plugged
            delivered_kwh = max(observations[lot, at.delivered_kwh + car] * unit.delivered_kwh, 0.0)
            block = int((observations[lot, at.hour] * unit.hour - plugged + 72.01) / BLOCK_HOURS) % BLOCKS
            tick, kwh = min(int(plugged / TICK_HOURS + 0.5), TICKS - 1), min(int(delivered_kwh + 0.5), KWH - 1)
            for column in range(3):
                vehicles[lot, car, column] = drivers[block, tick, kwh, column]
            for column, hours in enumerate((1.0, 3.0, until_cheaper, until_cheapest)):
                then = min(tick + int(hours / TICK_HOURS + 0.5), stays.shape[1] - 1)
                vehicles[lot, car, 3 + column] = 1 - (hours < until_end) * stays[block, then] / stays[block, tick]
            vehicles[lot, car, 7] = delivered_kwh / (delivered_kwh + 2 * rating_kw[car])
            vehicles[lot, car, 8] = 1 / (1 + plugged)
            vehicles[lot, car, 9], vehicles[lot, car, 10] = calendar[row, 0], calendar[row, 2]
            if at.stated >= 0 and observations[lot, at.stated + car] > 0.5:
                need = max(observations[lot, at.need_kwh + car] * unit.need_kwh / rating_kw[car], 0.0)
                left = max(observations[lot, at.hours_left + car] * unit.hours_left, TICK_HOURS)
                stated = (
                    1.0,
                    min(need / left, 1.0),
                    math.exp(-2 * max(left - need, 0.0)),
                    2 / (2 + left),
                    need / (2 + need),
                )
                for column, value in enumerate(stated):
                    vehicles[lot, car, 11 + column] = value
            waiting += rating_kw[car]
            at_risk += rating_kw[car] * vehicles[lot, car, 0]
            at_risk_if_slow += rating_kw[car] * vehicles[lot, car, 1]
            backlog += rating_kw[car] * vehicles[lot, car, 2]
            urgency += rating_kw[car] * vehicles[lot, car, 12]
        site_present[lot, 0] = True
        for column in range(shown):
            site[lot, 0, column] = calendar[row, column]
        paid_kw = min(observations[lot, at.paid_kw] * unit.paid_kw, 3 * typical_kw)
        for column, kw in enumerate((paid_kw, waiting, backlog, at_risk, at_risk_if_slow, urgency)):
            site[lot, 0, shown + column] = kw / typical_kw


@kernel
def _share_out(
    power_kw: np.ndarray,
    priority: np.ndarray,
    present: np.ndarray,
    budget_kw: np.ndarray,
    observations: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    rating_kw: np.ndarray,
    step_hours: float,
) -> None:
    """Lower every share by the least amount, found by bisection, at which the powers fit the budget.

    `step_hours` is 0 unless the needs are known. Then no vehicle is offered more than it takes.
    """
    at, unit = starts[0], scales[0]
    cars, shares, ratings = np.empty(len(rating_kw), np.int64), np.empty(len(rating_kw)), np.empty(len(rating_kw))
    for lot in range(len(present)):
        count, low, high = 0, 0.0, 0.0
        for car in range(len(rating_kw)):
            if present[lot, car]:
                most_kw = (
                    observations[lot, at.vehicle_kw + car] * unit.vehicle_kw if at.vehicle_kw >= 0 else rating_kw[car]
                )
                if step_hours:
                    most_kw = min(most_kw, observations[lot, at.need_kwh + car] * unit.need_kwh / step_hours + 1e-3)
                cars[count], shares[count], ratings[count] = car, 1 + PRIORITY_GAIN * priority[lot, car, 0], most_kw
                high = max(high, shares[count])
                count += 1
        low_kw, high_kw, budget = _total(shares, ratings, count, 0.0), 0.0, max(budget_kw[lot], 0.0)
        blend = 0.0
        if low_kw > budget:
            while high - low > 0.05:
                middle = (low + high) / 2
                middle_kw = _total(shares, ratings, count, middle)
                if middle_kw > budget:
                    low, low_kw = middle, middle_kw
                else:
                    high, high_kw = middle, middle_kw
            blend = (low_kw - budget) / (low_kw - high_kw)  # between the two ends, the budget is met exactly
        for index in range(count):
            share = (1 - blend) * _unit(shares[index] - low) + blend * _unit(shares[index] - high)
            power_kw[lot, cars[index]] = ratings[index] * share


@inlined
def _total(shares: np.ndarray, ratings: np.ndarray, count: int, cut: float) -> float:
    total = 0.0
    for index in range(count):
        total += ratings[index] * _unit(shares[index] - cut)
    return total


@inlined
def _unit(value: float) -> float:
    return min(max(value, 0.0), 1.0)
