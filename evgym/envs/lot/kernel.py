"""The lot's physics: one compiled step over a batch of episodes.

It handles the settings in `config.PLAIN_KERNEL_SETTINGS`. Any other selects `equipped_kernel`, which puts the same
parts around the further limits and flows of a real site.
"""

import math
from collections import namedtuple

import numpy as np

from evgym.core.compiling import inlined, lean
from evgym.core.instructions import prefetch, unsigned
from evgym.envs.lot.state import Billed, LotState, LotTables
from evgym.tariffs.meter import charge_peaks, paid_peak_kw

FULL_WITHIN_KWH = 1e-5
LotInfo = namedtuple(
    "LotInfo",
    "power_kw cut_charger_kw cut_vehicle_kw cut_transformer_kw turned_away unmet_kwh "
    "energy_cost demand_cost fixed_cost export_cost unmet_cost wear_cost carbon_cost",
)
FEATURES = (
    *("plugged", "charging", "hours_plugged", "delivered_kwh", "stated", "hours_left", "need_kwh"),
    *("power_kw", "paid_kw", "peak_kw"),
)
"""What this kernel writes beside the calendar."""


@lean
def step_lots(
    first: int,
    stop: int,
    arrays: tuple[tuple, ...],
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    infos: np.ndarray,
) -> None:
    tables, state = LotTables(*arrays[0]), LotState(*arrays[1])
    rules, each_kw = tables.rules[0], state.each_kw[first]
    for slot in range(np.uint64(first), np.uint64(stop)):
        clear(observations, slot)
        lot = state.lots[slot]
        rewards[slot] = 0.0
        if lot.step < lot.steps:
            fetch_ahead(state, slot)
            wanted_kw, cut_charger_kw, cut_vehicle_kw = _request(rules, state, slot, actions, each_kw)
            lot.power_kw = min(wanted_kw, rules.limit_kw)
            # The transformer cuts all alike, which is the same as full power for a part of the step.
            limited = wanted_kw > rules.limit_kw
            hours = rules.step_hours * (lot.power_kw / wanted_kw if limited else 1.0)
            lot.delivered_kwh += lot.power_kw * rules.step_hours
            if rules.keep_trace:
                state.trace[lot.step].power_kw = lot.power_kw
            billed = bill_step(tables, state, slot)
            unmet_kwh, unmet_cost = deliver(tables, state, slot, each_kw, hours, 1.0, limited, observations)
            rewards[slot] = -(total_of(billed) + unmet_cost)
            info = LotInfo(
                power_kw=lot.power_kw,
                cut_charger_kw=cut_charger_kw,
                cut_vehicle_kw=cut_vehicle_kw,
                cut_transformer_kw=wanted_kw - lot.power_kw,
                turned_away=float(plug_in(tables, state, slot, observations, slot)),
                unmet_kwh=unmet_kwh,
                energy_cost=billed.energy_cost,
                demand_cost=billed.demand_cost,
                fixed_cost=billed.fixed_cost,
                export_cost=billed.export_cost,
                unmet_cost=unmet_cost,
                wear_cost=0.0,
                carbon_cost=0.0,
            )
            for column in range(len(info)):
                infos[slot, column] = info[column]
        else:
            clear(infos, slot)
        over[slot] = lot.step == lot.steps
        observe(tables, state, slot, observations, slot)


@lean
def start_lots(arrays: tuple[tuple, ...], slots: np.ndarray, observations: np.ndarray) -> None:
    """Start these slots, whose visits are in place. Each has a row of `observations`, which must be zeros."""
    tables, state = LotTables(*arrays[0]), LotState(*arrays[1])
    for row, slot in enumerate(slots):
        for index in range(state.chargers.shape[1]):
            state.chargers[slot, index].plugged = False
        clear(state.delivered_kwh, slot)
        plug_in(tables, state, slot, observations, row)
        observe(tables, state, slot, observations, row)


@lean
def open_month(arrays: tuple[tuple, ...], slot: int, free_kw: np.ndarray, observation: np.ndarray) -> None:
    """Start the running peaks at what the tariff charges nothing more for, and show that in the observation."""
    tables, state = LotTables(*arrays[0]), LotState(*arrays[1])
    for charge in range(len(free_kw)):
        state.peaks_kw[slot, charge] = free_kw[charge]
    observe(tables, state, slot, observation, 0)


@inlined
def clear(table: np.ndarray, row: int) -> None:
    for column in range(table.shape[1]):
        table[row, column] = 0


@inlined
def fetch_ahead(state: LotState, slot: int) -> None:
    """The next vehicles are in no cache yet, and their turn comes at the end of the step."""
    upcoming = np.int64(slot) * state.visits.shape[1] + state.lots[slot].next_visit
    prefetch(state.visits, upcoming + 1)
    prefetch(state.visits, upcoming + 2)


@inlined
def _request(
    rules: np.record, state: LotState, slot: int, actions: np.ndarray, each_kw: np.ndarray
) -> tuple[float, float, float]:
    """Write in `each_kw` what each vehicle would draw with no transformer. Return the sum, and the two cuts."""
    wanted_kw = cut_charger_kw = cut_vehicle_kw = 0.0
    chargers, rating_kw, per_hour = state.chargers, rules.charger_kw, 1 / rules.step_hours
    for place in range(state.lots[slot].plugged):
        index = chargers[slot, place].in_use
        charger = chargers[slot, index]
        offered_kw = asked_kw = (np.float64(actions[slot, index]) + 1.0) * (0.5 * rating_kw)
        if abs(actions[slot, index]) > 1:
            offered_kw = min(max(asked_kw, 0.0), rating_kw)
            cut_charger_kw += abs(asked_kw - offered_kw)
        each_kw[index] = power_kw = min(offered_kw, (charger.need_kwh - charger.delivered_kwh) * per_hour)
        wanted_kw += power_kw
        cut_vehicle_kw += offered_kw - power_kw
        charger.charging &= offered_kw - power_kw < FULL_WITHIN_KWH * per_hour
    return wanted_kw, cut_charger_kw, cut_vehicle_kw


@inlined
def bill_step(tables: LotTables, state: LotState, slot: int) -> Billed:
    """Bill `lot.power_kw` for this step, and move the clock on."""
    rules, lot = tables.rules[0], state.lots[slot]
    now = unsigned(lot.first_row + lot.step)
    rates = tables.rates[now]
    energy_cost = rates.price_per_kwh * max(lot.power_kw, 0.0) * rules.step_hours
    export_cost = rates.export_price_per_kwh * min(lot.power_kw, 0.0) * rules.step_hours
    demand_cost = charge_peaks(state.peaks_kw, slot, tables.demand_price_per_kw, now, lot.power_kw, rates.ends_month)
    lot.energy_cost += energy_cost
    lot.export_cost += export_cost
    lot.demand_cost += demand_cost
    lot.fixed_cost += rates.fixed
    lot.peak_kw = max(lot.peak_kw, lot.power_kw)
    lot.step += 1
    return Billed(energy_cost=energy_cost, export_cost=export_cost, demand_cost=demand_cost, fixed_cost=rates.fixed)


@inlined
def total_of(billed: Billed) -> float:
    return billed.energy_cost + billed.export_cost + billed.demand_cost + billed.fixed_cost


@inlined
def deliver(
    tables: LotTables,
    state: LotState,
    slot: int,
    each_kw: np.ndarray,
    hours: float,
    loss: float,
    limited: bool,
    out: np.ndarray,
) -> tuple[float, float]:
    """Give each vehicle its power for `hours`, let those go whose time is up, and return what they lack and its cost.

    A vehicle that gives energy back loses `loss` times as much. Those that stay are observed here, in the same pass.
    Unless something else may have `limited` it, a vehicle that drew less than it was offered is now full.
    """
    rules, at, scale, lot, chargers = (
        tables.rules[0],
        tables.starts[0],
        tables.scales[0],
        state.lots[slot],
        state.chargers,
    )
    at_plugged, at_charging, at_hours, at_delivered = at.plugged, at.charging, at.hours_plugged, at.delivered_kwh
    per_kwh = 1 / scale.delivered_kwh
    unmet_kwh, shortfall, staying, step = 0.0, 0.0, 0, lot.step
    for place in range(lot.plugged):
        index = chargers[slot, place].in_use
        charger = chargers[slot, index]
        energy_kwh = min(each_kw[index], each_kw[index] * loss) * hours
        charger.delivered_kwh = delivered_kwh = min(charger.delivered_kwh + energy_kwh, charger.need_kwh)
        if limited:  # only a vehicle that is full, and drew less than it was offered, is seen to have stopped
            charger.charging |= charger.need_kwh - delivered_kwh > FULL_WITHIN_KWH
        charging, arrival = charger.charging, charger.arrival
        if charger.departure > step:
            chargers[slot, np.uint64(staying)].in_use = index
            staying += 1
            out[slot, np.uint64(at_plugged + index)] = 1.0
            out[slot, np.uint64(at_charging + index)] = charging
            out[slot, np.uint64(at_hours + index)] = tables.hours_plugged[np.uint64(step - arrival)]
            out[slot, np.uint64(at_delivered + index)] = bounded(delivered_kwh * per_kwh)
            continue
        charger.plugged = False
        state.delivered_kwh[slot, unsigned(charger.visit)] = charger.delivered_kwh
        unmet_kwh += charger.need_kwh - charger.delivered_kwh
        shortfall += _leave(rules, lot, charger.need_kwh, charger.delivered_kwh)
    lot.plugged = staying
    lot.unmet_cost += rules.penalty_weight * shortfall
    return unmet_kwh, rules.penalty_weight * shortfall


@inlined
def _leave(rules: np.record, lot: np.record, need_kwh: float, delivered_kwh: float) -> float:
    """Count a departure, and return its shortfall: in kWh, or in utility under the logarithmic penalty."""
    lot.unmet_kwh += need_kwh - delivered_kwh
    share = max(delivered_kwh, 0.0) / need_kwh if need_kwh > 0 else 1.0
    lot.served += 1
    lot.share_sum += share
    lot.share_squares += share**2
    if rules.logarithmic:  # Tucker (1a), continued in a straight line below 0
        return math.log1p(need_kwh) - (math.log1p(delivered_kwh) if delivered_kwh > 0 else delivered_kwh)
    return need_kwh - delivered_kwh


@inlined
def plug_in(tables: LotTables, state: LotState, slot: int, out: np.ndarray, row: int) -> int:
    """Connect and observe this step's arrivals, and return how many found no charger."""
    lot, chargers, visits, at = state.lots[slot], state.chargers, state.visits, tables.starts[0]
    turned_away = 0
    while lot.next_visit < lot.visits and visits[slot, np.uint64(lot.next_visit)].arrival == lot.step:
        visit = visits[slot, np.uint64(lot.next_visit)]
        lot.need_kwh += visit.need_kwh
        lot.requested_kwh += visit.requested_kwh
        if visit.charger < 0:
            turned_away += 1
        else:
            index, place = np.uint32(visit.charger), lot.plugged
            charger = chargers[slot, index]
            charger.plugged = charger.charging = True
            charger.visit, charger.arrival, charger.departure = lot.next_visit, visit.arrival, visit.departure
            charger.need_kwh, charger.delivered_kwh = visit.need_kwh, 0.0
            out[row, np.uint64(at.plugged + index)] = out[row, np.uint64(at.charging + index)] = 1.0
            while place and chargers[slot, np.uint64(place - 1)].in_use > index:
                chargers[slot, np.uint64(place)].in_use = chargers[slot, np.uint64(place - 1)].in_use
                place -= 1
            chargers[slot, np.uint64(place)].in_use = index
            lot.plugged += 1
        prefetch(state.delivered_kwh, np.int64(slot) * visits.shape[1] + lot.next_visit)  # for when it leaves
        lot.next_visit += 1
    lot.turned_away += turned_away
    return turned_away


@inlined
def observe(tables: LotTables, state: LotState, slot: int, out: np.ndarray, row: int) -> None:
    """Add the statements, the meter and the calendar to `out[row]`. Idle chargers keep their zeros.

    Indices in loops are unsigned, which spares Numba's test for negative ones.
    """
    lot, at, scale, step_hours = state.lots[slot], tables.starts[0], tables.scales[0], tables.rules[0].step_hours
    step = lot.step
    for place in range(lot.plugged if at.stated >= 0 else 0):
        index = state.chargers[slot, place].in_use
        charger = state.chargers[slot, index]
        visit = state.visits[slot, charger.visit]
        if visit.stated_kwh >= 0:
            hours_left = (visit.stated_departure - step) * step_hours
            out[row, np.uint64(at.stated + index)] = 1.0
            out[row, np.uint64(at.hours_left + index)] = bounded(hours_left / scale.hours_left)
            out[row, np.uint64(at.need_kwh + index)] = bounded(
                (visit.stated_kwh - charger.delivered_kwh) / scale.need_kwh
            )
    now = unsigned(lot.first_row + step)
    out[row, at.power_kw] = bounded(lot.power_kw * (1 / scale.power_kw))
    out[row, at.paid_kw] = min(
        paid_peak_kw(state.peaks_kw, slot, tables.demand_price_per_kw, now) * (1 / scale.paid_kw), 1.0
    )
    for charge in range(state.peaks_kw.shape[1]):
        out[row, np.uint64(at.peak_kw + charge)] = min(state.peaks_kw[slot, charge] * (1 / scale.peak_kw), 1.0)
    for column in range(len(tables.calendar_entries)):
        out[row, tables.calendar_entries[column]] = tables.calendar[now, column]


@inlined
def bounded(value: float) -> float:
    return min(max(value, -1.0), 1.0)
