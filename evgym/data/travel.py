"""Vehicles' days at work, from a trip file of the 2017 National Household Travel Survey (`trippub.csv`)."""

import csv
import tempfile
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evgym.core.errors import DataError
from evgym.core.settings import ExistingFile
from evgym.data.tables.cells import squash
from evgym.data.tables.options import TableOptions

if TYPE_CHECKING:
    from evgym.data.tables.table import Table

DAY_START_HOUR, DAY_END_HOUR = 4, 28
"""The survey's day, from 04:00 to 04:00, in hours after the first midnight."""

# Codes of the 2017 codebook.
_HOME, _WORK = (1, 2), 3
_CARS = (3, 4, 5, 6)  # car, SUV, van, pickup
_YES = 1
_WEEKEND_DAYS = (1, 7)
_NOT_THE_HOUSEHOLDS = 97

# The survey's names, then those of its extract in Breakthrough Energy's PreREISE.
_REQUIRED = {
    "HOUSEID": "Household",
    "VEHID": "Vehicle ID",
    "STRTTIME": "Trip start time (HHMM)",
    "ENDTIME": "Trip end time (HHMM)",
    "TRPMILES": "Miles traveled",
    "WHYTO": "why to",
}
_OPTIONAL = ("DRVR_FLG", "TRPTRANS", "WHYFROM", "TDWKND", "TRAVDAY")
_NARROW_FROM_BYTES = 100_000_000


class Commutes(NamedTuple):
    """One row for each vehicle and one column for each stay. Hours count from midnight; unused stays are NaN."""

    arrival_hour: np.ndarray
    departure_hour: np.ndarray
    miles: np.ndarray
    """Driven before the stay: from home, or since the stay before."""
    miles_home: np.ndarray
    """(vehicles,) Driven after the last stay."""


class TripSource(TableOptions):
    """An NHTS trip file. `trips = "trippub.csv"` is short for a table with only `file`."""

    file: ExistingFile
    """Trips with the columns of the 2017 `trippub.csv`."""

    def read(self, max_stays: int) -> tuple[Commutes, tuple[str, ...]]:
        """The usable days, and sentences on what was left out."""
        status = self.file.stat()
        return _read(self, max_stays, (status.st_mtime_ns, status.st_size))


class _Trip(NamedTuple):
    start_hour: float
    end_hour: float
    miles: float
    why_to: float
    why_from: float
    weekend: bool


@lru_cache(maxsize=4)  # the survey has a million rows, and sizing builds a config for each number of chargers
def _read(source: TripSource, max_stays: int, version: tuple[int, int]) -> tuple[Commutes, tuple[str, ...]]:
    table = _table(source)
    by_vehicle, skipped = _trips_by_vehicle(table)
    days, dropped = [], Counter[str]()
    for trips in by_vehicle:
        if fault := _fault(trips, max_stays):
            dropped[fault] += 1
        else:
            days.append(_day_at_work(trips))
    left_out = "; ".join(f"{count:,} {reason}" for reason, count in dropped.most_common()) or "none"
    account = (
        f"{len(table):,} trips, of which {skipped:,} are not a driver's in a household car, make "
        f"{len(by_vehicle):,} vehicles' days. Left out: {left_out}."
    )
    if not days:
        raise table.error(f"no vehicle's day can be used. {account} Give a file with weekday drives to work.")
    stays = np.full((3, len(days), max_stays), np.nan)
    for row, (own, _) in enumerate(days):
        stays[:, row, : len(own)] = np.transpose(own)
    notes = [*table.notes, account, f"Each episode draws its vehicles from the {len(days):,} kept, with replacement."]
    if still_there := int((stays[1] == DAY_END_HOUR).sum()):
        notes.append(f"{still_there:,} of them never leave work, and stay until 04:00.")
    commutes = Commutes(stays[0], stays[1], stays[2], np.array([miles for _, miles in days]))
    return commutes, (f"{source.file.name}: {' '.join(notes)}",)


def _table(source: TripSource) -> "Table":
    """The whole survey has over a hundred columns, too many to hold at once, so those needed are copied out first."""
    from evgym.data.tables.table import read_table

    if source.file.stat().st_size < _NARROW_FROM_BYTES:
        return read_table(source.file, source)
    with source.file.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        header = [squash(name) for name in file.readline(100_000).split(",")]
        if not set(map(squash, _REQUIRED)) <= set(header):
            return read_table(source.file, source)
        names = [name for name in (*_REQUIRED, *_OPTIONAL) if squash(name) in header]
        places, rows = [header.index(squash(name)) for name in names], csv.reader(file)
        with tempfile.TemporaryDirectory() as folder:
            with (narrow := Path(folder, source.file.name)).open("w", encoding="utf-8", newline="") as copy:
                writer = csv.writer(copy)
                writer.writerow(names)
                try:
                    for row in filter(None, rows):
                        if len(row) != len(header):
                            raise csv.Error(f"it has {len(row)} cells, and the header {len(header)}")
                        writer.writerow([row[place] for place in places])
                except csv.Error as error:
                    raise DataError(f"{source.file}, line {rows.line_num + 1}: {error}. Get a fresh copy.") from None
            table = read_table(narrow, source)
    table.path = source.file
    return table


def _trips_by_vehicle(table: "Table") -> tuple[list[list[_Trip]], int]:
    """Each household vehicle's trips in order of time, and the number of other rows."""
    column = {name: table.find(name, other) for name, other in _REQUIRED.items()}
    if missing := [name for name, found in column.items() if found is None]:
        raise table.error(
            f"it lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}. "
            f"Give the NHTS trip file (trippub.csv), or a table with {', '.join(_REQUIRED)}."
        )

    def numbers(*names: str) -> np.ndarray:
        found = column.get(names[0]) or table.find(*names)
        return table.numbers(found) if found else np.full(len(table), np.nan)

    household, vehicle = table.text(str(column["HOUSEID"])), numbers("VEHID")
    driver, mode = numbers("DRVR_FLG"), numbers("TRPTRANS")
    driven = (vehicle > 0) & (vehicle != _NOT_THE_HOUSEHOLDS) & (np.array(household) != "")
    driven &= (np.isnan(driver) | (driver == _YES)) & (np.isnan(mode) | np.isin(mode, _CARS))
    flag, weekday = numbers("TDWKND", "If Weekend"), numbers("TRAVDAY")
    weekend = (flag == _YES) | np.isin(weekday, _WEEKEND_DAYS)
    if np.isnan(flag).all() and np.isnan(weekday).all():
        table.note("Without TDWKND or TRAVDAY, every day counts as a weekday.")
    if np.isnan(mode).all():
        table.note("Without TRPTRANS, every household vehicle counts as a car.")
    start, end = (_hours(table, str(column[name])) for name in ("STRTTIME", "ENDTIME"))
    end = np.where((end < start) & (start >= 24), DAY_END_HOUR, end)  # a night's trip that ends after 04:00
    fields = (start, end, numbers("TRPMILES"), numbers("WHYTO"), numbers("WHYFROM", "why from"), weekend)

    rows = np.flatnonzero(driven)
    trips: dict[tuple[str, float], dict[tuple[float, float], _Trip]] = {}
    for row, values in zip(rows, zip(*(field[rows].tolist() for field in fields), strict=True), strict=True):
        # Where no column names the driver, everyone in the car lists the same trip.
        trips.setdefault((household[row], vehicle[row]), {}).setdefault(values[:2], _Trip(*values))
    by_vehicle = [sorted(trips[key].values()) for key in sorted(trips)]
    return by_vehicle, len(table) - sum(map(len, by_vehicle))


def _hours(table: "Table", name: str) -> np.ndarray:
    """HHMM or HH:MM as hours of the survey's day; NaN where it is neither."""
    clock = table.numbers(name)
    for row, cell in enumerate(table.text(name)):
        if ":" in cell:
            hour, minute, *seconds = cell.split(":")
            readable = all(part.isdecimal() for part in (hour, minute, *seconds))
            clock[row] = 100 * int(hour) + int(minute) if readable and int(minute) < 60 else np.nan
    hours, minutes = np.divmod(np.where((clock >= 0) & (clock <= 2400) & (clock % 1 == 0), clock, np.nan), 100)
    return np.where(minutes < 60, (hours - DAY_START_HOUR) % 24 + DAY_START_HOUR + minutes / 60, np.nan)


def _fault(trips: list[_Trip], max_stays: int) -> str | None:
    stays = sum(trip.why_to == _WORK for trip in trips)
    if not stays:
        return "without a trip to work"
    if any(trip.weekend for trip in trips):
        return "on a weekend"
    hours = np.ravel([trip[:2] for trip in trips])
    if np.isnan(hours).any() or not all(0 <= trip.miles < np.inf for trip in trips):
        return "with a time or a distance missing"
    if (np.diff(hours) < 0).any():
        return "with trips that overlap"
    if trips[0].why_from > 0 and trips[0].why_from not in _HOME:
        return "that do not start at home"
    if stays > max_stays:
        return f"with more than {max_stays} stay{'s' * (max_stays > 1)} at work (raise max_stays to keep them)"
    return None


def _day_at_work(trips: list[_Trip]) -> tuple[list[tuple[float, float, float]], float]:
    """The stays as (arrival, departure, miles before), and the miles from the last one to home."""
    stays, miles, miles_home = [], 0.0, None
    for trip, next_start_hour in zip(trips, [*(trip.start_hour for trip in trips[1:]), DAY_END_HOUR], strict=True):
        miles += trip.miles
        if trip.why_to == _WORK:
            stays.append((trip.end_hour, next_start_hour, miles))
            miles, miles_home = 0.0, None
        elif trip.why_to in _HOME and miles_home is None:
            miles_home = miles
    return stays, miles if miles_home is None else miles_home
