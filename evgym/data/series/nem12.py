"""NEM12, the Australian market's file of interval readings (AEMO's Meter Data File Format)."""

import re
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from evgym.core.errors import DataError
from evgym.data.series.channels import Channel, Download
from evgym.data.series.net import EXPORT, IMPORT
from evgym.data.series.options import SeriesOptions
from evgym.data.tables.formats import Rows
from evgym.data.tables.quantities import KILO
from evgym.data.tables.table import MAX_ROWS, clean_cells
from evgym.data.tables.times import DAY_S, parse_stamps
from evgym.data.tables.zones import offsets_s

MARKET_ZONE = "Australia/Brisbane"
_MARKET_OFFSET_S = 10 * 3600
_SIGNS = {"E": IMPORT, "B": EXPORT}  # the market's own words are the other way round: it exports to a site
_BETWEEN = r"""(?:\.0)?["' ]*[,;\t|]["' ]*"""
# Some distributors leave out the 100 record.
_OPENING = re.compile(
    rf"""^["' ]*(100{_BETWEEN}NEM1[23]\b|200{_BETWEEN}\w{{10,11}}{_BETWEEN}.*[a-z].*\s+["' ]*300{_BETWEEN}\d{{8}}\b)""",
    re.I | re.M,
)
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.I)
_ESTIMATED = ("E", "F", "S")


@dataclass
class _Stream:
    """A 200 record, and the days under it."""

    nmi: str
    suffix: str
    unit: str
    minutes: int
    days: list[float] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)
    flags: list[np.ndarray] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    versions: list[float] = field(default_factory=list)

    @property
    def count(self) -> int:
        return 1440 // self.minutes


def is_nem12(opening: str) -> bool:
    return _OPENING.search(opening.replace("\r", "\n").replace("\u00a0", " ")) is not None


def read_nem12(path: Path, rows: Rows, source: SeriesOptions) -> Download:
    streams: list[_Stream] = []
    download, kind, readings = Download(timezone=source.timezone or MARKET_ZONE), "", 0
    skipped = []
    for line, row in rows:
        cells = [cell.removesuffix(".0") for cell in clean_cells(row)]  # as a data frame writes whole numbers
        if not any(cells) or cells[0].startswith("#"):
            continue
        if not re.fullmatch(r"\d00|[25]50", cells[0]) and (not streams or kind == "900"):
            skipped.append(line)
            continue
        kind = cells[0]
        try:
            if kind in ("250", "550") or (kind == "100" and "NEM13" in map(str.upper, cells)):
                raise ValueError("this is NEM13, which has no intervals. Ask for the interval data, NEM12")
            if kind == "200":
                streams.append(_stream(cells))
            elif kind in ("300", "400") and not streams:
                raise ValueError(f"a {kind} record comes before any 200 record names its meter. Download it again")
            elif kind == "300":
                _add_day(streams[-1], cells, line)
                readings += streams[-1].count
            elif kind == "400":
                _add_event(streams[-1], cells)
            elif kind not in ("100", "500", "900"):
                raise ValueError(f"'{kind[:20]}' is no record of NEM12. Remove the line, or download the file again")
        except ValueError as error:
            raise DataError(f"{path}, line {line}: {error}.") from None
        if max(readings, len(streams)) > MAX_ROWS:
            raise DataError(f"{path} has more than the limit of {MAX_ROWS:,} readings. Download a shorter period.")
    if skipped:
        download.notes.append(f"Lines outside the records are left out: {len(skipped):,} (first: line {skipped[0]}).")
    if kind != "900":
        download.notes.append("It does not end with a 900 record, so it may have been cut short.")
    if not source.timezone:
        download.notes.append("Its times are read as NEM12 defines them: UTC+10 all year; timezone changes that.")
    for stream in (each for each in streams if each.days):
        if stream.unit.lower() in KILO:
            download.channels.append(_channel(path, stream, source.timezone))
        else:
            download.left_out.append(f"channel {stream.suffix} in {stream.unit}")
    return download


def _stream(cells: list[str]) -> _Stream:
    nmi, _, _, suffix, _, _, unit, minutes = (cells + [""] * 9)[1:9]
    if not (nmi and suffix and unit):
        raise ValueError("the 200 record lacks its NMI, suffix or unit (fields 2, 5 and 8). Download the file again")
    if not re.fullmatch(r"0*[1-9]\d{0,3}", minutes) or 1440 % int(minutes):
        raise ValueError(f"'{minutes[:20]}' is no interval length. Field 9 must give minutes, such as 5, 15 or 30")
    if suffix[0].upper() in _SIGNS and unit.lower() not in KILO:
        raise ValueError(f"channel {suffix} is in '{unit[:20]}'. Field 8 must give its unit, such as kWh or Wh")
    return _Stream(nmi, suffix.upper(), unit, int(minutes))


def _add_day(stream: _Stream, cells: list[str], line: int) -> None:
    flagged = next((place for place, cell in enumerate(cells) if cell[:1].isalpha() and _QUALITY.fullmatch(cell)), None)
    end = flagged or max(place for place, cell in enumerate(cells) if cell) + 1
    if end - 2 != stream.count:
        raise ValueError(
            f"the day has {max(end - 2, 0)} values, and {stream.minutes}-minute intervals need {stream.count}. "
            "Download the file again"
        )
    quality, _, _, updated = (cells[end:] + [""] * 4)[:4]
    stream.days.append(_day(cells[1]))
    stream.values.append(np.array([_value(cell) for cell in cells[2:end]]))
    stream.flags.append(np.full(stream.count, quality[:1].upper() or "A"))
    stream.lines.append(line)
    stream.versions.append(float(updated.ljust(14, "0")[:14]) if updated.isdecimal() else 0)


def _day(cell: str) -> float:
    if re.fullmatch(r"(19[7-9]\d|2[01]\d\d)\d{4}", cell):
        try:
            return (date(int(cell[:4]), int(cell[4:6]), int(cell[6:])) - date(1970, 1, 1)).days
        except ValueError:
            pass
    elif np.isfinite(day := (stamps := parse_stamps([cell])).days("day-first")[0]) and np.isnan(stamps.first[0]):
        return float(day)
    raise ValueError(f"'{cell[:20]}' is no date. Write it like 20240603")


def _value(cell: str) -> float:
    if not cell:
        return np.nan
    # NEM12 has no thousands separators, so a comma is a spreadsheet's decimal mark.
    if not re.fullmatch(r"[-+]?(\d{1,15}[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", cell):
        raise ValueError(f"'{cell[:20]}' is no number. Correct it, or download the file again")
    return float(cell.replace(",", "."))


def _add_event(stream: _Stream, cells: list[str]) -> None:
    first, last, quality = (cells + [""] * 4)[1:4]
    is_range = (
        all(re.fullmatch(r"\d{1,4}", each) for each in (first, last)) and 1 <= int(first) <= int(last) <= stream.count
    )
    if not (stream.days and is_range and _QUALITY.fullmatch(quality)):
        raise ValueError("the 400 record gives no quality for intervals of a day above it. Download the file again")
    stream.flags[-1][int(first) - 1 : int(last)] = quality[0].upper()


def _channel(path: Path, stream: _Stream, timezone: str | None) -> Channel:
    length_s, unit, days_s = 60 * stream.minutes, stream.unit.lower(), DAY_S * np.array(stream.days, float)
    offset_s = _MARKET_OFFSET_S
    if timezone:  # every day has 24 hours, so it is the zone's standard time
        offset_s = offsets_s(days_s[0] + DAY_S * np.array([0, 91, 182, 273]), timezone).min()
    flags = np.concatenate(stream.flags)
    power_kw = np.concatenate(stream.values) * KILO[unit] * (3600 / length_s if unit.endswith("h") else 1)
    return Channel(
        path=path,
        meter=stream.nmi,
        name=stream.suffix,
        sign=_SIGNS.get(stream.suffix[0], 0),
        start_s=(days_s[:, None] - offset_s + length_s * np.arange(stream.count)).ravel(),
        length_s=np.full(len(flags), length_s, float),
        power_kw=np.where(flags == "N", np.nan, power_kw),  # null data is written as 0
        estimated=np.isin(flags, _ESTIMATED),
        lines=np.repeat(stream.lines, stream.count),
        version=np.repeat(stream.versions, stream.count),
    )
