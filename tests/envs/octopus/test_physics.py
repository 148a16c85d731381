import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym.envs.octopus.scenario import OctopusScenario
from evgym.envs.octopus.vehicles import Fleet

TARIFF = {
    "name": "plain",
    "timezone": "UTC",
    "fixed_per_month": 50,
    "energy": [{"name": "always", "price_per_kwh": 0.1}],
    "demand": [{"name": "peak", "price_per_kw": 10}],
}


def site(**settings):
    """With the default Leaf, 10.8 miles take one hour at 3.6 kW to put back."""
    defaults = {"vehicles": 4, "tariff": TARIFF, "days_per_month": 20, "step_minutes": 60}
    return evgym.load_config("octopus", {**defaults, **settings})


def start(config, stays, hour=4, **more):
    env = config.make_env()
    env.reset(options={"scenario": OctopusScenario.of(stays, **more)})
    for _ in range((hour - 4) * 60 // config.step_minutes):
        env.step(-np.ones(env.action_space.shape))
    return env


def finish(env, action):
    while not (result := env.step(np.full(env.action_space.shape, action)))[2]:
        pass
    return result[4]["summary"]


def test_the_monthly_bill_of_one_vehicle():
    summary = finish(start(site(), [[(8, 17, 27)]]), 1)  # 8.1 kWh driven, 9 kWh from the grid
    assert summary["delivered_kwh"] == pytest.approx(9)
    assert summary["peak_kw"] == pytest.approx(3.6)
    assert summary["cost"] == summary["bill"] == pytest.approx(20 * 0.1 * 9 + 10 * 3.6 + 50)


def test_the_largest_share_gets_the_output_and_holds_it_for_the_step():
    env = start(site(), [[(8, 17, 27)]] * 4, hour=8)
    observation, _, _, _, info = env.step([-0.5, 0.0, -1.0, -0.8])
    assert env.view(observation).need_kwh == pytest.approx([9, 7.2, 9, 9])
    assert (info["power_kw"], info["cut_charger_kw"]) == pytest.approx((1.8, 0.9 + 0.36))


def test_a_full_vehicle_and_one_that_does_not_fit_are_passed_over():
    config = site(chargers=[{"cables": 4, "output_kw": 10}], fleet=[{"rate_kw": 3}, {"rate_kw": 6}])
    env = start(config, [[(8, 17, 0)], *[[(8, 17, 60)]] * 3], hour=8, model=[1, 1, 1, 0])
    info = env.step([3, 1, 1, 0])[4]
    assert env.simulator.trace()["cable_kw"][-1] == pytest.approx([0, 6, 0, 1.5])
    assert (info["cut_cable_kw"], info["cut_vehicle_kw"], info["cut_charger_kw"]) == pytest.approx((6, 6, 6))


@pytest.mark.parametrize("setting, each_kw", [({"partial_power": True}, 0.9), ({"shared_output": False}, 3.6)])
def test_other_hardware(setting, each_kw):
    env = start(site(**setting), [[(8, 17, 27)]] * 4, hour=8)
    env.step(np.ones(4))
    assert env.simulator.trace()["cable_kw"][-1] == pytest.approx([each_kw] * 4)


def test_appendix_a_on_a_day_of_two_stays():
    """It comes with 12 of 30 kWh, can add 6.48 in two hours, drives 15, adds 9.72 in three, and drives 6 home."""
    vehicles = Fleet(site()).vehicles(OctopusScenario.of([[(8, 10, 60), (13, 16, 50)]], miles_home=20))
    assert vehicles.most_kwh[0] == pytest.approx([7.2, 18, 18])
    assert vehicles.least_kwh[0] == pytest.approx([3 / 0.9, 10, 10])
    assert vehicles.inverse_flexibility[0] == pytest.approx(1)


def test_the_need_follows_the_desired_charge_but_covers_the_drive_home():
    fleet = Fleet(site(fleet=[{"initial_charge": 0.5, "desired_charge": 0.4}]))
    scenario = OctopusScenario.of([[(8, 17, 5)], [(8, 17, 25)], [(8, 17, 25)]], miles_home=[5, 5, 55])
    assert fleet.vehicles(scenario).need_kwh == pytest.approx([0, 5, 10])


def test_running_flat_is_priced_only_where_charging_could_prevent_it():
    day = [[(8, 10, 60), (13, 16, 50)]]
    idle = finish(start(site(), day, miles_home=20), -1)
    assert (idle["ran_flat"], idle["unserved"], idle["flat_kwh"], idle["unmet_kwh"]) == pytest.approx((1, 1, 10, 18))
    assert idle["cost"] == pytest.approx(50 + 20 * (1 * 18 + 20 * 10))
    for miles_home in (20, 500):
        charged = finish(start(site(), day, miles_home=miles_home), 1)
        assert charged["cost"] == pytest.approx(charged["bill"])


@given(st.integers(0, 10_000), st.booleans())
def test_batteries_and_chargers_stay_within_their_limits(seed, partial_power):
    """Each battery is followed here in kWh, without the bounds of Appendix A that the environment uses."""
    fleet = [{"battery_kwh": 12, "initial_charge": 0.7}, {"rate_kw": 6.6, "efficiency": 0.8}]
    chargers = [{"cables": 5, "output_kw": 7.2}]
    config = site(vehicles=15, fleet=fleet, chargers=chargers, partial_power=partial_power, step_minutes=30)
    env, generator = config.make_env(), np.random.default_rng(seed)
    env.reset(seed=seed)
    for _ in range(48):
        info = env.step(generator.uniform(-1.2, 1.2, 15))[4]
    trace = env.simulator.trace()
    assert (trace["cable_kw"].reshape(48, 3, 5).sum(axis=2) <= 7.2 + 1e-9).all()
    summary = info["summary"]
    assert summary["delivered_kwh"] + summary["unmet_kwh"] == pytest.approx(summary["need_kwh"])
    for cable, vehicle in enumerate(trace["vehicle"]):
        model, power_kw = config.fleet[env.scenario.model[vehicle]], trace["cable_kw"][:, cable].copy()
        assert power_kw.max() <= model.rate_kw + 1e-9
        level_kwh = model.battery_kwh * model.initial_charge
        stays = trace["arrival_step"][cable], trace["departure_step"][cable], env.scenario.commutes.miles[vehicle]
        for arrival, departure, miles in zip(*stays, strict=True):
            level_kwh = max(level_kwh - np.nan_to_num(miles) * model.kwh_per_mile, 0)
            level_kwh += model.efficiency * power_kw[arrival:departure].sum() / 2
            power_kw[arrival:departure] = 0
            assert level_kwh <= model.battery_kwh + 1e-9
        assert not power_kw.any()


@pytest.mark.parametrize("policy", ["uncontrolled", "first-come", "early", "valley-filling", "oracle"])
def test_the_step_length_changes_nothing_but_its_rounding(policy):
    from evgym.evaluation.rollout import run_episode

    scenario = OctopusScenario.of([[(8, 10, 21.6)], [(9, 12, 10.8), (13, 14, 10.8)], [(8, 13, 21.6)]])
    configs = [site(step_minutes=minutes) for minutes in (60, 15, 5)]
    costs = [run_episode(each, evgym.make_policy(policy, each), scenario=scenario).totals["cost"] for each in configs]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-5)


def test_a_base_load_is_behind_the_same_meter(tmp_path):
    lines = [f"2018-07-{day} {hour:02}:00,{30 if hour == 9 else 10}" for day in (17, 18) for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["timestamp,kw", *lines]))
    summary = finish(start(site(base_load=str(tmp_path / "load.csv")), [[(8, 17, 27)]]), 1)
    assert summary["peak_kw"] == pytest.approx(33.6)
    assert summary["bill"] == pytest.approx(20 * 0.1 * (260 + 9) + 10 * 33.6 + 50)


@pytest.mark.parametrize("year, first, last, price", [(2018, 12, 17, 18.07 + 19.34), (2019, 16, 20, 12.22 + 26.93)])
def test_the_peak_hours_of_the_bundled_tariffs(year, first, last, price):
    built = site(tariff=f"sce-tou-gs3-{year}", day="2018-07-31").site
    assert built.clock.hour_of_day[built.on_peak].tolist() == list(range(first, last + 1))
    assert built.rates.bill(1.0 * built.on_peak).demand == pytest.approx(price)
    assert len(list(built.rates.peaks())) == (3 if year == 2018 else 2)  # one month, although the day ends in August


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"vehicles": 9, "chargers": [{"count": 2}]}, "count from 2 to at least 3"),
        ({"chargers": [{}, {}]}, "only the last kind"),
        ({"fleet": [{"rate_kw": 6.6}]}, "cannot charge a vehicle at its full 6.6 kW"),
        ({"information": "on-arrival", "assignment": "sorted-balance"}, "needs the plans ahead"),
        ({"assignment": "sorted"}, "neither a rule nor module:function"),
        ({"commuters.stay_hours": [8, 2]}, "quantiles cannot fall"),
        ({"commuters.arrival_hour": [1, 9]}, "25.5"),
    ],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(evgym.ConfigError, match=message):
        site(**settings)


@pytest.mark.parametrize(
    "stays, message",
    [
        ([[(8, 9, 1)], [(9, 8, 1)]], "vehicle 1 is impossible"),
        ([[(8, 12, 1), (11, 13, 1)]], "vehicle 0 is impossible"),
        ([[(8, 12, np.nan)]], "vehicle 0 is impossible"),
        ([[]], "vehicle 0 is impossible"),
        ([[(8, 9, 1)]] * 5, "Raise 'vehicles'"),
        ([[(8, 9)]], "miles driven before"),
    ],
)
def test_impossible_scenarios_are_named(stays, message):
    with pytest.raises(evgym.InputError, match=message):
        start(site(), stays)


def test_stepping_loads_no_heavy_library():
    script = (
        "import sys, gymnasium; env = gymnasium.make('evgym:evgym/Octopus-v0'); env.reset(seed=0);"
        "env.step(env.action_space.sample());"
        "print({'pandas', 'matplotlib', 'cvxpy', 'torch', 'highspy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
