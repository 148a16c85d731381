"""What an agent reads from an observation, and how its outputs become an action.

Each environment has one `Controls`. It uses the observation and the public config, as the baselines do.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from evgym.core.errors import InputError
from evgym.core.registry import resolve
from evgym.envs.common.config import EnvConfig
from evgym.envs.common.observation import Layout
from evgym.evaluation.policy import Policy

REACH = 5.0
"""Outputs lie within plus or minus this. Zero is a plain, safe choice."""


class Rows(NamedTuple):
    features: np.ndarray
    """(episodes, members, inputs)"""
    present: np.ndarray
    """(episodes, members) Whether there is anything to decide for a member."""


@dataclass(frozen=True)
class Group:
    """Things of one kind, such as chargers, that share one network. The site is a group of one."""

    name: str
    members: int
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    stride: float = 1.0
    """How far a whitened search moves its weights, beside those of the other groups."""

    def blank(self, episodes: int) -> Rows:
        shape = (episodes, self.members)
        return Rows(np.zeros((*shape, len(self.inputs)), np.float32), np.zeros(shape, bool))


class Controls(ABC):
    """Features have no unit and do not grow with the site, so that an agent runs on a site of another size.

    Every method takes a batch of observations, and none remembers an earlier call.
    """

    discrete: ClassVar[bool] = False
    """Whether the outputs, end to end, are scores for the environment's discrete actions."""
    groups: tuple[Group, ...]

    @abstractmethod
    def __init__(self, config: Any) -> None: ...

    @abstractmethod
    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        """The features of each group."""

    @abstractmethod
    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        """The environment's actions, from each group's (episodes, members, outputs)."""

    @abstractmethod
    def targets(
        self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray, teacher: Policy
    ) -> Sequence[np.ndarray]:
        """Outputs that would give about these actions, for imitation. NaN where the actions do not tell."""

    def telling(self, group: Group, samples: np.ndarray) -> np.ndarray:
        """Those of a group's (samples, inputs) at which its outputs matter. Training scales the inputs by them."""
        return samples

    def with_outputs(self, outputs: Collection[str]) -> "Controls":
        """The controls for a network with these outputs. Without those of later releases, they are the first's."""
        return self

    def guarded(self, inputs: Collection[str]) -> "Controls":
        """The controls for running a network that reads these inputs, with any safeguards that its training lacked."""
        return self


def read(layout: Layout, observations: np.ndarray, name: str) -> np.ndarray:
    """(episodes, entries) One feature in its unit, without the cost of a whole view."""
    return observations[:, layout.slices[name]] * np.float64(layout.features[name].scale)


def controls_for(config: EnvConfig) -> Controls:
    if config.family.controls is None:
        raise InputError(
            f"The {config.environment} environment has no controls, which evgym's own agents need. "
            "Train on it with any library, and give the model to compare."
        )
    controls: Controls = resolve(config.family.controls)(config)
    return controls
