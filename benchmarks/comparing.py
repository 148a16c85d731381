"""How long a comparison takes beside the release's, which needs idle cores; and how the lot's oracle grows."""

import json
import statistics
import subprocess
import tempfile
import time
from typing import Any

import numpy as np
from release import RELEASE, Python, today_and_release
from timing import against, print_table

import evgym
from evgym.evaluation.rollout import run_episode

WARM_UP = ("--set", "days=1", "--episodes", "1")
TURNS = 5
ORACLE_SEEDS = range(6)


def _compare(python: Python, cache: str, *options: str) -> tuple[float, dict[str, Any]]:
    """The seconds of `evgym compare lot` from Python's start to its exit, and its JSON."""
    environment = python.environment | {"EVGYM_CACHE": "1", "EVGYM_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiled the release's
    with tempfile.TemporaryDirectory() as scratch:
        command = [*python.command, "-m", "evgym", "compare", "lot", "--json", *options]
        started = time.perf_counter()
        printed = subprocess.check_output(command, cwd=scratch, env=environment)
        return time.perf_counter() - started, json.loads(printed)


def _beside_release(name: str, seconds: np.ndarray, gains: np.ndarray, least: int) -> list[str]:
    gain = float(np.median(gains))
    spread = f"× {gain:.1f} ({gains.min():.1f} to {gains.max():.1f})"
    return [name, f"{np.median(seconds):.1f}", spread, against(f"≥ × {least}", gain >= least)]


def compare() -> None:
    today, release = today_and_release()
    with tempfile.TemporaryDirectory() as other:
        for python in (today, release):  # compiling is not timed
            _compare(python, other, *WARM_UP)
    turns = []
    for _ in range(TURNS):  # single runs by the clock differ by a third
        with tempfile.TemporaryDirectory() as cache:
            turns.append([_compare(python, cache) for python in (release, today, today)])
    (_, released), (_, first), _ = turns[0]
    released_s, first_s, again_s = np.array([[seconds for seconds, _ in turn] for turn in turns]).T
    rise = max(first["policies"][name]["cost"] / each["cost"] - 1 for name, each in released["policies"].items())
    added = ", ".join(f"`{name}`" for name in first["policies"] if name not in released["policies"])
    rows = [
        _beside_release(name, seconds, released_s / seconds, least)
        for name, seconds, least in ((f"Nothing reused, and with {added}", first_s, 3), ("The same again", again_s, 10))
    ]
    print_table(
        "A comparison",
        ["`evgym compare lot`", "Seconds", "Against the release", "Target"],
        [
            [f"Release {RELEASE}", f"{np.median(released_s):.1f}", "", ""],
            *rows,
            ["The greatest rise in a policy's mean cost", "", f"{rise:.2%}", against("none", rise < 1e-9)],
        ],
    )


def _cpu_seconds(oracle: evgym.Policy, seed: int) -> float:
    started = time.process_time()
    run_episode(oracle.config, oracle, seed)
    return time.process_time() - started


def _grown(days: int, factor: int) -> evgym.Policy:
    config = evgym.load_config("lot", {"days": days})
    per_day = [factor * count for count in config.arrivals.per_day]
    larger = config.replace(
        {"arrivals.per_day": per_day}, chargers=factor * config.site.chargers, limit_kw=factor * config.site.limit_kw
    )
    return evgym.make_policy("oracle", larger)


def oracle() -> None:
    _cpu_seconds(_grown(1, 1), 0)  # loading libraries and kernels is not solving
    rows = []
    for days, factor in ((7, 1), (1, 1), (1, 10)):
        oracles = [_grown(days, factor), _grown(days, 10 * factor)]
        turns = [[_cpu_seconds(each, seed) for each in oracles] for seed in ORACLE_SEEDS]
        small_s, large_s = map(statistics.mean, zip(*turns, strict=True))
        rows.append(
            [
                f"{days}",
                " to ".join(f"{each.config.site.chargers:,}" for each in oracles),
                f"{small_s:.2f} to {large_s:.2f}",
                f"× {large_s / small_s:.1f}",
                against("≤ × 13", large_s <= 13 * small_s),
            ]
        )
    print_table(
        "Growth of the lot's oracle",
        ["Days", "Chargers, with arrivals and limit", f"CPU s (mean of {len(ORACLE_SEEDS)})", "Ratio", "Target"],
        rows,
    )
