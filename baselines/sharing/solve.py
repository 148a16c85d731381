"""A small network at once: commitments for a sample, with a proven bound, and their cost in other scenarios."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import highspy
import numpy as np

from evgym.baselines.sharing.commitments import MODES
from evgym.baselines.sharing.decomposition import Duals, bound_by_site
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.extensive import Extensive
from evgym.baselines.sharing.model import Billing, Model, tightest_billing
from evgym.baselines.sharing.recourse import Recourse, Sample
from evgym.baselines.sharing.rounding import round_devices, round_directions
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.search import LocalSearch
from evgym.envs.sharing.actions import Dispatch
from evgym.envs.sharing.simulator import replay
from evgym.envs.sharing.site import SharingSite

_TINY_SITE_HOURS = 40
"""Up to this many, counted over the scenarios, a short branch and bound follows, which usually finishes the job."""
_TINY_NODES = 300
_BOUND_TIME_SHARE = 0.7


class Candidate(NamedTuple):
    modes: np.ndarray
    cost: float
    """The sample's mean. The stock is fractional in it, unless `stock` is given."""
    bound: float
    """No commitments cost less on the sample."""
    timed_out: bool
    """Whether the time limit cut the work short."""
    stock: np.ndarray | None = None
    """(hours, stations) After each hour of the first scenario, if branch and bound chose it."""


def solve_sample(network: SharingSite, demand: Demand, effort: Effort, billing: Billing = "marginal") -> Candidate:
    """Raises `TimeoutError` if the time limit passes before each scenario is solved once."""
    deadline = Deadline(effort.time_limit_s)
    sample = Sample.of(network, demand, deadline, billing=billing)
    unbounded = network.bill is not None and billing == "marginal"  # marginal prices can be above the bill's
    bound = -np.inf if unbounded else float(sample.costs.mean())
    starts, timed_out = [sample.modes], False
    if unbounded or (effort.site_nodes and not deadline.passed):
        by_site, chosen, timed_out = bound_by_site(
            network, demand, Duals.of(sample), effort, deadline.share(_BOUND_TIME_SHARE)
        )
        bound = max(bound, by_site)
        starts.insert(0, chosen)  # it is usually the better, unless too many generators answered the same price
    rounded = [_round(sample, modes, deadline) for modes in starts if modes is starts[0] or not deadline.passed]
    sample.modes = min(rounded, key=lambda each: each[0])[1]
    LocalSearch(sample).run(effort.trials, deadline)
    round_directions(sample, deadline)
    candidate = Candidate(sample.modes, sample.settle(), bound, timed_out or deadline.passed)
    if effort.branching_s:
        return _branch(network, demand, effort, candidate, highspy.kHighsIInf, min(effort.branching_s, deadline.left_s))
    if demand.electric_kw.size <= _TINY_SITE_HOURS:
        return _branch(network, demand, effort, candidate, _TINY_NODES, deadline.left_s)
    return candidate


def _round(sample: Sample, modes: np.ndarray, deadline: Deadline) -> tuple[float, np.ndarray]:
    sample.modes = modes
    sample.settle(everything=True)
    # A single scenario ignores the deadline: its rounding is quick, and is the plan that all else falls back on.
    round_devices(sample, range(len(modes)), deadline if len(sample.programs) > 1 else Deadline())
    # A single scenario uses each meter, rack and link one way only, so their directions can wait.
    if len(sample.programs) > 1:
        round_directions(sample, deadline)
    return sample.settle(), sample.modes


def _branch(
    network: SharingSite, demand: Demand, effort: Effort, candidate: Candidate, nodes: int, time_limit_s: float
) -> Candidate:
    model = Model(network, demand, whole_stock=demand.whole_vehicles, billing=tightest_billing(demand))
    extensive = Extensive(model, MODES, effort.valid_inequalities)
    solution = extensive.solve(1e-7 * abs(candidate.cost), nodes, time_limit_s, start=candidate.modes)
    candidate = candidate._replace(bound=max(candidate.bound, solution.bound))
    known = evaluate(network, candidate.modes, demand).costs.mean() if demand.whole_vehicles else candidate.cost
    if solution.objective > known + 1e-6 * abs(known):
        return candidate
    stock = solution[model.stock[0, 1:]].round() if demand.whole_vehicles else None
    return candidate._replace(modes=extensive.modes(solution), cost=solution.objective, stock=stock)


def choose_and_improve(
    network: SharingSite, candidates: list[np.ndarray], demand: Demand, effort: Effort
) -> np.ndarray:
    """The commitments that cost least on this sample, after a local search on it. May raise `TimeoutError`."""
    deadline = Deadline(effort.time_limit_s)
    sample = Sample.of(network, demand, deadline, candidates[0])
    costs = []
    for modes in candidates:
        sample.modes = modes
        costs.append(sample.settle(everything=True))
    sample.modes = candidates[int(np.argmin(costs))]
    LocalSearch(sample).run(effort.trials, deadline)
    return sample.modes


class Evaluation(NamedTuple):
    costs: np.ndarray
    """(scenarios,) Each is that of a dispatch that the environment can replay."""
    stocks: np.ndarray
    """(scenarios, hours, stations)"""
    summaries: list[dict[str, float]]
    traces: list[dict[str, np.ndarray]]
    """The environment's, for the scenarios that were replayed."""

    @classmethod
    def of(cls, replays: Iterable[tuple[dict[str, float], dict[str, np.ndarray]]], kept: int) -> Self:
        """From the environment's summaries and traces, of which the first few are kept. It has no stocks."""
        costs, summaries = [], []
        traces: list[dict[str, np.ndarray]] = []
        for summary, trace in replays:
            costs.append(summary["cost"])
            if len(traces) < kept:
                summaries.append(summary)
                traces.append(trace)
        return cls(np.array(costs), np.empty(0), summaries, traces)


def evaluate(
    network: SharingSite, modes: np.ndarray, demand: Demand, replayed: int = 0, stocks: np.ndarray | None = None
) -> Evaluation:
    """Dispatch each scenario with hindsight under fixed commitments, as the second stage does."""
    recourse = Recourse(Model(network, demand.select(slice(1))))
    recourse.commit(modes)
    costs, chosen = [], []
    replays: list[tuple[dict[str, float], dict[str, np.ndarray]]] = []
    for index, scenario in enumerate(demand.each()):
        recourse.set_demand(scenario)
        cost, values = recourse.solve_whole(stock=None if stocks is None else stocks[index])
        chosen.append(values[recourse.model.stock[0, 1:]].round())
        if index < replayed or network.bill:
            summary, trace = replay(scenario.as_forecast(network), dispatches(recourse, values))
            cost = summary["cost"] if network.bill else cost  # the program has only the marginal prices
            replays += [(summary, trace)] * (index < replayed)
        costs.append(cost)
    return Evaluation(np.array(costs), np.array(chosen), [each[0] for each in replays], [each[1] for each in replays])


def dispatches(recourse: Recourse, values: np.ndarray) -> list[Dispatch]:
    return [recourse.model.dispatch(values, recourse.demand, hour) for hour in range(recourse.model.hours)]
