"""An episode as data: who comes on each day, and what the building draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.errors import InputError
from evgym.envs.assignment.calendar import BillingWindow

if TYPE_CHECKING:
    from evgym.envs.assignment.config import AssignmentConfig


@dataclass(frozen=True)
class AssignmentScenario:
    """Prices follow from the config and the date `start`."""

    start: date
    per_day: np.ndarray
    """(days,) How many vehicles come."""
    request_kwh: np.ndarray
    """(vehicles,) Day after day, in order of arrival."""
    building_kw: np.ndarray
    """(days, steps)"""
    recorded_day: np.ndarray | None = None
    """(days,) With records: which of their dates each day repeats, counted from the first."""

    @classmethod
    def of(
        cls, config: "AssignmentConfig", requests_kwh: Sequence[ArrayLike], building_kw: ArrayLike | None = None
    ) -> Self:
        """A scenario of one's own, from the config's first date on: a list of requests for each day.

        The building draws its typical load, unless `building_kw` gives one.
        """
        window, days = config.site.windows[0], [np.array(day, float, ndmin=1) for day in requests_kwh]
        if not 1 <= len(days) <= window.days:
            raise InputError(f"The scenario has {len(days)} days. Give from 1 to {window.days}, or raise 'days'.")
        load_kw = window.building_kw[: len(days)] if building_kw is None else np.asarray(building_kw, float)
        load_kw = np.broadcast_to(load_kw, (len(days), config.steps)).copy()
        return cls(window.start, np.array([len(day) for day in days]), np.concatenate(days), load_kw)

    def __post_init__(self) -> None:
        if self.request_kwh.shape != (self.per_day.sum(),) or self.per_day.min(initial=0) < 0:
            raise InputError("The scenario's per_day must count the entries of its request_kwh.")
        if not 0 < self.request_kwh.min(initial=1) <= self.request_kwh.max(initial=1) < np.inf:
            raise InputError("The scenario's request_kwh must hold finite numbers above 0.")
        if not np.isfinite(self.building_kw).all():
            raise InputError("The scenario's building_kw must hold finite numbers.")

    def requests_by_day(self) -> list[np.ndarray]:
        return np.split(self.request_kwh, self.per_day.cumsum()[:-1])


def window_of(config: "AssignmentConfig", scenario: AssignmentScenario) -> int:
    """The index of the scenario's window, once it is clear that the two belong together."""
    if not isinstance(scenario, AssignmentScenario):
        raise InputError(f"The scenario is a {type(scenario).__name__}. This environment takes an AssignmentScenario.")
    index = config.site.window_index(scenario.start)
    days, most = len(scenario.per_day), config.site.windows[index].days
    if not 1 <= days <= most or scenario.building_kw.shape != (days, config.steps):
        raise InputError(
            f"The scenario has {days} days and a building_kw of shape {scenario.building_kw.shape}. "
            f"This config takes 1 to {most} days, with a load for each of their {config.steps} steps."
        )
    return index


def draw_scenario(config: "AssignmentConfig", seed: int) -> AssignmentScenario:
    """Consecutive seeds give consecutive episodes of the year, so 12 seeds cover its 365 days."""
    site, generator = config.site, np.random.default_rng(seed)
    window, recorded = site.windows[seed % len(site.windows)], site.recorded
    factors = config.building.factors(generator, (window.days,), config.hours)
    building_kw = window.building_kw * factors.repeat(config.steps // config.hours, axis=1)
    if recorded is None:
        per_day = _counts(config, window, generator)
        request_kwh = site.drivers.request_kwh.draw(generator, per_day.sum())
        return AssignmentScenario(window.start, per_day, request_kwh, building_kw)
    if config.replay.episodes == "recorded":
        dates = (window.start - recorded.first).days + np.arange(window.days)
    else:
        dates = recorded.resample(window.weekdays, generator)
    days = [recorded.requests_kwh[index] for index in dates]
    return AssignmentScenario(window.start, np.array(list(map(len, days))), np.concatenate(days), building_kw, dates)


def _counts(config: "AssignmentConfig", window: BillingWindow, generator: np.random.Generator) -> np.ndarray:
    drivers = config.site.drivers
    counts = [each.draw(generator, window.days) for each in (drivers.on_workdays, drivers.on_other_days)]
    return np.where(window.workday, *counts)
