"""The Gymnasium environment around one slot of a simulator."""

from types import SimpleNamespace
from typing import Any, ClassVar

import gymnasium
import numpy as np

from evgym.core.errors import InputError
from evgym.envs.common.config import ConfigSource
from evgym.envs.common.seeding import next_seed
from evgym.envs.common.simulator import ActionChecker, Simulator, check_render_mode, given_scenario
from evgym.envs.common.spec import PortableSpec


class SimulatorEnv(PortableSpec, gymnasium.Env[np.ndarray, Any]):
    """`config` is a bundled name, a TOML file or a config object; further keywords override its settings."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 8}  # noqa: RUF012
    simulator_class: ClassVar[type[Simulator]]

    def __init__(self, config: ConfigSource | None = None, render_mode: str | None = None, **settings: Any) -> None:
        self.config = self.simulator_class.load_config(config, settings)
        """The loaded config, with any overrides."""
        self.render_mode = check_render_mode(render_mode)
        self.simulator = self.simulator_class(self.config, 1, keep_trace=True)
        self.observation_space = self.config.layout.space()
        self.action_space = self.simulator.action_space
        self.scenario: Any = None
        """The running episode as data, or None before the first reset."""
        self._checked = ActionChecker(self.action_space, ())
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Draw the whole episode, or replay `options["scenario"]`. `info` has the keys of a step, each at 0."""
        super().reset(seed=seed)
        scenario = given_scenario(options)
        if scenario is None:
            scenario = self.simulator.draw(next_seed(self.np_random) if seed is None else seed)
        observation = self.simulator.load(0, scenario)
        self.scenario, self._running = scenario, True
        return observation, dict.fromkeys(self.simulator.info_names, 0.0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset() first.")
        simulator = self.simulator
        observations, rewards, over = simulator.step(self._checked(action)[None])
        info: dict[str, Any] = dict(zip(simulator.info_names, simulator.info.tolist()[0], strict=True))
        if terminated := over.item():
            self._running = False
            info["summary"] = simulator.summary(0)
        return observations[0], rewards.item(), terminated, False, info

    def view(self, observation: np.ndarray) -> SimpleNamespace:
        """An observation by name, in real units."""
        return self.config.layout.view(observation)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self.scenario is None:
            raise gymnasium.error.ResetNeeded("There is nothing to draw yet. Call reset() first.")
        from evgym.reporting.plots import to_pixels

        if (frame := self.config.family.presentation.frame) is None:
            raise InputError(f"The {self.config.environment} environment has no picture. Leave render_mode out.")
        return to_pixels(frame(self.config, self.simulator.trace()))
