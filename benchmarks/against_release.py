"""Steps a second and the first use, beside those of a release, in alternating turns of one run.

Usage: python benchmarks/against_release.py [--release COMMIT] [CONFIG ...]
"""

import argparse
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from release import RELEASE, Python, today_and_release
from timing import against, median_ratio, print_table, rounded

HERE = Path(__file__).resolve().parent
CONFIGS = ["lot", str(HERE / "lot-equipped.toml"), "assignment", "octopus", "sharing"]
LEAST_SHARE = 0.95
LEAST_GAINS = {("lot", 256): 1.6, ("octopus", 256): 1.6}
MOST_COMPILING = 1.25
TURNS = 21

# Each line of input asks for one turn. It uses only names that every release has.
PLAYER = """
import sys
import evgym, timing
config, count = evgym.load_config(sys.argv[1]), int(sys.argv[2])
env_id = config.family.env_id
play = timing.vector(env_id, count, config=config) if count > 1 else timing.single(env_id, config=config)
for _ in sys.stdin:
    print(timing.steps_per_s(play), flush=True)
"""
FIRST_STEP = """
import sys, time
import evgym
env = evgym.load_config(sys.argv[1]).make_env()
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time())
"""


def rates(config: str, count: int, release: str) -> list[list[float]]:
    """Steps a second in each turn: today's, then the release's."""
    players = [
        subprocess.Popen(
            [*python.command, "-c", PLAYER, config, str(count)],
            cwd=HERE,
            env=python.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for python in today_and_release(release)
    ]
    turns = [[_turn(player) for player in players] for _ in range(TURNS + 1)]
    for player in players:
        player.communicate()
    return [list(each) for each in zip(*turns[1:], strict=True)]


def _turn(player: subprocess.Popen[str]) -> float:
    assert player.stdin and player.stdout
    print(file=player.stdin, flush=True)
    return float(player.stdout.readline())


def row(config: str, count: int, release: str) -> list[str]:
    ours, theirs = rates(config, count, release)
    share, least = median_ratio(ours, theirs), LEAST_GAINS.get((config, count), LEAST_SHARE)
    return [
        f"`{Path(config).stem}`" + f", vector of {count}" * (count > 1),
        *(rounded(statistics.median(each)) for each in (ours, theirs)),
        f"{share:.2f}",
        against(f"≥ {least}", share >= least),
    ]


def steps(configs: Sequence[str] = CONFIGS, release: str = RELEASE) -> None:
    print_table(
        f"Steps beside release {release}",
        ["Environment", "Steps/s", "The release's", "Ratio", "Target"],
        (row(config, count, release) for config in configs for count in (1, 256)),
    )


def _first_step_s(python: Python, config: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        command, environment = (
            [*python.command, "-c", FIRST_STEP, config],
            python.environment | {"NUMBA_CACHE_DIR": empty},
        )
        return float(subprocess.check_output(command, cwd=HERE, env=environment))


def _first_use_row(config: str) -> list[str]:
    ours, theirs = (_first_step_s(python, config) for python in today_and_release())
    target = against(f"≤ {MOST_COMPILING}", ours / theirs <= MOST_COMPILING)
    return [f"`{Path(config).stem}`", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}", target]


def first_use() -> None:
    print_table(
        f"First use beside release {RELEASE}",
        ["Import, make and first step, with an empty cache", "CPU seconds", "The release's", "Ratio", "Target"],
        map(_first_use_row, CONFIGS),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="*", default=CONFIGS)
    parser.add_argument("--release", default=RELEASE)
    arguments = parser.parse_args()
    configs = [str(Path(config).resolve()) if Path(config).is_file() else config for config in arguments.configs]
    steps(configs, arguments.release)


if __name__ == "__main__":
    main()
