"""How many vehicles come in a day, and what each asks for: two discrete distributions, as in Ferguson et al."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, model_validator

from evgym.core.settings import Settings

LONGEST_LIST = 100_000_000
_MOST_A_DAY = 20_000
_MeanCount = Annotated[float, Field(ge=0, le=_MOST_A_DAY)]
_Sample = Field(min_length=1, max_length=LONGEST_LIST)
_Counts = Annotated[tuple[Annotated[int, Field(ge=0, le=_MOST_A_DAY)], ...], _Sample]
_TAIL_DEVIATIONS = 5
_INTEGRATION_POINTS = 20_000


@dataclass(frozen=True)
class Distribution:
    values: np.ndarray
    """In rising order."""
    probability: np.ndarray

    @classmethod
    def of(cls, sample: ArrayLike, weights: ArrayLike = 1.0) -> Self:
        values, index = np.unique(sample, return_inverse=True)
        mass = np.bincount(index, np.broadcast_to(weights, index.shape))
        return cls(values[mass > 0], mass[mass > 0] / mass.sum())

    @property
    def mean(self) -> float:
        return float(self.values @ self.probability)

    @cached_property
    def _thresholds(self) -> np.ndarray:
        return self.probability.cumsum()[:-1]

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        return self.values[self._thresholds.searchsorted(generator.random(count))]


@dataclass(frozen=True)
class Drivers:
    """All that a policy may know of the vehicles still to come."""

    on_workdays: Distribution
    on_other_days: Distribution
    request_kwh: Distribution

    def per_day(self, workday: bool) -> Distribution:
        return self.on_workdays if workday else self.on_other_days

    def expected_total(self, workday: bool, so_far: int) -> float:
        """The mean number of a day's vehicles, given that it has at least so many."""
        per_day = self.per_day(workday)
        weights = per_day.probability * (per_day.values >= so_far)
        return weights @ per_day.values / weights.sum() if weights.any() else so_far


class Arrivals(Settings):
    """Who comes. A list in place of a mean is a sample of your own: up to 100 million equally likely entries."""

    per_day: _MeanCount | _Counts = 45.5
    """Vehicles on a working day, at most 20,000: the mean of a normal distribution, or a list of counts."""
    weekend_per_day: _MeanCount | _Counts | None = None
    """Vehicles on weekends and holidays, at most 20,000. Default: every day is a working day, as in the paper."""
    per_day_spread: Annotated[float, Field(ge=0, le=1)] = 0.25
    """Standard deviation over mean of a day's count."""
    request_kwh: PositiveFloat | Annotated[tuple[PositiveFloat, ...], _Sample] = 13.2
    """A vehicle's request in kWh: the mean of a gamma distribution before it is capped, or a list of requests."""
    request_spread: Annotated[float, Field(ge=0.01, le=1)] = 0.58
    """Standard deviation over mean of that gamma distribution."""
    max_request_kwh: PositiveFloat = 26.4
    """The cap on that gamma distribution, in kWh."""
    step_kwh: Annotated[float, Field(ge=0.001)] = 1.65
    """Drawn and recorded requests are rounded to a multiple of this, in kWh. A list is used as it is."""

    @model_validator(mode="after")
    def _mean_below_cap(self) -> Self:
        if not isinstance(self.request_kwh, tuple) and self.request_kwh > self.max_request_kwh:
            raise ValueError(
                f"request_kwh is {self.request_kwh:g}, above max_request_kwh ({self.max_request_kwh:g}). "
                "Raise max_request_kwh too."
            )
        return self

    def rounded(self, energy_kwh: np.ndarray) -> np.ndarray:
        return np.round(energy_kwh / self.step_kwh).clip(min=1) * self.step_kwh

    def drivers(self) -> Drivers:
        weekend = self.per_day if self.weekend_per_day is None else self.weekend_per_day
        return Drivers(self._counts(self.per_day), self._counts(weekend), self._requests())

    def _counts(self, mean: float | tuple[int, ...]) -> Distribution:
        if isinstance(mean, tuple):
            return Distribution.of(mean)
        deviations = np.linspace(-_TAIL_DEVIATIONS, _TAIL_DEVIATIONS, _INTEGRATION_POINTS)
        counts = np.round(mean * (1 + self.per_day_spread * deviations)).clip(min=0).astype(int)
        return Distribution.of(counts, np.exp(-(deviations**2) / 2))

    def _requests(self) -> Distribution:
        if isinstance(self.request_kwh, tuple):
            return Distribution.of(self.request_kwh)
        shape, tail_end = self.request_spread**-2, 1 + 3 * _TAIL_DEVIATIONS * self.request_spread
        times_mean = (np.arange(_INTEGRATION_POINTS) + 0.5) * tail_end / _INTEGRATION_POINTS
        density = np.exp((shape - 1) * np.log(times_mean) - shape * (times_mean - 1))
        return Distribution.of(self.rounded(self.request_kwh * times_mean).clip(max=self.max_request_kwh), density)
