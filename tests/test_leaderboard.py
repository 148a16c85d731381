"""The leaderboard's verdicts on worked cases, and what its command keeps."""

from dataclasses import replace

import pytest

import evgym
from evgym.parallel.executor import Executor
from support import ROOT

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT)
    from benchmarks.leaderboard.catalogue import Benchmark
    from benchmarks.leaderboard.kept import Kept
    from benchmarks.leaderboard.verdicts import Standings, headline


def standings(config, **policies):
    """Each policy has its bills, and the penalty that it pays in every episode."""
    rows = [
        {"policy": name, "seed": seed, "cost": bill + penalty, "unmet_cost": penalty}
        for name, (bills, penalty) in policies.items()
        for seed, bill in enumerate(bills)
    ]
    return Standings(evgym.Comparison(evgym.load_config(config, {"unmet_price_per_kwh": 2}), rows, ["oracle"], []))


def lot(pretrained):
    return standings(
        "lot",
        oracle=([50, 150, 250], 0),
        uncontrolled=([160, 260, 360], 0),
        cap=([80, 180, 280], 20),  # costs 100, 200 and 300, and leaves 10 kWh
        noisy=([75, 195, 285], 20),  # 5 more on average, ± 24.8
        mean=([65, 166, 267], 44),  # 10 more, ± 2.5, and leaves 22 kWh
        pretrained=pretrained,
    )


def test_verdicts_follow_the_paired_interval():
    case = lot(([81, 182, 283], 20))  # 2 more, ± 2.5
    assert case.of_baselines() == "The best baseline is `cap`, which ties with `noisy` and beats the other 2."
    assert case.of_agents() == ["`pretrained` ties with `cap`."]
    assert lot(([82, 183, 284], 20)).of_agents() == ["`pretrained` loses to `cap`."]
    assert case.margin("mean", "cap") == "+10 ± 2"


def test_a_ranking_flips_where_the_lines_of_cost_cross():
    # `mean` saves 14 for 12 kWh more, and `uncontrolled` pays 80 for 10 kWh less.
    assert lot(([90, 190, 290], 20)).of_penalty() == (
        "At the assumed 2 USD for an unmet kWh, `cap` has the lowest mean cost. "
        "That place goes to `mean` below 1.17 USD, and to `uncontrolled` above 8.00 USD."
    )


def test_the_headline_names_losses_and_the_price_that_a_win_rests_on():
    wins, loses = lot(([90, 190, 290], 0)), lot(([90, 190, 290], 20))
    assert headline({"a": wins, "b": loses}) == (
        "The `pretrained` agent beats the best baseline on `a`. It loses to the best baseline on `b`. "
        "Its lead on `a` is gone if an unmet kWh is priced below 1.00 USD, where 2 is assumed."
    )
    assert headline({"b": loses}).startswith("The `pretrained` agent beats the best baseline on none of these.")


def test_one_episode_is_no_win_and_other_hardware_is_no_rival():
    case = standings("octopus", uncontrolled=([5], 0), oracle=([4], 0), central=([9], 0), pretrained=([8], 0))
    assert case.of_agents() == ["`pretrained` costs less than `central`."]


def test_only_what_is_missing_runs_and_changed_episodes_are_refused(tmp_path, capsys):
    def fill(benchmark, dropped=()):
        kept, config = Kept(tmp_path, benchmark), benchmark.config(tmp_path)
        kept.drop(dropped)
        kept.fill(config, set(benchmark.policies(config)) - {"uncontrolled", "first-come"}, Executor())
        return [line.partition(":")[0] for line in capsys.readouterr().err.splitlines()]

    small = Benchmark("small", 1, base="octopus", settings={"vehicles": 4, "step_minutes": 60})
    assert fill(small) == ["small/uncontrolled", "small/first-come"]
    assert fill(small, ["other/*", "sm*/first-come"]) == ["small/first-come"]
    changed = replace(small, settings={**small.settings, "vehicles": 5})
    with pytest.raises(evgym.InputError, match="Raise its version"):
        fill(changed, ["first-come"])
    assert len(fill(replace(changed, version=2))) == 2
