"""From a series' files, whatever their format, to a `Series`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from evgym.core.errors import DataError
from evgym.core.text import MAX_TABLE_BYTES, decode, is_zip, opening, read_bytes
from evgym.data.series.channels import Download, load_of
from evgym.data.series.columns import choose_times
from evgym.data.series.directions import choose_parts
from evgym.data.series.feed import is_xml
from evgym.data.series.green_button import read_green_button
from evgym.data.series.model import TYPICAL_YEAR_START_S, Quantity, Series
from evgym.data.series.nem12 import is_nem12, read_nem12
from evgym.data.series.net import Flow, net_load, scaled
from evgym.data.series.options import SeriesOptions
from evgym.data.series.readings import Readings, TimedTable, joined
from evgym.data.series.units import unit_of
from evgym.data.series.weather import is_weather, read_weather
from evgym.data.tables.formats import delimited_rows
from evgym.data.tables.layout import times_of_day
from evgym.data.tables.table import Table, read_table
from evgym.data.tables.times import DAY_S
from evgym.data.tables.workbook import workbook_rows

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".xlsx", ".xml", ".gz", ".zip", ".epw")


def read_series(source: SeriesOptions, quantity: Quantity, timezone: str) -> Series:
    return _with_whole_gaps(scaled(_unscaled(source, quantity, timezone), source.scale))


def _unscaled(source: SeriesOptions, quantity: Quantity, timezone: str) -> Series:
    paths = [file for path in source.file for file in _files_in(path)]
    name = source.file[0].name + f" and {len(source.file) - 1} more" * (len(source.file) > 1)
    parts: list[Readings] = []
    downloads: list[Download] = []
    for path in paths:
        table = _read_file(path, source)
        if isinstance(table, Download):
            if quantity == "price":
                raise DataError(f"{path} holds a meter's readings, and no prices. Give a table of prices.")
            downloads.append(table)
            continue
        if len(clocks := times_of_day(table.names)) >= 24:  # a day a row
            table = table.unpivoted(clocks, "time", "value")
            source = source if source.column else source.replace(column="value")
        if is_weather(table) or not (times := choose_times(table, source)):
            if len(paths) > 1 or (is_weather(table) and quantity == "price"):
                raise table.error(f"it has no column of times, so it cannot be part of a {quantity} series. Remove it.")
            return read_weather(table, timezone) if is_weather(table) else _year(table, source, quantity, timezone)
        parts += TimedTable(table, times, source, quantity, source.timezone or timezone).readings()
    if parts and downloads:
        raise parts[0].table.error("it is a table, and others are Green Button XML or NEM12. Give files of one kind.")
    return load_of(downloads, source, name, timezone) if downloads else joined(parts, name, timezone)


def _read_file(path: Path, source: SeriesOptions) -> Table | Download:
    content = read_bytes(path, MAX_TABLE_BYTES)
    start = "" if is_zip(content) else opening(content, source.encoding)
    if is_xml(start):
        return read_green_button(path, decode(path, content, source.encoding)[0])
    if is_nem12(start):
        return read_nem12(path, delimited_rows(path, decode(path, content, source.encoding)[0])[0], source)
    table = read_table(path, source, content)
    if is_zip(content):
        first_cells = [cell for name in table.names[:2] for cell in table.text(name)[:1]]
        if is_nem12("\n".join(map(",".join, [*table.title, table.names, first_cells]))):
            return read_nem12(path, workbook_rows(path, content, source.sheet)[0], source)
    return table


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
    table.note("It has no times, and is read as a year from 1 January, whatever the weekday.")
    edges_s = TYPICAL_YEAR_START_S + np.linspace(0, 365 * DAY_S, len(table) + 1)
    flows = []
    for part in choose_parts(table, source, quantity, (), np.ones(len(table), bool)):
        values = np.where(part.chosen, table.numbers(part.column), np.nan)
        unit = unit_of(table, part.column, source, quantity, np.arange(len(table)), values)
        series = Series(
            name=table.path.name,
            edges_s=edges_s,
            values=values * unit.factor * (len(table) // 8760 if unit.is_energy else 1),
            timezone=timezone,
            wall_clock=True,
            typical_year=True,
            currency=unit.currency,
            file_notes=tuple(table.notes),
        )
        flows.append(Flow(part.name, part.sign, series))
    return net_load(flows)


def _with_whole_gaps(series: Series) -> Series:
    """Neighbouring gaps as one."""
    blank = np.isnan(series.values)
    kept = ~(blank & np.append(False, blank[:-1]))
    return replace(series, edges_s=series.edges_s[np.append(kept, True)], values=series.values[kept])
