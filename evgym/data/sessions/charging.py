"""How long and how fast each vehicle charged, and the rating of its charger."""

from typing import NamedTuple

import numpy as np

from evgym.data.sessions.columns import RATING_IN_NAME
from evgym.data.sessions.stays import Stays, duration_s
from evgym.data.sessions.times import SessionTimes
from evgym.data.tables.cells import factorize
from evgym.data.tables.quantities import KILO, is_number, unit_in_cells, unit_in_header
from evgym.data.tables.table import Table

MAX_POWER_KW = 4000
"""Above the 3,750 kW of the megawatt charging system."""
OWN_CHARGING_HEADER = "known_charging_hours"
"""In the sessions.csv that evgym writes, where it has been checked already."""
_MOST_TYPICAL_KW = 1000
_SAME_S = 61
_NEARLY_ALL = 0.95


class Charging(NamedTuple):
    """An entry for each kept row."""

    charging_s: np.ndarray
    power_kw: np.ndarray
    rating_kw: np.ndarray
    source: dict[str, str]
    """The columns that gave something, by role."""


def read_charging(times: SessionTimes, stays: Stays, energy_kwh: np.ndarray, kept: np.ndarray) -> Charging:
    table, choice = times.table, times.choice.charging
    charging_s, source = _charging_s(times, stays, kept)
    power_kw, rating_kw = np.full((2, len(kept)), np.nan)
    for role, names, known_kw in (("power", choice.powers, power_kw), ("rating", choice.ratings, rating_kw)):
        for name in names:
            column_kw = _power_kw(table, name, role, kept)
            if np.isfinite(column_kw).any():
                known_kw[:], source[role] = column_kw, name
                break
    least_kw = energy_kwh[kept] * 3600 / ((stays.departure_s - stays.arrival_s)[kept] + _SAME_S)
    for role, known_kw in (("power", power_kw), ("rating", rating_kw)):
        if (rows := kept[least_kw > 1.1 * known_kw + 0.1]).size:
            table.note(
                f"'{source[role]}' is too low to deliver the energy within the stay in {rows.size:,} of "
                f"{np.isfinite(known_kw).sum():,} sessions (first: {table.place(rows.min())}). Check it, or switch it "
                f"off with --column {role}=."
            )
    return Charging(charging_s, power_kw, rating_kw, source)


def _charging_s(times: SessionTimes, stays: Stays, kept: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    table, choice, given = times.table, times.choice.charging, times.source.columns
    stay_s = stays.departure_s - stays.arrival_s
    found: list[tuple[str, str, np.ndarray]] = []
    for name in choice.times[:2]:
        length_s = duration_s(table, name, None, None)
        if length_s is None:
            length_s = duration_s(table, name, times.source.duration_unit, stay_s)
        if length_s is not None:
            found.append(("charging_time", name, length_s))
            continue
        problem = f"'{name}' names no unit. Give it with {times.source.fix('duration_unit', 's', 'min', 'h')}"
        if given.charging_time:
            raise table.error(f"the charging time {problem}.")
        table.note(f"The charging time {problem}; until then it is not used.")
    for end in choice.ends[:2]:
        start_s = times.instants(choice.start, "start").early_s if choice.start else stays.arrival_s
        start_s, ends = np.fmax(start_s, stays.arrival_s), times.instants(end, "end")
        found.append(("charging_end", end.label, np.where(ends.early_s > start_s, ends.early_s, ends.late_s) - start_s))

    for role, name, length_s in found:
        known = kept[length_s[kept] > 0]
        is_named = getattr(given, role) or name == OWN_CHARGING_HEADER
        if not known.size:
            if is_named:
                table.note(f"'{name}' gives no charging time above 0, and is not used.")
        elif not is_named and np.mean(np.abs(length_s - stay_s)[known] < _SAME_S) >= _NEARLY_ALL:
            if name not in stays.source.values():
                table.note(
                    f"'{name}' repeats the stay, so it is not taken as the time spent charging; "
                    f"--column {role}=NAME takes it all the same."
                )
        else:
            if (longer := known[(length_s - stay_s)[known] > 3 * _SAME_S]).size:
                table.note(
                    f"By '{name}', {longer.size:,} of {known.size:,} sessions charge for longer than they stay "
                    f"(first: {table.place(longer.min())}). Their charging time is cut to the stay."
                )
            return np.where(length_s > 0, np.minimum(length_s.round(3), stay_s), np.nan)[kept], {role: name}
    return np.full(len(kept), np.nan), {}


def _power_kw(table: Table, name: str, role: str, kept: np.ndarray) -> np.ndarray:
    sample = table.sample(name)
    if 2 * sum(map(is_number, sample)) <= len(sample):
        codes, names = factorize(table.text(name))
        power_kw = np.array([_rating_in(each) for each in names])[codes[kept]]
    else:
        values = table.numbers(name)[kept]
        typical = np.median(values[values > 0]) if (values > 0).any() else np.nan
        units = (unit_in_header(text) for text in (unit_in_cells(sample) or "", name))
        if (unit := next((each for each in units if each and each.endswith("w")), None)) is None:
            unit = "w" if typical > _MOST_TYPICAL_KW else "kw"
            if np.isfinite(typical):
                table.note(f"'{name}' names no unit. Its median is {typical:,.4g}, so it is read as {unit[:-1]}W.")
        power_kw = values * KILO[unit]
    if (absurd := kept[power_kw > MAX_POWER_KW]).size:
        table.note(
            f"'{name}' is above {MAX_POWER_KW:,} kW in {absurd.size:,} sessions (first: {table.place(absurd.min())}), "
            f"so their {role} is taken as unknown. Check the unit in its header."
        )
    return np.where((power_kw > 0) & (power_kw <= MAX_POWER_KW), power_kw, np.nan)


def _rating_in(name: str) -> float:
    """Of several, as in `50kW DC / 43kW AC`, the highest."""
    return max((float(number.replace(",", ".")) for number in RATING_IN_NAME.findall(name)), default=np.nan)
