"""The rules that hold in all four environments, as tests that each environment inherits.

A subclass gives the fixture `config` (small, so that the tests are quick) and `with_other_future`.
Units and solver failures are tested beside each environment's own model.
"""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import evgym
from evgym.evaluation.rollout import run_episode


def random_actions(env, count, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(count)]


def play(env, action_seed=0, **reset):
    """A whole episode of random actions: its observations, rewards and summary."""
    env.action_space.seed(action_seed)
    observations, rewards, over = [env.reset(**reset)[0]], [], False
    while not over:
        observation, reward, over, _, info = env.step(env.action_space.sample())
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards), info["summary"]


def actions_of(policy, config, scenario, steps):
    env = policy.site(config).make_env()
    observation, _ = env.reset(options={"scenario": scenario})
    policy.reset()
    actions = []
    for _ in range(steps):
        actions.append(np.array(policy.act(observation)))
        observation = env.step(actions[-1])[0]
    return np.array(actions)


class EnvironmentRules:
    oracle_tolerance = 1e-5

    def with_other_future(self, config, scenario):
        """A scenario that cannot be told from this one for some steps, and the number of those steps."""
        raise NotImplementedError

    def policy_names(self, config):
        return [name for name in config.family.policies if name != "pretrained"]

    def test_a_seed_gives_one_episode_whatever_the_policy_does(self, config):
        env, other = config.make_env(), config.make_env()
        expected = play(env, seed=3)
        play(other, action_seed=1, seed=3)
        for replay in (play(other, options={"scenario": other.scenario}), play(other, seed=3)):
            np.testing.assert_equal(replay, expected)
        assert play(env, seed=4)[2] != expected[2]

    def test_the_global_generator_is_left_alone(self, config):
        before = np.random.get_state()  # noqa: NPY002
        play(config.make_env(), seed=1)
        np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002

    def test_rewards_add_up_to_minus_the_cost_and_its_parts(self, config):
        _, rewards, summary = play(config.make_env(), seed=0)
        assert -rewards.sum() == pytest.approx(summary["cost"], rel=1e-9)
        assert sum(summary[part] for part in config.family.presentation.cost_parts) == pytest.approx(summary["cost"])

    def test_each_steps_info_has_the_parts_of_its_cost(self, config):
        env, parts = config.make_env(), list(config.family.presentation.cost_parts)
        env.action_space.seed(0)
        env.reset(seed=0)
        totals, over = dict.fromkeys([*parts, "unmet_kwh"], 0.0), False
        while not over:
            _, reward, over, _, info = env.step(env.action_space.sample())
            assert sum(info[part] for part in parts) == pytest.approx(-reward, rel=1e-9, abs=1e-8)
            totals = {name: total + info[name] for name, total in totals.items()}
        assert totals == pytest.approx({name: info["summary"][name] for name in totals}, rel=1e-9, abs=1e-8)

    def test_the_oracle_gets_what_it_planned_and_no_policy_beats_it(self, config):
        result = evgym.compare(config, self.policy_names(config), episodes=2)
        costs = result.episodes.pivot(index="seed", columns="policy", values="cost")
        oracle = result.episodes.query("policy == 'oracle'")
        np.testing.assert_allclose(oracle["cost"], oracle["objective"], rtol=self.oracle_tolerance)
        slack = self.oracle_tolerance * costs["oracle"].abs()
        assert (costs.min(axis=1) >= costs["oracle"] - slack).all(), costs
        assert "data:image/png" in result.report().html()

    def test_no_policy_peeks(self, config):
        env = config.make_env()
        env.reset(seed=2)
        other, steps = self.with_other_future(config, env.scenario)
        assert play(env, seed=2)[2] != play(env, options={"scenario": other})[2]
        for name in self.policy_names(config):
            policy = evgym.make_policy(name, config)
            if not policy.clairvoyant:
                scenario = env.simulator.draw(2)
                first, second = (actions_of(policy, config, each, steps) for each in (scenario, other))
                np.testing.assert_array_equal(first, second, err_msg=name)

    def test_only_a_clairvoyant_policy_is_shown_the_scenario(self, config):
        action = random_actions(config.make_env(), 1)[0]

        class Curious(evgym.Policy):
            shown = False

            def foresee(self, scenario):
                self.shown = True

            def act(self, observation):
                return action

        for clairvoyant in (False, True):
            Curious.clairvoyant = clairvoyant
            policy = Curious(config)
            run_episode(config, policy)
            assert policy.shown == clairvoyant

    def test_bad_actions_are_named(self, config):
        env = config.make_env()
        env.reset(seed=0)
        with pytest.raises(evgym.ActionError, match="NaN"):
            env.step(np.full(env.action_space.shape, np.nan))
        with pytest.raises(evgym.ActionError, match="shape"):
            env.step(np.zeros((3, 2, 1)))

    def test_wild_actions_are_cut_and_no_array_is_shared(self, config):
        env = config.make_env()
        generator = np.random.default_rng(0)
        observation, over, cut = env.reset(seed=0)[0], False, 0.0
        for action in random_actions(env, 5000):
            if isinstance(env.action_space, gymnasium.spaces.Box):
                action = action * generator.choice([1, 1e6, np.inf], action.shape)
            before, kept = np.copy(action), observation.copy()
            following, reward, over, _, info = env.step(action)
            np.testing.assert_array_equal(action, before)
            np.testing.assert_array_equal(observation, kept)
            assert following in env.observation_space and np.isfinite(reward)
            observation = following
            cut += sum(value for name, value in info.items() if name.startswith("cut_"))
            if over:
                break
        assert cut > 0

    def test_the_checkers_pass_without_a_warning(self, config):
        from stable_baselines3.common.env_checker import check_env as check_for_sb3

        with warnings.catch_warnings():
            warnings.simplefilter("error")
            check_env(gymnasium.make(config.family.env_id, config=config, render_mode="rgb_array").unwrapped)
            check_for_sb3(gymnasium.make(config.family.env_id, config=config).unwrapped)

    @pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
    def test_a_copy_goes_on_alone(self, config, clone):
        env = gymnasium.make(config.family.env_id, config=config)
        env.reset(seed=0)
        first, *later = random_actions(env, 6)
        env.step(first)
        twin = clone(env)
        expected = [env.step(action) for action in later]
        np.testing.assert_equal([twin.step(action) for action in later], expected)

    @pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
    def test_the_vector_environment_follows_single_ones(self, config, mode):
        native = gymnasium.make_vec(config.family.env_id, 3, config=config, autoreset_mode=mode)
        singles = gymnasium.vector.SyncVectorEnv([config.make_env] * 3, autoreset_mode=mode)
        assert not isinstance(native, gymnasium.vector.SyncVectorEnv)
        np.testing.assert_array_equal(native.reset(seed=5)[0], singles.reset(seed=5)[0])
        native.action_space.seed(0)
        ended = np.zeros(3)
        while ended.min() < 2:
            actions = native.action_space.sample()
            (*ours, info), (*theirs, their_info) = native.step(actions), singles.step(actions)
            np.testing.assert_equal(ours, theirs)
            ended += ours[2]
            if ours[2].any():
                np.testing.assert_equal(list(info.get("final_obs", ())), list(their_info.get("final_obs", ())))
                summaries = (each.get("final_info", each)["summary"] for each in (info, their_info))
                np.testing.assert_equal(*summaries)
