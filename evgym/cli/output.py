"""Where a command's result goes."""

import contextlib
import itertools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from evgym.core.storage import claim_folder, to_json

if TYPE_CHECKING:
    from evgym.parallel.executor import Executor
    from evgym.reporting.report import Report

_RUNS = Path("runs")


def default_folder(name: str) -> Path:
    """The first of runs/NAME, runs/NAME-2, and so on that is unused."""
    candidates = (_RUNS / (name + f"-{number}" * (number > 1)) for number in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())


def deliver(
    work: "Callable[[Path], Report]",
    out: Path | None,
    name: str,
    force: bool,
    as_json: bool,
    executor: "Executor | None" = None,
) -> None:
    """Claim the folder, do the work, then save and show its report.

    The executor's pieces are kept until the report is saved. Runs without `out` keep theirs in one place,
    where the same command finds them again whatever folder it is given next.
    """
    from rich.console import Console

    folder = out or default_folder(name)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    claim_folder(folder, force)
    try:
        with contextlib.ExitStack() as stack:
            if executor:
                stack.enter_context(executor.saving_in((out or _RUNS) / "pieces", shared=out is None))
                stack.enter_context(executor)
            if as_json:  # what a user's policy prints must not break the JSON
                stack.enter_context(contextlib.redirect_stdout(sys.stderr))
            report = work(folder)
            report.save(folder)
    except BaseException:
        with contextlib.suppress(OSError):  # a folder that holds finished pieces stays
            for path in made:
                path.rmdir()
        raise
    if as_json:
        print(to_json({**report.record(), "folder": folder}), end="")
    else:
        report.print(Console())
        print(f"\nReport: {folder / 'report.html'}")


def show(work: "Callable[[], Report]", out: Path | None, force: bool, as_json: bool) -> None:
    """Like `deliver`, for a quick look that writes files only when it is given a folder."""
    from rich.console import Console

    if out:
        deliver(lambda _: work(), out, "", force, as_json)
    elif as_json:
        print(to_json(work().record()), end="")
    else:
        work().print(Console())
