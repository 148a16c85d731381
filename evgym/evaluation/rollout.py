"""One policy on one episode."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import Policy


@dataclass(frozen=True)
class Episode:
    totals: dict[str, float]
    """The environment's summary, the policy's diagnostics, and its decision times."""
    warnings: list[str]
    trace: dict[str, Any] | None


def run_episode(
    config: EnvConfig, policy: Policy, seed: int = 0, keep_trace: bool = False, scenario: Any = None
) -> Episode:
    """Step the environment, as every policy is scored. `scenario` replaces the seed's episode."""
    env = policy.site(config).make_env()
    observation, _ = env.reset(seed=seed, options={"scenario": scenario})
    started = time.perf_counter()
    policy.reset()
    if policy.clairvoyant:
        policy.foresee(env.scenario)
    planning_s = time.perf_counter() - started
    decision_s, over = [], False
    while not over:
        started = time.perf_counter()
        action = policy.act(observation)
        decision_s.append(time.perf_counter() - started)
        observation, _, over, _, info = env.step(action)
    timing = {
        "decision_ms": 1e3 * (planning_s + sum(decision_s)) / len(decision_s),
        "median_decision_ms": 1e3 * float(np.median(decision_s)),
    }
    return Episode(
        totals={**policy.diagnostics(), **info["summary"], **timing},
        warnings=policy.warnings(),
        trace=env.simulator.trace() if keep_trace else None,
    )
