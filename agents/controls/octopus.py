"""The parking structure as a budget for the site and a priority for each cable."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, read
from evgym.core.compiling import inlined, kernel
from evgym.core.records import filled, record
from evgym.envs.common.observation import feature_tables
from evgym.envs.octopus.config import OctopusConfig

LEVEL_GAIN = 0.4
_TYPICAL_KW_A_VEHICLE = 0.8
_SOME_KWH = _SOME_KW = 1e-4
_MOST_SLACK_HOURS = 24.0
_URGENT_STEPS = 2
"""Less slack than this is urgent."""
_MOST_LOAD = 1.5
_NEED_HOURS = 10
"""The site's need is given as the power that would meet it in this time."""
_LOG_FLOOR = 0.2
"""Added to a power, in typical ones, before its logarithm is taken."""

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
_RULES = record(f8="step_hours typical_kw", i8="max_stays", bool="partial_power")
_STEP = record(f8="price base_peak_kw")
_SUMS = record(f8="dearest_hours price_hours")
_PLAN = record(
    f8="need_kwh rate_kw hours dearest_hours later_price must_kwh slack_hours forced_hours", i8="leaves stay_ends"
)
"""What is worked out for each cable. At its vehicle's departure the charger has `slack_hours` to spare, and
`forced_hours` of its work must fall in the dearest period. `must_kwh` is what the next drive still lacks."""


class _Tables(NamedTuple):
    starts: np.ndarray
    scales: np.ndarray
    rules: np.ndarray
    """One record each."""
    steps: np.ndarray
    calendar: np.ndarray
    """(steps, `_CALENDAR`)"""
    sums: np.ndarray
    """(steps + 1,) Over the steps before each."""
    first_cable: np.ndarray
    charger_of_cable: np.ndarray
    output_kw: np.ndarray


class OctopusControls(Controls):
    """The site's `level` is a power that the agent is willing to pay for; a peak already paid for is free.

    Cables are switched on in order of `priority`, while the budget and their chargers allow. One whose priority
    is below -1 waits. With outputs of 0, a fixed budget goes to the cables in the order of their numbers.
    """

    def __init__(self, config: OctopusConfig) -> None:
        self.config, site = config, config.site
        self.groups = (
            Group("site", 1, _SITE_INPUTS, ("level",)),
            Group("cable", len(site.charger_of_cable), _CABLE_INPUTS, ("priority",)),
        )
        self._typical_kw = _TYPICAL_KW_A_VEHICLE * config.vehicles
        rates, step_hours = site.rates, site.clock.step_hours
        price = (rates.price_per_kwh - rates.price_per_kwh.min()) / (np.ptp(rates.price_per_kwh) or 1.0)
        demand_price, dearest = rates.demand_price_per_kw.sum(axis=1), site.on_peak
        calendar = {
            "price": price,
            "demand_price": demand_price / (demand_price.max() or 1.0),
            "dearest": dearest,
            "cheapest": price == 0,
            "dearest_ahead": np.maximum.accumulate(dearest[::-1])[::-1],
            "hour": np.linspace(0, 1, len(price)),
        }
        dearest_hours, price_hours = (np.append(0, each.cumsum()) * step_hours for each in (dearest, price))
        # The level is counted from the highest base load under the same demand charges.
        _, alike = np.unique(demand_price, return_inverse=True)
        self._base_peak_kw = np.array([site.base_kw[alike == each].max() for each in alike])
        settings = {"max_stays": config.max_stays, "partial_power": config.partial_power}
        tables = _Tables(
            *feature_tables(config.layout, _OBSERVED),
            filled(_RULES, step_hours=step_hours, typical_kw=self._typical_kw, **settings),
            filled(_STEP, price=price, base_peak_kw=self._base_peak_kw),
            np.column_stack([calendar[name] for name in _CALENDAR]),
            filled(_SUMS, dearest_hours=dearest_hours, price_hours=price_hours),
            *(site.first_cable, site.charger_of_cable, site.output_kw),
        )
        self._arrays = tuple(tables)

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        site, cables = (group.blank(len(observations)) for group in self.groups)
        site.present.fill(True)
        _encode(site.features, cables.features, cables.present, observations, self._arrays)
        return site, cables

    def _now_and_paid_kw(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step, paid_kw = (read(self.config.layout, observations, name)[:, 0] for name in ("step", "paid_kw"))
        return np.minimum((step + 0.5).astype(int), len(self._base_peak_kw) - 1), paid_kw

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        now, paid_kw = self._now_and_paid_kw(observations)
        level_kw = self._base_peak_kw[now] + self._typical_kw * np.exp(LEVEL_GAIN * outputs[0][:, 0, 0])
        budget_kw = np.maximum(level_kw, paid_kw) - self.config.site.base_kw[now]
        actions = np.full(rows[1].present.shape, -1.0)
        _switch_on(actions, outputs[1], rows[1].present, budget_kw, observations, self._arrays)
        return actions

    def targets(self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray) -> Sequence[np.ndarray]:
        now, paid_kw = self._now_and_paid_kw(observations)
        share = (actions.clip(-1, 1) + 1) / 2 * rows[1].present
        charging_kw = (share * read(self.config.layout, observations, "rate_kw")).sum(axis=1)
        level_kw = np.maximum(charging_kw + self.config.site.base_kw[now], paid_kw) - self._base_peak_kw[now]
        level = np.log(level_kw.clip(min=1e-3) / self._typical_kw) / LEVEL_GAIN
        return np.where(share.any(axis=1), level, np.nan)[:, None, None], share[..., None]


@inlined
def _read_plan(plan: np.record, cable: int, observations: np.ndarray, day: int, now: int, tables: _Tables) -> None:
    at, unit, stays, sums = tables.starts[0], tables.scales[0], tables.rules[0].max_stays, tables.sums
    need_kwh = observations[day, at.need_kwh + cable] * unit.need_kwh
    plan.hours = observations[day, at.hours_left + cable] * unit.hours_left
    plan.need_kwh = need_kwh if need_kwh > _SOME_KWH and plan.hours > 0 else 0.0
    if plan.need_kwh > 0:
        plan.dearest_hours = price_hours = least_kwh = 0.0
        plan.leaves = plan.stay_ends = 0
        for stay in range(cable * stays, (cable + 1) * stays):
            arrival = max(int(observations[day, at.arrival_step + stay] * unit.arrival_step + 0.5), now)
            departure = int(observations[day, at.departure_step + stay] * unit.departure_step + 0.5)
            if departure > arrival:
                plan.dearest_hours += sums[departure].dearest_hours - sums[arrival].dearest_hours
                price_hours += sums[departure].price_hours - sums[arrival].price_hours
                plan.leaves = departure
                if plan.stay_ends == 0:
                    plan.stay_ends, least_kwh = departure, observations[day, at.least_kwh + stay] * unit.least_kwh
        received_kwh = observations[day, at.most_kwh + (cable + 1) * stays - 1] * unit.most_kwh - need_kwh
        plan.rate_kw = observations[day, at.rate_kw + cable] * unit.rate_kw
        plan.later_price, plan.must_kwh = price_hours / plan.hours, max(least_kwh - received_kwh, 0.0)


@kernel
def _encode(
    site: np.ndarray, features: np.ndarray, present: np.ndarray, observations: np.ndarray, table_arrays: tuple
) -> None:
    """Work out `_SITE_INPUTS` and `_CABLE_INPUTS`, in their order."""
    tables = _Tables(*table_arrays)
    at, unit, rules = tables.starts[0], tables.scales[0], tables.rules[0]
    sums, output_kw = tables.sums, tables.output_kw
    step_hours, urgent_hours = rules.step_hours, _URGENT_STEPS * rules.step_hours
    plans, due_kwh = np.zeros(present.shape[1], _PLAN), np.empty(len(sums))
    for day in range(len(observations)):
        now = min(int(observations[day, at.step] * unit.step + 0.5), len(tables.steps) - 1)
        price, dearest_so_far = tables.steps[now].price, sums[now].dearest_hours
        due_kwh[:] = 0.0
        dearest_kwh = urgent_kw = 0.0
        for charger in range(len(output_kw)):
            cables = range(tables.first_cable[charger], tables.first_cable[charger + 1])
            for cable in cables:
                _read_plan(plans[cable], cable, observations, day, now, tables)
            most_forced, least_slack = 0.0, _MOST_SLACK_HOURS
            for cable in cables:
                plan, work = plans[cable], 0.0
                if plan.need_kwh == 0:
                    continue
                for other in cables:
                    work += plans[other].need_kwh * (plans[other].leaves <= plan.leaves) / output_kw[charger]
                plan.slack_hours = (plan.leaves - now) * step_hours - work
                plan.forced_hours = max(sums[plan.leaves].dearest_hours - dearest_so_far - plan.slack_hours, 0.0)
                most_forced, least_slack = max(most_forced, plan.forced_hours), min(least_slack, plan.slack_hours)
                due_kwh[plan.leaves] += plan.need_kwh
            dearest_kwh += most_forced * output_kw[charger]
            urgent_kw += output_kw[charger] * (least_slack < urgent_hours)
            for cable in cables:
                plan = plans[cable]
                if plan.need_kwh == 0 or observations[day, at.room_kwh + cable] * unit.room_kwh < _SOME_KWH:
                    continue
                present[day, cable] = True
                slack, forced, load = _MOST_SLACK_HOURS, 0.0, 0.0
                for other in cables:
                    later = plans[other]
                    if later.need_kwh > 0 and later.leaves >= plan.leaves:
                        slack, forced = min(slack, later.slack_hours), max(forced, later.forced_hours)
                        load = max(load, 1 - later.slack_hours / max((later.leaves - now) * step_hours, step_hours))
                hours, work = plan.hours, plan.need_kwh / plan.rate_kw
                stay_hours = max(plan.stay_ends - now, 1) * step_hours
                values = (
                    1 / (1 + max(hours - work, 0.0)),
                    1 / (1 + max(slack, 0.0)),
                    1.0 * (min(slack, hours - work) < urgent_hours),
                    min(work / hours, 1.0),
                    min(load, _MOST_LOAD),
                    2 / (2 + hours),
                    1 / (1 + stay_hours),
                    work / (1 + work),
                    min(plan.must_kwh / plan.rate_kw / stay_hours, 1.0),
                    plan.later_price - price,
                    1.0 * (work > hours - plan.dearest_hours),
                    forced / (1 + forced),
                    price,
                )
                for column, value in enumerate(values):
                    features[day, cable, column] = value

        # The least steady power that meets every departure: at all hours, and outside the dearest ones.
        need_kwh = steady_kw = avoiding_kw = 0.0
        for step in range(now + 1, len(sums)):
            need_kwh += due_kwh[step]
            hours = (step - now) * step_hours
            steady_kw = max(steady_kw, need_kwh / hours)
            avoiding_kw = max(avoiding_kw, need_kwh / (1 + hours - sums[step].dearest_hours + dearest_so_far))
        for column in range(len(_CALENDAR)):
            site[day, 0, column] = tables.calendar[now, column]
        paid_kw = max(observations[day, at.paid_kw] * unit.paid_kw - tables.steps[now].base_peak_kw, 0.0)
        dearest_kw = dearest_kwh / (1 + sums[-1].dearest_hours - dearest_so_far)
        for column, kw in enumerate((paid_kw, need_kwh / _NEED_HOURS, steady_kw, avoiding_kw, dearest_kw, urgent_kw)):
            site[day, 0, len(_CALENDAR) + column] = math.log(_LOG_FLOOR + kw / rules.typical_kw)


@kernel
def _switch_on(
    actions: np.ndarray,
    priority: np.ndarray,
    present: np.ndarray,
    budget_kw: np.ndarray,
    observations: np.ndarray,
    table_arrays: tuple,
) -> None:
    tables = _Tables(*table_arrays)
    at, unit, rules, output_kw = tables.starts[0], tables.scales[0], tables.rules[0], tables.output_kw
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
            charger, rate_kw = tables.charger_of_cable[cable], observations[day, at.rate_kw + cable] * unit.rate_kw
            room_kw = observations[day, at.room_kwh + cable] * unit.room_kwh / rules.step_hours
            kw = min(rate_kw, left_kw, room_kw + _SOME_KW)
            if rules.partial_power:
                kw = min(kw, free_kw[charger])
            elif free_kw[charger] < rate_kw - _SOME_KW:
                continue
            if kw > _SOME_KW:
                actions[day, cable] = 2 * kw / rate_kw - 1
                free_kw[charger] -= kw if rules.partial_power else rate_kw
                left_kw -= kw
