"""Solver access: linear and mixed-integer programs built from arrays, and solved with a checked status."""

import contextlib
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evgym.core.compiling import kernel
from evgym.core.errors import InfeasibleError, SolverError

INFINITY = math.inf
_DIAGNOSIS_S = 10.0
_FIRST_ROWS = 2048
_BROKEN_BEYOND, _NEARLY_BROKEN = 1e-9, 0.05
_Status = highspy.HighsModelStatus
_Option = bool | int | float | str
_idle = threading.local()
"""Each thread's empty solvers, by their options. Making one takes a tenth as long as a controller's solve."""


@contextlib.contextmanager
def own_scheduler() -> Iterator[None]:
    """Keep a solve apart from the user's own.

    HiGHS keeps the scheduler of its first solve, and refuses any later one that asks for another number of threads.
    Starting a scheduler of one thread takes under a microsecond.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class _Highs(highspy.Highs):
    held_back: tuple[sparse.csr_array, np.ndarray] | None = None
    """Lazy constraints that no optimum has broken yet, and their upper bounds."""

    def run(self) -> highspy.HighsStatus:
        with own_scheduler():
            status = super().run()
            while self.held_back and self.getModelStatus() == _Status.kOptimal and self._add_broken(*self.held_back):
                status = super().run()
            return status

    def _add_broken(self, matrix: sparse.csr_array, upper: np.ndarray) -> bool:
        broken = matrix @ np.array(self.getSolution().col_value) > upper + _BROKEN_BEYOND
        if count := int(broken.sum()):
            rows, self.held_back = matrix[broken], (matrix, np.where(broken, INFINITY, upper))
            self.addRows(
                count, np.full(count, -INFINITY), upper[broken], rows.nnz, rows.indptr, rows.indices, rows.data
            )
        return bool(count)


@dataclass(frozen=True)
class Solution:
    values: np.ndarray
    objective: float
    bound: float
    """No feasible point costs less."""

    @property
    def gap(self) -> float:
        return max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1e-9)

    def __getitem__(self, variables: np.ndarray) -> np.ndarray:
        return self.values[variables]


class Program:
    """A minimisation. Variables and constraints are arrays of indices, and every argument broadcasts.

    >>> program = Program()
    >>> power_kw = program.variables(4, upper=6.6, cost=[3, 1, 2, 4])
    >>> program.add(program.constraints("need", lower=10), power_kw)  # sum(power_kw) >= 10
    >>> program.solve()[power_kw].round(1).tolist()
    [0.0, 6.6, 3.4, 0.0]
    """

    def __init__(self) -> None:
        self.constant = 0.0
        self._columns = _Table(4)  # lower, upper, cost, whole
        self._rows = _Table(2)  # lower, upper
        self._row_names: list[tuple[int, str]] = []  # each block's first row, and its name
        self._lazy_rows = np.empty(0, int)
        self._admitted = np.empty(0, int)  # the lazy rows that Clarabel has needed
        self._solved: _Highs | None = None
        self._entries = _Table(3)  # row, column, coefficient
        self._logarithms = _Table(2)  # column, weight

    def variables(
        self,
        shape: int | tuple[int, ...] = (),
        lower: ArrayLike = 0.0,
        upper: ArrayLike = INFINITY,
        cost: ArrayLike = 0.0,
        whole: bool = False,
    ) -> np.ndarray:
        return self._columns.append(shape, lower, upper, cost, whole)

    def constraints(
        self, name: str, shape: int | tuple[int, ...] = (), lower: ArrayLike = -INFINITY, upper: ArrayLike = INFINITY
    ) -> np.ndarray:
        """Empty sums between bounds, for `add` to fill. An infeasible program is reported by these names."""
        self._row_names.append((self._rows.size, name))
        return self._rows.append(shape, lower, upper)

    def lazy_constraints(self, name: str, count: int, upper: ArrayLike) -> np.ndarray:
        """Constraints of which few will bind. The solver gets each only once an optimum breaks it.

        The program must be bounded without them, and be solved with no time limit.
        """
        rows = self.constraints(name, count, upper=upper)
        self._lazy_rows = np.append(self._lazy_rows, rows)
        return rows

    def add(self, constraints: ArrayLike, variables: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add `coefficients * variables` to the sums of `constraints`."""
        self._entries.extend(
            np.broadcast(constraints, variables, coefficients).shape, constraints, variables, coefficients
        )

    def reward_logarithm(self, variables: np.ndarray, weights: ArrayLike) -> None:
        """Subtract `weights * log(variables)` from the cost. Such a program goes to Clarabel."""
        self._logarithms.extend(variables.shape, variables, weights)

    def solve(self, time_limit_s: float = INFINITY, gap: float = 1e-4, **highs_options: _Option) -> Solution:
        """At the time limit a mixed-integer program gives its best point, with its bound."""
        if not self._columns.size:
            return Solution(np.empty(0), self.constant, self.constant)
        try:
            if self._logarithms.size:
                return self._solve_conic(time_limit_s)
            options = {"time_limit": time_limit_s, "mip_rel_gap": gap, **highs_options}
            if time_limit_s < INFINITY or self._lazy_rows.size:  # a solver's clock runs on, and `solve_again` needs it
                return run_highs(self.to_highs(**options))
            idle, key = vars(_idle), repr(options)
            solution = run_highs(highs := self._pass_to(idle.pop(key, None) or _new_highs(options), lazily=False))
            highs.clearModel()
            idle[key] = highs
            return solution
        except InfeasibleError as error:
            raise InfeasibleError(_Diagnosis(str(error), self)) from None

    def solve_again(self) -> Solution:
        """After more lazy constraints were added, and nothing else, go on from the last optimum."""
        if self._solved is None:
            return self.solve()
        lazy = self._lazy_rows
        self._solved.held_back = self._matrix().tocsr()[lazy], self._rows.columns()[1][lazy]
        return run_highs(self._solved)

    def conflict(self) -> list[str]:
        """The names of constraints that cannot hold together, even with fractions for whole numbers."""
        highs = self.to_highs(False, solve_relaxation=True, presolve="off", time_limit=_DIAGNOSIS_S)
        highs.run()
        # Farkas's proof: a sum of constraints that no point meets.
        with own_scheduler():  # it may solve again
            _, found, ray = highs.getDualRay()  # type: ignore[attr-defined]
        starts = [start for start, _ in self._row_names]
        blocks = np.searchsorted(starts, np.flatnonzero(np.abs(ray) > 1e-9) if found else [], side="right") - 1
        return list(dict.fromkeys(self._row_names[block][1] for block in blocks))

    def _matrix(self) -> sparse.csc_array:
        return sparse.csc_array(self._by_column(), shape=(self._rows.size, self._columns.size))

    def _by_column(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns, coefficients = self._entries.columns()
        return _compressed(rows, columns, coefficients, self._rows.size, self._columns.size)

    def to_highs(self, lazily: bool = True, /, **options: _Option) -> highspy.Highs:
        """The program in a silent, single-threaded HiGHS, to change and solve many times with `run_highs`."""
        return self._pass_to(_new_highs(options), lazily)

    def _pass_to(self, highs: _Highs, lazily: bool) -> _Highs:
        lower, upper, cost, whole = self._columns.columns()
        row_lower, row_upper = self._rows.columns()
        if lazily and (lazy := self._lazy_rows).size:
            by_row, eager = self._matrix().tocsr(), np.delete(np.arange(self._rows.size), lazy)
            self._solved, highs.held_back = highs, (by_row[lazy], row_upper[lazy])
            matrix, row_lower, row_upper = by_row[eager].tocsc(), row_lower[eager], row_upper[eager]
            coefficients, rows, starts = matrix.data, matrix.indices, matrix.indptr
        else:
            coefficients, rows, starts = self._by_column()
        sizes = (self._columns.size, len(row_upper), len(coefficients))
        form = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), self.constant)
        arrays = (cost, lower, upper, row_lower, row_upper, starts, rows, coefficients)
        status = highs.passModel(*sizes, *form, *arrays, whole.astype(np.int32))
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: a bound or a coefficient is not a usable number.")
        return highs

    def _solve_conic(self, time_limit_s: float) -> Solution:
        """Many nearly parallel constraints stall Clarabel, so it too gets the lazy ones only as they are needed."""
        upper = self._rows.columns()[1]
        held_back = np.setdiff1d(self._lazy_rows, self._admitted)
        while True:
            solution = self._run_clarabel(held_back, time_limit_s)
            excess = (self._matrix() @ solution.values - upper)[held_back] if held_back.size else np.empty(0)
            if not (excess > _BROKEN_BEYOND).any():
                return solution
            needed = excess > -_NEARLY_BROKEN
            self._admitted, held_back = np.append(self._admitted, held_back[needed]), held_back[~needed]

    def _run_clarabel(self, held_back: np.ndarray, time_limit_s: float) -> Solution:
        import clarabel

        lower, upper, cost, whole = self._columns.columns()
        if whole.any():
            raise SolverError("A program cannot have both logarithms and whole-numbered variables.")
        arguments, weights = self._logarithms.columns()
        count, logs = self._columns.size, self._logarithms.size
        linear = sparse.vstack([self._matrix(), sparse.eye_array(count)], format="csr")
        linear.resize((linear.shape[0], count + logs))
        row_lower, row_upper = self._rows.columns()
        low, high = np.concatenate([row_lower, lower]), np.concatenate([row_upper, upper])
        high[held_back] = INFINITY
        fixed = low == high
        below, above = np.isfinite(high) & ~fixed, np.isfinite(low) & ~fixed
        # (logarithm, 1, argument) lies in the exponential cone.
        first = 3 * np.arange(logs)
        where = (
            np.concatenate([first, first + 2]),
            np.concatenate([count + np.arange(logs), arguments.astype(int)]),
        )
        cones = sparse.csr_array((-np.ones(2 * logs), where), shape=(3 * logs, count + logs))
        model = (
            sparse.csc_array((count + logs, count + logs)),
            np.concatenate([cost, -weights]),
            sparse.vstack([linear[fixed], linear[below], -linear[above], cones], format="csc"),
            np.concatenate([high[fixed], high[below], -low[above], np.tile([0.0, 1.0, 0.0], logs)]),
            [
                clarabel.ZeroConeT(int(fixed.sum())),
                clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
                *[clarabel.ExponentialConeT()] * logs,
            ],
        )
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, time_limit_s, 1
        for step_fraction in (0.95, 0.8, 0.5):  # long steps can stall at the edge of an exponential cone
            settings.max_step_fraction = step_fraction
            result = clarabel.DefaultSolver(*model, settings).solve()
            if "InsufficientProgress" not in str(result.status):
                break
        if "PrimalInfeasible" in str(result.status):
            raise InfeasibleError("Clarabel proved that the program has no feasible point.")
        if "Solved" not in str(result.status):
            raise SolverError(f"Clarabel ended without a solution: {result.status}.")
        values = np.array(result.x[:count]).clip(lower, upper)
        return Solution(values, result.obj_val + self.constant, result.obj_val_dual + self.constant)


def _new_highs(options: dict[str, _Option]) -> _Highs:
    highs = _Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {name} = {value}.")
    return highs


@kernel
def _compressed(
    rows: np.ndarray, columns: np.ndarray, coefficients: np.ndarray, height: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three arrays of a `csc_array`, with repeated entries summed. SciPy takes longer just to check its input."""
    count = len(rows)
    order = _sorted_by(columns, width, _sorted_by(rows, height, np.arange(count)))
    summed, row_of, starts = np.zeros(count), np.zeros(count, np.int32), np.zeros(width + 1, np.int32)
    kept, before = 0, -1
    for entry in order:
        if before < 0 or rows[entry] != rows[before] or columns[entry] != columns[before]:
            starts[int(columns[entry]) + 1] += 1
            row_of[kept], kept, before = int(rows[entry]), kept + 1, entry
        summed[kept - 1] += coefficients[entry]
    for column in range(width):
        starts[column + 1] += starts[column]
    return summed[:kept], row_of[:kept], starts


@kernel
def _sorted_by(keys: np.ndarray, size: int, order: np.ndarray) -> np.ndarray:
    """A stable counting sort of the entries in `order`."""
    places, result = np.zeros(size + 1, np.int64), np.zeros(len(order), np.int64)
    for key in keys:
        if not 0 <= key < size:
            raise ValueError("A term names a variable or a constraint that the program does not have.")
        places[int(key) + 1] += 1
    for key in range(size):
        places[key + 1] += places[key]
    for entry in order:
        result[places[int(keys[entry])]] = entry
        places[int(keys[entry])] += 1
    return result


@dataclass(frozen=True)
class _Diagnosis:
    """An error's text, worked out only if it is read: controllers meet infeasible programs as a matter of course."""

    message: str
    program: Program

    def __str__(self) -> str:
        names = self.program.conflict()
        return self.message + (f" These constraints conflict: {', '.join(names)}." if names else "")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def run_highs(highs: highspy.Highs) -> Solution:
    """Solve, and raise unless there is a feasible point."""
    failed = highs.run() == highspy.HighsStatus.kError  # the point may then be that of an earlier solve
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        raise InfeasibleError(f"HiGHS found no feasible point: {highs.modelStatusToString(status)}.")
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if failed or not feasible or status == _Status.kUnbounded:
        raise SolverError(f"HiGHS ended without a usable point: {highs.modelStatusToString(status)}.")
    objective = info.objective_function_value
    bound = objective if status == _Status.kOptimal else -INFINITY
    if info.mip_node_count >= 0:
        bound = info.mip_dual_bound
    return Solution(np.array(highs.getSolution().col_value, float), objective, bound)


class _Table:
    """Rows of numbers, appended in blocks. A controller builds thousands, so they go straight into one array."""

    def __init__(self, width: int) -> None:
        self.size = 0
        self._store = np.zeros((width, _FIRST_ROWS))

    def extend(self, shape: tuple[int, ...], *columns: ArrayLike) -> None:
        start, stop = self.size, self.size + math.prod(shape)
        if stop > self._store.shape[1]:
            before, self._store = self._store, np.zeros((len(columns), stop + stop // 2))
            self._store[:, :start] = before[:, :start]
        block = self._store[:, start:stop].reshape(len(columns), *shape)
        for index, column in enumerate(columns):
            block[index] = column
        self.size = stop

    def append(self, shape: int | tuple[int, ...], *columns: ArrayLike) -> np.ndarray:
        """`extend`, and the numbers of the new rows."""
        start, shape = self.size, shape if isinstance(shape, tuple) else (shape,)
        self.extend(shape, *columns)
        return np.arange(start, self.size).reshape(shape)

    def columns(self) -> tuple[np.ndarray, ...]:
        """Views, which are not to be changed."""
        return tuple(self._store[:, : self.size])
