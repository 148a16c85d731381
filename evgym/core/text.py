"""From a user's file to text: unpacking, decoding, and the limits on size."""

import codecs
import gzip
import io
import itertools
import json
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

from evgym.core.errors import DataError

MEGABYTE = 1_000_000
MAX_TABLE_BYTES = 500 * MEGABYTE
MAX_TEXT_BYTES = 2 * MEGABYTE
MAX_NESTING = 32
MAX_JSON_CONTAINERS = 6_000_000
MAX_JSON_VALUES = 40_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "packed with 7-Zip",
}
_LONG_KEY = re.compile(rf"^[ \t[]*(?:[\w\"'-]+ ?\. ?){{{MAX_NESTING}}}", re.M)
_PROBE_BYTES = 4096


def read_bytes(path: Path, limit: int) -> bytes:
    """The content, out of gzip or a zip of one file. A workbook stays packed."""
    try:
        if path.is_dir():
            raise DataError(f"{path} is a folder. Give a file.")
        _check_size(path, path.stat().st_size, limit, "is")
        with path.open("rb") as file:
            content = file.read(limit + 1)  # a pipe has no size
        _check_size(path, len(content), limit, "is")
        if content.startswith(b"\x1f\x8b"):
            content = _gunzip(path, content, limit)
        return _unzip(path, content, limit) if is_zip(content) else content
    except FileNotFoundError:
        raise DataError(f"There is no file {path}. Correct the path.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError) as error:
        raise DataError(f"{path} cannot be unpacked: {error}. Download or export it again.") from None
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def _check_size(path: Path, size: int, limit: int, verb: str) -> None:
    if size > limit:
        raise DataError(f"{path} {verb} more than the limit of {limit / MEGABYTE:g} MB. Export a smaller part.")


def _gunzip(path: Path, content: bytes, limit: int) -> bytes:
    # Measured first, so that a refusal costs no memory. The size in the trailer cannot be trusted.
    with gzip.open(io.BytesIO(content)) as file:
        _check_size(path, file.seek(limit + 1), limit, "unpacks to")
    return gzip.decompress(content)


def _unzip(path: Path, content: bytes, limit: int) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()), limit, "unpacks to")
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            return content
        if len(names) != 1:
            raise DataError(f"{path} is an archive of {len(names)} files. Unpack it, or save it as CSV or xlsx.")
        with archive.open(names[0]) as file:
            return file.read(limit)


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and a note if its code page had to be assumed."""
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"{path} is {kind}. Save it as CSV or xlsx.")
    known, note = encoding or _marked_encoding(content), None
    try:
        text = content.decode(known or "utf-8")
    except UnicodeError:
        if known:
            raise DataError(f"{path} is not valid {known} text. Save it again as UTF-8.") from None
        # Bytes that are valid UTF-8 stay so: files that were joined or edited mix the two.
        mixed = b"\xc3" in content and re.search(rb"[A-Za-z]\xc3[\x80-\xbf][A-Za-z]", content)
        text = content.decode("utf-8", "evgym-cp1252") if mixed else content.decode("cp1252", "replace")
        note = "The text is not UTF-8, and is read in the code page Windows-1252. If names look wrong, save it as UTF-8"
    text = text.strip("\ufeff").rstrip("\x1a")
    if "\0" in text and re.search("[\1-\7]", text):
        raise DataError(f"{path} is not a text file: it holds binary data. Save it again as UTF-8 text.")
    return text.replace("\0", ""), note  # fixed-width exports pad with zero bytes


def opening(content: bytes, encoding: str | None = None) -> str:
    """The start of the text, to tell its format by."""
    known = encoding or _marked_encoding(content) or "utf-8"
    return content[: 16 * _PROBE_BYTES].decode(known, "ignore").replace("\ufeff", "")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("evgym-cp1252", _as_cp1252)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of Latin text is zero.
    probe = content[:_PROBE_BYTES]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if abs(even - odd) > len(probe) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A config or a tariff as text, with line feeds and plain spaces."""
    text, note = decode(path, read_bytes(path, limit))
    if note:
        warnings.warn(f"{path}: {note}.", UnicodeWarning, stacklevel=2)
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    if max(itertools.accumulate(steps), default=0) > MAX_NESTING or _LONG_KEY.search(text):
        raise too_deep(path)
    return re.sub(r"\r+\n|\r", "\n", text).replace("\u00a0", " ")


def parse_json(path: Path, text: str, **options: Any) -> list[Any]:
    """The JSON values in the text: one, or one a line."""
    # Each container costs far more memory than its two characters.
    if text.count("{") + text.count("[") > MAX_JSON_CONTAINERS or text.count(",") > MAX_JSON_VALUES:
        raise DataError(
            f"{path} has more than the limit of {MAX_JSON_CONTAINERS:,} JSON objects or {MAX_JSON_VALUES:,} values. "
            "Export a smaller part, or CSV."
        )
    decoder, next_value = json.JSONDecoder(strict=False, **options), re.compile(r"\S")
    values, position = [], 0
    try:
        while start := next_value.search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        cut = not text[error.pos :].strip() or error.msg.startswith("Unterminated")
        fix = "The file ends early: download it again" if cut else "Correct it there"
        raise DataError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). {fix}."
        ) from None
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise DataError(f"{path}: this is not valid JSON ({error}).") from None
    return values


def too_deep(path: Path) -> DataError:
    return DataError(f"{path} is nested deeper than the limit of {MAX_NESTING} levels. Make it flatter.")
