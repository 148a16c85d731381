"""Tables that come in sections, each under a caption and a header of its own, as SCE's downloads do."""

import re

import numpy as np

from evgym.data.tables.cells import shape_of
from evgym.data.tables.layout import is_value
from evgym.data.tables.quantities import unit_in_header
from evgym.data.tables.table import Table

_MOST_SHARE = 0.7


def separate_sections(table: Table, untimed: np.ndarray) -> np.ndarray:
    """Which rows are captions, headers or units, and no readings. Headers are added to the table's."""
    between = np.zeros(len(table), bool)
    if not untimed.size or untimed.size > _MOST_SHARE * len(table):
        return between
    columns = [np.array(table.text(name), object)[untimed] for name in table.names]
    captions = {_form(row[0]) for row in table.title if row and not any(map(str.strip, row[1:]))}
    for row, *cells in zip(untimed, *columns, strict=True):
        if _form(cells[0]) in captions and not any(cells[1:]):
            between[row] = True
        elif (row == 0 or sum(map(bool, cells)) > 1) and not any(map(is_value, cells)) and not cells[0][:1].isdigit():
            units = [
                (unit_in_header(name), unit_in_header(cell)) for name, cell in zip(table.names, cells, strict=True)
            ]
            if row == 0 and any(new for _, new in units):  # a second row of the header
                table.title.append([f"Unit {cell}" for cell in cells if unit_in_header(cell)])
            elif any(new and old != new for old, new in units):
                raise table.error("a new header changes the unit. Save each section as a file of its own.", row)
            elif any(new for _, new in units) or _is_like(cells, table.names):
                table.subheaders[int(table.lines[row])] = cells
            else:
                continue
            between[row] = True
    table.subheaders = dict(sorted(table.subheaders.items()))
    return between


def _form(caption: str) -> str:
    return re.sub("9+", "9", shape_of(" ".join(caption.split())))


def _is_like(cells: list[str], names: list[str]) -> bool:
    return any(set(cell.split()) & set(name.split()) for cell, name in zip(cells, names, strict=True))
