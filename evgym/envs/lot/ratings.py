"""Each charger's rating, from what its sessions show. A few wrong times must not make a fast charger of a slow one."""

import numpy as np

from evgym.core.clock import local_minutes
from evgym.data.sessions.records import Sessions

USUAL_RATINGS_KW = np.array(
    [3.7, 6.6, 7.4, 9.6, 11, 16.5, 19.2, 22, 43, 50, 75, 100, 120, 150, 200, 250, 350, 500, 1000]
)
FASTEST_AC_KW = 22.0
SINGLE_PHASE_KW = 7.4  # what most vehicles take from a faster AC charger
WITHIN_RATING = 1.01
_LOST_SHARE = 0.003  # of a charger's energy, which may lie above a single-phase rating
_FEWEST_SESSIONS, _LEAST_SHARE, _LEAST_DC_SHARE = 3, 0.02, 0.1
"""How many of a charger's sessions it takes to show a rating above one phase, unless most of them do."""


def rounded_up_kw(power_kw: np.ndarray) -> np.ndarray:
    return USUAL_RATINGS_KW[np.searchsorted(WITHIN_RATING * USUAL_RATINGS_KW[:-1], power_kw)]


def month_numbers(times_s: np.ndarray, timezone: str) -> np.ndarray:
    return local_minutes(times_s, timezone).astype("datetime64[m]").astype("datetime64[M]").astype(int)


def more_than_a_few(sessions: Sessions, month: np.ndarray, least_kw: np.ndarray, rating_kw: np.ndarray) -> np.ndarray:
    """The sessions above their rating, in the months where together they are too many to be wrong times."""
    lost_kwh = sessions.energy_kwh * (1 - WITHIN_RATING * rating_kw / least_kw).clip(min=0)
    many = np.bincount(month, lost_kwh > 0) >= _FEWEST_SESSIONS
    lost_share = np.bincount(month, lost_kwh) / np.bincount(month, sessions.energy_kwh).clip(min=1e-9)
    return (lost_kwh > 0) & (lost_share > np.where(many, _LEAST_SHARE, _LEAST_DC_SHARE))[month]


def ratings_kw(sessions: Sessions, outlet: np.ndarray, month: np.ndarray, least_kw: np.ndarray) -> np.ndarray:
    """(months, outlets) Each rating as the records up to the end of that month show it, so none rests on later dates.

    `least_kw` is what each session must have drawn. The last outlet stands for those that the records do not name.
    """
    shape = (month.max() + 1, len(sessions.ports) + 1)

    def each_month(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(month * shape[1] + outlet, values, shape[0] * shape[1]).reshape(shape)

    counts, energy_kwh = each_month(None), each_month(sessions.energy_kwh).cumsum(axis=0)
    so_far, single_phase = counts.cumsum(axis=0), least_kw <= WITHIN_RATING * SINGLE_PHASE_KW

    def too_low(rating_kw: float) -> np.ndarray:
        faster = each_month(least_kw > WITHIN_RATING * rating_kw)
        share = np.full(shape[1], _LEAST_DC_SHARE if rating_kw >= FASTEST_AC_KW else _LEAST_SHARE)
        share[-1] = _LEAST_SHARE  # the unnamed may be of both kinds
        enough = np.minimum(np.maximum(_FEWEST_SESSIONS, share * so_far), np.maximum(2, so_far // 2 + 1))
        shown = faster.cumsum(axis=0) >= enough
        upgraded = np.logical_or.accumulate(faster >= np.maximum(_FEWEST_SESSIONS, counts / 2))
        lost_kwh = each_month(
            sessions.energy_kwh * (1 - WITHIN_RATING * rating_kw / least_kw).clip(min=0) * single_phase
        )
        return shown | upgraded | (lost_kwh.cumsum(axis=0) > _LOST_SHARE * energy_kwh)

    rating_kw = USUAL_RATINGS_KW[sum(too_low(each).astype(int) for each in USUAL_RATINGS_KW[:-1])]
    stated_kw = np.zeros(shape)
    np.fmax.at(stated_kw, (month, outlet), sessions.rating_kw)
    for ratings, used in zip(rating_kw, so_far, strict=True):
        # A charger that only slow vehicles or long stays have used is taken to be like its neighbours.
        if (slow := np.repeat(ratings, used * (ratings <= FASTEST_AC_KW))).size:
            ratings[:] = ratings.clip(min=min(np.quantile(slow, 0.75, method="higher"), SINGLE_PHASE_KW))
        ratings[used == 0] = np.quantile(np.repeat(ratings, used), 0.5, method="lower")
    stated_kw = np.maximum.accumulate(stated_kw)
    return np.where(stated_kw > 0, stated_kw, rating_kw)
