import gymnasium
import numpy as np
import pytest

import evgym
from evgym.core.clock import Clock
from evgym.envs.assignment.scenario import AssignmentScenario, draw_scenario
from evgym.evaluation.rollout import run_episode
from evgym.tariffs.rates import Rates

# Two chargers of 10 kW for three hours, beside a building whose steady 20 kW peak comes in the first.
BY_HAND = {
    "chargers": 2,
    "charger_kw": 10,
    "hours": 3,
    "price_per_kwh": [0.3, 0.1, 0.2],
    "demand_price_per_kw": 8,
    "building": {"hourly_kw": [10] * 8 + [20] + [10] * 15, "day_spread": 0, "hour_spread": 0},
}


def start(requests_kwh, building_kw=None, **settings):
    env = evgym.load_config("assignment", BY_HAND | settings).make_env()
    observation, _ = env.reset(options={"scenario": AssignmentScenario.of(env.config, requests_kwh, building_kw)})
    return env, observation


def totals(config, policy, seed=0):
    return run_episode(config, evgym.make_policy(policy, config), seed).totals


def test_two_days_worked_on_paper():
    env, observation = start([[20, 15], [20, 15]])
    assert env.view(observation).headroom_kw[0] == pytest.approx([0, 10, 10])
    assert env.step(0)[1] == 0
    # 35 kWh need 5 kW above the target in every hour: 5, 15 and 15 kW.
    observation, reward, over, _, info = env.step(1)
    assert (reward, over, info["days_ended"]) == (pytest.approx(-(1.5 + 1.5 + 3) - 8 * 5), False, 1)
    assert env.view(observation).headroom_kw[0] == pytest.approx([5, 15, 15])
    env.step(0)
    _, reward, over, _, info = env.step(1)
    assert (reward, over) == (pytest.approx(-6), True)
    assert info["summary"]["added_demand_bill"] == pytest.approx(40)


def test_the_mask_and_a_full_charger():
    env, _ = start([[20, 15, 10, 5]], chargers=3)
    observation = env.step(1)[0]
    assert env.action_masks().tolist() == env.config.action_mask(observation).tolist() == [True, False, True]
    observation, *_, info = env.step(1)
    assert (info["charger"], info["cut_no_room"]) == (0, 1)
    assert env.action_masks().all()  # 10 kWh fill the second exactly
    assert env.view(observation).level_kwh == pytest.approx([15, 20, 0])


def test_the_vector_mask_is_never_empty_and_agrees_with_the_observation():
    envs = gymnasium.make_vec("evgym/ChargerAssignment-v0", 4, config="assignment-small", chargers=2, days=2)
    observations, _ = envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(60):
        np.testing.assert_array_equal(envs.action_masks(), envs.config.action_mask(observations))
        assert envs.action_masks().any(axis=1).all()
        observations = envs.step(envs.action_space.sample())[0]


def test_a_vehicle_that_fits_nowhere_is_refused_counted_and_priced():
    env, _ = start([[20, 20, 15, 10]], demand_charges=False)
    env.step(0)
    observation, reward, *_, info = env.step(1)
    assert (reward, info["refused"], env.view(observation).arrived) == (-5 * 15, 1, pytest.approx(3))
    summary = env.step(0)[4]["summary"]
    assert (summary["refused_kwh"], summary["delivered_kwh"], summary["reliability"]) == (15, 50, 0)


def test_a_request_larger_than_a_chargers_day_is_refused_before_the_first_step():
    env, observation = start([[31, 10]], demand_charges=False)
    assert env.view(observation).request_kwh == pytest.approx(10)
    _, reward, over, _, info = env.step(0)
    assert (reward, over, info["refused"]) == (pytest.approx(-5 * 31 - 1), True, 1)


def test_days_without_arrivals_pass_and_their_peaks_count():
    env, observation = start([[], [10], []], [[23, 10, 10], [20, 10, 10], [24, 10, 10]])
    assert env.view(observation).days_left == pytest.approx(2)
    _, reward, over, _, info = env.step(0)
    assert (reward, over, info["days_ended"]) == (pytest.approx(-8 * 4 - 1), True, 3)


def test_an_episode_without_arrivals_has_one_free_step():
    env, observation = start([[], []])
    assert env.view(observation).request_kwh == 0 and env.action_masks().all()
    assert env.step(1)[1:3] == (0, True)


@pytest.mark.parametrize("policy", ["first-fit-uncontrolled", "worst-fit"])
def test_the_cost_does_not_depend_on_the_step_length(policy):
    hourly, quarterly = (totals(evgym.load_config("assignment", {"step_minutes": m}), policy) for m in (60, 15))
    assert quarterly["energy_cost"] == pytest.approx(hourly["energy_cost"])
    # Only uncontrolled chargers stop within an hour, which a shorter step shows as a higher peak.
    assert quarterly["demand_cost"] == pytest.approx(hourly["demand_cost"], rel=1e-6 if policy == "worst-fit" else 0.1)


def test_the_cost_on_a_meter_of_its_own_is_the_tariffs_bill():
    config = evgym.load_config("assignment", {"tariff": "pge-e19-2019", "building.mean_kw": 0, "step_minutes": 30})
    episode = run_episode(config, evgym.make_policy("worst-fit", config), seed=6, keep_trace=True)
    power_kw = np.zeros((31, 48))
    power_kw[:, 16:34] = episode.trace["power_kw"]
    clock = Clock.of_days(config.site.windows[6].start, 31, 30, "America/Los_Angeles")
    bill = Rates.of(config.tariff, clock).bill(power_kw.ravel())
    assert (episode.totals["energy_cost"], episode.totals["demand_cost"]) == pytest.approx((bill.energy, bill.demand))
    assert episode.totals["delivered_kwh"] == pytest.approx(power_kw.sum() / 2)


@pytest.mark.parametrize("epsilon", [0.05, 0.5])
def test_the_building_alone_exceeds_the_first_target_in_a_share_epsilon_of_months(epsilon):
    config = evgym.load_config("assignment", {"building.epsilon": epsilon, "arrivals.per_day": 0})
    windows = config.site.windows
    exceeds = [draw_scenario(config, seed).building_kw.max() > windows[seed % 12].target_kw[0] for seed in range(1200)]
    assert np.mean(exceeds) == pytest.approx(epsilon, rel=0.1, abs=0.02)


def test_twelve_seeds_cover_the_year_with_the_configs_distributions():
    config = evgym.load_config("assignment", {"arrivals.weekend_per_day": [3], "arrivals.max_request_kwh": 59})
    year = [draw_scenario(config, seed) for seed in range(7, 19)]
    per_day, request_kwh = (np.concatenate([getattr(s, name) for s in year]) for name in ("per_day", "request_kwh"))
    assert (len(per_day), np.count_nonzero(per_day == 3)) == (365, 104)
    assert (per_day[per_day != 3].mean(), per_day[per_day != 3].std()) == pytest.approx((45.5, 11.4), rel=0.1)
    assert (request_kwh.mean(), request_kwh.std()) == pytest.approx((13.2, 13.2 * 0.58), rel=0.03)


def test_a_day_is_an_episode_with_the_same_observation():
    month, day = evgym.load_config("assignment"), evgym.load_config("assignment", {"days": 1})
    assert totals(day, "first-fit", seed=400)["days"] == 1
    assert day.layout.features == month.layout.features


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hours": 10}, "9 prices for 10 hours"),
        ({"start_hour": 20}, "pass midnight"),
        ({"next_fit_capacity_kwh": 70}, "59.4 kWh"),
        ({"arrivals.request_kwh": 40}, "Raise max_request_kwh"),
        ({"sizing.reliability": 97}, "sizing.reliability"),
    ],
)
def test_impossible_settings_are_explained(settings, message):
    with pytest.raises(evgym.ConfigError, match=message):
        evgym.load_config("assignment", settings)


@pytest.mark.parametrize("requests_kwh", [[[np.nan]], [[-1]], [[1]] * 32, []])
def test_impossible_scenarios_are_explained(requests_kwh):
    with pytest.raises(evgym.InputError, match="scenario"):
        start(requests_kwh)
