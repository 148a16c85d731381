"""Sample average approximation, steps 1 to 5 of Quddus et al., part by part and with a plan at every moment.

Expected cost adds up over the parts, so each is sampled on its own, and means and variances are summed.
"""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evgym.baselines.sharing import saa_pieces as pieces
from evgym.baselines.sharing.bounds import Estimate
from evgym.baselines.sharing.effort import Effort
from evgym.baselines.sharing.parts import Partition
from evgym.baselines.sharing.planning import AT_ONCE, BY_DAY, BY_RULE, method_for
from evgym.baselines.sharing.saa_pieces import SCREENING_SCENARIOS, Batch, Rules, Screened, Source
from evgym.baselines.sharing.sampling import check_sample
from evgym.baselines.sharing.solve import Evaluation
from evgym.core.errors import ConfigError, InputError
from evgym.envs.common.config import ConfigSource, load_config
from evgym.envs.common.sizes import check_size
from evgym.envs.sharing.config import SharingConfig
from evgym.parallel.executor import Executor

_STAGE_ENDS = {AT_ONCE: (0.15, 0.6, 0.75), BY_DAY: (0.3, 0.72, 0.82)}
"""By what share of the time limit the plan for the forecast, the replications and the selection end."""
_OVERTIME = {AT_ONCE: 1.5, BY_DAY: 2.2}
"""Earlier stages seldom use all their time, so the selection may take this multiple of its own."""
_REPLICATION_PACE, _SELECTION_PACE = 400, 2000
"""Roughly how many site-hours of scenarios a core works through in a second, at once."""
_REPLICATION_FORECASTS = 3
"""By day, a replication takes about as long as this many plans for the forecast."""
_BATCH_SITE_HOURS, _BY_DAY_BATCH = 5000, 10
"""The size of one piece of the evaluation. By day its scenarios share each stretch's first solve, so it has more."""
_RIVAL_EVERY = 5
"""One batch in this many also runs the plan for the forecast."""
_LEAST_FOR_GAP = 20
"""The gap that stops a run is estimated on at least this many fresh scenarios."""
_MOST_EVALUATED = 400_000_000_000
_SELECTION_TRIALS_A_SCENARIO = 70


@dataclass(frozen=True)
class Plan:
    config: SharingConfig
    seed: int
    modes: np.ndarray
    """(hours, devices) The best commitments that were found."""
    method: str
    """`at once` or `by day`, or `rule-based` where that rule costs less than the commitments and so is the plan."""
    lower: Estimate
    """A bound on the expected cost of any commitments."""
    upper: Estimate
    """The expected cost of the plan."""
    committed: Estimate | None
    """That of `modes`, if there was time to estimate it."""
    no_sharing: Estimate
    rule_based: Estimate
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
    stopped: str | None
    """`time limit`, `interrupt` or `gap`, if one of them cut the work short."""
    seconds: float

    @property
    def gap(self) -> float:
        """A rule commits nothing, so it can cost less than the bound. Its gap is then 0."""
        gap = (self.upper.mean - self.lower.mean) / max(abs(self.lower.mean), 1e-9)
        return max(gap, 0.0) if self.method == BY_RULE else gap

    @property
    def gap_limit(self) -> float:
        """The true gap is below this, at the config's confidence."""
        margin = self.upper.minus(self.lower).margin(self.config.plan.confidence)
        return self.gap + margin / max(abs(self.lower.mean), 1e-9)

    @property
    def possible_saving(self) -> float:
        """The most that commitments can save, as a share of what `no-sharing` costs."""
        return (self.no_sharing.mean - self.lower.mean) / max(abs(self.no_sharing.mean), 1e-9)

    @property
    def gap_of_saving(self) -> float | None:
        """The gap as a share of that saving, if there is any."""
        saving = self.no_sharing.mean - self.lower.mean
        return self.gap * abs(self.lower.mean) / saving if saving > 0 else None


@dataclass
class _Progress:
    """What is known of one part."""

    source: Source
    rules: Rules
    forecast: Screened
    replications: dict[int, Screened] = field(default_factory=dict)
    selected: Screened | None = None
    batches: list[Batch] = field(default_factory=list)
    """Of the best candidate."""

    @property
    def candidates(self) -> list[Screened]:
        return [*(each for _, each in sorted(self.replications.items())), self.forecast]

    @property
    def best(self) -> Screened:
        return self.selected or min(self.candidates, key=lambda each: each.cost)

    @property
    def bounds(self) -> np.ndarray:
        return np.array([each.course.bound for each in self.candidates[:-1] if each.course.bound > -np.inf])

    def evaluations(self) -> list[Evaluation]:
        rough = [self.best.evaluation] if self.best.evaluation else []
        return [batch.evaluation for batch in self.batches] or rough

    def lower(self) -> Estimate:
        return Estimate.of(self.bounds) if len(self.bounds) > 1 else Estimate(self.forecast.course.bound)

    def upper(self) -> Estimate | None:
        costs = [each.costs for each in self.evaluations()]
        return Estimate.of(np.concatenate(costs), self.source.latin) if costs else None

    def cost_of_rules(self) -> list[Estimate]:
        """Each is the commitments' cost plus its difference from that on common scenarios, which varies far less."""
        upper, batches = self.upper(), self.batches
        rules = (batches[0].rules if batches else None) or self.rules
        if upper is None:
            return [Estimate.of(rule.costs, self.source.latin) for rule in rules]
        own = self.evaluations()[0].costs[: len(rules.rule_based.costs)]
        return [Estimate.total([upper, Estimate.of(rule.costs - own, self.source.latin)]) for rule in rules]


class _Run:
    def __init__(self, config: SharingConfig, seed: int, executor: Executor) -> None:
        self.config, self.settings, self.seed, self.executor = config, config.plan, seed, executor
        self.started = time.monotonic()
        self.partition = Partition(config.site)
        for part in self.partition.parts:
            check_sample(part.network, max(self.settings.scenarios, self.settings.selection_scenarios))
        self.stopped: str | None = None
        self.scenarios, self.trials_of_gap = self.settings.scenarios, 0
        latin, branching_s = self.settings.sampling == "latin", self.settings.branching_s
        sources = [
            Source(part.network, method_for(part.network, branching_s), config.variability, latin, (seed, index))
            for index, part in enumerate(self.partition.parts)
        ]
        self.method = BY_DAY if any(source.method == BY_DAY for source in sources) else AT_ONCE
        self.forecast_end, self.replications_end, self.selection_end = _STAGE_ENDS[self.method]
        rules = executor.map(pieces.screen_rules, [(source,) for source in sources], "The rules")
        effort = Effort.for_forecast(self.settings, self._time_each_s(self.forecast_end, len(sources)))
        started = time.monotonic()
        first = executor.map(pieces.plan_for_forecast, [(each, effort) for each in sources], "Plan for the forecast")
        self.forecast_s = (time.monotonic() - started) / self._rounds(len(sources))
        self.parts = [_Progress(*each) for each in zip(sources, rules, first, strict=True)]
        self.forecast_bound = sum(each.course.bound for each in first)

    def _rounds(self, tasks: int) -> int:
        return -(-tasks // self.executor.width())

    def _time_each_s(self, share: float, tasks: int) -> float:
        return share * self.settings.time_limit_s / self._rounds(tasks)

    def _left_s(self, end: float) -> float:
        return self.started + end * self.settings.time_limit_s - time.monotonic()

    def _stage(
        self, function: Callable[..., Any], tasks: list[tuple[Any, ...]], label: str, end: float
    ) -> Generator[tuple[int, Any], None, None]:
        left_s, finished = self._left_s(end), 0
        for index, result in self.executor.as_completed(function, tasks, label, left_s) if left_s > 0 else ():
            if result is not None:
                finished += 1
                yield index, result
        if finished < len(tasks):
            self.stopped = "time limit"

    def _affordable(self, wanted: int, time_s: float, site_hours_a_second: float) -> int:
        """At once, a smaller sample that is worked through gives a better plan than a large one that is not."""
        if self.method == BY_DAY:
            return wanted
        largest = max(part.source.network.sites.size for part in self.parts)
        count = min(wanted, max(int(time_s * site_hours_a_second / largest) // 2 * 2, 2))
        if count < wanted:
            self.stopped = "time limit"
        return count

    def search(self) -> None:
        """Steps 1, 5 and 3. With a `gap`, each improvement is followed by a trial of whether it is enough."""
        count, effort = self._replications()
        first = min(count, max(2, self.executor.width() // len(self.parts))) if self.settings.gap else count
        for numbers in (range(first), range(first, count)):
            if numbers:
                self._replicate(numbers, effort)
                if self._gap_is_met():
                    return
        self._select()
        self._evaluate(self.settings.evaluation_scenarios)

    def _replications(self) -> tuple[int, Effort]:
        """Where time is short there are fewer replications, and then fewer scenarios."""
        by_day = self.method == BY_DAY
        share = 0.95 * (self.replications_end - self.forecast_end) if by_day else 0.85 * self.replications_end
        for count in range(self.settings.replications, 0, -1):
            time_each_s = self._time_each_s(share, count * len(self.parts))
            self.scenarios = self._affordable(self.settings.scenarios, time_each_s, _REPLICATION_PACE)
            too_slow = by_day and time_each_s < _REPLICATION_FORECASTS * self.forecast_s
            if self.scenarios == self.settings.scenarios and not too_slow:
                break
        if count < self.settings.replications:
            self.stopped = "time limit"
        return count, Effort.for_replication(self.settings, time_each_s)

    def _replicate(self, numbers: range, effort: Effort) -> None:
        runs = [(number, part) for number in numbers for part in self.parts]
        tasks = [(part.source, self.scenarios, number, effort) for number, part in runs]
        for index, candidate in self._stage(pieces.replicate, tasks, "Replications", self.replications_end):
            number, part = runs[index]
            part.replications[number], part.batches = candidate, []

    def _select(self) -> None:
        """On a sample of its own: the least of several estimates would be too low for step 3."""
        time_each_s = self._time_each_s(0.8 * (self.selection_end - self.replications_end), len(self.parts))
        count = self._affordable(self.settings.selection_scenarios, time_each_s, _SELECTION_PACE)
        effort = Effort(trials=_SELECTION_TRIALS_A_SCENARIO * count, time_limit_s=_OVERTIME[self.method] * time_each_s)
        tasks = []
        for part in self.parts:
            candidates = [part.best] if part.source.method == BY_DAY else part.candidates
            tasks.append((part.source, [each.course for each in candidates], count, effort))
        for index, selected in self._stage(pieces.select, tasks, "Selection", self.selection_end):
            self.parts[index].selected, self.parts[index].batches = selected, []

    def _gap_is_met(self) -> bool:
        """Each trial has scenarios of its own, so one that fails does not colour the last estimate."""
        if not self.settings.gap or self.result().gap > 2 * self.settings.gap:
            return False
        self._evaluate(min(_LEAST_FOR_GAP, self.settings.evaluation_scenarios))
        self.trials_of_gap += 1
        return self.stopped == "gap"

    def _evaluate(self, total: int) -> None:
        runs = []
        for part in self.parts:
            least = _BY_DAY_BATCH if part.source.method == BY_DAY else SCREENING_SCENARIOS
            size = max(_BATCH_SITE_HOURS // part.source.network.sites.size // 2 * 2, least)
            runs += [(batch, min(size, total - first), part) for batch, first in enumerate(range(0, total, size))]
            part.batches = []
        runs.sort(key=lambda run: run[0])
        limit_s = min(self._time_each_s(1 - self.replications_end, 1), self._left_s(1.0))
        trial = (self.trials_of_gap,) * (self.trials_of_gap > 0)
        tasks = []
        for batch, count, part in runs:
            rival = None if batch % _RIVAL_EVERY else part.forecast.course
            tasks.append((part.source, part.best.course, rival, count, (batch, *trial), limit_s))
        arrived: dict[int, Batch] = {}
        taken, left_s = 0, self._left_s(1.0)
        with closing(self._stage(pieces.evaluate, tasks, "Evaluation", 1.0)) as arrivals:
            for index, result in arrivals:
                arrived[index] = result
                # Batches count in their order, so quick scenarios are not favoured and workers change no result.
                while taken in arrived:
                    runs[taken][2].batches.append(arrived.pop(taken))
                    taken += 1
                    if self._is_within_gap(min(_LEAST_FOR_GAP, total)):
                        self.stopped = "gap"
                        return
                # A batch in this process cannot be stopped, so none starts that would end too late.
                took_s, left_s = left_s - self._left_s(1.0), self._left_s(1.0)
                if taken < len(tasks) and left_s < took_s:
                    self.stopped = "time limit"
                    return

    def _is_within_gap(self, least_scenarios: int) -> bool:
        if not self.settings.gap:
            return False
        plan = self.result()
        return plan.evaluation_scenarios >= least_scenarios and plan.gap_limit <= self.settings.gap

    def result(self) -> Plan:
        """Steps 2 and 4."""
        parts, latin = self.parts, self.settings.sampling == "latin"
        lower = Estimate.total(part.lower() for part in parts)
        uppers = [upper for part in parts if (upper := part.upper())]
        committed = Estimate.total(uppers) if len(uppers) == len(parts) else None
        no_sharing, rule_based = map(Estimate.total, zip(*(part.cost_of_rules() for part in parts), strict=True))
        upper = committed if committed and committed.mean <= rule_based.mean else rule_based
        batches = [part.batches for part in parts]
        savings = [np.concatenate([batch.saved for batch in own]) for own in batches] if all(batches) else []
        evaluated = min(sum(len(batch.evaluation.costs) for batch in own) for own in batches)
        timed_out = any(each.course.timed_out for part in parts for each in (*part.candidates, part.best))
        return Plan(
            config=self.config,
            seed=self.seed,
            modes=self.partition.modes([part.best.course.modes for part in parts]),
            method=self.method if upper is committed else BY_RULE,
            lower=Estimate(self.forecast_bound) if lower.mean < self.forecast_bound else lower,
            upper=upper,
            committed=committed,
            no_sharing=no_sharing,
            rule_based=rule_based,
            forecast_bound=self.forecast_bound,
            stochastic_value=Estimate.total(Estimate.of(own, latin) for own in savings) if savings else None,
            scenarios=self.scenarios,
            replications=min(len(part.bounds) for part in parts),
            evaluation_scenarios=evaluated,
            flows=self._flows(
                [each.evaluations()[0] if upper is committed else each.rules.rule_based for each in parts]
            ),
            parts=len(parts),
            stopped=self.stopped or ("time limit" if timed_out else None),
            seconds=time.monotonic() - self.started,
        )

    def _flows(self, evaluations: list[Evaluation]) -> dict[str, np.ndarray]:
        flows = {name: np.zeros(self.config.site.sites.shape) for name in evaluations[0].traces[0]}
        for part, evaluation in zip(self.partition.parts, evaluations, strict=True):
            for name, means in flows.items():
                means[:, part.sites] = np.mean([trace[name] for trace in evaluation.traces], axis=0)
        return flows


def plan(config: ConfigSource, seed: int = 0, executor: Executor | None = None) -> Plan:
    """Commit a network's devices ahead, with bounds on the expected cost.

    The rules and a plan for the forecast come first. From then on, the time limit or Ctrl-C gives the best plan so
    far, which is `rule-based` itself if no commitments cost less.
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
        run.search()
    except KeyboardInterrupt:
        run.stopped = "interrupt"
    return run.result()
