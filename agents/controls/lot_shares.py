"""How the lot's controls share a budget among the vehicles. What is guaranteed comes first."""

import math

import numpy as np

from evgym.agents.controls.lot_inputs import InputTables, guaranteed_kw
from evgym.baselines.lot.allocation import add_in_proportion
from evgym.baselines.lot.power_cap import NEED_POWER, STAY_POWER
from evgym.core.compiling import inlined, kernel

MARGIN_KW = 1e-3
_SHARE_TOLERANCE = 0.05
_NEWCOMER_LOG_WEIGHT = -6.9  # about laxity-cap's weight, but saved agents are trained on this very number
URGENCY_GAIN = 2.0


@kernel
def weights_and_paces(vehicles: np.ndarray, present: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each vehicle's logarithm of its weight, and the most that it takes as a share of its full power."""
    log_weight, pace = np.zeros(present.shape), np.zeros(present.shape)
    for lot in range(len(present)):
        for charger in range(present.shape[1]):
            if present[lot, charger]:
                vehicle, urgency, patience = vehicles[lot, charger], outputs[lot, charger, 0], outputs[lot, charger, 1]
                rule = NEED_POWER * vehicle.log_need - STAY_POWER * vehicle.log_stay
                log_weight[lot, charger] = rule + _NEWCOMER_LOG_WEIGHT * vehicle.arriving + URGENCY_GAIN * urgency
                pace[lot, charger] = 1 - min(max(vehicle.waiting_is_free + vehicle.waiting_pays * patience, 0.0), 1.0)
    return log_weight, pace


@kernel
def in_proportion(
    tables: InputTables,
    observations: np.ndarray,
    present: np.ndarray,
    log_weight: np.ndarray,
    pace: np.ndarray,
    budget_kw: np.ndarray,
) -> np.ndarray:
    """Each charger's power: its full power times its weight, up to the share `pace`, and scaled to fit the budget."""
    size, power_kw = present.shape[1], np.zeros(present.shape)
    chargers, weights, room_kw = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for lot in range(len(present)):
        count, budget = 0, budget_kw[lot]
        for charger in range(size):
            if present[lot, charger]:
                least_kw, most_kw = _least_and_most_kw(tables, observations, lot, charger)
                power_kw[lot, charger], budget = least_kw, budget - least_kw
                chargers[count], room_kw[count] = charger, (most_kw - least_kw) * pace[lot, charger]
                weights[count] = most_kw * math.exp(log_weight[lot, charger])
                count += 1
        add_in_proportion(power_kw[lot], chargers, weights, room_kw, count, budget)
    return power_kw


@kernel
def lowered_alike(
    tables: InputTables, observations: np.ndarray, present: np.ndarray, wanted: np.ndarray, budget_kw: np.ndarray
) -> np.ndarray:
    """Each charger's power: every wanted share is lowered by the least amount, found by bisection, that fits."""
    size, power_kw = present.shape[1], np.zeros(present.shape)
    chargers, shares, ratings = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for lot in range(len(present)):
        count, low, high, budget = 0, 0.0, 0.0, budget_kw[lot]
        for charger in range(size):
            if present[lot, charger]:
                least_kw, most_kw = _least_and_most_kw(tables, observations, lot, charger)
                power_kw[lot, charger], budget = least_kw, budget - least_kw
                chargers[count], ratings[count], shares[count] = charger, most_kw - least_kw, wanted[lot, charger]
                high = max(high, shares[count])
                count += 1
        low_kw, high_kw, budget = _total_kw(shares, ratings, count, 0.0), 0.0, max(budget, 0.0)
        blend = 0.0
        if low_kw > budget:
            while high - low > _SHARE_TOLERANCE:
                middle = (low + high) / 2
                middle_kw = _total_kw(shares, ratings, count, middle)
                if middle_kw > budget:
                    low, low_kw = middle, middle_kw
                else:
                    high, high_kw = middle, middle_kw
            blend = (low_kw - budget) / (low_kw - high_kw)  # between the two ends, the budget is met exactly
        for index in range(count):
            share = (1 - blend) * _clipped(shares[index] - low) + blend * _clipped(shares[index] - high)
            power_kw[lot, chargers[index]] += ratings[index] * share
    return power_kw


@inlined
def _least_and_most_kw(tables: InputTables, observations: np.ndarray, lot: int, charger: int) -> tuple[float, float]:
    """Where the needs are known, no vehicle is offered more than it takes."""
    at, unit, rules = tables.starts[0], tables.scales[0], tables.rules[0]
    most_kw = tables.rating_kw[charger]
    if at.vehicle_kw >= 0:
        most_kw = observations[lot, at.vehicle_kw + charger] * unit.vehicle_kw
    if rules.knows_needs:
        need_kwh = observations[lot, at.need_kwh + charger] * unit.need_kwh
        most_kw = min(most_kw, need_kwh / rules.step_hours + MARGIN_KW)
    if rules.guarantee_kw == 0:
        return 0.0, most_kw
    hours = observations[lot, at.hours_plugged + charger] * unit.hours_plugged
    delivered_kwh = observations[lot, at.delivered_kwh + charger] * unit.delivered_kwh
    return min(guaranteed_kw(rules, hours, delivered_kwh), most_kw), most_kw


@inlined
def _total_kw(shares: np.ndarray, ratings: np.ndarray, count: int, cut: float) -> float:
    total = 0.0
    for index in range(count):
        total += ratings[index] * _clipped(shares[index] - cut)
    return total


@inlined
def _clipped(value: float) -> float:
    return min(max(value, 0.0), 1.0)
