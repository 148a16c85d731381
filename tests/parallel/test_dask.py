"""On a real scheduler and two workers, which listen on 127.0.0.1 only and have no dashboard."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import evgym
from evgym.baselines.sharing.saa import plan
from evgym.core.errors import EvgymError, InputError
from evgym.parallel import workers
from evgym.parallel.executor import Executor
from support.processes import python, wait_for

pytest.importorskip("distributed")

ONE_DAY = {"extends": "lot", "days": 1}
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The tests share it in order: the last two kill a worker, then the scheduler."""
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    with contextlib.ExitStack() as stack:

        def dask(*arguments):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            return stack.enter_context(python("-m", "dask", *arguments, *LOOPBACK, cwd=folder, **quiet))

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        started = [dask("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", folder) for _ in "ab"]
        with Executor(scheduler=address) as executor:
            wait_for(lambda: executor.width() == 2)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers={each.pid: each for each in started})


def outcomes(episodes):
    return [{key: value for key, value in row.items() if not key.endswith("_ms")} for row in episodes]


def test_the_command_gives_the_same_results_and_follows_edits_to_a_policy(cluster, cli, own_folder):
    command = ("compare", "lot", "--set", "days=1", "--episodes", 2, "--no-score", "--policies", "mine:act")
    (own_folder / "mine.py").write_text("def act(observation):\n import late\n return [late.LEVEL] * 57")
    seen = []
    for level in ("0", "-0.5"):
        (own_folder / "late.py").write_text(f"LEVEL = {level}")
        sys.modules.pop("late", None)
        seen.append(outcomes(cli.json(*command, "--scheduler", cluster.address)["episodes"]))
        assert seen[-1] == outcomes(evgym.compare(ONE_DAY, ["mine:act"], episodes=2, score=False).rows)
    assert seen[0] != seen[1]


def test_a_wrapped_policy_travels(cluster):
    policies = [evgym.wrapped(lambda observation: 1, lambda env: evgym.wrappers.SimpleLot(env, levels=5))]
    there, here = (
        evgym.compare(ONE_DAY, policies, episodes=2, score=False, scheduler=each) for each in (cluster.address, None)
    )
    assert outcomes(there.rows) == outcomes(here.rows)


def test_a_plan_is_the_same_as_in_one_process(cluster):
    counts = {"scenarios": 2, "replications": 2, "selection_scenarios": 2, "evaluation_scenarios": 4}
    config = evgym.load_config("sharing", {"buildings": 1, "stations": 0, "hours": 8, "plan": counts})
    with Executor(scheduler=cluster.address) as executor:
        there, here = plan(config, executor=executor), plan(config)
    assert (there.lower, there.upper, there.modes.tolist()) == (here.lower, here.upper, here.modes.tolist())


def test_an_error_keeps_its_type(cluster):
    with pytest.raises(evgym.ActionError, match="shape"):
        evgym.compare(ONE_DAY, [lambda observation: [0.0]], episodes=1, score=False, scheduler=cluster.address)


def test_killing_a_worker_loses_nothing_and_changes_no_result(cluster, tmp_path):
    stall = tmp_path / "stall"

    class StallsOnce(evgym.Policy):
        def reset(self):
            with contextlib.suppress(FileExistsError):
                stall.symlink_to(str(os.getpid()))  # only the first to get here succeeds
                time.sleep(600)

        def act(self, observation):
            return [0.0] * 57

    with ThreadPoolExecutor() as background:
        run = background.submit(evgym.compare, ONE_DAY, [StallsOnce], episodes=4, scheduler=cluster.address)
        wait_for(lambda: stall.is_symlink() or run.done())
        cluster.workers[int(stall.readlink().name)].kill()
        survived = run.result(timeout=120)
    assert outcomes(survived.rows) == outcomes(evgym.compare(ONE_DAY, [StallsOnce], episodes=4).rows)


def test_losing_the_scheduler_is_an_error_that_keeps_the_finished_pieces(cluster, tmp_path):
    executor = Executor(scheduler=cluster.address)
    with pytest.raises(EvgymError, match="was lost"), executor, executor.saving_in(tmp_path):
        for _ in executor.as_completed(time.sleep, [(0.5,)] + [(0.6,)] * 50, ""):
            cluster.scheduler.kill()
    assert list(tmp_path.glob("*.json"))


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, so that nothing else can be listening there
        with pytest.raises(InputError, match=r"No Dask scheduler answers.*dask scheduler"):
            Executor(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}").map(abs, [(1,)], "")
