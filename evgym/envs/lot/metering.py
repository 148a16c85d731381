"""A building's metered load, which may have the chargers inside it already."""

from dataclasses import replace

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, Clock, local_minutes
from evgym.data.series.model import Series
from evgym.envs.lot.recorded import TodaysCharging

_LEAST_SLOPE = 0.25  # the true one is 1, but errors in the recorded timing of the charging lower it
_STANDARD_ERRORS = 3
_FEWEST_READINGS = 48


def _charging_kw(series: Series, charging: TodaysCharging) -> tuple[np.ndarray, np.ndarray]:
    """In each of the series' intervals: today's charging, and whether the records cover it."""
    edges_s = series.edges_s.astype(float)
    if series.wall_clock:
        edges_s = edges_s - (60 * local_minutes(edges_s, series.timezone) - edges_s // 60 * 60)
        edges_s = np.maximum.accumulate(edges_s) + 1e-3 * np.arange(len(edges_s))  # an hour that clocks skip
    covered = (edges_s[:-1] >= charging.times_s[0]) & (edges_s[1:] <= charging.times_s[-1])
    return charging.between_kw(edges_s), covered & (not series.typical_year)


def spans(series: Series, clock: Clock) -> bool:
    """Whether the series has these dates themselves, so that no others stand in."""
    times_s = 60 * clock.local_minutes if series.wall_clock else clock.times_s
    return not series.typical_year and series.edges_s[0] <= times_s[0] and times_s[-1] < series.edges_s[-1]


def includes_chargers(series: Series, charging: TodaysCharging) -> bool | None:
    """Whether the load jumps when the recorded charging does. None if the data cannot tell.

    What is usual for the time of the week is taken from both first, since buildings and lots fill up together.
    """
    charging_kw, covered = _charging_kw(series, charging)
    minutes = series.edges_s[:-1] // 60 if series.wall_clock else local_minutes(series.edges_s[:-1], series.timezone)
    usable = np.flatnonzero(covered[1:] & covered[:-1] & np.isfinite(np.diff(series.values)))
    if len(usable) < _FEWEST_READINGS:
        return None
    weekend = (minutes // MINUTES_A_DAY + 3) % 7 >= 5  # 1970 began on a Thursday
    alike = np.unique((minutes % MINUTES_A_DAY * 2 + weekend)[usable], return_inverse=True)[1]
    jumps_kw = (np.diff(values)[usable] for values in (charging_kw, series.values))
    cars_kw, load_kw = (kw - (np.bincount(alike, kw) / np.bincount(alike))[alike] for kw in jumps_kw)
    if (variation := cars_kw @ cars_kw) < 1e-6:
        return None
    slope = cars_kw @ load_kw / variation
    doubt = _STANDARD_ERRORS * np.sqrt(np.sum((cars_kw * (load_kw - slope * cars_kw)) ** 2)) / variation
    if slope > max(_LEAST_SLOPE, doubt):
        return True
    return False if slope + doubt < _LEAST_SLOPE else None


def without_chargers(series: Series, charging: TodaysCharging) -> tuple[Series, float]:
    """The building alone, and the share of the charging that the metered load was too low to hold."""
    charging_kw, hours = _charging_kw(series, charging)[0] * (not series.typical_year), np.diff(series.edges_s) / 3600
    building_kw = series.values - charging_kw
    excess_kwh = np.nansum((np.minimum(series.values, 0) - building_kw).clip(min=0) * hours)
    kept_kw = np.maximum(building_kw, np.minimum(series.values, 0))
    return replace(series, values=kept_kw), float(excess_kwh / max(charging_kw @ hours, 1e-9))
