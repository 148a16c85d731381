"""A table's dates: whether 01/02/2024 is in January or February is decided from the whole file."""

from collections.abc import Callable, Mapping

import numpy as np

from evgym.data.tables.options import DateOrder
from evgym.data.tables.table import Table
from evgym.data.tables.times import Stamps, TimeColumns, parse_stamps

_STRAY_SHARE = 0.02


def read_stamps(table: Table, times: TimeColumns) -> Stamps:
    stamps = parse_stamps(table.text(times.date))
    if times.clock:
        cells = table.text(times.clock)
        if all(map(str.isdecimal, table.sample(times.clock))):  # whole hours, or 0830 without its colon
            width = 2 if max(map(len, cells)) <= 2 else 4
            cells = [cell and f"{cell.zfill(width)[:2]}:{cell.zfill(width)[2:4] or '00'}" for cell in cells]
        stamps.take_clock(parse_stamps(cells))
    if table.options.swapped_dates:
        stamps.swap_day_and_month()
        table.note("Day and month are swapped back wherever the day is 12 or less.")
    return stamps


def decide_date_order(table: Table, columns: Mapping[str, Stamps], misfits: Callable[[DateOrder], int]) -> DateOrder:
    """`misfits` counts what makes no sense under an order, such as a stay of a month. It breaks a tie."""
    if table.options.date_order:
        return table.options.date_order
    columns = {name: stamps for name, stamps in columns.items() if np.isfinite(stamps.first).any()}
    if not columns:
        return "day-first"
    traits = set().union(*(stamps.traits for stamps in columns.values()))
    first, second, third = (
        np.concatenate([getattr(stamps, part) for stamps in columns.values()]) for part in ("first", "second", "year")
    )

    def example(where: np.ndarray) -> tuple[int, str]:
        column, row = divmod(int(where.argmax()), len(table))
        return row, table.text(list(columns)[column])[row]

    fix = table.options.fix("date_order", "day-first", "month-first")
    is_open = np.isfinite(first)
    if "two-digit year" in traits and np.ptp(third[is_open]) > max(8, 2 * np.ptp(first[is_open])):
        row, cell = example(is_open)
        raise table.error(f"'{cell}' may start with the year. Give the order with {fix} or year-first.", row)
    day_first, month_first = (first > 12) & (second <= 12), (second > 12) & (first <= 12)
    counts = day_first.sum(), month_first.sum()
    if min(counts) > _STRAY_SHARE * max(counts):
        (row, cell), (other_row, other) = example(day_first), example(month_first)
        problem = f"'{cell}' has the day first, but '{other}' in {table.place(other_row)} has the month first."
        raise table.error(f"{problem} Export the file again with one form of date.", row)
    if max(counts):
        return "day-first" if counts[0] > counts[1] else "month-first"
    if not (differs := is_open & (first != second)).any():
        return "day-first"
    day_misfits, month_misfits = misfits("day-first"), misfits("month-first")
    if min(day_misfits, month_misfits) < max(day_misfits, month_misfits) / 2:
        order: DateOrder = "day-first" if day_misfits < month_misfits else "month-first"
        table.note(f"No day is above 12. Dates are read {order}, as the other order would jump by months at midnight.")
        return order
    if "slashed" not in traits:
        table.note(f"No day is above 12. Dates are read day-first, as is usual with dots ({fix}).")
        return "day-first"
    row, cell = example(differs)
    raise table.error(
        f"'{cell}' is ambiguous: no date in the file shows whether day or month is first. Give {fix}.", row
    )
