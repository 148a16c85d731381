"""From tables of timed readings to a `Series`."""

import re
from dataclasses import dataclass

import numpy as np

from evgym.core.errors import DataError
from evgym.data.series.columns import choose_rows
from evgym.data.series.directions import Part, choose_parts
from evgym.data.series.intervals import MAX_YEARS, lengths_s, stated_lengths_s, with_gaps
from evgym.data.series.model import Quantity, Series
from evgym.data.series.net import Flow, net_load
from evgym.data.series.options import SeriesOptions
from evgym.data.series.sections import separate_sections
from evgym.data.series.units import electric_rows, unit_of
from evgym.data.tables.cells import words
from evgym.data.tables.dates import decide_date_order, read_stamps
from evgym.data.tables.options import DateOrder
from evgym.data.tables.swaps import find_swap, note_swap
from evgym.data.tables.table import Table
from evgym.data.tables.times import DAY_S, TimeColumns
from evgym.data.tables.zones import to_instants, zone_in_header, zone_named, zone_with_offsets


@dataclass
class Readings:
    table: Table
    name: str
    sign: int
    rows: np.ndarray
    values: np.ndarray
    utc_s: np.ndarray
    wall_s: np.ndarray
    length_s: np.ndarray
    """NaN where the file does not state it."""
    ignores_clock_changes: bool
    is_energy: bool
    marks_end: bool
    currency: str | None
    timezone: str | None


class TimedTable:
    """A table's times, and the flows of readings beside them."""

    def __init__(self, table: Table, times: TimeColumns, source: SeriesOptions, quantity: Quantity, zone: str) -> None:
        self.table, self.times, self.source, self.quantity = table, times, source, quantity
        self.stamps = stamps = read_stamps(table, times)

        def jumps(order: DateOrder) -> int:
            return int((np.diff(np.unique(stamps.days(order))) > 20).sum())

        self.order = decide_date_order(table, {times.date: stamps}, jumps)
        self.wall_s = stamps.wall_s(self.order)
        self.label = "" if source.timezone else zone_in_header(times.label)
        self.labels = np.where(stamps.zone == "", self.label, stamps.zone)
        self.instants = to_instants(self.wall_s, stamps.offset_s, self.labels, zone)
        self.length_s = stated_lengths_s(table, times, stamps)

    def readings(self) -> list[Readings]:
        table, timed = self.table, np.isfinite(self.instants.early_s)
        chosen = choose_rows(table, self.source) & ~separate_sections(table, np.flatnonzero(~timed))
        parts = choose_parts(table, self.source, self.quantity, self.times, chosen & timed)
        if (untimed := np.flatnonzero(chosen & ~timed)).size:
            problem = f"{untimed.size:,} of {chosen.sum():,} rows have no valid time in '{self.times.date}'"
            if untimed.size > max(2, 0.05 * chosen.sum()):
                raise table.error(f"{problem}. Write times like 2024-06-01 08:15, or set date_order.", untimed[0])
            table.note(f"{problem} and are left out; the first is {table.place(untimed[0])}.")
        if swap := find_swap(table, self.times.date, np.where(parts[0].chosen, self.stamps.days(self.order), np.nan)):
            if swap.is_sure:
                raise table.error(f"{swap.problem}. {swap.fix}.", swap.row)
            note_swap(table, swap)
        if not (found := [readings for part in parts if (readings := self._of(part))]):
            raise table.error(
                f"'{parts[0].column}' holds no numbers beside valid times. Name another column with column."
            )
        return found

    def _of(self, part: Part) -> Readings | None:
        table, source, instants = self.table, self.source, self.instants
        values = table.numbers(part.column)
        chosen = electric_rows(table, part.column, part.chosen) if self.quantity == "power" else part.chosen
        blank = np.isnan(values)
        rows = np.flatnonzero(chosen & ~(instants.skipped & blank))
        if blank[rows].all():
            return None
        if self.wall_s[rows[0]] > self.wall_s[rows[-1]]:
            rows = rows[::-1]

        # Of a time that comes twice when clocks go back, the second in the file is the later.
        utc_s = instants.early_s[rows]
        double = np.flatnonzero(utc_s != instants.late_s[rows])
        second = np.delete(double, np.unique(utc_s[double], return_index=True)[1])
        utc_s[second] = instants.late_s[rows[second]]
        ignores_changes = instants.skipped[rows].any() or (double.size and not second.size)
        unit = unit_of(table, part.column, source, self.quantity, rows, values[rows])
        return Readings(
            table=table,
            name=part.name,
            sign=part.sign,
            rows=rows,
            values=values[rows] * unit.factor,
            utc_s=utc_s,
            wall_s=self.wall_s[rows],
            length_s=self.length_s[rows],
            ignores_clock_changes=bool(ignores_changes and not self.label),
            is_energy=unit.is_energy,
            marks_end=self._marks_end(),
            currency=unit.currency,
            timezone=source.timezone or _zone_of(self.labels[rows[0]], utc_s, self.stamps.offset_s[rows]),
        )

    def _marks_end(self) -> bool:
        if self.source.stamps or np.isfinite(self.stamps.length_s).any():
            return self.source.stamps == "end"
        says_end = re.search(r"\b(end|ending|ende|bis|to|fin)\b", words(self.times.label))
        ends_days = (self.stamps.clock_s == DAY_S).any() and not (self.stamps.clock_s == 0).any()
        if says_end or ends_days:
            self.table.note("Each time is taken as the end of its interval; stamps changes that.")
        return bool(says_end or ends_days)


def _zone_of(label: str, utc_s: np.ndarray, offset_s: np.ndarray) -> str | None:
    stated = np.isfinite(offset_s)
    if stated.any():
        return zone_with_offsets(utc_s[stated], offset_s[stated], ()) or "UTC"
    return (zone_named(label) or "UTC") if label else None


def joined(parts: list[Readings], name: str, timezone: str) -> Series:
    """The readings of all files as one series, with exports taken from imports."""
    wall_clock = any(part.ignores_clock_changes for part in parts)
    signs = sorted({part.sign for part in parts}, reverse=True)
    groups = [[part for part in parts if part.sign == sign] for sign in signs]
    return net_load([Flow(each[0].name, each[0].sign, _series(each, name, timezone, wall_clock)) for each in groups])


def _series(parts: list[Readings], name: str, timezone: str, wall_clock: bool) -> Series:
    first = parts[0]
    for part in parts:
        if (part.is_energy, part.marks_end, part.currency) != (first.is_energy, first.marks_end, first.currency):
            raise part.table.error(
                f"its unit or currency is not that of {first.table.path.name}. Give files of one kind."
            )
    notes = list(dict.fromkeys(note for part in parts for note in part.table.notes))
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
    stated_s = np.concatenate([part.length_s for part in parts])[order][~repeated]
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
        edges_s, values = _intervals(-times_s[::-1], stated_s[::-1], values[::-1], first.is_energy)
        edges_s, values = -edges_s[::-1], values[::-1]
    else:
        edges_s, values = _intervals(times_s, stated_s, values, first.is_energy)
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


def _intervals(
    starts_s: np.ndarray, stated_s: np.ndarray, values: np.ndarray, is_energy: bool
) -> tuple[np.ndarray, np.ndarray]:
    length_s = lengths_s(starts_s, stated_s)
    return with_gaps(starts_s, length_s, values * 3600 / length_s if is_energy else values)


def _two_values(parts: list[Readings], one: int, other: int) -> DataError:
    (table, row), (other_table, other_row) = map(
        [(p.table, row) for p in parts for row in p.rows].__getitem__, (one, other)
    )
    where = other_table.place(other_row) + ("" if other_table is table else f" of {other_table.path.name}")
    return table.error(
        f"{where} has the same time and another value. If the file holds several meters or nodes, choose one "
        "with where.HEADER=VALUE. If clocks went back then, give the site's zone (--timezone).",
        row,
    )
