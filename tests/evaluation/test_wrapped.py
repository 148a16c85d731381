"""A model's cost in a comparison equals that of stepping its own wrappers by hand."""

import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import evgym
from evgym.agents.adapter import SB3VecEnv
from evgym.agents.wrappers import UseControls
from evgym.wrappers import DictObservation, ReweightCosts, SimpleLot, vector
from support.small import native, small_config

LOT = small_config("lot")
RESCALE = partial(wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(1))


def trained(env, algorithm=PPO, policy="MlpPolicy"):
    options = {"buffer_size": 100} if algorithm is DQN else {"n_steps": 64, "n_epochs": 1}
    model = algorithm(policy, env, seed=0, **options).learn(64)
    if algorithm is not DQN:
        model.policy.action_net.weight.data *= 100  # so that the observation matters to the cost
    return model


def scored(policy, config=LOT, **options):
    result = evgym.compare(config, {"mine": policy}, episodes=1, seed=4, score=False, progress=False, **options)
    return result.table.loc["mine", "cost"]


def by_hand(model, env, masked=False):
    """On a single environment, or a vector one of one."""
    observation, over = env.reset(seed=4)[0], False
    while not over:
        masks = {"action_masks": env.unwrapped.action_masks()} if masked else {}
        observation, _, over, _, info = env.step(model.predict(observation, deterministic=True, **masks)[0])
    return np.sum(info["summary"]["cost"])


def by_hand_in_sb3(model, envs):
    envs.training = False
    envs.seed(4)
    observations, over = envs.reset(), False
    while not over:
        observations, _, over, infos = envs.step(model.predict(observations, deterministic=True)[0])
    return infos[0]["summary"]["cost"]


@pytest.mark.parametrize(("wrapper", "policy"), [(None, "MlpPolicy"), (DictObservation, "MultiInputPolicy")])
def test_a_live_models_statistics_are_applied(wrapper, policy):
    envs = VecNormalize(DummyVecEnv([lambda: wrapper(LOT.make_env()) if wrapper else LOT.make_env()]))
    model = trained(envs, policy=policy)
    given = evgym.wrapped(model, wrapper) if wrapper else model
    assert scored(given) == pytest.approx(by_hand_in_sb3(model, envs))
    assert scored(given) != pytest.approx(by_hand(model, envs.venv.envs[0]), rel=0.01)


def test_a_model_that_was_saved_without_its_statistics_is_refused(tmp_path):
    envs = VecNormalize(DummyVecEnv([LOT.make_env]))
    trained(envs).save(tmp_path / "model.zip")
    alone, expected = PPO.load(tmp_path / "model.zip"), scored(PPO.load(tmp_path / "model.zip", env=envs))
    with pytest.raises(evgym.InputError, match=r"VecNormalize\.load"):
        scored(alone)
    mean, deviation = envs.obs_rms.mean, np.sqrt(envs.obs_rms.var + envs.epsilon)
    normalise = partial(
        wrappers.TransformObservation,
        func=lambda seen: ((seen - mean) / deviation).clip(-10, 10),
        observation_space=None,
    )
    own = evgym.wrapped(alone, normalise)
    assert scored(own) == pytest.approx(expected)
    assert expected == pytest.approx(by_hand_in_sb3(alone, envs))


@pytest.mark.parametrize(
    ("wrapper", "algorithm"),
    [
        (RESCALE, PPO),
        (lambda env: wrappers.FrameStackObservation(ReweightCosts(env, unmet_cost=9), 2), PPO),
        (partial(SimpleLot, levels=9, hold_steps=4), DQN),
    ],
)
def test_other_spaces_are_refused_until_the_wrapper_is_given(wrapper, algorithm):
    model = trained(wrapper(LOT.make_env()), algorithm)
    with pytest.raises(evgym.InputError, match=r"evgym\.wrapped\(model, wrapper\)"):
        scored(model)
    assert scored(evgym.wrapped(model, wrapper)) == pytest.approx(by_hand(model, wrapper(LOT.make_env())))


@pytest.mark.parametrize(
    ("wrapper", "policy"),
    [
        (UseControls, "MlpPolicy"),
        (lambda envs: vector.DictObservation(envs), "MultiInputPolicy"),
    ],
)
def test_vector_wrappers(wrapper, policy):
    model = trained(SB3VecEnv(wrapper(native(LOT, 1))), policy=policy)
    assert scored(evgym.wrapped(model, wrapper)) == pytest.approx(by_hand(model, wrapper(native(LOT, 1, "NextStep"))))


def test_masks_reach_a_model_whose_observation_was_changed():
    config, wrapper = small_config("assignment"), partial(UseControls, keep_actions=True)
    model = trained(SB3VecEnv(wrapper(native(config, 1))), MaskablePPO)
    masked, unmasked = (by_hand(model, wrapper(native(config, 1, "NextStep")), each) for each in (True, False))
    assert scored(evgym.wrapped(model, wrapper), config) == pytest.approx(masked) != unmasked


def test_wrappers_nest_and_a_clairvoyant_policy_keeps_its_sight():
    twice = evgym.wrapped(evgym.wrapped(lambda _: np.array([0.25]), RESCALE), SimpleLot)
    assert scored(twice) == pytest.approx(scored(evgym.wrapped(lambda _: [-0.5], SimpleLot)))
    result = evgym.compare(LOT, [evgym.wrapped("oracle", partial(vector.ReweightCosts, energy_cost=0))], episodes=1)
    assert result.table.loc["wrapped-oracle", "score"] == pytest.approx(1) and "wrapped-oracle" in result.clairvoyant
    assert "data:image/png" in result.report().html()


def test_workers_give_the_same_cost():
    model = trained(VecNormalize(SB3VecEnv(vector.SimpleLot(native(LOT, 1)))))
    policy = evgym.wrapped(model, lambda env: SimpleLot(env))
    assert scored(policy, jobs=2) == pytest.approx(scored(policy))


def test_a_replay_buffer_is_not_copied_and_the_model_keeps_it():
    model = SAC("MlpPolicy", LOT.make_env(), buffer_size=100_000, policy_kwargs={"net_arch": [8]}).learn(1)
    assert len(pickle.dumps(evgym.make_policy(model, LOT))) < model.replay_buffer.observations.nbytes / 50
    assert scored(model) == pytest.approx(by_hand(model, LOT.make_env()))


def test_statistics_that_start_afresh_are_reported():
    result = evgym.compare(LOT, [evgym.wrapped("uncontrolled", wrappers.NormalizeObservation)], episodes=1, score=False)
    assert any("update_running_mean" in note for note in result.notes)


class Peeking(gymnasium.Wrapper):
    def reset(self, **options):
        self.env.reset(**options)
        self.env.step(self.action_space.sample())
        return self.env.reset(**options)


class OwnSeed(gymnasium.Wrapper):
    def reset(self, **_):
        return self.env.reset(seed=99)


def test_a_wrapper_cannot_choose_the_episode():
    assert scored(evgym.wrapped("uncontrolled", OwnSeed)) == scored("uncontrolled")


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (partial(wrappers.TimeLimit, max_episode_steps=5), "ended the episode after 5 steps"),
        (Peeking, "in the middle of an episode"),
        (lambda env: LOT.make_env(), "not a Gymnasium wrapper of what it was given"),
        (wrappers.RescaleAction, "min_action"),
        (LOT.make_env(), "Give its class"),
    ],
)
def test_a_wrapper_that_cannot_be_scored_is_refused(wrapper, message):
    with pytest.raises(evgym.InputError, match=message):
        scored(evgym.wrapped("uncontrolled", wrapper))


@pytest.mark.parametrize(
    "stack",
    [
        lambda envs: VecFrameStack(envs, 3),
        lambda envs: VecFrameStack(VecNormalize(envs), 3),
        lambda envs: VecNormalize(VecFrameStack(envs, 3)),
    ],
)
def test_a_live_models_frames_are_stacked(stack):
    envs = stack(DummyVecEnv([LOT.make_env]))
    model = trained(envs)
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    assert scored(model) == pytest.approx(by_hand_in_sb3(model, envs), rel=1e-5)


def test_two_layers_of_statistics_are_refused():
    with pytest.raises(evgym.InputError, match="under 2 VecNormalize"):
        scored(PPO("MlpPolicy", VecNormalize(VecNormalize(DummyVecEnv([LOT.make_env])))))


def test_statistics_that_are_lost_or_applied_twice_are_refused(tmp_path):
    model = trained(VecNormalize(DummyVecEnv([LOT.make_env])))
    model.save(tmp_path / "model")
    for env in (LOT.make_env(), VecNormalize(DummyVecEnv([LOT.make_env]))):
        with pytest.raises(evgym.InputError, match=r"VecNormalize\.load"):
            scored(PPO.load(tmp_path / "model", env=env))
    mean = model.get_vec_normalize_env().obs_rms.mean
    with pytest.raises(evgym.InputError, match="normalised already"):
        scored(evgym.wrapped(model, lambda env: wrappers.TransformObservation(env, lambda seen: seen - mean, None)))
