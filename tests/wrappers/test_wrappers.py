import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import SyncVectorEnv

import evgym
from evgym import wrappers
from support.small import SMALL, native, small_config

LOT = small_config("lot")
each_environment = pytest.mark.parametrize("config", list(map(small_config, SMALL)), ids=SMALL)


def episode(env, act=None):
    """Each step's result."""
    env.action_space.seed(0)
    env.reset(seed=1)
    steps = []
    while not (steps and steps[-1][2]):
        steps.append(env.step(env.action_space.sample() if act is None else act))
    return steps


@each_environment
def test_reweighted_rewards_add_up_to_the_summarys_parts(config):
    steps = episode(wrappers.ReweightCosts(config.make_env(), demand_cost=3, energy_cost=0))
    summary = steps[-1][4]["summary"]
    assert summary["energy_cost"] > 0
    expected = summary["cost"] + 2 * summary["demand_cost"] - summary["energy_cost"]
    assert -sum(step[1] for step in steps) == pytest.approx(expected)


def test_the_cost_signal_adds_up_to_the_unmet_energy():
    steps = episode(wrappers.CostSignal(LOT.make_env()), np.full(12, -0.8))
    assert sum(step[4]["cost"] for step in steps) == pytest.approx(steps[-1][4]["summary"]["unmet_kwh"]) != 0


@each_environment
def test_the_dictionary_has_every_feature_once_under_its_name(config):
    env = wrappers.DictObservation(config.make_env())
    grouped, flat = (episode(each)[10][0] for each in (env, config.make_env()))
    assert grouped in env.observation_space and sum(part.size for part in grouped.values()) == flat.size
    for name, feature in config.layout.features.items():
        key = f"{feature.per}s" if feature.per else "site"
        columns = [index for index, column in enumerate(env.columns[key]) if column.partition("[")[0] == name]
        found = grouped[key][..., columns].reshape(feature.shape) * feature.scale
        np.testing.assert_allclose(found, getattr(config.layout.view(flat), name), rtol=1e-6)


@pytest.mark.parametrize(("levels", "action"), [(None, [-0.8]), (11, 1)])
@pytest.mark.parametrize("hold_steps", [1, 5])
def test_a_constant_cap_costs_what_least_laxity_does_behind_that_limit(levels, action, hold_steps):
    env = wrappers.SimpleLot(LOT.make_env(), levels, hold_steps)
    steps = episode(env, action)
    limited = LOT.replace(limit_kw=env.highest_kw / 10)
    expected = evgym.compare(limited, ["least-laxity"], episodes=1, seed=1, score=False).episodes.iloc[-1]
    assert expected["unmet_kwh"] > 0 and len(steps) == -(-96 // hold_steps)
    assert -sum(step[1] for step in steps) == pytest.approx(expected["cost"], rel=1e-5)
    assert sum(step[4]["unmet_kwh"] for step in steps) == pytest.approx(expected["unmet_kwh"], rel=1e-5)
    assert max(step[4]["power_kw"] for step in steps) == pytest.approx(env.highest_kw / 10)


def test_the_simple_lots_features_are_those_of_a_known_vehicle():
    env = wrappers.SimpleLot(LOT.replace(information="full").make_env())
    plain = episode(LOT.replace(information="full").make_env(), -np.ones(12))[43][0]
    seen, truth = env.layout.view(episode(env, [-1])[43][0]), env.unwrapped.view(plain)
    urgent = (truth.plugged > 0) & (truth.hours_left - 0.125 - truth.need_kwh / 6.6 < 2)
    assert 0 < urgent.sum() < truth.plugged.sum()
    expected = (6.6 * truth.plugged.sum(), 6.6 * urgent.sum(), truth.need_kwh.sum(), 1 - 44 / 96)
    assert (seen.waiting_kw, seen.urgent_kw, seen.backlog_kwh, seen.episode_left) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["lot-solar", "lot-declared"])
def test_the_simple_lot_runs_on_other_lots(name):
    env = wrappers.SimpleLot(evgym.load_config(name, {"days": 1}).make_env(), hold_steps=8)
    assert all(step[0] in env.observation_space for step in episode(env))


WRAPPERS = [
    ("ReweightCosts", {"unmet_cost": 2.5}),
    ("CostSignal", {"unmet_kwh": 2, "energy_cost": 1}),
    ("DictObservation", {}),
    ("SimpleLot", {"levels": 5}),
    ("SimpleLot", {"hold_steps": 7}),
]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("name", "options"), WRAPPERS)
def test_the_vector_form_follows_single_ones(name, options, mode):
    ours = getattr(wrappers.vector, name)(native(LOT, 2, mode), **options)
    theirs = SyncVectorEnv([lambda: getattr(wrappers, name)(LOT.make_env(), **options)] * 2, autoreset_mode=mode)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    for _ in range(100 // options.get("hold_steps", 1) + 3):
        actions = ours.action_space.sample()
        (*got, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, expected)
        np.testing.assert_equal(list(info.get("final_obs", ())), list(their_info.get("final_obs", ())))
        for key in ("cost", "energy_cost", "power_kw"):
            np.testing.assert_equal(*(each.get("final_info", each).get(key) for each in (info, their_info)))


@pytest.mark.parametrize(("name", "options"), WRAPPERS)
def test_a_wrapped_environment_survives_pickle_and_its_spec(name, options):
    env = getattr(wrappers, name)(gymnasium.make(LOT.family.env_id, config=LOT), **options)
    for twin in (pickle.loads(pickle.dumps(env)), gymnasium.make(EnvSpec.from_json(env.spec.to_json()))):
        np.testing.assert_equal(episode(twin)[-1], episode(env)[-1])


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (partial(wrappers.ReweightCosts, unmet=2), "Did you mean 'unmet_cost'"),
        (partial(wrappers.ReweightCosts, unmet_cost=np.nan), "finite"),
        (wrappers.ReweightCosts, "at least one of: .*demand_cost"),
        (partial(wrappers.CostSignal, unmet_kw=1), "Did you mean 'unmet_kwh'"),
        (partial(wrappers.SimpleLot, levels=1), "levels is 1"),
        (partial(wrappers.SimpleLot, hold_steps=0), "hold_steps is 0"),
        (lambda env: wrappers.SimpleLot(wrappers.DictObservation(env)), "plain"),
        (lambda env: wrappers.SimpleLot(small_config("octopus").make_env()), "not for the octopus"),
        (lambda env: wrappers.CostSignal(gymnasium.make("CartPole-v1")), "one of evgym's"),
    ],
)
def test_misuse_is_named(wrap, message):
    with pytest.raises(evgym.InputError, match=message):
        wrap(LOT.make_env())
