"""What earlier sessions say of a vehicle that arrives: a weighted sample of its stay and its need.

It is a kernel density of the driver's finished sessions, mixed with the site's. The constants were chosen by likelihood
and CRPS on the earlier dates of four sites; `benchmarks/forecasts.py` judges them on the later ones.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, local_minutes
from evgym.core.compiling import inlined, kernel
from evgym.data.sessions.records import Sessions
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS, Arrivals

SAMPLES = 48
STAY, NEED, WEIGHT = PARTS = range(3)
"""The rows of a forecast: hours plugged in, kWh, and chances that add up to 1. Its columns are in order of stay."""

_OWN_SAMPLES = 32
_OWN_SESSIONS, _SITE_SESSIONS = 40, 64  # the latest of the driver, and of the two-hour block
_HALF_LIFE_SESSIONS = 13.0
_HOUR_SPREAD, _OTHER_HOUR_WEIGHT = 1.5, 0.07
_ABSENCE_SPREAD, _OTHER_ABSENCE_WEIGHT = 0.45, 0.85  # of the logarithm: a longer absence empties a battery further
_SHORTEST_ABSENCE_HOURS, _USUAL_ABSENCE_HOURS = 6.0, 72.0
_SITE_WEIGHT = 0.7  # in sessions of the driver's own
_KEPT_DEPARTURE = 0.6  # who comes an hour later stays this many hours less
_OWN_SPREADS, _SITE_SPREADS = (0.025, 0.025), (0.05, 0.1)  # of the logarithms, at the stay and need below
_TYPICAL_HOURS, _TYPICAL_KWH = 8.0, 10.0
_NOVICE_WIDENING = 3.0
_ANYONE_WEIGHT, _ANYONE_HOURS, _ANYONE_KWH, _ANYONE_SPREADS = 5.0, 4.5, 9.0, (0.6, 0.55)
"""A wide density beside the site's sessions, which is all there is before the first."""
_WIDEST = 0.6


def _lattice(count: int, strides: tuple[int, int]) -> np.ndarray:
    """(2, count) Evenly spread points of the unit square, in an order that has no trend."""
    return (np.outer(strides, np.arange(count)) % count + 0.5) / count


_EVEN = np.hstack([_lattice(_OWN_SAMPLES, (13, 23)), _lattice(SAMPLES - _OWN_SAMPLES, (7, 11))])
_NOISE = np.log(_EVEN / (1 - _EVEN))  # logistic
_NORMAL = np.vectorize(NormalDist().inv_cdf)(_lattice(SAMPLES, (1, 29)))


class Visited(NamedTuple):
    """Sessions in order of arrival."""

    arrival_hour: np.ndarray
    """From any one instant."""
    hour_of_day: np.ndarray
    stay_hours: np.ndarray
    energy_kwh: np.ndarray
    driver: np.ndarray
    """Numbered from 0, and -1 where none is named."""

    @classmethod
    def recorded(cls, sessions: Sessions) -> "Visited":
        hour_of_day = local_minutes(sessions.arrival_s, sessions.timezone) % MINUTES_A_DAY / 60
        stay_hours = (sessions.departure_s - sessions.arrival_s) / 3600
        return cls(sessions.arrival_s / 3600, hour_of_day, stay_hours, sessions.energy_kwh, sessions.driver)


def forecast(visited: Visited, first: int = 0, stop: int | None = None) -> np.ndarray:
    """(sessions, `PARTS`, `SAMPLES`) For those from `first` to before `stop`, each from what had ended as it came."""
    forecasts = np.empty((len(visited.driver[first:stop]), len(PARTS), SAMPLES), np.float32)
    by_departure = np.argsort(visited.arrival_hour + visited.stay_hours, kind="stable")
    _forecast(Visited(*(np.array(each) for each in visited)), by_departure, first, forecasts)
    return forecasts


@dataclass(frozen=True)
class RecordedForecasts:
    """For a run of a file's sessions. They draw on all its earlier ones, and are made when first asked for."""

    sessions: Sessions
    first: int
    stop: int

    @cached_property
    def samples(self) -> np.ndarray:
        return forecast(Visited.recorded(self.sessions), self.first, self.stop)


def block_forecasts(arrivals: Arrivals, hour_of_day: np.ndarray) -> np.ndarray:
    """For vehicles of which only the hour of arrival is known."""
    moments = np.array([arrivals.log_stay(), arrivals.log_energy()])[..., None]
    forecasts = np.full((BLOCKS, len(PARTS), SAMPLES), 1 / SAMPLES, np.float32)
    forecasts[:, STAY], forecasts[:, NEED] = np.exp(moments[:, 0] + moments[:, 1] * _NORMAL[:, None])
    return forecasts[(hour_of_day // BLOCK_HOURS).astype(int) % BLOCKS]


@kernel
def _forecast(visited: Visited, by_departure: np.ndarray, first: int, forecasts: np.ndarray) -> None:
    arrival_hour, hour_of_day, stay_hours, _, driver = visited
    count = len(driver)
    # The finished sessions of each driver and of each block, as linked lists from the latest.
    latest_own, latest_in_block = np.full(driver.max() + 1 if count else 0, -1), np.full(BLOCKS, -1)
    own_before, block_before, absence = np.full(count, -1), np.full(count, -1), np.empty(count)
    sessions, weights = np.empty(_SITE_SESSIONS + 1, np.int64), np.empty(_SITE_SESSIONS + 1)
    ended = 0
    for now in range(first + len(forecasts)):
        while ended < count:
            last = by_departure[ended]
            if last >= now or arrival_hour[last] + stay_hours[last] > arrival_hour[now]:
                break
            block = int(hour_of_day[last] / BLOCK_HOURS) % BLOCKS
            block_before[last], latest_in_block[block] = latest_in_block[block], last
            if driver[last] >= 0:
                own_before[last], latest_own[driver[last]] = latest_own[driver[last]], last
            ended += 1
        then = latest_own[driver[now]] if driver[now] >= 0 else -1
        away_hours = arrival_hour[now] - arrival_hour[then] - stay_hours[then] if then >= 0 else _USUAL_ABSENCE_HOURS
        absence[now] = math.log(away_hours + _SHORTEST_ABSENCE_HOURS)
        if now < first:
            continue

        out, known, own_share = forecasts[now - first], 0, 0.0
        while then >= 0 and known < _OWN_SESSIONS:
            sessions[known] = then
            weights[known] = _likeness(known, _hours_later(visited, then, now), absence[then] - absence[now])
            then, known = own_before[then], known + 1
        if known:
            own_share = 1 - _SITE_WEIGHT / (_SITE_WEIGHT + weights[:known].sum())
            widening = 1 + _NOVICE_WIDENING / known
            spreads = (widening * _OWN_SPREADS[0], widening * _OWN_SPREADS[1])
            _draw(visited, now, sessions[:known], weights[:known], spreads, out, (0, _OWN_SAMPLES), own_share)

        then, found = latest_in_block[int(hour_of_day[now] / BLOCK_HOURS) % BLOCKS], 0
        while then >= 0 and found < _SITE_SESSIONS:
            sessions[found], weights[found] = then, 1.0
            then, found = block_before[then], found + 1
        sessions[found], weights[found] = -1, _ANYONE_WEIGHT
        columns = (_OWN_SAMPLES if known else 0, SAMPLES)
        _draw(visited, now, sessions[: found + 1], weights[: found + 1], _SITE_SPREADS, out, columns, 1 - own_share)
        sort_by_stay(out)


@inlined
def _hours_later(visited: Visited, then: int, now: int) -> float:
    """On the clock, from -12 to 12."""
    return (visited.hour_of_day[now] - visited.hour_of_day[then] + 12) % 24 - 12


@inlined
def _likeness(sessions_ago: int, hours_later: float, longer_absence: float) -> float:
    by_hour = _OTHER_HOUR_WEIGHT + math.exp(-0.5 * (hours_later / _HOUR_SPREAD) ** 2)
    by_absence = _OTHER_ABSENCE_WEIGHT + math.exp(-0.5 * (longer_absence / _ABSENCE_SPREAD) ** 2)
    return math.exp2(-sessions_ago / _HALF_LIFE_SESSIONS) * by_hour * by_absence / (1 + _OTHER_ABSENCE_WEIGHT)


@kernel
def _draw(
    visited: Visited,
    now: int,
    sessions: np.ndarray,
    weights: np.ndarray,
    spreads: tuple[float, float],
    out: np.ndarray,
    columns: tuple[int, int],
    share: float,
) -> None:
    """Fill some columns by systematic sampling, each near an earlier session. Session -1 stands for anyone."""
    count = columns[1] - columns[0]
    pace = weights.sum() / count
    reached = weights.cumsum()
    for column in range(columns[0], columns[1]):
        then = sessions[np.searchsorted(reached, (column - columns[0] + 0.5) * pace)]
        hours, kwh, sooner = _ANYONE_HOURS, _ANYONE_KWH, 0.0
        stay_spread, need_spread = _ANYONE_SPREADS
        if then >= 0:
            hours, kwh = visited.stay_hours[then], visited.energy_kwh[then]
            sooner = _KEPT_DEPARTURE * _hours_later(visited, then, now) / max(hours, _TYPICAL_HOURS / 2)
            stay_spread = min(spreads[0] * math.sqrt(_TYPICAL_HOURS / hours), _WIDEST)
            need_spread = min(spreads[1] * math.sqrt(_TYPICAL_KWH / kwh), _WIDEST)
        out[STAY, column] = hours * math.exp(stay_spread * _NOISE[0, column] - min(max(sooner, -0.5), 0.5))
        out[NEED, column] = kwh * math.exp(need_spread * _NOISE[1, column])
        out[WEIGHT, column] = share / count


@kernel
def sort_by_stay(sample: np.ndarray) -> None:
    """Insertion sort, which is the quickest for so few, and costs nothing if they are in order."""
    for column in range(1, sample.shape[1]):
        hours, kwh, weight = sample[STAY, column], sample[NEED, column], sample[WEIGHT, column]
        place = column
        while place and sample[STAY, place - 1] > hours:
            sample[STAY, place], sample[NEED, place] = sample[STAY, place - 1], sample[NEED, place - 1]
            sample[WEIGHT, place] = sample[WEIGHT, place - 1]
            place -= 1
        sample[STAY, place], sample[NEED, place], sample[WEIGHT, place] = hours, kwh, weight
