"""How long each reading of a series lasts."""

import re

import numpy as np

from evgym.data.tables.cells import words
from evgym.data.tables.quantities import SECONDS, parse_durations
from evgym.data.tables.table import Table
from evgym.data.tables.times import DAY_S, Stamps, TimeColumns, parse_stamps

MAX_YEARS = 40
LENGTH_HEADER = r"(interval )?(duration|length|resolution)( \w+)?|resoluutio|dauer|duree"
_END_HEADER = r"\b(end|ende|bis|to|fin)\b"
_STEADY_RUN = 12
"""So many equal intervals in a row are a change of resolution, not gaps."""


def stated_lengths_s(table: Table, times: TimeColumns, stamps: Stamps) -> np.ndarray:
    """From `start to end`, or a column of ends or lengths that fits most of the times; NaN where nothing says."""
    if np.isfinite(stamps.length_s).any():
        return _exclusive(stamps.length_s)
    steps_s = np.diff(stamps.clock_s) % DAY_S
    for name in (name for name in table.names if name not in times):
        options_s = []
        if re.fullmatch(LENGTH_HEADER, words(name)):
            numbers = table.numbers(name)
            options_s = [parse_durations(table.text(name)), *(numbers * SECONDS[unit] for unit in ("s", "min", "h"))]
        elif re.search(_END_HEADER, words(name)):
            options_s = [_exclusive((parse_stamps(table.text(name)).clock_s - stamps.clock_s) % DAY_S)]
        for length_s in options_s:
            fits = (length_s[:-1] == steps_s) | (length_s[1:] == DAY_S - steps_s)  # oldest or newest first
            if 2 * fits.sum() >= len(fits):
                return length_s
    return np.full(len(table), np.nan)


def _exclusive(length_s: np.ndarray) -> np.ndarray:
    """An interval from 12:00 to 12:14 or 12:14:59 includes its last minute or second."""
    return length_s + 60 * (length_s % 300 == 240) + (length_s % 60 == 59)


def lengths_s(starts_s: np.ndarray, stated_s: np.ndarray) -> np.ndarray:
    """Unless the file says, a reading lasts until the next, if that is not much further off than usual."""
    spacing_s = np.diff(starts_s)
    run = np.append(0, np.cumsum(np.diff(spacing_s) != 0))
    usual_s = np.quantile(spacing_s, 0.5, method="lower")
    steady = np.flatnonzero((spacing_s == usual_s) | ((np.bincount(run)[run] >= _STEADY_RUN) & (spacing_s <= 3600)))
    step_s = spacing_s[steady[(np.searchsorted(steady, np.arange(len(starts_s)), "right") - 1).clip(min=0)]]
    step_s = np.where(stated_s > 0, stated_s, step_s)
    spacing_s = np.append(spacing_s, step_s[-1])
    return np.where(spacing_s > 1.5 * step_s, step_s, spacing_s)


def with_gaps(starts_s: np.ndarray, length_s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A series' edges and values, with NaN wherever a reading ends before the next starts."""
    ends_s = starts_s + length_s
    gaps = np.flatnonzero(ends_s[:-1] < starts_s[1:] - 1e-3)
    return np.append(np.insert(starts_s, gaps + 1, ends_s[gaps]), ends_s[-1]), np.insert(values, gaps + 1, np.nan)
