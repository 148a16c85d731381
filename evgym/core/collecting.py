"""Python's garbage collector, in the processes that are evgym's own."""

import atexit
import gc


def collect_less() -> None:
    """The libraries' objects all stay, and searching them as they load and at exit takes half a second."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
