"""Several policies on the same episodes."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from evgym.core.errors import ActionError, InputError
from evgym.core.seeds import evaluation_seeds
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.evaluation.paired import ORACLE
from evgym.evaluation.policy import Policy, make_policy, name_of
from evgym.evaluation.result import Comparison
from evgym.evaluation.rollout import Episode, run_episode
from evgym.parallel.executor import Executor

DEFAULT_EPISODES = 10


def compare(
    config: ConfigSource,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    pieces: str | os.PathLike[str] | None = None,
    score: bool = True,
    progress: bool = True,
) -> Comparison:
    """Run policies on the episodes with seeds `seed`, `seed + 1`, and so on.

    `policies` holds anything that `make_policy` takes; a mapping also names them. Without it, the
    environment's usual baselines run. The reference policy always runs. So does the oracle, which the
    score needs, unless `score` is false.

    Episodes run on `jobs` local processes, or on the Dask cluster at the address `scheduler`, each on its own
    copy of the policy. With a folder for `pieces`, they are saved as they finish, and a stopped call resumes.
    """
    executor = Executor(jobs=jobs, progress=progress, scheduler=scheduler)
    with executor, executor.saving_in(Path(pieces), shared=True) if pieces else contextlib.nullcontext():
        return run_comparison(load_config(config), policies, episodes, seed, executor, score)


def run_comparison(
    config: EnvConfig,
    policies: Iterable[Any] | Mapping[str, Any] | None,
    episodes: int,
    seed: int,
    executor: Executor,
    score: bool = True,
) -> Comparison:
    notes = config.notes()
    seeds = evaluation_seeds(seed, episodes)[: config.distinct_episodes]
    if len(seeds) < episodes:
        notes.append(f"The records hold {len(seeds)} episode{'s' * (len(seeds) > 1)} to replay, and each ran once.")
    if score and ORACLE not in config.family.policies:
        notes.append(f"The {config.environment} environment has no oracle, so there are no scores.")
    built = {name: make_policy(policy, config) for name, policy in choose_policies(config, policies, score).items()}
    runs = [(name, episode_seed) for episode_seed in seeds for name in built]
    tasks = [(name, config, built[name], episode_seed, episode_seed == seed) for name, episode_seed in runs]
    results = dict(zip(runs, executor.map(_run_named, tasks, "Episodes"), strict=True))
    warnings = [f"{name}, seed {s}: {text}" for (name, s), episode in results.items() for text in episode.warnings]
    return Comparison(
        config=config,
        rows=[{"policy": name, "seed": s, **results[name, s].totals} for name in built for s in seeds],
        clairvoyant=[name for name, policy in built.items() if policy.clairvoyant],
        notes=notes + warnings,
        traces={name: results[name, seed].trace or {} for name in built},
    )


def _run_named(name: str, config: EnvConfig, policy: Policy, seed: int, keep_trace: bool) -> Episode:
    try:
        return run_episode(config, policy, seed, keep_trace)
    except ActionError as error:
        raise ActionError(f"Policy '{name}', seed {seed}: {error}") from None


def choose_policies(
    config: EnvConfig, policies: Iterable[Any] | Mapping[str, Any] | None, score: bool
) -> dict[str, Any]:
    """The policies by name: the reference first, and the oracle last if it had to be added."""
    if policies is None:
        policies = config.family.usual_policies
    named = dict(policies) if isinstance(policies, Mapping) else _named(policies)
    reference = config.family.reference_policy
    for reserved in {reference, ORACLE} & named.keys():
        if not isinstance(named[reserved], Policy) and named[reserved] != reserved:
            raise InputError(f"The name '{reserved}' is kept for the baseline. Give this policy another.")
    chosen = {reference: reference, **named}
    if score and ORACLE in config.family.policies:
        chosen.setdefault(ORACLE, ORACLE)
    return chosen


def _named(policies: Iterable[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for policy in [policies] if isinstance(policies, str) else policies:
        name, copies = name_of(policy), 1
        while name in named and not isinstance(policy, str):
            copies += 1
            name = f"{name_of(policy)}-{copies}"
        named[name] = policy
    return named
