"""The agent's network: one small perceptron a group, shared by all its members, and run without torch."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from evgym.agents.controls import REACH, Controls, Group, Rows, controls_for
from evgym.core.compiling import reordered
from evgym.core.errors import DataError
from evgym.core.settings import Settings
from evgym.envs.common.config import EnvConfig

FARTHEST = 6.0
"""Standard deviations at which an input is clipped, so that an unfamiliar site gives no wild output."""
_LEAST_SPREAD = 1e-4


class Head(Settings):
    """One group's perceptron. Its outputs are linear in the normalised inputs and in one layer of ReLUs."""

    inputs: tuple[str, ...]
    mean: tuple[float, ...]
    spread: tuple[Annotated[float, Field(gt=0)], ...]
    hidden: Annotated[int, Field(ge=0, le=4096)]
    outputs: tuple[str, ...]

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if not len(self.inputs) == len(self.mean) == len(self.spread):
            raise ValueError("inputs, mean and spread differ in length.")
        return self

    @classmethod
    def fit(cls, group: Group, samples: np.ndarray, hidden: int) -> Self:
        """Normalise by (samples, inputs). An input that never varies could teach nothing, and is left out."""
        mean, spread = samples.mean(axis=0, dtype=float), samples.std(axis=0, dtype=float)
        kept = np.flatnonzero(spread > _LEAST_SPREAD)
        return cls(
            inputs=tuple(group.inputs[index] for index in kept),
            mean=tuple(mean[kept].round(6)),
            spread=tuple(spread[kept].round(6)),
            hidden=hidden,
            outputs=group.outputs,
        )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "hidden_weight": (self.hidden, len(self.inputs)),
            "hidden_bias": (self.hidden,),
            "output_weight": (len(self.outputs), len(self.inputs) + self.hidden),
            "output_bias": (len(self.outputs),),
        }

    def normalised(self, group: Group, features: np.ndarray) -> np.ndarray:
        """(samples, inputs) What the perceptron reads of a group's (samples, features)."""
        return ((features[:, self.columns(group)] - self.mean) / self.spread).clip(-FARTHEST, FARTHEST)

    def columns(self, group: Group) -> np.ndarray:
        """Where the inputs are among the group's features."""
        if set(self.inputs) - set(group.inputs) or self.outputs != group.outputs:
            raise DataError(f"The agent's '{group.name}' network does not fit this release of evgym. Train it again.")
        return np.array([group.inputs.index(name) for name in self.inputs], np.int64)


class Network(Settings):
    """The shape of a network. Its weights are one flat vector, kept apart so that many can be tried at once."""

    heads: dict[str, Head]
    """By group. A group that had no members in training has none, and its outputs are 0."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"{name}.{part}": shape for name, head in self.heads.items() for part, shape in head.shapes().items()}

    def controls(self, config: EnvConfig) -> Controls:
        return controls_for(config).with_outputs({name for head in self.heads.values() for name in head.outputs})

    def split(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The named tensors in flat weights. Leading axes are kept."""
        shapes = self.shapes()
        pieces = np.split(weights, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1], axis=-1)
        return {
            name: np.ascontiguousarray(piece, np.float32).reshape(weights.shape[:-1] + shape)
            for (name, shape), piece in zip(shapes.items(), pieces, strict=True)
        }

    def join(self, tensors: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([tensors[name].ravel() for name in self.shapes()], dtype=np.float32)

    def untrained(self, generator: np.random.Generator) -> np.ndarray:
        """Weights with random hidden units, whose outputs are all 0."""
        tensors = {name: np.zeros(shape) for name, shape in self.shapes().items()}
        for name, head in self.heads.items():
            hidden = tensors[f"{name}.hidden_weight"]
            hidden += generator.standard_normal(hidden.shape) / math.sqrt(max(len(head.inputs), 1))
        return self.join(tensors)


class Actor:
    """Acts on a batch of observations. Several rows of weights each take an equal run of the batch."""

    def __init__(self, controls: Controls, network: Network, weights: np.ndarray) -> None:
        self.controls = controls
        tensors = network.split(np.atleast_2d(weights))
        self._arguments = {
            group.name: (
                head.columns(group),
                np.array(head.mean, np.float32),
                1 / np.array(head.spread, np.float32),
                *(tensors[f"{group.name}.{part}"] for part in head.shapes()),
            )
            for group in controls.groups
            if (head := network.heads.get(group.name))
        }

    def outputs(self, rows: Sequence[Rows]) -> list[np.ndarray]:
        outputs = []
        for group, (features, present) in zip(self.controls.groups, rows, strict=True):
            outputs.append(np.zeros((*present.shape, len(group.outputs)), np.float32))
            if group.name in self._arguments:
                _forward(outputs[-1], features, present, *self._arguments[group.name])
        return outputs

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        rows = self.controls.encode(observations)
        return self.controls.decode(observations, rows, self.outputs(rows))


@reordered
def _forward(
    outputs: np.ndarray,
    features: np.ndarray,
    present: np.ndarray,
    columns: np.ndarray,
    mean: np.ndarray,
    gain: np.ndarray,
    hidden_weight: np.ndarray,
    hidden_bias: np.ndarray,
    output_weight: np.ndarray,
    output_bias: np.ndarray,
) -> None:
    inputs, hidden = len(columns), hidden_bias.shape[1]
    values = np.empty(inputs + hidden, np.float32)
    farthest, reach, zero = np.float32(FARTHEST), np.float32(REACH), np.float32(0)
    for episode in range(len(present)):
        own = episode * len(output_bias) // len(present)
        for member in range(present.shape[1]):
            if not present[episode, member]:
                continue
            for index in range(inputs):
                value = (features[episode, member, columns[index]] - mean[index]) * gain[index]
                values[index] = min(max(value, -farthest), farthest)
            for unit in range(hidden):
                total = hidden_bias[own, unit]
                for index in range(inputs):
                    total += hidden_weight[own, unit, index] * values[index]
                values[inputs + unit] = max(total, zero)
            for output in range(outputs.shape[2]):
                total = output_bias[own, output]
                for index in range(inputs + hidden):
                    total += output_weight[own, output, index] * values[index]
                outputs[episode, member, output] = min(max(total, -reach), reach)
