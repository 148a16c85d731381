"""Delimited text as numbered rows of text, and JSON as named columns of text."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from evgym.core.errors import DataError
from evgym.core.text import MAX_NESTING, parse_json, too_deep
from evgym.data.tables.layout import find_separator

MAX_COLUMNS = 1000
Row: TypeAlias = tuple[int, list[str]]
"""Its number in the file, and its cells."""
Rows: TypeAlias = Iterator[Row]
_BLOCK_CHARACTERS = 1 << 20
_LINE_END = re.compile(r"\r{0,2}\n|\r")


def _lines(path: Path, text: str) -> Iterator[str]:
    """Block by block, because a StringIO of the whole text takes four bytes a character."""
    start = 0
    while start < len(text):
        line_end = _LINE_END.search(text, start + _BLOCK_CHARACTERS)
        stop = line_end.end() if line_end else len(text)
        if stop - start > 2 * _BLOCK_CHARACTERS:
            raise DataError(f"{path} has a line of more than a million characters. Export one record a row.")
        block = text[start:stop].replace("\ufeff", "")
        if "\r" in block:
            block = block.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        # Only a quoted cell can hold the end of a line.
        yield from io.StringIO(block) if '"' in block else block.removesuffix("\n").split("\n")
        start = stop


def delimited_rows(path: Path, text: str) -> tuple[Rows, str]:
    """The rows, and their separator."""
    declared = re.match(r'"?sep=([^"\r\n])"?\s', text, re.I)
    probe = [line[:20_000] for line in itertools.islice(filter(str.strip, _lines(path, text[:_BLOCK_CHARACTERS])), 100)]
    separator = declared[1] if declared else find_separator(probe)
    escaped = any(re.search(rf'\\"[^{re.escape(separator)}\n]', line) for line in probe)

    def rows() -> Rows:
        reader = csv.reader(
            _lines(path, text), delimiter=separator, skipinitialspace=True, escapechar="\\" * escaped or None
        )
        line = 0
        try:
            for row in reader:
                spans_lines = reader.line_num > line + 1
                if spans_lines and any(cell.count(separator) >= max(len(row), 2) for cell in row if "\n" in cell):
                    raise csv.Error("it swallows the next rows")
                if line or not declared:
                    yield line + 1, row
                line = reader.line_num
        except csv.Error as error:
            raise DataError(
                f"{path}, line {line + 1}: a cell does not end ({error}). Look for a quotation mark without its pair."
            ) from None

    return rows(), separator


def json_table(path: Path, text: str) -> Rows | Iterator[tuple[str, list[str]]]:
    """Numbered rows if the JSON holds rows as arrays, and otherwise named columns."""
    values = parse_json(path, text, parse_float=str, parse_int=str, parse_constant=str)
    document = values[0] if len(values) == 1 else values
    if isinstance(document, dict) and isinstance(document.get("columns"), list) and "data" in document:
        document = [document["columns"], *document["data"]] if isinstance(document["data"], list) else []
    records = _records(path, document, 0) or [document]
    if isinstance(records[0], list):
        return ((number, _texts(row if isinstance(row, list) else [row])) for number, row in enumerate(records, 1))
    return _columns(path, records, "", 0)


def _records(path: Path, value: Any, depth: int) -> list[Any]:
    """The longest list of records in a document."""
    if depth > MAX_NESTING:
        raise too_deep(path)
    if isinstance(value, list):
        if len(value) == 1 and isinstance(value[0], list):
            return _records(path, value[0], depth + 1)
        if value and isinstance(value[0], dict) and len(value[0]) <= 2:  # pages of an API's answer, perhaps
            pages = [_records(path, page, depth + 1) for page in value[:1000]]
            if len(value) <= 1000 and all(pages) and sum(map(len, pages)) > len(value):
                return list(itertools.chain.from_iterable(pages))
        return value if value and isinstance(value[0], dict | list) else []
    if not isinstance(value, dict) or not value:
        return []
    found = max((_records(path, inner, depth + 1) for inner in value.values()), key=len)
    parts = list(value.values())
    if len(parts) > max(len(found), 1) and all(isinstance(part, dict) and part for part in parts):
        if not all(key.isdigit() for key in parts[0]):
            return parts if parts[0].keys() == parts[-1].keys() else found  # records by their id
        parts = [[part.get(key) for key in parts[0]] for part in parts]  # columns by row number
    if not found and len(parts) > 1 and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(value, row, strict=True)) for row in zip(*parts, strict=True)]
    return found


def _texts(values: list[Any]) -> list[str]:
    return [value if type(value) is str else str(value) if type(value) is bool else "" for value in values]


def _columns(path: Path, records: list[Any], prefix: str, depth: int) -> Iterator[tuple[str, list[str]]]:
    """Inner objects give dotted names. Of an inner list the last entry counts, as a driver's last statement does."""
    if depth > MAX_NESTING:
        raise too_deep(path)
    empty: dict[str, Any] = {}
    records = [record if type(record) is dict else empty for record in records]
    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    if len(keys) > MAX_COLUMNS:
        raise too_wide(path)
    for key in keys:
        values = [record.get(key) for record in records]
        kinds = set(map(type, values))
        for level in itertools.count(depth):
            if list not in kinds:
                break
            if level > MAX_NESTING:
                raise too_deep(path)
            values = [(value[-1] if value else None) if type(value) is list else value for value in values]
            kinds = set(map(type, values))
        if dict in kinds:
            yield from _columns(path, values, f"{prefix}{key}.", depth + 1)
        if dict not in kinds or str in kinds:
            yield prefix + key, values if kinds == {str} else _texts(values)


def too_wide(path: Path) -> DataError:
    return DataError(f"{path} has more than the limit of {MAX_COLUMNS:,} columns. Export one record a row.")
