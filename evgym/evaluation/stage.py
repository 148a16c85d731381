"""One episode as a policy meets it: through any wrappers, while the environment inside keeps the score."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from evgym.core.errors import InputError
from evgym.core.registry import resolve
from evgym.envs.common.config import EnvConfig
from evgym.envs.common.simulator import Simulator

Wrapper = Callable[[Any], Any]


class _Score:
    """What happened inside the wrappers. They can neither choose the episode nor play it twice."""

    def __init__(self, simulator: Simulator, keep_trace: bool) -> None:
        self.simulator, self._keep_trace = simulator, keep_trace
        self.options: dict[str, Any] | None = None
        """Set when the scored episode starts. Before that, a wrapper may try the environment out."""
        self.actions: list[Any] = []
        self.summary: dict[str, float] | None = None
        self.trace: dict[str, Any] | None = None

    def reset_options(self, given: dict[str, Any] | None) -> dict[str, Any] | None:
        if self.actions and self.summary is None:
            raise InputError("A wrapper reset the environment in the middle of an episode. Leave that wrapper out.")
        return self.options or given

    def note(self, action: Any, over: bool) -> None:
        if self.options and self.summary is None:
            self.actions.append(np.array(action))
            if over:
                self.summary = self.simulator.summary(0)
                self.trace = self.simulator.trace() if self._keep_trace else None


class _Scored(gymnasium.Wrapper):
    def __init__(self, config: EnvConfig, keep_trace: bool) -> None:
        super().__init__(env := config.make_env())
        self.score = _Score(env.simulator, keep_trace)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options=self.score.reset_options(options))

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.score.note(action, result[2])
        return result


class _ScoredVector(VectorWrapper):
    def __init__(self, config: EnvConfig, keep_trace: bool) -> None:
        envs = resolve(config.family.vector_entry_point)(1, config)
        envs.simulator = envs.simulator_class(config, 1, keep_trace=True)  # for the report's pictures
        super().__init__(envs)
        self.score = _Score(envs.simulator, keep_trace)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options=self.score.reset_options(options))

    def step(self, actions: Any) -> Any:
        result = self.env.step(actions)
        self.score.note(actions[0], result[2][0])
        return result


def _wrap(config: EnvConfig, wrapper: Wrapper, keep_trace: bool) -> tuple[Any, _Score]:
    """A function does not say which kind of environment it wraps, so both are tried."""
    kind = getattr(wrapper, "func", wrapper)  # inside a `functools.partial`
    is_vector = isinstance(kind, type) and issubclass(kind, VectorEnv)
    problems = []
    for scored in (_ScoredVector,) if is_vector else (_Scored, _ScoredVector):
        inner = scored(config, keep_trace)
        vector = isinstance(inner, VectorEnv)
        try:
            outer = wrapper(inner)
            if not isinstance(outer, VectorEnv if vector else gymnasium.Env) or outer.unwrapped is not inner.unwrapped:
                raise TypeError(f"it returned a {type(outer).__name__}, not a Gymnasium wrapper of what it was given")
            return outer, inner.score
        except (AssertionError, AttributeError, TypeError) as error:
            problems.append((f"On a {'vector' if vector else 'single'} environment: {error}", error))
    raise InputError(f"The wrapper failed. {' '.join(f'{text}.' for text, _ in problems)}") from problems[0][1]


class Stage:
    """Takes and gives one action and one observation, also under a vector wrapper."""

    def __init__(self, config: EnvConfig, wrapper: Wrapper | None = None, keep_trace: bool = False) -> None:
        self._env: Any
        if wrapper is None:
            self._env = _Scored(config, keep_trace)
            self.score: _Score = self._env.score
        else:
            self._env, self.score = _wrap(config, wrapper, keep_trace)
        self._vector = isinstance(self._env, VectorEnv)
        self.observation_space = self._env.single_observation_space if self._vector else self._env.observation_space
        self.action_space = self._env.single_action_space if self._vector else self._env.action_space

    def reset(self, seed: int, scenario: Any) -> Any:
        self.score.options = {"scenario": scenario}
        return self._single(self._env.reset(seed=seed)[0])

    def step(self, action: Any) -> Any:
        """The next observation. The episode is over once `score` has a summary."""
        observation, _, terminated, truncated, _ = self._env.step(self._batched(action))
        if (terminated or truncated) and self.score.summary is None:
            raise InputError(
                f"A wrapper ended the episode after {len(self.score.actions)} steps, and only whole ones are scored. "
                "Leave out the time limit, or shorten the episodes in the config."
            )
        return self._single(observation)

    def _single(self, observations: Any) -> Any:
        return next(iterate(self._env.observation_space, observations)) if self._vector else observations

    def _batched(self, action: Any) -> Any:
        if not self._vector:
            return action
        if isinstance(self.action_space, spaces.Dict | spaces.Tuple):
            batch: Any = create_empty_array(self.action_space)
            return concatenate(self.action_space, [action], batch)
        return np.asarray(action)[None]

    def _layers(self) -> list[Any]:
        layers = [self._env]
        while layers[-1] is not layers[-1].unwrapped:
            layers.append(layers[-1].env)
        return layers

    def action_mask(self) -> Any:
        """That of the outermost layer that has one."""
        for layer in self._layers():
            if hasattr(layer, "action_masks"):
                return layer.action_masks()[0] if self._vector else layer.action_masks()
        return None

    def warnings(self) -> list[str]:
        return [
            f"{type(layer).__name__} estimated its statistics during the episode, so the policy did not get those of "
            "its training. In the wrapper function, set obs_rms to them and update_running_mean to False."
            for layer in self._layers()
            if hasattr(layer, "obs_rms") and getattr(layer, "update_running_mean", False)
        ]
