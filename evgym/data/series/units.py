"""The unit of a series' values, wherever its table states it."""

import re
from typing import NamedTuple

import numpy as np

from evgym.data.series.model import Quantity
from evgym.data.series.options import SeriesOptions
from evgym.data.tables.cells import factorize, fold, words
from evgym.data.tables.quantities import KILO, is_number, unit_in_cells, unit_in_header
from evgym.data.tables.table import Table

OTHER_UNIT = r"\b(therms?|[cm]cf|mm ?btu|m 3|cubic \w+|gallons?|[km]? ?v ?arh?|k ?va ?rh?)\b"
"""Of gas, water or reactive power, as `words` spells them."""
_UNIT_WORD = r"\b(units?|uom|unite|unidad|unita)\b|einheit|eenheid|enhe[td]|yksikko|jednost|jednotk"
_CURRENCIES = {"USD": r"\$|usd", "EUR": "€|eur", "GBP": "£|gbp"} | {
    code: code.lower() for code in ("CHF", "NOK", "SEK", "DKK", "PLN", "CZK", "CAD", "AUD")
}
_HIGHEST_PRICE_PER_KWH = 3.0
_LONGEST_LABEL = 40


class Unit(NamedTuple):
    factor: float | np.ndarray
    """To kW, kWh or money a kWh: one for all the rows, or one for each."""
    is_energy: bool = False
    currency: str | None = None


def is_oasis(table: Table) -> bool:
    return bool(table.find("INTERVALSTARTTIME_GMT") and table.find("LMP_TYPE", "XML_DATA_ITEM"))


def electric_rows(table: Table, column: str, chosen: np.ndarray) -> np.ndarray:
    """`chosen`, without the rows whose unit is that of gas, water or reactive power."""
    if not (name := _unit_column(table, column)):
        return chosen
    codes, labels = factorize(table.text(name))
    other = chosen & np.array([_is_other(label) for label in labels])[codes]
    if not other.any() or not (chosen & ~other).any():
        return chosen
    named = ", ".join(labels[code] for code in np.unique(codes[other])[:5])
    table.note(f"{other.sum():,} rows are in {named} by '{name}', and are left out.")
    return chosen & ~other


def unit_of(
    table: Table, column: str, source: SeriesOptions, quantity: Quantity, rows: np.ndarray, values: np.ndarray
) -> Unit:
    """`values` are those of `rows`."""
    if quantity == "price":
        return _price_unit(table, column, source, rows, values)
    units = [source.unit] if source.unit else _stated(table, column, rows)
    codes, labels = factorize(units)
    named = [unit_in_header(label) or "kw" for label in labels]
    if other := next(filter(_is_other, labels), None):
        raise table.error(
            f"'{column}' is not a load of electricity: its unit is given as '{other}'. Give the electricity meter's "
            "file, name another column, or set unit if that is no unit."
        )
    if len({unit.endswith("h") for unit in named}) > 1:
        raise table.error(
            f"'{column}' is in {' and '.join(labels[:5])}, which mixes power and energy. Choose the rows of one with "
            f"{source.fix(f'where.{_unit_column(table, column)}', labels[0])}."
        )
    is_energy, known = named[0].endswith("h"), values[np.isfinite(values)]
    # A column of exports may be 0 until its last rows.
    if is_energy and len(known) > 24 and (np.diff(known) >= 0).all() and np.ptp(known) > 0 and np.median(known) > 0:
        raise table.error(f"'{column}' only rises, like a meter's register. Give the energy of each interval.")
    return Unit(np.array([KILO[unit] for unit in named])[codes], is_energy)


def _is_other(label: str) -> bool:
    return re.search(OTHER_UNIT, words(label)) is not None and not unit_in_header(label)


def _names_unit(label: str) -> bool:
    return bool(unit_in_header(label)) or _is_other(label)


def _is_plain_unit(text: str) -> bool:
    """Not a figure, as in `Business 50 kW`, nor a W that is a wing, a weekday or part of an address."""
    if unit_in_header(text) in ("w", "mw"):
        return text == "MW" or re.search(r"([(\[/]|\bin )m?w\b|watt", fold(text)) is not None
    return re.search(r"\d ?[km]?wh?\b|\bm ?3", fold(text)) is None


def _stated(table: Table, column: str, rows: np.ndarray) -> list[str]:
    """Text that names the unit: one for all the rows, or one for each."""
    own = next(filter(_names_unit, (unit_in_cells(table.sample(column)) or "", column)), None)
    if name := _unit_column(table, column):
        cells = np.array(table.text(name), object)[rows].tolist()
        named = {cell: unit_in_header(cell) for cell in dict.fromkeys(cells) if _names_unit(cell)}
        if own and named and unit_in_header(own) not in named.values():
            if _owner(table, name) != column:
                return [own]
            raise table.error(
                f"'{column}' and '{name}' ({next(iter(named))}) name different units. Say which is right with "
                f"{table.options.fix('unit', 'kW', 'kWh')}."
            )
        if named:
            usual = own or next(iter(named))
            return [cell if cell in named else usual for cell in cells]
    if own := own or _in_title(table):
        return [own]
    if any(re.match("energy (consumption|delivered) time period", words(name)) for name in table.names):
        table.note(f"'{column}' names no unit, and is read as kWh, as in SCE's downloads; unit changes that.")
        return ["kWh"]
    table.note(f"'{column}' names no unit, and is read as kW; unit changes that.")
    return ["kW"]


def _is_numeric(table: Table, name: str) -> bool:
    return 2 * sum(map(is_number, cells := table.sample(name))) > len(cells)


def _owner(table: Table, unit_column: str) -> str | None:
    """The column that a column of units is about: the nearest one of numbers, to its left if that is as near."""
    place = table.names.index(unit_column)
    nearest = sorted(enumerate(table.names), key=lambda each: abs(each[0] - place))
    return next((name for _, name in nearest if _is_numeric(table, name)), None)


def _unit_column(table: Table, column: str) -> str | None:
    def holds_units(name: str) -> bool:
        labels = set(table.sample(name))
        if name == column or len(labels) > 10 or _is_numeric(table, name):
            return False
        named = {label for label in labels if len(label) < _LONGEST_LABEL and _names_unit(label)}
        if re.search(_UNIT_WORD, words(name)):
            return bool(named)
        return named == labels and any(map(_is_plain_unit, named))

    def distance(name: str) -> tuple[bool, float]:
        return words(column) not in words(name), abs(table.names.index(name) - table.names.index(column) - 0.5)

    return min(filter(holds_units, table.names), key=distance, default=None)


def _in_title(table: Table) -> str | None:
    """A line such as `UOM,kWh` or `Values in kWh`, and not a figure such as `Contract: 50 kW`."""
    keyed, others = [], []
    for row in table.title:
        line = " ".join(cell.strip() for cell in row if cell.strip())
        if not _names_unit(line) or re.search(r"\d ?[km]?wh?\b", fold(line)):
            continue
        if re.search(_UNIT_WORD, words(line)) and not re.search(r"\bunit [a-z]?\s?\d", words(line)):
            keyed.append(line)
        elif not any(is_number(cell.strip()) for cell in row) and not re.search(r"\b(total|sum|peak|max)", words(line)):
            others += [line] if _is_plain_unit(line) else []
    if not (lines := keyed or others):
        return None
    if len(set(map(unit_in_header, lines))) > 1:
        raise table.error(
            f"the lines above its header name different units ('{lines[0][:60]}', '{lines[-1][:60]}'). Say which is "
            f"meant with {table.options.fix('unit', 'kW', 'kWh')}."
        )
    table.note(f"The unit is taken from '{lines[0][:60]}' above the header; unit changes that.")
    return lines[0]


def _price_unit(table: Table, column: str, source: SeriesOptions, rows: np.ndarray, values: np.ndarray) -> Unit:
    if is_oasis(table):
        return Unit(1 / KILO[unit_in_header(source.unit or "") or "mwh"], currency="USD")
    written = f"{column} {unit_in_cells(table.sample(column)) or ''}"
    name = table.find("unit", "units", "uom", "einheit")
    if name := name or (None if unit_in_header(written) else _unit_column(table, column)):
        labels = list(dict.fromkeys(filter(None, np.array(table.text(name), object)[rows])))
        if len(set(map(words, labels))) > 1 and not source.unit:
            raise table.error(
                f"'{name}' holds several units ({', '.join(labels[:5])}). Choose the rows of one with "
                f"{source.fix(f'where.{name}', labels[0])}."
            )
        written = " ".join([written, *labels[:1]])
    if not (source.unit or unit_in_header(written)):
        written += f" {_in_title(table) or ''}"
    unit = unit_in_header(source.unit or written)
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
