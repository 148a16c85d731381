"""Finding one record in a download from the OpenEI Utility Rate Database (URDB), and checking its fields."""

import contextlib
import math
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from evgym.core.errors import DataError
from evgym.core.text import MAX_NESTING, parse_json, too_deep

_STRUCTURES = {"energyratestructure", "demandratestructure", "flatdemandstructure"}
# The bulk download has names of its own.
_RENAMED = {
    "id": "label",
    "ratename": "name",
    "utilityname": "utility",
    "effectivedate": "startdate",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
}
_LISTED = 30


def _key(name: str) -> str:
    key = re.sub("strux$", "structure", re.sub("sched$", "schedule", re.sub("[^a-z]", "", name.lower())))
    return _RENAMED.get(key, key)


def _unwrapped(value: Any) -> Any:
    """`{"$date": ...}` and the like, without their wrapping."""
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        (value,) = value.values()
    return value


class Record:
    """Keys are in lower case, and those without a value are left out."""

    def __init__(self, path: Path, fields: dict[str, Any]) -> None:
        self.path = path
        self.written = {_key(key): key for key in fields}
        self.fields = {_key(key): _unwrapped(value) for key, value in fields.items() if value not in (None, "", [])}

    def error(self, key: str, problem: str) -> DataError:
        return DataError(f"{self.path}: '{key}' {problem}. Correct it, or download the record again.")

    def text(self, key: str, default: str = "") -> str:
        return str(self.fields.get(key, default)).strip()

    def as_number(self, key: str, value: Any) -> float:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(number := float(_unwrapped(value))):
                return number
        raise self.error(key, f"has {str(value)[:40]!r} where a number belongs")

    def number(self, key: str) -> float:
        return self.as_number(key, self.fields.get(key, 0))

    def by_month(self, key: str) -> list[float]:
        values = self.fields.get(key, [0] * 12)
        if not isinstance(values, list) or len(values) != 12:
            raise self.error(key, "should be a list of 12 months")
        switches = {"true": 1, "false": 0, "none": 0}
        return [self.as_number(key, switches.get(str(value).lower(), value)) for value in values]

    def day(self, key: str) -> date | None:
        value = self.text(key)
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if not re.fullmatch(r"-?[\d.]+", value):
                return date.fromisoformat(value[:10])
            return datetime.fromtimestamp(float(value) / (1000 if float(value) > 1e11 else 1), UTC).date()
        return None

    def structure(self, key: str) -> list[list[dict[str, Any]]]:
        """The tiers of each period."""
        periods = self.fields.get(key, [])
        if isinstance(periods, list):
            periods = [next(iter(each.values()), []) if isinstance(each, dict) else each or [] for each in periods]
            if all(isinstance(tiers, list) and all(isinstance(tier, dict) for tier in tiers) for tiers in periods):
                return [[Record(self.path, tier).fields for tier in tiers] for tiers in periods]
        raise self.error(key, "should be a list of periods, each a list of tiers")

    def periods(self, key: str, values: list[Any], count: int) -> list[int]:
        numbers = [self.as_number(key, value) for value in values]
        for number in set(numbers) - set(range(count)):
            raise self.error(key, f"names period {number:g}, but the rates are for periods 0 to {count - 1}")
        return [int(number) for number in numbers]

    def schedule(self, key: str, count: int) -> list[list[int]]:
        """The period of each hour of each month."""
        if key not in self.fields and count > 1:
            raise self.error(key, f"is missing, and there are {count} periods")
        rows = self.fields.get(key, [[0] * 24] * 12)
        if not (isinstance(rows, list) and len(rows) == 12 and all(isinstance(r, list) and len(r) == 24 for r in rows)):
            raise self.error(key, "should be 12 months of 24 hours")
        return [self.periods(key, row, count) for row in rows]

    def in_force_on(self, day: str) -> bool:
        start, end = self.day("startdate"), self.day("enddate")
        return bool(start) and str(start) <= day <= str(end or date.max)

    def describe(self) -> str:
        dates = f"{self.day('startdate') or '?'} to {self.day('enddate') or 'now'}"
        return f"{self.text('name', 'no name')[:70]} ({dates}, label {self.text('label', '?')})"


def _records(path: Path, value: Any, depth: int) -> list[Record]:
    """Records may be bare, in a list, under `items`, or deep in another tool's input."""
    if depth > MAX_NESTING:
        raise too_deep(path)
    if isinstance(value, dict):
        if _STRUCTURES & set(map(_key, value)) or {"label", "utility"} <= value.keys():
            return [Record(path, value)]
        value = list(value.values())
    inner = (each for each in value if isinstance(each, dict | list)) if isinstance(value, list) else ()
    return [record for each in inner for record in _records(path, each, depth + 1)]


def choose_record(path: Path, text: str, wanted: str | None) -> Record:
    """`wanted` is a record's number from 1, its label, or a date on which it is in force."""
    records = _records(path, parse_json(path, text), -1)
    if not records:
        raise DataError(
            f"{path} holds no URDB record: none has an 'energyratestructure'. Download the rate as JSON, with "
            "detail=full if it comes from the API."
        )
    matches = [
        record
        for number, record in enumerate(records, 1)
        if wanted in (None, str(number), record.text("label"))
        or (re.fullmatch(r"\d{4}-\d\d-\d\d", wanted or "") and record.in_force_on(str(wanted)))
    ]
    if len(matches) == 1:
        return matches[0]
    shown = [(number, record) for number, record in enumerate(records, 1) if record in matches or not matches]
    lines = [f"  #{number}: {record.describe()}" for number, record in shown[:_LISTED]]
    lines += [f"  and {len(shown) - _LISTED:,} more"] * (len(shown) > _LISTED)
    problem = f"{len(matches)} records" + (f" that match '{wanted}'" if wanted else "")
    raise DataError(
        f"{path} holds {problem}. Say which, by adding its number, its label or a date after #, as in "
        f"'{path.name}#{shown[-1][0]}':\n" + "\n".join(lines)
    )
