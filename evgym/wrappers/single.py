"""The wrappers for one environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from evgym.wrappers.costs import added_cost, signal
from evgym.wrappers.grouping import Grouping
from evgym.wrappers.inner import plain_config, simulator_of
from evgym.wrappers.one_cap import OneCap, over_the_hold

_Step = tuple[Any, Any, bool, bool, dict[str, Any]]


class ReweightCosts(gymnasium.Wrapper, RecordConstructorArgs):
    """Multiplies parts of the cost in the reward, as in `ReweightCosts(env, unmet_cost=2, fixed_cost=0)`.

    The other parts keep a weight of 1. `info` and the summary keep the true cost.
    """

    def __init__(self, env: gymnasium.Env, **weights: float) -> None:
        RecordConstructorArgs.__init__(self, _disable_deepcopy=False, **weights)
        super().__init__(env)
        self._added = added_cost(weights, simulator_of(env, self).info_names)

    def step(self, action: Any) -> _Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - self._added(info), terminated, truncated, info


class CostSignal(gymnasium.Wrapper, RecordConstructorArgs):
    """Adds `info["cost"]` for constrained RL: a weighted sum of entries of `info`, by default `unmet_kwh=1`.

    The reward is unchanged. `ReweightCosts(env, unmet_cost=0)` takes the same quantity's penalty out of it.
    """

    def __init__(self, env: gymnasium.Env, **weights: float) -> None:
        RecordConstructorArgs.__init__(self, _disable_deepcopy=False, **weights)
        super().__init__(env)
        self._signal = signal(weights, simulator_of(env, self).info_names)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "cost": 0.0}

    def step(self, action: Any) -> _Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, {**info, "cost": self._signal(info)}


class DictObservation(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """The same scaled numbers as a dictionary, for set and graph networks.

    Each kind of member, such as `chargers`, is a table with one row for each. `site` has all the rest.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._grouping = Grouping(plain_config(env, self))
        self.observation_space = self._grouping.space
        self.columns = self._grouping.columns
        """For each key, the names along its last axis."""

    def observation(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        return self._grouping(observation)


class SimpleLot(gymnasium.Wrapper, RecordConstructorArgs):
    """The lot with a few site-wide features and one action: a cap on the meter, shared by least laxity.

    The action runs from -1, which is 0 kW, to 1, which is `highest_kw`. With `levels`, from 2 to 10,000, it is
    one of so many even steps over that range. A battery stays idle, and no vehicle is discharged.

    One action lasts for `hold_steps` steps, at most 10,000, or to the episode's end. Their rewards are added up, as
    are the costs and energies in `info`; its powers are averaged.
    """

    def __init__(self, env: gymnasium.Env, levels: int | None = None, hold_steps: int = 1) -> None:
        RecordConstructorArgs.__init__(self, levels=levels, hold_steps=hold_steps)
        super().__init__(env)
        self._cap = OneCap(env, self, levels, hold_steps, ())
        self.layout = self._cap.budget.layout
        """The features. `layout.view(observation)` gives them by name, in real units."""
        self.highest_kw: float = self._cap.budget.highest_kw
        """The cap that the highest action stands for."""
        self.observation_space, self.action_space = self.layout.space(), self._cap.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._cap.see(observation[None])
        return self._cap.features()[0], info

    def step(self, action: Any) -> _Step:
        total, infos = 0.0, []
        for _ in range(self._cap.hold_steps):
            observation, reward, terminated, truncated, info = self.env.step(self._cap.actions(action)[0])
            self._cap.see(observation[None])
            total += float(reward)
            infos.append(info)
            if terminated or truncated:
                break
        return self._cap.features()[0], total, terminated, truncated, over_the_hold(infos)
