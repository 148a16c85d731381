"""Numbers and durations, as people and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from evgym.data.tables.cells import by_shape, fold, shape_of, words

KILO = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "w": 1e-3, "kw": 1.0, "mw": 1e3}
"""From each unit to kWh or kW."""
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_TIME_UNITS = {
    "ms": "ms|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden?|sekunder|secondes|seconden|segundos|secondi",
    "min": "m|mn|mins?|minutes?|minuten|minutter|minuter|minutos|minuti|minuuttia",
    "h": "h|hrs?|hours?|std|stunden?|heures?|u|uur|uren|t|timer|timmar|horas?|ore|godz",
    "d": "d|days?|tage?|jours?|dagen|dager|dagar|dias?|giorni",
}
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?[$€£¥]? ?(?P<inner_sign>-?)"
    r"(?P<digits>9{1,3}(?:[ '’.,]999)+(?:[.,]9*)?|9+(?:[.,]9*)?|[.,]9+)(?:[eE](?P<exponent>[-+]?9{1,3}))?"
    r"(?P<last_sign>[-)]?) ?(?P<unit>(?:[^\W\d_]|[$€£¥%/]){0,12})"
)
_CLOCK_DURATION = re.compile(
    r"(?:(?P<d>9+)(?: ?[a-z]+,? ?|[.:](?=99?:99:99)))?(?P<h>9+):(?P<min>99?)(?::(?P<s>99?(?:[.,]9+)?))?(?: ?h)?"
)
_SPELLED_UNIT = re.compile(
    r"\b(?:(?P<kilo>k)ilo|(?P<mega>m)ega)?watt"
    r"(?:s?\b(?! (?:hour|heure))|(?P<hour> ?(?:hour|heure)|stund|tim|uur|itunti))"
)
_DURATION_PART = re.compile(r"(9+(?:[.,]9+)?) ?([a-z]*)[ .,:t]*")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(shape_of(cell)) is not None


def decimal_mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that most cells prove. `1,234` proves none; `1,23`, `0,234` and `1.234,5` prove the comma."""
    votes: Counter[str] = Counter()
    for cell in cells:
        match = _NUMBER.fullmatch(shape_of(cell))
        digits = cell[slice(*match.span("digits"))] if match else ""
        marks = re.findall("[.,]", digits)
        if len(marks) > 1 and len(set(marks)) == 1:
            votes["," if marks[0] == "." else "."] += 1
        elif marks and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            votes[marks[-1]] += 1
        if votes.total() == 1000:
            break
    return votes.most_common(1)[0][0] if votes else None


def unit_in_cells(cells: Iterable[str]) -> str | None:
    """The commonest unit after the numbers, as in `12.5 kWh`."""
    units = Counter(match["unit"].lower() for cell in cells if (match := _NUMBER.fullmatch(shape_of(cell))))
    return (units.most_common(1)[0][0] or None) if units else None


def unit_in_header(header: str) -> str | None:
    """A unit of energy or power that the header names: a key of `KILO`."""
    named = [word for word in re.sub(r"\bk w\b", "kw", words(header)).split() if word in KILO]
    if named:
        return named[-1]
    spelled = _SPELLED_UNIT.search(words(header))
    if spelled and (spelled["kilo"] or spelled["mega"] or spelled["hour"] or spelled[0] == "watts"):
        return (spelled["kilo"] or spelled["mega"] or "") + ("wh" if spelled["hour"] else "w")
    return next((unit for unit in ("kwh", "mwh") if unit in header.lower()), None)


def time_unit(text: str) -> str | None:
    """The last unit of time among the words: a key of `SECONDS`."""
    named = [unit for word in words(text).split() for unit, names in _TIME_UNITS.items() if re.fullmatch(names, word)]
    return named[-1] if named else None


def parse_numbers(cells: Sequence[str], decimal_mark: str, unit: str | None = None) -> np.ndarray:
    """NaN where a cell is no number. Cells in a multiple of `unit`, such as Wh among kWh, are converted to it."""
    values = np.full(len(cells), np.nan)
    for shape in by_shape(cells):
        if not (match := _NUMBER.fullmatch(shape.text)):
            continue
        digits, mark = match["digits"], decimal_mark
        grouping = "," if mark == "." else "."
        if grouping in digits and not re.fullmatch(rf"9{{1,3}}(?:[{grouping}]999)+(?:[{mark}]9*)?", digits):
            mark = grouping  # it cannot be a thousands separator here, so this cell was typed the other way
        if digits.count(mark) > 1:
            continue
        value = shape.number(match.span("digits"), mark)
        if match["exponent"]:
            exponent = shape.number(match.span("exponent")).clip(max=200)
            value = value / 10**exponent if "-" in match["exponent"] else value * 10**exponent
        own_unit = match["unit"].lower()
        if own_unit in KILO and unit in KILO:
            value = value * (KILO[own_unit] / KILO[unit])
        negative = {"-", "("} & {match["sign"], match["inner_sign"], match["last_sign"]}
        values[shape.rows] = -value if negative else value
    return values


def parse_durations(cells: Sequence[str], minutes_first: bool = False) -> np.ndarray:
    """Seconds from `3:05`, `27:05:10`, `1 day, 3:05:10`, `3h 5min` or `PT3H5M`. A bare number gives NaN."""
    seconds = np.full(len(cells), np.nan)
    for shape in by_shape(cells):
        text = fold(shape.text)
        if len(text) == len(shape.text) and (parts := _duration_parts(text, minutes_first)):
            total = sum(SECONDS[unit] * shape.number(span, ".,") for unit, span in parts)
            seconds[shape.rows] = -total if text.startswith("-") else total
    return seconds


def _duration_parts(shape: str, minutes_first: bool) -> list[tuple[str, tuple[int, int]]]:
    position = int(shape.startswith("-"))
    if match := _CLOCK_DURATION.fullmatch(shape, position):
        if minutes_first and not match["s"]:
            return [("min", match.span("h")), ("s", match.span("min"))]
        return [(unit, match.span(unit)) for unit in ("d", "h", "min", "s") if match[unit]]
    position += len(re.findall("^p?t?", shape[position:])[0])
    parts: list[tuple[str, tuple[int, int]]] = []
    while match := _DURATION_PART.match(shape, position):
        after_hours = not match[2] and parts and parts[-1][0] == "h"  # 3h05
        unit = "min" if after_hours else "d" if match[2] == "dt" else time_unit(match[2])
        if unit is None:
            return []
        parts.append((unit, match.span(1)))
        position = match.end()
    return parts if position == len(shape) else []
