"""The steps that a plan looks at, joined into blocks within which nothing about the tariff changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from evgym.envs.lot.site import EpisodeWindow
from evgym.tariffs.rates import Peak


@dataclass(frozen=True)
class Horizon:
    window: EpisodeWindow
    edges: np.ndarray
    """Block `b` is the steps from `edges[b]` to before `edges[b + 1]`."""

    @classmethod
    def of_steps(cls, window: EpisodeWindow, start: int, stop: int) -> Self:
        return cls(window, np.arange(start, stop + 1))

    @classmethod
    def of_blocks(cls, window: EpisodeWindow, start: int, stop: int, single_steps: int, hourly_steps: int) -> Self:
        """First single steps, then hours of the clock up to `hourly_steps` ahead, then two hours at a time."""
        rates, steps = window.rates, np.arange(start, stop)
        minute = window.clock.local_minutes[start:stop]
        begins = (steps <= start + single_steps) | (minute % np.where(steps < start + hourly_steps, 60, 120) == 0)
        later, earlier = slice(start + 1, stop), slice(start, stop - 1)
        for values in (rates.period, rates.month, window.signals.limit_kw):
            begins[1:] |= values[later] != values[earlier]
        begins[1:] |= (rates.demand_price_per_kw[later] != rates.demand_price_per_kw[earlier]).any(axis=1)
        return cls(window, np.concatenate((steps[begins], (stop,))))

    @cached_property
    def start(self) -> int:
        return int(self.edges[0])

    @cached_property
    def stop(self) -> int:
        return int(self.edges[-1])

    @cached_property
    def firsts(self) -> np.ndarray:
        """(blocks,) The first step of each, counted from the start."""
        return self.edges[:-1] - self.start

    @cached_property
    def steps(self) -> np.ndarray:
        """(blocks,) The number in each."""
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def hours(self) -> np.ndarray:
        return self.steps * self.window.clock.step_hours

    @property
    def lead_hours(self) -> np.ndarray:
        """For each step, how long after the start it begins."""
        return np.arange(self.stop - self.start) * self.window.clock.step_hours

    def mean(self, each_step: np.ndarray) -> np.ndarray:
        """Each block's mean along the last axis, which holds the horizon's steps."""
        return block_means(each_step, self.firsts, self.steps)

    def share_within(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """(ranges, blocks) The share of each block that lies in each range of steps, which count from the start."""
        edges = self.edges - self.start
        inside = np.minimum(stop[:, None], edges[1:]) - np.maximum(first[:, None], edges[:-1])
        return np.maximum(inside, 0) / self.steps

    def mean_of_window(self, each_step: np.ndarray) -> np.ndarray:
        return self.mean(each_step[self.start : self.stop])

    def blocks_of(self, peak: Peak) -> np.ndarray:
        return np.bincount(self.edges.searchsorted(peak.steps, side="right") - 1).nonzero()[0]

    def peaks(self) -> list[Peak]:
        return list(self.window.rates.peaks(self.start, self.stop))


def block_means(each_step: np.ndarray, firsts: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.add.reduceat(each_step, firsts, axis=-1, dtype=float) / steps


def spans(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranges from `first` to `stop` end to end: whose each entry is, and its value."""
    lengths = stop - first
    owner = np.arange(len(first)).repeat(lengths)
    return owner, np.arange(len(owner)) - (lengths.cumsum() - lengths - first)[owner]
