"""Several policies on the same episodes."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from evgym.core.errors import InputError
from evgym.core.registry import resolve_users
from evgym.core.seeds import evaluation_seeds
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.evaluation.paired import ORACLE
from evgym.evaluation.policy import Policy, Wrapped, make_policy, name_of, policy_references
from evgym.evaluation.result import Comparison
from evgym.evaluation.reuse import Reuse, Run, bundled, runs_users_code
from evgym.evaluation.rollout import Episode, Piece, run_named
from evgym.parallel.executor import Executor

DEFAULT_EPISODES = 10


def compare(
    config: ConfigSource,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    scheduler: str | None = None,
    pieces: str | os.PathLike[str] | None = None,
    score: bool = True,
    progress: bool = True,
    cache: bool = False,
) -> Comparison:
    """Run policies on the episodes with seeds `seed`, `seed + 1`, and so on.

    There are 10 `episodes` by default. Where a config replays records by month, they are the latest 12 months, and a
    policy that is given by name or as a class is built afresh for each.

    `policies` holds anything that `make_policy` takes; a mapping also names them. Without it, the
    environment's usual baselines run. The reference policy always runs. So does the oracle, which the
    score needs, unless `score` is false.

    Episodes run on `jobs` local processes, or on the Dask cluster at the address `scheduler`, each on its own
    copy of the policy. With `jobs=None`, bundled baselines use the spare cores, as on the command line. With a folder
    for `pieces`, episodes are saved as they finish, and a stopped call resumes. With `cache`, the tunings and episodes
    of bundled baselines are kept in the user's cache, and reused.
    """
    executor = Executor(jobs=jobs, progress=progress, scheduler=scheduler)
    with executor, executor.saving_in(Path(pieces), shared=True) if pieces else contextlib.nullcontext():
        return run_comparison(load_config(config), policies, episodes, seed, executor, score, Reuse(cache))


def run_comparison(
    config: EnvConfig,
    policies: Iterable[Any] | Mapping[str, Any] | None,
    episodes: int | None,
    seed: int,
    executor: Executor,
    score: bool = True,
    reuse: Reuse | None = None,
) -> Comparison:
    reuse = reuse or Reuse(on=False)
    notes, asked = config.notes(), evaluation_seeds(seed, DEFAULT_EPISODES if episodes is None else episodes)
    months = config.months(seed, episodes)
    seeds = list(months or asked[: config.distinct_episodes])
    if len(seeds) < len(asked) and (episodes or not months):
        notes.append(f"The records hold {len(seeds)} episode{'s' * (len(seeds) > 1)} to replay, and each ran once.")
    if months and (others := (config.distinct_episodes or 0) - len(months)):
        notes.append(f"{others} further usable month{'s are' if others > 1 else ' is'} not replayed: raise --episodes.")
    if score and ORACLE not in config.family.policies:
        notes.append(f"The {config.environment} environment has no oracle, so there are no scores.")
    ready = prepare_others(choose_policies(config, policies, score), config, bool(months))
    notes += [
        f"To see what {each.subject.lower()} is worth here, compare {each.policy} with {each.without}."
        for each in config.contrasts
        if each.without in config.usual_policies and not {each.policy, each.without} <= ready.keys()
    ]
    by_month = {each: config.for_months(month, month) for each, month in months.items()}
    shown = seeds[-1 if months else 0]  # the episode in the pictures

    def play(named: Mapping[str, Any]) -> dict[Run, Episode]:
        pieces = [
            Piece(
                name, config if isinstance(policy, Policy) else by_month.get(each, config), policy, each, each == shown
            )
            for each in seeds
            for name, policy in named.items()
        ]
        return _episodes({(each.name, each.seed): each for each in pieces}, config, executor, reuse)

    results = play(ready)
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
            if (policy.policy if isinstance(policy, Wrapped) else bundled(policy, config) or policy).clairvoyant
        ],
        notes=notes + warnings,
        traces={name: (results[name, shown].trace or {}) | renumbered for name in ready},
        doubts=[*config.doubts(), *(f"{name}: {text}" for name, texts in doubts.items() for text in texts)],
        months=[f"{month:%Y-%m}" for month in months.values()],
    )
    if result.lacks_scores and (plain := config.family.same_hardware_policy) and plain not in ready:
        added = play(prepare_others({plain: plain}, config, bool(months)))
        rows = [{"policy": plain, "seed": each, **added[plain, each].totals} for each in seeds]
        traces = result.traces | {plain: added[plain, shown].trace or {}}
        result = replace(result, rows=result.rows + rows, traces=traces)
    return replace(result, notes=result.notes + reuse.notes(), reused=reuse.record())


def _episodes(pieces: Mapping[Run, Piece], config: EnvConfig, executor: Executor, reuse: Reuse) -> dict[Run, Episode]:
    """Run what the cache lacks. Bundled baselines come by name, and are only built if they have an episode to run."""
    results = reuse.kept_episodes(pieces)
    missing = [each for run, each in pieces.items() if run not in results]
    reuse.tune([(each.policy, each.config) for each in missing], executor)
    tasks, built = [], {}
    own = set(range(len(missing)) if runs_users_code(config) else ())
    for index, each in enumerate(missing):
        if not bundled(each.policy, config):
            own.add(index)
        elif each.config is config and each.name not in built:  # a month's own is built in its piece
            built[each.name] = make_policy(each.policy, config)
        tasks.append(each._replace(policy=built.get(each.name, each.policy)))
    for index, episode in executor.as_completed(run_named, tasks, "Episodes", own=own):
        results[run := (missing[index].name, missing[index].seed)] = episode
        reuse.keep_episode(run, episode)
    reuse.trim()
    return {run: results[run] for run in pieces}


def prepare_others(policies: Mapping[str, Any], config: EnvConfig, by_month: bool) -> dict[str, Any]:
    """`prepare` all but the bundled baselines, which stay names."""
    return {name: each if bundled(each, config) else prepare(each, config, by_month) for name, each in policies.items()}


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
