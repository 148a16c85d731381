import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import evgym
from evgym.agents.adapter import SB3VecEnv
from evgym.agents.controls import REACH, controls_for
from evgym.agents.rollouts import play
from evgym.agents.wrappers import UseControls
from evgym.core.seeds import TRAINING
from support.small import native


def test_the_adapter_behaves_as_sb3s_own_vector_environment(config):
    ours, theirs = SB3VecEnv(native(config)), DummyVecEnv([lambda: Monitor(config.make_env())] * 3)
    ours.seed(7)
    theirs.seed(TRAINING[7])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    ended = 0
    while ended < 6:
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*got, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, expected)
        for slot in np.flatnonzero(got[2]):
            info, other = infos[slot], expected_infos[slot]
            for key in ("terminal_observation", "TimeLimit.truncated", "summary"):
                np.testing.assert_equal(info[key], other[key])
            assert info["episode"] == pytest.approx({key: other["episode"][key] for key in "rl"})
            ended += 1


def test_a_scenario_reaches_every_sub_environment(small):
    envs, single = SB3VecEnv(native(small["octopus"])), small["octopus"].make_env()
    first, _ = single.reset(seed=3)
    envs.set_options({"scenario": single.scenario})
    np.testing.assert_array_equal(envs.reset(), [first] * 3)


def test_sb3s_own_policies_and_wrappers_work_on_it(small):
    config = small["assignment"]
    envs = VecNormalize(SB3VecEnv(native(config)), norm_obs=False)
    model = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=48, n_epochs=1, seed=0).learn(96)
    masks = config.action_mask(model.rollout_buffer.observations)
    assert not masks.all()
    np.testing.assert_array_equal(model.rollout_buffer.action_masks, masks)


def test_the_wrong_autoreset_mode_is_refused():
    with pytest.raises(evgym.InputError, match="SameStep"):
        SB3VecEnv(gymnasium.make_vec("evgym/WorkplaceLot-v0", 2))


def test_the_wrapper_plays_what_an_agent_with_those_outputs_would(config):
    envs, controls = UseControls(native(config), all_inputs=True), controls_for(config)
    envs.reset(seed=0)
    over = [False]
    while not over[0]:
        observations, _, over, _, info = envs.step(np.full(envs.action_space.shape, 0.1))
        assert observations in envs.observation_space
    assert info["final_obs"][0] in envs.single_observation_space

    def act(observations):
        outputs = [np.full((1, group.members, len(group.outputs)), 0.1 * REACH, "f4") for group in controls.groups]
        return controls.decode(observations, controls.encode(observations), outputs)

    assert info["final_info"]["summary"]["cost"][0] == pytest.approx(play(native(config, 1), act, [0]).costs[0])


def test_the_keys_that_are_asked_for_add_up_to_the_summary(small):
    envs = SB3VecEnv(native(small["lot"]), info_keys=["unmet_kwh", "energy_cost"])
    envs.reset()
    steps = [envs.step(np.full((3, 12), -0.7))[3][1] for _ in range(96)]
    for key in ("unmet_kwh", "energy_cost"):
        assert sum(info[key] for info in steps) == pytest.approx(steps[-1]["summary"][key]) != 0
    assert steps[0].keys() == {"unmet_kwh", "energy_cost"}
    envs = SB3VecEnv(native(small["lot"]), info_keys=["unmet_kw"])
    envs.reset()
    with pytest.raises(evgym.InputError, match="Did you mean 'unmet_kwh'"):
        envs.step(np.zeros((3, 12)))


def test_a_time_limit_and_a_scenario_each_reach_sb3(small):
    envs, single = SB3VecEnv(native(small["sharing"], 2, max_episode_steps=1)), small["sharing"].make_env()
    starts = [(single.reset(seed=seed)[0], {"scenario": single.scenario}) for seed in (1, 2)]
    envs.set_options([options for _, options in starts])
    np.testing.assert_array_equal(envs.reset(), [first for first, _ in starts])
    _, _, over, infos = envs.step(np.zeros((2, *envs.action_space.shape)))
    assert over.all() and infos[0]["TimeLimit.truncated"] and "summary" not in infos[0]


@pytest.mark.parametrize(
    ("name", "size"), [("lot", 987), ("lot-solar", 1005), ("assignment", 190), ("octopus", 1413), ("sharing", 150)]
)
def test_use_controls_keeps_the_spaces_of_the_first_release(name, size):
    envs = UseControls(native(evgym.load_config(name), 2))
    assert envs.reset(seed=0)[0].shape == envs.observation_space.shape == (2, size)
