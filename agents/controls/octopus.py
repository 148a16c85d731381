"""The parking structure as a budget for the site and a priority for each cable."""

import math
from collections.abc import Sequence

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, read
from evgym.core.compiling import inlined, kernel
from evgym.envs.common.observation import feature_tables
from evgym.envs.octopus.config import OctopusConfig

LEVEL_GAIN = 0.4
_TYPICAL_KW_A_VEHICLE = 0.8
_SOME_KWH = 1e-4

_CALENDAR = ("price", "demand_price", "dearest", "cheapest", "dearest_ahead", "hour")
_SITE_INPUTS = (*_CALENDAR, "paid", "need", "steady_power", "power_to_avoid_dearest", "left_for_dearest", "urgent")
_CABLE_INPUTS = (
    *("tightness", "charger_tightness", "charger_urgent", "urgency", "charger_load", "leaves_soon", "stay_ends_soon"),
    *("need", "stranding", "later_price", "forced_into_dearest", "charger_forced_into_dearest", "price"),
)
_OBSERVED = (
    *("room_kwh", "need_kwh", "hours_left", "rate_kw", "arrival_step", "departure_step", "most_kwh", "least_kwh"),
    *("paid_kw", "step"),
)
# What is worked out for each cable before its charger's features can be.
_NEED_KWH, _RATE_KW, _HOURS, _DEAREST_HOURS, _LATER_PRICE, _LEAVES, _STAY_ENDS, _MUST_KWH = range(8)


class OctopusControls(Controls):
    """The site's `level` is a power that the agent is willing to pay for; a peak already paid for is free.

    Cables are switched on in order of `priority`, while the budget and their chargers allow. One whose priority
    is below -1 waits. With outputs of 0, a fixed budget goes to the cables in the order of their numbers.
    """

    def __init__(self, config: OctopusConfig) -> None:
        self.config, structure = config, config.structure
        self.groups = (
            Group("site", 1, _SITE_INPUTS, ("level",)),
            Group("cable", len(structure.charger_of_cable), _CABLE_INPUTS, ("priority",)),
        )
        self._tables = feature_tables(config.layout, _OBSERVED)
        self._typical_kw = _TYPICAL_KW_A_VEHICLE * config.vehicles
        rates, self._step_hours = structure.rates, structure.clock.step_hours
        price = (rates.price_per_kwh - rates.price_per_kwh.min()) / (np.ptp(rates.price_per_kwh) or 1.0)
        demand_price, dearest = rates.demand_price_per_kw.sum(axis=1), structure.on_peak
        self._calendar = np.column_stack(
            [
                *(price, demand_price / (demand_price.max() or 1.0), dearest, price == 0),
                *(np.maximum.accumulate(dearest[::-1])[::-1], np.linspace(0, 1, len(price))),
            ]
        )
        self._sums = np.vstack([np.zeros(2), np.column_stack([dearest, price]).cumsum(axis=0) * self._step_hours])
        # The level is counted from the highest base load under the same demand charges.
        _, alike = np.unique(demand_price, return_inverse=True)
        self._base_peak_kw = np.array([structure.base_kw[alike == each].max() for each in alike])

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        site, cables = (group.blank(len(observations)) for group in self.groups)
        structure = self.config.structure
        _encode(
            *(*site, *cables, observations, *self._tables, self._calendar, self._sums, self._base_peak_kw),
            *(structure.first_cable, structure.output_kw, self.config.max_stays, self._step_hours, self._typical_kw),
        )
        return site, cables

    def _now(self, observations: np.ndarray) -> np.ndarray:
        return np.minimum(
            (read(self.config.layout, observations, "step")[:, 0] + 0.5).astype(int), len(self._calendar) - 1
        )

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        structure, now = self.config.structure, self._now(observations)
        level_kw = self._base_peak_kw[now] + self._typical_kw * np.exp(LEVEL_GAIN * outputs[0][:, 0, 0])
        budget_kw = (
            np.maximum(level_kw, read(self.config.layout, observations, "paid_kw")[:, 0]) - structure.base_kw[now]
        )
        actions = np.full(rows[1].present.shape, -1.0)
        _switch_on(
            *(actions, outputs[1], rows[1].present, budget_kw, observations, *self._tables),
            *(structure.charger_of_cable, structure.output_kw, self._step_hours, self.config.partial_power),
        )
        return actions

    def targets(self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray) -> Sequence[np.ndarray]:
        share, now = (actions.clip(-1, 1) + 1) / 2 * rows[1].present, self._now(observations)
        power_kw = (share * read(self.config.layout, observations, "rate_kw")).sum(
            axis=1
        ) + self.config.structure.base_kw[now]
        level_kw = (
            np.maximum(power_kw, read(self.config.layout, observations, "paid_kw")[:, 0]) - self._base_peak_kw[now]
        )
        level = np.log(level_kw.clip(min=1e-3) / self._typical_kw) / LEVEL_GAIN
        return np.where(share.any(axis=1), level, np.nan)[:, None, None], share[..., None]


@inlined
def _read_plan(
    plans: np.ndarray,
    cable: int,
    observations: np.ndarray,
    day: int,
    at: np.record,
    unit: np.record,
    sums: np.ndarray,
    now: int,
    stays: int,
) -> None:
    need_kwh = observations[day, at.need_kwh + cable] * unit.need_kwh
    hours = observations[day, at.hours_left + cable] * unit.hours_left
    plans[cable, _NEED_KWH] = need_kwh if need_kwh > _SOME_KWH and hours > 0 else 0.0
    if plans[cable, _NEED_KWH] == 0:
        return
    dearest_hours = price_hours = least_kwh = 0.0
    leaves = stay_ends = 0
    for stay in range(cable * stays, (cable + 1) * stays):
        arrival = max(int(observations[day, at.arrival_step + stay] * unit.arrival_step + 0.5), now)
        departure = int(observations[day, at.departure_step + stay] * unit.departure_step + 0.5)
        if departure > arrival:
            dearest_hours += sums[departure, 0] - sums[arrival, 0]
            price_hours += sums[departure, 1] - sums[arrival, 1]
            leaves = departure
            if stay_ends == 0:
                stay_ends, least_kwh = departure, observations[day, at.least_kwh + stay] * unit.least_kwh
    received_kwh = observations[day, at.most_kwh + (cable + 1) * stays - 1] * unit.most_kwh - need_kwh
    plans[cable, _RATE_KW] = observations[day, at.rate_kw + cable] * unit.rate_kw
    plans[cable, _HOURS], plans[cable, _DEAREST_HOURS] = hours, dearest_hours
    plans[cable, _LATER_PRICE], plans[cable, _MUST_KWH] = price_hours / hours, max(least_kwh - received_kwh, 0.0)
    plans[cable, _LEAVES], plans[cable, _STAY_ENDS] = leaves, stay_ends


@kernel
def _encode(
    site: np.ndarray,
    site_present: np.ndarray,
    features: np.ndarray,
    present: np.ndarray,
    observations: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    calendar: np.ndarray,
    sums: np.ndarray,
    base_peak_kw: np.ndarray,
    first_cable: np.ndarray,
    output_kw: np.ndarray,
    stays: int,
    step_hours: float,
    typical_kw: float,
) -> None:
    at, unit = starts[0], scales[0]
    plans, due_kwh = np.zeros((present.shape[1], 8)), np.empty(len(sums))
    slack, spill = np.empty(present.shape[1]), np.empty(present.shape[1])
    for day in range(len(observations)):
        now = min(int(observations[day, at.step] * unit.step + 0.5), len(calendar) - 1)
        due_kwh[:] = 0.0
        dearest_kwh = urgent_kw = 0.0
        for charger in range(len(output_kw)):
            cables = range(first_cable[charger], first_cable[charger + 1])
            for cable in cables:
                _read_plan(plans, cable, observations, day, at, unit, sums, now, stays)
            # At each departure, the charger's hours to spare, and its hours of work that the dearest period must take.
            most_spill, least_slack = 0.0, 24.0
            for cable in cables:
                slack[cable], spill[cable] = 24.0, 0.0
                if plans[cable, _NEED_KWH] == 0:
                    continue
                leaves, work = int(plans[cable, _LEAVES]), 0.0
                for other in cables:
                    work += plans[other, _NEED_KWH] * (plans[other, _LEAVES] <= leaves) / output_kw[charger]
                slack[cable] = (leaves - now) * step_hours - work
                spill[cable] = max(sums[leaves, 0] - sums[now, 0] - slack[cable], 0.0)
                most_spill, least_slack = max(most_spill, spill[cable]), min(least_slack, slack[cable])
                due_kwh[leaves] += plans[cable, _NEED_KWH]
            dearest_kwh += most_spill * output_kw[charger]
            urgent_kw += output_kw[charger] * (least_slack < 2 * step_hours)
            for cable in cables:
                if plans[cable, _NEED_KWH] == 0 or observations[day, at.room_kwh + cable] * unit.room_kwh < _SOME_KWH:
                    continue
                present[day, cable] = True
                shared_slack, shared_spill, load = 24.0, 0.0, 0.0
                for other in cables:
                    if plans[other, _NEED_KWH] > 0 and plans[other, _LEAVES] >= plans[cable, _LEAVES]:
                        shared_slack, shared_spill = min(shared_slack, slack[other]), max(shared_spill, spill[other])
                        load = max(load, 1 - slack[other] / max((plans[other, _LEAVES] - now) * step_hours, step_hours))
                hours, work = plans[cable, _HOURS], plans[cable, _NEED_KWH] / plans[cable, _RATE_KW]
                stay_hours = max(plans[cable, _STAY_ENDS] - now, 1) * step_hours
                values = (
                    1 / (1 + max(hours - work, 0.0)),
                    1 / (1 + max(shared_slack, 0.0)),
                    1.0 * (min(shared_slack, hours - work) < 2 * step_hours),
                    min(work / hours, 1.0),
                    min(load, 1.5),
                    2 / (2 + hours),
                    1 / (1 + stay_hours),
                    work / (1 + work),
                    min(plans[cable, _MUST_KWH] / plans[cable, _RATE_KW] / stay_hours, 1.0),
                    plans[cable, _LATER_PRICE] - calendar[now, 0],
                    1.0 * (work > hours - plans[cable, _DEAREST_HOURS]),
                    shared_spill / (1 + shared_spill),
                    calendar[now, 0],
                )
                for column, value in enumerate(values):
                    features[day, cable, column] = value

        # The least steady power that meets every departure: at all hours, and outside the dearest ones.
        need_kwh = steady_kw = avoiding_kw = 0.0
        for step in range(now + 1, len(sums)):
            need_kwh += due_kwh[step]
            hours = (step - now) * step_hours
            steady_kw = max(steady_kw, need_kwh / hours)
            avoiding_kw = max(avoiding_kw, need_kwh / (1 + hours - sums[step, 0] + sums[now, 0]))
        site_present[day, 0] = True
        for column in range(calendar.shape[1]):
            site[day, 0, column] = calendar[now, column]
        paid_kw = max(observations[day, at.paid_kw] * unit.paid_kw - base_peak_kw[now], 0.0)
        dearest_kw = dearest_kwh / (1 + sums[-1, 0] - sums[now, 0])
        for column, kw in enumerate((paid_kw, need_kwh / 10, steady_kw, avoiding_kw, dearest_kw, urgent_kw)):
            site[day, 0, calendar.shape[1] + column] = math.log(0.2 + kw / typical_kw)


@kernel
def _switch_on(
    actions: np.ndarray,
    priority: np.ndarray,
    present: np.ndarray,
    budget_kw: np.ndarray,
    observations: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    charger_of_cable: np.ndarray,
    output_kw: np.ndarray,
    step_hours: float,
    partial_power: bool,
) -> None:
    at, unit = starts[0], scales[0]
    order, free_kw = np.empty(present.shape[1], np.int64), np.empty(len(output_kw))
    for day in range(len(present)):
        count = 0
        for cable in range(present.shape[1]):
            if present[day, cable] and priority[day, cable, 0] > -1:
                place, count = count, count + 1
                while place and priority[day, order[place - 1], 0] < priority[day, cable, 0]:
                    order[place], place = order[place - 1], place - 1
                order[place] = cable
        left_kw = budget_kw[day]
        for charger in range(len(output_kw)):
            free_kw[charger] = output_kw[charger]
        for cable in order[:count]:
            charger, rate_kw = charger_of_cable[cable], observations[day, at.rate_kw + cable] * unit.rate_kw
            kw = min(rate_kw, left_kw, observations[day, at.room_kwh + cable] * unit.room_kwh / step_hours + 1e-4)
            if partial_power:
                kw = min(kw, free_kw[charger])
            elif free_kw[charger] < rate_kw - 1e-4:
                continue
            if kw > 1e-4:
                actions[day, cable] = 2 * kw / rate_kw - 1
                free_kw[charger] -= kw if partial_power else rate_kw
                left_kw -= kw
