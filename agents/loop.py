"""The training of one seed, from top to bottom: survey, warm start, then rounds of learning and validation."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from evgym.agents.checkpoint import Round, Run
from evgym.agents.directions import Directions
from evgym.agents.imitation import demonstrations, imitate
from evgym.agents.learners import Learner
from evgym.agents.rollouts import survey, training_seeds
from evgym.agents.settings import TrainSettings
from evgym.agents.sites import Sites, facts_of, widened
from evgym.agents.validation import Validation
from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import make_policy

_MOST_ROUNDS = 25
_SHORT_EPISODES_SHARE = 1 / 3
_ARS_UPDATES_A_ROUND = 4.5  # five, of episodes that differ a little in length


@dataclass(frozen=True)
class Budget:
    steps: float
    seconds: float
    started: float
    """On `time.monotonic()`, moved back by what a resumed run had used."""

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def spent(self, steps: int, ahead_s: float = 0.0) -> float:
        """The share that is gone, or will be in some seconds. On steps alone it does not depend on the clock."""
        return min(max(steps / self.steps, (self.elapsed + ahead_s) / self.seconds), 1.0)


def _start(sites: Sites, recipe: dict[str, Any], budget: Budget) -> tuple[Run, list[np.ndarray]]:
    """A new run, and the weights that it starts from: untrained, and after the warm start if there is one."""
    config, settings, generator = sites.first, sites.settings, np.random.default_rng(recipe["seed"])
    network, played = survey(sites, generator)
    run = Run(recipe, network, float(np.abs(played.costs).sum() / played.steps), played.steps / len(played.costs))
    weights = [network.untrained(generator)]
    if settings.warm_start:
        seeds = training_seeds(generator, settings.warm_start_episodes).tolist()
        teacher = make_policy(settings.warm_start, config)
        now, left_s = time.monotonic(), budget.seconds - budget.elapsed  # its tuning may have taken long
        shown, deadline = demonstrations(config, teacher, seeds, now + left_s / 3), now + left_s / 2
        weights.append(imitate(network.controls(config), network, weights[0], teacher, shown, generator, deadline))
    return run, weights


def _next_site(sites: Sites, run: Run, spent: float) -> EnvConfig | None:
    """Where the next update plays, if not where the first did. The run counts a random site as seen."""
    if not sites.settings.sites:
        return sites.whole_length if sites.settings.episode_days and spent >= _SHORT_EPISODES_SHARE else None
    site = sites.at_turn(run.updates)
    run.updates, run.site_ranges = run.updates + 1, widened(run.site_ranges, facts_of(site))
    return site


def learn(
    config: EnvConfig,
    settings: TrainSettings,
    recipe: dict[str, Any],
    resumed: Run | None,
    started: float,
    seconds: float,
    folder: Path,
    after_round: Callable[[Run], None],
    show: Callable[[float, Run], None],
) -> Run:
    """Train until the steps or the seconds since `started` are spent."""
    sites = Sites(config, settings, recipe["seed"])
    budget = Budget(settings.steps or math.inf, seconds, started - (resumed.rounds[-1].seconds if resumed else 0))
    run, first_weights = (resumed, []) if resumed else _start(sites, recipe, budget)
    validation = Validation(sites, run.network)

    def validate(run: Run, weights: np.ndarray, steps: int) -> float:
        """Add a round, and return the seconds that this took."""
        began = time.monotonic()
        cost = validation.cost(weights)
        run.rounds.append(Round(steps, budget.elapsed, cost))
        run.weights.append(weights)
        return time.monotonic() - began

    validation_s = update_s = 0.0
    for weights in first_weights:
        validation_s = validate(run, weights, 0)

    directions = Directions.of(sites, run.network) if settings.whiten else None
    learner = Learner(sites.first, settings, run, folder, directions)
    if resumed:
        learner.restore(run.learner)
    # A round is at least a whole episode in each sub-environment, since the next starts them all again.
    round_steps = settings.envs * run.episode_steps * (_ARS_UPDATES_A_ROUND if settings.algo == "ars" else 1)
    steps = run.rounds[-1].steps
    try:
        while True:
            run.finished = budget.spent(steps, update_s + validation_s) == 1
            run.learner = learner.state()
            learner.log("validation/cost", run.rounds[-1].validation_cost)
            after_round(run)
            if run.finished:
                return run
            learner.begin_round(int(np.random.default_rng([run.seed, len(run.rounds)]).integers(2**31)), steps)
            until_steps, until_spent = steps + round_steps, budget.spent(steps) + 1 / _MOST_ROUNDS
            while steps < until_steps or budget.spent(steps) < until_spent:
                began = time.monotonic()
                steps = learner.update(budget.spent(steps), _next_site(sites, run, budget.spent(steps)))
                update_s = time.monotonic() - began
                show(budget.spent(steps), run)
                if budget.spent(steps, update_s + validation_s) == 1:
                    break
            validation_s = validate(run, learner.weights, steps)
    finally:
        learner.close()
