"""A short use of each environment and of each library behind it. `make lowest` runs these on the oldest versions."""

import gymnasium
import pytest
from distributed import LocalCluster

import evgym
from evgym.envs.multiagent import parallel_env
from support import ROOT

SMALL = {
    "lot": ["days=1", "chargers=6", "arrivals.per_day=[6,6,6,6,6,1,1]"],
    "assignment-small": [],
    "octopus": ["vehicles=12"],
    "sharing": ["buildings=2", "stations=1", "hours=8", "plan.scenarios=4", "plan.selection_scenarios=4"],
}
SAMPLE = ("--timezone", "America/Denver", "--tariff", ROOT / "examples" / "tariff.json")


@pytest.mark.parametrize("name", SMALL)
def test_the_usual_policies_and_the_agent_are_compared(cli, name):
    family = evgym.load_config(name).family
    policies = [*family.usual_policies, "pretrained"]
    settings = [part for setting in SMALL[name] for part in ("--set", setting)]
    result = cli.json("compare", name, "--policies", ",".join(policies), "--episodes", 1, *settings)
    assert set(result["policies"]) == set(policies)
    assert result["policies"]["oracle"]["cost"] < result["policies"][family.reference_policy]["cost"]

    envs = gymnasium.make_vec(family.env_id, 2, config=name, autoreset_mode="SameStep")
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space


def test_users_files_are_read(cli):
    assert cli.json("sessions", ROOT / "examples" / "sessions.csv", *SAMPLE[:2])["kept"] > 400
    bill = cli.json("bill", ROOT / "examples" / "load.csv", *SAMPLE)
    assert bill["total"] == pytest.approx(bill["energy"] + bill["demand"] + bill["fixed"]) and bill["total"] > 0
    assert "--episodes" in cli.text("compare", "--help")


@pytest.mark.parametrize("algo", ["ars", "ppo"])
def test_an_agent_is_trained(cli, algo):
    small = [part for setting in SMALL["lot"] for part in ("--set", setting)]
    quick = ("--param", "envs=4", "--param", "validation_episodes=2", "--policies", "first-come", "--no-score")
    result = cli.json("train", "lot", "--algo", algo, "--steps", 1000, "--episodes", 1, *quick, *small)
    assert result["policies"]["agent"]["delivered_kwh"] > 0


def test_agents_share_a_site():
    env = parallel_env("octopus", vehicles=12)
    env.reset(seed=0)
    rewards = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[1]
    assert list(rewards) == env.possible_agents


def test_a_cluster_gives_the_same_result():
    config = evgym.load_config("lot", {"days": 1})
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        there = evgym.compare(config, [], episodes=1, score=False, scheduler=cluster.scheduler_address)
    assert there.table["cost"].equals(evgym.compare(config, [], episodes=1, score=False).table["cost"])
