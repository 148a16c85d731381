"""The guarantee, exact times within a step, and the figures of the worst served."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym.envs.common.service import worst_served
from evgym.envs.lot.visits import admit
from evgym.evaluation.rollout import run_episode
from support.lots import BUSY_DAY, EVERYTHING, FLAT, drive, lot, vehicles

GUARANTEE = {"kw": 1.5, "kwh": 6}
DEAR = {**FLAT, "energy": [{"name": "all day", "price_per_kwh": 5}]}


def test_an_idle_policy_is_raised_to_the_guarantee():
    config = lot(guarantee=GUARANTEE, chargers=3)
    summary, trace, infos = drive(config, vehicles((8, 2, 20), (8, 9, 20), (8, 9, 1)), charger_kw=0)
    assert trace["visits"]["delivered_kwh"] == pytest.approx([3, 6, 1])
    assert sum(info["raised_kw"] for info in infos) / 4 == pytest.approx(10)
    assert summary["got_nothing"] == 0 and summary["worst_share"] == pytest.approx(3 / 13.2)


def test_a_vehicle_that_is_ahead_is_left_alone():
    _, trace, _ = drive(lot(guarantee=GUARANTEE, chargers=1), vehicles((8, 9, 20)), lambda hour: 6 * (hour < 8.5))
    assert trace["power_kw"][32:49] == pytest.approx([6] * 2 + [0] * 6 + [1.5] * 8 + [0])


@pytest.mark.parametrize(
    "limit",
    [{"limit_kw": 4}, {"circuits": [{"name": "a", "limit_kw": 4}], "charger_groups": [{"count": 2, "circuit": "a"}]}],
)
def test_a_limit_cuts_what_is_not_guaranteed_first(limit):
    config = lot(guarantee=GUARANTEE, chargers=2, **limit)
    _, trace, _ = drive(config, vehicles((8, 2, 20), (8, 2, 20)), np.array([6.6, 0]))
    assert trace["visits"]["delivered_kwh"] == pytest.approx([5, 3])


def test_a_limit_below_the_guarantee_still_holds():
    _, trace, _ = drive(lot(guarantee=GUARANTEE, chargers=2, limit_kw=2), vehicles((8, 2, 20), (8, 2, 20)), 0)
    assert trace["power_kw"].max() == pytest.approx(2) and trace["visits"]["delivered_kwh"] == pytest.approx([2, 2])


def test_a_vehicle_gives_back_only_what_is_above_the_guarantee():
    config = lot(guarantee=GUARANTEE, chargers=1, vehicle_to_grid={"share": 1})
    _, trace, _ = drive(config, vehicles((8, 8, 20), opts_in=[True]), lambda hour: 6.6 if hour < 10 else -6.6)
    assert trace["visits"]["delivered_kwh"] == pytest.approx([6])


@pytest.mark.parametrize("policy", ["oracle", "mpc", "scenario-mpc", "power-cap"])
def test_optimisers_plan_with_it(policy):
    """Energy costs more than it is worth, so without the guarantee they would deliver nothing."""
    config = lot(guarantee=GUARANTEE, chargers=2, tariff=DEAR, information="full", scenario_mpc={"forced_share": 0})
    env, controller = config.make_env(), evgym.make_policy(policy, config)
    observation, over, raised_kw = env.reset(options={"scenario": vehicles((8, 2, 20), (9, 8, 20))})[0], False, 0
    controller.reset()
    controller.foresee(env.scenario)
    while not over:
        observation, _, over, _, info = env.step(controller.act(observation))
        raised_kw += info["raised_kw"]
    assert info["summary"]["delivered_kwh"] == pytest.approx(9, abs=1e-3) and raised_kw < 1e-2


@given(
    seed=st.integers(0, 1000),
    limit_kw=st.sampled_from([4, 12, 100]),
    partial_steps=st.booleans(),
    equipment=st.sampled_from([BUSY_DAY, {**EVERYTHING, "current": None}, EVERYTHING]),
    level=st.floats(-1, 0),
)
def test_no_action_gets_below_the_oracles_bound_or_past_a_limit(seed, limit_kw, partial_steps, equipment, level):
    settings = {
        **equipment,
        "limit_kw": limit_kw,
        "guarantee": GUARANTEE,
        "partial_steps": partial_steps,
        "tariff": DEAR,
    }
    config = lot(**settings)
    oracle = run_episode(config, evgym.make_policy("oracle", config), seed).totals
    if not oracle["relaxed"]:
        assert oracle["cost"] == pytest.approx(oracle["objective"], rel=1e-5)
    generator, actions = np.random.default_rng(seed), config.make_env().action_space.shape
    policy = evgym.make_policy(lambda _: np.where(generator.random(actions) < 0.9, -1, level), config)
    episode = run_episode(config, policy, seed, keep_trace=True)
    assert episode.totals["cost"] >= oracle["lower_bound"] - 1e-4
    trace = episode.trace
    assert (trace["power_kw"] <= np.maximum(limit_kw, trace["building_kw"] - trace["solar_kw"]) + 1e-6).all()
    assert (
        abs(trace["charger_kw"]) @ config.site.hardware.wiring.T <= config.site.hardware.wiring_limit_kw + 1e-4
    ).all()
    if limit_kw == 100 and equipment is BUSY_DAY:
        assert episode.totals["got_nothing"] == 0


def test_a_vehicle_charges_for_the_part_of_a_step_that_it_is_there():
    _, trace, _ = drive(lot(partial_steps=True, charger_kw=6), vehicles((8.1, 0.5, 20), (12.05, 0.1, 20)))
    assert trace["power_kw"][32:36] == pytest.approx([3.6, 6, 2.4, 0])
    assert trace["power_kw"][48] == pytest.approx(2.4) and trace["visits"]["need_kwh"] == pytest.approx([3, 0.6])


@pytest.mark.parametrize(("first_kwh", "steps"), [(1, [(32, 36), (36, 41)]), (6.5, [(32, 37), (37, 41)])])
def test_two_vehicles_follow_each_other_within_a_step(first_kwh, steps):
    config = lot(partial_steps=True, charger_kw=6, chargers=1)
    visits = admit(config, vehicles((8, 1.1, first_kwh), (9.15, 1, 6), (9.5, 1, 1)))
    assert list(zip(visits["arrival"][:2], visits["departure"][:2], strict=True)) == steps
    assert visits["need_kwh"] == pytest.approx([first_kwh, 6, 0]) and visits["charger"].tolist() == [0, 0, -1]


def test_the_figures_of_the_worst_served():
    need_kwh, delivered_kwh, stay_hours = np.full(41, 10.0), np.full(41, 10.0), np.full(41, 8.0)
    need_kwh[0], delivered_kwh[:5], stay_hours[1] = 0, [0, 0, 0.1, 0.3, 5], 0.5
    assert worst_served(need_kwh, delivered_kwh, stay_hours) == pytest.approx((0.005, 1))


@pytest.mark.parametrize("drivers", [1, 2, 3, 20, 21, 400])
def test_the_worst_served_are_those_that_a_sort_finds(drivers):
    shares = np.random.default_rng(drivers).integers(12, size=drivers).clip(max=10) / 10
    expected = np.sort(shares)[: -(-drivers // 20)].mean()
    assert worst_served(np.ones(drivers), shares, np.ones(drivers))[0] == pytest.approx(expected)
