"""What the parsers of cells share.

A column of a million dates has only a few shapes, such as `99/99/9999 9:99`. Each shape is understood once, and its
digits are then read for all its cells together.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

MISSING = frozenset(
    spelling
    for word in ("", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "n.a.", "n/e", "nan", "nat", "null", "none", "\\n")
    for spelling in (word, word.upper(), word.title())
) | {"NaN", "NaT", "<NA>"}

_TO_SHAPE = str.maketrans("012345678", "9" * 9)
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ı": "i", "đ": "d"})
_LONGEST_VALUE = 80
_Key = TypeVar("_Key", bound=Hashable)


def fold(text: str) -> str:
    """Lower case, without the accents of Latin letters."""
    parts = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return unicodedata.normalize("NFC", re.sub("(?<=[a-z])[\u0300-\u036f]+", "", parts))


def words(header: str) -> str:
    """A header as lower-case words: `kWhDelivered` and `KWH_delivered` both give `kwh delivered`."""
    spaced = re.sub(r"(?:[kKM]W[hH]|kW|Wh|KwH)(?![a-z])", lambda unit: f" {unit[0].lower()} ", header)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", spaced)
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", fold(spaced)))
    return re.sub(r"\b(k w h|k wh|kw h|kilo ?watt ?hours?)\b", "kwh", re.sub(r"\b(?<!kilo )watt ?hours?\b", "wh", text))


def squash(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return words(header).replace(" ", "")


def factorize(values: Sequence[_Key]) -> tuple[np.ndarray, list[_Key]]:
    """A code for each value, and the distinct values in order of first appearance."""
    codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return np.fromiter(map(codes.__getitem__, values), np.int64, len(values)), list(codes)


def shape_of(text: str) -> str:
    return text.translate(_TO_SHAPE)


@dataclass
class Shape:
    """The cells of a column that differ only in their digits."""

    text: str
    rows: np.ndarray
    column: np.ndarray

    @cached_property
    def _digits(self) -> np.ndarray:
        cells = self.column[self.rows].astype(f"U{len(self.text)}")
        return cells.view(np.int32).reshape(len(self.rows), -1) - ord("0")

    def number(self, span: tuple[int, int], decimal_mark: str = "") -> np.ndarray:
        """The number that each cell has at this place. Marks other than the decimal one are skipped."""
        start, stop = span
        places = [place for place in range(start, stop) if self.text[place] == "9"]
        value = np.zeros(len(self.rows))
        for place in places:
            value = 10 * value + self._digits[:, place]
        marks = [place for place in range(start, stop) if self.text[place] in decimal_mark]
        return value / 10.0 ** sum(place > marks[-1] for place in places) if marks else value


def by_shape(cells: Sequence[str]) -> Iterator[Shape]:
    """Empty cells, and those too long to be a value, belong to no shape."""
    codes, shapes = factorize(shape_of("\0".join(cells)).split("\0") if cells else [])
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(shapes) + 1))
    column = np.array(cells, object)
    for code, text in enumerate(shapes):
        if 0 < len(text) <= _LONGEST_VALUE:
            yield Shape(text, order[starts[code] : starts[code + 1]], column)
