"""Dates and times of day, in the forms that exports have. Nothing here knows the site's zone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from evgym.data.tables.cells import Shape, by_shape, fold, shape_of
from evgym.data.tables.options import DateOrder
from evgym.data.tables.quantities import is_number

DAY_S = 86400
_SPREADSHEET_EPOCH_DAYS = 25569
_FIRST_COUNTED_DAY = 10957  # 2000: smaller numbers are more likely something else

# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese, Dutch and Nordic languages.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|maer", "apr|avr|abr", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[czs]|dic",
)  # fmt: skip
_MONTH = rf"(?P<month_name>(?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_WEEKDAY = r"(?:[a-z-]{2,13}\.?,? )?"
_DATES = (
    r"(?P<year>9999) ?[-/.年년] ?(?P<month>99?) ?[-/.月월] ?(?P<day>99?)[日일.]?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    r"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)[-/.] ?(?P<third>9999|99)\.?",
    rf"(?P<day>99?)(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_MONTH}[-/, ]*(?:de )?(?P<year>9999|99)",
    rf"{_MONTH}[-/ ]*(?P<day>99?)(?:st|nd|rd|th)?[-/, ]+(?P<year>9999|99)",
    rf"(?P<year>9999)[-/ ]{_MONTH}[-/ ](?P<day>99?)",
)
_CLOCK = (
    r"(?P<hour>99?)(?:(?P<colon>[:.h]?)(?P<minute>99)(?:(?P=colon)(?P<seconds>99(?:[.,]9+)?))?|(?= ?[ap]\.? ?m))"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?| ?(?:uhr|h|u)\b)?"
)
_ZONE = (
    r"(?: ?(?:utc|gmt)? ?(?P<sign>[-+])(?P<offset_hours>99?)(?::?(?P<offset_minutes>99))?)?"
    r"(?: ?[(\[]?(?P<zone>[a-z]+(?:[/_ -][a-z]+)*)[)\]]?)?"
)
_UNTIL = r" +(?:to|until|through|bis|tot|till?|au?|al|hasta|[-–—~]) +"
_INTERVAL_END = rf"(?:(?: ?[-–/] ?(?=9[9/.-]{{7,9}}[ t]9)|–|{_UNTIL})(?P<until>.*9[:.h]99.*|.*9 ?[ap]m))?"
_BETWEEN = r"(?:t|[,_:]? *(?:at |um |a |kl\.? |- )?)"
_PATTERNS = (
    *(f"{_WEEKDAY}{date}(?:{_BETWEEN}{_CLOCK}{_ZONE}{_INTERVAL_END})?" for date in _DATES),
    *(f"{date}{_UNTIL}9[9/.-]{{7,9}}" for date in _DATES[:3]),
    rf"{_WEEKDAY}{_MONTH} +(?P<day>99?) {_CLOCK}{_ZONE} (?P<year>9999)",
    rf"(?=99?[:h]|99?\.99$|99?\.99\.99$|99? ?[ap]){_CLOCK}"
    rf"(?:(?: ?[-–] ?(?=99?:99$)|{_UNTIL})(?P<until>99?:99.*)|{_ZONE})",
    *(rf"(?=99?:){_CLOCK},? {date}" for date in _DATES),
)
_COUNT = re.compile(r"(?:/date\()?(?P<count>9{9,10}|9{13}|9{16}|9{19}|9{5})(?P<fraction>[.,]9+)?(?:\)/)?")


class TimeColumns(NamedTuple):
    date: str
    clock: str | None = None
    """The time of day, if it has a column of its own."""

    @property
    def label(self) -> str:
        return f"{self.date} + {self.clock}" if self.clock else self.date


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    text = "".join(letter if len(letter := fold(original)) == 1 else original for original in shape)
    return _COUNT.fullmatch(text) or next(filter(None, (re.fullmatch(each, text) for each in _PATTERNS)), None)


def is_time(cell: str) -> bool:
    return len(cell) < 80 and "9" in (shape := shape_of(cell)) and _match(shape) is not None


@dataclass
class Stamps:
    """The parts of each cell, NaN where it has none. `first` and `second` are day and month in an unknown order."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    first: np.ndarray
    second: np.ndarray
    clock_s: np.ndarray
    offset_s: np.ndarray
    length_s: np.ndarray
    """Of a cell that gives an interval, `start to end`, by the two times of day."""
    zone: np.ndarray
    """A zone's name or abbreviation, or an empty string."""
    traits: set[str] = field(default_factory=set)
    """Any of: dotted, slashed, two-digit year, year 00YY, count."""

    def days(self, order: DateOrder) -> np.ndarray:
        """Days since 1970; NaN where there is no such date."""
        year, month, day = self.year, self.month, self.day
        if (is_open := np.isfinite(self.first)).any():
            parts = {
                "day-first": (year, self.second, self.first),
                "month-first": (year, self.first, self.second),
                "year-first": (self.first, self.second, year),
            }[order]
            year, month, day = (np.where(is_open, *pair) for pair in zip(parts, (year, month, day), strict=True))
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        valid = (month >= 1) & (month <= 12) & (day >= 1) & (year > 1970) & (year < 2200)
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
        starts = np.arange(months.max(initial=0) + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        days = starts[months] + day - 1
        return np.where(valid & (days < starts[months + 1]), days, np.nan)

    def wall_s(self, order: DateOrder) -> np.ndarray:
        """Seconds since 1970 on the clock that the cell shows. A date alone is its midnight."""
        return DAY_S * self.days(order) + np.nan_to_num(self.clock_s)

    def take_clock(self, other: "Stamps") -> None:
        """Join the time of day from another column. A row without one has no date either."""
        self.clock_s, self.offset_s, self.zone = other.clock_s, other.offset_s, other.zone
        self.length_s = other.length_s
        self.year = np.where(np.isnan(other.clock_s), np.nan, self.year)

    def swap_day_and_month(self) -> None:
        """Wherever both could be a month."""
        for one, other in ((self.day, self.month), (self.first, self.second)):
            rows = (one <= 12) & (other <= 12)
            one[rows], other[rows] = other[rows], one[rows]


def parse_stamps(cells: Sequence[str]) -> Stamps:
    stamps = Stamps(*np.full((8, len(cells)), np.nan), zone=np.full(len(cells), "", object))  # type: ignore[misc]
    for shape in by_shape(cells):
        if "9" in shape.text and (match := _match(shape.text)):
            (_read_count if match.re is _COUNT else _read_parts)(stamps, shape, match)
    return stamps


def _read_count(stamps: Stamps, shape: Shape, match: re.Match[str]) -> None:
    """Unix time, or a spreadsheet's days since 1900."""
    count = shape.number((match.start("count"), max(match.end("count"), match.end("fraction"))), ".,")
    digits = len(match["count"])
    if digits == 5:
        seconds = np.round((count - _SPREADSHEET_EPOCH_DAYS) * DAY_S)
    else:
        seconds = count / 10 ** max(digits - 10, 0)
        stamps.offset_s[shape.rows] = 0
    days = (seconds // DAY_S).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    stamps.year[shape.rows] = 1970 + months.astype(np.int64) // 12
    stamps.month[shape.rows] = 1 + months.astype(np.int64) % 12
    stamps.day[shape.rows] = 1 + (days - months).astype(np.int64)
    stamps.clock_s[shape.rows] = seconds % DAY_S
    stamps.traits.add("count")


def _read_parts(stamps: Stamps, shape: Shape, match: re.Match[str]) -> None:
    found, rows = {name: text for name, text in match.groupdict().items() if text}, shape.rows

    def number(name: str) -> np.ndarray:
        return shape.number(match.span(name) if name in found else (0, 0), ".,")

    for name in {"year", "month", "day", "first", "second"} & found.keys():
        getattr(stamps, name)[rows] = number(name)
    if "third" in found:
        stamps.year[rows] = number("third")
        stamps.traits |= {"dotted" if found["mark"] == "." else "slashed"}
        stamps.traits |= {"two-digit year"} if len(found["third"]) == 2 else set()
    if len(found.get("year") or found.get("third", "")) == 4:
        year = stamps.year[rows]
        stamps.year[rows[year <= 1]] = np.nan  # a database's way to write "never"
        stamps.traits |= {"year 00YY"} if ((year > 1) & (year < 100)).any() else set()
    if "month_name" in found:
        stamps.month[rows] = 1 + [bool(re.match(names, found["month_name"])) for names in _MONTHS].index(True)
    if "hour" in found:
        hour, minute, seconds = number("hour"), number("minute"), number("seconds")
        if "half" in found:
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (found["half"] == "p"))
        clock_s = 3600 * hour + 60 * minute + seconds
        valid = (clock_s <= DAY_S) & (minute < 60) & (seconds < 61)
        stamps.clock_s[rows] = np.where(valid, clock_s, np.nan)
        stamps.year[rows[~valid]] = np.nan
    offset_s = 3600 * number("offset_hours") + 60 * number("offset_minutes")
    if "until" in found:
        ends = parse_stamps([cell[match.start("until") :] for cell in shape.column[rows]])
        stamps.length_s[rows] = (ends.clock_s - stamps.clock_s[rows]) % DAY_S
    elif found.get("sign") == "-" and _is_end_of_interval(offset_s, stamps.clock_s[rows]):
        stamps.length_s[rows] = (offset_s - stamps.clock_s[rows]) % DAY_S
        return
    if "sign" in found:
        stamps.offset_s[rows] = -offset_s if found["sign"] == "-" else offset_s
        stamps.year[rows[offset_s > 14 * 3600]] = np.nan
    if found.get("zone") in ("z", "utc", "gmt") and "sign" not in found:
        stamps.offset_s[rows] = 0
    elif "zone" in found:
        stamps.zone[rows] = shape.text[slice(*match.span("zone"))]


def _is_end_of_interval(offset_s: np.ndarray, clock_s: np.ndarray) -> bool:
    """`08:00-08:15` looks like a time with an offset, but no offset moves with the time of day."""
    length_s = (offset_s - clock_s) % DAY_S
    return bool(np.ptp(offset_s) > 0 and np.mean((length_s > 0) & (length_s <= 3600)) > 0.9)


def is_interval(cell: str) -> bool:
    match = _match(shape_of(cell)) if len(cell) < 80 else None
    return bool(match and match.groupdict().get("until"))


def time_kind(cells: Sequence[str], counts: bool) -> Literal["instant", "date", "clock"] | None:
    """What most of the cells are. Bare numbers are dates only with `counts`, when the header speaks of time."""
    if not counts and 2 * sum(map(is_number, cells)) > len(cells):
        return None
    stamps = parse_stamps(cells)
    days = np.fmax(stamps.days("day-first"), np.fmax(stamps.days("month-first"), stamps.days("year-first")))
    dated = days > (_FIRST_COUNTED_DAY if "count" in stamps.traits else 0)
    if 2 * dated.sum() > len(cells):
        return "instant" if (stamps.clock_s[dated] > 0).any() else "date"
    return "clock" if 2 * (np.isfinite(stamps.clock_s) & np.isnan(days)).sum() > len(cells) else None
