"""What a solver hands on: commitments, with what it takes to dispatch them."""

from typing import NamedTuple

import numpy as np

from evgym.envs.sharing.site import State


class Waypoints(NamedTuple):
    """The targets by which a stretch is dispatched without seeing the later ones."""

    states: dict[int, State]
    """By hour, where each day after the first begins."""
    peak_kw: np.ndarray
    """(months, sites, charges)"""


class Course(NamedTuple):
    modes: np.ndarray
    bound: float = -np.inf
    """No commitments cost less on the sample that these were made for."""
    timed_out: bool = False
    waypoints: Waypoints | None = None
    """Only commitments that were made by day have them."""
    stock: np.ndarray | None = None
    """(hours, stations) After each hour, for commitments that were made for one scenario's whole stock."""
