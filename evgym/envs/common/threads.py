"""Threads that share out a batch of episodes."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from queue import SimpleQueue
from time import perf_counter
from typing import Any

import numba
import numpy as np

from evgym.core.compiling import threaded
from evgym.core.errors import InputError
from evgym.core.instructions import latest

MAX_THREADS = 256

_ASKED, _DONE = range(2)
# Waking a thread takes as long as stepping a hundred lots, so a thread looks out for a while before it sleeps.
_LOOKS = 0 if getattr(numba.config, "DISABLE_JIT", False) else 500_000  # 0.15 to 0.3 ms
_LOOKS_BEHIND = 10_000  # while the thread before it enters its kernel: one that finds Python's lock taken also sleeps
_MOST_RESTS = 30  # waits without looking, after looks in vain: the cores are busy, or the caller has other work
_AHEAD_S = 5e-6  # a helper should end so much sooner than the caller, which else finds Python's lock taken


class Threads:
    """The caller's thread and `count - 1` helpers, which start on first use. A copy or a fork starts its own."""

    def __init__(self, count: int = 1) -> None:
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= MAX_THREADS:
            raise InputError(f"num_threads is {count!r}. Give a whole number from 1 to {MAX_THREADS}.")
        self.count = int(count)
        self._helpers: list[_Helper] = []
        self._leads: dict[str, float] = {}
        """For each function's name, by what share the caller's part is larger than a helper's, which starts later."""
        self._process = os.getpid()
        if count > 1:
            weakref.finalize(self, _stop, self._helpers)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return type(self), (self.count,)

    def share(self, function: Callable[..., object]) -> Callable[..., object]:
        """A `function(first, stop, *arguments)` that does parts of its range at once, and raises any part's error.

        For one thread it is the function itself, since passing arguments on would slow a single environment.
        """
        return function if self.count == 1 else partial(self._in_parts, function)

    def in_pieces(self, function: Callable[[slice], object], count: int, most: int) -> None:
        """Call `function` for slices of at most `most` of `count` things. A thread that is free takes the next."""
        waiting = list(pieces(0, count, max(min(most, count // self.count), 1)))
        left = iter(waiting)

        def take_pieces(*_: int) -> None:
            for some in left:
                function(some)

        self.share(take_pieces)(0, len(waiting))

    def _in_parts(self, function: Callable[..., object], first: int, stop: int, *arguments: Any) -> None:
        parts = max(min(self.count, stop - first), 1)
        name = getattr(function, "__name__", "")
        lead = self._leads.get(name, 0.0)
        each = (stop - first) / (parts + lead)
        edges = [stop - round(each * later) for later in range(parts - 1, -1, -1)]
        if self._process != os.getpid():
            self._process = os.getpid()
            self._helpers.clear()
        try:
            while len(self._helpers) < parts - 1:
                self._helpers.append(_Helper(len(self._helpers) + 1))
            helpers = self._helpers[: parts - 1]
            for part, helper in enumerate(helpers):
                helper.ask(function, (edges[part], edges[part + 1], *arguments))
            began_s = perf_counter()
            function(first, edges[0], *arguments)
            ended_s = perf_counter()
            if helpers:
                late_s = max([helper.wait() for helper in helpers]) + _AHEAD_S - ended_s
                self._leads[name] = _adjusted(lead, late_s / max(ended_s - began_s, _AHEAD_S))
        except BaseException:
            self.close()  # so that none is still writing, and no answer is left over for the next call
            raise

    def close(self) -> None:
        """End the helpers. The next call starts them again."""
        _stop(self._helpers)


def pieces(first: int, stop: int, most: int) -> Iterator[slice]:
    return (slice(at, min(at + most, stop)) for at in range(first, stop, most))


def _adjusted(lead: float, lateness: float) -> float:
    """Follow the helpers' lateness, a share of the caller's time, in steps so small that one delay does little harm."""
    return min(max(lead + 0.3 * min(lateness, 0.3), -0.3), 1.0)


class _Helper(threading.Thread):
    """The queues carry the work and its errors. The counts in `_signals` only spare a thread the sleep on them."""

    def __init__(self, number: int) -> None:
        super().__init__(name=f"evgym-{number}", daemon=True)
        self._number, self._signals = number, np.zeros(2, np.int64)
        self.jobs: SimpleQueue[tuple[Callable[..., object], tuple[Any, ...]] | None] = SimpleQueue()
        self._errors: SimpleQueue[BaseException | None] = SimpleQueue()
        self._rests, self._next_rests = [0, 0], [0, 0]
        self._ended_s = 0.0
        _look_out(self._signals, False, 0, 0)  # compiled here, where an error reaches the caller
        self.start()

    def ask(self, function: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        self.jobs.put((function, arguments))
        self._signals[_ASKED] += 1

    def wait(self) -> float:
        """Return when the job ended."""
        if self._errors.empty():
            self._look(False, 0)
        if error := self._errors.get():
            raise error
        return self._ended_s

    def run(self) -> None:
        while job := self.jobs.get():
            error = None
            try:
                job[0](*job[1])
            except BaseException as raised:
                error = raised
            self._ended_s = perf_counter()
            del job  # it would keep the environment alive
            self._errors.put(error)
            self._look(True, self._number * _LOOKS_BEHIND)

    def _look(self, as_helper: bool, looks_after: int) -> None:
        rests = self._rests[as_helper]
        found = _look_out(self._signals, as_helper, 0 if rests else _LOOKS, looks_after)
        if rests:
            self._rests[as_helper] -= 1
        elif found:
            self._next_rests[as_helper] = 0
        else:  # one look in vain, as around a reset, says little
            self._rests[as_helper] = rests = self._next_rests[as_helper]
            self._next_rests[as_helper] = min(2 * rests + 1, _MOST_RESTS)


def _stop(helpers: list[_Helper]) -> None:
    while helpers:
        helper = helpers.pop()
        helper.jobs.put(None)
        if helper is not threading.current_thread():  # the garbage collector runs in any thread
            helper.join()


@threaded
def _look_out(signals: np.ndarray, as_helper: bool, looks: int, looks_after: int) -> bool:
    """A helper reports its job done and looks for the next. The caller looks for that report."""
    if as_helper:
        signals[_DONE] += 1
    for _ in range(looks):
        if (latest(signals, _ASKED) > latest(signals, _DONE)) == as_helper:
            for _ in range(looks_after):
                latest(signals, _ASKED)
            return True
    return False
