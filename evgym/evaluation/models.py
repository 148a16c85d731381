"""What scoring needs to know of a learned model: its spaces, its statistics, and the parts that it can do without."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.core.errors import InputError

_LOAD_WITH = "Load it with them, as in PPO.load(path, env=VecNormalize.load(statistics_path, envs))."
_FOR_TRAINING_ONLY = ("replay_buffer", "rollout_buffer", "env", "_vec_normalize_env", "_logger")


def is_sb3(model: Any) -> bool:
    return any(
        (kind.__name__, kind.__module__.partition(".")[0]) == ("BaseAlgorithm", "stable_baselines3")
        for kind in type(model).__mro__
    )


def without_training_state(model: Any) -> Any:
    """A policy is copied for each episode, and a replay buffer can hold gigabytes. The caller's model is unchanged."""
    if not is_sb3(model):
        return model
    light = copy.copy(model)
    vars(light).update(dict.fromkeys(vars(light).keys() & _FOR_TRAINING_ONLY))
    return light


def _layers(model: Any) -> list[Any]:
    """A Stable-Baselines3 model's vector wrappers, from the outermost in."""
    layers, env = [], model.env if is_sb3(model) else None
    while "venv" in getattr(env, "__dict__", ()):
        layers.append(env)
        env = env.venv  # type: ignore[union-attr]
    return layers


def _layer(model: Any, name: str) -> Any:
    found = [layer for layer in _layers(model) if name in (kind.__name__ for kind in type(layer).__mro__)]
    if len(found) > 1:
        raise InputError(f"The model is under {len(found)} {name} wrappers, and only one can be applied. Use one.")
    return found[0] if found else None


def check_spaces(model: Any, env: Any, name: str = "The model") -> None:
    """Refuse a model that states other spaces than those of `env`."""
    for kind in ("observation", "action"):
        stack = _layer(model, "VecFrameStack")  # `Preprocessor` stacks the frames
        theirs, ours = getattr(stack.venv if stack else model, f"{kind}_space", None), getattr(env, f"{kind}_space")
        if isinstance(theirs, spaces.Space) and not _alike(theirs, ours):
            raise InputError(
                f"{name} has the {kind} space {_brief(theirs)}, but here it is {_brief(ours)}"
                f"{', with other bounds on some entries' * (_brief(theirs) == _brief(ours))}. "
                "Use the config it was trained on, and give its wrappers with evgym.wrapped(model, wrapper)."
            )


def _alike(one: spaces.Space[Any], other: spaces.Space[Any]) -> bool:
    if isinstance(one, spaces.Box) and isinstance(other, spaces.Box):  # their precision may differ
        return one.shape == other.shape and np.allclose([one.low, one.high], [other.low, other.high])
    return one == other


def _brief(space: spaces.Space[Any]) -> str:
    if isinstance(space, spaces.Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return f"Dict({', '.join(space.spaces)})" if isinstance(space, spaces.Dict) else str(space)


class Preprocessor:
    """What a live model's `VecNormalize` and `VecFrameStack` do to an observation, in their order."""

    def __init__(self, model: Any) -> None:
        stack, normalise, layers = _layer(model, "VecFrameStack"), _layer(model, "VecNormalize"), _layers(model)
        self._normalised, self._frames = _Normaliser(model), 0
        if stack and not (isinstance(stack.observation_space, spaces.Box) and len(stack.observation_space.shape) == 1):
            raise InputError("Only flat observations are stacked as VecFrameStack does. Use FrameStackObservation.")
        if stack:
            self._frames = stack.observation_space.shape[0] // stack.venv.observation_space.shape[0]
        self._stacks_first = bool(stack and normalise) and layers.index(normalise) < layers.index(stack)
        self.reset()

    def reset(self) -> None:
        self._stack: np.ndarray | None = None

    def __call__(self, observation: Any) -> Any:
        if self._stacks_first:
            return self._normalised(self._stacked(observation))
        return self._stacked(self._normalised(observation)) if self._frames else self._normalised(observation)

    def _stacked(self, observation: np.ndarray) -> np.ndarray:
        earlier = np.tile(np.zeros_like(observation), self._frames) if self._stack is None else self._stack
        self._stack = np.append(earlier[len(observation) :], observation)
        return self._stack


class _Normaliser:
    """The statistics of a model's `VecNormalize`, frozen. The wrapper itself cannot be pickled twice."""

    def __init__(self, model: Any) -> None:
        wrapper = _layer(model, "VecNormalize")
        self._statistics: dict[str | None, tuple[np.ndarray, np.ndarray, float]] = {}
        if wrapper is not None and wrapper.norm_obs:
            each = wrapper.obs_rms if isinstance(wrapper.obs_rms, dict) else {None: wrapper.obs_rms}
            for key, running in each.items():
                self._statistics[key] = running.mean.copy(), np.sqrt(running.var + wrapper.epsilon), wrapper.clip_obs
            if model.num_timesteps and all(running.count < 1 for running in each.values()):
                raise InputError(f"The model is trained, but its VecNormalize has seen no observation. {_LOAD_WITH}")
        # Stacking repeats the bounds in another order, so they cannot tell then.
        self._raw_space = (
            wrapper.venv.observation_space if self._statistics and not _layer(model, "VecFrameStack") else None
        )
        # A saved model leaves its statistics behind, but keeps the last observations that it was shown.
        last = getattr(model, "_last_obs", None) if is_sb3(model) and not self._statistics else None
        space = getattr(model, "observation_space", None)
        # Giving it another environment drops those, and leaves only the mark that it had a `VecNormalize`.
        dropped = wrapper is None and last is None and getattr(model, "_last_original_obs", None) is not None
        self._left_in_training = space if dropped or (last is not None and _outside(last, space)) else None

    def __call__(self, observation: Any) -> Any:
        if self._left_in_training is not None:
            self._check_normalised(observation)
        if not self._statistics:
            return observation
        if self._raw_space is not None and _outside(observation, self._raw_space):
            raise InputError(
                "The observation is normalised already, and the model's own statistics would be applied to it again. "
                "Leave the normalising wrapper out."
            )
        self._raw_space = None  # the first observation is enough
        if not isinstance(observation, dict):
            return self._scaled(None, observation)
        return {key: self._scaled(key, part) if key in self._statistics else part for key, part in observation.items()}

    def _scaled(self, key: str | None, values: np.ndarray) -> np.ndarray:
        mean, deviation, most = self._statistics[key]
        return ((values - mean) / deviation).clip(-most, most).astype(np.float32)

    def _check_normalised(self, observation: Any) -> None:
        """A wrapper of the user's may apply the statistics, and then the observation leaves the bounds as well."""
        if not _outside(observation, self._left_in_training):
            raise InputError(
                f"The model was trained under VecNormalize, but does not carry its statistics. {_LOAD_WITH} "
                "If only the rewards were normalised, load it without an environment."
            )
        self._left_in_training = None


def _outside(observation: Any, space: spaces.Space[Any] | None) -> bool:
    if isinstance(space, spaces.Dict):
        return any(_outside(observation[key], part) for key, part in space.items())
    return isinstance(space, spaces.Box) and bool(((observation < space.low) | (observation > space.high)).any())
