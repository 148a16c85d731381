"""An xlsx workbook as numbered rows of text."""

import io
import itertools
import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from evgym.core.errors import DataError, suggest
from evgym.data.tables.formats import MAX_COLUMNS, Rows, too_wide
from evgym.data.tables.layout import PROBE_ROWS, is_value

_MAX_SPANNED_CELLS = 40_000_000
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>')
_FAR_FILLED_CELL = re.compile(rb' r="([A-Z]{2,3})(\d+)"[^>/]*>')
_HALF_SECOND = timedelta(seconds=0.5)


def _time_text(value: date | time | timedelta) -> str:
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        if moment.year > 1900:
            if moment.microsecond:  # stored as a fraction of a day, so a little off
                moment = min(moment, datetime(9999, 1, 1)) + _HALF_SECOND
            return moment.isoformat(" ", "seconds")
        value = moment - datetime(1899, 12, 31)  # a duration in a cell that is formatted as a time
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
    return f"{'-' * (value < timedelta())}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return _time_text(value) if isinstance(value, date | time | timedelta) else str(value)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _check_span(path: Path, content: bytes) -> None:
    """The reader allocates the whole rectangle around the cells, so one stray cell far away could take all memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if "worksheets/" not in name:
                continue
            sheet = archive.read(name)
            far = {match[1] for match in _FAR_FILLED_CELL.finditer(sheet)}
            columns = max(map(_column_number, far), default=26)
            if columns > MAX_COLUMNS:
                raise too_wide(path)
            last = _FILLED_CELL.findall(sheet, max(sheet.rfind(b"v>"), sheet.rfind(b"is>"), 4096) - 4096)
            if last and columns * int(last[-1][1]) > _MAX_SPANNED_CELLS:
                raise DataError(f"{path} spans more than the limit of {_MAX_SPANNED_CELLS:,} cells. Save it as CSV.")


def workbook_rows(path: Path, content: bytes, sheet: str | None) -> tuple[Rows, list[str]]:
    """The rows of one sheet, and notes."""

    def damaged(error: Exception) -> DataError:
        return DataError(f"{path} cannot be read as an xlsx workbook ({error}). Save it again, or as CSV.")

    def rows(name: str) -> Rows:
        try:
            cells = book.get_sheet_by_name(name)
        except CalamineError as error:
            raise damaged(error) from None
        for number, row in enumerate(cells.iter_rows() if cells.height else (), 1):
            yield number, [value if type(value) is str else _text(value) for value in row]

    def values_on(name: str) -> int:
        return sum(is_value(cell) for _, row in itertools.islice(rows(name), PROBE_ROWS) for cell in row)

    try:
        _check_span(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise damaged(error) from None
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if sheet is not None:
        if sheet not in names:
            raise DataError(f"{path} has no sheet '{sheet}'. {suggest(sheet, names)}")
        return rows(sheet), []
    names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] or names
    if len(names) == 1:
        return rows(names[0]), []
    if not (counts := {name: values_on(name) for name in names}):
        raise DataError(f"{path} has no sheet with cells. Export it again.")
    chosen = max(counts, key=counts.__getitem__)
    others = ", ".join(f"'{name}'" for name, count in counts.items() if count and name != chosen)
    return rows(chosen), [f"Only the sheet '{chosen}' is read, not {others}. Set sheet for another."] * bool(others)
