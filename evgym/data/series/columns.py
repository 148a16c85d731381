"""Which columns of a table are a time series."""

import re
from collections.abc import Collection

import numpy as np

from evgym.core.errors import suggest
from evgym.data.series.intervals import LENGTH_HEADER
from evgym.data.series.model import Quantity
from evgym.data.series.options import SeriesOptions
from evgym.data.series.units import is_oasis
from evgym.data.tables.cells import squash, words
from evgym.data.tables.quantities import is_number, unit_in_header
from evgym.data.tables.table import Table
from evgym.data.tables.times import TimeColumns, is_interval, time_kind

_MEANING = {
    "price": r"price|prei?s|pri[jx]|precio|prezzo|\bl[b]?mp\b|\brate\b|\bcost|\bvalue\b|\bmw\b|[km]wh",
    "power": r"\b[km]?wh?\b|kwh|load|power|demand|usage|consum|energ|solar|\bpv\b|leistung|verbr|puissance|\bvalue\b",
}
_TIME = r"time|date|stamp|epoch|unix|zeit|datum|\bts\b|start|\bend\b"
_HOUR = r"(delivery |opr )?(hour|hr|he|stunde|heure|hora|ora|uur)( (ending|beginning|end|start))?"
_IDENTIFIER = re.compile(
    r"\d{7,}(\.0)?|\d([.,]\d+)?[eE]\+?[1-9]\d|\d{1,3}([., ]\d{3}){3,}"
)  # also as spreadsheets show it


def choose_times(table: Table, source: SeriesOptions) -> TimeColumns | None:
    """Of several columns of times, the start counts before the end, and UTC before local time."""
    named = table.require(source.time_column) if source.time_column else None
    kinds = {
        name: time_kind(
            _without_captions(table.sample(name)), name == named or re.search(_TIME, words(name)) is not None
        )
        for name in table.names
    }

    def best(*wanted: str) -> str | None:
        names = [name for name, kind in kinds.items() if kind in wanted]
        return min(names, key=lambda name: ("end" in squash(name), not re.search("utc|gmt", name, re.I)), default=None)

    if named and kinds[named] not in ("instant", "date"):
        raise table.error(f"'{named}' does not hold dates. Write them like 2024-06-01 08:15, or name another column.")
    hours = next((name for name in table.names if re.fullmatch(_HOUR, words(name))), None)
    date = named or best("instant") or best("date")
    return TimeColumns(date, (best("clock") or hours) if kinds[date] == "date" else None) if date else None


def _without_captions(cells: list[str]) -> list[str]:
    """In a table of short sections, the captions and headers outnumber the intervals."""
    intervals = list(filter(is_interval, cells))
    return intervals if 4 * len(intervals) > len(cells) else cells


def numeric_columns(table: Table, taken: Collection[str | None]) -> list[str]:
    """Those that could be readings: no meter's number, and no interval's length."""
    samples = {name: table.sample(name) for name in table.names if name not in taken}
    numeric = [name for name, cells in samples.items() if 2 * sum(map(is_number, cells)) > len(cells)]

    def is_label(name: str) -> bool:
        is_identifier = len(set(samples[name])) == 1 and _IDENTIFIER.fullmatch(samples[name][0])
        return bool(is_identifier or re.fullmatch(LENGTH_HEADER, words(name))) and not unit_in_header(name)

    return [name for name in numeric if not is_label(name)] or numeric


def meant_columns(names: list[str], quantity: Quantity) -> list[str]:
    return [name for name in names if re.search(_MEANING[quantity], words(name))]


def choose_values(table: Table, source: SeriesOptions, quantity: Quantity, taken: Collection[str | None]) -> str:
    if source.column:
        return table.require(source.column)
    if is_oasis(table) and (price := table.find("MW", "PRC", "VALUE")):  # CAISO's prices are in a column named MW
        return price
    numeric = numeric_columns(table, taken)
    meant = meant_columns(numeric, quantity)
    in_kw = [name for name in meant if quantity == "power" and squash(name) == "kw"]
    if len(found := in_kw or meant or numeric) == 1:
        return found[0]
    problem = "several columns could hold" if found else "no column has numbers for"
    names = ", ".join(f"'{name}'" for name in found or table.names)
    raise table.error(f"{problem} the {quantity}: {names}. Name one with column (--column).")


def choose_rows(table: Table, source: SeriesOptions) -> np.ndarray:
    """An OASIS export has a row for each component of a price; LMP is their sum."""
    wanted = {"LMP_TYPE": "LMP"} if table.find("LMP_TYPE") else {}
    chosen = np.ones(len(table), bool)
    for name, value in {table.require(name): value for name, value in (wanted | source.where).items()}.items():
        cells = table.text(name)
        chosen &= np.array([cell.casefold() == value.casefold() for cell in cells])
        if not chosen.any():
            raise table.error(f"no row has '{value}' in '{name}'. {suggest(value, list(dict.fromkeys(cells))[:20])}")
    return chosen
