"""The example scripts run, on budgets far too small to learn."""

import runpy

import pytest

from support import ROOT


def main_of(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]


@pytest.mark.parametrize(("name", "agent"), [("train_ppo", "ppo"), ("raw_ppo", "raw-ppo")])
def test_an_sb3_example_is_scored_beside_its_untrained_self(name, agent):
    scores = main_of(name)(minutes=0.005, seed=0, episodes=1).table["score"]
    assert scores[[agent, "untrained"]].between(-1, 0.5).all()


def test_the_single_file_example_is_scored():
    script = runpy.run_path(str(ROOT / "examples" / "single_file_ppo.py"))
    result = script["main"](minutes=0, episodes=1, settings=script["Settings"](envs=2, epochs=1))
    assert -1 < result.table.loc["ppo", "score"] < 0.5


def test_the_home_made_mpc_saves_money():
    assert 0.2 < main_of("cvxpy_mpc")(days=1, episodes=1).table.loc["home-made", "score"] < 1
