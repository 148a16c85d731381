"""Dates whose day and month a spreadsheet swapped.

A spreadsheet that expects the other order turns 06/08 into 8 June, and leaves 13/08 alone. Days that followed each
other then lie a month apart, and swapping them back closes the jumps.
"""

from typing import NamedTuple

import numpy as np

from evgym.data.tables.table import Table

_JUMP_DAYS = 4
"""More than a long weekend."""


class Swap(NamedTuple):
    row: int
    problem: str
    fix: str
    is_sure: bool
    """Days above 12, which no spreadsheet swaps, show where the others belong."""


def find_swap(table: Table, column: str, days: np.ndarray) -> Swap | None:
    """`days` are counted from 1970, with an entry for each row of the table."""
    rows = np.flatnonzero(np.isfinite(days))
    if table.options.swapped_dates is not None or not rows.size:
        return None
    read = days[rows].astype(np.int64).astype("datetime64[D]")
    months, years = read.astype("datetime64[M]"), read.astype("datetime64[Y]")
    day, month = (read - months).astype(np.int64), (months - years).astype(np.int64)
    meant = np.where(day < 12, (years.astype("datetime64[M]") + day).astype("datetime64[D]") + month, read)
    is_sure = bool((day >= 12).any())

    def jumps(dates: np.ndarray) -> np.ndarray:
        """By date, and in the file's order: a whole year has the same dates either way."""
        return np.array(
            [(abs(np.diff(each).astype(np.int64)) > _JUMP_DAYS).sum() for each in (np.unique(dates), dates)]
        )

    before, after = jumps(read), jumps(meant)
    if after[0] > before[0] or not ((before >= (2 if is_sure else 3)) & (3 * after < before)).any():
        return None
    changed = np.flatnonzero(meant != read)
    return Swap(
        row=int(rows[changed[0]]),
        problem=f"a spreadsheet seems to have swapped day and month in '{column}' wherever the day was 12 or less. "
        f"In {changed.size:,} of {rows.size:,} rows the date fits the others only when swapped back, such as "
        f"{read[changed[0]]} for {meant[changed[0]]}. The dates would then run from {meant.min()} to {meant.max()}",
        fix=f"Swap them back with {table.options.fix('swapped_dates', 'true')}, or say with false that they are right",
        is_sure=is_sure,
    )


def note_swap(table: Table, swap: Swap) -> None:
    table.doubt(
        f"Check the dates (first: {table.place(swap.row)}): {swap.problem}. They are read as written. {swap.fix}."
    )
