"""A time series, and its values on a simulation's clock."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from evgym.core.clock import Clock, local_minutes
from evgym.core.errors import DataError

Quantity: TypeAlias = Literal["price", "power"]
TYPICAL_YEAR_START_S = 1514764800  # 2018: not a leap year, and it starts on a Monday
MAX_FILLED_GAP_HOURS = 24
_DAY_S = 86400
_WEEK_S = 7 * _DAY_S
_YEAR_S = 365.25 * _DAY_S


@dataclass(frozen=True)
class Series:
    """`values[i]` is the mean from `edges_s[i]` to `edges_s[i + 1]`, in kW or in money a kWh. A gap is NaN."""

    name: str
    edges_s: np.ndarray
    """Seconds since 1970: in UTC, or with `wall_clock` on the site's clock."""
    values: np.ndarray
    timezone: str
    wall_clock: bool = False
    """The file's days all have 24 hours, so its times are matched to what the site's clock shows."""
    typical_year: bool = False
    """The file has no year of its own, and serves any."""
    currency: str | None = None
    """Of prices, if the file names it."""
    file_timezone: str | None = None
    """A zone that fits the file's offsets or labels, if it has any."""
    file_notes: tuple[str, ...] = ()

    def on(self, clock: Clock) -> np.ndarray:
        """(steps,) The mean over each step, which conserves energy. Gaps of up to a day are interpolated."""
        starts_s, _ = self._starts_s(clock)
        step_s = 60 * clock.step_minutes
        for gap in np.flatnonzero(np.isnan(self.values) & (np.diff(self.edges_s) > 3600 * MAX_FILLED_GAP_HOURS)):
            start_s, end_s = self.edges_s[gap : gap + 2]
            if ((starts_s < end_s) & (starts_s + step_s > start_s)).any():
                raise DataError(
                    f"{self.name} has no values from {self.show(start_s)} to {self.show(end_s)}, and only gaps of up "
                    f"to {MAX_FILLED_GAP_HOURS} hours are filled. Add the values, or simulate other dates."
                )
        return self._means(self._filled, starts_s, step_s)

    def recorded(self, clock: Clock) -> np.ndarray:
        """(steps,) Like `on`, but 0 wherever nothing was recorded, and with no other dates standing in."""
        starts_s = 60 * clock.local_minutes if self.wall_clock else clock.times_s
        return self._means(self.values, starts_s, 60 * clock.step_minutes)

    def notes(self, clock: Clock | None = None) -> list[str]:
        """For a report: what was assumed of the file, its gaps, and whether other dates stand in for the clock's."""
        notes = [*self.file_notes, *(f"{gaps} They are interpolated." for gaps in self.gaps())]
        if clock and (weeks := self._starts_s(clock)[1]):
            notes.append(
                f"It lacks the simulated dates, so those {abs(weeks)} weeks {'later' if weeks > 0 else 'earlier'} "
                "stand in: the same season and weekdays."
            )
        return [f"{self.name}: {note}" for note in notes]

    def gaps(self) -> list[str]:
        """A sentence on the gaps, if there are any."""
        gaps = np.flatnonzero(np.isnan(self.values))
        if not gaps.size:
            return []
        hours = np.diff(self.edges_s)[gaps] / 3600
        return [
            f"Values are missing for {hours.sum():,.4g} h in {gaps.size:,} gap{'s' * (gaps.size > 1)}; the longest "
            f"lasts {hours.max():,.4g} h from {self.show(self.edges_s[gaps[hours.argmax()]])}."
        ]

    def show(self, seconds: float) -> str:
        """One of `edges_s` as a local date and time."""
        minutes = seconds // 60 if self.wall_clock else local_minutes(np.array([seconds]), self.timezone)[0]
        return str(np.datetime64(int(minutes), "m")).replace("T", " ")

    @cached_property
    def _filled(self) -> np.ndarray:
        known, middles_s = np.isfinite(self.values), (self.edges_s[1:] + self.edges_s[:-1]) / 2
        return np.interp(middles_s, middles_s[known], self.values[known])

    def _means(self, values: np.ndarray, starts_s: np.ndarray, step_s: int) -> np.ndarray:
        """Differences of the integral, taken over no more of the series than is needed, which keeps them precise."""
        first = max(int(np.searchsorted(self.edges_s, starts_s.min(), "right")) - 1, 0)
        edges_s = self.edges_s[first : np.searchsorted(self.edges_s, starts_s.max() + step_s) + 1]
        integral = np.append(0, np.cumsum(np.nan_to_num(values[first : first + len(edges_s) - 1]) * np.diff(edges_s)))
        return (np.interp(starts_s + step_s, edges_s, integral) - np.interp(starts_s, edges_s, integral)) / step_s

    def _starts_s(self, clock: Clock) -> tuple[np.ndarray, int]:
        """Where each step starts in the series, and by how many weeks that is from its own date."""
        starts_s = 60 * clock.local_minutes if self.wall_clock else clock.times_s
        if self.typical_year:
            return self._in_typical_year(starts_s), 0
        first_s, last_s = starts_s.min(), starts_s.max() + 60 * clock.step_minutes
        years = range(int((self.edges_s[0] - first_s) // _YEAR_S), int((self.edges_s[-1] - first_s) // _YEAR_S) + 2)
        for year in sorted(years, key=abs):
            nearest = round(year * _YEAR_S / _WEEK_S)
            for weeks in (nearest, nearest + 1, nearest - 1) if year else (0,):
                shift_s = weeks * _WEEK_S
                if self.edges_s[0] <= first_s + shift_s and last_s + shift_s <= self.edges_s[-1]:
                    return starts_s + shift_s + self._clock_change_s(starts_s, shift_s, clock), weeks
        raise DataError(
            f"{self.name} runs from {self.show(self.edges_s[0])} to {self.show(self.edges_s[-1])}, which does not "
            f"cover {clock.time_of(0):%Y-%m-%d %H:%M} to {clock.time_of(clock.steps):%Y-%m-%d %H:%M} in any year. "
            "Give a longer series, or simulate other dates."
        )

    def _clock_change_s(self, starts_s: np.ndarray, shift_s: int, clock: Clock) -> np.ndarray | int:
        """What keeps the time of day where only one of the two dates is in summer time."""
        if self.wall_clock or not shift_s:
            return 0
        return shift_s - 60 * (local_minutes(starts_s + shift_s, clock.timezone) - clock.local_minutes)

    def _in_typical_year(self, starts_s: np.ndarray) -> np.ndarray:
        offset_s = TYPICAL_YEAR_START_S - int(self.edges_s[0])
        local_s = starts_s + offset_s
        years = local_s.astype("datetime64[s]").astype("datetime64[Y]")
        year_start_s, year_end_s = (each.astype("datetime64[s]").astype(np.int64) for each in (years, years + 1))
        into_s = local_s - year_start_s
        repeats_a_day = (year_end_s - year_start_s > 365 * _DAY_S) & (into_s >= 59 * _DAY_S)  # 29 February
        return self.edges_s[0] + into_s - _DAY_S * repeats_a_day
