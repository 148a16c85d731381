"""The best assignment of one day whose requests are all known: the oracle of Ferguson et al."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import highspy
import numpy as np

from evgym.baselines.assignment.balance import balance, ideal_levels
from evgym.baselines.assignment.days import Day, Outcome
from evgym.baselines.assignment.models import Model, direct_model, flow_model, refusable
from evgym.baselines.assignment.packing import BEST_FIT, FIRST_FIT, REFUSED, WORST_FIT
from evgym.core.errors import InfeasibleError, SolverError
from evgym.envs.assignment.kernel import FITS_WITHIN_KWH

_PROBE_KWH = 1e-3
_NEGLIGIBLE_COST = 1e-7


def solve_day(day: Day, requests_kwh: np.ndarray, chargers: int) -> Outcome:
    """The cheapest assignment found, with a proven `bound`. HiGHS runs only while the two are apart."""
    config = day.config
    possible = requests_kwh <= config.capacity_kwh + FITS_WITHIN_KWH
    if not possible.all():
        others = solve_day(day, requests_kwh[possible], chargers)
        taken, cost = np.full(len(requests_kwh), REFUSED), config.refusal_price_per_kwh * requests_kwh[~possible].sum()
        taken[possible] = others.taken
        return others._replace(taken=taken, refusal_cost=others.refusal_cost + cost, bound=others.bound + cost)

    best = day.assign(requests_kwh, chargers, wanted=balance(requests_kwh, chargers))
    bound = _ideal_cost(day, requests_kwh, chargers)

    def is_settled() -> bool:
        return best.cost - bound <= config.oracle.gap * abs(best.cost) + _NEGLIGIBLE_COST

    if not is_settled():
        online = (day.assign(requests_kwh, chargers, rule) for rule in (WORST_FIT, BEST_FIT, FIRST_FIT))
        best = min(best, *online, key=lambda outcome: outcome.cost)
    for build in (flow_model, direct_model):
        if not is_settled() and (found := _solve(day, requests_kwh, chargers, build)):
            best, bound = min(best, found, key=lambda outcome: outcome.cost), max(bound, found.bound)
    if not is_settled() and not best.serves_all:
        # The flow model may refuse a vehicle for which there is still room. Let it refuse only the late ones: those
        # who come once all chargers but half of one could be full.
        served_first = int(requests_kwh.cumsum().searchsorted((chargers - 0.5) * config.capacity_kwh))
        with suppress(InfeasibleError):
            found = _solve(day, requests_kwh, chargers, partial(flow_model, served_first=served_first))
            best = min(best, found or best, key=lambda outcome: outcome.cost)
    return best._replace(bound=bound)


def _solve(day: Day, requests_kwh: np.ndarray, chargers: int, build: Callable[..., Model | None]) -> Outcome | None:
    """The model's assignment as it turns out, with the model's bound. None if HiGHS gives no point in time."""
    settings = day.config.oracle
    if not (model := settings.nodes and build(day, requests_kwh, chargers)):
        return None
    try:
        # A limit on nodes, unlike one on time, gives the same result on any machine.
        solution = model.program.solve(gap=settings.gap, mip_max_nodes=min(settings.nodes, highspy.kHighsIInf))
    except InfeasibleError:
        raise
    except SolverError:  # the search's assignment stands, and its open gap is reported
        return None
    return day.assign(requests_kwh, chargers, wanted=model.wanted(solution))._replace(bound=solution.bound)


def relative_gap(cost: float, bound: float) -> float:
    return max(cost - bound, 0.0) / max(abs(cost), 1e-9)


def _ideal_cost(day: Day, requests_kwh: np.ndarray, chargers: int) -> float:
    """A lower bound: the cost of the ideal levels, less all that refusals could save."""
    config, smart = day.config, day if day.smart else replace(day, smart=True)
    reach = day.reach(ideal_levels(requests_kwh, chargers))

    def cost(served_kwh: float) -> float:
        refusal_cost = config.refusal_price_per_kwh * (requests_kwh.sum() - served_kwh)
        return smart.bill(reach.clip(max=served_kwh / config.step_hours)) + refusal_cost

    served_kwh = reach[-1] * config.step_hours
    ideal = cost(served_kwh)
    if refusable_kwh := requests_kwh @ refusable(requests_kwh, chargers, config.capacity_kwh):
        # The cost is convex in the energy refused, so it stays above its tangent.
        ideal += refusable_kwh * min(cost(served_kwh - _PROBE_KWH) - ideal, 0) / _PROBE_KWH
    return float(ideal)
