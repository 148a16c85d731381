"""A flat float32 observation, and its named view in real units."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from gymnasium import spaces

from evgym.core.records import floats, record


@dataclass(frozen=True)
class Feature:
    """A run of entries that hold `value / scale`, clipped to [0, 1], or to [-1, 1] if `signed`."""

    name: str
    scale: float = 1.0
    shape: tuple[int, ...] = ()
    signed: bool = False
    per: str | None = None
    """What the first axis counts (`charger`, `cable`, `building`), for networks with shared weights."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Layout:
    """The features of an observation, one after another."""

    def __init__(self, features: Iterable[Feature]) -> None:
        self.features: dict[str, Feature] = {}
        for feature in features:
            if self.features.setdefault(feature.name, feature) is not feature:
                raise ValueError(f"Two features of the observation are named '{feature.name}'. Rename one.")
        self.slices: dict[str, slice] = {}
        self.size = 0
        for feature in self.features.values():
            self.slices[feature.name] = slice(self.size, self.size + feature.size)
            self.size += feature.size
        self._places = {name: at if self.features[name].shape else at.start for name, at in self.slices.items()}
        self._tables = {name: feature.shape for name, feature in self.features.items() if len(feature.shape) > 1}
        sizes = [feature.size for feature in self.features.values()]
        self._scales = np.repeat([float(feature.scale) for feature in self.features.values()], sizes)
        self._low = np.repeat([-1 if feature.signed else 0 for feature in self.features.values()], sizes)

    def pack(self, **values: np.ndarray) -> np.ndarray:
        """A batch of observations from each feature's values in its unit, with the episodes on the first axis."""
        check_written(self, values)
        columns = [np.reshape(values[name], (-1, feature.size)) for name, feature in self.features.items()]
        return (np.hstack(columns) / self._scales).clip(self._low, 1).astype(np.float32)

    def space(self) -> spaces.Box:
        """The observation space."""
        return spaces.Box(self._low.astype(np.float32), np.ones(self.size, np.float32))

    def view(self, observation: np.ndarray) -> SimpleNamespace:
        """Each feature by name, in its unit. Leading batch axes are kept."""
        values = observation * self._scales
        if values.ndim == 1:  # without the dots, a single entry is a number and not an array
            named = {name: values[where] for name, where in self._places.items()}
        else:
            named = {name: values[..., where] for name, where in self._places.items()}
        for name, shape in self._tables.items():
            named[name] = named[name].reshape(values.shape[:-1] + shape)
        return SimpleNamespace(**named)


def feature_tables(layout: Layout, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """For kernels, one record each: where these features start in an observation (-1 if absent), and their scales."""
    starts = tuple(layout.slices[name].start if name in layout.slices else -1 for name in names)
    scales = tuple(layout.features[name].scale if name in layout.slices else 0.0 for name in names)
    return np.array([starts], record(i8=" ".join(names))), np.array([scales], floats(names))


def writing_tables(layout: Layout, names: Sequence[str], others: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """For a kernel that writes `names`, one record each: where they start, and one over their scales.

    `others` are the features that it copies from a table. Together they must be the whole layout.
    """
    check_written(layout, [*names, *others])
    if absent := set(names) - layout.features.keys():
        raise NotImplementedError(f"The simulator writes {sorted(absent)}, which the observation does not have.")
    starts, scales = feature_tables(layout, names)
    # Unsigned starts spare a kernel the test for negative indices.
    return starts.astype(record(u4=" ".join(names))), (1 / scales.view(float)).view(scales.dtype)


def check_written(layout: Layout, written: Iterable[str]) -> None:
    """Refuse a layout with a feature that its simulator never writes, which would read as 0."""
    if forgotten := layout.features.keys() - set(written):
        raise NotImplementedError(f"The observation has {sorted(forgotten)}, which the simulator does not write.")
