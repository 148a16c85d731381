"""The parking structure's physics: one compiled step over a batch of episodes.

Idle cables cost nothing. Each episode's observation is kept from step to step and changed only where something
happens, the cables in use are listed, and arrivals and departures wait in an event queue.
"""

import numpy as np

from evgym.core.compiling import inlined, lean, threaded
from evgym.core.instructions import prefetch, signed, unsigned
from evgym.envs.common.service import worst_served
from evgym.envs.octopus.state import DAY, INFO, State, Tables
from evgym.envs.octopus.vehicles import SERVED_WITHIN_KWH, Vehicles
from evgym.tariffs.meter import charge_peaks, paid_peak_kw

FULL_WITHIN_KWH = 1e-9
FITS_WITHIN_KW = 1e-6
MOST_RANKED = 256
"""The most cables of a charger that `_switch_on_one` tells apart. The config allows 32."""
_NO_EVENT = -1

OBSERVED = (
    *("plugged", "room_kwh", "need_kwh", "hours_left", "rate_kw", "vehicle"),
    *("arrival_step", "departure_step", "most_kwh", "least_kwh", "power_kw", "paid_kw", "peak_kw"),
)
"""The features that the kernel works out. It copies the others from the calendar."""
_NEW_DAY = np.zeros(1, DAY)


@lean
def step_days(
    first: int,
    stop: int,
    actions: np.ndarray,
    copies: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    table_arrays: tuple,
    state_arrays: tuple,
    scaling: np.ndarray | None,
    serving_one: np.ndarray | None,
    serving_several: np.ndarray | None,
) -> None:
    """The groups come as plain tuples, since Numba takes microseconds to recognise a named one in each call.

    The way in which chargers share their output has (slots, chargers) of `OUTPUT` as scratch. Numba compiles nothing
    for the two ways that have None.
    """
    tables, state = Tables(*table_arrays), State(*state_arrays)
    rules, at, factor = tables.rules[0], tables.starts[0], tables.factors[0]
    observations, cables, infos, output_kw = state.observations, state.cables, state.info.view(INFO), tables.output_kw
    per_hour, per_room_kwh, per_need_kwh = 1 / rules.step_hours, factor.room_kwh, factor.need_kwh
    at_room, at_need = at.room_kwh, at.need_kwh
    requests = state.requests[first]
    for slot in range(np.uint64(first), np.uint64(stop)):
        day, info = state.days[slot], infos[slot, 0]
        rewards[slot] = 0.0
        if day.step < len(tables.steps):
            now = day.step
            _fetch_ahead(slot, min(signed(slot) + 1, stop - 1), state)
            requested, out_of_range_kwh, offered_kwh, requested_kwh = _request(slot, actions, tables, state, requests)
            granted, given_kwh = requested, 0.0
            if scaling is not None:
                _scale_down(requests, requested, scaling[first], output_kw, rules.step_hours)
            if serving_one is not None:
                granted = _switch_on_one(requests, requested, serving_one[first])
            if serving_several is not None:
                for place in range(requested):
                    requests[place].step_kwh = cables[slot, requests[place].cable].step_kwh
                granted = _switch_on(requests, requested, serving_several[first], output_kw, rules.step_hours)
            for place in range(granted):
                index, kwh = requests[place].cable, requests[place].kwh
                cable = cables[slot, index]
                cable.room_kwh = room_kwh = cable.room_kwh - kwh
                given_kwh += kwh
                observations[slot, at_room + index] = room_kwh * per_room_kwh
                observations[slot, at_need + index] = (room_kwh + cable.later_kwh) * per_need_kwh
            for place in range(granted if rules.keep_trace else 0):
                state.trace_kwh[now, requests[place].cable] = requests[place].kwh
            day.step += 1
            unmet_kwh, flat_kwh = day.unmet_kwh, day.flat_kwh
            _arrive_and_depart(slot, tables, state)
            info.unmet_kwh, info.flat_kwh = day.unmet_kwh - unmet_kwh, day.flat_kwh - flat_kwh
            info.cut_cable_kw = out_of_range_kwh * per_hour
            info.cut_vehicle_kw = max(offered_kwh - requested_kwh, 0.0) * per_hour
            info.cut_charger_kw = max(requested_kwh - given_kwh, 0.0) * per_hour

            step = tables.steps[now]
            power_kw = info.power_kw = step.base_kw + given_kwh * per_hour
            energy_cost = step.price_per_kwh * power_kw * rules.step_hours
            demand_cost = charge_peaks(state.peaks_kw, slot, tables.demand_price_per_kw, now, power_kw, False)
            unmet_cost, flat_cost = rules.unmet_price * info.unmet_kwh, rules.flat_price * info.flat_kwh
            rewards[slot] = -(energy_cost + demand_cost + step.fixed + (unmet_cost + flat_cost))
            info.energy_cost, info.demand_cost, info.fixed_cost = energy_cost, demand_cost, step.fixed
            info.unmet_cost, info.flat_cost = unmet_cost, flat_cost
            day.energy_cost += energy_cost
            day.demand_cost += demand_cost
            day.fixed_cost += step.fixed
            day.unmet_cost = rules.unmet_price * day.unmet_kwh
            day.flat_cost = rules.flat_price * day.flat_kwh
            day.delivered_kwh += given_kwh
            day.peak_kw = max(day.peak_kw, power_kw)
            _observe_site(slot, power_kw, tables, state)
        over[slot] = day.step == len(tables.steps)
    for slot in range(np.uint64(first), np.uint64(stop)):  # in a pass of its own, which is faster
        for column in range(observations.shape[1]):
            copies[slot, column] = observations[slot, column]


@lean
def start_days(
    slots: np.ndarray,
    on_cable: np.ndarray,
    free_kw: np.ndarray,
    plan_arrays: tuple,
    table_arrays: tuple,
    state_arrays: tuple,
) -> None:
    """`plans` has the days end to end, and `on_cable` each day's vehicle on each cable, or -1.

    The running peaks start at `free_kw`.
    """
    plans, tables, state = Vehicles(*plan_arrays), Tables(*table_arrays), State(*state_arrays)
    state.trace_kwh.fill(0)
    for day, slot in enumerate(slots):
        state.days[slot] = _NEW_DAY[0]
        state.observations[slot].fill(0)
        state.info[slot].fill(0)
        for charge in range(len(free_kw)):
            state.peaks_kw[slot, charge] = free_kw[charge]
        state.first_event[slot].fill(_NO_EVENT)
        for index in range(on_cable.shape[1]):
            cable, vehicle = state.cables[slot, index], state.vehicles[slot, index]
            cable.step_kwh = cable.room_kwh = cable.later_kwh = vehicle.flat_kwh = vehicle.short_kwh = 0.0
            cable.steps_left, vehicle.number, vehicle.stay = 0, on_cable[day, index], 0
            if vehicle.number < 0:
                continue
            row = np.uint64(day * (len(plans.rate_kw) // len(slots)) + vehicle.number)
            for number in range(state.stays.shape[2]):
                stay = state.stays[slot, index, number]
                stay.arrival, stay.departure = plans.arrival_step[row, number], plans.departure_step[row, number]
                stay.most_kwh, stay.least_kwh = plans.most_kwh[row, number], plans.least_kwh[row, number]
            vehicle.rate_kw, cable.later_kwh = plans.rate_kw[row], plans.most_kwh[row, -1]
            _queue_event(state.first_event, slot, plans.arrival_step[row, 0], index, cable)
            state.days[slot].need_kwh += cable.later_kwh
            if tables.rules[0].known_ahead:
                _observe_plan(slot, index, tables, state)
        _arrive_and_depart(slot, tables, state)
        _observe_site(slot, 0.0, tables, state)


@threaded
def service_of(
    first: int,
    stop: int,
    slots: np.ndarray,
    vehicles: np.ndarray,
    stays: np.ndarray,
    step_hours: float,
    out: np.ndarray,
) -> None:
    """Write (2, slots) `worst_share` and `got_nothing`. A vehicle that has not yet left for good counts as served."""
    need_kwh, delivered_kwh, stay_hours = np.empty((3, vehicles.shape[1]))
    for column in range(first, stop):
        slot = slots[column]
        for index in range(vehicles.shape[1]):
            kwh = stays[slot, index, -1].most_kwh if vehicles[slot, index].number >= 0 else 0.0
            need_kwh[index] = kwh if kwh > SERVED_WITHIN_KWH else 0.0
            delivered_kwh[index], stay_hours[index] = kwh - vehicles[slot, index].short_kwh, 0.0
            for number in range(stays.shape[2]):
                stay = stays[slot, index, number]
                stay_hours[index] += (stay.departure - stay.arrival) * step_hours
        out[0, column], out[1, column] = worst_served(need_kwh, delivered_kwh, stay_hours)


@inlined
def _fetch_ahead(slot: int, next_slot: int, state: State) -> None:
    """Observations push all else out of the cache, so ask for this step's events and the next slot's queue early."""
    cables, stays = state.stays.shape[1:]
    prefetch(state.first_event, next_slot * state.first_event.shape[1] + state.days[next_slot].step + 1)
    index = state.first_event[slot, state.days[slot].step + 1]
    while index != _NO_EVENT:
        cable = signed(slot) * cables + index
        for edge in range(2):  # a record may lie across two lines of the cache
            prefetch(state.vehicles, cable + edge)
            prefetch(state.stays, (cable + edge) * stays)
        prefetch(state.stays, (cable + 1) * stays - 1)
        index = state.cables[slot, index].next_event


@inlined
def _request(
    slot: int, actions: np.ndarray, tables: Tables, state: State, requests: np.ndarray
) -> tuple[int, float, float, float]:
    """List the cables that ask for energy. Return how many, and the kWh out of range, offered and requested."""
    at_hours_left, hours_left_a_step = (
        tables.starts[0].hours_left,
        tables.rules[0].step_hours * tables.factors[0].hours_left,
    )
    out_of_range_kwh = offered_kwh = requested_kwh = 0.0
    requested = np.uint64(0)
    for place in range(state.days[slot].plugged):
        # The next slot's cables, a line of the cache at a time: asked for all at once, they hold the processor up.
        prefetch(state.cables, (signed(slot) + 1) * state.cables.shape[1] + 2 * place)
        index = state.plugged[slot, place]
        cable, request = state.cables[slot, index], requests[requested]
        asked, step_kwh = 0.5 * (np.float64(actions[slot, index]) + 1.0), cable.step_kwh
        share = min(max(asked, 0.0), 1.0)
        kwh = min(share * step_kwh, cable.room_kwh)
        cable.steps_left = steps_left = cable.steps_left - 1
        state.observations[slot, at_hours_left + index] = steps_left * hours_left_a_step
        request.cable, request.charger, request.share = index, tables.charger_of_cable[index], share
        request.kwh = kwh
        out_of_range_kwh += abs(asked - share) * step_kwh
        offered_kwh += share * step_kwh
        requested_kwh += kwh
        requested += np.uint64(kwh > FULL_WITHIN_KWH)
    return signed(requested), out_of_range_kwh, offered_kwh, requested_kwh


@inlined
def _scale_down(requests: np.ndarray, count: int, outputs: np.ndarray, output_kw: np.ndarray, hours: float) -> None:
    """With partial power, a charger that is asked for too much cuts all its requests by the same factor."""
    for place in range(count):
        outputs[requests[place].charger].share = 0.0
    for place in range(count):
        charger = requests[place].charger
        outputs[charger].share += requests[place].kwh / (output_kw[charger] * hours)
    for place in range(count):
        requests[place].kwh /= max(outputs[requests[place].charger].share, 1.0)


@inlined
def _switch_on_one(requests: np.ndarray, count: int, outputs: np.ndarray) -> int:
    """What `_switch_on` does where no output carries two vehicles, without a branch that depends on who wins."""
    for place in range(count):
        outputs[requests[place].charger].rank = -(2**62)
    for place in range(count):
        request = requests[place]
        # A share is a multiple of 2**-54, which leaves the lowest bits to put the lower cable first.
        request.rank = np.int64(request.share * 2.0**54) * MOST_RANKED - request.cable
        outputs[request.charger].rank = max(outputs[request.charger].rank, request.rank)
    granted = np.uint64(0)
    for place in range(count):
        request = requests[place]
        requests[granted].cable, requests[granted].kwh = request.cable, request.kwh
        granted += np.uint64(request.rank == outputs[request.charger].rank)
    return signed(granted)


@inlined
def _switch_on(requests: np.ndarray, count: int, outputs: np.ndarray, output_kw: np.ndarray, hours: float) -> int:
    """Move the requests that fit their chargers' outputs, the paper's (6), to the front, and count them.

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
def _arrive_and_depart(slot: int, tables: Tables, state: State) -> None:
    """Work through the events of the step that begins now."""
    rules, at, factor, day = tables.rules[0], tables.starts[0], tables.factors[0], state.days[slot]
    step = np.uint64(day.step)
    while state.first_event[slot, step] != _NO_EVENT:
        index = unsigned(state.first_event[slot, step])
        cable, vehicle = state.cables[slot, index], state.vehicles[slot, index]
        state.first_event[slot, step] = cable.next_event
        stay, last_stay = state.stays[slot, index, vehicle.stay], state.stays[slot, index, -1]
        need_kwh = cable.room_kwh + cable.later_kwh
        if cable.step_kwh == 0:  # an arrival
            if vehicle.stay == 0 and not rules.known_ahead:
                _observe_plan(slot, index, tables, state)
            cable.step_kwh = vehicle.rate_kw * rules.step_hours
            cable.later_kwh = min(last_stay.most_kwh - stay.most_kwh, need_kwh)
            cable.room_kwh = need_kwh - cable.later_kwh
            _queue_event(state.first_event, slot, stay.departure, index, cable)
            state.plugged[slot, day.plugged], vehicle.place = index, day.plugged
            day.plugged += 1
        else:
            # A driver who runs flat buys just enough on the road to finish the drive.
            flat_kwh = stay.least_kwh - (last_stay.most_kwh - need_kwh)
            flat_kwh = flat_kwh if flat_kwh > SERVED_WITHIN_KWH else 0.0
            day.ran_flat += vehicle.flat_kwh == 0 < flat_kwh
            vehicle.flat_kwh += flat_kwh
            day.flat_kwh += flat_kwh
            day.unmet_kwh += flat_kwh
            cable.step_kwh, cable.room_kwh, cable.later_kwh = 0.0, 0.0, max(need_kwh - flat_kwh, 0.0)
            if cable.steps_left or last_stay.least_kwh > stay.least_kwh:
                vehicle.stay += 1
                _queue_event(state.first_event, slot, state.stays[slot, index, vehicle.stay].arrival, index, cable)
            else:
                day.unmet_kwh += cable.later_kwh
                vehicle.short_kwh = cable.later_kwh + vehicle.flat_kwh
                day.unserved += vehicle.short_kwh > SERVED_WITHIN_KWH
                cable.later_kwh = 0.0
            day.plugged -= 1
            moved = state.plugged[slot, vehicle.place] = state.plugged[slot, day.plugged]
            state.vehicles[slot, moved].place = vehicle.place
        state.observations[slot, at.plugged + index] = (cable.step_kwh > 0) * factor.plugged
        _observe_needs(state.observations, slot, index, cable, at, factor)


@inlined
def _queue_event(first_event: np.ndarray, slot: int, step: int, index: int, cable: np.record) -> None:
    cable.next_event, first_event[slot, unsigned(step)] = first_event[slot, unsigned(step)], index


@inlined
def _observe_needs(out: np.ndarray, slot: int, index: int, cable: np.record, at: np.record, factor: np.record) -> None:
    out[slot, at.room_kwh + index] = cable.room_kwh * factor.room_kwh
    out[slot, at.need_kwh + index] = (cable.room_kwh + cable.later_kwh) * factor.need_kwh


@inlined
def _observe_plan(slot: int, index: int, tables: Tables, state: State) -> None:
    """Make known the day's plan of one cable's vehicle."""
    out, at, factor, max_stays = state.observations, tables.starts[0], tables.factors[0], state.stays.shape[2]
    cable, vehicle = state.cables[slot, index], state.vehicles[slot, index]
    _observe_needs(out, slot, index, cable, at, factor)
    out[slot, at.rate_kw + index] = vehicle.rate_kw * factor.rate_kw
    out[slot, at.vehicle + index] = vehicle.number * factor.vehicle
    for number in range(max_stays):
        stay, entry = state.stays[slot, index, number], index * max_stays + number
        cable.steps_left += stay.departure - stay.arrival
        out[slot, at.arrival_step + entry] = stay.arrival * factor.arrival_step
        out[slot, at.departure_step + entry] = stay.departure * factor.departure_step
        out[slot, at.most_kwh + entry] = stay.most_kwh * factor.most_kwh
        out[slot, at.least_kwh + entry] = stay.least_kwh * factor.least_kwh
    out[slot, at.hours_left + index] = cable.steps_left * (tables.rules[0].step_hours * factor.hours_left)


@inlined
def _observe_site(slot: int, power_kw: float, tables: Tables, state: State) -> None:
    """The meter and the calendar."""
    out, at, factor, step = state.observations, tables.starts[0], tables.factors[0], unsigned(state.days[slot].step)
    for charge in range(state.peaks_kw.shape[1]):
        out[slot, at.peak_kw + charge] = min(state.peaks_kw[slot, charge] * factor.peak_kw, 1.0)
    paid_kw = paid_peak_kw(state.peaks_kw, slot, tables.demand_price_per_kw, min(step, len(tables.steps) - 1))
    out[slot, at.power_kw], out[slot, at.paid_kw] = power_kw * factor.power_kw, min(paid_kw * factor.paid_kw, 1.0)
    for number in range(tables.calendar.shape[1]):
        entry = tables.calendar[step, number]
        out[slot, entry.column] = entry.value
