"""The directions of a whitened random search, and the step that they give.

Inputs that move together make some directions steep and the rest flat, and a group whose outputs matter much drowns
what the others could learn from the same episode. So a direction is drawn where the inputs are uncorrelated, and moves
one group only.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from evgym.agents.controls import Group
from evgym.agents.network import Network
from evgym.agents.rollouts import sample_inputs
from evgym.agents.sites import Sites

_LEAST_VARIANCE = 0.1  # keeps a direction in which the inputs hardly vary from being blown up
_STREAM = 3


@dataclass(frozen=True)
class Directions:
    network: Network
    whiteners: dict[str, np.ndarray]
    """By group: the inverse square root of its normalised inputs' covariance."""
    strides: dict[str, float]

    @classmethod
    def of(cls, sites: Sites, network: Network) -> Self:
        """From episodes of their own, so that a resumed run finds the same."""
        whiteners = {name: np.eye(len(head.inputs)) for name, head in network.heads.items()}
        strides = dict.fromkeys(whiteners, 1.0)
        for group, rows in sample_inputs(sites, np.random.default_rng([sites.seed, _STREAM]))[0]:
            if head := network.heads.get(group.name):
                inputs = head.normalised(group, rows)
                variances, axes = np.linalg.eigh(inputs.T @ inputs / len(inputs))
                whiteners[group.name] = axes / np.sqrt(variances + _LEAST_VARIANCE) @ axes.T
                strides[group.name] = group.stride
        return cls(network, whiteners, strides)

    def draw(
        self, generator: np.random.Generator, count: int, groups: Sequence[Group]
    ) -> tuple[np.ndarray, np.ndarray]:
        """(count, weights) Directions, and the number of the one of a site's `groups` that each moves."""
        present = np.flatnonzero(np.isin(list(self.network.heads), [each.name for each in groups if each.members]))
        group = np.resize(generator.permutation(present), count)
        parts = []
        for number, (name, head) in enumerate(self.network.heads.items()):
            for part, shape in head.shapes().items():
                noise = generator.standard_normal((count, *shape))
                if part.endswith("weight"):
                    noise[..., : len(head.inputs)] = noise[..., : len(head.inputs)] @ self.whiteners[name]
                parts.append(noise.reshape(count, -1) * (self.strides[name] * (group == number))[:, None])
        return np.hstack(parts, dtype=np.float32), group


def uphill(directions: np.ndarray, group: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """ARS's step at a learning rate of 1, with each group's gains scaled by their own spread."""
    counts = np.bincount(group)[group]
    spreads = np.sqrt(np.bincount(group, gains.astype(float) ** 2)[group] / counts)
    return (2 * gains / (counts * spreads + 1e-9) @ directions).astype(np.float32)
