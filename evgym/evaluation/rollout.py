"""One policy on one episode."""

import copy
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evgym.core.errors import ActionError
from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import Policy, PredictorPolicy, WrappedPolicy, make_policy
from evgym.evaluation.stage import Stage


@dataclass(frozen=True)
class Episode:
    totals: dict[str, float]
    """The environment's summary, the policy's diagnostics, and its decision times."""
    warnings: list[str]
    trace: dict[str, Any] | None
    doubts: tuple[str, ...] = ()


def run_episode(
    config: EnvConfig, policy: Policy, seed: int = 0, keep_trace: bool = False, scenario: Any = None
) -> Episode:
    """Step the environment, as every policy is scored. `scenario` replaces the seed's episode."""
    return play(config, policy, seed, keep_trace, scenario)[0]


class Piece(NamedTuple):
    """One episode of a comparison, as the arguments of `run_named`."""

    name: str
    config: EnvConfig
    policy: Any
    seed: int
    keep_trace: bool


def run_named(name: str, config: EnvConfig, policy: Any, seed: int, keep_trace: bool) -> Episode:
    """It is here so that workers need not load the tables and the report."""
    try:
        return run_episode(config, make_policy(policy, config), seed, keep_trace)
    except ActionError as error:
        raise ActionError(f"Policy '{name}', seed {seed}: {error}") from None


def play(
    config: EnvConfig, policy: Policy, seed: int, keep_trace: bool = False, scenario: Any = None
) -> tuple[Episode, list[np.ndarray]]:
    """The episode, and the actions that reached the environment."""
    stage = Stage(policy.site(config), policy.wrapper if isinstance(policy, WrappedPolicy) else None, keep_trace)
    if isinstance(policy, WrappedPolicy):
        policy = policy.inner
        if isinstance(policy, PredictorPolicy):
            policy = copy.copy(policy)
            policy.action_mask = lambda _: stage.action_mask()
    scenario = stage.score.simulator.draw(seed) if scenario is None else scenario
    observation = stage.reset(seed, scenario)
    started = time.perf_counter()
    policy.reset()
    if policy.clairvoyant:
        policy.foresee(scenario)
    planning_s = time.perf_counter() - started
    decision_s = []
    while stage.score.summary is None:
        started = time.perf_counter()
        action = policy.act(observation)
        decision_s.append(time.perf_counter() - started)
        observation = stage.step(action)
    timing = {
        "decision_ms": 1e3 * (planning_s + sum(decision_s)) / len(decision_s),
        "median_decision_ms": 1e3 * float(np.median(decision_s)),
    }
    episode = Episode(
        totals={**policy.diagnostics(), **stage.score.summary, **timing},
        warnings=policy.warnings() + stage.warnings(),
        trace=stage.score.trace,
        doubts=tuple(policy.doubts()),
    )
    return episode, stage.score.actions
