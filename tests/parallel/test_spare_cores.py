"""Without `jobs`, work starts in this process and spreads if it is long."""

import os
import signal
import threading
import time

import numpy as np
import psutil
import pytest

import evgym
from evgym.parallel import spare_cores
from evgym.parallel.executor import Executor
from support.lots import BUSY_DAY, lot
from support.processes import wait_for


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(spare_cores, "usable_cores", lambda: 2)


@pytest.fixture
def at_once(two_cores, monkeypatch):
    monkeypatch.setattr(spare_cores, "_WORTH_S", 0)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="there is no affinity here")
def test_cores_are_those_of_the_affinity(monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert spare_cores.usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_short_work_starts_no_worker(two_cores, monkeypatch):
    started = []
    monkeypatch.setattr(spare_cores, "LocalWorkers", started.append)
    monkeypatch.setattr(spare_cores, "_WORTH_S", 60)
    with Executor(jobs=None) as executor:
        assert executor.map(time.sleep, [(0.03,)] * 4, "") == [None] * 4
    assert not started


def test_long_work_spreads_and_what_a_worker_cannot_do_is_done_here(two_cores, tmp_path):
    here = os.getpid()

    def piece(kind, _=None):
        if os.getpid() != here:
            (tmp_path / kind).touch()
            if kind == "fails":
                raise RuntimeError
            if kind == "dies":
                os._exit(1)
        elif kind == "waits":
            wait_for((tmp_path / "dies").exists)
        return os.getpid()

    tasks = [("waits",), ("own",), ("plain",), ("unpicklable", threading.Lock()), ("fails",), ("dies",), ("plain",)]
    with Executor(jobs=None) as executor:
        where = dict(executor.as_completed(piece, tasks, "", own={0, 1}))
    assert [where[index] == here for index in range(7)] == [True, True, False, True, True, True, True]
    assert not psutil.pid_exists(where[2])


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="signals cannot be blocked here")
def test_ctrl_c_reaches_this_process_and_no_worker_that_is_starting(at_once, tmp_path):
    def is_blocked(waits):
        wait_for((tmp_path / "done").exists) if waits else (tmp_path / "done").touch()
        return signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, ())

    with Executor(jobs=None) as executor:
        assert executor.map(is_blocked, [(True,), (False,)], "") == [False, True]


def test_an_error_is_raised_here(at_once):
    with Executor(jobs=None) as executor, pytest.raises(ZeroDivisionError):
        executor.map(divmod, [(1, 1), (1, 0), (1, 1)], "")


def test_baselines_cost_the_same_on_a_worker_and_a_users_policy_stays_here(at_once, monkeypatch):
    config, here, on_worker = lot(**BUSY_DAY, chargers=6, step_minutes=60), os.getpid(), []

    class Workers(spare_cores.LocalWorkers):
        def submit(self, payload):
            on_worker.append(future := super().submit(payload))
            return future

    class Own(evgym.Policy):
        def act(self, observation):
            assert os.getpid() == here
            wait_for(lambda: len(on_worker) == 5)  # one to load, and the baselines' episodes
            return np.zeros(6)

    monkeypatch.setattr(spare_cores, "LocalWorkers", Workers)
    spread, alone = (evgym.compare(config, ["scenario-mpc", Own], episodes=2, score=False, jobs=n) for n in (None, 1))
    assert all(future.exception() is None for future in on_worker)
    assert spread.episodes["cost"].tolist() == alone.episodes["cost"].tolist()
