"""The parts of a report, as data. All text in them is shown as text, never as markup."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Column:
    """One column of a table: the key of its values in each row, and its heading."""

    key: str
    label: str
    format: str = ",.2f"
    """For numbers. Text is shown as it is, and a missing value as a dash."""

    def show(self, row: Mapping[str, Any]) -> str:
        value = row.get(self.key)
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "–"
        return value if isinstance(value, str) else format(value, self.format)


@dataclass(frozen=True)
class Table:
    """A table of a report. Its rows are mappings from the columns' keys."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    caption: str = ""
    printed: bool = True
    """Whether the terminal shows it too."""

    def is_text(self, column: Column) -> bool:
        return column is self.columns[0] or column.format == "s"


@dataclass(frozen=True)
class Picture:
    """A picture of a report."""

    title: str
    png: bytes
    caption: str = ""
