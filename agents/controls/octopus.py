"""The parking structure as a budget for the site and a priority for each cable."""

import copy
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from evgym.agents.controls import REACH, Controls, Group, Rows, octopus_tables, read
from evgym.agents.controls.octopus_rescue import Rescue
from evgym.agents.controls.octopus_tables import CALENDAR, STAKES
from evgym.core.compiling import inlined, kernel
from evgym.core.records import filled, record
from evgym.envs.common.observation import feature_tables
from evgym.envs.octopus.config import OctopusConfig
from evgym.evaluation.policy import Policy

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

_PLANNED = ("planned_power", "own_power", "rescue_power", "rescue_share", "to_come", "before_dearest", "within_dearest")
_SITE_INPUTS = (
    *(*CALENDAR, "paid", "need", "steady_power", "power_to_avoid_dearest", "left_for_dearest", "urgent"),
    *(*_PLANNED, *STAKES),
)
_CABLE_INPUTS = (
    *("tightness", "charger_tightness", "charger_urgent", "urgency", "charger_load", "leaves_soon", "stay_ends_soon"),
    *("need", "stranding", "later_price", "forced_into_dearest", "charger_forced_into_dearest", "price"),
    *("rescue", "at_risk", "can_wait", "later_price_by_shifting"),
)
_OBSERVED = (
    *("room_kwh", "need_kwh", "hours_left", "rate_kw", "arrival_step", "departure_step", "most_kwh", "least_kwh"),
    *("paid_kw", "step"),
)
_RULES = record(f8="step_hours typical_kw shifting dearest_worth", i8="vehicles max_stays", bool="partial_power")
_STEP = record(f8="price base_peak_kw free_kw break_even_hours")
"""`free_kw` is what the base load leaves below its own peak."""
_SUMS = record(f8="dearest_hours price_hours free_kwh")
_PLAN = record(
    f8="need_kwh rate_kw hours dearest_hours cheaper_hours later_price must_kwh rescue_kw slack_hours forced_hours",
    i8="leaves stay_ends",
)
"""What is worked out for each cable. At its vehicle's departure the charger has `slack_hours` to spare, and
`forced_hours` of its work must fall in the dearest period. `must_kwh` is what the next drive still lacks, and
`rescue_kw` the steady power with which no drive of the day runs flat."""


class _Tables(NamedTuple):
    starts: np.ndarray
    scales: np.ndarray
    rules: np.ndarray
    """One record each."""
    steps: np.ndarray
    calendar: np.ndarray
    """(steps, `CALENDAR` and `STAKES`)"""
    sums: np.ndarray
    """(steps + 1,) Over the steps before each."""
    later_need_kwh: np.ndarray
    first_cable: np.ndarray
    charger_of_cable: np.ndarray
    output_kw: np.ndarray


class OctopusControls(Controls):
    """The site's `level` is a power that the agent is willing to pay for; a peak already paid for is free.

    Cables are switched on in order of `priority`, while the budget and their chargers allow. One whose priority
    is below -1 waits. With outputs of 0, a fixed budget goes to the cables in the order of their numbers.

    `guarded`, a vehicle that would otherwise run flat goes first, and beyond the budget.
    """

    _rescue: Rescue | None = None

    def __init__(self, config: OctopusConfig) -> None:
        self.config, site = config, config.site
        self.groups = (
            Group("site", 1, _SITE_INPUTS, ("level",)),
            Group("cable", len(site.charger_of_cable), _CABLE_INPUTS, ("priority",)),
        )
        self._typical_kw = _TYPICAL_KW_A_VEHICLE * config.vehicles
        calendar, step_hours = octopus_tables.calendar(config), site.clock.step_hours
        # The level is counted from the highest base load under the same demand charges.
        _, alike = np.unique(site.rates.demand_price_per_kw.sum(axis=1), return_inverse=True)
        self._base_peak_kw = np.array([site.base_kw[alike == each].max() for each in alike])
        free_kw = self._base_peak_kw - site.base_kw
        summed = {"dearest_hours": calendar["dearest"], "price_hours": calendar["price"], "free_kwh": free_kw}
        rules = {
            "step_hours": step_hours,
            "typical_kw": self._typical_kw,
            "shifting": octopus_tables.shifting(config),
            "dearest_worth": octopus_tables.dearest_worth(config),
            **{name: getattr(config, name) for name in ("vehicles", "max_stays", "partial_power")},
        }
        by_step = {"price": calendar["price"], "base_peak_kw": self._base_peak_kw, "free_kw": free_kw}
        tables = _Tables(
            *feature_tables(config.layout, _OBSERVED),
            filled(_RULES, **rules),
            filled(_STEP, break_even_hours=octopus_tables.break_even_hours(config), **by_step),
            np.column_stack([calendar[name] for name in (*CALENDAR, *STAKES)]),
            filled(_SUMS, **{name: np.append(0, each.cumsum()) * step_hours for name, each in summed.items()}),
            octopus_tables.later_need_kwh(config),
            *(site.first_cable, site.charger_of_cable, site.output_kw),
        )
        self._arrays = tuple(tables)

    def guarded(self, inputs: Collection[str]) -> Controls:
        # The first release's agents read none of `_PLANNED`, and keep their behaviour.
        if self.config.flat_price_per_kwh == 0 or set(inputs).isdisjoint(_PLANNED):
            return self
        guarded = copy.copy(self)
        guarded._rescue = Rescue(self.config)
        return guarded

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
        actions, least_kw, priority = np.full(rows[1].present.shape, -1.0), np.zeros(rows[1].present.shape), outputs[1]
        if self._rescue:
            least_kw, slack_steps = self._rescue(observations, now)
            first = REACH + 1 + len(self._base_peak_kw) - slack_steps
            priority = np.where(least_kw > 0, first, priority[..., 0]).astype(np.float32)[..., None]
        _switch_on(actions, priority, rows[1].present, budget_kw, least_kw, observations, self._arrays)
        return actions

    def targets(
        self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray, teacher: Policy
    ) -> Sequence[np.ndarray]:
        now, paid_kw = self._now_and_paid_kw(observations)
        share = (actions.clip(-1, 1) + 1) / 2 * rows[1].present
        charging_kw = (share * read(self.config.layout, observations, "rate_kw")).sum(axis=1)
        level_kw = np.maximum(charging_kw + self.config.site.base_kw[now], paid_kw) - self._base_peak_kw[now]
        level = np.log(level_kw.clip(min=1e-3) / self._typical_kw) / LEVEL_GAIN
        return np.where(share.any(axis=1), level, np.nan)[:, None, None], share[..., None]


@inlined
def _read_plan(
    plan: np.record, cable: int, observations: np.ndarray, day: int, now: int, cheaper: np.ndarray, tables: _Tables
) -> None:
    """`cheaper` has the hours from now to each step in which energy costs less than now."""
    at, unit, stays, sums = tables.starts[0], tables.scales[0], tables.rules[0].max_stays, tables.sums
    need_kwh = observations[day, at.need_kwh + cable] * unit.need_kwh
    plan.hours = observations[day, at.hours_left + cable] * unit.hours_left
    plan.need_kwh = need_kwh if need_kwh > _SOME_KWH and plan.hours > 0 else 0.0
    if plan.need_kwh > 0:
        plan.dearest_hours = plan.cheaper_hours = plan.rescue_kw = price_hours = least_kwh = 0.0
        plan.leaves = plan.stay_ends = parked = 0
        received_kwh = observations[day, at.most_kwh + (cable + 1) * stays - 1] * unit.most_kwh - need_kwh
        for stay in range(cable * stays, (cable + 1) * stays):
            arrival = max(int(observations[day, at.arrival_step + stay] * unit.arrival_step + 0.5), now)
            departure = int(observations[day, at.departure_step + stay] * unit.departure_step + 0.5)
            if departure > arrival:
                plan.dearest_hours += sums[departure].dearest_hours - sums[arrival].dearest_hours
                price_hours += sums[departure].price_hours - sums[arrival].price_hours
                plan.cheaper_hours += cheaper[departure] - cheaper[arrival]
                plan.leaves, parked = departure, parked + departure - arrival
                by_then_kwh = observations[day, at.least_kwh + stay] * unit.least_kwh
                plan.rescue_kw = max(
                    plan.rescue_kw, (by_then_kwh - received_kwh) / (parked * tables.rules[0].step_hours)
                )
                if plan.stay_ends == 0:
                    plan.stay_ends, least_kwh = departure, by_then_kwh
        plan.rate_kw = observations[day, at.rate_kw + cable] * unit.rate_kw
        plan.later_price, plan.must_kwh = price_hours / plan.hours, max(least_kwh - received_kwh, 0.0)


@inlined
def _scaled(kw: float, rules: np.record) -> float:
    return math.log(_LOG_FLOOR + kw / rules.typical_kw)


@kernel
def _encode(
    site: np.ndarray, features: np.ndarray, present: np.ndarray, observations: np.ndarray, table_arrays: tuple
) -> None:
    """Work out `_SITE_INPUTS` and `_CABLE_INPUTS`, in their order."""
    tables = _Tables(*table_arrays)
    at, unit, rules = tables.starts[0], tables.scales[0], tables.rules[0]
    sums, output_kw = tables.sums, tables.output_kw
    step_hours, urgent_hours = rules.step_hours, _URGENT_STEPS * rules.step_hours
    plans, due_kwh, cheaper = np.zeros(present.shape[1], _PLAN), np.empty(len(sums)), np.empty(len(sums))
    for day in range(len(observations)):
        now = min(int(observations[day, at.step] * unit.step + 0.5), len(tables.steps) - 1)
        price, dearest_so_far = tables.steps[now].price, sums[now].dearest_hours
        due_kwh[:] = 0.0
        dearest_kwh = urgent_kw = own_kw = most_own_kw = rescue_kw = cheaper[now] = 0.0
        free_kw, break_even_hours, unknown = (
            tables.steps[now].free_kw,
            tables.steps[now].break_even_hours,
            rules.vehicles,
        )
        for step in range(now, len(tables.steps)):
            cheaper[step + 1] = cheaper[step] + step_hours * (tables.steps[step].price < price)
        for charger in range(len(output_kw)):
            cables = range(tables.first_cable[charger], tables.first_cable[charger + 1])
            for cable in cables:
                _read_plan(plans[cable], cable, observations, day, now, cheaper, tables)
                unknown -= observations[day, at.rate_kw + cable] > 0
            most_forced, least_slack, all_work = 0.0, _MOST_SLACK_HOURS, 0.0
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
                all_work = max(all_work, work)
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
                kw = max(plan.need_kwh / max(hours, break_even_hours), plan.rescue_kw)
                own_kw, most_own_kw, rescue_kw = own_kw + kw, max(most_own_kw, kw), rescue_kw + plan.rescue_kw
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
                    min(plan.rescue_kw / plan.rate_kw, 1.0),
                    1.0 * (plan.rescue_kw > _SOME_KW),
                    rules.shifting * min(plan.cheaper_hours / max(work, all_work), _MOST_LOAD),
                    rules.shifting * (plan.later_price - price),
                )
                for column, value in enumerate(values):
                    features[day, cable, column] = value

        # The least steady power that meets every departure: at all hours, and outside the dearest ones.
        # The planned one allows for vehicles to come and for the base load, and leaves out what would not pay.
        need_kwh = later_kwh = steady_kw = avoiding_kw = 0.0
        own_kw, rescue_kw = max(own_kw - free_kw, 0.0), max(rescue_kw - free_kw, 0.0)
        planned_kw = max(most_own_kw - free_kw, rescue_kw)
        for step in range(now + 1, len(sums)):
            need_kwh += due_kwh[step]
            hours = (step - now) * step_hours
            steady_kw = max(steady_kw, need_kwh / hours)
            avoiding_kw = max(avoiding_kw, need_kwh / (1 + hours - sums[step].dearest_hours + dearest_so_far))
            later_kwh += unknown * tables.later_need_kwh[now, step]
            beyond_kwh = need_kwh + later_kwh - (sums[step].free_kwh - sums[now].free_kwh)
            planned_kw = max(planned_kw, beyond_kwh / max(hours, break_even_hours))
        for column in range(len(CALENDAR)):
            site[day, 0, column] = tables.calendar[now, column]
        paid_kw = max(observations[day, at.paid_kw] * unit.paid_kw - tables.steps[now].base_peak_kw, 0.0)
        dearest_kw = dearest_kwh / (1 + sums[-1].dearest_hours - dearest_so_far)
        steady, avoiding, left = _scaled(steady_kw, rules), _scaled(avoiding_kw, rules), _scaled(dearest_kw, rules)
        is_dearest = sums[now + 1].dearest_hours > dearest_so_far
        inputs = (
            *(_scaled(paid_kw, rules), _scaled(need_kwh / _NEED_HOURS, rules), steady, avoiding, left),
            *(_scaled(urgent_kw, rules), _scaled(planned_kw, rules), _scaled(own_kw, rules), _scaled(rescue_kw, rules)),
            rescue_kw / (planned_kw + _SOME_KW),
            later_kwh / (need_kwh + later_kwh + _SOME_KWH),
            rules.dearest_worth * (avoiding - steady) * (not is_dearest),
            rules.dearest_worth * (left - steady) * is_dearest,
        )
        for column, value in enumerate(inputs):
            site[day, 0, len(CALENDAR) + column] = value
        for column in range(len(CALENDAR), len(CALENDAR) + len(STAKES)):
            site[day, 0, len(inputs) + column] = tables.calendar[now, column]


@kernel
def _switch_on(
    actions: np.ndarray,
    priority: np.ndarray,
    present: np.ndarray,
    budget_kw: np.ndarray,
    least_kw: np.ndarray,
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
            kw = min(rate_kw, max(left_kw, least_kw[day, cable]), room_kw + _SOME_KW)
            if rules.partial_power:
                kw = min(kw, free_kw[charger])
            elif free_kw[charger] < rate_kw - _SOME_KW:
                continue
            if kw > _SOME_KW:
                actions[day, cable] = 2 * kw / rate_kw - 1
                free_kw[charger] -= kw if rules.partial_power else rate_kw
                left_kw -= kw
