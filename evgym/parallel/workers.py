"""The two kinds of workers: local processes, and a Dask cluster."""

import contextlib
import os
import queue
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any, Protocol

from evgym.core.collecting import collect_less
from evgym.core.errors import EvgymError, InputError, require_extra
from evgym.parallel.serialisation import Payload, run_payload

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_CONNECT_S = 15


class Workers(Protocol):
    def width(self) -> int:
        """How many pieces can run at once."""

    def submit(self, payload: Payload) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Any:
        """What a finished piece returned or raised. The loss of workers becomes an `EvgymError`."""

    def close(self) -> None:
        """Abandon what is unfinished."""


class LocalWorkers:
    """Fresh processes, since a fork would break HiGHS's thread pool.

    Unlike multiprocessing, loky does not run the main script again, so scripts and notebooks need no guard.
    """

    def __init__(self, jobs: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self._jobs = jobs
        self._pool = ProcessPoolExecutor(jobs, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD)

    def width(self) -> int:
        return self._jobs

    def submit(self, payload: Payload) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future = self._pool.submit(run_payload, payload)
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise EvgymError("A worker process died, perhaps for lack of memory. Try fewer jobs.") from error

    def close(self) -> None:
        # loky forgets the waiting pieces but not their numbers, and its thread then dies of a KeyError.
        # The queue is private, so a loky without it must still stop its workers.
        with contextlib.suppress(queue.Empty, AttributeError):
            for _ in range(self._pool._work_ids.qsize()):
                self._pool._work_ids.get_nowait()
        self._pool.shutdown(kill_workers=True)


def _prepare_worker(parent: int) -> None:
    from joblib.externals.loky import process_executor

    # With psutil, loky takes a worker that has grown by 300 MB since its first piece for a leak, and replaces it with a
    # warning. Pieces differ by more than that. loky has no public switch; without psutil it collects garbage instead.
    process_executor._USE_PSUTIL = False
    collect_less()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops its workers
    os.dup2(2, 1)  # what a policy prints must not break the parent's JSON
    sys.stdout = sys.stderr
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


class DaskWorkers:
    """The workers of a running scheduler, which itself reruns the pieces of any that it loses."""

    def __init__(self, address: str) -> None:
        require_extra("cluster", "distributed")
        from distributed import Client

        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at '{address}': {error}. "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        self._address = address
        self._pool = self._client.get_executor(pure=False)
        self._threads, self._counted_at = self._count_threads(), time.monotonic()
        if not self._threads:
            print(f"Waiting for workers. Start some with: dask worker {address} --nthreads 1", file=sys.stderr)

    def _count_threads(self) -> int:
        return sum(self._client.nthreads().values())

    def width(self) -> int:
        if time.monotonic() > self._counted_at + 1 and self._client.status == "running":  # clusters grow
            with contextlib.suppress(OSError):  # a lost scheduler is reported by `result`
                self._threads, self._counted_at = self._count_threads(), time.monotonic()
        return max(self._threads, 1)

    def submit(self, payload: Payload) -> Future[Any]:
        if self._client.status != "running":
            raise self._lost_scheduler()
        future: Future[Any] = self._pool.submit(run_payload, payload)
        return future

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise EvgymError(
                "Several Dask workers in turn died on the same piece, perhaps for lack of memory. See their logs."
            ) from error
        except CancelledError as error:
            raise self._lost_scheduler() from error

    def _lost_scheduler(self) -> EvgymError:
        return EvgymError(f"The Dask scheduler at '{self._address}' was lost. Start it again, and rerun.")

    def close(self) -> None:
        self._client.close()
