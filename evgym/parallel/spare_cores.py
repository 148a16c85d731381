"""Work that starts in this process, and spreads to the other cores once it proves long enough."""

import contextlib
import queue
import signal
import threading
from collections import deque
from collections.abc import Callable, Collection, Generator
from multiprocessing import resource_tracker
from typing import Any

from evgym.parallel.serialisation import Serialiser
from evgym.parallel.workers import LocalWorkers

MOST_CORES = 8
_WORTH_S = 0.5
"""Workers start once a call has lasted so long, if pieces are still waiting."""


def usable_cores() -> int:
    """Within the process's affinity and its container's quota."""
    from joblib import cpu_count

    return min(int(cpu_count()), MOST_CORES)


class _Pieces:
    """Those of one call. Threads share them, and each feeds one worker."""

    def __init__(self, function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]], here: Collection[int]) -> None:
        self.function, self.tasks = function, tasks
        self.own = deque(index for index in tasks if index in here)
        self.shared = deque(index for index in tasks if index not in here)
        self.returned: queue.SimpleQueue[tuple[int, bool, Any]] = queue.SimpleQueue()
        """An index, whether its worker succeeded, and the result."""
        self.serialiser = Serialiser()

    def take(self, own_first: bool) -> int | None:
        for waiting in (self.own, self.shared) if own_first else (self.shared,):
            with contextlib.suppress(IndexError):
                return waiting.popleft()
        return None


class SpareCores:
    """This process never waits for a worker to start, and itself runs any piece on which a worker fails."""

    def __init__(self) -> None:
        self._workers: LocalWorkers | None = None
        self._closed = False
        self._lock = threading.Lock()  # for the workers, and for cloudpickle's one list of modules that travel

    def run(
        self, function: Callable[..., Any], tasks: dict[int, tuple[Any, ...]], here: Collection[int]
    ) -> Generator[tuple[int, Any], None, None]:
        """Each task's index and result. Those in `here` stay in this process, in their order."""
        pieces = _Pieces(function, tasks, here)
        spreading = threading.Timer(0 if self._workers else _WORTH_S, self._spread, [pieces])
        spreading.start()
        try:
            for _ in tasks:
                taken = pieces.take(own_first=True) if pieces.returned.empty() else None
                index, done, result = pieces.returned.get() if taken is None else (taken, False, None)
                if not done:
                    with self._lock:
                        own_function, own_task = pieces.serialiser.copy((function, tasks[index]))
                    result = own_function(*own_task)
                yield index, result
        finally:
            spreading.cancel()
            pieces.shared.clear()

    def _spread(self, pieces: _Pieces) -> None:
        # Where processes cannot be started, this one does all the work.
        with contextlib.suppress(OSError, NotImplementedError), self._lock:
            if pieces.shared and not self._closed and (spare := usable_cores() - 1):
                self._workers = self._workers or LocalWorkers(spare)
                for _ in range(spare):
                    threading.Thread(target=self._feed, args=(self._workers, pieces), daemon=True).start()

    def _feed(self, workers: LocalWorkers, pieces: _Pieces) -> None:
        def attempt(function: Callable[..., Any], task: tuple[Any, ...]) -> tuple[bool, Any]:
            try:
                with self._lock:
                    future = workers.submit(pieces.serialiser.dump(function, task))
                return True, future.result()
            except BaseException:  # if the piece is at fault, it fails again where its error can be reported
                return False, None

        _shield_workers()
        with contextlib.suppress(IndexError):
            attempt(_load, (pieces.function, pieces.tasks[pieces.shared[-1]]))
        while (index := pieces.take(own_first=False)) is not None:
            pieces.returned.put((index, *attempt(pieces.function, pieces.tasks[index])))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._workers:
                self._workers.close()


def _shield_workers() -> None:
    """Workers inherit this thread's blocked signals, so Ctrl-C brings no traceback from one that is still starting."""
    if hasattr(signal, "pthread_sigmask"):
        with contextlib.suppress(OSError):
            resource_tracker.ensure_running()  # starting it unblocks the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _load(*_: object) -> None:
    """A worker that has unpickled a piece has started, and has imported what such pieces need."""
