"""Progress and the time left, on standard error so that standard output stays clean."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LINE_EVERY_S = 30.0


@contextlib.contextmanager
def counting(label: str, total: int, saved: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each piece finishes. A terminal shows a bar, and a log gets a line now and then."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(
        *columns,
        TextColumn("{task.fields[left]}"),
        console=console,
        disable=not (shown and console.is_terminal),
        transient=True,
    )
    started = printed = time.monotonic()
    done = saved

    def advance() -> None:
        nonlocal done, printed
        done, now = done + 1, time.monotonic()
        # Saved pieces took none of this run's time.
        left = f"about {timedelta(seconds=round((now - started) / (done - saved) * (total - done)))} left"
        bar.update(counter, completed=done, left=left)
        if shown and not console.is_terminal and done < total and now - printed >= _LINE_EVERY_S:
            print(f"{label}: {done} of {total}, {left}.", file=sys.stderr, flush=True)
            printed = now

    with bar:
        counter = bar.add_task(label, total=total, completed=saved, left="")
        yield advance
