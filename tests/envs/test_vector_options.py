"""Masked resets, time limits and scenarios, against Gymnasium's own vector environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import SyncVectorEnv

import evgym
from support.small import SMALL, native, small_config


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    ("mode", "limit"), [("Disabled", None), ("Disabled", 7), ("NextStep", 7), ("SameStep", 7), ("NextStep", None)]
)
def test_it_follows_gymnasiums_own(name, mode, limit):
    config = small_config(name)
    ours = native(config, 3, mode, max_episode_steps=limit)
    theirs = SyncVectorEnv(
        [lambda: gymnasium.make(config.family.env_id, limit, config=config)] * 3, autoreset_mode=mode
    )

    def reset(mask, seed=None):
        np.testing.assert_equal(*(envs.reset(seed=seed, options={"reset_mask": mask}) for envs in (ours, theirs)))

    np.testing.assert_equal(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    steps, ended = 0, np.zeros(3)
    while ended.min() < 2:
        actions, steps = ours.action_space.sample(), steps + 1
        (*got, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, expected)
        for key in (*ours.simulator.info_names, "summary") if mode != "SameStep" else ():
            np.testing.assert_equal(info.get(key), their_info.get(key))
        np.testing.assert_equal(list(info.get("final_obs", ())), list(their_info.get("final_obs", ())))
        ended += (over := got[2] | got[3])
        if mode == "Disabled":
            got[0][:] = 0  # a caller may normalise in place
            if over.any():
                reset(over)
        if steps in (3, 7):
            reset(np.array([False, True, False]), seed=steps)


@pytest.mark.parametrize("name", SMALL)
def test_each_sub_environment_takes_its_own_scenario(name):
    config = small_config(name)
    env, given, drawn = config.make_env(), native(config), native(config)
    scenarios = [env.simulator.draw(8), None, env.simulator.draw(2)]
    np.testing.assert_equal(given.reset(seed=20, options={"scenario": scenarios}), drawn.reset(seed=[8, 21, 2]))
    over = np.zeros(3, bool)
    while not over.any():
        actions = given.action_space.sample()
        (_, rewards, over, *_), expected = given.step(actions), drawn.step(actions)[1]
        np.testing.assert_array_equal(rewards, expected)


def test_misuse_is_named():
    config = small_config("sharing")
    envs = native(config, 2, "Disabled", max_episode_steps=1)
    with pytest.raises(ResetNeeded, match="without a mask"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    envs.reset()
    envs.step(envs.action_space.sample())
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(envs.action_space.sample())
    for options, message in [({"reset_mask": [0, 1]}, "one boolean"), ({"scenario": [None]}, "1 scenarios for 2")]:
        with pytest.raises(evgym.InputError, match=message):
            envs.reset(options=options)
    with pytest.raises(evgym.InputError, match="max_episode_steps is 0"):
        native(config, max_episode_steps=0)
    with pytest.raises(evgym.InputError, match="Did you mean 'Disabled'"):
        native(config, autoreset_mode="disabled")
