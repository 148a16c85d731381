"""A Gymnasium vector wrapper that puts an environment's controls between it and any learning library."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from evgym.agents.controls import REACH, Group, Rows, controls_for
from evgym.agents.network import Network

_FIRST_INPUTS = {
    "lot": {"site": 17, "vehicle": 16, "battery": 17},
    "assignment": {"charger": 9},
    "octopus": {"site": 12, "cable": 13},
    "sharing": {"building": 14, "station": 14},
}
"""How many inputs each group had in the first release. Later ones follow those, and users' models expect none."""


def flatten(rows: Sequence[Rows]) -> np.ndarray:
    """Each group's features, then which of its members are present."""
    return np.concatenate([part.reshape(len(part), -1) for each in rows for part in each], axis=1, dtype=np.float32)


def split_rows(groups: Sequence[Group], flat: Any) -> list[tuple[Any, Any]]:
    """Undo `flatten`, on an array or a tensor."""
    rows, start = [], 0
    for group in groups:
        middle = start + group.members * len(group.inputs)
        features = flat[:, start:middle].reshape(len(flat), group.members, len(group.inputs))
        start = middle + group.members
        rows.append((features, flat[:, middle:start] > 0))
    return rows


def split_outputs(groups: Sequence[Group], flat: Any) -> list[Any]:
    """Each group's (episodes, members, outputs) in a flat action, an array or a tensor."""
    outputs, start = [], 0
    for group in groups:
        stop = start + group.members * len(group.outputs)
        outputs.append(flat[:, start:stop].reshape(len(flat), group.members, len(group.outputs)))
        start = stop
    return outputs


class UseControls(VectorWrapper):
    """Observations become the controls' features, and actions their outputs, scaled to [-1, 1].

    With `keep_actions` only the observations change, as MaskablePPO needs. `all_inputs` gives the inputs and outputs
    of evgym's own agents, or of one `network`. Those may change in later releases.
    """

    def __init__(
        self, env: VectorEnv, keep_actions: bool = False, all_inputs: bool = False, network: Network | None = None
    ) -> None:
        super().__init__(env)
        config = env.unwrapped.config  # type: ignore[attr-defined]
        self.controls, self._keep_actions = network.controls(config) if network else controls_for(config), keep_actions
        if not all_inputs:
            self.controls = self.controls.with_outputs(())
        groups, shown = self.controls.groups, {} if all_inputs else _FIRST_INPUTS.get(config.environment, {})
        self._shown = [shown.get(group.name, len(group.inputs)) for group in groups]
        entries = sum(group.members * (count + 1) for group, count in zip(groups, self._shown, strict=True))
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (entries,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        if not keep_actions:
            outputs = sum(group.members * len(group.outputs) for group in groups)
            self.single_action_space = spaces.Box(-1, 1, (outputs,), np.float32)
            self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _features(self, observations: np.ndarray) -> np.ndarray:
        self._observations, self._rows = observations, self.controls.encode(observations)
        return self._flat(self._rows)

    def _flat(self, rows: Sequence[Rows]) -> np.ndarray:
        pairs = zip(rows, self._shown, strict=True)
        return flatten([Rows(features[..., :count], present) for (features, present), count in pairs])

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._features(observations), info

    def step(self, actions: Any) -> tuple[np.ndarray, Any, Any, Any, dict[str, Any]]:
        if not self._keep_actions:
            scaled = split_outputs(self.controls.groups, REACH * np.clip(actions, -1, 1, dtype=np.float32))
            outputs = [np.ascontiguousarray(each) for each in scaled]
            actions = self.controls.decode(self._observations, self._rows, outputs)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for slot in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][slot] = self._flat(self.controls.encode(info["final_obs"][slot][None]))[0]
        return self._features(observations), rewards, terminated, truncated, info
