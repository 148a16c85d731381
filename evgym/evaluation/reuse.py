"""Which tunings and episodes are kept between comparisons, and what one comparison took from them."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from evgym.core.registry import resolve
from evgym.core.settings import Settings
from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import Policy
from evgym.evaluation.rollout import Episode, Piece, run_named
from evgym.evaluation.tuning import Tuned, tune, tunings_of
from evgym.parallel.cache import Cache
from evgym.parallel.executor import Executor, Task
from evgym.parallel.fingerprint import fingerprints

Label = TypeVar("Label")
Run = tuple[str, int]
"""A policy's name, and a seed."""


def bundled(policy: Any, config: EnvConfig) -> type[Policy] | None:
    """The class of one of evgym's own baselines, if it is given by name. A fingerprint covers all of their code."""
    reference = config.family.policies.get(policy, "") if isinstance(policy, str) else ""
    return resolve(reference) if reference.startswith("evgym.baselines.") else None


def names_files(value: object) -> bool:
    """Whether settings name a file, such as records of sessions, load or prices."""
    if isinstance(value, Settings):
        return any(names_files(getattr(value, name)) for name in type(value).model_fields)
    if isinstance(value, Mapping):
        value = list(value.values())
    return any(map(names_files, value)) if isinstance(value, list | tuple) else isinstance(value, Path)


def _fingerprints(function: Callable[..., Any], tasks: Mapping[Label, Task]) -> dict[Label, str]:
    labels = list(tasks)
    return {labels[index]: key for index, key in fingerprints(function, list(tasks.values())).items()}


class Reuse:
    """One command's use of the cache. Unless it is `on`, nothing is read or written."""

    def __init__(self, on: bool) -> None:
        self._cache = Cache() if on else None
        self._episodes: Counter[str] = Counter()
        self._tunings: dict[str, None] = {}
        self._keys: dict[Run, str] = {}

    def tune(self, policies: Iterable[tuple[Any, EnvConfig]], executor: Executor) -> None:
        """Give each config the tunings that its policy will ask for, if that is a bundled baseline."""
        tasks: dict[tuple[type, int], Task] = {}
        names: dict[tuple[type, int], list[str]] = {}
        for policy, config in policies:
            kind = bundled(policy, config)
            if kind and issubclass(kind, Tuned) and (tuner := kind.tuner(config)) not in tunings_of(config):
                tasks[tuner, id(config)] = tuner, config
                names.setdefault((tuner, id(config)), []).append(policy)
        keys = _fingerprints(tune, {label: task for label, task in tasks.items() if self._may_keep(*task)})
        found = dict(self._load(keys))
        self._tunings |= dict.fromkeys(name for label in found for name in names[label])
        # Later baselines tend to take longer, and the longest should not wait for a worker to start.
        if missing := [label for label in reversed(tasks) if label not in found]:
            for index, result in executor.as_completed(tune, [tasks[label] for label in missing], "Tuning"):
                found[missing[index]] = result
                self._save(keys.get(missing[index]), result)
            self.trim()
        for label, (tuner, config) in tasks.items():
            tunings_of(config)[tuner] = found[label]

    def kept_episodes(self, pieces: Mapping[Run, Piece]) -> dict[Run, Episode]:
        """The pieces give bundled baselines by name, so that none need be built to be found."""
        allowed = {
            run: each for run, each in pieces.items() if self._may_keep(bundled(each.policy, each.config), each.config)
        }
        keys = _fingerprints(run_named, allowed)
        self._keys |= keys
        found = dict(self._load(keys))
        self._episodes.update(name for name, _ in found)
        return found

    def keep_episode(self, run: Run, episode: Episode) -> None:
        if not episode.totals.get("timed_out"):  # another run may get further
            self._save(self._keys.get(run), episode)

    def trim(self) -> None:
        if self._cache:
            self._cache.trim()

    def record(self) -> dict[str, Any]:
        return {"episodes": dict(self._episodes), "tunings": list(self._tunings)}

    def notes(self) -> list[str]:
        parts = []
        if count := self._episodes.total():
            parts.append(f"{count:,} episode{'s' * (count > 1)} of {', '.join(self._episodes)}, with decision times")
        if self._tunings:
            parts.append(f"the tuning of {', '.join(self._tunings)}")
        return [f"Reused from the cache: {'; '.join(parts)}. --no-cache runs everything afresh."] if parts else []

    def _may_keep(self, kind: type[Policy] | None, config: EnvConfig) -> bool:
        """What comes of a user's records stays in their output folder."""
        return bool(self._cache and kind and not kind.is_timed(config) and not names_files(config))

    def _load(self, keys: Mapping[Label, str]) -> Iterator[tuple[Label, Any]]:
        for label, key in keys.items():
            with contextlib.suppress(KeyError):
                assert self._cache
                yield label, self._cache.load(key)

    def _save(self, key: str | None, result: Any) -> None:
        if self._cache and key:
            self._cache.save(key, result)
