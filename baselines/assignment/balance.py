"""The most even levels: as a bound that no assignment beats, and by a local search that often reaches it."""

import numpy as np

from evgym.core.compiling import kernel

_GAIN_KWH = 1e-9


def ideal_levels(requests_kwh: np.ndarray, chargers: int) -> np.ndarray:
    """Requests above the mean level stand alone, and the rest is shared equally, as if it could be split.

    Every assignment's levels majorise these, so none leaves the charging plan more freedom.
    """
    largest_kwh = np.zeros(chargers)
    largest_kwh[: len(requests_kwh)] = np.sort(requests_kwh)[::-1][:chargers]
    shared_kwh = (requests_kwh.sum() - largest_kwh.cumsum() + largest_kwh) / np.arange(chargers, 0, -1)
    return np.maximum(largest_kwh, shared_kwh.min())


def balance(requests_kwh: np.ndarray, chargers: int) -> np.ndarray:
    """Each vehicle's charger, whatever the capacity: largest first onto the emptiest, then moves and swaps."""
    return _balance(requests_kwh, np.argsort(-requests_kwh, kind="stable"), chargers)


@kernel
def _balance(requests_kwh: np.ndarray, largest_first: np.ndarray, chargers: int) -> np.ndarray:
    taken, levels_kwh = np.empty(len(requests_kwh), np.int64), np.zeros(chargers)
    for vehicle in largest_first:
        taken[vehicle] = levels_kwh.argmin()
        levels_kwh[taken[vehicle]] += requests_kwh[vehicle]
    improved = True
    while improved:
        improved = False
        for vehicle in largest_first:
            # A partner of -1 is a move to the emptiest charger.
            for partner in range(-1, len(requests_kwh)):
                here, there = taken[vehicle], taken[partner] if partner >= 0 else levels_kwh.argmin()
                moved_kwh = requests_kwh[vehicle] - (requests_kwh[partner] if partner >= 0 else 0.0)
                if _GAIN_KWH < moved_kwh < levels_kwh[here] - levels_kwh[there] - _GAIN_KWH:
                    levels_kwh[here] -= moved_kwh
                    levels_kwh[there] += moved_kwh
                    taken[vehicle], improved = there, True
                    if partner >= 0:
                        taken[partner] = here
    return taken
