"""What is timed by the clock, in fresh processes: starting up, and sharing work. These need a quiet machine."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from timing import against, print_table

from evgym.families import BUNDLED

ROOT = Path(__file__).resolve().parents[1]
FIRST_STEP = (
    "import time, gymnasium, evgym; env = gymnasium.make('{}'); env.reset(); env.step(env.action_space.sample()); "
    "print(time.time())"
)
SOLVER_BOUND = "compare lot --policies scenario-mpc --no-score --episodes 16"
KILLED_WORKER = "tests/parallel/test_dask.py::test_killing_a_worker_loses_nothing_and_changes_no_result"


class Run(NamedTuple):
    seconds: float
    printed: str


def _run(*arguments: str) -> Run:
    """Python, from its start to its exit."""
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        printed = subprocess.check_output([sys.executable, *arguments], cwd=scratch, text=True)
        return Run(time.perf_counter() - started, printed)


def _ready_and_ended_s(*arguments: str) -> tuple[float, float]:
    """From the start of Python to the time that it prints last, if it does, and to its exit."""
    started = time.time()
    run = _run(*arguments)
    return (float(run.printed) - started if arguments[0] == "-c" else run.seconds), run.seconds


def start_up() -> None:
    commands = {"`evgym --help`": (("-m", "evgym", "--help"), 0.5)} | {
        f"Import, make and first step of `{name}`": (("-c", FIRST_STEP.format(family.env_id)), 1.5)
        for name, family in BUNDLED.items()
    }
    rows = []
    for name, (arguments, limit_s) in commands.items():
        ready_s, ended_s = sorted(_ready_and_ended_s(*arguments) for _ in range(5))[2]  # the first may fill the cache
        rows.append([name, f"{ready_s:.2f}", against(f"< {limit_s}", ready_s < limit_s), f"{ended_s:.2f}"])
    print_table("Start-up", ["With a warm cache", "Seconds", "Target", "With Python's exit"], rows)


def parallel() -> None:
    (one_s, one), (two_s, two) = (_run("-m", "evgym", *SOLVER_BOUND.split(), "--json", "--jobs", jobs) for jobs in "12")
    same = _costs(one) == _costs(two)
    # -P keeps the checkout from shadowing an installed wheel.
    command = [sys.executable, "-P", "-m", "pytest", "-q", KILLED_WORKER]
    test = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if not (survived := "1 passed" in test.stdout):
        print(test.stdout, test.stderr, file=sys.stderr)
    print_table(
        "More than one process",
        ["Check", "Result", "Target"],
        [
            [
                f"`evgym {SOLVER_BOUND}`, one job and two",
                f"{one_s:.1f} s and {two_s:.1f} s: × {one_s / two_s:.2f}",
                against("≥ × 1.6", one_s / two_s >= 1.6),
            ],
            ["The costs of those two runs", "the same" if same else "differ", against("the same", same)],
            [
                "The results after one of two Dask workers is killed",
                "the same" if survived else "the test did not pass",
                against("the same", survived),
            ],
        ],
    )


def _costs(printed: str) -> list[float]:
    return [row["cost"] for row in json.loads(printed)["episodes"]]
