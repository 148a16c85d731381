"""The online policies, and the paper's propositions about them."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym.baselines.assignment.days import Day, day_of
from evgym.baselines.assignment.trials import chargers_needed
from evgym.envs.assignment.scenario import AssignmentScenario, draw_scenario
from evgym.evaluation.rollout import run_episode

STEADY = {"mean_kw": 20, "day_spread": 0, "hour_spread": 0}


def first_day(config):
    window = config.site.windows[0]
    return day_of(config, window, window.building_kw, 0, window.target_kw)


def run(config, policy, requests_kwh):
    return run_episode(config, policy, keep_trace=True, scenario=AssignmentScenario.of(config, [requests_kwh]))


def expected_cost(config, name):
    """Over every day that the config's lists allow."""
    policy, arrivals = evgym.make_policy(name, config), config.arrivals
    each_count = [itertools.product(arrivals.request_kwh, repeat=count) for count in arrivals.per_day]
    return np.mean([np.mean([run(config, policy, day).totals["cost"] for day in days]) for days in each_count])


@pytest.mark.parametrize(
    ("name", "levels_kwh"),
    [
        ("first-fit", [55, 48, 0, 0]),
        ("best-fit", [45, 58, 0, 0]),
        ("next-fit", [30, 48, 25, 0]),
        ("worst-fit", [30, 48, 10, 15]),
    ],
)
def test_each_rule_on_a_day_worked_on_paper(name, levels_kwh):
    config = evgym.load_config("assignment", {"chargers": 4, "next_fit_capacity_kwh": 35})
    assert run(config, evgym.make_policy(name, config), [30, 48, 10, 15]).trace["levels_kwh"][0].tolist() == levels_kwh


def test_next_fit_sends_the_overflow_to_the_emptiest():
    config = evgym.load_config("assignment", {"chargers": 2, "next_fit_capacity_kwh": 20})
    assert run(config, evgym.make_policy("next-fit", config), [10, 15, 12]).trace["levels_kwh"][0].tolist() == [22, 15]


def test_reserve_fit_keeps_room_for_a_large_request_that_worst_fit_refuses(monkeypatch):
    monkeypatch.setattr("evgym.baselines.assignment.heuristics._TUNING_DAYS", 1)
    config, requests_kwh = evgym.load_config("assignment", {"chargers": 2}), [20, 14, 10, 45]
    policy = evgym.make_policy("reserve-fit", config)
    policy.threshold_kwh = 50  # the second charger counts as 12.5 kWh fuller
    assert run(config, policy, requests_kwh).trace["levels_kwh"][0].tolist() == [30, 59]
    assert run(config, evgym.make_policy("worst-fit", config), requests_kwh).totals["refused"] == 1


def test_room_fit_spares_the_last_charger_with_room_for_a_large_request(monkeypatch):
    monkeypatch.setattr("evgym.baselines.assignment.heuristics._TUNING_DAYS", 60)
    config, requests_kwh = evgym.load_config("assignment", {"chargers": 2, "arrivals.per_day": 6}), [40, 25, 15, 26]
    policy = evgym.make_policy("room-fit", config)
    assert policy.roomy_to_kwh == pytest.approx(59.4 - 26.4)
    assert run(config, policy, requests_kwh).trace["levels_kwh"][0].tolist() == [55, 51]
    assert run(config, evgym.make_policy("worst-fit", config), requests_kwh).totals["refused"] == 1


def test_tuned_next_fit_has_enough_chargers_and_the_hybrid_refuses_less_than_worst_fit():
    config = evgym.load_config("assignment", {"chargers": 18})
    needed = chargers_needed(config, range(12), "next-fit", evgym.make_policy("next-fit", config).threshold_kwh)
    assert np.mean(needed <= 18) > 0.95
    table = evgym.compare(config, ["worst-fit", "hybrid-fit"], episodes=4, score=False).table
    assert table.loc["hybrid-fit", "refused"] < table.loc["worst-fit", "refused"]
    assert table.loc["hybrid-fit", "cost"] < table.loc["first-fit", "cost"]


@given(st.lists(st.integers(0, 20), min_size=3, max_size=3), st.integers(1, 4), st.integers(0, 2**32))
def test_proposition_ii_1_the_emptiest_charger_is_a_best_first_move_for_equal_requests(quarters, coming, seed):
    generator = np.random.default_rng(seed)
    day = Day(
        evgym.load_config("assignment"),
        generator.normal(0.1, 0.1, 9),
        np.array([0.5]),
        generator.uniform(0, 15, (1, 9)),
        True,
    )
    levels_kwh = 1.65 * np.array(quarters)
    costs = {
        moves: day.bill(day.reach(levels_kwh + 6 * np.bincount(moves, minlength=3)))
        for moves in itertools.product(range(3), repeat=coming)
    }
    after_emptiest = min(cost for moves, cost in costs.items() if moves[0] == levels_kwh.argmin())
    assert after_emptiest == pytest.approx(min(costs.values()), abs=1e-7)


@pytest.mark.parametrize("name", ["assignment", "assignment-energy"])
def test_proposition_ii_1_the_certainty_equivalent_controller_assigns_as_worst_fit(name):
    config = evgym.load_config(name, {"days": 5})
    controller, rule = (
        run_episode(config, evgym.make_policy(policy, config), keep_trace=True).trace["levels_kwh"]
        for policy in ("certainty-equivalent", "worst-fit")
    )
    np.testing.assert_allclose(controller, rule)


def test_the_certainty_equivalent_controller_optimises_where_the_proposition_fails():
    # Without a plan the cost is not convex: stacking vehicles pushes them into the cheap later hours.
    settings = {"smart_charging": False, "price_per_kwh": [9, 8, 7, 6, 5, 4, 3, 2, 1], "arrivals.per_day": [2]}
    config = evgym.load_config("assignment-energy", settings)
    assert run(config, evgym.make_policy("certainty-equivalent", config), [13, 13]).trace["levels_kwh"].max() == 26


@pytest.mark.parametrize("demand_charges", [False, True])
def test_proposition_iii_1_worst_fit_solves_the_programme_for_equal_requests(demand_charges):
    arrivals = {"per_day": [2, 7, 11, 17], "request_kwh": [11.0]}
    settings = {"chargers": 3, "arrivals": arrivals, "building": STEADY, "demand_charges": demand_charges}
    config = evgym.load_config("assignment", settings)
    optimum = evgym.make_policy("exact-dp", config).values(first_day(config), workday=True)[0, 0]
    assert expected_cost(config, "worst-fit") == pytest.approx(optimum)
    assert expected_cost(config, "first-fit") > 1.01 * optimum


def test_proposition_iii_2_small_requests_need_as_many_chargers_as_their_energy():
    """p_L(l) = p_N(C l / ε), to within one request's room on each charger."""
    errors = []
    for request_kwh in (22.0, 5.5, 0.55):
        counts = [round(energy_kwh / request_kwh) for energy_kwh in (110, 176, 352)]
        config = evgym.load_config("assignment", {"arrivals": {"per_day": counts, "request_kwh": [request_kwh]}})
        limit = np.ceil(draw_scenario(config, 0).per_day * request_kwh / config.capacity_kwh)
        errors.append(np.abs(chargers_needed(config, [0], "worst-fit", 0) - limit).max())
    assert errors == [2, 1, 0]


def test_the_programme_equals_a_search_of_the_whole_tree_and_beats_worst_fit():
    counts, sizes_kwh = [0, 3, 4], [13.2, 39.6]
    arrivals = {"per_day": counts, "request_kwh": sizes_kwh}
    config = evgym.load_config("assignment", {"chargers": 2, "arrivals": arrivals, "building": STEADY})
    day = first_day(config)

    @cache
    def best(levels_kwh, arrived):
        def serve(request_kwh):
            options = [tuple(np.add(levels_kwh, request_kwh * row)) for row in np.eye(2)]
            fitting = [best(option, arrived + 1) for option in options if max(option) < 59.41]
            return min(fitting) if fitting else 5 * request_kwh + best(levels_kwh, arrived + 1)

        bill = day.bill(day.reach(np.array(levels_kwh)))
        return np.mean([bill if n == arrived else np.mean(list(map(serve, sizes_kwh))) for n in counts if n >= arrived])

    optimum = best((0.0, 0.0), 0)
    assert evgym.make_policy("exact-dp", config).values(day, workday=True)[0, 0] == pytest.approx(optimum)
    assert expected_cost(config, "exact-dp") == pytest.approx(optimum)
    assert expected_cost(config, "oracle") < optimum + 1e-6 < expected_cost(config, "worst-fit")


def test_the_programme_refuses_a_large_site():
    with pytest.raises(evgym.ConfigError, match="assignment-small"):
        evgym.make_policy("exact-dp", "assignment")
