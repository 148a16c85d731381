"""Where the table is in a file: its separator, and its header below any title rows."""

import csv
import heapq
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from evgym.data.tables.cells import MISSING, shape_of
from evgym.data.tables.quantities import is_number
from evgym.data.tables.times import is_interval, is_time

PROBE_ROWS = 200
_EPW_TITLE_ROWS = 8
_SEPARATORS = "\t;|,"
_TOTAL = re.compile(r"(grand )?(tota+l[set]?|sum(me|ma)?|gesamt(summe)?|average|итого|合计|合計):?", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?[km]?wh?|.{0,4}/[km]wh|h|min|s|[hms:]{5,8}|[dmy/.-]{8,10}.*|utc|[%€$£]|eur|usd", re.I
)


class Header(NamedTuple):
    names: list[str]
    """Empty if the file has no header."""
    row: int
    first_data_row: int


@lru_cache(maxsize=4096)
def _is_value_shape(shape: str) -> bool:
    return is_number(shape) or is_time(shape) or re.fullmatch("9+:99(:99)?", shape) is not None


def is_value(cell: str) -> bool:
    """A number, a date, a time or a duration."""
    return len(cell) < 80 and _is_value_shape(shape_of(cell.strip().strip("'")))


def find_separator(lines: Sequence[str]) -> str:
    """The right separator leaves the most cells that are clean numbers and dates."""

    def split(separator: str) -> list[list[str]]:
        try:
            return [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row]
        except csv.Error:
            return []

    def merit(separator: str) -> tuple[int, int]:
        rows = [row for row in split(separator) if len(row) > 1]
        return sum(is_value(cell) for row in rows for cell in row), len(rows)

    best = max(_SEPARATORS, key=merit)
    first, *rest = split(best) or [[]]
    if best == "," and len(first) == 1 and rest and all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row)) for row in rest):
        return ";"  # one column with decimal commas
    if merit(best)[1] == 0 and len({len(row) for row in split(" ")}) == 1:
        return " "
    return best


def is_epw(title: Sequence[Sequence[str]]) -> bool:
    """Whether these are the opening rows of an EnergyPlus weather file, which has no header."""
    return len(title) == _EPW_TITLE_ROWS and (title[0][0].upper(), title[-1][0].upper()) == ("LOCATION", "DATA PERIODS")


def is_footer(row: Sequence[str]) -> bool:
    """A row of totals, or a lone remark."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if len(cells) == 1:
        return not is_value(cells[0])
    return _TOTAL.fullmatch(cells[0]) is not None


def times_of_day(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if re.fullmatch(r"\d\d?:\d\d(:00)?( ?[ap]m)?", cell.strip(), re.I)]


def find_header(rows: Sequence[Sequence[str]]) -> Header:
    """The header is the fullest row above the data that has text where the data has values."""
    if is_epw(rows[:_EPW_TITLE_ROWS]):
        return Header([], 0, _EPW_TITLE_ROWS)
    for index, cells in enumerate(rows):
        if len(times_of_day(cells)) >= 24:  # a day a row
            return Header([cell.strip() for cell in cells], index, index + 1)
    width = max(map(len, rows))
    filled = [{place for place, cell in enumerate(row) if cell.strip() not in MISSING} for row in rows]
    values = [{place for place in places if is_value(row[place])} for row, places in zip(rows, filled, strict=True)]
    valued_rows = [index for index, places in enumerate(values) if places]
    body = valued_rows[len(valued_rows) // 2 :]
    if len(widest := [index for index in body if 2 * len(filled[index]) > max(len(filled[i]) for i in body)]):
        body = widest  # without a footer
    valued = {place for place in range(width) if 2 * sum(place in values[index] for index in body) > len(body)}
    is_data = [2 * len(places & valued) > len(valued) for places in values]
    # One such row alone may be part of a title: "Period, 2024-01-01, 2024-01-31".
    runs = (index for index in range(len(rows)) if is_data[index] and all(is_data[index : index + 3]))
    # A table in sections may have only one row under its first header.
    timed = (index for index in range(len(rows)) if valued and values[index] == valued)
    runs = heapq.merge(runs, (index for index in timed if len(valued) > 1 and is_interval(rows[index][min(valued)])))
    start = next(runs, is_data.index(True) if any(is_data) else len(rows))
    used = set().union(*(filled[index] for index in body)) or set(range(width))
    above = [index for index in range(start) if 2 * len((filled[index] - values[index]) & valued) >= len(valued)]
    above = [index for index in above if 4 * len(values[index] & valued) <= len(valued)]
    if not above:
        return Header([], 0, is_data.index(True) if any(is_data) else 0)

    def is_units(index: int) -> bool:
        return index < start and all(_UNIT.fullmatch(rows[index][place].strip()) for place in filled[index])

    named = [index for index in above if not is_units(index)] or above
    row = max(named, key=lambda index: (len(filled[index] & used), index if valued else -index))
    row = rows.index(rows[row])  # files that were joined repeat it
    names = [" ".join(cell.split()) for cell in rows[row]]
    if not (valued and is_units(row + 1) and filled[row + 1]):
        return Header(names, row, row + 1)
    for place in filled[row + 1] & set(range(len(names))):
        names[place] += f" ({rows[row + 1][place].strip('()[] ')})"
    return Header(names, row, row + 2)
