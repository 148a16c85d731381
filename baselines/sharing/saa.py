"""Sample average approximation, steps 1 to 5 of Quddus et al., part by part and with a plan at every moment.

Expected cost adds up over the parts, so each is sampled on its own, and means and variances are summed.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from evgym.baselines.sharing.bounds import Estimate
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.parts import Partition
from evgym.baselines.sharing.sampling import Demand, draw_sample
from evgym.baselines.sharing.solve import Evaluation, bound_across_parts, choose_and_improve, evaluate, solve_sample
from evgym.core.errors import ConfigError, InputError
from evgym.envs.common.config import ConfigSource, load_config
from evgym.envs.common.sizes import check_size
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.site import SharingSite
from evgym.parallel.executor import Executor

_SCREENING, _REPLICATION, _SELECTION, _EVALUATION = range(4)
"""Streams of scenarios that never meet."""
_FORECAST_END, _REPLICATIONS_END, _SELECTION_END = 0.15, 0.6, 0.75
"""By what share of the time limit each stage ends."""
_REPLICATION_PACE, _SELECTION_PACE = 400, 2000
"""Roughly how many site-hours of scenarios a core works through in a second."""
_SCREENING_SCENARIOS = 4
_BATCH_SITE_HOURS = 5000
"""The size of one piece of the evaluation."""
_RIVAL_EVERY = 5
"""One batch in this many also runs the plan for the forecast."""
_MOST_EVALUATED = 400_000_000_000
_SELECTION_TRIALS_A_SCENARIO = 70
_REPLAYED = 20


@dataclass(frozen=True)
class Plan:
    config: SharingConfig
    seed: int
    modes: np.ndarray
    """(hours, devices) The commitments."""
    lower: Estimate
    """A bound on the expected cost of any commitments."""
    upper: Estimate
    """The expected cost of these."""
    forecast_bound: float
    """Jensen's bound, which has no sampling error."""
    stochastic_value: Estimate | None
    """What these commitments save against those made for the forecast."""
    scenarios: int
    replications: int
    evaluation_scenarios: int
    """How many of each there was time for, for the part that has the fewest."""
    flows: dict[str, np.ndarray]
    """Means by hour and site, over scenarios that were replayed in the environment."""
    parts: int
    is_cut: bool
    stopped: str | None
    """`time limit` or `interrupt`, if either cut the work short."""
    seconds: float

    @property
    def gap(self) -> float:
        return (self.upper.mean - self.lower.mean) / max(abs(self.lower.mean), 1e-9)

    @property
    def gap_limit(self) -> float:
        """The true gap is below this, at the config's confidence."""
        margin = self.upper.minus(self.lower).margin(self.config.plan.confidence)
        return self.gap + margin / max(abs(self.lower.mean), 1e-9)


@dataclass(frozen=True)
class _Source:
    """Draws one part's scenarios."""

    network: SharingSite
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

    def screened(self, modes: np.ndarray) -> "_Screened":
        return _Screened(modes, evaluate(self.network, modes, self.fresh(_SCREENING_SCENARIOS, _SCREENING), replayed=2))


@dataclass(frozen=True)
class _Screened:
    """Commitments with a rough cost, so that a run can stop at any time."""

    modes: np.ndarray
    evaluation: Evaluation
    bound: float = -np.inf
    timed_out: bool = False


def _plan_for_forecast(source: _Source, effort: Effort) -> _Screened:
    candidate = solve_sample(source.network, Demand.of(source.network)._replace(whole_vehicles=False), effort)
    return replace(source.screened(candidate.modes), bound=candidate.bound, timed_out=candidate.timed_out)


def _replicate(source: _Source, count: int, number: int, effort: Effort) -> _Screened | None:
    try:
        candidate = solve_sample(source.network, source.sample(count, _REPLICATION, number), effort)
    except TimeoutError:
        return None
    return replace(source.screened(candidate.modes), bound=candidate.bound, timed_out=candidate.timed_out)


def _select(source: _Source, candidates: list[np.ndarray], count: int, effort: Effort) -> _Screened | None:
    deadline = Deadline(effort.time_limit_s)
    try:
        modes = choose_and_improve(source.network, candidates, source.sample(count, _SELECTION), effort)
    except TimeoutError:
        return None
    timed_out = deadline.passed
    return replace(source.screened(modes), timed_out=timed_out)


def _evaluate(
    source: _Source, modes: np.ndarray, rival: np.ndarray | None, count: int, batch: int
) -> tuple[Evaluation, np.ndarray]:
    """A batch of fresh scenarios, and what `modes` save against the `rival` in each."""
    demand = source.fresh(count, _EVALUATION, batch)
    evaluation = evaluate(source.network, modes, demand, replayed=_REPLAYED * (batch == 0))
    if rival is None:
        return evaluation, np.empty(0)
    return evaluation, evaluate(source.network, rival, demand).costs - evaluation.costs


@dataclass
class _Progress:
    """What is known of one part."""

    source: _Source
    forecast: _Screened
    replications: dict[int, _Screened] = field(default_factory=dict)
    selected: _Screened | None = None
    batches: dict[int, tuple[Evaluation, np.ndarray]] = field(default_factory=dict)

    @property
    def candidates(self) -> list[_Screened]:
        return [*(each for _, each in sorted(self.replications.items())), self.forecast]

    @property
    def best(self) -> _Screened:
        return self.selected or min(self.candidates, key=lambda each: each.evaluation.costs.mean())

    def finished_batches(self) -> list[tuple[Evaluation, np.ndarray]]:
        """Up to the first that is missing, so that quick scenarios are not favoured."""
        count = next(number for number in range(len(self.batches) + 1) if number not in self.batches)
        return [self.batches[number] for number in range(count)]

    def lower(self) -> Estimate:
        if len(self.replications) < 2:
            return Estimate(self.forecast.bound)
        return Estimate.of(np.array([each.bound for each in self.candidates[:-1]]))


class _Run:
    def __init__(self, config: SharingConfig, seed: int, executor: Executor) -> None:
        self.config, self.settings, self.seed, self.executor = config, config.plan, seed, executor
        self.started = time.monotonic()
        self.partition = Partition(config.site)
        self.latin = self.settings.sampling == "latin"
        self.stopped: str | None = None
        self.scenarios = self.settings.scenarios
        sources = [
            _Source(part.network, config.variability, self.latin, (seed, index))
            for index, part in enumerate(self.partition.parts)
        ]
        effort = Effort.for_forecast(self.settings, self._time_each_s(_FORECAST_END, len(sources)))
        first = executor.map(_plan_for_forecast, [(source, effort) for source in sources], "Plan for the forecast")
        self.parts = [_Progress(*each) for each in zip(sources, first, strict=True)]
        self.forecast_bound = sum(each.bound for each in first)
        if not self.partition.is_exact:
            forecast = Demand.of(config.site)._replace(whole_vehicles=False)
            (self.forecast_bound,) = executor.map(bound_across_parts, [(self.partition, forecast)], "Bound")

    def _time_each_s(self, share: float, tasks: int) -> float:
        return share * self.settings.time_limit_s / -(-tasks // self.executor.width())

    def _stage(
        self, function: Callable[..., Any], tasks: list[tuple[Any, ...]], label: str, end: float
    ) -> Iterator[tuple[int, Any]]:
        left_s, finished = self.started + end * self.settings.time_limit_s - time.monotonic(), 0
        for index, result in self.executor.as_completed(function, tasks, label, left_s) if left_s > 0 else ():
            if result is not None:
                finished += 1
                yield index, result
        if finished < len(tasks):
            self.stopped = "time limit"

    def _affordable(self, wanted: int, time_s: float, site_hours_a_second: float) -> int:
        """A smaller sample that is worked through gives a better plan than a large one that is not."""
        largest = max(part.source.network.sites.size for part in self.parts)
        count = min(wanted, max(int(time_s * site_hours_a_second / largest) // 2 * 2, 2))
        if count < wanted:
            self.stopped = "time limit"
        return count

    def replicate(self) -> None:
        """Step 1. Where time is short there are fewer replications, and then fewer scenarios."""
        for replications in range(self.settings.replications, 0, -1):
            time_each_s = self._time_each_s(0.85 * _REPLICATIONS_END, replications * len(self.parts))
            self.scenarios = self._affordable(self.settings.scenarios, time_each_s, _REPLICATION_PACE)
            if self.scenarios == self.settings.scenarios:
                break
        runs = [(number, part) for number in range(replications) for part in self.parts]
        effort = Effort.for_replication(self.settings, time_each_s)
        tasks = [(part.source, self.scenarios, number, effort) for number, part in runs]
        for index, candidate in self._stage(_replicate, tasks, "Replications", _REPLICATIONS_END):
            number, part = runs[index]
            part.replications[number] = candidate

    def select(self) -> None:
        """Step 5, on a sample of its own: the least of several estimates would be too low for step 3."""
        time_each_s = self._time_each_s(0.8 * (_SELECTION_END - _REPLICATIONS_END), len(self.parts))
        count = self._affordable(self.settings.selection_scenarios, time_each_s, _SELECTION_PACE)
        # Earlier stages seldom use all their time, so this one may take half as long again.
        effort = Effort(trials=_SELECTION_TRIALS_A_SCENARIO * count, time_limit_s=1.5 * time_each_s)
        tasks = [(part.source, [each.modes for each in part.candidates], count, effort) for part in self.parts]
        for index, selected in self._stage(_select, tasks, "Selection", _SELECTION_END):
            self.parts[index].selected = selected

    def evaluate(self) -> None:
        """Step 3."""
        total, runs = self.settings.evaluation_scenarios, []
        for part in self.parts:
            size = max(_BATCH_SITE_HOURS // part.source.network.sites.size // 2 * 2, _SCREENING_SCENARIOS)
            runs += [(batch, min(size, total - first), part) for batch, first in enumerate(range(0, total, size))]
        runs.sort(key=lambda run: run[0])
        tasks = [
            (part.source, part.best.modes, None if batch % _RIVAL_EVERY else part.forecast.modes, count, batch)
            for batch, count, part in runs
        ]
        for index, result in self._stage(_evaluate, tasks, "Evaluation", 1.0):
            batch, _, part = runs[index]
            part.batches[batch] = result

    def result(self) -> Plan:
        """Steps 2 and 4."""
        batches = [part.finished_batches() for part in self.parts]
        evaluations = [
            [evaluation for evaluation, _ in own] or [part.best.evaluation]
            for part, own in zip(self.parts, batches, strict=True)
        ]
        costs = [np.concatenate([each.costs for each in own]) for own in evaluations]
        lower = Estimate.total(part.lower() for part in self.parts)
        if not self.partition.is_exact or lower.mean < self.forecast_bound:
            lower = Estimate(self.forecast_bound)
        savings = [np.concatenate([saved for _, saved in own]) for own in batches] if all(batches) else []
        flows = {name: np.zeros(self.config.site.sites.shape) for name in evaluations[0][0].traces[0]}
        for part, (first, *_) in zip(self.partition.parts, evaluations, strict=True):
            for name, means in flows.items():
                means[:, part.sites] = np.mean([trace[name] for trace in first.traces], axis=0)
        timed_out = any(each.timed_out for part in self.parts for each in (*part.candidates, part.best))
        return Plan(
            config=self.config,
            seed=self.seed,
            modes=self.partition.modes([part.best.modes for part in self.parts]),
            lower=lower,
            upper=Estimate.total(Estimate.of(own, self.latin) for own in costs),
            forecast_bound=self.forecast_bound,
            stochastic_value=Estimate.total(Estimate.of(own, self.latin) for own in savings) if savings else None,
            scenarios=self.scenarios,
            replications=min(len(part.replications) for part in self.parts),
            evaluation_scenarios=min(map(len, costs)) if all(batches) else 0,
            flows=flows,
            parts=len(self.parts),
            is_cut=not self.partition.is_exact,
            stopped=self.stopped or ("time limit" if timed_out else None),
            seconds=time.monotonic() - self.started,
        )


def plan(config: ConfigSource, seed: int = 0, executor: Executor | None = None) -> Plan:
    """Commit a network's devices a day ahead, with bounds on the expected cost.

    The plan for the forecast comes first. From then on, the time limit or Ctrl-C gives the best plan so far.
    """
    loaded = load_config(config)
    if not isinstance(loaded, SharingConfig):
        raise ConfigError(f"This is a {loaded.environment} config. A plan is for a sharing network, such as 'sharing'.")
    if seed < 0:
        raise InputError(f"seed is {seed}. Use 0 or more.")
    evaluated = loaded.plan.evaluation_scenarios * loaded.site.sites.size
    check_size("'plan.evaluation_scenarios'", evaluated, "scenarios × hours × sites", _MOST_EVALUATED, "Lower it.")
    run = _Run(loaded, seed, executor or Executor())
    try:
        run.replicate()
        run.select()
        run.evaluate()
    except KeyboardInterrupt:
        run.stopped = "interrupt"
    return run.result()
