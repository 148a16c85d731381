"""The settings that say where a time series is, and how it is written."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from evgym.core.settings import TimezoneName, locate
from evgym.data.tables.options import TableOptions


def _existing(path: Path, info: ValidationInfo) -> Path:
    found = locate(path, info)
    if not found.exists() and not (info.context or {}).get("stored"):
        raise ValueError(f"there is no file or folder {found}. In a config, a path starts at the config's folder.")
    return found


class SeriesOptions(TableOptions):
    file: tuple[Annotated[Path, AfterValidator(_existing)], ...] = Field(min_length=1)
    """A file, a folder of files, or a list of them: a table, Green Button, NEM12, a CAISO or ENTSO-E export, or EPW."""
    column: str | None = None
    """The header of the values, or a meter's channel. Default: recognised, with exports taken from imports."""
    time_column: str | None = None
    """The header of the times. Default: recognised."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keep only the rows with these values, such as `{ NODE = "DLAP_PGAE-APND" }`, or one `meter` of a download."""
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "cents/kWh"] | None = None
    """The unit of power or of each interval's energy; for prices, the energy that is priced. Default: the header's."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a time marks. Default: the start, unless the header says end."""
    timezone: TimezoneName | None = None
    """The IANA zone of times without an offset. Default: the one that the file names, or else the site's."""
    scale: float = 1.0
    """A factor on the values. EPW weather gives kW for each kW of panels, so there it is the array's size in kW."""

    @field_validator("file", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | Path) else value
