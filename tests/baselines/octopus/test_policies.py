import re
from itertools import product

import numpy as np
import pytest

import evgym
from evgym.baselines.octopus import planning
from evgym.envs.octopus.scenario import OctopusScenario
from evgym.evaluation.rollout import run_episode

SIGNALS = ("early", "valley-filling", "augmented")


def run(policy, stays=None, seed=0, miles_home=0, **settings):
    config = evgym.load_config("octopus", {"vehicles": 4, **settings})
    scenario = stays and OctopusScenario.of(stays, miles_home)
    return run_episode(config, evgym.make_policy(policy, config), seed, keep_trace=True, scenario=scenario)


def hours_charging(episode):
    """For each vehicle, the times at which its cable is on."""
    trace = episode.trace
    hours = np.linspace(4, 28, len(trace["cable_kw"]), endpoint=False)
    cables = np.argsort(trace["vehicle"])[np.count_nonzero(trace["vehicle"] < 0) :]
    return [hours[trace["cable_kw"][:, cable] > 1e-3].tolist() for cable in cables]


def test_uncontrolled_has_a_charger_for_each_vehicle():
    assert run("uncontrolled", [[(8, 9, 10.8)]] * 4).totals["peak_kw"] == pytest.approx(14.4)


def test_first_come_serves_in_order_of_plugging_in():
    stays = [[(7, 8, 0), (10, 17, 10.8)], [(8, 17, 32.4)], [(9, 17, 10.8)]]
    assert hours_charging(run("first-come", stays, step_minutes=60)) == [[12], [8, 9, 10], [11]]


def test_early_charges_from_the_start_of_each_slot_which_makes_the_saw_tooth():
    stays = [[(8, 17, 16.2)], [(8, 17, 5.4)]]
    assert hours_charging(run("early", stays, step_minutes=30)) == [[8, 8.5, 9], [10]]
    assert hours_charging(run("early", stays, step_minutes=30, protocol={"slot_minutes": 30})) == [[8, 8.5, 9], [9.5]]


def test_valley_filling_plans_each_charger_against_the_ones_before():
    episode = run("valley-filling", [[(8, 12, 10.8)]] * 4, step_minutes=60, chargers=[{"cables": 1}])
    assert hours_charging(episode) == [[8], [9], [10], [11]]


def test_valley_filling_sees_the_base_load():
    episode = run("valley-filling", [[(10, 24, 10.8)]], step_minutes=60, office_kw=50)
    assert hours_charging(episode)[0][0] >= 20


@pytest.mark.parametrize(
    "settings, hours",
    [
        ({}, [11, 18, 19]),
        ({"tariff": "sce-tou-gs3-2019"}, [11, 12, 13]),
        ({"protocol.avoided_hours": (19, 15)}, [15, 16, 17]),
    ],
)
def test_augmented_avoids_the_on_peak_hours(settings, hours):
    assert hours_charging(run("augmented", [[(11, 20, 32.4)]], step_minutes=60, **settings)) == [hours]


def test_in_real_time_an_arrival_makes_the_charger_plan_again():
    stays = [[(8, 14, 32.4)], [(9, 11, 21.6)]]
    episode = run("early", stays, step_minutes=60, information="on-arrival")
    assert hours_charging(episode) == [[8, 11, 12], [9, 10]]
    assert episode.totals["schedules"] == 2


def test_what_is_put_off_in_real_time_can_be_too_late():
    stays, settings = [[(16, 20, 21.6)], [(18, 20, 21.6)]], {"step_minutes": 60}
    assert run("augmented", stays, **settings).totals["unserved"] == 0
    assert run("augmented", stays, information="on-arrival", **settings).totals["unmet_kwh"] == pytest.approx(7.2)


@pytest.mark.parametrize(
    "policy, partial_power, information", [*product(SIGNALS, (False, True), ("ahead", "on-arrival"))]
)
def test_every_plan_replays_uncut_and_serves_everyone_whom_it_does_not_name(policy, partial_power, information):
    chargers = [{"cables": 4, "output_kw": 3.6, "count": 6}, {"cables": 8, "output_kw": 7.2}]
    settings = {"vehicles": 48, "chargers": chargers, "partial_power": partial_power, "information": information}
    config = evgym.load_config("octopus", {**settings, "fleet": [{}, {"battery_kwh": 14, "rate_kw": 3.3}]})
    env, planner, served = config.make_env(), evgym.make_policy(policy, config), 0
    for seed in range(3):
        observation, over = env.reset(seed=seed)[0], False
        planner.reset()
        while not over:
            observation, _, over, _, info = env.step(planner.act(observation))
            assert info["cut_cable_kw"] + info["cut_vehicle_kw"] + info["cut_charger_kw"] < 1e-3
        assert bool(info["summary"]["unserved"]) == bool(planner.warnings())
        served += 48 - info["summary"]["unserved"]
    assert served >= 0.9 * 3 * 48


@pytest.mark.parametrize("policy", SIGNALS)
def test_a_group_that_cannot_be_served_is_named_and_gets_all_that_is_possible(policy):
    stays = [[(8, 17, 10.8)], [(8, 11, 21.6)], [(8, 11, 21.6)]]
    episode = run(policy, stays, chargers=[{"cables": 2}], assignment=lambda *_: [0, 1, 1])
    (warning,) = episode.warnings
    assert "Charger 1 cannot serve all of vehicles 1, 2." in warning and re.search(
        "vehicle [12] lacks 3.6 kWh", warning
    )
    assert (episode.totals["delivered_kwh"], episode.totals["unmet_kwh"]) == pytest.approx((14.4, 3.6), abs=1e-3)


def test_the_oracle_equals_a_search_over_all_on_off_plans():
    """Three vehicles, one output, four hours. With no demand charge a held step is used fully or to the need."""
    prices = [0.4, 0.1, 0.3, 0.2]
    energy = [
        {"name": str(at), "price_per_kwh": price, "when": [{"hours": [f"{8 + at}:00-{9 + at}:00"]}]}
        for at, price in enumerate(prices)
    ]
    tariff = {"name": "hourly", "energy": [*energy, {"name": "else", "price_per_kwh": 0.5}]}
    needs_kwh = [5.0, 1.0, 4.0]

    def cost(owners):
        lacks_kwh, total = list(needs_kwh), 0
        for price, owner in sorted(zip(prices, owners, strict=True)):
            kwh = min(3.6, lacks_kwh[owner])
            lacks_kwh[owner] -= kwh
            total += price * kwh
        return 21 * (total + sum(lacks_kwh))

    totals = run("oracle", [[(8, 12, 3 * kwh)] for kwh in needs_kwh], step_minutes=60, tariff=tariff).totals
    assert totals["cost"] == pytest.approx(min(map(cost, product(range(3), repeat=4))))
    assert totals["gap"] <= 0.002


@pytest.mark.parametrize("settings", [{}, {"partial_power": True}, {"office_kw": 20}, {"fleet": [{"battery_kwh": 8}]}])
def test_the_oracle_replays_at_its_objective_and_bounds_the_protocol(settings):
    best = run("oracle", vehicles=24, seed=1, **settings).totals
    assert best["cost"] == pytest.approx(best["objective"], rel=1e-6)
    assert best["lower_bound"] <= best["cost"] * (1 + 1e-9) <= best["lower_bound"] * 1.003
    assert best["cost"] < run("valley-filling", vehicles=24, seed=1, **settings).totals["cost"]


def test_out_of_time_the_oracle_gives_its_plan_with_the_gap():
    stays = [[(8, 12, 15)], [(8, 12, 3)], [(8, 12, 12)], [(9, 11, 7)]]
    totals = run("oracle", stays, step_minutes=60, oracle={"gap": 0, "time_limit_s": 1e-9}).totals
    assert totals["cost"] == pytest.approx(totals["objective"])
    assert totals["gap"] == pytest.approx(1 - totals["lower_bound"] / totals["cost"]) and totals["gap"] > 0


def test_a_solver_that_ends_without_a_plan_raises(monkeypatch):
    solve = planning.run_highs

    def without_time(highs):
        highs.setOptionValue("time_limit", 0.0)
        return solve(highs)

    monkeypatch.setattr(planning, "run_highs", without_time)
    with pytest.raises(evgym.SolverError):
        run("oracle", vehicles=24)
