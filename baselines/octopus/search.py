"""The charger's MILP, (2) to (6) with (A3) to (A5), solved by a branch and bound of its own.

With eight cables the signal that (8) asks for spans twelve orders of magnitude, which is beyond a general solver's
tolerances. Here costs are kept apart for each vehicle, so nothing is lost, and a solve takes well under a millisecond.

A *cell* is a vehicle and a slot. Energy is counted in steps at the vehicle's own rate.
"""

from typing import NamedTuple

import numpy as np

from evgym.core.compiling import kernel

BANNED, OPEN, HELD = range(3)
NO, YES, UNKNOWN = range(3)
WITHIN = 1e-4
"""Energies that are this close, in steps, count as equal."""
_CHECKS_A_BUDGET = 16
"""One check of feasibility may use the budget divided by this."""
_REMEMBERED = 4096
"""The size of the hash table of dead ends."""
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407
"""Knuth's 64-bit linear congruential generator, which serves as the hash."""


class Problem(NamedTuple):
    rate_kw: np.ndarray
    """(vehicles,)"""
    output_kw: float
    length: np.ndarray
    """(slots,) In steps."""
    stay: np.ndarray
    """(vehicles, slots) The stay in which each cell lies, or -1."""
    ends: np.ndarray
    """(vehicles, stays) The slot before which each stay ends."""
    most: np.ndarray
    """(vehicles, stays) Bounds on the energy taken by the end of each stay. Both are the need in the last."""
    least: np.ndarray


def serve_everyone(problem: Problem, budget: int) -> np.ndarray | None:
    """Cells that serve every vehicle, or None if there are none or the budget ends first."""
    feasible = np.zeros(problem.stay.shape, bool)
    return feasible if _complete(problem, _open_cells(problem), 0, feasible, budget)[0] == YES else None


def cheapest(problem: Problem, signal: np.ndarray, feasible: np.ndarray, budget: int) -> tuple[np.ndarray, bool]:
    """Each cell's energy at the least cost (2), and whether that is proven. The `feasible` cells serve everyone."""
    # Every plan has the same energy for each vehicle, so only the steps in its signal matter.
    cost = problem.rate_kw[:, None] * (signal - signal.min(axis=1, keepdims=True))
    return _branch(problem, _open_cells(problem), cost, signal[-1].argsort(), feasible, budget)


def _open_cells(problem: Problem) -> np.ndarray:
    return np.where(problem.stay >= 0, OPEN, BANNED)


@kernel
def _complete(problem: Problem, cells: np.ndarray, chosen: int, feasible: np.ndarray, budget: int) -> tuple[int, int]:
    """Whether holding some of the open cells serves every vehicle, and the work done. A way goes into `feasible`.

    It runs through the slots in order of time and tries the most urgent vehicles first. No output is left idle
    while a vehicle could use it, which loses no solution. The first `chosen` vehicles want no more cells.
    """
    count, slots = cells.shape
    rate_kw, length = problem.rate_kw, problem.length
    free_kw, usable = _usable(problem, cells, chosen)
    due, ceiling = _due_and_ceiling(problem, usable)
    supply = _supply(problem, usable)
    received = np.zeros((slots + 1, count))
    queue, queued = np.empty((slots, count), np.int64), np.zeros(slots, np.int64)
    taken, laxity = np.zeros((slots, count), np.bool_), np.empty(count)
    keys, dead_ends = np.zeros(slots + 1, np.int64), np.zeros(_REMEMBERED, np.int64)
    slot, work, entering = 0, 0, True
    while slot >= 0:
        work += 1
        if work > budget:
            return UNKNOWN, work
        if entering:
            key = keys[slot] = _hash(received[slot], slot)
            if dead_ends[key % _REMEMBERED] == key or not _enough(rate_kw, received[slot], due, supply, slot):
                slot, entering = slot - 1, False
                continue
            if slot == slots:
                for each in range(slots):
                    for vehicle in range(count):
                        feasible[vehicle, each] = cells[vehicle, each] == HELD
                    for place in range(queued[each]):
                        feasible[queue[each, place], each] = taken[each, place]
                return YES, work
            queued[slot] = 0
            for vehicle in range(count):
                wanted = usable[vehicle, slot] and received[slot, vehicle] < ceiling[vehicle, slot] - WITHIN
                if wanted and cells[vehicle, slot] == OPEN:
                    laxity[vehicle] = _laxity(due[:, vehicle], received[slot, vehicle], slot)
                    place = queued[slot]
                    while place and laxity[queue[slot, place - 1]] > laxity[vehicle]:
                        queue[slot, place] = queue[slot, place - 1]
                        place -= 1
                    queue[slot, place] = vehicle
                    queued[slot] += 1
        waiting = queue[slot, : queued[slot]]
        if not _next_choice(taken[slot], waiting, rate_kw, free_kw[slot], entering):
            dead_ends[keys[slot] % _REMEMBERED] = keys[slot]
            slot, entering = slot - 1, False
            continue
        for vehicle in range(count):
            received[slot + 1, vehicle] = received[slot, vehicle]
            if cells[vehicle, slot] == HELD:
                received[slot + 1, vehicle] = min(received[slot, vehicle] + length[slot], ceiling[vehicle, slot])
        for place, vehicle in enumerate(waiting):
            if taken[slot, place]:
                received[slot + 1, vehicle] = min(received[slot, vehicle] + length[slot], ceiling[vehicle, slot])
        slot, entering = slot + 1, True
    return NO, work


@kernel
def _usable(problem: Problem, cells: np.ndarray, chosen: int) -> tuple[np.ndarray, np.ndarray]:
    """The output that is not held in each slot, and the cells that are held or still could be."""
    count, slots = cells.shape
    free_kw, usable = np.full(slots, problem.output_kw + 1e-9), np.empty((count, slots), np.bool_)
    for slot in range(slots):
        for vehicle in range(count):
            free_kw[slot] -= problem.rate_kw[vehicle] * (cells[vehicle, slot] == HELD)
        for vehicle in range(count):
            fits = vehicle >= chosen and problem.rate_kw[vehicle] <= free_kw[slot]
            usable[vehicle, slot] = cells[vehicle, slot] == HELD or (cells[vehicle, slot] == OPEN and fits)
    return free_kw, usable


@kernel
def _due_and_ceiling(problem: Problem, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(slots + 1, vehicles) The least energy before each slot that can still end well, and each cell's upper bound."""
    count, slots = usable.shape
    due, ceiling = np.zeros((slots + 1, count)), np.zeros((count, slots))
    for vehicle in range(count):
        for stay, end in enumerate(problem.ends[vehicle]):
            due[end, vehicle] = problem.least[vehicle, stay]
        for slot in range(slots - 1, -1, -1):
            later = due[slot + 1, vehicle] - problem.length[slot] * usable[vehicle, slot]
            due[slot, vehicle] = max(due[slot, vehicle], later)
            if usable[vehicle, slot]:
                ceiling[vehicle, slot] = problem.most[vehicle, problem.stay[vehicle, slot]]
    return due, ceiling


@kernel
def _supply(problem: Problem, usable: np.ndarray) -> np.ndarray:
    """(slots + 1,) The most that the charger can give before each slot, in kW times steps."""
    supply = np.zeros(usable.shape[1] + 1)
    for slot, length in enumerate(problem.length):
        drawn_kw = 0.0
        for vehicle, rate_kw in enumerate(problem.rate_kw):
            drawn_kw += rate_kw * usable[vehicle, slot]
        supply[slot + 1] = supply[slot] + length * min(drawn_kw, problem.output_kw)
    return supply


@kernel
def _enough(rate_kw: np.ndarray, received: np.ndarray, due: np.ndarray, supply: np.ndarray, slot: int) -> bool:
    """Whether the charger can give, by every later time, the whole steps that are due by then."""
    for later in range(slot, len(supply)):
        demand = 0.0
        for vehicle in range(len(received)):
            demand += rate_kw[vehicle] * max(np.ceil(due[later, vehicle] - received[vehicle] - WITHIN), 0.0)
        if demand > supply[later] - supply[slot] + 1e-6:
            return False
    return True


@kernel
def _laxity(due: np.ndarray, received: float, slot: int) -> float:
    """For how many slots a vehicle could wait. Of two that must start in the same slot, the needier comes first."""
    for later in range(slot, len(due)):
        if due[later] > received + WITHIN:
            return later - min((due[later] - received) * 1e-3, 0.9)
    return len(due)


@kernel
def _hash(received: np.ndarray, slot: int) -> int:
    key = slot + 1
    for value in received:
        # NumPy's functions wrap around at 64 bits in plain Python too.
        key = np.add(np.multiply(key ^ (key >> 29) ^ int(value / WITHIN), _MULTIPLIER), _INCREMENT)
    return (key >> 8) & (2**55 - 1)


@kernel
def _next_choice(taken: np.ndarray, waiting: np.ndarray, rate_kw: np.ndarray, free_kw: float, first: bool) -> bool:
    """Step to the next set of waiting vehicles that fits and leaves room for no other. False after the last."""
    while True:
        changed = -1
        if not first:
            changed = len(waiting) - 1
            while changed >= 0 and not taken[changed]:
                changed -= 1
            if changed < 0:
                return False
            taken[changed] = False
        left_kw, smallest_passed_kw = free_kw, np.inf
        for place, vehicle in enumerate(waiting):
            if place > changed:
                taken[place] = rate_kw[vehicle] <= left_kw
            if taken[place]:
                left_kw -= rate_kw[vehicle]
            else:
                smallest_passed_kw = min(smallest_passed_kw, rate_kw[vehicle])
        if smallest_passed_kw > left_kw:
            return True
        first = False


@kernel
def _branch(
    problem: Problem, cells: np.ndarray, cost: np.ndarray, order: np.ndarray, feasible: np.ndarray, budget: int
) -> tuple[np.ndarray, bool]:
    """Depth first, the earliest vehicle and its cheapest slot first.

    The bound lets each vehicle take its cheapest cells as if no other were still choosing. The first cell so taken
    that is not yet held is held in one branch and banned in the other. Out of budget, the best so far is returned.
    """
    count, slots = cost.shape
    best = np.zeros((count, slots))
    path = np.empty((count * slots, 2), np.int64)
    depth, work, found, proven = 0, 0, False, True
    while True:
        work += count
        energy = np.zeros((count, slots))
        vehicle, slot, alive = _relax(problem, cells, order, energy)
        alive = alive and (not found or _cheaper(energy, best, cost))
        if alive and vehicle < 0:
            best, found, alive = energy, True, False
        if alive and not _still_serves(problem, cells, feasible):
            answer, effort = _complete(problem, cells, vehicle, feasible, budget // _CHECKS_A_BUDGET)
            work, proven, alive = work + effort, proven and answer != UNKNOWN, answer == YES
        if found and work > budget:
            return best, False
        if alive:
            cells[vehicle, slot], path[depth, 0], path[depth, 1] = HELD, vehicle, slot
            depth += 1
            continue
        while depth and cells[path[depth - 1, 0], path[depth - 1, 1]] == BANNED:
            depth -= 1
            cells[path[depth, 0], path[depth, 1]] = OPEN
        if not depth:
            return best, proven and found
        cells[path[depth - 1, 0], path[depth - 1, 1]] = BANNED


@kernel
def _relax(problem: Problem, cells: np.ndarray, order: np.ndarray, energy: np.ndarray) -> tuple[int, int, bool]:
    """Put each vehicle's `energy`, which starts at 0, into its cheapest usable cells, whatever the others take.

    Returns the first used cell that is not held, and whether all are served.
    """
    _, usable = _usable(problem, cells, 0)
    in_stay = np.empty(problem.most.shape[1])
    first_vehicle = first_slot = -1
    for vehicle in range(len(cells)):
        in_stay[:] = 0
        most, least, lack = problem.most[vehicle], problem.least[vehicle], problem.most[vehicle, -1]
        for slot in order:
            if lack <= 1e-9:
                break
            if not usable[vehicle, slot]:
                continue
            stay = problem.stay[vehicle, slot]
            amount = min(problem.length[slot], _room(in_stay, stay, most, least))
            if amount > WITHIN:
                energy[vehicle, slot] = amount
                in_stay[stay] += amount
                lack -= amount
                if first_vehicle < 0 and cells[vehicle, slot] == OPEN:
                    first_vehicle, first_slot = vehicle, slot
        if lack > len(in_stay) * WITHIN:
            return -1, -1, False
    return first_vehicle, first_slot, True


@kernel
def _room(in_stay: np.ndarray, stay: int, most: np.ndarray, least: np.ndarray) -> float:
    """How much more a stay can take: no run of stays may exceed its upper bound less the lower bound before it."""
    before = after = np.inf
    total = 0.0
    for first in range(stay, -1, -1):
        total += in_stay[first]
        before = min(before, -total - (least[first - 1] if first else 0.0))
    total = -in_stay[stay]
    for last in range(stay, len(in_stay)):
        total += in_stay[last]
        after = min(after, most[last] - total)
    return before + after


@kernel
def _cheaper(energy: np.ndarray, best: np.ndarray, cost: np.ndarray) -> bool:
    """Differences are taken cell by cell, so a vehicle whose plan is the same adds no rounding error."""
    difference = 0.0
    for vehicle in range(len(energy)):
        for slot in range(energy.shape[1]):
            change = energy[vehicle, slot] - best[vehicle, slot]
            if abs(change) > 1e-9:
                difference += change * cost[vehicle, slot]
    return difference < -1e-6


@kernel
def _still_serves(problem: Problem, cells: np.ndarray, feasible: np.ndarray) -> bool:
    """Whether the feasible cells avoid the banned ones and fit beside the held ones."""
    for slot in range(cells.shape[1]):
        drawn_kw = 0.0
        for vehicle in range(len(cells)):
            if feasible[vehicle, slot] and cells[vehicle, slot] == BANNED:
                return False
            drawn_kw += problem.rate_kw[vehicle] * (feasible[vehicle, slot] or cells[vehicle, slot] == HELD)
        if drawn_kw > problem.output_kw + 1e-9:
            return False
    return True
