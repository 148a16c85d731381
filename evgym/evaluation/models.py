"""What scoring needs to know of a learned model: its spaces, its statistics, and the parts that it can do without."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.core.errors import InputError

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


def check_spaces(model: Any, env: Any, name: str = "The model") -> None:
    """Refuse a model that states other spaces than those of `env`."""
    for kind in ("observation", "action"):
        theirs, ours = getattr(model, f"{kind}_space", None), getattr(env, f"{kind}_space")
        if isinstance(theirs, spaces.Space) and not _alike(theirs, ours):
            raise InputError(
                f"{name} has the {kind} space {_brief(theirs)}, but here it is {_brief(ours)}. "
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


class Normaliser:
    """The statistics of a model's `VecNormalize`, frozen. The wrapper itself cannot be pickled twice."""

    def __init__(self, model: Any) -> None:
        wrapper = model.get_vec_normalize_env() if is_sb3(model) else None
        self._statistics: dict[str | None, tuple[np.ndarray, np.ndarray, float]] = {}
        if wrapper is not None and wrapper.norm_obs:
            each = wrapper.obs_rms if isinstance(wrapper.obs_rms, dict) else {None: wrapper.obs_rms}
            for key, running in each.items():
                self._statistics[key] = running.mean.copy(), np.sqrt(running.var + wrapper.epsilon), wrapper.clip_obs
        # A saved model leaves its statistics behind, but keeps the last observations that it was shown.
        last = getattr(model, "_last_obs", None) if is_sb3(model) and not self._statistics else None
        space = getattr(model, "observation_space", None)
        self._left_in_training = space if last is not None and _outside(last, space) else None

    def __call__(self, observation: Any) -> Any:
        if self._left_in_training is not None:
            self._check_normalised(observation)
        if not self._statistics:
            return observation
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
                "The model was trained on normalised observations, but does not carry their statistics. "
                "Load it with them, as in PPO.load(path, env=VecNormalize.load(statistics_path, envs))."
            )
        self._left_in_training = None


def _outside(observation: Any, space: spaces.Space[Any] | None) -> bool:
    if isinstance(space, spaces.Dict):
        return any(_outside(observation[key], part) for key, part in space.items())
    return isinstance(space, spaces.Box) and bool(((observation < space.low) | (observation > space.high)).any())
