"""Equal steps of real time, and what a wall clock shows during them."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

MINUTES_A_DAY = 1440
_EPOCH = date(1970, 1, 1)


def midnight_s(day: date, timezone: str) -> int:
    """When a local day starts, in seconds since 1970."""
    return int(datetime.combine(day, time(), ZoneInfo(timezone)).timestamp())


def next_month(day: date) -> date:
    """The first day of the month after that of `day`."""
    return (day.replace(day=28) + timedelta(days=4)).replace(day=1)


def to_date(day_number: int) -> date:
    return _EPOCH + timedelta(days=int(day_number))


def to_day_number(day: date) -> int:
    return (day - _EPOCH).days


def local_minutes(utc_s: np.ndarray, timezone: str) -> np.ndarray:
    """Wall-clock minutes since 1970: `// 1440` is the local day's number, `% 1440` the minute of that day."""
    zone = ZoneInfo(timezone)

    def offsets(minutes: np.ndarray) -> np.ndarray:
        shifts = (datetime.fromtimestamp(60 * int(minute), zone).utcoffset() for minute in minutes)
        return np.array([(shift or timedelta()) // timedelta(minutes=1) for shift in shifts], np.int64)

    minutes = np.asarray(utc_s // 60, np.int64)
    days, day_of = np.unique(minutes // MINUTES_A_DAY * MINUTES_A_DAY, return_inverse=True)
    at_start = offsets(days)
    offset = at_start[day_of]
    changing = (at_start != offsets(days + MINUTES_A_DAY))[day_of]  # only these need a look at each minute
    offset[changing] = offsets(minutes[changing])
    return minutes + offset


@dataclass(frozen=True)
class Clock:
    """`steps` steps of `step_minutes` from the instant `start_s`. A day has 23 or 25 hours when clocks change."""

    start_s: int
    steps: int
    step_minutes: int
    timezone: str

    @classmethod
    def of_days(cls, start: date, days: int, step_minutes: int, timezone: str) -> Self:
        """Whole local days, from midnight to midnight."""
        start_s = midnight_s(start, timezone)
        seconds = midnight_s(start + timedelta(days=days), timezone) - start_s
        return cls(start_s, seconds // (60 * step_minutes), step_minutes, timezone)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def times_s(self) -> np.ndarray:
        """The start of each step, in seconds since 1970."""
        return self.start_s + 60 * self.step_minutes * np.arange(self.steps)

    @cached_property
    def local_minutes(self) -> np.ndarray:
        return local_minutes(self.times_s, self.timezone)

    @property
    def day_number(self) -> np.ndarray:
        return self.local_minutes // MINUTES_A_DAY

    @property
    def hour_of_day(self) -> np.ndarray:
        return self.local_minutes % MINUTES_A_DAY / 60

    def time_of(self, step: int) -> datetime:
        return datetime.fromtimestamp(self.start_s + 60 * self.step_minutes * step, ZoneInfo(self.timezone))
