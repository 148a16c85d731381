"""One line on standard error, to explain the wait while kernels are compiled."""

import contextlib
import hashlib
import multiprocessing
import sys
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache

NOTICE = "evgym is compiling its kernels, which takes some seconds."
_KEPT = "They are kept for later runs."
_NOT_KEPT = "To keep them for later runs, set NUMBA_CACHE_DIR to a folder that can be written."
_announced: set[object] = set()


def announce(compiled: object) -> None:
    """Give the notice if this kernel has to be compiled. Loading it from the cache does not count."""
    _announced.add(compiled)


class _Listener(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _announced:
            give_notice()

    def on_end(self, ended: Any) -> None:
        pass


@cache
def give_notice() -> None:
    try:
        is_first, rest = _is_first_of_its_run(Path(FunctionCache(announce).cache_path)), _KEPT
    except (RuntimeError, OSError):
        is_first, rest = multiprocessing.parent_process() is None, _NOT_KEPT
    if is_first and sys.stderr:  # without one, `print` would use standard output
        with contextlib.suppress(OSError, ValueError):
            print(NOTICE, rest, file=sys.stderr, flush=True)


def _is_first_of_its_run(folder: Path) -> bool:
    """A program and its workers share a random key, so only one of them can make the file that is named after it."""
    mark = folder / f"{hashlib.sha256(multiprocessing.current_process().authkey).hexdigest()[:16]}.compiling"
    try:
        mark.touch(exist_ok=False)
    except FileExistsError:
        return False
    for other in folder.glob("*.compiling"):
        with contextlib.suppress(OSError):
            if other.stat().st_mtime < mark.stat().st_mtime - 3600:  # its run may still be compiling until then
                other.unlink()
    return True


event.register("numba:compile", _Listener())
