import numpy as np
import pytest
from scipy import stats

import evgym
from evgym.baselines.lot import power_cap
from evgym.baselines.lot.allocation import allocate, in_proportion
from evgym.baselines.lot.beliefs import Beliefs, Remainder
from evgym.core.seeds import TRAINING
from evgym.evaluation.rollout import run_episode
from support.lots import BUSY_DAY, FLAT, lot, vehicles


def powers_at_ten(policy, config):
    """Three vehicles that have had nothing yet: the first to come, the first to leave, and the most pressed."""
    env = config.make_env()
    env.reset(options={"scenario": vehicles((7, 9, 10), (8, 4, 2), (9, 5, 25))})
    for _ in range(40):
        observation = env.step(-np.ones(3))[0]
    return (evgym.make_policy(policy, config).act(observation) + 1) * 3.3


@pytest.mark.parametrize(
    ("policy", "expected_kw"),
    [
        ("uncontrolled", [6.6, 6.6, 6.6]),
        ("equal-share", [3, 3, 3]),
        ("first-come", [6.6, 2.4, 0]),
        ("earliest-deadline", [0, 6.6, 2.4]),
        ("least-laxity", [0, 2.4, 6.6]),
    ],
)
def test_each_order_of_service(policy, expected_kw):
    assert powers_at_ten(policy, lot(chargers=3, limit_kw=9, information="full")) == pytest.approx(expected_kw)


def test_blind_deadlines_come_from_the_block_of_arrival():
    # Table I: the 07:00 arrival is expected to stay 5.5 hours, and the later ones 6.
    assert powers_at_ten("earliest-deadline", lot(chargers=3, limit_kw=9)) == pytest.approx([6.6, 2.4, 0])


def test_equal_share_passes_on_what_a_circuit_cannot_take():
    groups = [{"count": 2, "circuit": "weak"}, {"count": 1}]
    config = lot(charger_groups=groups, circuits=[{"name": "weak", "limit_kw": 4}], limit_kw=9)
    assert powers_at_ten("equal-share", config) == pytest.approx([2, 2, 5])


def test_a_remainder_agrees_with_scipy():
    remainder, truth = (
        Remainder(np.array([1.5]), np.array([0.4]), np.array([5.0])),
        stats.lognorm(0.4, scale=np.exp(1.5)),
    )
    assert remainder.mean() == pytest.approx(truth.expect(lb=5, conditional=True) - 5)
    assert remainder.chance_above(np.array([0, 2]))[0] == pytest.approx([1, truth.sf(7) / truth.sf(5)])
    assert remainder.quantiles(2)[0] == pytest.approx(truth.isf(truth.sf(5) * np.array([0.75, 0.25])) - 5)


def test_the_means_of_many_remainders_are_those_of_each():
    parts = np.random.default_rng(0).choice([0.3, 0.5, 1.0, 2.0], (3, 300))
    assert Remainder(*parts).mean().tolist() == [Remainder(*each[:, None]).mean()[0] for each in parts.T]


@pytest.mark.parametrize("chargers", [1, 5, 300])
def test_a_budget_goes_by_rank_and_then_by_number(chargers):
    generator, hardware = np.random.default_rng(0), lot(chargers=chargers).site.hardware
    wanted_kw, rank = generator.choice([0, 2, 9.0], (4, chargers)), generator.integers(0, 9, (4, chargers))
    budget_kw = chargers * np.array([-1, 0.5, 2, 9])
    order = np.argsort(rank, kind="stable")
    queued_kw = np.take_along_axis(np.minimum(wanted_kw, hardware.rating_kw), order, 1)
    expected_kw = (budget_kw[:, None] - queued_kw.cumsum(axis=1) + queued_kw).clip(0, queued_kw)
    assert np.take_along_axis(allocate(hardware, wanted_kw, budget_kw, rank), order, 1) == pytest.approx(expected_kw)


def test_beliefs_are_unbiased_and_statements_sharpen_them():
    errors = {}
    for information in ("blind", "declared"):
        config = lot(chargers=4000, information=information, days=2, arrivals={"per_day": [6000] + [0] * 6})
        env = config.make_env()
        env.reset(seed=0)
        for _ in range(44):
            view = env.view(env.step(-np.ones(4000))[0])
        visits = env.simulator.trace()["visits"]
        visits = np.sort(visits[visits["departure"] > 44], order="charger")
        believed = Beliefs.of(config, view, view.plugged > 0)
        need_error = believed.need_kwh.mean() - visits["requested_kwh"]
        stay_error = believed.stay_hours.mean() - ((visits["departure"] - 44) / 4 - 0.125)
        assert abs(need_error.mean()) < 0.6 and abs(stay_error.mean()) < 0.15
        errors[information] = need_error.std()
    assert errors["declared"] < 0.9 * errors["blind"]


def test_power_cap_holds_each_periods_cap():
    config = lot()
    trace = run_episode(config, power_cap.PowerCap(config, [10, 30, 20, 0, 0]), keep_trace=True).trace
    assert trace["power_kw"][48:72].max() == pytest.approx(10) and trace["power_kw"].max() == pytest.approx(30)


def test_tuning_uses_training_seeds_and_beats_caps_around_it(monkeypatch):
    from evgym.envs.lot.scenario import ScenarioSource

    config, seeds, draw = lot(**BUSY_DAY, chargers=12), set(), ScenarioSource.draw
    with monkeypatch.context() as patch:
        patch.setattr(ScenarioSource, "draw", lambda self, seed: seeds.add(seed) or draw(self, seed))
        tuned = power_cap.PowerCap(config).caps_kw
        evgym.make_policy("mpc", config)
    assert seeds and all(seed in TRAINING for seed in seeds)
    costs = [
        np.mean([run_episode(config, power_cap.PowerCap(config, scale * tuned), s).totals["cost"] for s in range(12)])
        for scale in (1, 0.4, 3)
    ]
    assert costs[0] < min(costs[1:])


def test_a_paid_peak_does_not_lift_the_cap_where_energy_is_dear():
    evening = {"name": "evening", "price_per_kwh": 0.45, "when": [{"hours": ["16:00-21:00"]}]}
    tariff = {**FLAT, "energy": [evening, *FLAT["energy"]], "demand": [{"name": "maximum", "price_per_kw": 5}]}
    config = lot(tariff=tariff, chargers=2)
    scenario = vehicles((8, 2, 10), (16, 8, 20))
    power_kw = run_episode(config, power_cap.PowerCap(config, [1, 5]), keep_trace=True, scenario=scenario).trace[
        "power_kw"
    ]
    assert power_kw[[32, 64, 83, 84]] == pytest.approx([5, 1, 1, 5])


@pytest.mark.parametrize("kind", [power_cap.PowerCap, power_cap.LaxityCap])
def test_a_cap_takes_a_batch_of_observations(kind):
    config = lot(**BUSY_DAY, chargers=8)
    policy, env = kind(config, [4, 9, 7, 0, 0]), config.make_env()
    observations = [env.reset(seed=0)[0]]
    observations += [env.step(policy.act(observations[0]))[0] for _ in range(80)]
    np.testing.assert_array_equal(policy.act(np.array(observations)), [policy.act(each) for each in observations])


def test_the_laxity_cap_serves_the_vehicle_that_is_expected_to_leave_first():
    """Who comes at 9 stays about 6 hours, and who comes at 14 about 16."""
    config = lot(chargers=2)
    env = config.make_env()
    env.reset(options={"scenario": vehicles((9, 9, 30), (14, 9, 30))})
    for step in range(57):
        observation = env.step([0 if step == 40 else -1, -1])[0]
    caps_kw = [6.6] * 5
    assert power_cap.LaxityCap(config, caps_kw).act(observation) == pytest.approx([1, -1], abs=1e-5)
    assert power_cap.PowerCap(config, caps_kw).act(observation) == pytest.approx([-1, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "days", "episodes"), [("lot", 28, 3), ("lot-drivers", 28, 12), ("lot-drivers", 2, 42)]
)
def test_a_cap_is_tuned_on_twelve_weeks_and_on_twelve_crowds_of_generated_drivers(name, days, episodes):
    assert power_cap._tuning_episodes(evgym.load_config(name, {"days": days})) == episodes


def test_a_budget_in_proportion_is_the_level_that_bisection_finds():
    generator = np.random.default_rng(0)
    weights, most_kw = generator.lognormal(0, 3, (50, 9)), generator.uniform(-2, 7, (50, 9))
    budget_kw = generator.uniform(-3, 35, 50)
    low, high = np.zeros((50, 1)), np.full((50, 1), 1e9)
    for _ in range(100):
        middle = (low + high) / 2
        fits = np.minimum(middle * weights, most_kw).clip(min=0).sum(axis=1, keepdims=True) <= budget_kw[:, None]
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    expected_kw = np.minimum(low * weights, most_kw).clip(min=0)
    assert in_proportion(weights, most_kw, budget_kw) == pytest.approx(expected_kw, abs=1e-6)


def test_a_spread_cap_favours_the_urgent_and_hands_on_what_they_cannot_take():
    config = lot(chargers=3, driver_history=True, partial_steps=True)
    forecasts = np.ones((3, 3, 48)) * np.array([[4, 10, 1 / 48], [8, 10, 1 / 48], [2, 10, 1 / 48]])[..., None]
    env = config.make_env()
    env.reset(options={"scenario": vehicles((0, 4, 10), (0, 8, 10), (0.4, 2, 10), forecasts=forecasts)})
    observation = env.step(env.action_space.low)[0]
    caps_kw = np.array([[5], [10], [15]]).repeat(len(config.tariff.energy), axis=1)
    actions = power_cap.LaxityCap(config, caps_kw, spread=True).act(np.tile(observation, (3, 1)))
    # The third is the most urgent, but comes during this step.
    assert 3.3 * (actions + 1) == pytest.approx(np.array([[4, 1, 0], [6.6, 3.4, 0], [6.6, 6.6, 1.8]]), abs=0.1)
