"""Which columns of a table are a time series, and in what unit."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from evgym.core.errors import suggest
from evgym.data.series.model import Quantity
from evgym.data.series.options import SeriesOptions
from evgym.data.tables.cells import squash, words
from evgym.data.tables.quantities import KILO, is_number, unit_in_cells, unit_in_header
from evgym.data.tables.table import Table
from evgym.data.tables.times import TimeColumns, time_kind

_MEANING = {
    "price": r"price|prei?s|pri[jx]|precio|prezzo|\bl[b]?mp\b|\brate\b|\bcost|\bvalue\b|\bmw\b|[km]wh",
    "power": r"\b[km]?wh?\b|kwh|load|power|demand|usage|consum|energ|solar|\bpv\b|leistung|verbr|puissance|\bvalue\b",
}
_TIME = r"time|date|stamp|epoch|unix|zeit|datum|\bts\b|start|\bend\b"
_HOUR = r"(delivery |opr )?(hour|hr|he|stunde|heure|hora|ora|uur)( (ending|beginning|end|start))?"
_CURRENCIES = {"USD": r"\$|usd", "EUR": "€|eur", "GBP": "£|gbp"} | {
    code: code.lower() for code in ("CHF", "NOK", "SEK", "DKK", "PLN", "CZK", "CAD", "AUD")
}
_HIGHEST_PRICE_PER_KWH = 3.0


class Unit(NamedTuple):
    factor: float
    """To kW, kWh or money a kWh."""
    is_energy: bool = False
    currency: str | None = None


def choose_times(table: Table, source: SeriesOptions) -> TimeColumns | None:
    """Of several columns of times, the start counts before the end, and UTC before local time."""
    named = table.require(source.time_column) if source.time_column else None
    kinds = {
        name: time_kind(table.sample(name), name == named or re.search(_TIME, words(name)) is not None)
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


def _is_oasis(table: Table) -> bool:
    return bool(table.find("INTERVALSTARTTIME_GMT") and table.find("LMP_TYPE", "XML_DATA_ITEM"))


def choose_values(table: Table, source: SeriesOptions, quantity: Quantity, taken: Collection[str | None]) -> str:
    if source.column:
        return table.require(source.column)
    if _is_oasis(table) and (price := table.find("MW", "PRC", "VALUE")):  # CAISO's prices are in a column named MW
        return price
    samples = {name: table.sample(name) for name in table.names if name not in taken}
    numeric = [name for name, cells in samples.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    meant = [name for name in numeric if re.search(_MEANING[quantity], words(name))]
    in_kw = [name for name in meant if quantity == "power" and squash(name) == "kw"]
    if len(found := in_kw or meant or numeric) == 1:
        if others := [name for name in meant if name not in found]:
            table.note(f"The values are those of '{found[0]}', not of '{others[0]}'; column changes that.")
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


def unit_of(table: Table, column: str, source: SeriesOptions, quantity: Quantity, values: np.ndarray) -> Unit:
    unit_column = table.find("unit", "units", "uom", "einheit")
    beside = table.sample(unit_column)[:1] if unit_column else []
    written = " ".join([column, unit_in_cells(table.sample(column)) or "", *beside])
    unit = unit_in_header(source.unit or written)
    if quantity == "power":
        if unit is None:
            table.note(f"'{column}' names no unit, and is read as kW; unit changes that.")
        elif unit.endswith("h") and len(values) > 24 and (np.diff(values) >= 0).all() and np.ptp(values) > 0:
            raise table.error(f"'{column}' only rises, like a meter's register. Give the energy of each interval.")
        return Unit(KILO[unit or "kw"], (unit or "kw").endswith("h"))
    if _is_oasis(table):
        return Unit(1 / KILO[unit if source.unit and unit else "mwh"], currency="USD")
    currency = next((code for code, sign in _CURRENCIES.items() if re.search(sign, written, re.I)), None)
    in_cents = "¢" in written or re.search(r"\b(c|ct|cents?|p|pence|ore|rp)\b", words(source.unit or written))
    if unit is None:
        if (typical := np.nanmedian(np.abs(values))) > _HIGHEST_PRICE_PER_KWH and not in_cents:
            raise table.error(
                f"'{column}' names no unit, and {typical:g} is too much for a kWh. "
                'Set unit to "MWh", "kWh" or "cents/kWh".'
            )
        table.note(f"'{column}' names no unit of energy, and is read as a price for each kWh; unit changes that.")
    return Unit((0.01 if in_cents else 1) / KILO[unit or "kwh"], currency=currency)
