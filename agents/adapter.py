"""A native vector environment as Stable-Baselines3 wants it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from evgym.core.errors import InputError, suggest
from evgym.core.seeds import TRAINING


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(..., autoreset_mode="SameStep")`, with or without vector wrappers.

    Each step's `info` has the entries that `info_keys` names, such as `unmet_kwh`. A step that ends an episode adds
    `terminal_observation`, `TimeLimit.truncated`, Monitor's `episode` and, unless it was cut short, `summary`.
    Seeds are moved into the range kept for training, so `PPO(..., seed=0)` never trains on an episode that `compare`
    scores.
    """

    def __init__(self, envs: VectorEnv, info_keys: Sequence[str] = ()) -> None:
        if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError(
                "Stable-Baselines3 starts the next episode in the step that ends one. "
                'Make the environments with autoreset_mode="SameStep".'
            )
        self.envs, self._info_keys = envs, [info_keys] if isinstance(info_keys, str) else list(info_keys)
        self._actions = np.zeros(0)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        seeds: Any = [None if seed is None else TRAINING[seed % len(TRAINING)] for seed in self._seeds]
        observations, _ = self.envs.reset(seed=seeds, options=self._joined_options())
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def _joined_options(self) -> dict[str, Any] | None:
        """Stable-Baselines3 keeps options for each sub-environment, of which only the scenarios can differ."""
        joined = {key: value for options in self._options for key, value in options.items()}
        if "scenario" in joined:
            joined["scenario"] = [options.get("scenario") for options in self._options]
        return joined or None

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        over = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key in self._info_keys:
            if key not in info:
                known = [name for name in info if not name.startswith(("_", "final_"))]
                raise InputError(f"info_keys has '{key}', which the step's info has not. {suggest(key, known)}")
            values = np.where(over, info["final_info"].get(key, info[key]), info[key]) if over.any() else info[key]
            for each, value in zip(infos, values.tolist(), strict=True):
                each[key] = value
        for slot in np.flatnonzero(over):
            infos[slot] |= {
                "terminal_observation": info["final_obs"][slot],
                "TimeLimit.truncated": bool(truncated[slot] and not terminated[slot]),
                "episode": {"r": float(self._returns[slot]), "l": int(self._lengths[slot])},
            }
            if terminated[slot]:
                summary = info["final_info"]["summary"]
                infos[slot]["summary"] = {name: float(each[slot]) for name, each in summary.items() if name[0] != "_"}
        self._returns[over] = self._lengths[over] = 0
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        self.envs.close()

    def _owner(self, name: str) -> Any:
        return self.envs if hasattr(self.envs, name) else self.envs.unwrapped

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The sub-environments share one object, so each gets the same answer."""
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"The sub-environments share '{attr_name}'. Set it for all of them.")
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any) -> list[Any]:
        """For methods that answer with one row a sub-environment, such as `action_masks`."""
        rows = getattr(self._owner(method_name), method_name)(*arguments, **options)
        return [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
