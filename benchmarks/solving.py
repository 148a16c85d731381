"""What the baselines take to compute."""

import time

from timing import print_table

import evgym
from evgym.core.registry import resolve
from evgym.evaluation.rollout import run_episode
from evgym.families import BUNDLED
from evgym.parallel.executor import Executor


def _cpu_seconds(environment: str, name: str) -> tuple[float, float]:
    """To build a policy, which is when it is tuned, and to play the episode with seed 0."""
    config = evgym.load_config(environment)
    # Loading libraries and kernels is not solving.
    policy_class = resolve(config.family.policies[name])
    env = config.make_env()
    env.reset(seed=0)
    env.step(env.action_space.sample())

    started = time.process_time()
    policy = policy_class(config)
    built = time.process_time()
    run_episode(config, policy)
    return built - started, time.process_time() - built


def baselines() -> None:
    tasks = [(name, policy) for name, family in BUNDLED.items() for policy in family.usual_policies]
    for task in tasks:  # compiles what the fresh workers then only load
        _cpu_seconds(*task)
    with Executor(jobs=2) as executor:
        seconds = executor.map(_cpu_seconds, tasks, "")
    print_table(
        "Baselines",
        ["Config", "Policy", "Building and tuning (CPU s)", "One episode (CPU s)"],
        [
            [f"`{name}`", f"`{policy}`", f"{build_s:.2f}", f"{episode_s:.2f}"]
            for (name, policy), (build_s, episode_s) in zip(tasks, seconds, strict=True)
        ],
    )
