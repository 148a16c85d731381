import gymnasium
import numpy as np
import pytest

import evgym
from evgym.envs.common.simulator import Simulator
from evgym.envs.sharing.simulator import SharingSimulator
from support import ROOT
from support.small import SMALL
from support.tariffs import whole_tariff

CLOCKS_GO_FORWARD = {"start": "2019-03-09", "days": 2, "arrivals.block_share": [1] * 12, "arrivals.per_day": [300] * 7}
MIXED = {"chargers": [{"cables": 3, "output_kw": 7.2}], "fleet": [{"rate_kw": 3.6}, {"rate_kw": 7.2}], "vehicles": 9}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("sharing", {}),
        ("lot", SMALL["lot"]),
        ("lot", {"days": 1, "arrivals.per_day": [0.5] * 7, "tariff": whole_tariff(10, 10)}),
        ("lot-declared", CLOCKS_GO_FORWARD | {"arrivals.per_day_spread": 1.2}),
        ("lot-drivers", SMALL["lot"]),
        ("lot-solar", {"days": 1}),
        (str(ROOT / "benchmarks" / "lot-equipped.toml"), {"days": 1, "arrivals.per_day_spread": 0.5}),
        ("octopus", {"vehicles": 150}),
        ("octopus", {"vehicles": 250}),
        ("octopus-realtime", MIXED),
    ],
)
@pytest.mark.parametrize("seeds", [[2**70, 9, 9], range(2**32 - 30, 2**32)])
def test_batched_hooks_equal_the_plain_ones_for_any_slots(name, settings, seeds):
    config, size = evgym.load_config(name, settings), len(seeds) + 1
    kind, slots = type(config.make_env().simulator), np.arange(size - 1, 0, -1)
    seen = []
    for hooks in (Simulator, kind):
        simulator, generator = kind(config, size, keep_trace=False), np.random.default_rng(0)
        first = np.zeros((size, config.layout.size), np.float32)
        actions = generator.uniform(-1, 1, (size, *simulator.action_space.shape)).astype(np.float32)
        hooks.start(simulator, np.arange(size), [5] * size, first)
        for _ in range(40):
            simulator.step(actions)
        hooks.start(simulator, slots, seeds, first)
        steps = zip(*(simulator.step(actions) for _ in range(110)), strict=True)
        seen.append((first, [np.stack(each) for each in steps], hooks.summaries(simulator, slots[::2])))
    np.testing.assert_equal(*seen)


@pytest.mark.parametrize("name", ["lot", "octopus", "sharing"])
@pytest.mark.parametrize("method", ["draw", "load", "summary"])
def test_batches_use_the_methods_of_a_subclass(name, method):
    config, calls = evgym.load_config(name, SMALL[name]), []
    bundled = type(config.make_env().simulator)

    def counted(self, *arguments):
        calls.append(arguments)
        return getattr(bundled, method)(self, *arguments)

    mixin = type("Counting", (), {method: counted})
    simulator = type("Own", (mixin, bundled), {})(config, 2, keep_trace=False)
    simulator.start(np.arange(2), [3, 4], np.zeros((2, config.layout.size), np.float32))
    simulator.summaries(np.arange(2))
    assert len(calls) == 2
    assert type("Unchanged", (bundled,), {}).start is bundled.start is not Simulator.start


def test_later_episodes_are_those_of_a_single_environment():
    config = evgym.load_config("octopus", {"vehicles": 2})
    env, envs = config.make_env(), gymnasium.make_vec(config.family.env_id, 2, config=config)
    for seed in (4, None, 4, *[None] * 40):
        ours = envs.reset(seed=seed and [0, seed])[0][1]
        np.testing.assert_equal(ours, env.reset(seed=seed)[0])


@pytest.mark.parametrize("seed", [-1, 1.5])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(gymnasium.error.Error, match="Seed must be"):
        gymnasium.make_vec("evgym/Octopus-v0", 2).reset(seed=[0, seed])


@pytest.mark.parametrize("env_id", ["evgym/Octopus-v0", "evgym/EnergySharing-v0"])
def test_too_many_environments_are_refused(env_id):
    with pytest.raises(evgym.InputError, match=r"num_envs is 900,000,000\. Ask for at most"):
        gymnasium.make_vec(env_id, 900_000_000)


def test_environments_that_do_not_fit_in_memory_are_named(monkeypatch):
    def too_large(*arguments, **keywords):
        raise MemoryError

    monkeypatch.setattr(SharingSimulator, "__init__", too_large)
    with pytest.raises(evgym.InputError, match="num_envs is 2, which does not fit"):
        gymnasium.make_vec("evgym/EnergySharing-v0", 2)


@pytest.mark.parametrize("name", SMALL)
def test_a_step_leaves_the_info_of_the_one_before(name):
    config = evgym.load_config(name, SMALL[name])
    envs = gymnasium.make_vec(config.family.env_id, 2, config=config)
    envs.reset(seed=0)
    one, other = (envs.step(envs.action_space.sample())[-1] for _ in range(2))
    assert not any(np.shares_memory(one[key], other[key]) for key in envs.simulator.info_names)
