"""What other libraries expect of `gymnasium.make`, and ids in the place of configs."""

import datetime

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import evgym
from support.small import SMALL, native, small_config

LOT = "evgym/WorkplaceLot-v0"


@pytest.fixture(autouse=True)
def forget_new_ids():
    before = set(gymnasium.registry)
    yield
    for env_id in set(gymnasium.registry) - before:
        del gymnasium.registry[env_id]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_an_unknown_keyword_is_a_type_error_and_a_config_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make(LOT, frameskip=1)
    assert isinstance(raised.value, evgym.ConfigError)


@pytest.mark.parametrize("name", SMALL)
def test_reset_gives_the_keys_of_a_step(name):
    env = small_config(name).make_env()
    assert env.reset(seed=0)[1].keys() == env.step(env.action_space.sample())[4].keys()


@pytest.mark.parametrize("name", SMALL)
def test_a_spec_survives_json(name):
    config = small_config(name)
    evgym.register("acme/Small-v0", config)
    for spec in (gymnasium.spec("acme/Small-v0"), gymnasium.make(config.family.env_id, config=config).spec):
        assert gymnasium.make(EnvSpec.from_json(spec.to_json())).unwrapped.config.model_dump() == config.model_dump()
    envs = gymnasium.make_vec(EnvSpec.from_json(native(config, 2, AutoresetMode.SAME_STEP).spec.to_json()))
    assert envs.config.model_dump() == config.model_dump()
    assert (envs.num_envs, envs.metadata["autoreset_mode"]) == (2, AutoresetMode.SAME_STEP)


def test_a_spec_keeps_settings_that_json_cannot_hold():
    env = gymnasium.make(LOT, start=datetime.date(2019, 7, 1), chargers=3, render_mode="rgb_array")
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.unwrapped.config.model_dump(), again.render_mode) == (env.unwrapped.config.model_dump(), "rgb_array")


def test_an_id_stands_for_its_config():
    evgym.register("acme/Small-v0", small_config("octopus"))
    gymnasium.register("Own-v0", gymnasium.spec(LOT).entry_point, kwargs={"config": "lot-tight", "days": 2})
    assert evgym.load_config(LOT) == evgym.load_config(f"evgym:{LOT}") == evgym.load_config("lot")
    assert evgym.load_config("acme/Small-v0") == small_config("octopus")
    assert evgym.load_config("Own-v0") == evgym.load_config("lot-tight", {"days": 2})


def test_the_commands_take_an_id_that_a_module_registers(cli, tmp_path, monkeypatch):
    (tmp_path / "acme_ids.py").write_text("import evgym\nevgym.register('acme/Day-v0', {'extends': 'lot', 'days': 1})")
    monkeypatch.syspath_prepend(tmp_path)
    usual = ("--policies", "uncontrolled", "--episodes", "1", "--no-score")
    by_id, by_name = (
        cli.json("compare", "acme_ids:acme/Day-v0", *usual),
        cli.json("compare", "lot", "--set=days=1", *usual),
    )
    trained = cli.json("train", "acme/Day-v0", "--steps", "1", "--param", "envs=2", *usual)
    assert len({each["policies"]["uncontrolled"]["cost"] for each in (by_id, by_name, trained)}) == 1


@pytest.mark.parametrize(
    ("env_id", "message"),
    [
        ("evgym/WorkplaceLot-v1", "Did you mean 'evgym/WorkplaceLot-v0'"),
        ("CartPole-v1", "not one of evgym's"),
        ("no_such_module:acme/Net-v0", "cannot be imported"),
        ("Limited-v0", "time limit"),
    ],
)
def test_an_id_that_cannot_be_scored_is_refused(env_id, message):
    gymnasium.register("Limited-v0", gymnasium.spec(LOT).entry_point, max_episode_steps=5)
    with pytest.raises(evgym.ConfigError, match=message):
        evgym.load_config(env_id)
