"""The physics of assignment: one compiled step over a batch of episodes."""

from typing import Any

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.envs.assignment.observation import LONGEST_MONTH
from evgym.envs.assignment.plan import plan_day, reach_of

FITS_WITHIN_KWH = 1e-6
INFO_NAMES = ("charger", "cut_no_room", "refused", "days_ended")
TOTALS = (
    *("energy_cost", "demand_cost", "refusal_cost"),
    *("delivered_kwh", "refused_kwh", "refused", "days_with_refusals", "peak_kw"),
)
SCALES = ("arrived", "price_per_kwh", "demand_price_per_kw", "headroom_kw")
RULES = np.dtype(
    [
        *((name, "f8") for name in ("charger_kw", "capacity_kwh", "step_hours", "refusal_price_per_kwh")),
        *((f"{name}_scale", "f8") for name in SCALES),
        ("smart", "?"),
    ],
    align=True,
)
EPISODE = np.dtype(
    [
        *((name, "i8") for name in ("first_date", "day", "days", "vehicle", "arrived", "refused_today", "told_days")),
        *((name, "f8") for name in ("rewarded", "told_refused", *TOTALS)),
    ]
)
TARGET, METER_PEAK, BUILDING_PEAK = PEAK_ROWS = range(3)


@kernel
def step_episodes(
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    info: np.ndarray,
    first_slot: int,
    rule_table: np.ndarray,
    workday: np.ndarray,
    price_per_kwh: np.ndarray,
    demand_price_per_kw: np.ndarray,
    watched: np.ndarray,
    episodes: np.ndarray,
    levels_kwh: np.ndarray,
    peaks_kw: np.ndarray,
    per_day: np.ndarray,
    request_kwh: np.ndarray,
    building_kw: np.ndarray,
    outlook: np.ndarray,
    trace_levels_kwh: np.ndarray,
    trace_power_kw: np.ndarray,
) -> None:
    """Step the slots from `first_slot` on, one for each action. The action -1 only finds the first decision."""
    rules = rule_table[0]
    for row in range(len(actions)):
        slot = first_slot + row
        episode, starting = episodes[slot], actions[row] < 0
        day_before, charger = episode.day, -1
        if not starting and episode.day < episode.days:
            request = request_kwh[slot, episode.vehicle]
            charger = actions[row]
            if not _fits(rules, levels_kwh[slot, charger], request):
                charger = _first_with_room(rules, levels_kwh, slot, request)
            levels_kwh[slot, charger] += request
            episode.delivered_kwh += request
            episode.vehicle += 1
            episode.arrived += 1

        # Go on to the next vehicle that has a choice, past refusals and the ends of days.
        request = 0.0
        while episode.day < episode.days and request == 0:
            if episode.arrived < per_day[slot, episode.day]:
                request = request_kwh[slot, episode.vehicle]
                if _first_with_room(rules, levels_kwh, slot, request) < 0:
                    _refuse(rules, episode, request)
                    request = 0.0
                continue
            day, date = episode.day, episode.first_date + episode.day
            rates = (price_per_kwh[date], demand_price_per_kw[date], watched[date])
            power_kw = _settle(rules, episode, levels_kwh[slot], peaks_kw[slot], building_kw[slot, day], *rates)
            for index in range(levels_kwh.shape[1]):
                if len(trace_levels_kwh):
                    trace_levels_kwh[day, index] = levels_kwh[slot, index]
                levels_kwh[slot, index] = 0.0
            for step in range(len(power_kw) if len(trace_power_kw) else 0):
                trace_power_kw[day, step] = power_kw[step]

        if starting or episode.day > day_before:
            day = min(episode.day, episode.days - 1)
            date = episode.first_date + day
            rates = (price_per_kwh[date], demand_price_per_kw[date], watched[date])
            _look_out(rules, episode, outlook[slot], workday[date], peaks_kw[slot], building_kw[slot, day], *rates)
        _observe(rules, episode, observations, row, levels_kwh, outlook, slot, request)
        if not starting:
            cost = episode.energy_cost + episode.demand_cost + episode.refusal_cost
            rewards[row], episode.rewarded = episode.rewarded - cost, cost
            over[row] = episode.day == episode.days
            info[row, 0], info[row, 1] = charger, charger >= 0 and charger != actions[row]
            info[row, 2], info[row, 3] = episode.refused - episode.told_refused, episode.day - episode.told_days
            episode.told_refused, episode.told_days = episode.refused, episode.day


@inlined
def _fits(rules: Any, level_kwh: float, request_kwh: float) -> bool:
    return bool(level_kwh + request_kwh <= rules.capacity_kwh + FITS_WITHIN_KWH)


@inlined
def _first_with_room(rules: Any, levels_kwh: np.ndarray, slot: int, request_kwh: float) -> int:
    for charger in range(levels_kwh.shape[1]):
        if _fits(rules, levels_kwh[slot, charger], request_kwh):
            return charger
    return -1


@inlined
def _refuse(rules: Any, episode: Any, request_kwh: float) -> None:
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
def _settle(
    rules: Any,
    episode: Any,
    levels_kwh: np.ndarray,
    peaks_kw: np.ndarray,
    building_kw: np.ndarray,
    price_per_kwh: np.ndarray,
    demand_price_per_kw: np.ndarray,
    watched: np.ndarray,
) -> np.ndarray:
    """Plan and bill the day, and return the chargers' power."""
    reach = reach_of(levels_kwh, rules.charger_kw, len(building_kw), rules.step_hours)
    headroom_kw = headroom_of(peaks_kw[TARGET], building_kw, watched)
    energy_cost, demand_cost, power_kw, rise_kw = plan_day(
        reach, rules.step_hours, price_per_kwh, demand_price_per_kw, headroom_kw, rules.smart
    )
    episode.energy_cost += energy_cost
    episode.demand_cost += demand_cost
    for charge in range(len(rise_kw)):
        peaks_kw[TARGET, charge] += rise_kw[charge]
    for step in range(len(power_kw)):
        episode.peak_kw = max(episode.peak_kw, power_kw[step])
        for charge in range(len(watched)):
            if watched[charge, step]:
                peaks_kw[METER_PEAK, charge] = max(peaks_kw[METER_PEAK, charge], building_kw[step] + power_kw[step])
                peaks_kw[BUILDING_PEAK, charge] = max(peaks_kw[BUILDING_PEAK, charge], building_kw[step])
    episode.days_with_refusals += episode.refused_today
    episode.day += 1
    episode.arrived = episode.refused_today = 0
    return power_kw


@kernel
def _look_out(
    rules: Any,
    episode: Any,
    outlook: np.ndarray,
    workday: bool,
    peaks_kw: np.ndarray,
    building_kw: np.ndarray,
    price_per_kwh: np.ndarray,
    demand_price_per_kw: np.ndarray,
    watched: np.ndarray,
) -> None:
    """Write the part of the observation that stays the same all day."""
    charges, steps = watched.shape
    headroom_kw = headroom_of(peaks_kw[TARGET], building_kw, watched)
    outlook[0], outlook[1] = workday, (episode.days - episode.day) / LONGEST_MONTH
    for step in range(steps):
        outlook[2 + step] = price_per_kwh[step] / rules.price_per_kwh_scale
    for charge in range(charges):
        outlook[2 + steps + charge] = demand_price_per_kw[charge] / rules.demand_price_per_kw_scale
        for step in range(steps):
            scaled = headroom_kw[charge, step] / rules.headroom_kw_scale
            outlook[2 + steps + charges + charge * steps + step] = min(max(scaled, -1.0), 1.0)


@inlined
def _observe(
    rules: Any,
    episode: Any,
    observations: np.ndarray,
    row: int,
    levels_kwh: np.ndarray,
    outlook: np.ndarray,
    slot: int,
    request_kwh: float,
) -> None:
    chargers = levels_kwh.shape[1]
    for charger in range(chargers):
        observations[row, charger] = min(levels_kwh[slot, charger] / rules.capacity_kwh, 1.0)
        observations[row, chargers + charger] = _fits(rules, levels_kwh[slot, charger], request_kwh)
    observations[row, 2 * chargers] = min(request_kwh / rules.capacity_kwh, 1.0)
    observations[row, 2 * chargers + 1] = min(episode.arrived / rules.arrived_scale, 1.0)
    for entry in range(outlook.shape[1]):
        observations[row, 2 * chargers + 2 + entry] = outlook[slot, entry]
