import numpy as np
import pytest

import evgym
from evgym.baselines.octopus import planning
from evgym.baselines.octopus.outlook import Outlook
from evgym.envs.octopus.scenario import OctopusScenario
from evgym.evaluation.rollout import run_episode

MIXED = {"vehicles": 40, "chargers": [{"cables": 8, "output_kw": 11}], "fleet": [{"rate_kw": 3.6}, {"rate_kw": 11}]}
REAL_TIME = {"information": "on-arrival", "step_minutes": 60}
NOON_IS_CHEAP = [
    {"name": "cheap", "price_per_kwh": 0.1, "when": [{"hours": ["12:00-13:00"]}]},
    {"name": "dear", "price_per_kwh": 0.11},
]


def run(policy, settings, seed=0, stays=None):
    config = evgym.load_config("octopus", settings)
    scenario = stays and OctopusScenario.of(stays)
    return run_episode(config, evgym.make_policy(policy, config), seed, keep_trace=True, scenario=scenario)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_a_mixed_fleet_ends_by_itself(seed):
    totals = run("oracle", MIXED | {"oracle": {"gap": 1, "time_limit_s": 1e6}}, seed).totals
    assert totals["cost"] == pytest.approx(totals["objective"]) and totals["gap"] < 0.05


def test_out_of_time_one_more_program_makes_the_plan_fit(monkeypatch):
    solves, solve = [], planning.run_highs
    monkeypatch.setattr(planning, "run_highs", lambda highs: solves.append(highs) or solve(highs))
    totals = run("oracle", MIXED | {"oracle.time_limit_s": 1e-9}).totals
    assert len(solves) == 2 and totals["cost"] == pytest.approx(totals["objective"])


@pytest.mark.parametrize("settings", [{}, {"partial_power": True}, {"office_kw": 20}])
def test_with_plans_known_ahead_central_is_as_good_as_the_oracle(settings):
    central, oracle = (run(policy, {"vehicles": 16, **settings}).totals for policy in ("central", "oracle"))
    assert central["cost"] == pytest.approx(oracle["cost"], rel=0.002) and central["plans"] == 1


@pytest.mark.parametrize("tiers", [[], [{"up_to_kw": 1, "price_per_kw": 15}]])
def test_a_peak_that_is_paid_is_used_again(tiers):
    tariff = {"name": "own", "energy": NOON_IS_CHEAP, "demand": [{"name": "all", "price_per_kw": 10, "tiers": tiers}]}
    settings = {**REAL_TIME, "vehicles": 2, "tariff": tariff}
    assert run("central", settings, stays=[[(11, 15, 10.8)]] * 2).totals["peak_kw"] == pytest.approx(1.8, abs=1e-3)
    power_kw = run("central", settings, stays=[[(8, 9, 10.8)], [(11, 15, 10.8)]]).trace["power_kw"]
    assert power_kw[12 - 4] == pytest.approx(3.6, abs=1e-3)


def test_a_tier_that_is_used_up_is_not_counted_on(monkeypatch):
    monkeypatch.setattr(Outlook, "after", lambda *_: None)  # else the tier may be kept for the second vehicle
    energy = [{"name": "all", "price_per_kwh": 2, "tiers": [{"up_to_kwh": 21 * 5, "price_per_kwh": 0.1}]}]
    settings = {**REAL_TIME, "vehicles": 2, "tariff": {"name": "own", "energy": energy}}
    totals = run("central", settings, stays=[[(8, 9, 10.8)], [(11, 15, 10.8)]]).totals
    assert totals["delivered_kwh"] == pytest.approx(5, abs=1e-3)


def test_in_real_time_it_gains_by_expecting_later_vehicles(monkeypatch):
    settings = {**REAL_TIME, "vehicles": 40, "chargers": [{"cables": 8, "output_kw": 14.4}]}
    central, protocol = (run(policy, settings).totals["cost"] for policy in ("central", "valley-filling"))
    monkeypatch.setattr(Outlook, "after", lambda *_: None)
    assert central < run("central", settings).totals["cost"] < protocol


def test_the_outlook_matches_the_days_that_come():
    config = evgym.load_config("octopus", REAL_TIME)
    expected, env = Outlook(config).after(-1, config.vehicles), config.make_env()
    needs_kwh = []
    for seed in range(20):
        env.reset(seed=seed)
        needs_kwh.append(env.simulator.summary(0)["need_kwh"])
    assert expected.least_kwh[-1] == pytest.approx(np.mean(needs_kwh), rel=0.1)
    assert (np.diff(expected.least_kwh) <= expected.step_kwh[1:] + 1e-9).all()
