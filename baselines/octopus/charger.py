"""One charger's schedule for its vehicles: section 4.1 of Ramos Muñoz and Jabbari."""

from typing import NamedTuple

import numpy as np

from evgym.baselines.octopus import search
from evgym.baselines.octopus.program import ChargingProgram, usable_output_kw
from evgym.baselines.solver import run_highs
from evgym.envs.octopus.vehicles import Vehicles

SEARCH_BUDGET = 100_000
"""In nodes and not in seconds, so that a schedule is the same on every machine."""
_MOST_HIGHS_NODES = 500
_GAP_KWH = 1e-4
_FLAT_WEIGHT = 100.0
"""A kWh that leaves a battery flat counts as this many more unmet ones."""


class Schedule(NamedTuple):
    energy_kwh: np.ndarray
    """(vehicles, slots) The paper's x."""
    proven: bool
    """Whether it is known to be the optimum. If not, the search ran out of nodes."""


def schedule_on_off(vehicles: Vehicles, edges: np.ndarray, signal: np.ndarray, output_kw: float) -> Schedule:
    """The MILP. If not everyone can be served: first no flat battery, then the most energy, then the signal."""
    step_kwh = (vehicles.rate_kw * vehicles.step_hours)[:, None]
    problem = _problem(vehicles, edges, output_kw)
    feasible, exact = search.serve_everyone(problem, SEARCH_BUDGET), True
    if feasible is None:
        program = _serving_most(vehicles, edges, output_kw)
        holds = program.reserve_output()
        solution = program.solve(gap=0, mip_abs_gap=_GAP_KWH, mip_max_nodes=_MOST_HIGHS_NODES)
        feasible, exact = program.by_slot(solution[holds]) > 0.5, solution.objective - solution.bound < 2 * _GAP_KWH
        problem = _reduced(problem, feasible)
    steps, proven = search.cheapest(problem, signal, feasible, SEARCH_BUDGET)
    return Schedule(steps * step_kwh, proven and exact)


def schedule_partial(vehicles: Vehicles, edges: np.ndarray, signal: np.ndarray, output_kw: float) -> Schedule:
    """The linear form. The priorities of (8) come from solving for one vehicle after another."""
    program = _serving_most(vehicles, edges, output_kw)
    program.share_output()
    highs = program.to_highs()
    solution = run_highs(highs)
    settled = np.append(program.short_kwh, program.flat_kwh)
    for vehicle in range(len(signal)):
        highs.changeColsBounds(len(settled), settled, solution[settled], solution[settled])
        own = program.vehicle == vehicle
        settled = program.energy_kwh[own]
        highs.changeColsCost(len(settled), settled, signal[-1, program.slot[own]])
        solution = run_highs(highs)
    return Schedule(program.by_slot(solution[program.energy_kwh].clip(min=0)), True)


def _serving_most(vehicles: Vehicles, edges: np.ndarray, output_kw: float) -> ChargingProgram:
    charger = np.zeros(len(vehicles.rate_kw), np.int64)
    return ChargingProgram(vehicles, edges, charger, np.array([output_kw]), 1.0, _FLAT_WEIGHT)


def _problem(vehicles: Vehicles, edges: np.ndarray, output_kw: float) -> search.Problem:
    starts, ends = (
        edges.searchsorted(steps.clip(max=edges[-1])) for steps in (vehicles.arrival_step, vehicles.departure_step)
    )
    stay = np.full((len(starts), len(edges) - 1), -1)
    for vehicle, own in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        for number, (start, end) in enumerate(zip(*own, strict=True)):
            stay[vehicle, start:end] = number
    step_kwh = (vehicles.rate_kw * vehicles.step_hours)[:, None]
    most, least = vehicles.most_kwh / step_kwh, vehicles.least_kwh / step_kwh
    least[:, -1] = most[:, -1]
    length = (edges[1:] - edges[:-1]).astype(float)
    return search.Problem(
        vehicles.rate_kw, usable_output_kw(vehicles.rate_kw, output_kw), length, stay, ends, most, least
    )


def _reduced(problem: search.Problem, held: np.ndarray) -> search.Problem:
    """The problem of giving each vehicle as much as these cells do, with no more bought on the road."""
    most, least = np.empty_like(problem.most), np.empty_like(problem.least)
    given, bought = np.zeros(len(held)), np.zeros(len(held))
    for stay in range(most.shape[1]):
        most[:, stay] = problem.most[:, stay] - bought
        given = np.minimum(given + (held & (problem.stay == stay)) @ problem.length, most[:, stay])
        least[:, stay] = np.minimum(problem.least[:, stay] - bought, given)
        bought += (problem.least[:, stay] - bought - given).clip(min=0)
    most = np.minimum.accumulate(np.minimum(most, given[:, None])[:, ::-1], axis=1)[:, ::-1].copy()
    return problem._replace(most=most, least=least.clip(min=0))
