import json
import random
import time

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import evgym
from evgym.agents import checkpoint
from evgym.agents.network import Actor
from evgym.agents.report import interquartile_means
from evgym.agents.rollouts import make_vector_env, play
from evgym.agents.training import train
from evgym.core.seeds import TRAINING, VALIDATION
from evgym.envs.lot.simulator import LotSimulator


def weights_in(folder):
    return (folder / "weights.safetensors").read_bytes()


def cost_of(config, actor):
    return play(make_vector_env(config, 32), actor, range(32)).costs.mean()


def untrained(agent):
    return Actor(agent.actor.controls, agent.network, np.zeros_like(agent.weights))


@pytest.fixture
def rounds(monkeypatch):
    """Records each checkpoint's weights. With `stop_after`, it presses Ctrl-C once."""

    class Rounds(list):
        stop_after = None

    saved, save = Rounds(), checkpoint.Run.save

    def record(run, folder):
        save(run, folder)
        saved.append(run.weights[-1])
        if len(saved) == saved.stop_after:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Run, "save", record)
    return saved


def test_training_improves_on_the_untrained_agent(config, tmp_path):
    steps = 600 * {"lot": 96, "assignment": 22, "octopus": 96, "sharing": 24}[config.environment]
    agent = train(config, tmp_path, steps=steps, envs=32, validation_episodes=16, progress=False)
    assert cost_of(config, agent.actor) < 0.99 * cost_of(config, untrained(agent))


@pytest.mark.parametrize(
    ("name", "algo", "steps"),
    [("lot", "ars", 4000), ("sharing", "ppo", 290), ("assignment", "maskable-ppo", 290), ("sharing", "sac", 260)],
)
def test_a_seed_gives_the_same_weights_twice(small, tmp_path, quick, rounds, name, algo, steps):
    last = {}
    for folder, seed in (("first", 1), ("again", 1), ("other", 2)):
        rounds.clear()
        train(
            small[name],
            tmp_path / folder,
            algo=algo,
            steps=steps,
            seed=seed,
            rollout_steps=12,
            warm_start=None,
            **quick,
        )
        assert not np.array_equal(rounds[0], rounds[-1])
        last[folder] = rounds[-1].tobytes(), weights_in(tmp_path / folder)
    assert last["first"] == last["again"] != last["other"]


@pytest.mark.parametrize(("algo", "steps", "sites"), [("ars", 3000, 0), ("ars", 4000, 3), ("ppo", 800, 0)])
def test_a_resumed_run_ends_as_an_unbroken_one(small, tmp_path, quick, rounds, algo, steps, sites):
    settings = {"algo": algo, "steps": steps, "sites": sites, "rollout_steps": 12, **quick}
    train(small["sharing"], tmp_path / "unbroken", **settings)
    expected = rounds.copy()
    rounds.clear()
    rounds.stop_after = 3
    with pytest.raises(KeyboardInterrupt):
        train(small["sharing"], tmp_path / "broken", **settings)
    with pytest.raises(evgym.InputError, match=r"differs in steps.*--force"):
        train(small["sharing"], tmp_path / "broken", **{**settings, "steps": 1})
    train(small["sharing"], tmp_path / "broken", **settings)
    assert len(rounds) == len(expected) + 1 > 4  # the round that it resumed from is saved twice
    np.testing.assert_array_equal(rounds[-1], expected[-1])
    assert weights_in(tmp_path / "broken") == weights_in(tmp_path / "unbroken")
    assert not list(tmp_path.rglob(checkpoint.CHECKPOINT_FILE))


def test_sac_resumes_too(small, tmp_path, quick, rounds):
    rounds.stop_after = 2
    with pytest.raises(KeyboardInterrupt):
        train(small["sharing"], tmp_path, algo="sac", steps=380, **quick)
    train(small["sharing"], tmp_path, algo="sac", steps=380, **quick)
    assert len(rounds) == 4
    assert 0 < np.abs(rounds[3] - rounds[1]).max() < np.abs(rounds[1] - rounds[0]).max()


def test_the_checkpoint_is_chosen_on_validation_episodes(small, tmp_path, quick, rounds):
    config = small["sharing"]
    agent = train(config, tmp_path, steps=8000, learning_rate=2.0, **quick)  # so large that it gets worse too
    actors = [Actor(agent.actor.controls, agent.network, weights) for weights in rounds]
    costs = [play(make_vector_env(config, 4), actor, VALIDATION[:4]).costs.mean() for actor in actors]
    assert np.argmin(costs) < len(costs) - 1
    np.testing.assert_array_equal(agent.weights, rounds[np.argmin(costs)])
    events = EventAccumulator(str(tmp_path / "seed-0")).Reload()
    np.testing.assert_allclose([event.value for event in events.Scalars("validation/cost")], costs, rtol=1e-6)


@pytest.mark.parametrize("algo", ["ars", "ppo"])
def test_no_evaluation_episode_is_trained_on(small, tmp_path, quick, monkeypatch, algo):
    drawn, draw = [], LotSimulator.draw
    monkeypatch.setattr(LotSimulator, "draw", lambda self, seed: drawn.append(seed) or draw(self, seed))
    train(small["lot"], tmp_path, algo=algo, steps=700, warm_start="oracle", warm_start_episodes=1, **quick)
    assert drawn
    assert all(seed in TRAINING or seed in VALIDATION for seed in drawn)


def test_the_global_generators_are_left_alone(small, tmp_path, quick):
    def states():
        return random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002

    before = states()
    train(small["sharing"], tmp_path, steps=1, **quick)
    np.testing.assert_equal(states(), before)


def test_a_warm_start_learns_the_teachers_rule(small, tmp_path, quick, rounds):
    config = small["assignment"]
    agent = train(config, tmp_path, steps=1, warm_start="worst-fit", **quick)
    teacher = evgym.compare(config, ["worst-fit"], episodes=32, score=False).table["cost"]
    imitation = cost_of(config, Actor(agent.actor.controls, agent.network, rounds[0]))
    assert abs(imitation - teacher["worst-fit"]) < 0.1 * (teacher["first-fit"] - teacher["worst-fit"])


def test_minutes_bound_a_slow_teacher_too(small, tmp_path, quick, monkeypatch):
    now = [0.0]

    def monotonic():
        now[0] += 0.1
        return now[0]

    def slow_act(self, observation):
        now[0] += 1
        return np.ones(12)

    monkeypatch.setattr(time, "monotonic", monotonic)
    monkeypatch.setattr(type(evgym.make_policy("uncontrolled", small["lot"])), "act", slow_act)
    train(small["lot"], tmp_path, minutes=0.2, seeds=2, warm_start="uncontrolled", **quick)
    for seed in (0, 1):
        record = json.loads((tmp_path / f"seed-{seed}" / "agent.json").read_text())
        assert record["steps"] > 0
        assert 5 < record["seconds"] <= 6.3


def test_a_teacher_whose_tuning_takes_half_of_the_minutes_is_still_watched(small, tmp_path, quick, monkeypatch):
    now, watched, teacher = [0.0], [], type(evgym.make_policy("uncontrolled", small["lot"]))

    def monotonic():
        now[0] += 0.1
        return now[0]

    def slow_init(self, config):
        self.config, now[0] = config, now[0] + 6

    monkeypatch.setattr(time, "monotonic", monotonic)
    monkeypatch.setattr(teacher, "__init__", slow_init)
    monkeypatch.setattr(teacher, "act", lambda *_: watched.append(now[0]) or np.ones(12))
    train(small["lot"], tmp_path, minutes=0.2, warm_start="uncontrolled", **quick)
    assert watched[-1] - watched[0] == pytest.approx(2, abs=0.3)


def test_the_interquartile_mean_drops_the_best_and_the_worst_seed():
    costs = np.array([[10.0], [20], [30], [1000]]) + np.array([-1, 1])
    figures = interquartile_means(costs, reference=np.array([99.0, 101]), oracle=np.array([-1.0, 1]))
    assert (figures["cost"], figures["score"]) == pytest.approx((25, 0.75))
    assert 9 <= figures["cost_low"] < 25 < figures["cost_high"] <= 1001


def test_the_bootstrap_keeps_episodes_paired():
    luck = np.random.default_rng(0).normal(0, 50, 40)
    figures = interquartile_means(np.tile(400 + luck, (3, 1)), 500 + luck, 300 + luck)
    assert (figures["score_low"], figures["score_high"]) == pytest.approx((0.5, 0.5))
    assert figures["cost_high"] - figures["cost_low"] == pytest.approx(2 * 1.96 * luck.std() / 40**0.5, rel=0.1)
