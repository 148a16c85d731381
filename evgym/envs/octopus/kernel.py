"""The parking structure's physics: one compiled step over a batch of episodes.

Each episode's observation is kept in `shown`, in the order of `octopus_layout`, and changed where something happens.
So that idle cables cost nothing, `plugged` lists the cables in use, and `agenda` has for each step the
first of a chain of cables whose vehicles come or go then.
"""

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.envs.octopus.vehicles import SERVED_WITHIN_KWH
from evgym.tariffs.meter import charge_peaks

FULL_WITHIN_KWH = 1e-9
FITS_WITHIN_KW = 1e-6
_NOBODY = -1

_PLUGGED, _ROOM, _NEED, _HOURS_LEFT, _RATE, _VEHICLE, _PLANS = range(7)

RULES = np.dtype(
    [
        *((name, "f8") for name in ("step_hours", "unmet_price", "flat_price")),
        *((name, "f8") for name in ("per_kwh", "per_step", "per_rate_kw", "per_vehicle", "per_kw")),  # 1 / scale
        *((name, "?") for name in ("partial_power", "known_ahead", "keep_trace")),
    ],
    align=True,
)
TOTALS = (
    *("energy_cost", "demand_cost", "fixed_cost", "unmet_cost", "flat_cost"),
    *("peak_kw", "need_kwh", "delivered_kwh", "unmet_kwh", "flat_kwh", "unserved", "ran_flat"),
)
DAY = np.dtype([*((name, "f8") for name in TOTALS), ("step", "i8"), ("plugged", "i8")])
_NEW_DAY = np.zeros(1, DAY)
CABLE = np.dtype(
    [
        ("step_kwh", "f8"),  # a step at the full rate while it is plugged in, and else 0
        ("room_kwh", "f8"),  # what it can still take in this stay
        ("later_kwh", "f8"),  # the part of its need for which only later stays have room
        ("next_on_agenda", "i4"),
        ("steps_left", "i4"),  # parked, once its plan is known
    ]
)
GUEST = np.dtype([("vehicle", "i4"), ("stay", "i4"), ("place", "i8"), ("rate_kw", "f8"), ("flat_kwh", "f8")])
STAY = np.dtype([("arrival", "i4"), ("departure", "i4"), ("most_kwh", "f8"), ("least_kwh", "f8")])
_REQUEST = np.dtype([("cable", "u4"), ("charger", "u4"), ("share", "f8"), ("step_kwh", "f8"), ("kwh", "f8")])
_OUTPUT = np.dtype([("free_kwh", "f8"), ("share", "f8"), ("cable", "u8")])
PRICE, FIXED, BASE_KW = range(3)
INFO_NAMES = ("power_kw", "cut_cable_kw", "cut_vehicle_kw", "cut_charger_kw", "unmet_kwh", "flat_kwh")


@kernel
def step_days(
    actions: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    info: np.ndarray,
    trace_kwh: np.ndarray,
    charger_of_cable: np.ndarray,
    output_kw: np.ndarray,
    ticks: np.ndarray,
    rule_table: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
    shown: np.ndarray,
    days: np.ndarray,
    cables: np.ndarray,
    guests: np.ndarray,
    stays: np.ndarray,
    plugged: np.ndarray,
    agenda: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    rules, count = rule_table[0], cables.shape[1]
    per_hour = 1 / rules.step_hours
    requests, outputs = np.empty(count, _REQUEST), np.empty(len(output_kw), _OUTPUT)
    for slot in range(len(days)):
        day = days[slot]
        rewards[slot] = 0.0
        if day.step < len(ticks):
            now = day.step
            wild_kwh = offered_kwh = wanted_kwh = given_kwh = 0.0
            askers = 0
            for place in range(day.plugged):
                index = plugged[slot, place]
                cable = cables[slot, index]
                cable.steps_left -= 1
                shown[slot, _HOURS_LEFT * count + index] = cable.steps_left * rules.per_step
                asked = 0.5 * (actions[slot, index] + 1.0)
                share = min(max(asked, 0.0), 1.0)
                wild_kwh += abs(asked - share) * cable.step_kwh
                offered_kwh += share * cable.step_kwh
                request = requests[askers]
                request.cable, request.charger, request.share = index, charger_of_cable[index], share
                request.step_kwh, request.kwh = cable.step_kwh, min(share * cable.step_kwh, cable.room_kwh)
                wanted_kwh += request.kwh
                askers += request.kwh > FULL_WITHIN_KWH
            if rules.partial_power:
                _scale_down(requests, askers, outputs, output_kw, rules.step_hours)
            else:
                askers = _switch_on(requests, askers, outputs, output_kw, rules.step_hours)
            for place in range(askers):
                index, kwh = requests[place].cable, requests[place].kwh
                cables[slot, index].room_kwh -= kwh
                given_kwh += kwh
                _show_needs(shown, slot, count, index, cables[slot, index], rules)
                if rules.keep_trace:
                    trace_kwh[now, index] = kwh
            day.step += 1
            unmet_kwh, flat_kwh = day.unmet_kwh, day.flat_kwh
            _come_and_go(shown, slot, rules, day, cables, guests, stays, plugged, agenda)
            unmet_kwh, flat_kwh = day.unmet_kwh - unmet_kwh, day.flat_kwh - flat_kwh

            power_kw = ticks[now, BASE_KW] + given_kwh * per_hour
            energy_cost = ticks[now, PRICE] * power_kw * rules.step_hours
            demand_cost = charge_peaks(peaks_kw, slot, demand_price_per_kw, now, power_kw, False)
            penalty = rules.unmet_price * unmet_kwh + rules.flat_price * flat_kwh
            rewards[slot] = -(energy_cost + demand_cost + ticks[now, FIXED] + penalty)
            day.energy_cost += energy_cost
            day.demand_cost += demand_cost
            day.fixed_cost += ticks[now, FIXED]
            day.unmet_cost = rules.unmet_price * day.unmet_kwh
            day.flat_cost = rules.flat_price * day.flat_kwh
            day.delivered_kwh += given_kwh
            day.peak_kw = max(day.peak_kw, power_kw)
            info[slot, 0] = power_kw
            info[slot, 1] = wild_kwh * per_hour
            info[slot, 2] = max(offered_kwh - wanted_kwh, 0.0) * per_hour
            info[slot, 3] = max(wanted_kwh - given_kwh, 0.0) * per_hour
            info[slot, 4], info[slot, 5] = unmet_kwh, flat_kwh
            _show_site(shown, slot, rules, day.step, power_kw, peaks_kw, demand_price_per_kw, calendar)
        over[slot] = day.step == len(ticks)


@kernel
def start_day(
    slot: int,
    on_cable: np.ndarray,
    rate_kw: np.ndarray,
    arrival_step: np.ndarray,
    departure_step: np.ndarray,
    most_kwh: np.ndarray,
    least_kwh: np.ndarray,
    rule_table: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
    shown: np.ndarray,
    days: np.ndarray,
    cables: np.ndarray,
    guests: np.ndarray,
    stays: np.ndarray,
    plugged: np.ndarray,
    agenda: np.ndarray,
    peaks_kw: np.ndarray,
) -> None:
    days[slot] = _NEW_DAY[0]
    rules, day = rule_table[0], days[slot]
    shown[slot] = 0
    peaks_kw[slot] = 0
    agenda[slot] = _NOBODY
    for index, vehicle in enumerate(on_cable):
        cable, guest = cables[slot, index], guests[slot, index]
        cable.step_kwh = cable.room_kwh = cable.later_kwh = guest.flat_kwh = 0.0
        cable.steps_left, guest.vehicle, guest.stay = 0, vehicle, 0
        if vehicle < 0:
            continue
        for number in range(stays.shape[2]):
            stay = stays[slot, index, number]
            stay.arrival, stay.departure = arrival_step[vehicle, number], departure_step[vehicle, number]
            stay.most_kwh, stay.least_kwh = most_kwh[vehicle, number], least_kwh[vehicle, number]
        guest.rate_kw, cable.later_kwh = rate_kw[vehicle], most_kwh[vehicle, -1]
        _expect(agenda, slot, arrival_step[vehicle, 0], index, cable)
        day.need_kwh += cable.later_kwh
        if rules.known_ahead:
            _reveal(shown, slot, index, rules, cable, guest, stays)
    _come_and_go(shown, slot, rules, day, cables, guests, stays, plugged, agenda)
    _show_site(shown, slot, rules, 0, 0.0, peaks_kw, demand_price_per_kw, calendar)


@inlined
def _scale_down(requests: np.ndarray, count: int, outputs: np.ndarray, output_kw: np.ndarray, hours: float) -> None:
    for place in range(count):
        outputs[requests[place].charger].share = 0.0
    for place in range(count):
        charger = requests[place].charger
        outputs[charger].share += requests[place].kwh / (output_kw[charger] * hours)
    for place in range(count):
        requests[place].kwh /= max(outputs[requests[place].charger].share, 1.0)


@inlined
def _switch_on(requests: np.ndarray, count: int, outputs: np.ndarray, output_kw: np.ndarray, hours: float) -> int:
    """Move the requests that fit within (6) to the front, and count them.

    In each round every charger grants its largest share, and those that no longer fit drop out.
    """
    for place in range(count):
        charger = requests[place].charger
        outputs[charger].free_kwh, outputs[charger].share = (output_kw[charger] + FITS_WITHIN_KW) * hours, 0.0
    granted = 0
    while granted < count:
        for place in range(granted, count):
            request = requests[place]
            output = outputs[request.charger]
            ahead = (request.share > output.share) | ((request.share == output.share) & (request.cable < output.cable))
            output.share = max(request.share, output.share)
            output.cable = request.cable if ahead else output.cable
        for place in range(granted, count):
            request = requests[place]
            output = outputs[request.charger]
            if request.cable == output.cable:
                output.free_kwh, output.share = output.free_kwh - request.step_kwh, 0.0
                _swap(request, requests[granted])
                granted += 1
        waiting = granted
        for place in range(granted, count):
            requests[waiting] = requests[place]
            waiting += requests[place].step_kwh <= outputs[requests[place].charger].free_kwh
        count = waiting
    return granted


@inlined
def _swap(one: np.record, other: np.record) -> None:
    one.cable, one.charger, other.cable, other.charger = other.cable, other.charger, one.cable, one.charger
    one.share, one.step_kwh, other.share, other.step_kwh = other.share, other.step_kwh, one.share, one.step_kwh
    one.kwh, other.kwh = other.kwh, one.kwh


@inlined
def _come_and_go(
    shown: np.ndarray,
    slot: int,
    rules: np.record,
    day: np.record,
    cables: np.ndarray,
    guests: np.ndarray,
    stays: np.ndarray,
    plugged: np.ndarray,
    agenda: np.ndarray,
) -> None:
    count, last = cables.shape[1], stays.shape[2] - 1
    while agenda[slot, day.step] != _NOBODY:
        index = agenda[slot, day.step]
        cable, guest = cables[slot, index], guests[slot, index]
        agenda[slot, day.step] = cable.next_on_agenda
        stay, total_kwh = stays[slot, index, guest.stay], stays[slot, index, last].most_kwh
        need_kwh = cable.room_kwh + cable.later_kwh
        if cable.step_kwh == 0:
            if guest.stay == 0 and not rules.known_ahead:
                _reveal(shown, slot, index, rules, cable, guest, stays)
            cable.step_kwh = guest.rate_kw * rules.step_hours
            cable.later_kwh = min(total_kwh - stay.most_kwh, need_kwh)
            cable.room_kwh = need_kwh - cable.later_kwh
            _expect(agenda, slot, stay.departure, index, cable)
            plugged[slot, day.plugged], guest.place = index, day.plugged
            day.plugged += 1
        else:
            # A driver who runs flat buys just enough on the road to finish the drive.
            flat_kwh = stay.least_kwh - (total_kwh - need_kwh)
            flat_kwh = flat_kwh if flat_kwh > SERVED_WITHIN_KWH else 0.0
            day.ran_flat += guest.flat_kwh == 0 < flat_kwh
            guest.flat_kwh += flat_kwh
            day.flat_kwh += flat_kwh
            day.unmet_kwh += flat_kwh
            cable.step_kwh, cable.room_kwh, cable.later_kwh = 0.0, 0.0, max(need_kwh - flat_kwh, 0.0)
            if cable.steps_left or stays[slot, index, last].least_kwh > stay.least_kwh:
                guest.stay += 1
                _expect(agenda, slot, stays[slot, index, guest.stay].arrival, index, cable)
            else:
                day.unmet_kwh += cable.later_kwh
                day.unserved += cable.later_kwh + guest.flat_kwh > SERVED_WITHIN_KWH
                cable.later_kwh = 0.0
            day.plugged -= 1
            moved = plugged[slot, guest.place] = plugged[slot, day.plugged]
            guests[slot, moved].place = guest.place
        shown[slot, _PLUGGED * count + index] = cable.step_kwh > 0
        _show_needs(shown, slot, count, index, cable, rules)


@inlined
def _expect(agenda: np.ndarray, slot: int, step: int, index: int, cable: np.record) -> None:
    cable.next_on_agenda, agenda[slot, step] = agenda[slot, step], index


@inlined
def _show_needs(shown: np.ndarray, slot: int, count: int, index: int, cable: np.record, rules: np.record) -> None:
    shown[slot, _ROOM * count + index] = cable.room_kwh * rules.per_kwh
    shown[slot, _NEED * count + index] = (cable.room_kwh + cable.later_kwh) * rules.per_kwh


@inlined
def _reveal(
    shown: np.ndarray, slot: int, index: int, rules: np.record, cable: np.record, guest: np.record, stays: np.ndarray
) -> None:
    _, count, each = stays.shape
    _show_needs(shown, slot, count, index, cable, rules)
    shown[slot, _RATE * count + index] = guest.rate_kw * rules.per_rate_kw
    shown[slot, _VEHICLE * count + index] = guest.vehicle * rules.per_vehicle
    for number in range(each):
        stay, at = stays[slot, index, number], _PLANS * count + index * each + number
        cable.steps_left += stay.departure - stay.arrival
        shown[slot, at] = stay.arrival * rules.per_step
        shown[slot, at + count * each] = stay.departure * rules.per_step
        shown[slot, at + 2 * count * each] = stay.most_kwh * rules.per_kwh
        shown[slot, at + 3 * count * each] = stay.least_kwh * rules.per_kwh
    shown[slot, _HOURS_LEFT * count + index] = cable.steps_left * rules.per_step


@inlined
def _show_site(
    shown: np.ndarray,
    slot: int,
    rules: np.record,
    step: int,
    power_kw: float,
    peaks_kw: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
) -> None:
    charges = peaks_kw.shape[1]
    at = shown.shape[1] - calendar.shape[1] - charges - 2
    paid = 1.0
    for charge in range(charges):
        peak = shown[slot, at + 2 + charge] = peaks_kw[slot, charge] * rules.per_kw
        if demand_price_per_kw[min(step, len(demand_price_per_kw) - 1), charge] > 0:
            paid = min(paid, peak)
    shown[slot, at], shown[slot, at + 1] = power_kw * rules.per_kw, paid
    for column in range(calendar.shape[1]):
        shown[slot, at + 2 + charges + column] = calendar[step, column]
