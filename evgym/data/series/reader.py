"""From tables of timed readings to a `Series`."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evgym.core.errors import DataError
from evgym.data.series.columns import choose_rows, choose_times, choose_values, unit_of
from evgym.data.series.model import TYPICAL_YEAR_START_S, Quantity, Series
from evgym.data.series.options import SeriesOptions
from evgym.data.series.weather import is_weather, read_weather
from evgym.data.tables.cells import words
from evgym.data.tables.dates import decide_date_order, read_stamps
from evgym.data.tables.layout import times_of_day
from evgym.data.tables.options import DateOrder
from evgym.data.tables.table import Table, read_table
from evgym.data.tables.times import DAY_S, TimeColumns
from evgym.data.tables.zones import to_instants, zone_in_header, zone_named, zone_with_offsets

MAX_YEARS = 40
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".xlsx", ".gz", ".zip", ".epw")
_STEADY_RUN = 12
"""So many equal intervals in a row are a change of resolution, not gaps."""


@dataclass
class _Readings:
    table: Table
    rows: np.ndarray
    values: np.ndarray
    utc_s: np.ndarray
    wall_s: np.ndarray
    ignores_clock_changes: bool
    is_energy: bool
    marks_end: bool
    currency: str | None
    timezone: str | None


def read_series(source: SeriesOptions, quantity: Quantity, timezone: str) -> Series:
    paths = [file for path in source.file for file in _files_in(path)]
    name = source.file[0].name + f" and {len(source.file) - 1} more" * (len(source.file) > 1)
    parts = []
    for path in paths:
        table = read_table(path, source)
        if len(clocks := times_of_day(table.names)) >= 24:  # a day a row
            table = table.unpivoted(clocks, "time", "value")
            source = source if source.column else source.replace(column="value")
        if is_weather(table) or not (times := choose_times(table, source)):
            if len(paths) > 1 or (is_weather(table) and quantity == "price"):
                raise table.error(f"it has no column of times, so it cannot be part of a {quantity} series. Remove it.")
            series = read_weather(table, timezone) if is_weather(table) else _year(table, source, quantity, timezone)
            break
        parts.append(_readings(table, times, source, quantity, source.timezone or timezone))
    else:
        series = _joined(parts, name, timezone)
    return _with_whole_gaps(replace(series, values=series.values * source.scale))


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~")
    if not files:
        raise DataError(f"{path} holds no tables ({', '.join(_SUFFIXES)}). Give a file, or another folder.")
    return files


def _year(table: Table, source: SeriesOptions, quantity: Quantity, timezone: str) -> Series:
    """Values without times are a year from 1 January."""
    if len(table) % 8760 or 60 % (len(table) // 8760):
        raise table.error(
            f"no column holds dates with times, and its {len(table):,} rows are not a year of 8,760 hours. "
            f"Name the column with time_column. The columns are: {', '.join(table.names)}."
        )
    column = choose_values(table, source, quantity, ())
    values = table.numbers(column)
    unit = unit_of(table, column, source, quantity, values)
    table.note("It has no times, and is read as a year from 1 January, whatever the weekday.")
    return Series(
        name=table.path.name,
        edges_s=TYPICAL_YEAR_START_S + np.linspace(0, 365 * DAY_S, len(table) + 1),
        values=values * unit.factor * (len(table) // 8760 if unit.is_energy else 1),
        timezone=timezone,
        wall_clock=True,
        typical_year=True,
        currency=unit.currency,
        file_notes=tuple(table.notes),
    )


def _readings(table: Table, times: TimeColumns, source: SeriesOptions, quantity: Quantity, zone: str) -> _Readings:
    column = choose_values(table, source, quantity, times)
    values, stamps, chosen = table.numbers(column), read_stamps(table, times), choose_rows(table, source)

    def jumps(order: DateOrder) -> int:
        return int((np.diff(np.unique(stamps.days(order))) > 20).sum())

    wall_s = stamps.wall_s(decide_date_order(table, {times.date: stamps}, jumps))
    label = "" if source.timezone else zone_in_header(times.label)
    labels = np.where(stamps.zone == "", label, stamps.zone)
    instants = to_instants(wall_s, stamps.offset_s, labels, zone)
    timed = np.isfinite(instants.early_s)
    if (untimed := np.flatnonzero(chosen & ~timed)).size:
        problem = f"{untimed.size:,} of {chosen.sum():,} rows have no valid time in '{times.date}'"
        if untimed.size > max(2, 0.05 * chosen.sum()):
            raise table.error(f"{problem}. Write times like 2024-06-01 08:15, or set date_order.", untimed[0])
        table.note(f"{problem} and are left out; the first is {table.place(untimed[0])}.")
    blank = np.isnan(values)
    rows = np.flatnonzero(chosen & timed & ~(instants.skipped & blank))
    if blank[rows].all():
        raise table.error(f"'{column}' holds no numbers beside valid times. Name another column with column.")
    if wall_s[rows[0]] > wall_s[rows[-1]]:
        rows = rows[::-1]

    # Of a time that comes twice when clocks go back, the second in the file is the later.
    utc_s = instants.early_s[rows]
    double = np.flatnonzero(utc_s != instants.late_s[rows])
    second = np.delete(double, np.unique(utc_s[double], return_index=True)[1])
    utc_s[second] = instants.late_s[rows[second]]
    ignores_changes = instants.skipped[rows].any() or (double.size and not second.size)
    says_end = re.search(r"\b(end|ending|ende|bis|to|fin)\b", words(times.label))
    ends_days = (stamps.clock_s == DAY_S).any() and not (stamps.clock_s == 0).any()
    unit = unit_of(table, column, source, quantity, values[rows])
    marks_end = source.stamps == "end" or (not source.stamps and bool(says_end or ends_days))
    if marks_end and not source.stamps:
        table.note("Each time is taken as the end of its interval; stamps changes that.")
    return _Readings(
        table=table,
        rows=rows,
        values=values[rows] * unit.factor,
        utc_s=utc_s,
        wall_s=wall_s[rows],
        ignores_clock_changes=bool(ignores_changes and not label),
        is_energy=unit.is_energy,
        marks_end=marks_end,
        currency=unit.currency,
        timezone=source.timezone or _zone_of(labels[rows[0]], utc_s, stamps.offset_s[rows]),
    )


def _zone_of(label: str, utc_s: np.ndarray, offset_s: np.ndarray) -> str | None:
    stated = np.isfinite(offset_s)
    if stated.any():
        return zone_with_offsets(utc_s[stated], offset_s[stated], ()) or "UTC"
    return (zone_named(label) or "UTC") if label else None


def _joined(parts: list[_Readings], name: str, timezone: str) -> Series:
    first = parts[0]
    for part in parts:
        if (part.is_energy, part.marks_end, part.currency) != (first.is_energy, first.marks_end, first.currency):
            raise part.table.error(
                f"its unit or currency is not that of {first.table.path.name}. Give files of one kind."
            )
    notes = list(dict.fromkeys(note for part in parts for note in part.table.notes))
    wall_clock = any(part.ignores_clock_changes for part in parts)
    if wall_clock:
        notes.append(
            "Its times ignore the change of clocks, and are taken as the site's clock shows them. If they are "
            "standard time all year, give the series a fixed timezone, such as Etc/GMT+8 for UTC−8."
        )
    times_s = np.concatenate([part.wall_s if wall_clock else part.utc_s for part in parts])
    order = np.argsort(times_s, kind="stable")
    times_s, values = times_s[order], np.concatenate([part.values for part in parts])[order]
    repeated = np.append(False, np.diff(times_s) == 0)
    differs = repeated & ~np.isclose(values, np.roll(values, 1), equal_nan=True)
    if differs.any():
        raise _two_values(parts, order[differs.argmax() - 1], order[differs.argmax()])
    if repeated.any():
        notes.append(f"Rows that repeat another, and are left out: {repeated.sum():,}.")
    times_s, values = times_s[~repeated], values[~repeated]
    if len(times_s) < 2:
        raise first.table.error("one reading does not show how long it lasts. Give at least two.")
    usual_s = np.quantile(np.diff(times_s), 0.5, method="lower")
    if usual_s > DAY_S:
        raise first.table.error(f"its readings are {usual_s / DAY_S:,.0f} days apart. Give at least one a day.")
    if (years := np.ptp(times_s) / DAY_S / 365.25) > MAX_YEARS:
        raise first.table.error(
            f"it spans {years:.0f} years, and the limit is {MAX_YEARS}. Check its first and last dates."
        )
    if usual_s >= 240 and np.diff(times_s).min() > 60:
        times_s = 60 * np.round(times_s / 60)  # loggers run a few seconds late
    if first.marks_end:
        edges_s, values = _intervals(-times_s[::-1], values[::-1], first.is_energy)
        edges_s, values = -edges_s[::-1], values[::-1]
    else:
        edges_s, values = _intervals(times_s, values, first.is_energy)
    return Series(
        name,
        edges_s,
        values,
        timezone,
        wall_clock,
        currency=first.currency,
        file_timezone=first.timezone,
        file_notes=tuple(notes),
    )


def _two_values(parts: list[_Readings], one: int, other: int) -> DataError:
    (table, row), (other_table, other_row) = map(
        [(p.table, row) for p in parts for row in p.rows].__getitem__, (one, other)
    )
    where = other_table.place(other_row) + ("" if other_table is table else f" of {other_table.path.name}")
    return table.error(
        f"{where} has the same time and another value. If the file holds several meters or nodes, choose one "
        "with where.HEADER=VALUE. If clocks went back then, give the site's zone (--timezone).",
        row,
    )


def _intervals(starts_s: np.ndarray, values: np.ndarray, is_energy: bool) -> tuple[np.ndarray, np.ndarray]:
    """A reading lasts until the next, unless that is much further off than usual: then a gap follows it."""
    spacing_s = np.diff(starts_s)
    run = np.append(0, np.cumsum(np.diff(spacing_s) != 0))
    usual_s = np.quantile(spacing_s, 0.5, method="lower")
    steady = np.flatnonzero((spacing_s == usual_s) | ((np.bincount(run)[run] >= _STEADY_RUN) & (spacing_s <= 3600)))
    step_s = spacing_s[steady[(np.searchsorted(steady, np.arange(len(starts_s)), "right") - 1).clip(min=0)]]
    spacing_s = np.append(spacing_s, step_s[-1])
    before_gap = spacing_s > 1.5 * step_s
    length_s = np.where(before_gap, step_s, spacing_s)
    if is_energy:
        values = values * 3600 / length_s
    gaps = np.flatnonzero(before_gap)
    edges_s = np.insert(starts_s, gaps + 1, (starts_s + length_s)[gaps])
    return np.append(edges_s, starts_s[-1] + length_s[-1]), np.insert(values, gaps + 1, np.nan)


def _with_whole_gaps(series: Series) -> Series:
    """Neighbouring gaps as one."""
    blank = np.isnan(series.values)
    kept = ~(blank & np.append(False, blank[:-1]))
    return replace(series, edges_s=series.edges_s[np.append(kept, True)], values=series.values[kept])
