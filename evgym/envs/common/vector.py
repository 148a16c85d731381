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

MAX_ENVS = 20_000_000
MAX_OBSERVED_ENTRIES = 2_000_000_000


class SimulatorVectorEnv(VectorEnv):
    """`num_envs` episodes stepped by one kernel call.

    After `reset(seed=s)`, sub-environment `i` follows a single environment that was reset with `s + i`,
    in later episodes too. `autoreset_mode` is Gymnasium's `NEXT_STEP` (the default) or `SAME_STEP`.
    `num_envs` is at most 20 million, and the observations together have at most 2 billion entries.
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
        """The loaded config, with any overrides."""
        if num_envs > (most := min(MAX_ENVS, MAX_OBSERVED_ENTRIES // self.config.layout.size)):
            raise InputError(f"num_envs is {num_envs:,}. Ask for at most {most:,} with this config.")
        self.single_observation_space = self.config.layout.space()
        try:
            self.simulator = self.simulator_class(self.config, num_envs, keep_trace=False)
            self.single_action_space = self.simulator.action_space
            self.observation_space = batch_space(self.single_observation_space, num_envs)
            self.action_space = batch_space(self.single_action_space, num_envs)
        except MemoryError:
            raise InputError(f"num_envs is {num_envs:,}, which does not fit in memory. Ask for fewer.") from None
        self._checked = ActionChecker(self.single_action_space, (num_envs,))
        self._generators: dict[int, np.random.Generator] = {}
        self._waiting: np.ndarray | None = None
        """The slots that the next step restarts."""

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
        for slot, slot_seed in enumerate(slot_seeds):
            if slot_seed is not None or slot not in self._generators:
                self._generators[slot] = seeding.np_random(slot_seed)[0]
        self._waiting = None
        if scenario is not None:
            return np.stack([self.simulator.load(slot, scenario) for slot in range(self.num_envs)]), {}
        seeds = [next_seed(self._generators[slot]) if given is None else given for slot, given in enumerate(slot_seeds)]
        observations = np.empty((self.num_envs, self.config.layout.size), np.float32)
        self.simulator.start(np.arange(self.num_envs), seeds, observations)
        return observations, {}

    def _restart(self, slots: np.ndarray, observations: np.ndarray) -> None:
        self.simulator.start(slots, [next_seed(self._generators[slot]) for slot in slots.tolist()], observations)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._generators:
            raise ResetNeeded("No episode is running. Call reset() first.")
        observations, rewards, over = self.simulator.step(self._checked(actions))
        stepped = np.ones(self.num_envs, bool)
        if (slots := self._waiting) is not None:
            self._restart(slots, observations)
            over[slots] = stepped[slots] = False
            self._waiting = None
        info: dict[str, Any] = {}
        for name, column in zip(self.simulator.info_names, self.simulator.info.T.copy(), strict=True):
            info[name], info[f"_{name}"] = column, stepped
        if over.any():
            self._finish(over, observations, info)
        return observations, rewards, over, np.zeros(self.num_envs, bool), info

    def _finish(self, over: np.ndarray, observations: np.ndarray, info: dict[str, Any]) -> None:
        slots = np.flatnonzero(over)
        summary: dict[str, np.ndarray] = {}
        for name, values in self.simulator.summaries(slots).items():
            summary[name], summary[f"_{name}"] = np.zeros(self.num_envs), over.copy()
            summary[name][slots] = values
        ended = {"summary": summary, "_summary": over.copy()}
        if self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP:
            info.update(ended)
            self._waiting = slots
            return
        final = np.full(self.num_envs, None, object)
        final[slots] = np.fromiter(observations[slots], object, len(slots))
        self._restart(slots, observations)
        info.update(final_info={**info, **ended}, _final_info=over.copy(), final_obs=final, _final_obs=over.copy())
