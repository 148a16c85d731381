import gymnasium
import numpy as np
import pytest

import evgym
from evgym.envs.common.simulator import Simulator
from evgym.envs.sharing.simulator import SharingSimulator


def test_batched_hooks_equal_the_plain_ones_for_any_slots():
    config, slots = evgym.load_config("sharing"), np.array([3, 1])
    actions = np.random.default_rng(0).uniform(-1, 1, (4, *config.make_env().action_space.shape))
    seen = []
    for hooks in (Simulator, SharingSimulator):
        simulator = SharingSimulator(config, 4, keep_trace=False)
        first = np.zeros((4, config.layout.size), np.float32)
        hooks.start(simulator, np.arange(4), range(4), first)
        simulator.step(actions)
        hooks.start(simulator, slots, [2**70, 9], first)
        seen.append((first, simulator.step(actions), hooks.summaries(simulator, np.array([1, 2]))))
    np.testing.assert_equal(*seen)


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
