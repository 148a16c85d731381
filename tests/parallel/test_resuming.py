import contextlib
import json
import os
import pickle
import subprocess
import sys
from datetime import date
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym.core.registry import bundled_tariffs
from evgym.evaluation.rollout import Episode, run_episode
from evgym.parallel.executor import Executor
from evgym.parallel.fingerprint import fingerprints
from evgym.parallel.pieces import PieceStore

KEY = "0" * 64


def noted_square(number):
    with Path(os.environ["RAN"]).open("a") as log:
        print(number, file=log)
    return number**2


@pytest.fixture
def ran(tmp_path, monkeypatch):
    """The numbers that were worked on since the last look."""
    log = tmp_path / "ran.txt"
    monkeypatch.setenv("RAN", str(log))

    def look():
        numbers = [int(line) for line in log.read_text().split()]
        log.write_text("")
        return numbers

    return look


def stop_after(folder, numbers, **options):
    executor = Executor()
    with contextlib.suppress(KeyboardInterrupt), executor.saving_in(folder, **options):
        executor.map(noted_square, [(number,) for number in numbers], "")
        raise KeyboardInterrupt


def finish(folder, numbers, **options):
    executor = Executor()
    with executor.saving_in(folder, **options):
        return executor.map(noted_square, [(number,) for number in numbers], "")


def test_only_unfinished_pieces_run_again(tmp_path, ran):
    stop_after(tmp_path / "pieces", [1, 3, 9])
    assert ran() == [1, 3, 9]
    assert finish(tmp_path / "pieces", range(5)) == [0, 1, 4, 9, 16]
    assert ran() == [0, 2, 4]
    assert not (tmp_path / "pieces").exists()


def test_a_run_leaves_other_runs_pieces_and_the_users_files(tmp_path, ran):
    stop_after(tmp_path, [1, 2], shared=True)
    (tmp_path / "mine.json").touch()
    finish(tmp_path, [3], shared=True)
    assert finish(tmp_path, [1, 2]) == [1, 4]
    assert ran() == [1, 2, 3]
    assert (tmp_path / "mine.json").exists()


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b'["list", [["plain", 1',
        b'["array", ["bytes", ""]]',
        pickle.dumps(7),
        json.dumps(["record", ["pstats", "FunctionProfile", []]]).encode(),
        json.dumps(["record", ["evgym.core.storage", "Path", []]]).encode(),
    ],
)
def test_a_damaged_or_foreign_piece_is_run_again(tmp_path, ran, content):
    stop_after(tmp_path / "pieces", [3])
    (piece,) = (tmp_path / "pieces").iterdir()
    piece.write_bytes(content)
    assert finish(tmp_path / "pieces", [3]) == [9]
    assert ran() == [3, 3]


def test_results_come_back_with_their_types_and_bits(tmp_path):
    config = evgym.load_config("lot", {"days": 1})
    episode = run_episode(config, evgym.make_policy("uncontrolled", config), keep_trace=True)
    plain = [None, True, 0.1 + 0.2, -np.inf, np.nan, np.float32(0.1), "é", b"\0", {(1, 2): {3}}, date(2019, 6, 17)]
    PieceStore(tmp_path).save(KEY, (episode, config, plain))
    loaded, loaded_config, loaded_plain = PieceStore(tmp_path).load({0: KEY})[0]
    assert repr(loaded_plain) == repr(plain)
    assert loaded_config.model_dump() == config.model_dump()
    assert isinstance(loaded, Episode) and loaded.totals == episode.totals
    for name in ("power_kw", "visits"):
        np.testing.assert_array_equal(loaded.trace[name], episode.trace[name], strict=True)


@pytest.mark.parametrize("result", [Fraction(1, 3), np.array([None])])
def test_a_result_that_is_not_data_is_not_saved(tmp_path, result):
    with pytest.warns(UserWarning, match="not saved"):
        PieceStore(tmp_path).save(KEY, result)
    assert not list(tmp_path.iterdir())


def name_of(*task):
    return fingerprints(run_episode, [task])[0]


NAMES = """
import evgym
from evgym.parallel.fingerprint import fingerprints

class Mine(evgym.Policy):
    def act(self, observation):
        return {"a", "b", "c"}, super().act

config = evgym.load_config("lot")
print(fingerprints(print, [(config, Mine(config)), (config, evgym.make_policy("uncontrolled", config))]))
"""


def test_a_piece_has_the_same_name_in_every_process():
    first, second = (
        subprocess.check_output([sys.executable, "-c", NAMES], env=os.environ | {"PYTHONHASHSEED": seed}, text=True)
        for seed in "12"
    )
    assert first == second and first.count(":") == 2


def test_the_name_follows_the_settings_and_not_what_they_cache():
    config = evgym.load_config("lot")
    before = name_of(config, 0)
    config.make_env()
    assert name_of(config, 0) == before
    assert len({before, name_of(config, 1), name_of(config.replace({"arrivals.stay_spread": 0.3}), 0)}) == 3


def test_the_name_follows_the_contents_of_a_configs_files(tmp_path):
    records, tariff = tmp_path / "records.csv", tmp_path / "tariff.toml"
    rates = bundled_tariffs()["pge-e19-2019"].read_text()
    names = set()
    for rows, text in [("1", rates), ("2", rates), ("2", rates.replace("0.1", "0.2"))]:
        records.write_text(rows)
        tariff.write_text(text)
        names.add(name_of(evgym.load_config("lot", {"sessions.file": records, "tariff": tariff})))
    assert len(names) == 3


@pytest.mark.parametrize(
    "files",
    [
        {"mine.py": "def act(o): return {}"},
        {"mine.py": "from other import f\ndef act(o): return f()", "other.py": "def f(): return {}"},
        {"mine.py": "def act(o):\n import other\n return other.LEVEL", "other.py": "LEVEL = {}"},
        {"mine.py": "import numpy\nW = numpy.loadtxt('w.txt')\ndef act(o): return W", "w.txt": "{}"},
        {"mine.py": "import pathlib\nW = pathlib.Path('w.txt')\ndef act(o): return W.read_text()", "w.txt": "{}"},
    ],
    ids=["its code", "a module it imports", "a module it imports late", "what it has loaded", "a path it holds"],
)
def test_the_name_follows_a_users_policy(own_folder, files):
    names = []
    for level in (0, 0, 1):
        for name, text in files.items():
            (own_folder / name).write_text(text.format(level))
            sys.modules.pop(Path(name).stem, None)
        names.append(name_of(evgym.make_policy("mine:act", "lot")))
    assert names[0] == names[1] != names[2]


def test_the_name_follows_closures_and_a_networks_weights():
    torch = pytest.importorskip("torch")

    def policy(level, seed):
        torch.manual_seed(seed)
        network = torch.nn.Linear(2, 2)
        return lambda observation: level * network(observation)

    assert name_of(policy(1, 0)) == name_of(policy(1, 0))
    assert len({name_of(policy(1, 0)), name_of(policy(2, 0)), name_of(policy(1, 1))}) == 3


def test_compare_resumes_from_a_folder_of_pieces(tmp_path, capsys):
    def broken(observation):
        raise KeyboardInterrupt

    config = evgym.load_config("lot", {"days": 1})
    with pytest.raises(KeyboardInterrupt):
        evgym.compare(config, [broken], episodes=2, score=False, pieces=tmp_path)
    evgym.compare(config.replace(limit_kw=50), [], episodes=2, score=False, pieces=tmp_path)
    assert "resuming" not in capsys.readouterr().err
    evgym.compare(config, [], episodes=2, score=False, pieces=tmp_path)
    assert "resuming with 1 of 2" in capsys.readouterr().err
