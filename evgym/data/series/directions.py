"""Which of a table's values are imports and which exports: by column, by a column of labels, or by section."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from evgym.data.series.columns import choose_values, meant_columns, numeric_columns
from evgym.data.series.model import Quantity
from evgym.data.series.net import EXPORT, IMPORT
from evgym.data.series.options import SeriesOptions
from evgym.data.series.units import OTHER_UNIT
from evgym.data.tables.cells import factorize, words
from evgym.data.tables.quantities import is_number, unit_in_header
from evgym.data.tables.table import Table

# "Delivered" and "received" are from the utility's side.
_EXPORT = (
    r"export|esporta|eksport|received|feed ?in|to (the )?grid|return|reverse|\bsold\b|surplus|einspeis|teruglever"
    r"|in[jy]ec|vertid|excedent|immess|inmat|innmat|\bmyynti|\b2 8 0\b"
)
_IMPORT = (
    r"import|delivered|from (the )?grid|forward|bought|purchased|bezug|\blevering|afname|soutir|prelev|uttag|uttak"
    r"|\bosto|\b1 8 0\b"
)
_CONSUMPTION = r"consum|consom|usage|verbrauch|verbruik|forbru|kulutus"
_GENERATION = r"generat|produ[ck]t"
_NO_ENERGY = rf"cost|price|credit|\brate\b|revenue|earning|amount due|\b(usd|eur|gbp|aud)\b|reactive|blind|{OTHER_UNIT}"
_MOST_LABELS = 6


class Part(NamedTuple):
    """The cells that are one flow of energy."""

    name: str
    sign: int
    column: str
    chosen: np.ndarray


def direction_of(label: str) -> int:
    """0 if the label says neither, or both."""
    text = words(label)
    exports, imports = bool(re.search(_EXPORT, text)), bool(re.search(_IMPORT, text))
    return 0 if exports == imports or re.search(r"\bnet\b", text) else EXPORT if exports else IMPORT


def choose_parts(
    table: Table, source: SeriesOptions, quantity: Quantity, taken: Collection[str | None], chosen: np.ndarray
) -> list[Part]:
    """Imports first. Any other column of numbers gets a note."""
    if quantity == "price":
        column = choose_values(table, source, quantity, taken)
        return [Part(column, IMPORT, column, chosen)]
    numeric = numeric_columns(table, taken)
    if not source.column and (columns := _directed_columns(table, numeric)):
        parts = [Part(name, sign, name, chosen) for name, sign in columns.items()]
    else:
        column = choose_values(table, source, quantity, taken)
        parts = _labelled_rows(table, column, source, chosen) or [Part(column, IMPORT, column, chosen)]
        if len(parts) == 1 and direction_of(column) == EXPORT:
            table.note(f"'{column}' seems to hold exports, and is read as positive power; scale = -1 changes that.")
    used = {part.column for part in parts}
    if unused := [name for name in numeric if name not in used and name not in map(table.find, source.where)]:
        names = ", ".join(f"'{name}'" for name in unused[:10]) + f" and {len(unused) - 10} more" * (len(unused) > 10)
        table.note(f"Columns of numbers that are not used: {names}. The setting column (--column) names the load's.")
    return parts


def _directed_columns(table: Table, numeric: list[str]) -> dict[str, int]:
    names = [name for name in numeric if not re.search(_NO_ENERGY, words(name)) and not re.search("[$€£]", name)]
    names = [name for name in names if not any(re.search("[$€£]", cell) for cell in table.sample(name)[:5])]
    nets = [name for name in names if re.search(r"\bnet\b", words(name))]
    exports = [name for name in names if direction_of(name) == EXPORT]
    # Generation may be all that panels made. It is what left the site only if a net column says so.
    generation = [] if exports or not nets else [name for name in names if re.search(_GENERATION, words(name))]
    exports = exports or generation
    imports = [name for name in names if direction_of(name) == IMPORT]
    imports = imports or [name for name in meant_columns(names, "power") if name not in exports + nets]
    if not (imports and exports):
        return {}
    for unit in ("kwh", "wh", "mwh", "kw", "w", "mw") if len(imports + exports) > 2 else ():
        same = [[name for name in side if unit_in_header(name) == unit] for side in (imports, exports)]
        if all(same):
            imports, exports = same
            break
    if len(imports + exports) > 2:
        raise table.error(
            f"several columns could hold the imports and exports: {', '.join(map(repr, imports + exports))}. Name "
            "one with column (--column), or keep only one of each in the file."
        )
    if nets and len({unit_in_header(name) for name in (imports[0], exports[0], nets[0])}) == 1:
        imported, exported = (np.nan_to_num(table.numbers(side[0])) for side in (imports, exports))
        net = table.numbers(nets[0])
        if (wrong := np.flatnonzero(np.abs(imported - np.abs(exported) - net) > 0.011 + 0.01 * np.abs(net))).size:
            problem = f"'{nets[0]}' is not '{imports[0]}' less '{exports[0]}' in {wrong.size:,} rows"
            if generation and 2 * wrong.size > np.count_nonzero(exported):
                raise table.error(f"{problem}. Name the load's column with column (--column).", wrong[0])
            table.note(f"{problem} (first: {table.place(wrong[0])}).")
    return {imports[0]: IMPORT, exports[0]: EXPORT}


def _labelled_rows(table: Table, column: str, source: SeriesOptions, chosen: np.ndarray) -> list[Part]:
    """Rows whose direction is in a column of its own, or in the header of their section."""
    options = [_section_labels(table, column)] if table.subheaders else []
    filtered = set(map(table.find, source.where))
    for name in table.names:
        distinct = set(table.sample(name))
        if name not in filtered and len(distinct) <= _MOST_LABELS and not any(map(is_number, distinct)):
            options.append(table.text(name))
    for cells in options:
        codes, labels = factorize(cells)
        present = np.unique(codes[chosen])
        if len(present) > _MOST_LABELS:
            continue
        signs = [
            direction_of(labels[code]) or int(bool(re.search(_CONSUMPTION, words(labels[code])))) for code in present
        ]
        if signs == [EXPORT] and direction_of(column) != EXPORT:
            table.note(
                f"Its rows are marked '{labels[present[0]]}', and are read as positive; scale = -1 changes that."
            )
        if set(signs) == {IMPORT, EXPORT}:
            parts = [
                Part(labels[code], sign, column, chosen & (codes == code))
                for code, sign in zip(present, signs, strict=True)
            ]
            return sorted(parts, key=lambda part: -part.sign)
    return []


def _section_labels(table: Table, column: str) -> list[str]:
    place = table.names.index(column)
    labels = np.array([column, *(" ".join(cells[place].split()) for cells in table.subheaders.values())], object)
    return labels[np.searchsorted(list(table.subheaders), table.lines)].tolist()
