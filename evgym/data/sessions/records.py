"""Charging records as the environments use them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sessions:
    """The usable sessions of one file, in order of arrival. Times are seconds since 1970 in UTC."""

    arrival_s: np.ndarray
    departure_s: np.ndarray
    energy_kwh: np.ndarray
    stated_energy_kwh: np.ndarray
    """What the driver asked for; NaN where nothing was stated."""
    stated_departure_s: np.ndarray
    """When the driver expected to leave; NaN where nothing was stated."""
    chargers: int
    """How many vehicles the site can hold at once."""
    timezone: str
    """The site's zone."""
    rows: int
    dropped: dict[str, int]
    """The number of unusable rows, by reason."""
    notes: tuple[str, ...]
    """Sentences for the report: what was dropped, assumed or found contradictory."""
