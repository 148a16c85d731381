"""Run what is missing of the leaderboard, and rewrite its tables and the README's.

    python -m benchmarks.leaderboard --records DIR

A NAME is a benchmark, a policy or BENCHMARK/POLICY, and may hold wildcards, as in 'lot*/mpc'.
"""

import argparse
import sys
from pathlib import Path

import evgym
from benchmarks.leaderboard import page
from benchmarks.leaderboard.catalogue import AGENTS, BENCHMARKS
from benchmarks.leaderboard.kept import Kept, matches
from benchmarks.leaderboard.verdicts import Standings
from evgym.parallel.executor import Executor

ROOT = Path(__file__).resolve().parents[2]


def _check(arguments: argparse.Namespace) -> None:
    """Before anything is dropped or run."""
    families = [(each, evgym.load_config(each.base or each.name).family) for each in BENCHMARKS]
    known = [(each, policy) for each, family in families for policy in (*family.policies, *AGENTS)]
    for pattern in (*arguments.drop, *arguments.skip):
        if not any(matches([pattern], *pair) for pair in known):
            raise evgym.InputError(f"'{pattern}' names no benchmark or policy. See docs/leaderboard.md.")
    for each in BENCHMARKS:
        wanted = each.records and arguments.records and not matches(arguments.skip, each, "")
        if wanted and not (arguments.records / each.records).is_file():
            raise evgym.InputError(f"{arguments.records} has no {each.records}. Add it, or pass --skip {each.name}.")


def _run(arguments: argparse.Namespace) -> None:
    everything = [Kept(arguments.kept, benchmark) for benchmark in BENCHMARKS]
    for kept in everything:
        kept.drop(arguments.drop)
    with Executor(arguments.jobs) as executor:
        for kept in everything:
            if kept.benchmark.records and not arguments.records:
                print(f"{kept.benchmark.name}: nothing is run without --records.", file=sys.stderr)
            elif not matches(arguments.skip, kept.benchmark, ""):
                kept.fill(kept.benchmark.config(arguments.records), arguments.skip, executor)
    results = {kept.benchmark.name: Standings(result) for kept in everything if (result := kept.comparison())}
    page.write(ROOT, {name: each for name, each in results.items() if each.baselines})


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.leaderboard", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--records", type=Path, metavar="DIR", help="The folder with the real sites' files.")
    add("--kept", type=Path, metavar="DIR", default=ROOT / "runs" / "leaderboard", help="Default: runs/leaderboard.")
    for flag, meaning in (("--drop", "Delete these kept results first."), ("--skip", "Do not run these.")):
        add(flag, nargs="+", action="extend", default=[], metavar="NAME", help=meaning)
    add("--jobs", type=int, default=1, help="How many processes play episodes at once.")
    arguments = parser.parse_args()
    try:
        _check(arguments)
        _run(arguments)
    except evgym.InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
