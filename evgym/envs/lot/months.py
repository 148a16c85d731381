"""Which calendar months of a site's records can stand for a whole month, with enough before them to learn from."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, local_minutes, next_month, to_date, to_day_number
from evgym.data.sessions.records import Sessions

FITTED_DAYS = 91
"""Controllers learn from this many days before a month, so that they follow a site that grows or shrinks."""
_FEWEST_SESSIONS = 20
_FEWEST_EARLIER_DAYS = 7
_QUIET_EDGE_DAYS = 3  # a long weekend at either end of the records
_GAP_DAYS = 10
_FEWEST_MISSED = 10  # sessions that a gap would hold at the month's own rate
_SMALL_SHARE = 0.25  # of the median of the months around it
_NEIGHBOURS = 3

EMPTY, NEARLY_EMPTY, PARTIAL, TOO_EARLY = "empty", "nearly empty", "partly recorded", "with too few records before"


@dataclass(frozen=True)
class Month:
    start: date
    sessions: int
    fault: str | None
    """Why it is left out."""

    def __str__(self) -> str:
        return f"{self.start:%Y-%m}"


def judge_months(sessions: Sessions) -> list[Month]:
    """Every month from the first arrival's to the last's."""
    days = local_minutes(sessions.arrival_s, sessions.timezone) // MINUTES_A_DAY
    starts = [to_date(days.min()).replace(day=1)]
    while starts[-1] <= to_date(days.max()):
        starts.append(next_month(starts[-1]))
    edges = np.array([to_day_number(start) for start in starts])
    counts = np.diff(np.searchsorted(np.sort(days), edges))
    return [
        Month(start, int(counts[index]), _fault(days, edges[index], edges[index + 1], counts, index))
        for index, start in enumerate(starts[:-1])
    ]


def _fault(days: np.ndarray, first: int, stop: int, counts: np.ndarray, index: int) -> str | None:
    if not counts[index]:
        return EMPTY
    if days.min() > first + _QUIET_EDGE_DAYS or days.max() < stop - 1 - _QUIET_EDGE_DAYS:
        return PARTIAL
    around = counts[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
    if counts[index] < max(_FEWEST_SESSIONS, _SMALL_SHARE * np.median(around[around > 0])):
        return NEARLY_EMPTY
    gap = np.diff(np.unique([first - 1, *days[(days >= first) & (days < stop)], stop])).max() - 1
    if gap >= _GAP_DAYS and gap * counts[index] / (stop - first - gap) >= _FEWEST_MISSED:
        return PARTIAL
    earlier = days[(days >= first - FITTED_DAYS) & (days < first)]
    if len(earlier) < _FEWEST_SESSIONS or first - earlier.min() < _FEWEST_EARLIER_DAYS:
        return TOO_EARLY
    return None


def listed(months: list[Month]) -> str:
    """As "2019-01 to 2019-03, 2019-07"."""
    runs: list[list[Month]] = []
    for month in months:
        if runs and next_month(runs[-1][-1].start) == month.start:
            runs[-1].append(month)
        else:
            runs.append([month])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
