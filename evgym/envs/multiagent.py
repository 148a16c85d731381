"""PettingZoo parallel environments on the same physics: an agent a charger, or an agent a site."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from evgym.core.errors import ActionError, ConfigError, require_extra
from evgym.core.registry import resolve
from evgym.envs.common.config import ConfigSource, load_config
from evgym.envs.common.observation import Layout
from evgym.envs.common.simulator import ActionChecker

require_extra("multiagent", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

if TYPE_CHECKING:
    from evgym.envs.octopus.config import OctopusConfig
    from evgym.envs.sharing.config import SharingConfig

AgentView = tuple[str, Mapping[str, np.ndarray], np.ndarray]
"""An agent's name, the entities that it sees of each kind, and its entries in the action."""


def _chargers(config: "OctopusConfig") -> Iterator[AgentView]:
    for charger in range(len(config.site.cables)):
        cables = config.site.cables_of(charger)
        yield f"charger_{charger}", {"cable": cables}, cables


def _sites(config: "SharingConfig") -> Iterator[AgentView]:
    from evgym.envs.sharing.actions import ENTRIES, action_slices

    network = config.site
    entries = {
        kind: np.arange(where.start, where.stop).reshape(-1, len(ENTRIES[kind]))
        for kind, where in action_slices(network).items()
    }
    for site, name in enumerate(network.names):
        kind, index = (
            ("building", site) if site < len(network.buildings) else ("station", site - len(network.buildings))
        )
        touching = np.flatnonzero((network.link_ends == site).any(axis=1))
        own = np.append(entries[kind][index], entries["link"][network.link_ends[:, 0] == site])
        yield name, {kind: np.array([index]), "link": touching}, own


_AGENTS_OF: dict[str, Any] = {"octopus": _chargers, "sharing": _sites}


def _local(layout: Layout, seen: Mapping[str, np.ndarray]) -> tuple[Layout, np.ndarray]:
    """The layout of what one agent sees, and where those entries are in the whole observation."""
    features, entries = [], []
    for name, feature in layout.features.items():
        where = np.arange(layout.slices[name].start, layout.slices[name].stop).reshape(feature.shape)
        if feature.per is None or feature.per in seen:
            where = where[seen[feature.per]] if feature.per else where
            features.append(replace(feature, shape=where.shape))
            entries.append(where.ravel())
    return Layout(features), np.concatenate(entries)


class ParallelSite(ParallelEnv):
    """An `octopus` or a `sharing` config, with its observation and its action divided among agents.

    ## Agents
    In `octopus`, `charger_0` and on: each sees and sets its own cables. In `sharing`, the sites by name: each sees
    itself and its links, and sets its devices, then the links of which it is the first end. All see what is common,
    such as the clock and the prices. `view(agent, observation)` gives that by name, and `state()` is the whole
    observation, for a central critic.

    ## Reward
    The task is cooperative: each agent gets an equal part of the site's reward, so that all rewards of an episode
    add up to minus its cost. Each gets the site's `info` too.
    """

    def __init__(self, config: ConfigSource, render_mode: str | None = None, **settings: Any) -> None:
        self.config = load_config(config, settings)
        if self.config.environment not in _AGENTS_OF:
            raise ConfigError(
                f"The {self.config.environment} environment has one controller. Use an octopus or a sharing config."
            )
        self.site = resolve(self.config.family.entry_point)(self.config, render_mode)
        """The single-agent environment underneath."""
        self.render_mode = render_mode
        self.metadata = {**self.site.metadata, "name": f"evgym_{self.config.environment}_v0"}
        self._layouts, self._seen, self._controlled = {}, {}, {}
        for agent, seen, entries in _AGENTS_OF[self.config.environment](self.config):
            self._layouts[agent], self._seen[agent] = _local(self.config.layout, seen)
            self._controlled[agent] = entries
        self.possible_agents: list[str] = list(self._controlled)
        self.agents: list[str] = []
        self.observation_spaces = {agent: layout.space() for agent, layout in self._layouts.items()}
        self.action_spaces = {
            agent: spaces.Box(-1, 1, own.shape, np.float32) for agent, own in self._controlled.items()
        }
        self.state_space = self.site.observation_space
        self._checked = {agent: ActionChecker(space, ()) for agent, space in self.action_spaces.items()}
        self._state = np.zeros(self.config.layout.size, np.float32)

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def _observations(self) -> dict[str, np.ndarray]:
        return {agent: self._state[entries] for agent, entries in self._seen.items()}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        """`options["scenario"]` replays an episode. PettingZoo's API asks that other options be passed over."""
        self._state, _ = self.site.reset(seed=seed, options={"scenario": (options or {}).get("scenario")})
        self.agents = list(self.possible_agents)
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if self.agents and (odd := actions.keys() ^ self._controlled.keys()):
            raise ActionError(f"Give one action for each agent. Missing or unknown: {sorted(map(str, odd))}.")
        joint = np.zeros(self.site.action_space.shape)
        for agent in self.agents:
            try:
                joint[self._controlled[agent]] = self._checked[agent](actions[agent])
            except ActionError as error:
                raise ActionError(f"{agent}: {error}") from None
        self._state, reward, over, _, info = self.site.step(joint)
        agents, self.agents = self.agents, [] if over else self.agents
        each = (dict.fromkeys(agents, value) for value in (reward / len(agents), over, False))
        return self._observations(), *each, {agent: dict(info) for agent in agents}

    def state(self) -> np.ndarray:
        """The whole site's observation, for a central critic."""
        return self._state.copy()

    def view(self, agent: str, observation: np.ndarray) -> SimpleNamespace:
        """An agent's observation by name, in real units."""
        return self._layouts[agent].view(observation)

    def render(self) -> Any:
        return self.site.render()


def parallel_env(config: ConfigSource, render_mode: str | None = None, **settings: Any) -> ParallelSite:
    """PettingZoo's usual constructor. Further keywords override the config's settings."""
    return ParallelSite(config, render_mode, **settings)
