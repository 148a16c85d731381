"""A short use of TorchRL and of Minari on each environment. `make libraries` installs them and runs this."""

import gymnasium
import minari
import numpy as np
import pytest
import torch
from torchrl.envs import GymEnv
from torchrl.envs.utils import check_env_specs

import evgym
from evgym.families import BUNDLED

each_family = pytest.mark.parametrize("family", BUNDLED.values(), ids=BUNDLED)


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


def cost_of(env, seed, actions):
    env.reset(seed=seed)
    return [env.step(action) for action in actions][-1][4]["summary"]["cost"]


@each_family
def test_a_torchrl_rollout_has_the_cost_of_its_actions(family):
    env = GymEnv(family.env_id, categorical_action_encoding=True)
    check_env_specs(env)
    env.set_seed(3)
    rollout, plain = env.rollout(100_000), gymnasium.make(family.env_id)
    plain.reset(options={"scenario": env._env.unwrapped.scenario})
    cost = [plain.step(action) for action in rollout["action"].numpy()][-1][4]["summary"]["cost"]
    assert -torch.sum(rollout["next", "reward"]).item() == pytest.approx(cost, rel=1e-4)


class WithoutSummary(minari.StepDataCallback):
    def __call__(self, env, obs, info, **step):
        return super().__call__(env, obs, {key: info[key] for key in info.keys() - {"summary"}}, **step)


@each_family
@pytest.mark.filterwarnings("ignore:.* is set to None")
def test_minaris_collector_records_infos_and_recovers_the_environment(family):
    made = gymnasium.make(family.env_id, config=evgym.load_config(family.name))
    env, over = minari.DataCollector(made, WithoutSummary, record_infos=True), False
    env.reset(seed=3)
    while not over:
        _, _, over, _, info = env.step(env.action_space.sample())
    env.create_dataset("evgym/random-v0")
    dataset = minari.load_dataset("evgym/random-v0")
    assert np.sum(dataset[0].infos["energy_cost"]) == pytest.approx(info["summary"]["energy_cost"])
    assert cost_of(dataset.recover_environment(), 3, dataset[0].actions) == info["summary"]["cost"]


@each_family
def test_minari_loads_what_evgym_records(family, cli):
    options = ("--policy", family.reference_policy, "--episodes", "1", "--dataset", "evgym/reference-v0")
    said, dataset = cli.json("record", family.name, *options), minari.load_dataset("evgym/reference-v0")
    assert cost_of(dataset.recover_environment(), said["first_seed"], dataset[0].actions) == pytest.approx(said["cost"])
