"""The released name of `evgym.core.clock`."""

from evgym.core.clock import Clock

__all__ = ["Clock"]
