"""The share of PPO's training time that the lot takes."""

import tempfile
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import gymnasium
from timing import against, print_table, rounded

from evgym.envs.lot.env import LotVectorEnv
from evgym.families import BUNDLED

MOST_SHARE = 0.15


def _own_trainer(steps: int) -> None:
    from evgym.agents.training import train

    with tempfile.TemporaryDirectory() as folder:
        train("lot", folder, algo="ppo", steps=steps, progress=False)


def _stock_ppo(steps: int) -> None:
    from stable_baselines3 import PPO

    from evgym.agents.adapter import SB3VecEnv

    envs = gymnasium.make_vec(BUNDLED["lot"].env_id, 8, autoreset_mode="SameStep")
    PPO("MlpPolicy", SB3VecEnv(envs), n_steps=steps // 8, seed=0, device="cpu").learn(steps)


def _cpu_seconds(train: Callable[[int], None], steps: int) -> tuple[float, float]:
    """All that training takes, and the part inside the environment's `step` and `reset`, validation included."""
    inside = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            nonlocal inside
            started = time.process_time()
            result = method(*arguments, **options)
            inside += time.process_time() - started
            return result

        return call

    train(64)  # loads the libraries and the kernels
    with mock.patch.multiple(LotVectorEnv, step=timed(LotVectorEnv.step), reset=timed(LotVectorEnv.reset)):
        started = time.process_time()
        train(steps)
        return time.process_time() - started, inside


def training() -> None:
    rows = []
    for name, train, steps in (
        ("`evgym train lot --algo ppo`", _own_trainer, 43_008),
        ("Stable-Baselines3's PPO and `MlpPolicy`, 8 environments", _stock_ppo, 4_096),
    ):
        total_s, inside_s = _cpu_seconds(train, steps)
        share = inside_s / total_s
        rows.append(
            [name, rounded(steps / total_s), f"{share:.1%}", against(f"< {MOST_SHARE:.0%}", share < MOST_SHARE)]
        )
    print_table("Training", ["Trainer", "Steps/s", "The environment's share of the time", "Target"], rows)
