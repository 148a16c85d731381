"""How many vehicles a site can hold, from the stations in its records and the sessions that overlap."""

import numpy as np

_HANDOVER_S = 60
"""An overlap shorter than this is a rounded or late time, not a second vehicle."""


def occupancy(group: np.ndarray, arrival_s: np.ndarray, departure_s: np.ndarray) -> np.ndarray:
    """For each session, how many vehicles its group holds just after it arrives."""
    count = len(group)
    change = np.repeat([-1, 1], count)  # at the same instant, a departure comes first
    order = np.lexsort((np.concatenate([departure_s, arrival_s]), np.tile(group, 2)))
    held = np.empty(2 * count, np.int64)
    held[order] = np.cumsum(change[order])
    return held[count:]


def renumbered(codes: np.ndarray) -> np.ndarray:
    """From 0 in order of first use, so that the numbers do not depend on the order of a file's rows."""
    named = codes >= 0
    _, first, places = np.unique(codes[named], return_index=True, return_inverse=True)
    numbers = np.full(len(codes), -1)
    numbers[named] = first.argsort().argsort()[places]
    return numbers


def count_chargers(
    outlet: np.ndarray, is_one_port: bool, arrival_s: np.ndarray, departure_s: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of chargers, the vehicles that each outlet holds, and which sessions find their outlet taken.

    `outlet` numbers the stations or their ports, and is -1 where a row names none.
    """
    at_once = int(occupancy(np.zeros_like(outlet), arrival_s, departure_s).max())
    named = outlet >= 0
    held = occupancy(outlet, arrival_s, np.maximum(departure_s - _HANDOVER_S, arrival_s + 1))
    ports = np.zeros(outlet.max() + 1, np.int64)
    np.maximum.at(ports, outlet[named], 1 if is_one_port else held[named])
    return max(int(ports.sum()), at_once), ports, named & (held > 1)
