"""Each session's energy in kWh, from a column of its own or from meter readings."""

import numpy as np

from evgym.data.sessions.columns import Choice
from evgym.data.sessions.vocabulary import concepts
from evgym.data.tables.quantities import KILO, unit_in_cells, unit_in_header
from evgym.data.tables.table import Table

# The typical session of a site lies between these, in kWh. They are a factor of 1,000 apart, so one unit fits.
_LEAST_TYPICAL_KWH, _MOST_TYPICAL_KWH = 0.4, 400


def _named_unit(table: Table, name: str) -> str | None:
    unit_column = table.find(f"{name} unit", "energy unit", "unit", "uom", "einheit")
    beside = table.sample(unit_column)[:1] if unit_column else []
    named = (unit_in_header(text or "") for text in (unit_in_cells(table.sample(name)), name, *beside))
    return next((unit for unit in named if unit and unit.endswith("h")), None)


def _typical(values: np.ndarray) -> float:
    """The upper quartile, which many failed sessions do not pull down."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.75, method="lower")) if positive.size else np.nan


def _in_kwh(table: Table, name: str, values: np.ndarray, given_unit: str | None, is_used: bool) -> np.ndarray:
    if given_unit and is_used:
        return values * KILO[given_unit.lower()]
    unit, typical = _named_unit(table, name), _typical(values)
    fix = f"{table.options.fix('energy_unit', 'Wh', 'kWh')} says which it is"
    if unit is None:
        unit = "wh" if typical > _MOST_TYPICAL_KWH else "kwh"
        if is_used:
            shown = unit.replace("w", "W")
            table.note(f"'{name}' names no unit. A large session has {typical:,.4g}, so it is read as {shown}; {fix}.")
    elif is_used and (typical * KILO[unit] > _MOST_TYPICAL_KWH or typical * KILO[unit] < _LEAST_TYPICAL_KWH / 5):
        raise table.error(
            f"the unit of '{name}' contradicts its numbers: many sessions would have {typical * KILO[unit]:,.4g} kWh. "
            f"Check the column and its decimal mark. If the unit is wrong, {fix}."
        )
    return values * KILO[unit]


def _depth(name: str) -> int:
    """An inner field of JSON is a part of the session, and so no check on its total."""
    return name.count(".")


def read_energy(table: Table, choice: Choice, unit: str | None) -> tuple[np.ndarray, dict[str, str]]:
    """The energy, and its columns by role."""
    sources = {
        f"'{name}'": (name, table.numbers(name))
        for name in choice.energies[:3]
        if _depth(name) == _depth(choice.energies[0])
    }
    if choice.meters:
        start, end = choice.meters
        sources[f"'{end}' minus '{start}'"] = end, np.round(table.numbers(end) - table.numbers(start), 9)
    (used, (name, values)), *others = sources.items()
    energy_kwh = _in_kwh(table, name, values, unit, is_used=True)
    if "meter" in concepts(name) and not choice.meters:
        table.note(f"{used} is taken as each session's energy, although its name suggests a meter's running total.")
    for other, (name, values) in others:
        difference_kwh = np.abs(_in_kwh(table, name, values, unit, is_used=False) - energy_kwh)
        if (rows := np.flatnonzero(difference_kwh > 0.1 + 0.02 * np.abs(energy_kwh))).size:
            table.note(
                f"{used} contradicts {other} in {rows.size:,} of {np.isfinite(difference_kwh).sum():,} rows (first: "
                f"{table.place(rows[0])}). {used} is used; --column energy=NAME or meter_end=NAME chooses otherwise."
            )
    if choice.energies or not choice.meters:
        return energy_kwh, {"energy": choice.energies[0]}
    return energy_kwh, dict(zip(("meter_start", "meter_end"), choice.meters, strict=True))


def read_stated_energy(table: Table, name: str) -> np.ndarray:
    return _in_kwh(table, name, table.numbers(name), None, is_used=False)
