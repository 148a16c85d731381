"""Baselines whose tuning is a piece of work of its own, which can run elsewhere and be kept."""

import copy
from typing import Any

from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import Policy


class Tuned(Policy):
    """Its constructor asks `tuning` for what `tune` finds."""

    @classmethod
    def tune(cls, config: Any) -> Any:
        """Plain data, which follows from the config alone."""
        raise NotImplementedError

    @classmethod
    def tuner(cls, config: Any) -> "type[Tuned]":
        """The class whose tuning its constructor asks for."""
        return cls

    @classmethod
    def tuning(cls, config: EnvConfig) -> Any:
        if not cls.__module__.startswith("evgym."):  # a user's class may be edited, and may not pickle with the config
            return cls.tune(config)
        known = tunings_of(config)
        if cls not in known:
            known[cls] = cls.tune(config)
        return copy.deepcopy(known[cls])


def tunings_of(config: EnvConfig) -> dict[type[Tuned], Any]:
    """They are kept as its cached properties are: they travel to workers with it, and a changed copy has none."""
    known: dict[type[Tuned], Any] = vars(config).setdefault("_tunings", {})
    return known


def tune(kind: type[Tuned], config: EnvConfig) -> Any:
    return kind.tune(config)
