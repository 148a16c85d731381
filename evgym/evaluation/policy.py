"""What a policy is, and how one is found from a name, an agent or a function."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from evgym.core.errors import InputError, suggest
from evgym.core.registry import Family, resolve, resolve_users
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.evaluation.models import Preprocessor, check_spaces, without_training_state
from evgym.evaluation.stage import Stage, Wrapper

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
        """The config that it runs in. Only a baseline that stands for other hardware or knowledge changes it."""
        return config

    @classmethod
    def is_timed(cls, config: Any) -> bool:
        """Whether the config gives it seconds to search for. What a baseline finds in those is not cached."""
        return False

    def reset(self) -> None:
        """Forget the last episode."""

    def foresee(self, scenario: Any) -> None:
        """Called after `reset`, and only if the policy is clairvoyant."""

    def act(self, observation: np.ndarray) -> Any:
        """The action for one observation."""
        raise NotImplementedError(f"{type(self).__name__} must define act(observation).")

    def diagnostics(self) -> dict[str, float]:
        """Figures about the episode just run. Reports show `fallbacks`, `gap` and `lower_bound`.

        An oracle sets `relaxed` to 1 where its optimum is only a bound, and `timed_out` where a time limit ended it.
        """
        return {}

    def warnings(self) -> list[str]:
        """Sentences about the episode just run that the report must carry."""
        return []

    def doubts(self) -> list[str]:
        """Sentences about its fitness for the site. A report's headline gives them once, after the policy's name."""
        return []


class FunctionPolicy(Policy):
    def __init__(self, config: EnvConfig, function: Callable[[np.ndarray], Any]) -> None:
        super().__init__(config)
        self.function = function

    def act(self, observation: np.ndarray) -> Any:
        return self.function(observation)


class PredictorPolicy(Policy):
    """Anything with Stable-Baselines3's `predict`: plain, masked or recurrent."""

    def __init__(self, config: EnvConfig, model: Any, wrapper: Wrapper | None = None) -> None:
        super().__init__(config)
        check_spaces(model, Stage(config, wrapper))
        self._preprocessed, self.model = Preprocessor(model), without_training_state(model)
        self._accepted = set(inspect.signature(model.predict).parameters)
        self.action_mask: Callable[[np.ndarray], Any] | None = None
        """Takes the place of the config's, where a wrapper has changed the observation that it is read from."""
        self.reset()

    def reset(self) -> None:
        self._state = None
        self._preprocessed.reset()

    def act(self, observation: np.ndarray) -> Any:
        options: dict[str, Any] = {"deterministic": True, "state": self._state}
        if "action_masks" in self._accepted:
            options["action_masks"] = (self.action_mask or self.config.action_mask)(observation)
        accepted = {key: options[key] for key in options.keys() & self._accepted}
        result = self.model.predict(self._preprocessed(observation), **accepted)
        action, self._state = result if isinstance(result, tuple) else (result, None)
        return action


@dataclass(frozen=True)
class Wrapped:
    """What `wrapped` returns. It is built once the config is known."""

    policy: Any
    wrapper: Wrapper


def wrapped(policy: Any, wrapper: Callable[[Any], Any]) -> Wrapped:
    """A policy that acts through `wrapper(env)`, and is scored by the environment inside.

    `policy` is anything that `make_policy` takes. `wrapper` is the class of a Gymnasium wrapper, single or vector, or a
    function that applies some. It is called afresh for each episode. Under a vector wrapper too, the policy gets one
    observation at a time. A wrapper may change the rewards, but must not end an episode early.
    """
    if not callable(wrapper):
        raise InputError(
            f"The wrapper is a {type(wrapper).__name__} object. Give its class, or a function such as "
            "lambda env: RescaleAction(env, 0, 1)."
        )
    if isinstance(policy, Wrapped):
        return Wrapped(policy.policy, lambda env: policy.wrapper(wrapper(env)))
    return Wrapped(policy, wrapper)


class WrappedPolicy(Policy):
    """A wrapper may take many steps for one action, so `run_episode` puts `inner` behind it."""

    def __init__(self, config: EnvConfig, inner: Policy, wrapper: Wrapper) -> None:
        super().__init__(config)
        self.inner, self.wrapper = inner, wrapper
        self.clairvoyant = inner.clairvoyant  # type: ignore[misc]

    def site(self, config: Any) -> Any:
        return self.inner.site(config)

    def act(self, observation: np.ndarray) -> Any:
        raise InputError("A wrapped policy acts only through its wrapper. Give it to compare or to `evgym record`.")


def policy_references(family: Family) -> dict[str, str]:
    """Every name that `compare` knows for an environment, with its lazy `module:attribute`."""
    plugins = {entry.name: f"{entry.module}:{entry.attr}" for entry in entry_points(group=ENTRY_POINT_GROUP)}
    return {**family.policies, **{name: found for name, found in plugins.items() if name not in family.policies}}


def make_policy(policy: Any, config: ConfigSource) -> Policy:
    """Build a policy for a config.

    `policy` is a name, `module:attribute`, a training folder, a `Policy` or its class,
    anything with Stable-Baselines3's `predict`, a function of the observation, or what `wrapped` returns.
    """
    return _build(policy, load_config(config), None)


def _build(policy: Any, config: EnvConfig, wrapper: Wrapper | None) -> Policy:
    if isinstance(policy, str | os.PathLike):
        policy = _find(os.fspath(policy), config)
    if isinstance(policy, WrappedPolicy) and wrapper:
        policy = Wrapped(policy.inner, policy.wrapper)
    if isinstance(policy, Wrapped):
        whole = wrapped(policy, wrapper) if wrapper else policy
        return _build(whole.policy, config, whole.wrapper)
    built = _plain(policy, config, wrapper)
    if wrapper is None:
        return built
    Stage(built.site(config), wrapper)  # a wrapper that does not fit fails before any episode runs
    return WrappedPolicy(config, built, wrapper)


def _plain(policy: Any, config: EnvConfig, wrapper: Wrapper | None) -> Policy:
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        return policy(config)
    if hasattr(policy, "predict"):
        return PredictorPolicy(config, policy() if isinstance(policy, type) else policy, wrapper)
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
    if isinstance(policy, Wrapped):
        return f"wrapped-{name_of(policy.policy)}"
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))
