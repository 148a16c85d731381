"""The share of PPO's training time that the lot takes, and how soon ARS gets as far as the release's."""

import csv
import math
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium
from release import Python, today_and_release
from timing import against, print_table, rounded

from evgym.envs.lot.env import LotVectorEnv
from evgym.families import BUNDLED

MOST_SHARE, MOST_OF_THE_RELEASES_TIME = 0.15, 0.5
TRAIN = "-m evgym train lot-month --policies uncontrolled --episodes 2 --no-score --out run"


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
        ("`evgym train lot --algo ppo`", _own_trainer, 92_160),
        ("Stable-Baselines3's PPO and `MlpPolicy`, 8 environments", _stock_ppo, 4_096),
    ):
        total_s, inside_s = _cpu_seconds(train, steps)
        share = inside_s / total_s
        rows.append(
            [name, rounded(steps / total_s), f"{share:.1%}", against(f"< {MOST_SHARE:.0%}", share < MOST_SHARE)]
        )
    print_table("Training", ["Trainer", "Steps/s", "The environment's share of the time", "Target"], rows)


def _curve(options: str, python: Python) -> list[tuple[float, float]]:
    """The seconds and the validation cost of each checkpoint."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [*python.command, *TRAIN.split(), *options.split()]
        subprocess.run(command, cwd=scratch, env=python.environment, check=True, capture_output=True)
        with Path(scratch, "run", "learning.csv").open(newline="") as file:
            return [(float(row["seconds"]), float(row["validation_cost"])) for row in csv.DictReader(file)]


def learning() -> None:
    """Today's default training and the release's run side by side, on a core each."""
    rows = []
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(_curve, "--steps 1"), today_and_release()))  # compiles the kernels
        for seed in range(3):
            ours, theirs = pool.map(partial(_curve, f"--seed {seed}"), today_and_release())
            (their_s, their_cost), our_cost = min(theirs, key=lambda point: point[1]), min(cost for _, cost in ours)
            our_s = next((seconds for seconds, cost in ours if cost <= their_cost), math.inf)
            share = our_s / their_s
            target = against(f"≤ {MOST_OF_THE_RELEASES_TIME}", share <= MOST_OF_THE_RELEASES_TIME)
            figures = (f"{their_cost:,.0f}", f"{their_s:.0f}", f"{our_s:.0f}", f"{share:.2f}")
            rows.append([str(seed), *figures, target, f"{our_cost:,.0f}"])
    columns = ["Seed", "The release's final cost", "Its seconds to that", "Today's", "Ratio", "Target"]
    print_table("ARS on `lot-month`", [*columns, "Today's final cost"], rows)
