"""How the worst-served drivers fared, which a mean hides."""

import math

import numpy as np

from evgym.core.compiling import kernel, lean
from evgym.core.instructions import signed, unsigned

WORST_SERVED = 0.05
NOTHING_BELOW = 0.02
"""A driver who got less than this share of their need got nothing."""
_LONG_ENOUGH_HOURS = 1 - 1e-9


@kernel
def worst_served(need_kwh: np.ndarray, delivered_kwh: np.ndarray, stay_hours: np.ndarray) -> tuple[float, int]:
    """`worst_share` and `got_nothing` of the drivers who need anything. One who was turned away has no need."""
    shares, drivers, short, got_nothing = np.empty(len(need_kwh)), 0, 0, 0
    for index in range(len(need_kwh)):
        drivers += need_kwh[index] > 0
        if need_kwh[index] > 0 and delivered_kwh[index] < need_kwh[index]:  # most are full, and need no sorting
            shares[short] = share = max(delivered_kwh[index] / need_kwh[index], 0.0)
            got_nothing += share < NOTHING_BELOW and stay_hours[index] >= _LONG_ENOUGH_HOURS
            short += 1
    worst, lacking = math.ceil(WORST_SERVED * drivers - 1e-9), 0.0
    if short > worst:  # a heap gives the lowest first, sooner than a sort, and compiles faster
        for node in range(short // 2, -1, -1):
            _sink(shares, node, short)
        for left in range(short - 1, short - 1 - worst, -1):
            lacking += 1 - shares[0]
            shares[0] = shares[left]
            _sink(shares, signed(0), left)
    else:
        for index in range(short):
            lacking += 1 - shares[index]
    return 1 - lacking / worst if worst else 1.0, got_nothing


@lean
def _sink(heap: np.ndarray, node: int, size: int) -> None:
    """Move an entry down until neither of its children is lower."""
    value = heap[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        child += heap[unsigned(min(child + 1, size - 1))] < heap[unsigned(child)]
        if heap[unsigned(child)] >= value:
            break
        heap[unsigned(node)], node = heap[unsigned(child)], child
    heap[node] = value
