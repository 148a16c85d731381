"""The native Gymnasium vector environment around a simulator."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from evgym.core.errors import InputError
from evgym.envs.common.config import ConfigSource
from evgym.envs.common.simulator import ActionChecker, Simulator, given_scenario, next_seed


class SimulatorVectorEnv(VectorEnv):
    """`num_envs` episodes stepped by one kernel call.

    After `reset(seed=s)`, sub-environment `i` follows a single environment that was reset with `s + i`,
    in later episodes too. `autoreset_mode` is Gymnasium's `NEXT_STEP` (the default) or `SAME_STEP`.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    simulator_class: ClassVar[type[Simulator]]

    def __init__(
        self,
        num_envs: int = 1,
        config: ConfigSource | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **settings: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs is {num_envs}. Ask for at least 1.")
        if render_mode is not None:
            raise InputError("The vector environment draws nothing. Render a single one from gymnasium.make.")
        mode = AutoresetMode(autoreset_mode)
        if mode is AutoresetMode.DISABLED:
            raise InputError("autoreset_mode is DISABLED. Use NEXT_STEP or SAME_STEP.")
        self.metadata = {**self.metadata, "autoreset_mode": mode}
        self.num_envs = num_envs
        self.config = self.simulator_class.load_config(config, settings)
        self.simulator = self.simulator_class(self.config, num_envs, keep_trace=False)
        self.single_observation_space = self.config.layout.space()
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._checked = ActionChecker(self.single_action_space, (num_envs,))
        self._generators: dict[int, np.random.Generator] = {}
        self._waiting: list[int] = []

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start every sub-environment. `options["scenario"]` is replayed in all of them."""
        slot_seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            slot_seeds = range(seed, seed + self.num_envs)
        else:
            slot_seeds = [None] * self.num_envs if seed is None else seed
        if len(slot_seeds) != self.num_envs:
            raise InputError(f"There are {len(slot_seeds)} seeds for {self.num_envs} environments. Give one each.")
        scenario = given_scenario(options)
        observations = []
        for slot, slot_seed in enumerate(slot_seeds):
            if slot_seed is not None or slot not in self._generators:
                self._generators[slot] = seeding.np_random(slot_seed)[0]
            observations.append(
                self._start(slot, slot_seed) if scenario is None else self.simulator.load(slot, scenario)
            )
        self._waiting = []
        return np.stack(observations), {}

    def _start(self, slot: int, seed: int | None = None) -> np.ndarray:
        scenario = self.simulator.draw(next_seed(self._generators[slot]) if seed is None else seed)
        return self.simulator.load(slot, scenario)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._generators:
            raise ResetNeeded("No episode is running. Call reset() first.")
        observations, rewards, over = self.simulator.step(self._checked(actions))
        stepped = np.ones(self.num_envs, bool)
        for slot in self._waiting:
            observations[slot] = self._start(slot)
            over[slot] = stepped[slot] = False
        self._waiting = []
        info: dict[str, Any] = {}
        for name, column in zip(self.simulator.info_names, self.simulator.info.T.copy(), strict=True):
            info[name], info[f"_{name}"] = column, stepped
        if over.any():
            self._finish(over, observations, info)
        return observations, rewards, over, np.zeros(self.num_envs, bool), info

    def _finish(self, over: np.ndarray, observations: np.ndarray, info: dict[str, Any]) -> None:
        slots = np.flatnonzero(over).tolist()
        summaries = [self.simulator.summary(slot) for slot in slots]
        summary: dict[str, np.ndarray] = {}
        for name in summaries[0]:
            summary[name], summary[f"_{name}"] = np.zeros(self.num_envs), over.copy()
            summary[name][slots] = [totals[name] for totals in summaries]
        ended = {"summary": summary, "_summary": over.copy()}
        if self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP:
            info.update(ended)
            self._waiting = slots
            return
        final = np.full(self.num_envs, None, object)
        for slot in slots:
            final[slot] = observations[slot].copy()
            observations[slot] = self._start(slot)
        info.update(final_info={**info, **ended}, _final_info=over.copy(), final_obs=final, _final_obs=over.copy())
