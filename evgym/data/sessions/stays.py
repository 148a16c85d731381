"""When each vehicle came and left, from columns that may contradict each other."""

from typing import NamedTuple

import numpy as np

from evgym.data.sessions.columns import rank_of
from evgym.data.sessions.times import SessionTimes
from evgym.data.tables.cells import words
from evgym.data.tables.quantities import SECONDS, parse_durations, time_unit
from evgym.data.tables.table import Table
from evgym.data.tables.times import DAY_S, TimeColumns
from evgym.data.tables.zones import Instants, offsets_s

_TOLERANCE_S = 180
_LONG_STAY_S = 7 * DAY_S


class Stays(NamedTuple):
    arrival_s: np.ndarray
    departure_s: np.ndarray
    source: dict[str, str]
    """The column that the departures come from, by role: departure or duration."""


def read_stays(times: SessionTimes) -> Stays:
    table, choice = times.table, times.choice
    if not choice.departures:
        if not (durations := _durations_s(times, None)):
            fix = times.source.fix("duration_unit", "s", "min", "h")
            raise table.error(f"the duration '{choice.durations[0]}' names no unit. Give it with {fix}.")
        name, length_s = next(iter(durations.items()))
        _check_end_date(times, name, times.arrival.early_s + length_s)
        return _from_duration(times, name, length_s)
    end = choice.departures[0]
    departure = times.instants(end, "end")
    stay_s = departure.early_s - times.arrival.early_s
    durations = _durations_s(times, stay_s)
    if better := _better_duration(times, end, stay_s, durations):
        return _from_duration(times, better, durations[better])

    agreeing = [name for name, length_s in durations.items() if _agreement(stay_s, length_s) > 0.5]
    # The time spent charging is no check on the stay, as vehicles stay on when they are full.
    whole = [name for name in agreeing or durations if rank_of(name) > 1 or times.source.columns.duration]
    arrival_s, departure_s = _across_clock_changes(table, times.arrival, departure, [durations[n] for n in whole])
    for name in whole[:1]:
        _report(table, end.label, f"the arrival plus '{name}'", departure_s - arrival_s, durations[name])
    for other in [each for each in choice.departures[1:] if rank_of(each.label) == rank_of(end.label)][:1]:
        _report(table, end.label, f"'{other.label}'", departure.early_s, times.instants(other, "end").early_s)
    if rank_of(end.label) == 1 and rank_of(choice.arrival.label) > 1:
        table.note(f"'{end.label}' seems to be the end of charging, so vehicles may have stayed longer.")
    return Stays(arrival_s, departure_s, {"departure": end.label})


def _from_duration(times: SessionTimes, name: str, length_s: np.ndarray) -> Stays:
    if rank_of(name) == 1:
        times.table.note(f"'{name}' seems to be the time spent charging, so vehicles may have stayed longer.")
    arrival_s, _ = _across_clock_changes(times.table, times.arrival, times.arrival, [])
    return Stays(arrival_s, arrival_s + length_s, {"duration": name})


def _durations_s(times: SessionTimes, stay_s: np.ndarray | None) -> dict[str, np.ndarray]:
    unit = times.source.duration_unit
    lengths = {name: duration_s(times.table, name, unit, stay_s) for name in times.choice.durations[:3]}
    return {name: length_s for name, length_s in lengths.items() if length_s is not None}


def duration_s(table: Table, name: str, unit: str | None, stay_s: np.ndarray | None) -> np.ndarray | None:
    """None if the column holds bare numbers whose unit nothing shows."""
    header = words(name)
    written_s = parse_durations(table.text(name), minutes_first="mm ss" in header and "hh" not in header)
    if np.isfinite(written_s).any():
        return written_s
    numbers = table.numbers(name)
    # A spreadsheet keeps hh:mm as a fraction of a day.
    unit = unit or time_unit(name) or ("d" if "hh mm" in header and np.nanmedian(numbers) < 1 else None)
    if unit is None and stay_s is not None:
        unit = next((each for each in SECONDS if _agreement(stay_s, numbers * SECONDS[each]) > 0.5), None)
    return numbers * SECONDS[unit] if unit else None


def _differing(one_s: np.ndarray, other_s: np.ndarray) -> tuple[np.ndarray, int]:
    """The rows that differ, and how many could be compared."""
    difference_s = np.abs(one_s - other_s)
    return np.flatnonzero(difference_s > _TOLERANCE_S), int(np.isfinite(difference_s).sum())


def _agreement(one_s: np.ndarray, other_s: np.ndarray) -> float:
    rows, compared = _differing(one_s, other_s)
    return 1 - len(rows) / compared if compared else 0.0


def _report(table: Table, used: str, other: str, used_s: np.ndarray, other_s: np.ndarray) -> None:
    rows, compared = _differing(used_s, other_s)
    if rows.size:
        table.note(
            f"'{used}' contradicts {other} in {rows.size:,} of {compared:,} rows (first: {table.place(rows[0])}). "
            f"'{used}' is used; --column departure=NAME or duration=NAME chooses otherwise."
        )


def _better_duration(
    times: SessionTimes, end: TimeColumns, stay_s: np.ndarray, durations: dict[str, np.ndarray]
) -> str | None:
    """The duration to use in place of the end, where the two disagree and something speaks for the duration."""
    table, given = times.table, times.source.columns
    if given.departure or given.departure_time or not durations:
        return None
    name, length_s = next(iter(durations.items()))
    rows, compared = _differing(stay_s, length_s)
    if given.duration:
        reason = "it was named"
    elif rank_of(end.label) == 1 and rank_of(name) > 1 and np.nanmedian(length_s - stay_s) > _TOLERANCE_S:
        reason = "the other is the end of charging"
    elif any(_agreement(stay_s, each) > 0.5 for each in durations.values()):
        return None
    elif witness := _witness(times, times.arrival.early_s + length_s):
        reason = f"'{witness}' agrees with it"
    elif _odd_share(stay_s) > 0.3 > 3 * _odd_share(length_s):
        reason = "the other gives stays that are negative or last weeks"
    else:
        return None
    if rows.size:
        table.note(
            f"'{end.label}' contradicts the arrival plus '{name}' in {rows.size:,} of {compared:,} rows (first: "
            f"{table.place(rows[0])}). The duration is used, because {reason}."
        )
    return name


def _odd_share(stay_s: np.ndarray) -> float:
    return float(((stay_s < 0) | (stay_s > _LONG_STAY_S)).sum() / max(np.isfinite(stay_s).sum(), 1))


def _witness(times: SessionTimes, departure_s: np.ndarray) -> str | None:
    others = [*times.choice.departures[1:], *map(TimeColumns, times.choice.other_times)]
    agreeing = (each for each in others[:4] if _agreement(times.instants(each, "end").early_s, departure_s) > 0.5)
    return next((each.label for each in agreeing), None)


def _check_end_date(times: SessionTimes, duration: str, departure_s: np.ndarray) -> None:
    if not (name := times.choice.departure_date):
        return
    known = np.flatnonzero(np.isfinite(departure_s) & (np.abs(departure_s) < 1e10))
    noon_s = (times.stamps(TimeColumns(name)).days(times.order)[known] + 0.5) * DAY_S
    apart_s = np.abs(departure_s[known] + offsets_s(departure_s[known], times.timezone) - noon_s)
    if (wrong := known[apart_s > DAY_S / 2 + _TOLERANCE_S]).size:
        witness = _witness(times, departure_s)
        times.table.note(
            f"'{name}' contradicts the arrival plus '{duration}' in {wrong.size:,} of {known.size:,} rows (first: "
            f"{times.table.place(wrong[0])}), and looks damaged. The duration is used"
            + (f", and '{witness}' agrees with it." if witness else ".")
        )


def _across_clock_changes(
    table: Table, arrival: Instants, departure: Instants, durations_s: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Of the hour that comes twice, take the reading that fits the duration, or else the first with a stay."""
    arrival_s, departure_s = arrival.early_s.copy(), departure.early_s.copy()
    rows = np.flatnonzero((arrival.early_s < arrival.late_s) | (departure.early_s < departure.late_s))
    starts = np.stack([arrival.early_s[rows], arrival.early_s[rows], arrival.late_s[rows]])
    ends = np.stack([departure.early_s[rows], departure.late_s[rows], departure.late_s[rows]])
    misfit = np.where(ends > starts, 0.0, DAY_S)
    for length_s in durations_s[:1]:
        misfit += np.nan_to_num(np.abs(ends - starts - length_s[rows])) // _TOLERANCE_S
    best = misfit.argmin(axis=0), np.arange(rows.size)
    arrival_s[rows], departure_s[rows] = starts[best], ends[best]
    if rows.size:
        table.note(f"Rows with a time in the hour that comes twice in autumn: {rows.size:,}. They may be an hour off.")
    if skipped := int((arrival.skipped | departure.skipped).sum()):
        table.note(
            f"Rows with a time in the hour that clocks skip in spring: {skipped:,}. It is read as an hour later. "
            f"If the file is in UTC, say so with {table.options.fix('timezone', 'UTC')}."
        )
    return arrival_s, departure_s
