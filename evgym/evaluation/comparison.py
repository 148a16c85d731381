"""Several policies on the same episodes."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from evgym.core.errors import ActionError, InputError
from evgym.core.registry import resolve_users
from evgym.core.seeds import evaluation_seeds
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.evaluation.paired import ORACLE
from evgym.evaluation.policy import Policy, Wrapped, make_policy, name_of, policy_references
from evgym.evaluation.result import Comparison
from evgym.evaluation.rollout import Episode, run_episode
from evgym.parallel.executor import Executor

DEFAULT_EPISODES = 10


def compare(
    config: ConfigSource,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    pieces: str | os.PathLike[str] | None = None,
    score: bool = True,
    progress: bool = True,
) -> Comparison:
    """Run policies on the episodes with seeds `seed`, `seed + 1`, and so on.

    There are 10 `episodes` by default. Where a config replays records by month, they are the latest 12 months, and a
    policy that is given by name or as a class is built afresh for each.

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
    episodes: int | None,
    seed: int,
    executor: Executor,
    score: bool = True,
) -> Comparison:
    notes, asked = config.notes(), evaluation_seeds(seed, DEFAULT_EPISODES if episodes is None else episodes)
    months = config.months(seed, episodes)
    seeds = list(months or asked[: config.distinct_episodes])
    if len(seeds) < len(asked) and (episodes or not months):
        notes.append(f"The records hold {len(seeds)} episode{'s' * (len(seeds) > 1)} to replay, and each ran once.")
    if months and (others := (config.distinct_episodes or 0) - len(months)):
        notes.append(f"{others} further usable month{'s are' if others > 1 else ' is'} not replayed: raise --episodes.")
    if score and ORACLE not in config.family.policies:
        notes.append(f"The {config.environment} environment has no oracle, so there are no scores.")
    ready = {
        name: prepare(policy, config, bool(months)) for name, policy in choose_policies(config, policies, score).items()
    }
    notes += [
        f"To see what {each.subject.lower()} is worth here, compare {each.policy} with {each.without}."
        for each in config.contrasts
        if each.without in config.usual_policies and not {each.policy, each.without} <= ready.keys()
    ]
    by_month = {each: config.for_months(month, month) for each, month in months.items()}
    shown = seeds[-1 if months else 0]  # the episode in the pictures
    runs = [(name, each) for each in seeds for name in ready]
    tasks = [
        (name, config if isinstance(ready[name], Policy) else by_month[each], ready[name], each, each == shown)
        for name, each in runs
    ]
    results = dict(zip(runs, executor.map(_run_named, tasks, "Episodes"), strict=True))
    warnings = [f"{name}, seed {s}: {text}" for (name, s), episode in results.items() for text in episode.warnings]
    # Where a policy is built for each month, its doubts differ in their figures. The latest are given.
    doubts = {name: episode.doubts for (name, _), episode in results.items() if episode.doubts}
    # A month's own config numbers it 0, and the pictures are drawn with the whole config.
    renumbered = {"window": shown % (config.distinct_episodes or 1)} if months else {}
    result = Comparison(
        config=config,
        rows=[{"policy": name, "seed": s, **results[name, s].totals} for name in ready for s in seeds],
        clairvoyant=[
            name
            for name, policy in ready.items()
            if (policy.policy if isinstance(policy, Wrapped) else policy).clairvoyant
        ],
        notes=notes + warnings,
        traces={name: (results[name, shown].trace or {}) | renumbered for name in ready},
        doubts=[*config.doubts(), *(f"{name}: {text}" for name, texts in doubts.items() for text in texts)],
        months=[f"{month:%Y-%m}" for month in months.values()],
    )
    if result.lacks_scores and (plain := config.family.same_hardware_policy) and plain not in ready:
        built = make_policy(plain, config)
        added = executor.map(_run_named, [(plain, config, built, each, each == shown) for each in seeds], "Episodes")
        rows = [{"policy": plain, "seed": each, **episode.totals} for each, episode in zip(seeds, added, strict=True)]
        traces = result.traces | {plain: added[seeds.index(shown)].trace or {}}
        return replace(result, rows=result.rows + rows, traces=traces)
    return result


def prepare(policy: Any, config: EnvConfig, by_month: bool) -> Policy | type[Policy] | Wrapped:
    """Build a policy. `by_month`, one that can be built afresh for each month stays a class."""
    inner = found = policy.policy if isinstance(policy, Wrapped) else policy
    if by_month and isinstance(inner, str):
        with contextlib.suppress(ImportError, AttributeError, ValueError):  # `make_policy` says what is wrong
            reference = policy_references(config.family).get(inner, inner)
            found = resolve_users(reference) if ":" in reference else inner
    if not (by_month and isinstance(found, type) and issubclass(found, Policy)):
        return make_policy(policy, config)
    return Wrapped(found, policy.wrapper) if isinstance(policy, Wrapped) else found


def _run_named(name: str, config: EnvConfig, policy: Any, seed: int, keep_trace: bool) -> Episode:
    try:
        return run_episode(config, make_policy(policy, config), seed, keep_trace)
    except ActionError as error:
        raise ActionError(f"Policy '{name}', seed {seed}: {error}") from None


def choose_policies(
    config: EnvConfig, policies: Iterable[Any] | Mapping[str, Any] | None, score: bool
) -> dict[str, Any]:
    """The policies by name: the reference first, and the oracle last if it had to be added."""
    if policies is None:
        policies = config.usual_policies
    named = dict(policies) if isinstance(policies, Mapping) else _named(policies)
    reference = config.family.reference_policy
    for reserved in {reference, ORACLE} & named.keys():
        own = named[reserved]
        if own != reserved and not issubclass(own if isinstance(own, type) else type(own), Policy):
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
