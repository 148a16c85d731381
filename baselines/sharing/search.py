"""Local search over commitments. Reduced costs rule out most moves without a solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evgym.baselines.sharing.commitments import DISCHARGE, IDLE, MODES, OFF, ON, OPEN, STORES, store_can_follow
from evgym.baselines.sharing.effort import Deadline
from evgym.baselines.sharing.recourse import Recourse, Sample

_LEAST_GAIN = 1e-5
"""A move must save this share of the cost."""
_SHIFT_HOURS = {"generator": 1, "battery": 12, "heat_store": 12}
_SUBSTITUTABLE = ("generator", "battery", "link")
_MOST_MODES = max(map(len, MODES.values()))
_NEAR = 8
"""Devices trade modes with those up to this many columns away."""


class LocalSearch:
    """A move sets one cell of the commitments, or exchanges the modes of two. It is (cell, mode, cell, mode)."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.solves = sample, 0
        self._least_gain = _LEAST_GAIN * abs(sample.settle(everything=True))
        self._change_bounds = np.array([self._change_bounds_of(program) for program in sample.programs])
        model = sample.model
        cells = np.arange(sample.modes.size).reshape(sample.modes.shape)
        self._cells = {kind: cells[:, columns] for kind, columns in model.columns.items()}
        self._stores = {
            column: (model.network.stores[site, index], sample.store_kwh[site, index])
            for index, kind in enumerate(STORES)
            for site, column in enumerate(model.columns[kind].tolist())
        }

    def run(self, trials: int, deadline: Deadline) -> float:
        """Improve the sample's modes until no move helps or `trials` solves are spent. Return the mean cost."""
        # Single moves yield the most for a solve, so they come between the others.
        turns = [self._heat_moves, self._shifts_in_time, self._substitutions]
        improved = True
        while improved:
            improved = False
            for neighbourhood in (each for turn in turns for each in (self._single_moves, turn)):
                for move in self._promising(neighbourhood()):
                    if self.solves >= trials or deadline.passed:
                        return self.sample.settle(everything=True)
                    improved |= self._try(*move)
        return self.sample.settle(everything=True)

    def _change_bounds_of(self, program: Recourse) -> np.ndarray:
        """(cells, modes) By convexity, no change of one cell's mode changes this scenario's cost by less."""
        gates, solution, cells = self.sample.gates, program.highs.getSolution(), self.sample.modes.size
        price, value = (np.array(each)[gates.variable] for each in (solution.col_dual, solution.col_value))
        shut = np.bincount(gates.cell, -price * value, cells)
        cheapest = np.minimum(price * gates.least, price * gates.most)
        opened = np.bincount(_MOST_MODES * gates.cell + gates.mode, cheapest, _MOST_MODES * cells)
        return shut[:, None] + opened.reshape(cells, _MOST_MODES)

    def _single_moves(self) -> Iterator[Any]:
        for kind, cells in self._cells.items():
            for mode in range(len(MODES[kind])):
                yield cells, mode, cells, mode

    def _heat_moves(self) -> Iterator[Any]:
        """One source of heat can only go off if another comes on."""
        generator, boiler, store = (self._cells[kind] for kind in ("generator", "boiler", "heat_store"))
        yield self._exchange(generator, boiler)
        for source in (generator, boiler):
            yield source, OFF, store, DISCHARGE
            yield source, ON, store, IDLE

    def _shifts_in_time(self) -> Iterator[Any]:
        for kind, most in _SHIFT_HOURS.items():
            for shift in range(1, most + 1):
                yield self._exchange(self._cells[kind][:-shift], self._cells[kind][shift:])

    def _substitutions(self) -> Iterator[Any]:
        for kind in _SUBSTITUTABLE:
            for shift in range(1, _NEAR + 1):
                yield self._exchange(self._cells[kind][:, :-shift], self._cells[kind][:, shift:])

    def _exchange(self, cells: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, ...]:
        return cells, self.sample.modes.flat[others], others, self.sample.modes.flat[cells]

    def _promising(self, blocks: Iterator[Any]) -> list[list[int]]:
        """The moves that may help, the most promising first."""
        modes = self.sample.modes.ravel()
        moves = np.concatenate([np.reshape(np.broadcast_arrays(*block), (4, -1)) for block in blocks], axis=1)
        cell, mode, other, other_mode = moves
        bounds = self._change_bounds.mean(axis=0)
        bound = bounds[cell, mode] + bounds[other, other_mode] * (cell != other)
        order = np.argsort(bound, kind="stable")
        useful = (
            (modes[cell] != mode)
            & (modes[other] != other_mode)
            & (mode != OPEN)
            & (other_mode != OPEN)
            & (bound < -self._least_gain)
        )
        promising: list[list[int]] = moves[:, order[useful[order]]].T.tolist()
        return promising

    def _try(self, cell: int, mode: int, other: int, other_mode: int) -> bool:
        sample, gates, modes = self.sample, self.sample.gates, self.sample.modes.copy()
        change = self._change_bounds[:, cell, mode] + self._change_bounds[:, other, other_mode] * (cell != other)
        if change.mean() >= -self._least_gain:
            return False
        modes.flat[[cell, other]] = mode, other_mode
        for column in {cell % modes.shape[1], other % modes.shape[1]} & self._stores.keys():
            if not store_can_follow(*self._stores[column], modes[:, column]):
                return False
        among = np.flatnonzero((gates.cell == cell) | (gates.cell == other))
        bounds, order = gates.bounds(modes, among), np.argsort(change, kind="stable")
        for done, index in enumerate(order, start=1):
            sample.programs[index].highs.changeColsBounds(*bounds)
            change[index] = sample.programs[index].solve() - sample.costs[index]
            self.solves += 1
            # The first test is exact. The second gives up when the most promising scenarios have lost.
            if change.mean() >= -self._least_gain or (done > 1 and change[order[:done]].sum() > 0):
                for tried in order[:done]:
                    sample.programs[tried].highs.changeColsBounds(*gates.bounds(sample.modes, among))
                return False
        sample.modes, sample.costs = modes, sample.costs + change
        self._change_bounds = np.array([self._change_bounds_of(program) for program in sample.programs])
        return True
