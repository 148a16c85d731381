"""The choice between the two solvers: a small network at once, and any other by day."""

import math

from evgym.baselines.sharing.by_day import solve_by_day
from evgym.baselines.sharing.course import Course
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.following import follow
from evgym.baselines.sharing.pooling import can_pool
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.solve import Evaluation, evaluate, solve_sample
from evgym.envs.sharing.simulator import replay
from evgym.envs.sharing.site import SharingSite

AT_ONCE, BY_DAY, BY_RULE = "at once", "by day", "rule-based"
"""How a plan was made."""
_AT_ONCE_SITE_HOURS, _MOST_AT_ONCE_SITE_HOURS = 300, 2000


def method_for(network: SharingSite, branching_s: float) -> str:
    """Branch and bound needs the whole horizon in one program, and a settled bill is planned best that way."""
    if branching_s or network.bill:
        return AT_ONCE if network.sites.size <= _MOST_AT_ONCE_SITE_HOURS else BY_DAY
    return AT_ONCE if network.sites.size <= _AT_ONCE_SITE_HOURS and not can_pool(network) else BY_DAY


def commit(network: SharingSite, demand: Demand, effort: Effort) -> Course:
    """May raise `TimeoutError`, for several scenarios."""
    if method_for(network, effort.branching_s) == BY_DAY:
        return solve_by_day(network, demand, effort)
    candidate = solve_sample(network, demand, effort)
    return Course(candidate.modes, candidate.bound, candidate.timed_out)


def cost_of(
    network: SharingSite, course: Course, demand: Demand, replayed: int = 0, time_limit_s: float = math.inf
) -> Evaluation:
    """In each scenario. Commitments that were made by day raise `TimeoutError` at the time limit."""
    if course.waypoints is None:
        return evaluate(network, course.modes, demand, replayed)
    plans = follow(network, course, demand, Deadline(time_limit_s))
    replays = (replay(scenario.as_forecast(network), plan) for scenario, plan in zip(demand.each(), plans, strict=True))
    return Evaluation.of(replays, replayed)
