"""`evgym/EnergySharing-v0` through `gymnasium.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from evgym.envs.common.simulator import next_seed
from evgym.envs.common.vector import SimulatorVectorEnv
from evgym.envs.sharing.simulator import SharingSimulator


class SharingVectorEnv(SimulatorVectorEnv):
    """Many networks at once. `SharingEnv` describes the actions, observations and rewards.

    Episodes are short and all end together, so they are summed up and restarted in one call, not one by one.
    """

    simulator_class = SharingSimulator
    simulator: SharingSimulator

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._waiting:
            return super().step(actions)
        self._checked(actions)
        self._waiting = []
        info = self._columns({name: np.zeros(self.num_envs) for name in self.simulator.info_names}, present=False)
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        return self._start_all(), np.zeros(self.num_envs), terminated, truncated, info

    def _start_all(self) -> np.ndarray:
        return self.simulator.start_all([next_seed(generator) for generator in self._generators.values()])

    def _columns(self, values: dict[str, Any], present: bool = True) -> dict[str, Any]:
        """With Gymnasium's mask beside each."""
        return {**values, **{f"_{name}": np.full(self.num_envs, present) for name in values}}

    def _finish(self, over: np.ndarray, observations: np.ndarray, info: dict[str, Any]) -> None:
        ended = self._columns({"summary": self._columns(self.simulator.summaries())})
        if self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP:
            info.update(ended)
            self._waiting = list(range(self.num_envs))
            return
        final = np.fromiter(observations.copy(), object, self.num_envs)
        observations[:] = self._start_all()
        info.update(self._columns({"final_info": {**info, **ended}, "final_obs": final}))
