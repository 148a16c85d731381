"""Dispatch as linear programs, one a scenario, that stay warm while commitments and demands change."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from evgym.baselines.sharing.commitments import OPEN, all_open
from evgym.baselines.sharing.effort import Deadline
from evgym.baselines.sharing.model import Billing, Model
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.solver import INFINITY
from evgym.core.errors import SolverError
from evgym.envs.sharing.site import SharingSite, State

Bounds = tuple[int, np.ndarray, np.ndarray, np.ndarray]
"""The arguments of HiGHS's `changeColsBounds`: a count, the variables, and their lower and upper bounds."""

_TOLERANCE = 1e-6
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_OUT_OF_TIME = highspy.HighsModelStatus.kTimeLimit
_DEVEX = 1
_ROUNDED_SINGLY = 72
"""A stock with more station-hours than this is rounded at every station and on every day at once."""
NEARLY_HALF = 0.4987
"""Added before rounding down. Halves are common, and rounding errors must not send them different ways."""
_SMALL_LOSS = 1e-4
"""A rounding that adds less than this share to the cost is not tried the other way."""


class Gates:
    """A one-scenario model's gates as flat arrays. `cell` is a place in the flattened commitments."""

    def __init__(self, model: Model) -> None:
        modes, gates = all_open(model.network, model.hours), model.gates
        cells = np.arange(modes.size).reshape(modes.shape)
        self.variable = np.concatenate([gate.variables.ravel() for gate in gates]).astype(np.int32)
        self.cell = np.concatenate([cells[:, model.columns[gate.kind]].ravel() for gate in gates])
        self.mode = np.concatenate([np.full(gate.most.size, gate.mode) for gate in gates])
        self.least = np.concatenate([gate.least.ravel() for gate in gates])
        self.most = np.concatenate([gate.most.ravel() for gate in gates])

    def bounds(self, modes: np.ndarray, among: np.ndarray | slice = slice(None)) -> Bounds:
        mode = modes.ravel()[self.cell[among]]
        chosen = mode == self.mode[among]
        return len(mode), self.variable[among], self.least[among] * chosen, self.most[among] * (chosen | (mode == OPEN))


def _flat(indices: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> Bounds:
    low, high = (np.broadcast_to(bound, indices.shape).ravel() for bound in (lower, upper))
    return indices.size, indices.ravel().astype(np.int32), low, high


class Recourse:
    """One scenario. Commitments are only bounds here, so the dual simplex method answers a change in a few steps."""

    def __init__(self, model: Model, gates: Gates | None = None, deadline: Deadline | None = None) -> None:
        """A solve that meets the `deadline` raises `TimeoutError`."""
        self.deadline = deadline
        self.model, self.gates, self.demand = model, gates or Gates(model), model.demand
        self.highs: Any = model.program.to_highs(
            presolve="off", simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=_DEVEX
        )
        self.hour = 0
        """The first of the model's hours that is not past."""

    def commit(self, modes: np.ndarray) -> None:
        self.highs.changeColsBounds(*self.gates.bounds(modes))

    def limit(self, variables: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> None:
        self.highs.changeColsBounds(*_flat(variables, lower, upper))

    def limit_rows(self, rows: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> None:
        self.highs.changeRowsBounds(*_flat(rows, lower, upper))

    def reprice(self, variables: np.ndarray, price: ArrayLike) -> None:
        self.highs.changeColsCost(*_flat(variables, price, price)[:3])

    def end_within(self, lowest_kwh: np.ndarray, highest_kwh: np.ndarray) -> None:
        """Limit the stores' levels after the last hour. The limits are (buildings, 2)."""
        for index, level_kwh in enumerate(self.model.level_kwh):
            self.limit(level_kwh[:, -1], lowest_kwh[:, index], np.maximum(lowest_kwh, highest_kwh)[:, index])

    def set_demand(self, demand: Demand) -> None:
        """Take another scenario."""
        model, ahead, self.demand = self.model, slice(self.hour, None), demand
        for rows, need_kw in (
            (model.electric, demand.electric_kw - model.sites.solar_kw),
            (model.heat, demand.heat_kw),
        ):
            self.limit_rows(rows[:, ahead], need_kw[:, ahead], INFINITY)
        self.limit(model.swaps, 0.0, demand.swappable(model.network))

    def advance(self, state: State) -> None:
        """Go on from a later state. The hours before it are cut loose."""
        model, self.hour = self.model, state.hour - self.model.state.hour
        for rows in (model.electric, model.heat, *model.carried):
            self.limit_rows(rows[:, : self.hour], -INFINITY, INFINITY)
        for levels, held in zip([*model.level_kwh, model.stock], [*state.store_kwh.T, state.stock], strict=True):
            self.limit(levels[:, self.hour], held, held)
        for peak, paid_kw, rise_kw in model.peaks:
            if peak.month == model.network.rates.month[state.hour]:
                self.limit(rise_kw, (state.peak_kw[:, peak.charge] - paid_kw).clip(min=0), INFINITY)

    def solve(self) -> float:
        """The least cost with a fractional stock."""
        self._run()
        if self.highs.getModelStatus() != _OPTIMAL:
            self.highs.clearSolver()  # a basis that has gone through many changes can become ill-conditioned
            self._run()
            if (status := self.highs.getModelStatus()) != _OPTIMAL:
                raise SolverError(f"HiGHS found no dispatch: {self.highs.modelStatusToString(status)}.")
        return self.highs.getObjectiveValue()

    def _run(self) -> None:
        if self.deadline:  # HiGHS's clock adds up the runs
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + self.deadline.left_s)
        self.highs.run()
        if self.deadline and (self.deadline.passed or self.highs.getModelStatus() == _OUT_OF_TIME):
            raise TimeoutError

    def values(self) -> np.ndarray:
        return np.array(self.highs.getSolution().col_value)

    def solve_whole(self, hours: int | None = None, stock: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The cost and the values of a dispatch whose stock is whole, in all hours or the next few.

        Unless the `stock` after each hour is given, its fractions are rounded in turn, the earliest first.
        The result is feasible but need not be the best, so its cost is an upper bound.
        """
        variables = self.model.stock[0, self.hour + 1 :][:hours]
        if stock is not None:
            self.limit(variables, stock, stock)
        cost, values = self.solve(), self.values()
        for _ in range(variables.size):  # each round fixes at least one
            if not (fractional := np.abs(values[variables] - values[variables].round()) > _TOLERANCE).any():
                break
            if self.model.pooled:
                # Each station has its own threshold, so that their errors cancel in the pools.
                thresholds = (np.arange(variables.shape[1]) + NEARLY_HALF) / variables.shape[1]
                cost = self._cost_with(variables, np.floor(values[variables] + thresholds))
            elif variables.size <= _ROUNDED_SINGLY:
                cost = self._round_either_way(variables[fractional][:1], values, cost)
            else:
                earliest = [
                    day & (day.cumsum(axis=0) == 1) for day in np.split(fractional, range(24, len(fractional), 24))
                ]
                chosen = variables[np.concatenate(earliest)]
                # One threshold for all keeps their differences within the plugs.
                cost = self._cost_with(chosen, np.floor(values[chosen] + NEARLY_HALF))
            values = self.values()
        self.limit(variables, 0.0, self.model.network.stations.swap_batteries)
        return cost, values

    def _round_either_way(self, variable: np.ndarray, values: np.ndarray, before: float) -> float:
        near = values[variable].round()
        cost = self._cost_with(variable, near)
        if cost - before <= _SMALL_LOSS * abs(before):
            return cost
        other_cost = self._cost_with(variable, near + np.sign(values[variable] - near))
        return other_cost if other_cost < cost else self._cost_with(variable, near)

    def _cost_with(self, variables: np.ndarray, values: np.ndarray) -> float:
        self.limit(variables, values, values)
        return self.solve()


class Sample:
    """A `Recourse` for each scenario, under common commitments, which start open."""

    def __init__(self, programs: list[Recourse]) -> None:
        self.programs, self.model, self.gates = programs, programs[0].model, programs[0].gates
        self.modes = all_open(self.model.network, self.model.hours)
        self.store_kwh = self.model.state.store_kwh
        """What the stores hold before the first hour whose modes are decided."""
        self.costs = np.zeros(len(programs))
        self.values = np.full((len(programs), programs[0].highs.getNumCol()), np.nan)

    @classmethod
    def of(
        cls,
        network: SharingSite,
        demand: Demand,
        deadline: Deadline,
        modes: np.ndarray | None = None,
        billing: Billing = "marginal",
    ) -> "Sample":
        """Solved. Raises `TimeoutError` if the deadline passes with scenarios to go."""
        model = Model(network, demand.select(slice(1)), billing=billing)
        gates = Gates(model)
        sample = cls([Recourse(model, gates) for _ in range(demand.scenarios)])
        if modes is not None:
            sample.modes = modes.copy()
        first = sample.programs[0]
        for index, (program, scenario) in enumerate(zip(sample.programs, demand.each(), strict=True)):
            program.set_demand(scenario)
            if index:
                if deadline.passed:
                    raise TimeoutError
                program.highs.setBasis(first.highs.getBasis())
            sample._solve(index, gates.bounds(sample.modes))
        return sample

    def settle(self, everything: bool = False) -> float:
        """The mean cost under `modes`. After they were only narrowed, a solution that keeps to them still stands."""
        _, variables, lower, upper = bounds = self.gates.bounds(self.modes)
        gated = self.values[:, variables]
        stands = ((gated >= lower - _TOLERANCE) & (gated <= upper + _TOLERANCE)).all(axis=1)
        for index in np.flatnonzero(everything | ~stands):
            self._solve(int(index), bounds)
        return float(self.costs.mean())

    def _solve(self, index: int, bounds: Bounds) -> None:
        program = self.programs[index]
        program.highs.changeColsBounds(*bounds)
        self.costs[index], self.values[index] = program.solve(), program.values()

    def mean(self, variables: np.ndarray) -> np.ndarray:
        """(hours, ...) Over the scenarios."""
        return self.values[:, variables[0]].mean(axis=0)
