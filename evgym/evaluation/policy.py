"""What a policy is, and how one is found from a name, an agent or a function."""

import inspect
import os
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from evgym.core.errors import InputError, suggest
from evgym.core.registry import Family, resolve, resolve_users
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config

ENTRY_POINT_GROUP = "evgym.policies"


class Policy:
    """A controller. It is given the public config once, then one observation a step.

    It is built once, which is the place for tuning, and then pickled for each episode.
    Build solver objects in `reset`.
    """

    clairvoyant: ClassVar[bool] = False
    """Whether it is shown the whole scenario ahead. Reports mark such a policy."""

    def __init__(self, config: Any) -> None:
        self.config = config

    def site(self, config: Any) -> Any:
        """The config that it runs in. Only a reference that stands for other hardware changes it."""
        return config

    def reset(self) -> None:
        """Forget the last episode."""

    def foresee(self, scenario: Any) -> None:
        """Called after `reset`, and only if the policy is clairvoyant."""

    def act(self, observation: np.ndarray) -> Any:
        """The action for one observation."""
        raise NotImplementedError(f"{type(self).__name__} must define act(observation).")

    def diagnostics(self) -> dict[str, float]:
        """Figures about the episode just run. Reports show `fallbacks`, `gap` and `lower_bound`.

        An oracle sets `relaxed` to 1 where its optimum is only a bound.
        """
        return {}

    def warnings(self) -> list[str]:
        """Sentences about the episode just run that the report must carry."""
        return []


class FunctionPolicy(Policy):
    def __init__(self, config: EnvConfig, function: Callable[[np.ndarray], Any]) -> None:
        super().__init__(config)
        self.function = function

    def act(self, observation: np.ndarray) -> Any:
        return self.function(observation)


class PredictorPolicy(Policy):
    """Anything with Stable-Baselines3's `predict`: plain, masked or recurrent."""

    def __init__(self, config: EnvConfig, model: Any) -> None:
        super().__init__(config)
        self.model = model
        self._accepted = set(inspect.signature(model.predict).parameters)
        self.reset()

    def reset(self) -> None:
        self._state = None

    def act(self, observation: np.ndarray) -> Any:
        options: dict[str, Any] = {"deterministic": True, "state": self._state}
        if "action_masks" in self._accepted:
            options["action_masks"] = self.config.action_mask(observation)
        result = self.model.predict(observation, **{key: options[key] for key in options.keys() & self._accepted})
        action, self._state = result if isinstance(result, tuple) else (result, None)
        return action


def policy_references(family: Family) -> dict[str, str]:
    """Every name that `compare` knows for an environment, with its lazy `module:attribute`."""
    plugins = {entry.name: f"{entry.module}:{entry.attr}" for entry in entry_points(group=ENTRY_POINT_GROUP)}
    return {**family.policies, **{name: found for name, found in plugins.items() if name not in family.policies}}


def make_policy(policy: Any, config: ConfigSource) -> Policy:
    """Build a policy for a config.

    `policy` is a name, `module:attribute`, a training folder, a `Policy` or its class,
    anything with Stable-Baselines3's `predict`, or a function of the observation.
    """
    config = load_config(config)
    if isinstance(policy, str | os.PathLike):
        policy = _find(os.fspath(policy), config)
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        return policy(config)
    if hasattr(policy, "predict"):
        return PredictorPolicy(config, policy() if isinstance(policy, type) else policy)
    if callable(policy):
        return FunctionPolicy(config, policy)
    raise InputError(f"{policy!r} is not a policy. Give a name, an evgym.Policy, an agent or a function.")


def _find(name: str, config: EnvConfig) -> Any:
    references = policy_references(config.family)
    if name in references:
        return resolve(references[name])
    if Path(name).exists():
        return resolve("evgym.agents.saved:load_agent")(Path(name), config)
    if ":" not in name:
        raise InputError(
            f"'{name}' is neither a policy of the {config.environment} environment nor a training folder. "
            + suggest(name, references)
        )
    try:
        return resolve_users(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"The policy '{name}' cannot be loaded: {error}. Write module:attribute.") from None


def name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))
