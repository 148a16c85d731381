"""Without compiling, as under a debugger, the kernels do the same."""

import json
import os
import subprocess
import sys

import numpy as np

from evgym.families import BUNDLED
from support import ROOT

CONFIGS = [*BUNDLED, str(ROOT / "benchmarks" / "lot-equipped.toml")]
PLAY = """
import json, sys
import gymnasium, evgym
played = []
for name in sys.argv[1:]:
    config = evgym.load_config(name)
    for env in (config.make_env(), gymnasium.make_vec(config.family.env_id, 2, config=config)):
        env.action_space.seed(0)
        env.reset(seed=0)
        agent = evgym.make_policy("pretrained", config)
        for _ in range(60 if hasattr(env, "num_envs") else 20):
            observation, reward, *_ = env.step(env.action_space.sample())
            played += [float(observation.sum()), float(sum(reward.tolist()) if hasattr(env, "num_envs") else reward)]
    played.append(float(agent.act(observation[0]).sum()))
print(json.dumps(played))
"""


def test_every_environment_steps_the_same_without_the_compiler():
    played = []
    for disabled in "01":
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", PLAY, *CONFIGS]
        done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": disabled}, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        played.append(json.loads(done.stdout))
    np.testing.assert_allclose(*played, rtol=1e-4, atol=1e-4)
