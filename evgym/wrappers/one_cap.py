"""The lot as site-wide features and one action: what the single and the vector `SimpleLot` share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from evgym.core.errors import InputError
from evgym.core.registry import resolve
from evgym.envs.common.simulator import ActionChecker
from evgym.wrappers.inner import plain_config

MAX_LEVELS = MAX_HOLD_STEPS = 10_000
_SITE_BUDGET = "evgym.baselines.lot.site_budget:SiteBudget"  # least-laxity sharing is a baseline, in a layer above


class OneCap:
    """It works on a batch, and remembers the observations that the next actions answer."""

    def __init__(self, env: Any, wrapper: object, levels: int | None, hold_steps: int, batch: tuple[int, ...]) -> None:
        config = self._config = plain_config(env, wrapper)
        if config.environment != "lot":
            raise InputError(f"SimpleLot is for the lot, not for the {config.environment} environment.")
        if env.action_space != env.unwrapped.action_space:
            raise InputError("SimpleLot gives the plain action. Put the other wrappers outside it.")
        if levels is not None:
            _check_count("levels", levels, 2, MAX_LEVELS)
        _check_count("hold_steps", hold_steps, 1, MAX_HOLD_STEPS)
        self.budget, self._levels, self.hold_steps = resolve(_SITE_BUDGET)(config), levels, hold_steps
        self.action_space = spaces.Box(-1, 1, (1,), np.float32) if levels is None else spaces.Discrete(levels)
        self._checked = ActionChecker(self.action_space, batch)
        self._view: Any = None

    def see(self, observations: np.ndarray) -> None:
        self._view = self._config.layout.view(observations)

    def features(self, observations: np.ndarray | None = None) -> np.ndarray:
        """Of these observations, or of those that it saw last."""
        view = self._view if observations is None else self._config.layout.view(observations)
        features: np.ndarray = self.budget.features(view)
        return features

    def actions(self, chosen: Any) -> np.ndarray:
        if self._view is None:
            raise ResetNeeded("No episode is running. Call reset() first.")
        chosen = self._checked(chosen).ravel()
        share = (chosen.clip(-1, 1) + 1) / 2 if self._levels is None else chosen / (self._levels - 1)
        actions: np.ndarray = self.budget.actions(self._view, share)
        return actions


def over_the_hold(infos: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The last step's `info`, with the costs and energies of all the steps added up, and their powers averaged."""
    joined = dict(infos[-1])
    for name in joined if len(infos) > 1 else ():
        if name.endswith(("cost", "_kwh", "_kw")) and not name.startswith("_"):
            joined[name] = sum(info[name] for info in infos) / (len(infos) if name.endswith("_kw") else 1)
    if "final_info" in joined:
        joined["final_info"] = over_the_hold([*infos[:-1], joined["final_info"]])
    return joined


def _check_count(name: str, value: int, least: int, most: int) -> None:
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
