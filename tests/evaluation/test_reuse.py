"""The user's cache: what is kept, what is reused, and that nothing in it can change a result."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest

import evgym
from evgym.baselines.lot import power_cap
from evgym.core.registry import bundled_configs
from evgym.envs.octopus.assignment import RULES
from evgym.evaluation import rollout
from evgym.evaluation.reuse import holds_records, runs_users_code
from evgym.parallel import cache, fingerprint
from support.lots import BUSY_DAY, lot

CONFIG = lot(**BUSY_DAY, chargers=6, step_minutes=60)
SMALL = ("--set", "days=1", "--set", "step_minutes=60", "--episodes", 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EVGYM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("EVGYM_CACHE")
    monkeypatch.setattr(power_cap, "_TUNING_DAYS", 2)
    return tmp_path / "cache"


@pytest.fixture
def work(monkeypatch):
    """The tunings and the episodes that really run."""
    done, play, tune = [], rollout.play, power_cap._tune
    monkeypatch.setattr(rollout, "play", lambda c, policy, *rest: done.append(type(policy)) or play(c, policy, *rest))
    monkeypatch.setattr(power_cap, "_tune", lambda *arguments: done.append("tuning") or tune(*arguments))
    return done


def compare(policies=("power-cap",), config=CONFIG, **options):
    options = {"episodes": 2, "score": False, "cache": True} | options
    return evgym.compare(config.replace(), policies, progress=False, **options)


def costs(result):
    return result.episodes["cost"].tolist()


def test_a_second_comparison_runs_only_the_new_policy(work):
    policies = ["power-cap", lambda observation: np.zeros(6)]
    afresh = compare(policies, cache=False)
    assert compare(policies).reused == {"episodes": {}, "tunings": []}
    work.clear()
    again = compare(policies)
    assert [kind.__name__ for kind in work] == ["FunctionPolicy"] * 2
    assert again.reused == {"episodes": {"uncontrolled": 2, "power-cap": 2}, "tunings": []}
    assert costs(again) == costs(afresh)
    assert (again.traces["power-cap"]["power_kw"] == afresh.traces["power-cap"]["power_kw"]).all()


def test_other_seeds_reuse_the_tuning(work):
    compare()
    work.clear()
    later = compare(seed=5)
    assert "tuning" not in work and later.reused == {"episodes": {}, "tunings": ["power-cap"]}
    assert costs(later) == costs(compare(seed=5, cache=False))


def test_mpc_shares_the_tuning_of_the_cap_that_it_follows(work):
    compare(["laxity-cap", "mpc"], CONFIG.replace(driver_history=True), cache=False, episodes=1)
    assert work.count("tuning") == 1


def test_the_command_says_what_it_reused_and_a_flag_turns_that_off(cli, folder):
    command = ("compare", "lot", "--policies", "first-come", "--no-score", *SMALL)
    cli.json(*command, "--no-cache")
    assert not folder.exists()
    assert "Reused" not in cli.text(*command)
    assert "Reused from the cache: 4 episodes of uncontrolled, first-come" in cli.text(*command, "--out", "again")
    assert evgym.Comparison.load("again").reused["episodes"] == {"uncontrolled": 2, "first-come": 2}
    assert cli.json(*command, "--no-cache")["reused"] == {"episodes": {}, "tunings": []}


def test_python_keeps_nothing_by_default(folder):
    evgym.compare(CONFIG, [], episodes=1, score=False)
    assert not folder.exists()


def test_another_setting_or_installation_reuses_nothing(monkeypatch):
    compare([])
    assert not compare([], CONFIG.replace(unmet_price_per_kwh=2)).reused["episodes"]
    monkeypatch.setattr(fingerprint, "_installation", lambda: b"edited")
    assert not compare([]).reused["episodes"]


@pytest.mark.parametrize("setting", ["price_per_kwh", "building.series"])
def test_nothing_from_a_users_file_is_kept(setting, tmp_path, folder):
    hours = np.arange("2019-01-01T00", "2019-07-01T00", dtype="datetime64[h]")
    rows = [f"{hour}:00:00Z,0.2" for hour in hours]
    (tmp_path / "own.csv").write_text("\n".join([f"timestamp,{'kw' if '.' in setting else setting}", *rows]))
    compare([], CONFIG.replace({setting: str(tmp_path / "own.csv")}), episodes=1)
    assert not folder.exists()


@pytest.mark.parametrize(
    ("name", "changes", "policy"),
    [
        ("assignment", {"building.hourly_kw": [77.0] * 24}, "first-fit"),
        ("assignment", {"arrivals.request_kwh": list(range(1, 30))}, "first-fit"),
        ("sharing", {"building.electric_kw": [77.0] * 24}, "no-sharing"),
    ],
)
def test_a_series_in_the_config_itself_is_not_kept(name, changes, policy, folder):
    compare([policy], evgym.load_config(name, changes), episodes=1)
    assert not folder.exists()


def test_every_bundled_config_may_be_kept():
    configs = [evgym.load_config(name) for name in bundled_configs()]
    assert not [each.description for each in configs if holds_records(each) or runs_users_code(each)]


def test_an_edited_assignment_rule_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "own_rules", module := ModuleType("own_rules"))
    config, found = evgym.load_config("octopus", {"assignment": "own_rules:rule"}), []
    for module.rule in RULES.values():
        found.append(costs(compare(["first-come"], config, episodes=1)))
    assert found[0] != found[1]


def test_a_saved_piece_is_not_resumed_under_an_edited_assignment_rule(monkeypatch):
    monkeypatch.setitem(sys.modules, "own_rules", module := ModuleType("own_rules"))
    config, names = evgym.load_config("octopus", {"assignment": "own_rules:rule"}), []
    for module.rule in [*RULES.values()] * 2:
        names.append(fingerprint.fingerprints(rollout.run_named, [(config,)])[0])
    assert names[:2] == names[2:] and names[0] != names[1]


def test_nothing_is_kept_or_reused_once_evgym_is_edited_under_a_running_process(tmp_path, folder, monkeypatch):
    compare([])
    entries, source = set(folder.iterdir()), tmp_path / "source.py"
    source.touch()
    os.utime(source, (0, 0))
    monkeypatch.setattr(fingerprint, "_sources", lambda: {source})
    edit = lambda observation: source.touch() or np.zeros(6)  # noqa: E731
    assert compare([edit, "first-come"]).reused["episodes"] == {"uncontrolled": 2}
    assert set(folder.iterdir()) == entries
    assert not compare([]).reused["episodes"]


def test_what_a_time_limit_cut_short_is_not_kept():
    config = evgym.load_config("octopus", {"oracle.time_limit_s": 1e-6})
    first, again = (compare(["oracle"], config, episodes=1) for _ in range(2))
    assert first.table.loc["oracle", "timed_out"] == 1
    assert "uncontrolled" in again.reused["episodes"] and "oracle" not in again.reused["episodes"]


@pytest.mark.parametrize("damage", ["emptied", "cut", "one bit", "swapped"])
def test_a_damaged_entry_is_run_again_and_replaced(damage, folder):
    first = compare([])
    entries = {path: path.read_bytes() for path in folder.iterdir()}
    for (path, kept), other in zip(entries.items(), reversed(entries.values()), strict=True):
        flipped = kept[:-9] + bytes([kept[-9] ^ 1]) + kept[-8:]
        path.write_bytes({"emptied": b"", "cut": kept[:-9], "one bit": flipped, "swapped": other}[damage])
    again = compare([])
    assert not again.reused["episodes"] and costs(again) == costs(first)
    assert compare([]).reused["episodes"] == {"uncontrolled": 2}


def test_a_cache_that_cannot_be_written_is_mentioned_once(folder, capsys):
    folder.write_text("A file is in the way, which stops root too.")
    assert costs(compare([])) == costs(compare([], cache=False))
    assert capsys.readouterr().err.count("Nothing is cached") == 1


def test_the_entries_used_longest_ago_go_first_and_other_files_stay(folder, monkeypatch):
    kept, keys = cache.Cache(), [digit * 64 for digit in "abc"]
    for age, key in enumerate(keys):
        kept.save(key, 1.5)
        os.utime(path := next(folder.glob(f"{key}*")), (age, age))
    others = {"notes.txt", f"n-{keys[0]}.json.z", f"{'d' * 64}.json.zst"}
    for name in others:
        (folder / name).write_text("mine" * 1000)
    (killed := folder / f".{keys[0]}.json.z.12.tmp").write_text("half")
    os.utime(killed, (0, 0))
    monkeypatch.setattr(cache, "MOST_BYTES", 2 * path.stat().st_size)
    assert kept.load(keys[0]) == 1.5
    kept.trim()
    assert sorted(path.name[0] for path in folder.iterdir()) == ["a", "c", "d", "n", "n"]
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    compare([])
    assert {path.name for path in folder.iterdir()} == others


def test_runs_at_once_read_whole_entries_or_none(monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 0)

    def run(_):
        own, found = cache.Cache(), set()
        for _ in range(30):
            own.save("a" * 64, "x" * 100_000)
            try:
                found.add(own.load("a" * 64))
            except KeyError:
                continue
            finally:
                own.trim()
        return found

    with ThreadPoolExecutor(3) as pool:
        assert set().union(*pool.map(run, range(3))) <= {"x" * 100_000}
