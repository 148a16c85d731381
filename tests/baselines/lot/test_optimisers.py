"""The lot's optimisers against brute force, and against the paper's equations written out in cvxpy."""

import copy
import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import evgym
from evgym.baselines import solver
from evgym.baselines.lot import beliefs, study
from evgym.baselines.lot.base_schedule import solve_alone
from evgym.baselines.lot.coming import Coming
from evgym.baselines.lot.horizon import Horizon
from evgym.baselines.lot.scenario_mpc import ScenarioMpc
from evgym.baselines.lot.study import forced_peaks_kw
from evgym.envs.lot.config import ScenarioMpcSettings
from evgym.evaluation.rollout import run_episode
from support.lots import BUSY_DAY, EVERYTHING, lot, vehicles


def totals(policy, config, **episode):
    return run_episode(config, evgym.make_policy(policy, config), **episode).totals


def test_the_oracle_equals_brute_force():
    config = lot(chargers=2, charger_kw=2, limit_kw=3, step_minutes=60, unmet_price_per_kwh=0.9)
    rates, costs = config.site.windows[0].rates, []
    for first, second in itertools.product(itertools.product((0, 1, 2), repeat=3), repeat=2):
        load_kw = np.zeros(24)
        load_kw[10:13] += first
        load_kw[11:14] += second
        if load_kw.max() <= 3 and sum(first) <= 4 and sum(second) <= 5:
            costs.append(rates.bill(load_kw).total + 0.9 * (9 - load_kw.sum()))
    assert totals("oracle", config, scenario=vehicles((10, 3, 4), (11, 3, 5)))["cost"] == pytest.approx(min(costs))


def test_the_oracle_is_exact_under_the_logarithmic_penalty():
    config = lot(**BUSY_DAY, chargers=8, penalty="logarithmic")
    oracle = totals("oracle", config)
    assert oracle["cost"] == pytest.approx(oracle["objective"], rel=1e-5)
    assert oracle["cost"] < totals("mpc", config)["cost"] < totals("uncontrolled", config)["cost"]


def test_a_relaxed_oracle_is_reported_as_a_bound():
    result = evgym.compare(lot(**EVERYTHING), ["least-laxity", "mpc"], episodes=1)
    table = result.table
    bound = table.loc["oracle", "lower_bound"]
    assert (table["cost"] >= bound).all() and table.loc["oracle", "score"] < 1
    assert table.loc["mpc", "score"] == pytest.approx(table.loc["mpc", "saving"] / (table["cost"].iloc[0] - bound))
    assert "its optimum is a bound" in repr(result)


@pytest.mark.parametrize(("weight", "minimum_kwh"), [(10, 1), (1.2, 1), (0.1, 3)])
def test_base_schedule_solves_problem_1(weight, minimum_kwh):
    price = np.random.default_rng(0).uniform(0.05, 0.3, 20)
    most_kwh = 1.65 * (np.arange(20) < 14)
    settings = ScenarioMpcSettings(utility_weight=weight, minimum_kwh=minimum_kwh)
    ours = solve_alone(price, most_kwh[None], np.array([0.5]), np.array([15.0]), settings)[0]
    energy = cp.Variable(20, nonneg=True)
    limits = [energy <= most_kwh, cp.sum(energy) + 0.5 >= minimum_kwh, cp.sum(energy) <= 15]
    cp.Problem(cp.Maximize(weight * cp.log(cp.sum(energy) + 1.5) - price @ energy), limits).solve(cp.CLARABEL)
    assert ours == pytest.approx(energy.value, abs=5e-3)


def problem_at(config, step):
    env, policy = config.make_env(), ScenarioMpc(config)
    observation, _ = env.reset(seed=0)
    for _ in range(step):
        observation = env.step(policy.act(observation))[0]
    return policy.problem(env.view(observation))


def problem_2(problem):
    """(2a) to (2g), on the energy of every vehicle in every step."""
    hours, steps = problem.step_hours, np.arange(len(problem.price_per_kwh))
    energy, increase = cp.Variable(problem.forced_kw.shape), cp.Variable(nonneg=True)
    own = problem.scenario_vehicle
    plugged = (steps >= problem.arrival[own, None]) & (steps < problem.scenario_departure[:, None])
    possible = np.array([plugged[own == vehicle].any(axis=0) for vehicle in range(len(problem.count))])
    by_departure = cp.sum(cp.multiply(energy[own], 1.0 * plugged), axis=1)
    total = problem.count @ energy
    utility = problem.scenario_weight @ cp.log(problem.delivered_kwh[own] + by_departure + 1)
    cost = problem.price_per_kwh @ total + problem.demand_price_per_kw * increase
    limits = [
        energy >= hours * problem.forced_kw * possible,
        energy <= hours * problem.limit_kw[:, None] * possible,
        by_departure >= problem.least_kwh,
        cp.sum(energy, axis=1) <= problem.most_kwh,
        total <= hours * problem.room_kw,
        increase >= total / hours - problem.free_kw,
    ]
    goal = cp.Maximize(problem.settings.utility_weight * utility - problem.settings.cost_weight * cost)
    return cp.Problem(goal, limits).solve(cp.CLARABEL)


@pytest.mark.parametrize(("step", "weight"), [(36, 10), (46, 2), (62, 10)])
def test_the_fast_scenario_problem_is_within_half_a_percent_of_problem_2(step, weight):
    problem, horizon = problem_at(lot(days=7, limit_kw=70, scenario_mpc={"utility_weight": weight}), step)
    best, plan_kw = problem_2(problem), problem.solve(horizon)
    assert problem.objective(plan_kw) == pytest.approx(best, rel=0.005)
    assert (problem.count @ plan_kw).max() <= 70 + 1e-6 and (plan_kw[:, 0] >= problem.forced_kw[:, 0] - 1e-6).all()
    exact_kw = problem.solve(Horizon.of_steps(horizon.window, horizon.start, horizon.stop), exact=True)
    assert problem.objective(exact_kw) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("later_room_kw", "free_kw"), [(9, 0), (9, 12), (14, 40)])
def test_the_scenario_problem_keeps_a_limit_that_falls_or_lies_under_the_peak(later_room_kw, free_kw):
    problem, horizon = problem_at(lot(**BUSY_DAY, scenario_mpc={"forced_share": 0}), 40)
    steps = np.arange(len(problem.room_kw))
    problem = replace(problem, room_kw=np.where(steps < 8, 14, later_room_kw), free_kw=0.0 * steps + free_kw)
    plan_kw = problem.solve(horizon)
    assert (problem.count @ plan_kw - problem.room_kw).max() == pytest.approx(0, abs=1e-6)
    assert (problem.step_hours * plan_kw.sum(axis=1) <= problem.most_kwh + 1e-6).all()
    assert problem.objective(plan_kw) == pytest.approx(problem_2(problem), rel=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        {"information": "full"},
        {"building": {"mean_kw": 10}},
        {"guarantee": {"kw": 1.5, "kwh": 6}},
        {"scenario_mpc": {"utility_weight": 1}},
    ],
)
def test_scenario_mpc_skips_only_where_a_best_plan_starts_with_its_action(settings, monkeypatch):
    config, optima, run, skipped = lot(**BUSY_DAY | settings, chargers=10), [], solver.run_highs, []
    monkeypatch.setattr(solver, "run_highs", lambda highs: optima.append(run(highs)) or optima[-1])

    class Checked(ScenarioMpc):
        def problem(self, view):
            problem, horizon = super().problem(view)
            skipped.append((most_kw := problem.unopposed_kw(horizon)) is not None)
            if most_kw is not None:
                forced_kw = problem.forced_kw.copy()
                forced_kw[: len(most_kw), 0] = most_kw
                problem.solve(horizon)
                replace(problem, forced_kw=forced_kw).solve(horizon)
                assert optima[-1].objective == pytest.approx(optima[-2].objective, abs=1e-6)
            return problem, horizon

    run_episode(config, Checked(config), seed=1)
    assert any(skipped) and not all(skipped)


def test_scenario_weights_are_probabilities_and_an_overstayer_gets_new_departures():
    config = lot(chargers=1, days=2, scenario_mpc={"scenarios": 4})
    env, policy, counts = config.make_env(), ScenarioMpc(config), []
    observation, _ = env.reset(options={"scenario": vehicles((0, 30, 50))})
    for _ in range(40):
        problem, _ = policy.problem(env.view(observation))
        own = problem.scenario_vehicle == 0
        assert problem.scenario_weight[own].sum() == pytest.approx(1) and problem.scenario_departure[own].min() >= 1
        counts.append(own.sum())
        observation = env.step(-np.ones(1))[0]
    assert counts[0] == 4 and max(counts[counts.index(1) :]) > 1


def test_the_first_hour_is_forced_and_relaxed_with_a_count_when_it_cannot_be():
    arrivals = vehicles(*[(13, 9, 30)] * 3)
    for limit_kw, expected_kw, falls_back in ((30, 19.8, False), (12, 12, True)):
        config = lot(chargers=3, limit_kw=limit_kw, scenario_mpc={"forced_share": 1}, arrivals={"per_day": [0] * 7})
        episode = run_episode(config, ScenarioMpc(config), keep_trace=True, scenario=arrivals)
        assert episode.trace["power_kw"][52:56] == pytest.approx([expected_kw] * 4)
        assert episode.totals["fallbacks"] == 4 * falls_back


def test_the_feasibility_map_counts_first_hours():
    config = lot(arrivals={"energy_kwh": [90] * 12, "energy_spread": 0.01, "stay_hours": [5] * 12, "stay_spread": 0.01})
    env = config.make_env()
    env.reset(seed=3)
    arrivals = np.bincount(np.rint(4 * env.scenario.arrival_hour).astype(int))
    assert forced_peaks_kw(config, 0.5, range(3, 4)) == pytest.approx([3.3 * np.convolve(arrivals, np.ones(4)).max()])


def test_the_classes_that_mpc_keeps_are_those_of_their_own_site_and_day():
    for stay_hours, step in itertools.product((2, 6), (30, 31, 96 + 30, 4 * 96 + 30, 5 * 96 + 30)):
        config = lot(days=7, arrivals={"stay_hours": [stay_hours] * 12})
        window, (log_mean, log_spread) = config.site.windows[0], config.site.arrivals.log_stay()
        horizon = Horizon.of_blocks(window, step, step + 96, 1, 32)
        fleet, _, staying = Coming(config, 96).within(0, horizon)
        arrivals = beliefs.expected_arrivals(config, window)[0][step : step + 96] * (np.arange(96) > 0)
        chance = stats.lognorm(log_spread[0], scale=np.exp(log_mean[0])).sf((np.arange(96) + 0.5) / 4)
        assert fleet.count @ staying == pytest.approx(horizon.mean(np.convolve(arrivals, chance / chance[0])[:96]))


def test_mpc_falls_back_and_the_report_counts_it_when_the_solver_fails(monkeypatch):
    config = lot(**BUSY_DAY, chargers=8)
    policy = evgym.make_policy("mpc", config)

    def fail(highs):
        raise evgym.SolverError("no point")

    monkeypatch.setattr(solver, "run_highs", fail)
    result = evgym.compare(config, {"mpc": policy}, episodes=1, score=False)
    assert result.table.loc["mpc", "fallbacks"] > 10 and "mpc fell back" in repr(result)
    with pytest.raises(evgym.SolverError):
        totals("oracle", config)


@pytest.mark.parametrize("settings", [{}, {"information": "full"}, {"building": {"mean_kw": 10}}, {"limit_kw": 15}])
def test_mpc_skips_only_plans_that_would_give_the_same_action(settings):
    config, skipped = lot(**BUSY_DAY | settings, chargers=10), []
    policy, env = evgym.make_policy("mpc", config), config.make_env()
    always, unopposed = copy.copy(policy), policy._unopposed_kw
    always._unopposed_kw = lambda *arguments: None
    policy._unopposed_kw = lambda *arguments: skipped.append((kw := unopposed(*arguments)) is not None) or kw
    observation, over = env.reset(seed=1)[0], False
    while not over:
        action = policy.act(observation)
        assert action == pytest.approx(always.act(observation), abs=1e-9)
        observation, _, over, _, _ = env.step(action)
    assert any(skipped) and not all(skipped)


def test_mpc_leads_the_other_controllers_and_gains_from_information():
    config = evgym.load_config("lot", {"days": 3})
    blind = evgym.compare(config, ["power-cap", "scenario-mpc", "mpc"], episodes=1).table
    assert blind.drop("oracle")["cost"].idxmin() == "mpc"
    for name, least in (("lot", 0.9), ("lot-solar", 0.85)):
        informed = evgym.compare(evgym.load_config(name, {"days": 3, "information": "full"}), ["mpc"], episodes=1)
        assert informed.table.loc["mpc", "score"] > max(least, blind.loc["mpc", "score"])


def test_the_study_gives_table_ii_and_the_papers_directions(cli):
    result = cli.json("reproduce", "lot", "--quick")
    assert sum(row["paper"] is not None for row in result["rows"]) == 1 + 14 * 3
    assert sum(row["paper"] == "infeasible" for row in result["rows"]) == 2 * 3
    assert [row["holds"] for row in result["directions"]] == ["yes", "no", "yes"]
    ours = {row["quantity"].split()[1]: row["ours"] == "infeasible" for row in result["rows"]}
    assert (ours["D"], ours["E"]) == (False, True)  # limits of 100 and 50 kW, where the forced hours need 99
    feasible = np.array(result["feasibility"]["feasible_share"])
    assert (np.diff(feasible, axis=0) <= 0).all() and feasible[-1, [0, -1]].tolist() == [0, 1]


def test_the_studys_drivers_follow_the_papers_text_and_set_the_feasible_limit():
    config = study.study_config(5)
    scenarios = [config.make_env().simulator.draw(seed) for seed in range(4)]
    comes, goes = (np.concatenate([(s.arrival_hour + stay * s.stay_hours) % 24 for s in scenarios]) for stay in (0, 1))
    assert np.mean((comes >= 8) & (comes < 10)) > 0.5 and np.mean((goes >= 16) & (goes < 18)) > 0.5
    assert config.site.windows[0].rates.demand_price_per_kw.max() == pytest.approx(20.97)
    # At a tenth of the rating nobody fills up in an hour, so the load is that of the last four steps' arrivals.
    busiest = [np.convolve(np.bincount(np.rint(4 * s.arrival_hour).astype(int)), np.ones(4)).max() for s in scenarios]
    assert study.forced_peaks_kw(config, 0.1, range(4)) == pytest.approx(0.66 * np.array(busiest))
