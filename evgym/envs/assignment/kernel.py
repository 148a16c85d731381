"""The physics of assignment: one compiled step over a batch of episodes."""

from collections import namedtuple

import numpy as np

from evgym.core.compiling import inlined, kernel, threaded
from evgym.envs.assignment.plan import plan_day, reach_of
from evgym.envs.assignment.state import BUILDING_PEAK, METER_PEAK, TARGET, AssignmentState, AssignmentTables

FITS_WITHIN_KWH = 1e-6
START = -1
"""In place of an action: only go to the episode's first decision."""
AssignmentInfo = namedtuple(
    "AssignmentInfo", "charger cut_no_room refused days_ended unmet_kwh energy_cost demand_cost refusal_cost"
)
DAY_FEATURES = ("workday", "days_left", "price_per_kwh", "demand_price_per_kw", "headroom_kw")
FEATURES = ("level_kwh", "fits", "request_kwh", "arrived", *DAY_FEATURES)


@threaded
def step_episodes(
    first: int,
    stop: int,
    arrays: tuple[tuple, ...],
    first_slot: int,
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
) -> None:
    """Step the rows from `first` to before `stop`. Row 0 is `first_slot`."""
    tables, state = AssignmentTables(*arrays[0]), AssignmentState(*arrays[1])
    rules, at, scale, levels_kwh = tables.rules[0], tables.starts[0], tables.scales[0], state.levels_kwh
    for row in range(first, stop):
        slot = first_slot + row
        episode, starting = state.episodes[slot], actions[row] == START
        day_before, charger = episode.day, -1
        if not starting and episode.day < episode.days:
            request_kwh = state.request_kwh[slot, episode.vehicle]
            charger = actions[row]
            if not _fits(rules, levels_kwh[slot, charger], request_kwh):
                charger = _first_with_room(rules, levels_kwh, slot, request_kwh)
            levels_kwh[slot, charger] += request_kwh
            episode.delivered_kwh += request_kwh
            episode.vehicle += 1
            episode.arrived += 1

        # Go on to the next vehicle that has a choice, past refusals and the ends of days.
        request_kwh = 0.0
        while episode.day < episode.days and request_kwh == 0:
            if episode.arrived < state.per_day[slot, episode.day]:
                request_kwh = state.request_kwh[slot, episode.vehicle]
                if _first_with_room(rules, levels_kwh, slot, request_kwh) < 0:
                    _refuse(rules, episode, request_kwh)
                    request_kwh = 0.0
            else:
                _end_day(tables, state, slot)

        if starting or episode.day > day_before:
            _observe_day(tables, state, slot)
        for entry in range(observations.shape[1]):
            observations[row, entry] = state.day_observations[slot, entry]
        for index in range(levels_kwh.shape[1]):  # unsigned indices spare Numba's test for negative ones
            observations[row, np.uint64(at.level_kwh + index)] = min(levels_kwh[slot, index] / scale.level_kwh, 1.0)
            observations[row, np.uint64(at.fits + index)] = _fits(rules, levels_kwh[slot, index], request_kwh)
        observations[row, at.request_kwh] = min(request_kwh / scale.request_kwh, 1.0)
        observations[row, at.arrived] = min(episode.arrived / scale.arrived, 1.0)
        if not starting:
            info = AssignmentInfo(
                charger=float(charger),
                cut_no_room=1.0 if charger >= 0 and charger != actions[row] else 0.0,
                refused=episode.refused - episode.reported_refused,
                days_ended=float(episode.day - episode.reported_days),
                unmet_kwh=episode.refused_kwh - episode.reported_kwh,
                energy_cost=episode.energy_cost - episode.reported_energy,
                demand_cost=episode.demand_cost - episode.reported_demand,
                refusal_cost=episode.refusal_cost - episode.reported_refusal,
            )
            rewards[row] = 0.0 - info.energy_cost - info.demand_cost - info.refusal_cost
            over[row] = episode.day == episode.days
            for column in range(len(info)):
                state.info[slot, column] = info[column]
            episode.reported_energy, episode.reported_demand = episode.energy_cost, episode.demand_cost
            episode.reported_refusal, episode.reported_kwh = episode.refusal_cost, episode.refused_kwh
            episode.reported_refused, episode.reported_days = episode.refused, episode.day


@inlined
def _fits(rules: np.record, level_kwh: float, request_kwh: float) -> bool:
    return bool(level_kwh + request_kwh <= rules.capacity_kwh + FITS_WITHIN_KWH)


@inlined
def _first_with_room(rules: np.record, levels_kwh: np.ndarray, slot: int, request_kwh: float) -> int:
    for charger in range(levels_kwh.shape[1]):
        if _fits(rules, levels_kwh[slot, charger], request_kwh):
            return charger
    return -1


@inlined
def _refuse(rules: np.record, episode: np.record, request_kwh: float) -> None:
    episode.refusal_cost += rules.refusal_price_per_kwh * request_kwh
    episode.refused_kwh += request_kwh
    episode.refused += 1
    episode.refused_today = 1
    episode.vehicle += 1
    episode.arrived += 1


@kernel
def headroom_of(target_kw: np.ndarray, building_kw: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """(charges, steps) What the chargers can draw before a target rises."""
    headroom_kw = np.empty(watched.shape)
    for charge in range(watched.shape[0]):
        for step in range(watched.shape[1]):
            headroom_kw[charge, step] = target_kw[charge] - building_kw[step] if watched[charge, step] else np.inf
    return headroom_kw


@kernel
def _end_day(tables: AssignmentTables, state: AssignmentState, slot: int) -> None:
    """Plan and bill the day's charging, and empty the chargers."""
    rules, episode = tables.rules[0], state.episodes[slot]
    day, date = episode.day, episode.first_date + episode.day
    levels_kwh, peaks_kw, building_kw = state.levels_kwh[slot], state.peaks_kw[slot], state.building_kw[slot, day]
    watched, prices = tables.watched[date], (tables.price_per_kwh[date], tables.demand_price_per_kw[date])
    reach = reach_of(levels_kwh, rules.charger_kw, len(building_kw), rules.step_hours)
    headroom_kw = headroom_of(peaks_kw[TARGET], building_kw, watched)
    energy_cost, demand_cost, power_kw, rise_kw = plan_day(
        reach, rules.step_hours, *prices, headroom_kw, rules.smart_charging
    )
    episode.energy_cost += energy_cost
    episode.demand_cost += demand_cost
    for charge in range(len(rise_kw)):
        peaks_kw[TARGET, charge] += rise_kw[charge]
        for peak in (METER_PEAK, BUILDING_PEAK):
            peaks_kw[peak, charge] = max(peaks_kw[peak, charge], tables.outside_kw[date, charge])
        if day + 1 < episode.days:  # what the chargers paid for a peak that the building now reaches is given back
            floor_kw = tables.floor_kw[date + 1, charge]
            overtaken_kw = min(floor_kw, peaks_kw[TARGET, charge]) - tables.floor_kw[date, charge]
            episode.demand_cost -= prices[1][charge] * overtaken_kw
            peaks_kw[TARGET, charge] = max(peaks_kw[TARGET, charge], floor_kw)
    for step in range(len(power_kw)):
        episode.peak_kw = max(episode.peak_kw, power_kw[step])
        for charge in range(len(watched)):
            if watched[charge, step]:
                peaks_kw[METER_PEAK, charge] = max(peaks_kw[METER_PEAK, charge], building_kw[step] + power_kw[step])
                peaks_kw[BUILDING_PEAK, charge] = max(peaks_kw[BUILDING_PEAK, charge], building_kw[step])
    episode.days_with_refusals += episode.refused_today
    episode.day += 1
    episode.arrived = episode.refused_today = 0
    if len(state.trace_power_kw):  # element by element, which compiles much faster than a slice
        for charger in range(len(levels_kwh)):
            state.trace_levels_kwh[day, charger] = levels_kwh[charger]
        for step in range(len(power_kw)):
            state.trace_power_kw[day, step] = power_kw[step]
    levels_kwh.fill(0.0)


@kernel
def _observe_day(tables: AssignmentTables, state: AssignmentState, slot: int) -> None:
    """Write the features that stay the same all day. After the last day, they are still that day's."""
    episode, out, at, scale = state.episodes[slot], state.day_observations[slot], tables.starts[0], tables.scales[0]
    day = min(episode.day, episode.days - 1)
    date = episode.first_date + day
    headroom_kw = headroom_of(state.peaks_kw[slot, TARGET], state.building_kw[slot, day], tables.watched[date])
    charges, steps = headroom_kw.shape
    out[at.workday], out[at.days_left] = tables.workday[date], (episode.days - episode.day) / scale.days_left
    for step in range(steps):
        out[at.price_per_kwh + step] = tables.price_per_kwh[date, step] / scale.price_per_kwh
    for charge in range(charges):
        out[at.demand_price_per_kw + charge] = tables.demand_price_per_kw[date, charge] / scale.demand_price_per_kw
        for step in range(steps):
            scaled = headroom_kw[charge, step] / scale.headroom_kw
            out[at.headroom_kw + charge * steps + step] = min(max(scaled, -1.0), 1.0)
