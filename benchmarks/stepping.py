"""How fast the environments step, and how time and memory grow with the site and the episode."""

import gc
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from timing import Episodes, against, in_turns, median_ratio, print_table, rounded, single, vector

import evgym
from evgym.families import BUNDLED
from evgym.parallel.executor import Executor

LOT = BUNDLED["lot"].env_id
EQUIPPED = Path(__file__).with_name("lot-equipped.toml")
LEAST_GAIN_OF_THREADS = 1.6
MOST_GROWTH = 1.5
STEADY_MB = 1.0
"""The allocator's own swings stay below this; a leak of one byte a step does not."""


def steps() -> None:
    print_table("Steps", ["Environment", "Steps/s", "Against CartPole", "Target"], _step_rows())


def _step_rows() -> Iterator[list[str]]:
    players, targets = {"CartPole-v1": single("CartPole-v1")}, {}
    for kind, make, for_lot, for_others in (
        ("", single, 0.4, 0.2),
        (", vector of 256", partial(vector, count=256), 12, 4),
    ):
        for name, family in BUNDLED.items():
            players[f"`{name}`{kind}"] = make(family.env_id)
            targets[f"`{name}`{kind}"] = for_lot if name == "lot" else for_others
    players["equipped"] = vector(LOT, 256, config=EQUIPPED)
    rates = in_turns(players, turns=7)
    equipped = rates.pop("equipped")
    for name, each in rates.items():
        ratio = median_ratio(each, rates["CartPole-v1"])
        target = against(f"≥ {targets[name]}", ratio >= targets[name]) if name in targets else ""
        yield [name, rounded(statistics.median(each)), rounded(ratio), target]
    share = median_ratio(equipped, rates["`lot`, vector of 256"])
    yield [
        "`lot` with all equipment, vector of 256",
        rounded(statistics.median(equipped)),
        f"{rounded(median_ratio(equipped, rates['CartPole-v1']))} ({share:.2f} of the plain lot)",
        against("≥ 0.25 of the plain lot", share >= 0.25),
    ]


def threads() -> None:
    """By the clock, so it needs two idle cores."""
    print_table(
        "Two threads",
        ["Vector of 1,024", "Steps/s on one", "On two", "Ratio", "Target"],
        (_thread_row(name, family.env_id) for name, family in BUNDLED.items()),
    )


def _thread_row(name: str, env_id: str) -> list[str]:
    players = {str(count): vector(env_id, 1024, num_threads=count) for count in (1, 2)}
    one, two = in_turns(players, turns=11, clock=time.perf_counter).values()
    gain = median_ratio(two, one)
    target = against(f"≥ {LEAST_GAIN_OF_THREADS}", gain >= LEAST_GAIN_OF_THREADS) if env_id == LOT else ""
    return [f"`{name}`", *(rounded(statistics.median(each)) for each in (one, two)), f"{gain:.2f}", target]


def growth() -> None:
    print_table(
        "Growth of the lot",
        ["From 57 chargers and 30 days to", "Time for each charger-step", "Memory for each charger-day", "Target"],
        [*_growth_rows("single", partial(single, LOT)), *_growth_rows("vector of 16", partial(vector, LOT, 16))],
    )


def _lot(scale: int, days: int) -> Any:
    """A lot `scale` times as large, and as busy."""
    config: Any = evgym.load_config("lot")
    per_day = [scale * count for count in config.arrivals.per_day]
    return config.replace(
        {"arrivals.per_day": per_day},
        chargers=scale * config.site.chargers,
        limit_kw=scale * config.limit_kw,
        days=days,
    )


def _growth_rows(kind: str, make: Callable[..., Episodes]) -> Iterator[list[str]]:
    sizes = {"base": (1, 30), "570 chargers": (10, 30), "300 days": (1, 300)}
    rates = in_turns({name: make(config=_lot(*size)) for name, size in sizes.items()}, turns=3)
    memory = {name: _peak_bytes(make, _lot(scale, days)) / (scale * days) for name, (scale, days) in sizes.items()}
    for name in list(sizes)[1:]:
        factors = median_ratio(rates["base"], rates[name]) / sizes[name][0], memory[name] / memory["base"]
        target = against(f"≤ × {MOST_GROWTH}", max(factors) <= MOST_GROWTH)
        yield [f"{name}, {kind}", *(f"× {factor:.2f}" for factor in factors), target]


def _peak_bytes(make: Callable[..., Episodes], config: Any) -> int:
    """The most that is held while an environment is made and plays an episode."""
    tracemalloc.start()
    try:
        make(config=config)()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory() -> None:
    # In fresh processes, where no heap that was freed earlier can hide a leak.
    with Executor(jobs=len(BUNDLED)) as executor:
        grown = executor.map(_grown_mb, [(family.env_id,) for family in BUNDLED.values()], "")
    print_table(
        "Memory over a million steps",
        ["Environment", "Growth of resident memory (MB)", "Target"],
        [
            [f"`{name}`", f"{each:.2f}", against(f"< {STEADY_MB:g}", each < STEADY_MB)]
            for name, each in zip(BUNDLED, grown, strict=True)
        ],
    )


def _grown_mb(env_id: str) -> float:
    play, resident = single(env_id), []
    for left in (50_000, 1_000_000):
        while left > 0:
            left -= play()
        gc.collect()
        resident.append(psutil.Process().memory_info().rss)
    return float(resident[1] - resident[0]) / 1e6
