"""The native Gymnasium vector environment around a simulator."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from evgym.core.errors import InputError, suggest
from evgym.envs.common.config import ConfigSource
from evgym.envs.common.seeding import LaterSeeds
from evgym.envs.common.simulator import ActionChecker, Simulator, given_scenario
from evgym.envs.common.spec import PortableSpec
from evgym.envs.common.threads import Threads

MAX_ENVS = 20_000_000
MAX_OBSERVED_ENTRIES = 2_000_000_000
MAX_EPISODE_STEPS = 2_000_000_000


class SimulatorVectorEnv(PortableSpec, VectorEnv):
    """`num_envs` episodes stepped by one kernel call.

    After `reset(seed=s)`, sub-environment `i` follows a single environment that was reset with `s + i`,
    in later episodes too. `autoreset_mode` is Gymnasium's `NextStep` (the default), `SameStep` or `Disabled`.
    `max_episode_steps`, at most 2 billion, truncates an episode, which then has no summary.
    `num_envs` is at most 20 million, and the observations together have at most 2 billion entries.
    `num_threads`, at most 256, share the work of a large batch. No result depends on it.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    simulator_class: ClassVar[type[Simulator]]

    def __init__(
        self,
        num_envs: int = 1,
        config: ConfigSource | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        num_threads: int = 1,
        **settings: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs is {num_envs}. Ask for at least 1.")
        if render_mode is not None:
            raise InputError("The vector environment draws nothing. Render a single one from gymnasium.make.")
        try:
            mode = AutoresetMode(autoreset_mode)
        except ValueError:
            choices = suggest(str(autoreset_mode), [each.value for each in AutoresetMode])
            raise InputError(f"autoreset_mode is {autoreset_mode!r}. {choices}") from None
        self._most_steps = _checked_limit(max_episode_steps)
        threads = Threads(num_threads)
        self._manual = mode is AutoresetMode.DISABLED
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
        self.simulator.threads, self.num_threads = threads, threads.count
        self._checked = ActionChecker(self.single_action_space, (num_envs,))
        self._info_keys = dict.fromkeys(mark + name for mark in ("", "_") for name in self.simulator.info_names)
        """As a dictionary, from which `fromkeys` makes another several times as fast."""
        self._all = np.ones(num_envs, bool)
        self._later_seeds = LaterSeeds(num_envs)
        self._waiting: np.ndarray | None = None
        """The slots whose episode has ended, and that have not been restarted."""
        self._steps = np.zeros(num_envs, np.int64)
        """Counted only under a limit."""
        self._observations: np.ndarray | None = None
        """The latest, of which a masked reset repeats some."""

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start every sub-environment, or those that the boolean array `options["reset_mask"]` marks.

        `options["scenario"]` is replayed in all of them. A list has a scenario, or None, for each sub-environment.
        """
        scenarios = given_scenario(options, ("scenario", "reset_mask"))
        if type(scenarios) not in (list, tuple):
            scenarios = [scenarios] * self.num_envs
        chosen = self._chosen((options or {}).get("reset_mask"))
        slot_seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            slot_seeds = range(seed, seed + self.num_envs)
        else:
            slot_seeds = [None] * self.num_envs if seed is None else seed
        for kind, each in (("seeds", slot_seeds), ("scenarios", scenarios)):
            if len(each) != self.num_envs:
                raise InputError(f"There are {len(each)} {kind} for {self.num_envs} environments. Give one each.")
        observations = np.empty((self.num_envs, self.config.layout.size), np.float32)
        if self._observations is not None and not chosen.all():
            observations[:] = self._observations
        drawn: dict[int, int] = {}
        for slot in np.flatnonzero(chosen).tolist():
            given = slot_seeds[slot]
            self._later_seeds.follow(slot, given)
            if scenarios[slot] is None:
                drawn[slot] = self._later_seeds.take(slot) if given is None else given
            else:
                observations[slot] = self.simulator.load(slot, scenarios[slot])
        if drawn:
            self.simulator.start(np.array(list(drawn)), list(drawn.values()), observations)
        self._steps[chosen] = 0
        if self._waiting is not None:
            self._waiting = still if (still := self._waiting[~chosen[self._waiting]]).size else None
        self._observations = observations.copy()
        return observations, self._info(np.zeros((len(self.simulator.info_names), self.num_envs)), chosen)

    def _chosen(self, mask: Any) -> np.ndarray:
        if mask is None:
            return self._all.copy()
        chosen = np.array(mask)
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(
                f"reset_mask holds {chosen.dtype} values in the shape {chosen.shape}. "
                f"Give one boolean for each of the {self.num_envs} environments."
            )
        if self._observations is None and not chosen.all():
            raise ResetNeeded("No episode is running. Call reset() without a mask first.")
        return chosen

    def _info(self, columns: np.ndarray, mask: np.ndarray) -> dict[str, Any]:
        info = dict.fromkeys(self._info_keys, mask)
        info.update(zip(self.simulator.info_names, columns, strict=False))  # an array's end raises an error, slowly
        return info

    def _restart(self, slots: np.ndarray, observations: np.ndarray) -> None:
        self.simulator.start(slots, [self._later_seeds.take(slot) for slot in slots.tolist()], observations)
        self._steps[slots] = 0

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if self._observations is None:
            raise ResetNeeded("No episode is running. Call reset() first.")
        if (slots := self._waiting) is not None and self._manual:
            raise ResetNeeded(
                f"The episode of sub-environment {slots[0]} has ended. "
                'Call reset(options={"reset_mask": terminated | truncated}) first.'
            )
        actions = self._checked(actions)
        self._observations = None  # freed now, their memory is used again while it is still in the cache
        simulator = self.simulator
        observations, rewards, terminated = simulator.step(actions)
        stepped, columns = self._all.copy(), (simulator.info if simulator.fresh_info else simulator.info.copy()).T
        if slots is not None:
            self._restart(slots, observations)
            terminated[slots] = stepped[slots] = False
            rewards[slots] = columns[:, slots] = 0  # a truncated episode has gone on
            self._waiting = None
        over, truncated = terminated, np.zeros(self.num_envs, bool)
        if self._most_steps:
            self._steps += stepped
            truncated = self._steps >= self._most_steps
            over = terminated | truncated
        info = self._info(columns, stepped)
        if np.count_nonzero(over):  # several times as fast as `any`
            self._finish(over, terminated, observations, info)
        # The caller may change its array. A copy takes time, so it is made only where masked resets are the rule.
        self._observations = observations.copy() if self._manual else observations
        return observations, rewards, terminated, truncated, info

    def close_extras(self, **_: Any) -> None:
        if hasattr(self, "simulator"):  # older Gymnasiums also close an environment whose constructor raised
            self.simulator.threads.close()

    def _summaries(self, terminated: np.ndarray) -> dict[str, Any]:
        if not (slots := np.flatnonzero(terminated)).size:
            return {}
        summary: dict[str, np.ndarray] = {}
        for name, values in self.simulator.summaries(slots).items():
            summary[name], summary[f"_{name}"] = np.zeros(self.num_envs), terminated.copy()
            summary[name][slots] = values
        return {"summary": summary, "_summary": terminated.copy()}

    def _finish(self, over: np.ndarray, terminated: np.ndarray, observations: np.ndarray, info: dict[str, Any]) -> None:
        slots, ended = np.flatnonzero(over), self._summaries(terminated)
        if self.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            info.update(ended)
            self._waiting = slots
            return
        final = np.full(self.num_envs, None, object)
        final[slots] = np.fromiter(observations[slots], object, len(slots))
        self._restart(slots, observations)
        info.update(final_info={**info, **ended}, _final_info=over.copy(), final_obs=final, _final_obs=over.copy())


def _checked_limit(steps: int | None) -> int | None:
    if steps is None or steps == -1:  # Gymnasium's word for no limit
        return None
    if not isinstance(steps, int | np.integer) or not 1 <= steps <= MAX_EPISODE_STEPS:
        raise InputError(f"max_episode_steps is {steps!r}. Give a whole number from 1 to {MAX_EPISODE_STEPS:,}.")
    return steps
