"""The one way in which independent pieces of work are run: in this process, in local workers, or on Dask."""

import contextlib
import itertools
import math
import sys
import time
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, Self, TypeVar

from evgym.core.errors import InputError
from evgym.parallel.fingerprint import fingerprints
from evgym.parallel.pieces import PieceStore
from evgym.parallel.progress import counting
from evgym.parallel.serialisation import Serialiser
from evgym.parallel.spare_cores import SpareCores
from evgym.parallel.workers import DaskWorkers, LocalWorkers, Workers

Result = TypeVar("Result")
Task = tuple[Any, ...]

MAX_JOBS = 1024
_POLL_S = 1.0
_PIECES_PER_WORKER = 4


class Executor:
    """Runs pure functions on `jobs` local processes, or on the Dask cluster whose address is `scheduler`.

    With `jobs` None, pieces start in this process, and spread to the spare cores if they are worth it. Each piece
    works on its own copy of its arguments, wherever it runs. Workers start on first use, and stay until `close` or the
    end of a `with` block.
    """

    def __init__(self, jobs: int | None = 1, progress: bool = False, scheduler: str | None = None) -> None:
        self._spreads, jobs = jobs is None and scheduler is None, 1 if jobs is None else jobs
        if not 1 <= jobs <= MAX_JOBS:
            raise InputError(f"jobs is {jobs:,}. Ask for at least 1, and at most {MAX_JOBS:,}.")
        if scheduler is not None and not scheduler.strip():
            raise InputError("The scheduler's address is empty. Give one such as tcp://127.0.0.1:8786.")
        if scheduler is not None and jobs > 1:
            raise InputError("Both jobs and a scheduler are given. Leave jobs out: the cluster's workers do the work.")
        self.jobs, self.progress, self.scheduler = jobs, progress, scheduler
        self._workers: Workers | None = None
        self._spare_cores: SpareCores | None = None
        self._store: PieceStore | None = None

    def map(self, function: Callable[..., Result], tasks: Sequence[Task], label: str) -> list[Result]:
        """`function(*task)` for each task, in order. A task must not depend on where or when it runs."""
        results = dict(self.as_completed(function, tasks, label))
        return [results[index] for index in range(len(tasks))]

    def as_completed(
        self,
        function: Callable[..., Result],
        tasks: Sequence[Task],
        label: str,
        time_limit_s: float | None = None,
        own: Collection[int] = (),
    ) -> Iterator[tuple[int, Result]]:
        """Each task's index and result as it arrives. Tasks start in order.

        Leaving the loop abandons the rest, and so does the time limit. Local workers are stopped then;
        a piece that runs in this process or on Dask cannot be, and runs to its end.
        The tasks in `own` run a user's code, which leaves this process only if jobs or a scheduler were asked for.
        """
        deadline = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
        store = self._store
        keys = fingerprints(function, tasks) if store else {}
        saved = store.load(keys) if store else {}
        if saved and self.progress:
            print(f"{label}: resuming with {len(saved)} of {len(tasks)} already finished.", file=sys.stderr)
        waiting = {index: task for index, task in enumerate(tasks) if index not in saved}
        not_worth_workers = len(waiting) == 1 and time_limit_s is None
        here = not waiting or (self.scheduler is None and (self.jobs == 1 or not_worth_workers))
        if self._spreads and len(waiting) > 1 and time_limit_s is None:
            arrivals = self._run_on_spare_cores(function, waiting, own)
        else:
            arrivals = (_run_here if here else self._run_on_workers)(function, waiting, deadline)
        with counting(label, len(tasks), len(saved), self.progress) as advance, contextlib.closing(arrivals):
            yield from saved.items()
            for index, result in arrivals:
                if store and index in keys:
                    store.save(keys[index], result)
                advance()
                yield index, result

    def width(self) -> int:
        """How many pieces can run at once just now, for sharing out a time budget."""
        return self.jobs if self.scheduler is None else self._started().width()

    def _started(self) -> Workers:
        if self._workers is None:
            self._workers = LocalWorkers(self.jobs) if self.scheduler is None else DaskWorkers(self.scheduler)
        return self._workers

    def _run_on_spare_cores(
        self, function: Callable[..., Result], tasks: dict[int, Task], own: Collection[int]
    ) -> Generator[tuple[int, Result], None, None]:
        self._spare_cores = self._spare_cores or SpareCores()
        try:
            yield from self._spare_cores.run(function, tasks, own)
        except BaseException:
            self.close()
            raise

    def _run_on_workers(
        self, function: Callable[..., Result], tasks: dict[int, Task], deadline: float
    ) -> Generator[tuple[int, Result], None, None]:
        workers, serialiser, unsent = self._started(), Serialiser(), iter(tasks.items())
        running: dict[futures.Future[Any], int] = {}
        left = len(tasks)
        try:
            while left:
                # Only a few pieces for each worker are serialised at a time, so a long sweep takes little memory.
                if time.monotonic() < deadline:
                    room = max(_PIECES_PER_WORKER * workers.width() - len(running), 0)
                    for index, task in itertools.islice(unsent, room):
                        running[workers.submit(serialiser.dump(function, task))] = index
                wait_s = min(deadline - time.monotonic(), _POLL_S)
                done, _ = futures.wait(running, max(wait_s, 0), futures.FIRST_COMPLETED)
                for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                    yield running[future], workers.result(future)  # failures last, so that the others are saved
                    del running[future]
                    left -= 1
                if wait_s <= 0:
                    break
        finally:
            if running:
                self.close()

    @contextlib.contextmanager
    def saving_in(self, folder: Path, shared: bool = False) -> Iterator[None]:
        """Save pieces in `folder` as they finish, and reuse those that are there.

        They are removed when the block ends without an error. In a `shared` folder, those of other runs stay.
        """
        self._store = store = PieceStore(folder)
        try:
            yield
        except BaseException:
            if store.used and self.progress:
                print(
                    f"Stopped. Finished pieces are kept in {folder} ({len(store.used)} so far). "
                    "Run the same again to resume.",
                    file=sys.stderr,
                )
            raise
        finally:
            self._store = None
        store.clear(only_used=shared)

    def close(self) -> None:
        """Stop the local workers, or leave the cluster. The next call starts again."""
        workers, self._workers, self._spare_cores = self._workers or self._spare_cores, None, None
        if workers:
            workers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _run_here(
    function: Callable[..., Result], tasks: dict[int, Task], deadline: float
) -> Generator[tuple[int, Result], None, None]:
    serialiser = Serialiser()
    for index, task in tasks.items():
        if time.monotonic() >= deadline:
            return
        own_function, own_task = serialiser.copy((function, task))
        yield index, own_function(*own_task)
