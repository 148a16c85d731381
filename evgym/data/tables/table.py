"""The one table reader: any file that holds a table, as named columns of text."""

import copy
import itertools
import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evgym.core.errors import DataError, suggest
from evgym.core.text import MAX_TABLE_BYTES, decode, is_zip, read_bytes
from evgym.data.tables.cells import MISSING, squash
from evgym.data.tables.formats import MAX_COLUMNS, Row, Rows, delimited_rows, json_table, too_wide
from evgym.data.tables.layout import PROBE_ROWS, find_header, is_footer
from evgym.data.tables.options import TableOptions
from evgym.data.tables.quantities import decimal_mark_shown, parse_numbers, unit_in_cells
from evgym.data.tables.workbook import workbook_rows

MAX_ROWS = 3_000_000
MAX_CELLS = 100_000_000
_BLOCK_ROWS = 500
_SAMPLE_CELLS = 300
_WRAPPED = re.compile(r"""="(.*)"|'(.*)'|'([-+=@\d].*)""")  # how spreadsheets are told that a cell is text


class Table:
    """Cells are text until a column is asked for as numbers. Title rows and empty rows are left out."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self.path = path
        self.options = options
        self.title: list[list[str]] = []
        """The rows above the header."""
        self.has_header = True
        self.lines = np.zeros(0, np.int64)
        """Where each row is in the file, from 1."""
        self.overlong: list[int] = []
        """The rows that have more cells than the header. Their cells may be shifted, so they are read as empty."""
        self.subheaders: dict[int, list[str]] = {}
        """Headers further down, by their lines. Those that repeat the first are not rows."""
        self.notes: list[str] = []
        self.doubts: list[str] = []
        """Those of the notes that could change an answer."""
        """What was assumed or skipped."""
        self._row_word = "line"
        self._separator: str | None = None
        # A column is a few long strings, which take a tenth of the memory that a string a cell would.
        self._blocks: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        """The headers as written. A column without one is `column N`."""
        return list(self._blocks)

    def find(self, *names: str) -> str | None:
        """The header that is the first of `names`, in any case, spacing or punctuation."""
        squashed = {squash(name): name for name in reversed(self.names)}
        return next(
            filter(None, (name if name in self._blocks else squashed.get(squash(name)) for name in names)), None
        )

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise self.error(f"there is no column '{name}'. {suggest(name, self.names)}")
        return found

    def text(self, name: str) -> list[str]:
        """A column's cells, trimmed. NA, null and the like are empty."""
        return list(itertools.chain.from_iterable(map(_cells, self._blocks[self.require(name)])))

    def sample(self, name: str) -> list[str]:
        """Some cells that are not empty, from all parts of the file."""
        blocks = self._blocks[name]
        for some in (blocks[:: len(blocks) // 4 + 1], (block for block in blocks if block.strip("\0"))):
            if cells := [cell for block in itertools.islice(some, 20) for cell in _cells(block) if cell]:
                return cells[:: len(cells) // _SAMPLE_CELLS + 1]
        return []

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, NaN where a cell is empty or no number."""
        name = self.require(name)
        cells = self.text(name)
        return parse_numbers(cells, self._decimal_mark(name, cells), unit_in_cells(self.sample(name)))

    def unpivoted(self, names: Sequence[str], header_name: str, cell_name: str) -> "Table":
        """A row for each cell of these columns, beside its header and the other columns."""
        self._check_length(len(self) * len(names))
        others = {name: self.text(name) for name in self.names if name not in names}
        columns = {name: [cell for cell in cells for _ in names] for name, cells in others.items()}
        columns[header_name] = list(names) * len(self)
        columns[cell_name] = [cell for row in zip(*map(self.text, names), strict=True) for cell in row]
        table = copy.copy(self)
        table._blocks = {}
        table._fill_columns(columns.items())
        table.lines = self.lines.repeat(len(names))
        return table

    def place(self, row: int) -> str:
        return f"{self._row_word} {self.lines[row]}"

    def error(self, problem: str, row: int | None = None) -> DataError:
        """An error that names the file, and the place of a row."""
        return DataError(f"{self.path}{'' if row is None else ', ' + self.place(row)}: {problem}")

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        self.note(sentence)
        self.doubts.append(sentence)

    def _decimal_mark(self, name: str, cells: list[str]) -> str:
        if self.options.decimal:
            return "," if self.options.decimal == "comma" else "."
        marks = [mark for mark in ",." if any(mark in block for block in self._blocks[name])]
        if shown := decimal_mark_shown(dict.fromkeys(cells) if marks else ()):
            return shown
        doubtful = (row for row, cell in enumerate(cells) if re.search(r"\d[.,]\d{3}\b", cell))
        if (row := next(doubtful, None) if marks else None) is None:
            return "."
        own = "," if "," in cells[row] else "."
        if own == "." and self._separator in (None, ","):
            return "."
        elsewhere = decimal_mark_shown(cell for other in self.names for cell in self.sample(other))
        mark = elsewhere or (own if own == "." or self._separator == ";" else None)
        fix = f"Give the decimal mark with {self.options.fix('decimal', 'point', 'comma')}"
        if mark is None:
            raise self.error(f"'{cells[row]}' in '{name}' is ambiguous: the comma may mark thousands. {fix}.", row)
        if mark != own or (self._separator == ";" and not elsewhere):
            value = parse_numbers([cells[row]], mark)[0]
            self.note(f"In '{name}', {cells[row]} is read as {value:g}. {fix} if that is wrong.")
        return mark

    def _name_columns(self, names: Sequence[str]) -> None:
        if len(names) > MAX_COLUMNS:
            raise too_wide(self.path)
        for name in names:
            self._add_column(name)

    def _add_column(self, header: str) -> list[str]:
        name = _cells(header.removeprefix("# "))[0] or f"column {len(self._blocks) + 1}"
        numbered = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        return self._blocks.setdefault(next(each for each in numbered if each not in self._blocks), [])

    def _check_length(self, rows: int) -> None:
        if rows > MAX_ROWS or rows * len(self._blocks) > MAX_CELLS:
            limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_CELLS:,} cells"
            raise self.error(f"it has more than the limit of {limit}. Export a shorter period.")

    def _fill_columns(self, columns: Iterable[tuple[str, list[str]]]) -> None:
        for name, cells in columns:
            self._check_length(len(cells))
            if len(self._blocks) == MAX_COLUMNS:
                raise too_wide(self.path)
            starts = range(0, len(cells), _BLOCK_ROWS)
            self._add_column(name.replace("\0", "")).extend(_join(cells[at : at + _BLOCK_ROWS]) for at in starts)
            self.lines = np.arange(1, len(cells) + 1)

    def _fill_rows(self, numbered: Rows) -> None:
        if not (probe := list(itertools.islice(filter(_has_cells, numbered), PROBE_ROWS))):
            return
        rows = [row for _, row in probe]
        if max(map(len, rows)) > MAX_COLUMNS:
            raise too_wide(self.path)
        header = find_header(rows)
        self.has_header = bool(header.names)
        self.title = rows[: header.row if header.names else header.first_data_row]
        # In a workbook nothing can shift, so cells beyond the header are columns without a name.
        width = (
            len(header.names) if self._separator and header.names else max(map(len, rows[len(self.title) :] or rows))
        )
        self._name_columns(header.names + [""] * (width - len(header.names)))
        lines, header_row = array("q"), rows[header.row] if header.names else []
        block = probe[header.first_data_row :]
        while block:
            following = list(itertools.islice(numbered, _BLOCK_ROWS))
            if len(following) < _BLOCK_ROWS:
                block, following = self._without_footer(block + following), []
            self._add_block(block, header_row, lines)
            self._check_length(len(lines))
            block = following
        self.lines = np.array(lines)
        if self.overlong:
            problem = f"{len(self.overlong):,} of {len(self):,} rows have more cells than the header"
            if 2 * len(self.overlong) > len(self):
                fix = "Put quotation marks around cells that hold the separator, such as decimal commas."
                raise self.error(f"{problem}. {fix}", self.overlong[0])
            self.note(f"{problem} and cannot be read; the first is {self.place(self.overlong[0])}.")

    def _without_footer(self, block: list[Row]) -> list[Row]:
        block, footer = list(filter(_has_cells, block)), []
        while len(block) > 1 and len(self._blocks) > 1 and is_footer(block[-1][1]):
            footer.append(block.pop()[0])
        if footer:
            self.note(f"From {self._row_word} {footer[-1]} on there are only totals or remarks, which are left out.")
        return block

    def _add_block(self, block: list[Row], header: list[str], lines: "array[int]") -> None:
        width, rows = len(self._blocks), []
        for line, row in block:
            if len(row) != width or row[0][:1] in "# \t" or row == header:  # the usual row costs only this test
                is_comment = row[:1] and row[0].startswith("#") and (2 * len(row) <= width or not any(row[1:]))
                if header and row == header:
                    self.subheaders[line] = self.names
                if is_comment or row == header or not _has_cells((line, row)):
                    continue  # files that were joined repeat the header
                if self._separator and "".join(row[width:]).strip():
                    self.overlong.append(len(lines))
                    row = []
                row = row[:width] + [""] * (width - len(row))
            lines.append(line)
            rows.append(row)
        for blocks, cells in zip(self._blocks.values(), zip(*rows, strict=True), strict=bool(rows)):
            blocks.append("\0".join(cells) if self._separator else _join(cells))


def _has_cells(row: Row) -> bool:
    return bool("".join(row[1]).strip())


def _join(cells: Sequence[str]) -> str:
    block = "\0".join(cells)  # JSON can spell a zero byte
    return block if block.count("\0") < len(cells) else "\0".join(cell.replace("\0", "") for cell in cells)


def clean_cells(row: Sequence[str]) -> list[str]:
    """A row's cells as a table gives them."""
    return _cells(_join(row))


def _cells(block: str) -> list[str]:
    if not block.isascii():
        block = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", block)).replace("\u2212", "-")
    if "\x1b" in block:  # terminal codes must not reach a terminal
        block = re.sub(r"\x1b(\[[\d;]*[A-Za-z])?", "", block)
    cells: Iterable[str] = map(str.strip, block.split("\0"))
    if "'" in block or '="' in block:
        cells = (match[match.lastindex or 0] if (match := _WRAPPED.fullmatch(cell)) else cell for cell in cells)
    cells = list(cells)
    return cells if MISSING.isdisjoint(cells) else ["" if cell in MISSING else cell for cell in cells]


def read_table(path: Path, options: TableOptions | None = None, content: bytes | None = None) -> Table:
    """Read CSV or other delimited text, JSON or xlsx, plain or packed. The content decides which, not the name."""
    table = Table(path, options or TableOptions())
    content = read_bytes(path, MAX_TABLE_BYTES) if content is None else content
    if is_zip(content):
        rows, table.notes = workbook_rows(path, content, table.options.sheet)
        table._row_word = "row"
        table._fill_rows(rows)
    else:
        text, assumed = decode(path, content, table.options.encoding)
        del content
        table.notes += [f"{assumed}, or give {table.options.fix('encoding', 'NAME')}."] if assumed else []
        if re.match(r'\s*(\{|\[\s*[\[{\]"])', text):
            parts: Iterator[Any] = json_table(path, text)
            del text
            first = list(itertools.islice(parts, 1))
            table._row_word = "record"
            by_column = first and isinstance(first[0][0], str)
            (table._fill_columns if by_column else table._fill_rows)(itertools.chain(first, parts))
        elif re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
            raise table.error("this is a web page or XML, not a table. Export it as CSV, JSON or xlsx.")
        else:
            table._check_length(max(text.count("\n"), text.count("\r") // 2) - PROBE_ROWS)
            rows, table._separator = delimited_rows(path, text)
            table._fill_rows(rows)
    if not len(table):
        raise table.error("it has no rows of data. Export it again, for a period that has some.")
    return table
