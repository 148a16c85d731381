"""The settings that every table has. Each is needed only where a file leaves it open."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import AfterValidator, ConfigDict, model_validator

from evgym.core.settings import Settings

DateOrder: TypeAlias = Literal["day-first", "month-first", "year-first"]


def _check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not an encoding. Use a name such as cp1250, cp1251 or shift_jis.") from None
    return name


class TableOptions(Settings):
    """How a table is written."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # sites, sheets and meters are often numbered
    key_prefix: ClassVar[str] = ""

    date_order: DateOrder | None = None
    """How 01/02/2024 is read. Default: decided from the whole file."""
    swapped_dates: bool | None = None
    """Whether a spreadsheet swapped day and month wherever the day was 12 or less. Default: say if it seems so."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, which decides how 1,234 is read. Default: decided from the whole file."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    """The code page, such as cp1251. Default: Unicode, or else Windows-1252."""
    sheet: str | None = None
    """The name of a workbook's sheet. Default: the one with the most data."""

    def fix(self, key: str, *values: str) -> str:
        """For a message: the option that settles a question."""
        return f"--set {self.key_prefix}{key}={' or '.join(values)}"

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path | list | tuple) else value
