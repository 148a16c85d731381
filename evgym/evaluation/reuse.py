"""Which tunings and episodes are kept between comparisons, and what one comparison took from them."""

import contextlib
import re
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
from evgym.parallel.fingerprint import edited_since_start, fingerprints

Label = TypeVar("Label")
Run = tuple[str, int]
"""A policy's name, and a seed."""

_REFERENCE = re.compile(r"\S+:[^\W\d][\w.]*")  # module:function
_MOST_PARAMETERS = 12
"""A model has a number for each month, or each block of the day. A longer list is taken for measurements."""


def bundled(policy: Any, config: EnvConfig) -> type[Policy] | None:
    """The class of one of evgym's own baselines, if it is given by name. A fingerprint covers all of their code."""
    reference = config.family.policies.get(policy, "") if isinstance(policy, str) else ""
    return resolve(reference) if reference.startswith("evgym.baselines.") else None


def runs_users_code(config: EnvConfig) -> bool:
    """Whether it is another package's config, or holds a function such as an assignment rule, or names one."""
    return any(
        callable(value)
        or (isinstance(value, str) and _REFERENCE.fullmatch(value))
        or (isinstance(value, Settings) and not type(value).__module__.startswith("evgym."))
        for value in _given(config)
    )


def holds_records(config: EnvConfig) -> bool:
    """Whether it names a file, such as records of sessions, load or prices, or has a series written into it."""
    return any(isinstance(value, Path) or _is_series(value) for value in _given(config))


def _is_series(value: object) -> bool:
    return isinstance(value, tuple) and len(value) > _MOST_PARAMETERS and isinstance(value[0], int | float)


def _given(value: object) -> Iterator[object]:
    """A setting and all that is inside it, apart from defaults."""
    yield value
    if isinstance(value, Settings):
        fields = type(value).model_fields
        value = [part for name in fields if (part := getattr(value, name)) != fields[name].default]
    elif isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) and not _is_series(value):
        for part in value:
            yield from _given(part)


def _fingerprints(function: Callable[..., Any], tasks: Mapping[Label, Task]) -> dict[Label, str]:
    labels = list(tasks)
    return {labels[index]: key for index, key in fingerprints(function, list(tasks.values())).items()}


class Reuse:
    """One command's use of the cache. Unless it is `on`, nothing is read or written."""

    def __init__(self, on: bool) -> None:
        self._cache = Cache() if on and not edited_since_start() else None
        self._episodes: Counter[str] = Counter()
        self._tunings: dict[str, None] = {}
        self._keys: dict[Run, str] = {}
        self._private: dict[int, tuple[EnvConfig, bool]] = {}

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
            own = {index for index, label in enumerate(missing) if runs_users_code(tasks[label][1])}
            for index, result in executor.as_completed(tune, [tasks[label] for label in missing], "Tuning", own=own):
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
        """What comes of a user's records stays in their output folder, and their code may change unseen."""
        if not (self._cache and kind) or kind.is_timed(config):
            return False
        if id(config) not in self._private:  # every piece asks, and a network's settings are many
            self._private[id(config)] = config, holds_records(config) or runs_users_code(config)
        return not self._private[id(config)][1]

    def _load(self, keys: Mapping[Label, str]) -> Iterator[tuple[Label, Any]]:
        for label, key in keys.items():
            with contextlib.suppress(KeyError):
                assert self._cache
                yield label, self._cache.load(key)

    def _save(self, key: str | None, result: Any) -> None:
        if self._cache and key and not edited_since_start():
            self._cache.save(key, result)
