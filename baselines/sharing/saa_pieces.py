"""The pieces of work in sample average approximation. Each is a pure function, so it can run anywhere."""

import contextlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evgym.baselines.sharing.course import Course
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.heuristics import NoSharing, RuleBased
from evgym.baselines.sharing.planning import BY_DAY, commit, cost_of
from evgym.baselines.sharing.rule_costs import run_rule
from evgym.baselines.sharing.sampling import Demand, draw_sample
from evgym.baselines.sharing.solve import Evaluation, choose_and_improve
from evgym.envs.sharing.site import SharingSite

_SCREENING, _REPLICATION, _SELECTION, _EVALUATION, _COMPARISON = range(5)
"""Streams of scenarios that never meet."""
SCREENING_SCENARIOS = 4
_COMPARED_SCENARIOS = 12
_SOLVING_TIME_SHARE = 0.85
_REPLAYED = 20
_RULED = 10
"""The rules run on this many of the evaluation's scenarios, at most."""


class Rules(NamedTuple):
    no_sharing: Evaluation
    rule_based: Evaluation

    @classmethod
    def on(cls, network: SharingSite, demand: Demand) -> "Rules":
        return cls(run_rule(NoSharing, network, demand), run_rule(RuleBased, network, demand, replayed=2))


@dataclass(frozen=True)
class Screened:
    """Commitments with a rough cost, so that a run can stop at any time."""

    course: Course
    evaluation: Evaluation | None
    """None if there was no time for it."""

    @property
    def cost(self) -> float:
        return float(self.evaluation.costs.mean()) if self.evaluation else np.inf


class Batch(NamedTuple):
    """Of fresh scenarios."""

    evaluation: Evaluation
    saved: np.ndarray
    """Against the rival, in each scenario that it ran on."""
    rules: Rules | None


@dataclass(frozen=True)
class Source:
    """Draws one part's scenarios."""

    network: SharingSite
    method: str
    variability: float
    latin: bool
    seed: tuple[int, int]

    def sample(self, count: int, *stream: int) -> Demand:
        return draw_sample(self.network, self.variability, count, (*self.seed, *stream), self.latin)

    def fresh(self, count: int, *stream: int) -> Demand:
        """Independent scenarios, or independent mirrored pairs."""
        if not self.latin:
            return self.sample(count, *stream)
        pairs = [self.sample(2, *stream, pair) for pair in range(-(-count // 2))]
        return Demand(np.vstack([pair.electric_kw for pair in pairs]), np.vstack([pair.heat_kw for pair in pairs]))

    def screened(self, course: Course, deadline: Deadline) -> Screened:
        try:
            demand = self.fresh(SCREENING_SCENARIOS, _SCREENING)
            return Screened(course, cost_of(self.network, course, demand, 2, deadline.left_s))
        except TimeoutError:
            return Screened(course._replace(timed_out=True), None)

    def committed(self, demand: Demand, effort: Effort) -> Screened:
        deadline = Deadline(effort.time_limit_s)
        if self.method == BY_DAY:
            effort = replace(effort, time_limit_s=_SOLVING_TIME_SHARE * effort.time_limit_s)
        return self.screened(commit(self.network, demand, effort), deadline)


def screen_rules(source: Source) -> Rules:
    return Rules.on(source.network, source.fresh(SCREENING_SCENARIOS, _SCREENING))


def plan_for_forecast(source: Source, effort: Effort) -> Screened:
    return source.committed(Demand.of(source.network)._replace(whole_vehicles=False), effort)


def replicate(source: Source, count: int, number: int, effort: Effort) -> Screened | None:
    with contextlib.suppress(TimeoutError):
        return source.committed(source.sample(count, _REPLICATION, number), effort)
    return None


def select(source: Source, candidates: list[Course], count: int, effort: Effort) -> Screened | None:
    """Improve on the candidates with a larger sample: by local search, or by committing each day again."""
    deadline, network, demand = Deadline(effort.time_limit_s), source.network, source.sample(count, _SELECTION)
    with contextlib.suppress(TimeoutError):
        if source.method != BY_DAY:
            modes = choose_and_improve(network, [each.modes for each in candidates], demand, effort)
            return source.screened(Course(modes, timed_out=deadline.passed), deadline)
        courses = [commit(network, demand, effort), *candidates]
        compared = source.fresh(min(count, _COMPARED_SCENARIOS), _COMPARISON)
        costs = [cost_of(network, each, compared, 0, deadline.left_s).costs.mean() for each in courses]
        screened = source.screened(courses[int(np.argmin(costs))], deadline)
        return screened if screened.evaluation else None
    return None


def evaluate(
    source: Source, course: Course, rival: Course | None, count: int, stream: tuple[int, ...], time_limit_s: float
) -> Batch | None:
    """The stream starts with the batch's number. The first batch also keeps traces, and runs the rules."""
    network, demand, first = source.network, source.fresh(count, _EVALUATION, *stream), stream[0] == 0
    deadline = Deadline(time_limit_s)
    with contextlib.suppress(TimeoutError):
        evaluation = cost_of(network, course, demand, _REPLAYED * first, deadline.left_s)
        rivalled = demand.select(slice(SCREENING_SCENARIOS if source.method == BY_DAY else None))
        rival_costs = cost_of(network, rival, rivalled, 0, deadline.left_s).costs if rival else np.empty(0)
        saved = rival_costs - evaluation.costs[: len(rival_costs)]
        return Batch(evaluation, saved, Rules.on(network, demand.select(slice(_RULED))) if first else None)
    return None
