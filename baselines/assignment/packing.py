"""The online packing rules, for one vehicle and for a whole day."""

import numpy as np

from evgym.core.compiling import kernel
from evgym.envs.assignment.kernel import FITS_WITHIN_KWH

FIRST_FIT, BEST_FIT, NEXT_FIT, WORST_FIT, HYBRID_FIT, RESERVE_FIT = range(6)
RULES = {"first-fit": FIRST_FIT, "best-fit": BEST_FIT, "next-fit": NEXT_FIT, "worst-fit": WORST_FIT}
REFUSED = -1
_SAME_WITHIN_KWH = 1e-4  # policies read levels from float32 observations


@kernel
def choose(rule: int, levels_kwh: np.ndarray, fits: np.ndarray, request_kwh: float, threshold_kwh: float) -> int:
    """The rule's charger among those that `fits` allows. Ties go to the lowest number.

    `threshold_kwh` is Next Fit's artificial capacity, the level at which the hybrid turns to Best Fit, and the scale of
    Reserve Fit's handicaps.
    """
    if rule == HYBRID_FIT:
        rule = WORST_FIT if levels_kwh.min() + request_kwh <= threshold_kwh + _SAME_WITHIN_KWH else BEST_FIT
    if rule == RESERVE_FIT:
        levels_kwh = levels_kwh + threshold_kwh * (np.arange(len(levels_kwh)) / len(levels_kwh)) ** 2
    if rule == NEXT_FIT:
        current = len(levels_kwh) - 1
        while current > 0 and levels_kwh[current] == 0:
            current -= 1
        within = levels_kwh[current] + request_kwh <= threshold_kwh + _SAME_WITHIN_KWH
        if fits[current] and (within or levels_kwh[current] == 0):
            return current
        if current + 1 < len(levels_kwh) and fits[current + 1]:
            return current + 1
        # Every charger is closed. Nobody who fits may be refused, so the emptiest takes the vehicle.
    chosen, sign = REFUSED, -1.0 if rule == BEST_FIT else 1.0
    for charger in range(len(levels_kwh)):
        if fits[charger]:
            if rule == FIRST_FIT:
                return charger
            if chosen < 0 or sign * (levels_kwh[chosen] - levels_kwh[charger]) > _SAME_WITHIN_KWH:
                chosen = charger
    return chosen


@kernel
def admit(
    requests_kwh: np.ndarray, wanted: np.ndarray, rule: int, chargers: int, capacity_kwh: float, threshold_kwh: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each vehicle's charger, and the levels. It gets the one `wanted` if that has room, and else the rule's."""
    taken, levels_kwh, fits = np.empty_like(wanted), np.zeros(chargers), np.empty(chargers, np.bool_)
    for vehicle, request_kwh in enumerate(requests_kwh):
        for charger in range(chargers):
            fits[charger] = levels_kwh[charger] + request_kwh <= capacity_kwh + FITS_WITHIN_KWH
        taken[vehicle] = wanted[vehicle]
        if wanted[vehicle] < 0 or not fits[wanted[vehicle]]:
            taken[vehicle] = choose(rule, levels_kwh, fits, request_kwh, threshold_kwh)
        if taken[vehicle] != REFUSED:
            levels_kwh[taken[vehicle]] += request_kwh
    return taken, levels_kwh


@kernel
def keep_room(
    levels_kwh: np.ndarray, fits: np.ndarray, request_kwh: float, roomy_to_kwh: float, handicap_kwh: float
) -> int:
    """Worst Fit, with a handicap on taking a charger past `roomy_to_kwh`. It grows as fewer chargers are below that."""
    roomy = levels_kwh <= roomy_to_kwh + _SAME_WITHIN_KWH
    spoilt = roomy & (levels_kwh + request_kwh > roomy_to_kwh + _SAME_WITHIN_KWH)
    return choose(WORST_FIT, levels_kwh + handicap_kwh / np.sqrt(max(roomy.sum(), 1)) * spoilt, fits, request_kwh, 0.0)


@kernel
def keep_room_all_day(
    requests_kwh: np.ndarray, chargers: int, capacity_kwh: float, roomy_to_kwh: float, handicap_kwh: float
) -> np.ndarray:
    """Each vehicle's charger under `keep_room`."""
    taken, levels_kwh = np.empty(len(requests_kwh), np.int64), np.zeros(chargers)
    for vehicle, request_kwh in enumerate(requests_kwh):
        fits = levels_kwh + request_kwh <= capacity_kwh + FITS_WITHIN_KWH
        taken[vehicle] = keep_room(levels_kwh, fits, request_kwh, roomy_to_kwh, handicap_kwh)
        if taken[vehicle] != REFUSED:
            levels_kwh[taken[vehicle]] += request_kwh
    return taken


@kernel
def next_fit_needs(requests_kwh: np.ndarray, threshold_kwh: float) -> int:
    """How many chargers Next Fit opens in a day. A request above the artificial capacity gets one to itself."""
    opened, level_kwh = 0, np.inf
    for request_kwh in requests_kwh:
        level_kwh += request_kwh
        if level_kwh > threshold_kwh + _SAME_WITHIN_KWH:
            opened, level_kwh = opened + 1, request_kwh
    return opened
