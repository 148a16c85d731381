"""The wrappers for a native vector environment, in every autoreset mode. The single ones describe them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from evgym.wrappers.costs import added_cost, signal
from evgym.wrappers.grouping import Grouping
from evgym.wrappers.inner import plain_config, simulator_of
from evgym.wrappers.one_cap import OneCap, over_the_hold

__all__ = ["CostSignal", "DictObservation", "ReweightCosts", "SimpleLot"]

_Step = tuple[Any, Any, Any, Any, dict[str, Any]]


class ReweightCosts(VectorWrapper):
    """Multiplies parts of the cost in the rewards."""

    def __init__(self, env: VectorEnv, **weights: float) -> None:
        super().__init__(env)
        self._added = added_cost(weights, simulator_of(env, self).info_names)

    def step(self, actions: Any) -> _Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, rewards - self._added(info), terminated, truncated, info


class CostSignal(VectorWrapper):
    """Adds `info["cost"]` for constrained RL."""

    def __init__(self, env: VectorEnv, **weights: float) -> None:
        super().__init__(env)
        self._signal = signal(weights, simulator_of(env, self).info_names)

    def _add(self, info: dict[str, Any]) -> dict[str, Any]:
        return {**info, "cost": self._signal(info), "_cost": info[f"_{next(iter(self._signal.weights))}"]}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._add(info)

    def step(self, actions: Any) -> _Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_info" in info:
            info["final_info"] = self._add(info["final_info"])
        return observations, rewards, terminated, truncated, self._add(info)


class DictObservation(VectorWrapper):
    """The observations as a dictionary, with the sub-environments on the first axis of each entry."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._grouping = Grouping(plain_config(env, self))
        self.single_observation_space, self.columns = self._grouping.space, self._grouping.columns
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._grouping(observations), info

    def step(self, actions: Any) -> _Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        _change_final(info, self._grouping)
        return self._grouping(observations), rewards, terminated, truncated, info


class SimpleLot(VectorWrapper):
    """Lots with a few site-wide features and one action each.

    The sub-environments step together, so a hold ends for all when one of them ends or restarts an episode.
    """

    def __init__(self, env: VectorEnv, levels: int | None = None, hold_steps: int = 1) -> None:
        super().__init__(env)
        self._cap = OneCap(env, self, levels, hold_steps, (self.num_envs,))
        self.layout, self.highest_kw = self._cap.budget.layout, self._cap.budget.highest_kw
        self.single_observation_space, self.single_action_space = self.layout.space(), self._cap.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        self._cap.see(observations)
        return self._cap.features(), info

    def step(self, actions: Any) -> _Step:
        totals, infos = np.zeros(self.num_envs), []
        for _ in range(self._cap.hold_steps):
            observations, rewards, terminated, truncated, info = self.env.step(self._cap.actions(actions))
            self._cap.see(observations)
            totals += rewards
            infos.append(info)
            if (terminated | truncated | ~info["_power_kw"]).any():  # a slot that restarts has no power to report
                break
        info = over_the_hold(infos)
        _change_final(info, lambda final: self._cap.features(final[None])[0])
        return self._cap.features(), totals, terminated, truncated, info


def _change_final(info: dict[str, Any], change: Callable[[np.ndarray], Any]) -> None:
    for slot in np.flatnonzero(info.get("_final_obs", ())):
        info["final_obs"][slot] = change(info["final_obs"][slot])
