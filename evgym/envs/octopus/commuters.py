"""The generator of commuters' days. Its defaults describe the Boston car commutes of the 2017 NHTS."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeFloat, field_validator

from evgym.core.compiling import inlined, lean
from evgym.core.records import filled, record
from evgym.core.settings import Settings
from evgym.data.travel import DAY_END_HOUR, DAY_START_HOUR, Commutes
from evgym.envs.common.splitmix import advanced, mixed


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(later < earlier for earlier, later in pairwise(values)):
        raise ValueError("quantiles cannot fall. List them from the least to the greatest.")
    return values


Quantiles = Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1, max_length=1_000_000), AfterValidator(_rising)]
Correlation = Annotated[float, Field(ge=-1, le=1)]


class Commuters(Settings):
    """A list has up to a million equally spaced quantiles: `[8]` is always 8, and `[7, 9]` is uniform."""

    arrival_hour: Quantiles = (
        *(5.06, 5.94, 6.74, 6.93, 7.0, 7.33, 7.5, 7.74, 7.93, 8.0, 8.05),
        *(8.25, 8.5, 8.75, 9.0, 9.33, 9.97, 11.16, 13.07, 14.99, 21.25),
    )
    """The first arrival, in hours after midnight, from 4 to 28."""
    stay_hours: Quantiles = (
        *(0.1, 0.79, 2.17, 3.17, 3.75, 4.25, 5.0, 5.94, 6.75, 7.5, 8.0),
        *(8.25, 8.5, 8.58, 8.78, 8.98, 9.17, 9.64, 10.08, 10.5, 11.94),
    )
    """The first stay, in hours."""
    one_way_miles: Quantiles = (
        *(0.01, 1.64, 2.49, 3.5, 4.5, 5.3, 5.97, 6.88, 8.32, 10.04, 11.67),
        *(13.17, 15.51, 16.95, 20.52, 22.55, 25.57, 29.6, 33.44, 39.07, 80.04),
    )
    """The drive to work, and the drive home, in miles."""
    arrival_correlation: Correlation = -0.42
    """Between the first arrival and the first stay, in a Gaussian copula."""
    miles_correlation: Correlation = 0.22
    """Between the drive to work and the first stay, in a Gaussian copula."""
    return_share: Annotated[float, Field(ge=0, le=1)] = 0.57
    """The share of early departures after which the driver comes back."""
    early_departure_hours: NonNegativeFloat = 6.0
    """A departure is early within this many hours of the first arrival."""
    away_hours: Quantiles = (0.03, 0.18, 0.33, 0.42, 0.58, 0.88, 1.03, 1.25, 1.68, 2.87, 7.28)
    """The time between two stays, in hours."""
    away_miles: Quantiles = (0.43, 0.81, 1.83, 2.44, 3.5, 4.75, 6.74, 9.03, 10.82, 20.0, 87.52)
    """The drive between two stays, in miles. The longer time goes with the longer drive."""
    later_stay_hours: Quantiles = (0.13, 0.42, 1.58, 2.2, 2.63, 3.25, 3.63, 4.08, 4.5, 4.97, 9.3)
    """Each stay after the first, in hours."""

    @field_validator("arrival_hour")
    @classmethod
    def _within_the_day(cls, hours: tuple[float, ...]) -> tuple[float, ...]:
        if hours[0] < DAY_START_HOUR or hours[-1] > DAY_END_HOUR:
            raise ValueError(f"the day runs from {DAY_START_HOUR} to {DAY_END_HOUR}. Write 01:30 at night as 25.5.")
        return hours


_DISTRIBUTIONS = ("arrival_hour", "stay_hours", "one_way_miles", "away_hours", "away_miles", "later_stay_hours")
_ARRIVAL, _STAY, _ONE_WAY, _AWAY_HOURS, _AWAY_MILES, _LATER_STAY = range(len(_DISTRIBUTIONS))
_HABITS = record(f8="arrival_correlation miles_correlation return_share early_departure_hours")
_DRAWS_A_STAY, _DRAWS_A_VEHICLE = 4, 64
"""Each has its own run of random numbers, so that it does not depend on how many the others used."""


class CommuteGenerator:
    def __init__(self, model: Commuters, vehicles: int, max_stays: int) -> None:
        self._vehicles, self._max_stays = vehicles, max_stays
        distributions = [getattr(model, name) for name in _DISTRIBUTIONS]
        self._quantiles = np.concatenate(distributions, dtype=float)
        self._starts = np.cumsum([0, *map(len, distributions)])
        self._habits = filled(_HABITS, **{name: getattr(model, name) for name in _HABITS.names or ()})

    def __call__(self, seeds: Sequence[int]) -> Commutes:
        """The days of these seeds, end to end."""
        rows, words = len(seeds) * self._vehicles, np.array([int(seed) % 2**64 for seed in seeds], np.uint64)
        stays, miles_home = np.full((3, rows, self._max_stays), np.nan), np.empty(rows)
        _generate(stays, miles_home, words, self._quantiles, self._starts, self._habits, np.empty((4, self._vehicles)))
        return Commutes(stays[0], stays[1], stays[2], miles_home)


@lean
def _generate(
    stays: np.ndarray,
    miles_home: np.ndarray,
    seeds: np.ndarray,
    quantiles: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    scratch: np.ndarray,
) -> None:
    arrival_hour, departure_hour, miles, habits = stays[0], stays[1], stays[2], table[0]
    count = len(miles_home) // len(seeds)
    for day, seed in enumerate(seeds):
        # In short passes, the processor works on several vehicles at once.
        for number in range(count):
            stream = advanced(mixed(seed), _DRAWS_A_VEHICLE * number)
            for pair in range(2):
                scratch[pair, number] = math.sqrt(-2 * math.log(_uniform(stream, 2 * pair)))
                scratch[2 + pair, number] = 2 * math.pi * _uniform(stream, 2 * pair + 1)
        for number in range(count):
            radius, angle = scratch[0, number], scratch[2, number]
            for_stay, for_arrival = radius * math.cos(angle), radius * math.sin(angle)
            for_miles = scratch[1, number] * math.cos(scratch[3, number])
            scratch[_ARRIVAL, number] = _mix(for_stay, for_arrival, habits.arrival_correlation)
            scratch[_STAY, number] = _mix(for_stay, 0.0, 1.0)
            scratch[_ONE_WAY, number] = _mix(for_stay, for_miles, habits.miles_correlation)
        for kind in range(3):
            for number in range(count):
                scratch[kind, number] = _quantile(quantiles, starts, kind, 0.5 + 0.5 * math.erf(scratch[kind, number]))
        for number in range(count):
            vehicle, stream = day * count + number, advanced(mixed(seed), _DRAWS_A_VEHICLE * number)
            first, one_way = scratch[_ARRIVAL, number], scratch[_ONE_WAY, number]
            leaves = first + scratch[_STAY, number]
            arrival_hour[vehicle, 0], departure_hour[vehicle, 0] = first, leaves
            miles[vehicle, 0] = miles_home[vehicle] = one_way
            for stay in range(1, miles.shape[1]):
                draw = _DRAWS_A_STAY * stay
                if leaves - first >= habits.early_departure_hours or _uniform(stream, draw) >= habits.return_share:
                    break
                away = _uniform(stream, draw + 1)
                back = leaves + _quantile(quantiles, starts, _AWAY_HOURS, away)
                if back >= DAY_END_HOUR:
                    break
                leaves = back + _quantile(quantiles, starts, _LATER_STAY, _uniform(stream, draw + 2))
                arrival_hour[vehicle, stay], departure_hour[vehicle, stay] = back, leaves
                miles[vehicle, stay] = _quantile(quantiles, starts, _AWAY_MILES, away)


@inlined
def _uniform(stream: np.uint64, draw: int) -> float:
    """A random number in (0, 1), from the top 52 of the 64 bits."""
    return (np.int64(mixed(advanced(stream, draw + 1)) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _mix(common: float, own: float, correlation: float) -> float:
    """A mix of two standard normal numbers, as the argument of `erf`."""
    return (correlation * common + math.sqrt(1 - correlation**2) * own) * math.sqrt(0.5)


@inlined
def _quantile(quantiles: np.ndarray, starts: np.ndarray, table: int, share: float) -> float:
    last = starts[table + 1] - 1
    position = starts[table] + share * (last - starts[table])
    below = int(position)
    return quantiles[below] + (position - below) * (quantiles[min(below + 1, last)] - quantiles[below])
