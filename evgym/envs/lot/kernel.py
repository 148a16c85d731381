"""The lot's physics: one compiled step over a batch of episodes.

`equipped_kernel` puts the same parts around the further limits and flows of a real site.
"""

import math

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.envs.lot.observation import ENERGY_SCALE_KWH, HOURS_SCALE
from evgym.tariffs.meter import charge_peaks

FULL_WITHIN_KWH = 1e-5
INFO_NAMES = ("power_kw", "cut_charger_kw", "cut_vehicle_kw", "cut_transformer_kw", "turned_away")


@kernel
def step_lots(
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    info: np.ndarray,
    trace: np.ndarray,
    rule_table: np.ndarray,
    ticks: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
    lots: np.ndarray,
    chargers: np.ndarray,
    visits: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    rules = rule_table[0]
    for slot in range(len(lots)):
        lot = lots[slot]
        rewards[slot] = 0.0
        if lot.step < lot.steps:
            wanted_kw, cut_charger_kw, cut_vehicle_kw = _request(rules, chargers, slot, actions, lot.plugged)
            lot.power_kw = min(wanted_kw, rules.limit_kw)
            hours = rules.step_hours * (lot.power_kw / wanted_kw if wanted_kw > rules.limit_kw else 1.0)
            lot.delivered_kwh += lot.power_kw * rules.step_hours
            if rules.keep_trace:
                trace[lot.step, 0] = lot.power_kw
            cost = meter(rules, lot, ticks, demand_price_per_kw, peaks_kw, slot)
            rewards[slot] = -(cost + deliver(rules, lot, chargers, visits, slot, hours, 1.0))
            info[slot, 0] = lot.power_kw
            info[slot, 1] = cut_charger_kw
            info[slot, 2] = cut_vehicle_kw
            info[slot, 3] = wanted_kw - lot.power_kw
            info[slot, 4] = plug_in(lot, chargers, visits, slot)
        over[slot] = lot.step == lot.steps
        observe(observations, slot, rules, lot, chargers, visits, slot, peaks_kw, demand_price_per_kw, calendar)


@kernel
def start_lot(
    slot: int,
    observation: np.ndarray,
    rule_table: np.ndarray,
    ticks: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
    lots: np.ndarray,
    chargers: np.ndarray,
    visits: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    for charger in chargers[slot]:
        charger.plugged, charger.power_kw = False, 0.0
    peaks_kw[slot] = 0.0
    plug_in(lots[slot], chargers, visits, slot)
    observe(observation, 0, rule_table[0], lots[slot], chargers, visits, slot, peaks_kw, demand_price_per_kw, calendar)


@inlined
def _request(
    rules: np.record, chargers: np.ndarray, slot: int, actions: np.ndarray, count: int
) -> tuple[float, float, float]:
    """Set what each vehicle would draw with no transformer. Return the sum, and the two cuts."""
    wanted_kw = cut_charger_kw = cut_vehicle_kw = 0.0
    rating_kw, per_hour = rules.charger_kw, 1 / rules.step_hours
    for place in range(count):
        index = chargers[slot, place].in_use
        charger = chargers[slot, index]
        asked_kw = (actions[slot, index] + 1.0) * (0.5 * rating_kw)
        offered_kw = min(max(asked_kw, 0.0), rating_kw)
        charger.power_kw = min(offered_kw, (charger.need_kwh - charger.delivered_kwh) * per_hour)
        wanted_kw += charger.power_kw
        cut_charger_kw += abs(asked_kw - offered_kw)
        cut_vehicle_kw += offered_kw - charger.power_kw
        charger.charging &= offered_kw - charger.power_kw < FULL_WITHIN_KWH * per_hour
    return wanted_kw, cut_charger_kw, cut_vehicle_kw


@inlined
def meter(
    rules: np.record,
    lot: np.record,
    ticks: np.ndarray,
    demand_price_per_kw: np.ndarray,
    peaks_kw: np.ndarray,
    slot: int,
) -> float:
    """Bill `lot.power_kw` for this step, and move the clock on."""
    now = lot.first_tick + lot.step
    tick = ticks[now]
    energy_cost = tick.price_per_kwh * max(lot.power_kw, 0.0) * rules.step_hours
    export_cost = tick.export_price_per_kwh * min(lot.power_kw, 0.0) * rules.step_hours
    demand_cost = charge_peaks(peaks_kw, slot, demand_price_per_kw, now, lot.power_kw, tick.ends_month)
    lot.energy_cost += energy_cost
    lot.export_cost += export_cost
    lot.demand_cost += demand_cost
    lot.fixed_cost += tick.fixed
    lot.peak_kw = max(lot.peak_kw, lot.power_kw)
    lot.step += 1
    return energy_cost + export_cost + demand_cost + tick.fixed


@inlined
def deliver(
    rules: np.record, lot: np.record, chargers: np.ndarray, visits: np.ndarray, slot: int, hours: float, loss: float
) -> float:
    """Give each vehicle its power for `hours`, let those go whose time is up, and price what they lack.

    A vehicle that gives energy back loses `loss` times as much.
    """
    lacking, staying, step = 0.0, 0, lot.step
    for place in range(lot.plugged):
        index = chargers[slot, place].in_use
        charger = chargers[slot, index]
        energy_kwh = min(charger.power_kw, charger.power_kw * loss) * hours
        charger.delivered_kwh = min(charger.delivered_kwh + energy_kwh, charger.need_kwh)
        # Only a vehicle that is full, and drew less than it was offered, is seen to have stopped.
        charger.charging |= charger.need_kwh - charger.delivered_kwh > FULL_WITHIN_KWH
        if charger.departure > step:
            chargers[slot, staying].in_use = index
            staying += 1
            continue
        charger.plugged = False
        visits[slot, charger.visit].delivered_kwh = charger.delivered_kwh
        lacking += _leave(rules, lot, charger.need_kwh, charger.delivered_kwh)
    lot.plugged = staying
    lot.unmet_cost += rules.penalty_weight * lacking
    return rules.penalty_weight * lacking


@inlined
def _leave(rules: np.record, lot: np.record, need_kwh: float, delivered_kwh: float) -> float:
    lot.unmet_kwh += need_kwh - delivered_kwh
    share = max(delivered_kwh, 0.0) / need_kwh if need_kwh > 0 else 1.0
    lot.served += 1
    lot.share_sum += share
    lot.share_squares += share**2
    if rules.logarithmic:  # Tucker (1a), continued in a straight line below 0
        return math.log1p(need_kwh) - (math.log1p(delivered_kwh) if delivered_kwh > 0 else delivered_kwh)
    return need_kwh - delivered_kwh


@inlined
def plug_in(lot: np.record, chargers: np.ndarray, visits: np.ndarray, slot: int) -> int:
    """Connect this step's arrivals, and return how many found no charger."""
    turned_away = 0
    while lot.next_visit < lot.visits and visits[slot, lot.next_visit].arrival == lot.step:
        visit = visits[slot, lot.next_visit]
        lot.need_kwh += visit.need_kwh
        lot.requested_kwh += visit.requested_kwh
        if visit.charger < 0:
            turned_away += 1
        else:
            charger = chargers[slot, visit.charger]
            charger.plugged = charger.charging = True
            charger.visit, charger.arrival, charger.departure = lot.next_visit, visit.arrival, visit.departure
            charger.need_kwh, charger.delivered_kwh = visit.need_kwh, 0.0
            place = lot.plugged
            while place and chargers[slot, place - 1].in_use > visit.charger:
                chargers[slot, place].in_use = chargers[slot, place - 1].in_use
                place -= 1
            chargers[slot, place].in_use = visit.charger
            lot.plugged += 1
        lot.next_visit += 1
    lot.turned_away += turned_away
    return turned_away


@inlined
def observe(
    out: np.ndarray,
    row: int,
    rules: np.record,
    lot: np.record,
    chargers: np.ndarray,
    visits: np.ndarray,
    slot: int,
    peaks_kw: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
) -> None:
    """Fill a row of zeros, in the order of `lot_layout`. Unsigned indices spare the test for negative ones."""
    count, step, informed = chargers.shape[1], lot.step, rules.informed
    per_step, per_kwh, per_kw = rules.step_hours / HOURS_SCALE, 1 / ENERGY_SCALE_KWH, 1 / rules.power_scale_kw
    for place in range(lot.plugged):
        index = chargers[slot, place].in_use
        charger = chargers[slot, index]
        out[row, index] = 1.0
        out[row, np.uint64(count + index)] = charger.charging
        out[row, np.uint64(2 * count + index)] = min((step - charger.arrival) * per_step, 1.0)
        out[row, np.uint64(3 * count + index)] = bounded(charger.delivered_kwh * per_kwh)
        if informed and visits[slot, charger.visit].stated_kwh >= 0:
            visit = visits[slot, charger.visit]
            out[row, 4 * count + index] = 1.0
            out[row, 5 * count + index] = bounded((visit.stated_departure - step) * per_step)
            out[row, 6 * count + index] = bounded((visit.stated_kwh - charger.delivered_kwh) * per_kwh)
    at, now = (7 if informed else 4) * count, lot.first_tick + step
    paid = 1.0
    for charge in range(peaks_kw.shape[1]):
        peak = min(peaks_kw[slot, charge] * per_kw, 1.0)
        out[row, at + 2 + charge] = peak
        if demand_price_per_kw[now, charge] > 0:
            paid = min(paid, peak)
    out[row, at] = bounded(lot.power_kw * per_kw)
    out[row, at + 1] = paid
    at += 2 + peaks_kw.shape[1]
    for column in range(calendar.shape[1]):
        out[row, np.uint64(at + column)] = calendar[now, column]


@inlined
def bounded(value: float) -> float:
    return min(max(value, -1.0), 1.0)
