import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import evgym
from evgym.core.errors import EvgymError, InputError
from evgym.parallel import progress
from evgym.parallel.executor import Executor
from evgym.parallel.serialisation import Serialiser
from evgym.parallel.workers import LocalWorkers
from support import complaints
from support.processes import python, wait_for


@pytest.fixture(scope="module")
def two_jobs():
    with Executor(jobs=2) as executor:
        yield executor


def test_results_keep_the_order_of_the_tasks(two_jobs):
    def late_square(number):
        time.sleep(0.2 * (number == 0))
        return number**2

    assert two_jobs.map(late_square, [(number,) for number in range(20)], "") == [n**2 for n in range(20)]
    assert two_jobs.map(late_square, [], "") == []


def test_workers_have_one_thread_and_are_kept(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    with Executor(jobs=2) as executor:
        seen = [executor.map(lambda: (os.getpid(), os.environ["OMP_NUM_THREADS"]), [()] * 4, "") for _ in range(3)]
    workers, threads = map(set, zip(*(each for call in seen for each in call), strict=True))
    assert threads == {"1"}
    assert len(workers) <= 2 and os.getpid() not in workers
    assert not any(map(psutil.pid_exists, workers))


def test_a_worker_that_grows_is_kept():
    def grow(megabytes):
        from joblib.externals.loky import process_executor

        process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        process_executor.held = np.ones(megabytes * 125_000)
        return os.getpid()

    with contextlib.closing(LocalWorkers(1)) as workers:
        payloads = (Serialiser().dump(grow, (megabytes,)) for megabytes in (0, 350, 0))
        assert len({workers.result(workers.submit(payload)) for payload in payloads}) == 1


def test_closing_with_many_pieces_waiting_is_silent(monkeypatch, tmp_path):
    def hang(started):
        started.touch()
        time.sleep(60)

    errors = []
    monkeypatch.setattr(threading, "excepthook", errors.append)
    with contextlib.closing(LocalWorkers(1)) as workers:
        for _ in range(10):
            workers.submit(Serialiser().dump(hang, (tmp_path / "started",)))
        wait_for((tmp_path / "started").exists)
    assert errors == []


def test_workers_are_stopped_by_a_loky_without_the_private_queue(monkeypatch):
    stops, workers = [], LocalWorkers(1)
    workers.close()
    monkeypatch.setattr(workers, "_pool", SimpleNamespace(shutdown=lambda kill_workers: stops.append(kill_workers)))
    workers.close()
    assert stops == [True]


def test_a_log_gets_the_time_left_from_this_runs_pieces_alone(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=iter([0, 10, 80]).__next__))
    with progress.counting("Sweep", total=10, saved=5, shown=True) as advance:
        advance()
        advance()
    assert capsys.readouterr().err == "Sweep: 7 of 10, about 0:02:00 left.\n"


def test_state_does_not_pass_between_pieces_wherever_they_run(two_jobs):
    generator = np.random.default_rng(0)
    first_draw = np.random.default_rng(0).random()
    for executor in (Executor(), two_jobs):
        assert executor.map(lambda: generator.random(), [()] * 3, "") == [first_draw] * 3


THRESHOLD = 1


def test_running_leaves_a_class_bound_to_its_own_globals(monkeypatch):
    class Rule:
        def limit(self):
            return THRESHOLD

    assert Executor().map(Rule.limit, [(Rule(),)], "") == [1]
    monkeypatch.setitem(globals(), "THRESHOLD", 2)
    assert Executor().map(Rule.limit, [(Rule(),)], "") == [2]


def test_what_cannot_be_pickled_runs_with_one_job_only(two_jobs):
    tasks = [(threading.Lock(),)] * 2
    assert Executor().map(lambda lock: lock.locked(), tasks, "") == [False, False]
    with pytest.raises(InputError, match=r"cannot be sent.*one job"):
        two_jobs.map(lambda lock: lock.locked(), tasks, "")


def test_a_module_that_cannot_travel_is_imported_from_the_working_folder(two_jobs, own_folder):
    two_jobs.map(os.getpid, [()] * 2, "")  # the workers start before the module exists
    (own_folder / "locking.py").write_text("import threading\nLOCK = threading.Lock()\ndef f(_): return LOCK.locked()")
    policy = evgym.make_policy("locking:f", "lot")
    assert two_jobs.map(lambda policy: policy.act(None), [(policy,)] * 2, "") == [False, False]


def test_the_time_limit_gives_what_has_arrived_and_stops_the_rest(two_jobs):
    two_jobs.map(time.sleep, [(0.1,)] * 4, "")
    arrived = two_jobs.as_completed(time.sleep, [(600,), (0,), (600,)], "", time_limit_s=3)
    assert [index for index, _ in arrived] == [1]
    assert [index for index, _ in Executor().as_completed(time.sleep, [(0.6,), (0,)], "", time_limit_s=0.5)] == [0]


def test_an_error_keeps_its_type_and_does_not_wait_for_the_rest(two_jobs):
    def fail_or_hang(fails):
        if fails:
            raise InputError("the cause")
        time.sleep(600)

    with pytest.raises(InputError, match="the cause"):
        two_jobs.map(fail_or_hang, [(False,), (True,)], "")


def test_a_dead_worker_is_an_error_and_the_executor_works_again(two_jobs):
    with pytest.raises(EvgymError, match="worker process died"):
        two_jobs.map(lambda: os._exit(1), [()] * 2, "")
    assert two_jobs.map(abs, [(-1,), (-2,)], "") == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--jobs", 0], "at least 1"),
        (["--jobs", 2, "--scheduler", "a"], "Leave jobs out"),
        (["--scheduler", ""], "is empty"),
    ],
)
def test_bad_options_are_refused(cli, options, message):
    assert message in cli.refusal("compare", "lot", *options)


SCRIPT = """
import evgym, numpy as np

print("started")
generator = np.random.default_rng(0)
policies = {"random": lambda observation: generator.uniform(-1, 1, 57), "half": "mine:half"}
config = evgym.load_config("lot", {"days": 1})
for jobs in (1, 2):
    print(list(evgym.compare(config, policies, episodes=2, jobs=jobs, score=False).episodes["cost"]))
"""


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts" / "study.py").write_text(SCRIPT)
    (tmp_path / "mine.py").write_text("def half(observation): return [0.0] * 57")
    done = subprocess.run([sys.executable, "scripts/study.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, complaints(done.stderr)) == (0, [])
    started, one_job, two_jobs = done.stdout.splitlines()
    assert started == "started" and one_job == two_jobs and len(set(json.loads(one_job))) == 6


HANGING = """
import os, time, evgym

class Hangs(evgym.Policy):
    def reset(self):
        print("noise")
        if os.path.exists("hang"):
            open(f"{os.getpid()}.pid", "w").close()
            time.sleep(600)

    def act(self, observation):
        return [0.0] * 57
"""
COMMAND = ["compare", "lot", "--set", "days=1", "--policies", "hanging:Hangs", "--episodes", 2, "--no-score", "--json"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def _is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_stopped_command_leaves_no_worker_and_resumes(how, cli, own_folder):
    (own_folder / "hanging.py").write_text(HANGING)
    (own_folder / "hang").touch()
    with python("-m", "evgym", *COMMAND, "--jobs", 2, start_new_session=True, **PIPES) as run:
        wait_for(lambda: len(list(own_folder.glob("*.pid"))) == len(list(own_folder.glob("runs/pieces/*.json"))) == 2)
        os.killpg(run.pid, signal.SIGINT) if how == "Ctrl-C" else run.kill()
        out, err = run.communicate(timeout=60)
    wait_for(lambda: not any(_is_running(int(file.stem)) for file in own_folder.glob("*.pid")))
    assert out == ""
    if how == "Ctrl-C":
        assert run.returncode == 130 and "(2 so far)" in err and "Traceback" not in err

    (own_folder / "hang").unlink()
    code, out, err = cli.run(*COMMAND)
    assert code == 0 and "resuming with 2 of 4" in err
    assert not (own_folder / "runs" / "pieces").exists()
    resumed, whole = ([row["cost"] for row in run["episodes"]] for run in (json.loads(out), cli.json(*COMMAND[:-1])))
    assert resumed == whole
