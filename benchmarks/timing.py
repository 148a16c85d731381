"""Timing that holds on a busy machine, and Markdown tables.

Steps are timed in CPU time, in short turns that alternate with CartPole's, and a figure is the median of the turns.
"""

import itertools
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

Episodes = Callable[[], int]
"""Plays on for one episode of each sub-environment, resets included, and returns the number of steps."""
Clock = Callable[[], float]

_ACTIONS_AHEAD = 64
_TURN_S = 0.1


def _random_actions(space: gymnasium.Space[Any]) -> Iterable[Any]:
    space.seed(0)
    return itertools.cycle([space.sample() for _ in range(_ACTIONS_AHEAD)])


def single(env_id: str, **options: Any) -> Episodes:
    env = gymnasium.make(env_id, **options)
    actions = _random_actions(env.action_space)
    env.reset(seed=0)

    def play() -> int:
        steps = 0
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            steps += 1
            if terminated or truncated:
                break
        env.reset()
        return steps

    return play


def vector(env_id: str, count: int, **options: Any) -> Episodes:
    envs = gymnasium.make_vec(env_id, count, **options)
    actions = _random_actions(envs.action_space)
    envs.reset(seed=0)

    def play() -> int:
        steps = ended = 0
        for action in actions:
            ended += int(np.count_nonzero(envs.step(action)[2]))
            steps += count
            if ended >= count:
                break
        return steps - ended  # a step that only resets is paid for, and not counted

    return play


def steps_per_s(play: Episodes, seconds: float = _TURN_S, clock: Clock = time.process_time) -> float:
    steps, started = 0, clock()
    while (elapsed := clock() - started) < seconds:
        steps += play()
    return steps / elapsed


def in_turns(players: Mapping[str, Episodes], turns: int, clock: Clock = time.process_time) -> dict[str, list[float]]:
    """Steps a second of each player in each turn, after one turn to warm up."""
    rates = [{name: steps_per_s(play, clock=clock) for name, play in players.items()} for _ in range(turns + 1)]
    return {name: [turn[name] for turn in rates[1:]] for name in players}


def median_ratio(values: Sequence[float], references: Sequence[float]) -> float:
    return statistics.median(value / reference for value, reference in zip(values, references, strict=True))


def rounded(value: float) -> str:
    """Three significant figures."""
    return f"{float(f'{value:.3g}'):,.10g}"


def against(target: str, met: bool) -> str:
    return target if met else f"{target}: **missed**"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"## {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print()
