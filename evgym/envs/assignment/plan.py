"""The day's charging plan: problem (II.3) of Ferguson et al., solved exactly without a solver.

The chargers enter it through one curve. In any k steps together, they can deliver at most
`reach[k] = Σ_j min(Y_j, k ρ)`, and every site load within those limits can be split among them
(Gale and Ryser's theorem). So the only variables are the site's power in each step, and the rise of each target.

Filling the cheapest steps first is optimal if it passes no target. Otherwise it is where a dual simplex starts,
which brings in one violated limit at a time. A tariff may have several demand charges, each with its own target.
"""

import math

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.core.errors import SolverError

_TOLERANCE = 1e-9
_TIE_BREAK = 1e-9
_PIVOTS_A_VARIABLE = 100


@kernel
def reach_of(levels_kwh: np.ndarray, charger_kw: float, steps: int, step_hours: float) -> np.ndarray:
    """(steps + 1,) The most that the site's power, in kW, can add up to over any k steps."""
    reach = np.zeros(steps + 1)
    for level_kwh in levels_kwh:
        for k in range(1, steps + 1):
            reach[k] += min(level_kwh / step_hours, k * charger_kw)
    return reach


@kernel
def plan_day(
    reach: np.ndarray,
    step_hours: float,
    price_per_kwh: np.ndarray,
    demand_price_per_kw: np.ndarray,
    headroom_kw: np.ndarray,
    smart: bool,
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The energy cost, the demand cost, the site's power in each step, and the rise of each target: the paper's K.

    `headroom_kw` is (charges, steps): the target less the building's load, or infinity where no peak counts.
    """
    charges, steps = headroom_kw.shape
    if smart:
        power_kw = _cheapest(reach, step_hours, price_per_kwh, demand_price_per_kw, headroom_kw)
    else:
        power_kw = np.empty(steps)
        for step in range(steps):
            power_kw[step] = reach[step + 1] - reach[step]
    energy_cost, demand_cost, rise_kw = 0.0, 0.0, np.zeros(charges)
    for step in range(steps):
        power_kw[step] = max(power_kw[step], 0.0)
        energy_cost += price_per_kwh[step] * power_kw[step] * step_hours
    for charge in range(charges):
        for step in range(steps):
            rise_kw[charge] = max(rise_kw[charge], power_kw[step] - headroom_kw[charge, step])
        demand_cost += demand_price_per_kw[charge] * rise_kw[charge]
    return energy_cost, demand_cost, power_kw, rise_kw


@kernel
def _cheapest(
    reach: np.ndarray,
    step_hours: float,
    price_per_kwh: np.ndarray,
    demand_price_per_kw: np.ndarray,
    headroom_kw: np.ndarray,
) -> np.ndarray:
    """The cheapest power in each step, by the dual simplex.

    `point` is the powers, then the rises. Each of its tight limits has a row of `edges` and a `shadow` price.
    Loosening limit i by one unit moves the point by `edges[i]` and saves `shadow[i]`.
    """
    charges, steps = headroom_kw.shape
    size = steps + charges
    point, edges, shadow, slope = np.zeros(size), np.zeros((size, size)), np.zeros(size), np.zeros(size)
    # Equal prices would let the simplex cycle. This nudge makes them differ, in favour of charging early.
    cost, order, scale = np.empty(steps), np.empty(steps, np.int64), _TOLERANCE
    for step in range(steps):
        scale = max(scale, abs(price_per_kwh[step]))
    for step in range(steps):
        cost[step] = step_hours * (price_per_kwh[step] + _TIE_BREAK * scale * math.exp(step / steps))
        order[step] = step
    _sort(order, cost, 1.0)
    for rank in range(steps):
        point[order[rank]] = reach[rank + 1] - reach[rank]
        edges[rank, order[rank]] = 1.0
        if rank + 1 < steps:
            edges[rank, order[rank + 1]] = -1.0
            shadow[rank] = cost[order[rank + 1]] - cost[order[rank]]
    for charge in range(charges):
        edges[steps + charge, steps + charge] = -1.0
        shadow[steps + charge] = demand_price_per_kw[charge]

    for _ in range(_PIVOTS_A_VARIABLE * size):
        excess = _worst_limit(point, edges, reach, headroom_kw, order, slope)
        if excess <= _TOLERANCE * (1.0 + reach[steps]):
            return point[:steps]
        leaving, ratio = -1, np.inf
        for limit in range(size):
            # The limit on all steps together is an equation: every request is met.
            if limit != steps - 1 and slope[limit] > _TOLERANCE and shadow[limit] / slope[limit] < ratio:
                leaving, ratio = limit, shadow[limit] / slope[limit]
        if leaving < 0:
            break
        for entry in range(size):
            edges[leaving, entry] /= slope[leaving]
            point[entry] -= excess * edges[leaving, entry]
        for limit in range(size):
            if limit != leaving and slope[limit] != 0:
                shadow[limit] -= ratio * slope[limit]
                for entry in range(size):
                    edges[limit, entry] -= slope[limit] * edges[leaving, entry]
        shadow[leaving] = ratio
    raise SolverError("The day's charging plan did not converge. Please report this, with the config and the seed.")


@inlined
def _worst_limit(
    point: np.ndarray,
    edges: np.ndarray,
    reach: np.ndarray,
    headroom_kw: np.ndarray,
    order: np.ndarray,
    slope: np.ndarray,
) -> float:
    """By how much the most violated limit is exceeded. `slope` gets its change along each edge."""
    charges, steps = headroom_kw.shape
    excess, busiest, worst_charge, worst_step = 0.0, 0, -1, -1
    _sort(order, point, -1.0)
    total = 0.0
    for k in range(1, steps):
        total += point[order[k - 1]]
        if total - reach[k] > excess:
            excess, busiest = total - reach[k], k
    for charge in range(charges):
        if -point[steps + charge] > excess:
            excess, worst_charge, worst_step = -point[steps + charge], charge, -1
        for step in range(steps):
            over = point[step] - point[steps + charge] - headroom_kw[charge, step]
            if over > excess:
                excess, worst_charge, worst_step = over, charge, step
    for limit in range(len(slope)):
        slope[limit] = 0.0
        if worst_charge < 0:
            for rank in range(busiest):
                slope[limit] += edges[limit, order[rank]]
        else:
            slope[limit] -= edges[limit, steps + worst_charge]
            if worst_step >= 0:
                slope[limit] += edges[limit, worst_step]
    return excess


@inlined
def _sort(order: np.ndarray, values: np.ndarray, sign: float) -> None:
    """Insertion sort: the order is short, and changes little between calls."""
    for position in range(1, len(order)):
        index, place = order[position], position
        while place > 0 and sign * values[order[place - 1]] > sign * values[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
