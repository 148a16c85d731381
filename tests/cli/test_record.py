"""Data sets, read with Minari's own loader."""

import numpy as np
import pytest

import evgym
from evgym.core.seeds import TRAINING
from evgym.evaluation.rollout import run_episode
from support.small import SMALL, small_config

minari = pytest.importorskip("minari")
POLICIES = {"lot": "oracle", "assignment": "worst-fit", "octopus": "first-come", "sharing": "rule-based"}


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


def command(name, policy, *more, dataset="evgym/small-v0"):
    settings = [f"--set={key}={value}" for key, value in SMALL[name].items()]
    return "record", name, "--policy", policy, "--dataset", dataset, "--episodes", "2", *settings, *more


@pytest.mark.parametrize(("name", "policy"), POLICIES.items())
def test_a_data_set_replays_in_its_recovered_environment(cli, name, policy):
    said, config = cli.json(*command(name, policy, "--seed", "3")), small_config(name)
    dataset = minari.load_dataset("evgym/small-v0")
    assert (dataset.id, dataset.total_episodes, dataset.total_steps) == ("evgym/small-v0", 2, said["steps"])
    env, seeds = dataset.recover_environment(), [each["seed"] for each in dataset.storage.get_episode_metadata([0, 1])]
    assert seeds == list(TRAINING[3:5])
    for episode, seed in zip(dataset, map(int, seeds), strict=True):
        first, _ = env.reset(seed=seed)
        observations, rewards, over, _, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations, [first, *observations])
        np.testing.assert_equal([episode.rewards, episode.terminations], [rewards, over])
        np.testing.assert_array_equal(episode.infos["energy_cost"][1:], [info["energy_cost"] for info in infos])
        assert all(action in env.action_space for action in episode.actions)
        scored = run_episode(config, evgym.make_policy(policy, config), seed).totals["cost"]
        assert -episode.rewards.sum() == pytest.approx(scored, rel=1e-5)


def test_a_data_set_is_replaced_only_on_request_and_only_by_a_whole_one(cli):
    cli.text(*command("lot", "uncontrolled"))
    assert "--force" in cli.refusal(*command("lot", "first-come"))
    assert "shape" in cli.refusal(*command("lot", "numpy:ones_like", "--force"))
    assert {key: each["algorithm_name"] for key, each in minari.list_local_datasets().items()} == {
        "evgym/small-v0": "uncontrolled"
    }
    cli.text(*command("lot", "first-come", "--force"))
    assert minari.list_local_datasets()["evgym/small-v0"]["algorithm_name"] == "first-come"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (command("lot", "uncontrolled", dataset="small"), "not a Minari id"),
        (command("lot", "uncontrolled", "--episodes", "0"), "at least 1"),
        (command("lot", "uncontrolled", "--seed", "-1"), "seed is -1"),
        (command("lot", "uncontrolled,mpc"), "one policy"),
    ],
)
def test_bad_input_is_named(cli, arguments, message):
    assert message in cli.refusal(*arguments)
