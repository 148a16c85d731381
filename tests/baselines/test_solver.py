import doctest
import itertools
import pickle

import cvxpy
import numpy as np
import pytest
from scipy import sparse

import evgym
from evgym.baselines import solver
from evgym.baselines.solver import Program
from evgym.core.errors import InfeasibleError, SolverError


def knapsack(values, weights, capacities):
    program = Program()
    taken = program.variables(len(values), upper=1, cost=-values, whole=True)
    program.add(program.constraints("capacity", len(weights), upper=capacities)[:, None], taken, weights)
    return program


def test_the_example_in_its_docstring():
    assert doctest.testmod(solver) == (0, 4)


def test_terms_in_any_order_and_repeated_make_the_matrix_that_scipy_makes():
    generator, program = np.random.default_rng(0), Program()
    rows, columns = generator.choice(program.constraints("any", 7), 60), generator.choice(program.variables(30), 60)
    program.add(rows, columns, coefficients := generator.integers(1, 9, 60))
    ours, theirs = program.to_highs().getLp().a_matrix_, sparse.csc_array((coefficients, (rows, columns)), (7, 30))
    theirs.sum_duplicates()  # SciPy 1.13 leaves them
    assert [ours.start_, ours.index_, ours.value_] == [
        each.tolist() for each in (theirs.indptr, theirs.indices, theirs.data)
    ]
    program.add(7, 0)
    with pytest.raises(ValueError, match="does not have"):
        program.solve()


def test_a_knapsack_equals_enumeration():
    values, weights = np.random.default_rng(0).integers(1, 30, (2, 9))
    picks = np.array(list(itertools.product((0, 1), repeat=9)))
    solution = knapsack(values, weights[None], 50).solve()
    assert (-solution.objective, solution.gap) == pytest.approx(((picks @ values)[picks @ weights <= 50].max(), 0))


def test_a_search_that_is_cut_short_gives_its_best_point_and_a_gap():
    weights = np.random.default_rng(0).uniform(1, 100, (12, 60))
    solution = knapsack(weights.mean(axis=0) + 5, weights, weights.sum(axis=1) / 2).solve(mip_max_improving_sols=1)
    assert solution.bound < solution.objective and solution.gap > 1e-4


def test_a_logarithm_meets_its_price():
    program = Program()
    amount = program.variables(2, cost=0.5, upper=[100, 3])
    program.reward_logarithm(amount, 4)
    assert program.solve()[amount] == pytest.approx([8, 3], rel=1e-3)


@pytest.mark.parametrize("logarithm", [False, True])
def test_no_feasible_point_is_an_error(logarithm):
    program = Program()
    amount = program.variables(2)
    program.add(program.constraints("demand", lower=3), amount)
    program.add(program.constraints("slack", 2, upper=5), amount)
    program.add(program.constraints("supply", upper=2.5), amount)
    if logarithm:
        program.reward_logarithm(amount, 1)
    with pytest.raises(InfeasibleError, match=r"conflict: demand, supply\.") as raised:
        program.solve()
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_no_optimum_is_an_error():
    program = Program()
    program.variables(cost=-1)
    with pytest.raises(SolverError):
        program.solve()


@pytest.mark.parametrize("threads", [{}, {"threads": 2}])
def test_a_users_own_solves_and_ours_work_in_any_order(threads):
    def users_solve():
        amount = cvxpy.Variable(integer=True)
        return cvxpy.Problem(cvxpy.Minimize(amount), [amount >= 1.5]).solve(cvxpy.HIGHS, **threads)

    class Solving(evgym.Policy):
        def reset(self):
            assert users_solve() == 2

        def act(self, observation):
            return np.ones(57)

    solver.highspy.Highs.resetGlobalScheduler(True)  # the other case's own solve would clash with this one's
    assert users_solve() == 2
    result = evgym.compare({"extends": "lot", "days": 1}, [Solving], episodes=2)
    assert result.table.loc["Solving", "score"] == pytest.approx(0)
    assert users_solve() == 2


def test_a_refused_solve_does_not_give_the_point_of_an_earlier_one():
    highs = knapsack(np.ones(3), np.ones((1, 3)), 2).to_highs()
    solver.run_highs(highs)
    highs.run = lambda: solver.highspy.HighsStatus.kError
    with pytest.raises(SolverError):
        solver.run_highs(highs)
