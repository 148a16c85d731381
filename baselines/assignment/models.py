"""One day of problem (II.2) as a mixed-integer program, in two forms that share the charging plan (II.3).

Both describe the levels by their front-loaded power, `front_kw`:
the site's power in each step if every charger ran from the start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evgym.baselines.assignment.days import Day
from evgym.baselines.assignment.packing import REFUSED
from evgym.baselines.solver import Program, Solution
from evgym.envs.assignment.kernel import FITS_WITHIN_KWH

MOST_ARCS = 4000
MOST_PAIRS = 150
_DECIMALS = 7
_NO_ROOM_BY_KWH = 1e-3


class Model(NamedTuple):
    program: Program
    wanted: Callable[[Solution], np.ndarray]
    """Each vehicle's charger in a solution, or `REFUSED`."""


def refusable(requests_kwh: np.ndarray, chargers: int, capacity_kwh: float) -> np.ndarray:
    """Who could find every charger too full, under some assignment of those before."""
    return requests_kwh.cumsum() - requests_kwh > chargers * (capacity_kwh - requests_kwh + FITS_WITHIN_KWH)


def add_rises(program: Program, day: Day) -> np.ndarray:
    return program.variables(len(day.demand_price_per_kw), cost=day.demand_price_per_kw)


def add_plan(program: Program, day: Day, rise_kw: np.ndarray) -> np.ndarray:
    """Add (II.3), and return the variables of the front, for the caller to tie to the levels."""
    steps = day.config.steps
    power_kw = program.variables(steps, cost=day.price_per_kwh * day.config.step_hours)
    charge, step = np.nonzero(np.isfinite(day.headroom_kw))
    under_target = program.constraints("demand target", len(step), upper=day.headroom_kw[charge, step])
    program.add(under_target, power_kw[step])
    program.add(under_target, rise_kw[charge], -1)
    if not day.smart:
        return power_kw
    front_kw = program.variables(steps)
    same_energy = program.constraints("energy of the plan", lower=0, upper=0)
    program.add(same_energy, np.stack([power_kw, front_kw]), [[1], [-1]])
    # The k busiest steps hold no more than the front's first k: k × threshold + what lies above the threshold.
    k = np.arange(1, steps)
    threshold_kw, above_kw = program.variables(steps - 1), program.variables((steps - 1, steps))
    above = program.constraints("power above a threshold", (steps - 1, steps), lower=0)
    program.add(above, above_kw)
    program.add(above, threshold_kw[:, None])
    program.add(above, power_kw, -1)
    within_reach = program.constraints("busiest steps", steps - 1, upper=0)
    program.add(within_reach, threshold_kw, k)
    program.add(within_reach[:, None], above_kw)
    limit, first = np.tril_indices(steps - 1)
    program.add(within_reach[limit], front_kw[first], -1)
    return front_kw


def _tie_front(program: Program, day: Day) -> np.ndarray:
    """One equation for each step, which the caller completes with the power that its levels put there."""
    equations = program.constraints("front-loaded power", day.config.steps, 0, 0)
    program.add(equations, add_plan(program, day, add_rises(program, day)), -1)
    return equations


def flow_model(day: Day, requests_kwh: np.ndarray, chargers: int, served_first: int = 0) -> Model | None:
    """Each charger is a path through the levels that it can reach, and each vehicle an arc (Valério de Carvalho).

    Equal chargers and equal requests are not told apart, so it solves quickly. It ignores the order of arrival,
    so it is a relaxation on days with refusals. None if the requests give too many different levels.
    The first `served_first` vehicles may not be refused.
    """
    config = day.config
    sizes_kwh, size_of, counts = np.unique(requests_kwh.round(_DECIMALS), return_inverse=True, return_counts=True)
    arcs = _arcs(sizes_kwh, counts, config.capacity_kwh)
    if arcs is None:
        return None
    starts_kwh, ends_kwh, size = arcs
    levels_kwh = np.union1d(starts_kwh, ends_kwh)
    tail, head = levels_kwh.searchsorted(starts_kwh), levels_kwh.searchsorted(ends_kwh)

    program = Program()
    flow = program.variables(len(size), upper=counts[size], whole=True)
    ending = program.variables(len(levels_kwh), upper=chargers, whole=True)
    supply = chargers * (levels_kwh == 0)
    conserved = program.constraints("flow of chargers", len(levels_kwh), supply, supply)
    program.add(conserved[tail], flow)
    program.add(conserved[head], flow, -1)
    program.add(conserved, ending)
    is_late = np.arange(len(requests_kwh)) >= served_first
    may_refuse = np.bincount(size_of, is_late & refusable(requests_kwh, chargers, config.capacity_kwh))
    served = program.constraints("requests served or refused", len(counts), counts, counts)
    program.add(served[size], flow)
    program.add(served, program.variables(len(counts), upper=may_refuse, cost=config.refusal_price_per_kwh * sizes_kwh))
    beyond_kw = levels_kwh / config.step_hours - config.charger_kw * np.arange(config.steps)[:, None]
    step, level = np.nonzero(beyond_kw > FITS_WITHIN_KWH)
    program.add(_tie_front(program, day)[step], ending[level], beyond_kw[step, level].clip(max=config.charger_kw))

    def wanted(solution: Solution) -> np.ndarray:
        left, taken = solution[flow].round(), np.full(len(requests_kwh), REFUSED)
        for charger in range(chargers):
            level = 0
            while (onward := np.flatnonzero((tail == level) & (left > 0))).size:
                left[onward[0]] -= 1
                taken[np.argmax((size_of == size[onward[0]]) & (taken == REFUSED))] = charger
                level = head[onward[0]]
        return taken

    return Model(program, wanted)


def _arcs(sizes_kwh: np.ndarray, counts: np.ndarray, capacity_kwh: float) -> tuple[np.ndarray, ...] | None:
    """Each arc's two levels and its size's index. A path takes its requests from the largest down."""
    levels, arcs = {0.0}, set()
    for size in reversed(range(len(sizes_kwh))):
        frontier, size_kwh = levels, float(sizes_kwh[size])
        for _ in range(counts[size]):
            room = (level for level in frontier if level + size_kwh <= capacity_kwh + FITS_WITHIN_KWH)
            onward = {level: round(level + size_kwh, _DECIMALS) for level in room}
            arcs |= {(start, end, size) for start, end in onward.items()}
            frontier = set(onward.values()) - levels
            levels = levels | frontier
        if len(arcs) > MOST_ARCS:
            return None
    return tuple(map(np.array, zip(*sorted(arcs), strict=True)))


def direct_model(day: Day, requests_kwh: np.ndarray, chargers: int) -> Model | None:
    """The paper's own form, with a binary for each vehicle and charger. It is exact on any day, refusals included.

    None if the day is so large that its many equivalent solutions would stall the solver.
    """
    config, vehicles = day.config, len(requests_kwh)
    chargers = min(chargers, vehicles)
    if vehicles * chargers > MOST_PAIRS:
        return None
    program = Program()
    # Chargers are numbered in the order of their first use.
    takes = program.variables((vehicles, chargers), upper=np.tri(vehicles, chargers), whole=True)
    may_refuse = refusable(requests_kwh, chargers, config.capacity_kwh)
    refused = program.variables(vehicles, upper=may_refuse, cost=config.refusal_price_per_kwh * requests_kwh)
    once = program.constraints("one charger a vehicle", vehicles, 1, 1)
    program.add(once[:, None], takes)
    program.add(once, refused)
    for vehicle in np.flatnonzero(may_refuse):
        no_room = program.constraints("refusal only without room", chargers, lower=0)
        program.add(no_room, takes[:vehicle], requests_kwh[:vehicle, None])
        program.add(no_room, refused[vehicle], requests_kwh[vehicle] - config.capacity_kwh - _NO_ROOM_BY_KWH)

    front_kw = program.variables((config.steps, chargers), upper=config.charger_kw)
    level = program.constraints("charger's level", chargers, 0, 0)  # Ferguson (II.1)
    program.add(level, takes, requests_kwh[:, None])
    program.add(level, front_kw, -config.step_hours)
    program.add(_tie_front(program, day)[:, None], front_kw)
    if not day.smart:  # a plan gains from the true front; without one, it must be enforced
        goes_on = program.variables((config.steps - 1, chargers), upper=1, whole=True)
        for steps, sign in ((front_kw[:-1], 1), (front_kw[1:], -1)):
            in_order = program.constraints("uncontrolled order", goes_on.shape, lower=0)
            program.add(in_order, steps, sign)
            program.add(in_order, goes_on, -sign * config.charger_kw)
    return Model(program, lambda solution: np.where(solution[refused] > 0.5, REFUSED, solution[takes].argmax(axis=1)))
