"""What a controller can believe about the vehicles, from the observation and the public model of drivers."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from evgym.core.compiling import kernel
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS, Arrivals
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.observation import STAY_QUANTILES
from evgym.envs.lot.scenario import ERROR_MEMORY_HOURS, MOST_ERROR_FACTOR
from evgym.envs.lot.site import EpisodeWindow

_TINY = 1e-6
_MANY, _MIXER = 200, np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
_LEVELS = np.array([0, *STAY_QUANTILES, 1])
_TAIL_SHARE = 0.5  # of the distance between the last two quantiles
_FULL_WITHIN_KWH, _NO_LOAD_KW, _ROUNDING_HOURS = 1e-4, 1e-3, 1e-4  # observations are float32


@dataclass(frozen=True)
class Remainder:
    """What is left of a log-normal quantity that is known to exceed `passed`. One entry a vehicle."""

    log_mean: np.ndarray
    log_spread: np.ndarray
    passed: np.ndarray

    def _log_chance_above(self, value: np.ndarray, tilt: np.ndarray | float = 0.0) -> np.ndarray:
        return log_ndtr((self.log_mean - np.log(np.maximum(value, _TINY))) / self.log_spread + tilt)

    def mean(self) -> np.ndarray:
        if not self.passed.any():
            return self._mean_with(log_tail=0.0)
        if len(self.passed) < _MANY:
            return self._mean()
        # A batch of candidates meets the same vehicles, so most entries repeat.
        parts = np.array([self.log_mean, self.log_spread, self.passed], float)
        distinct, which = _distinct_columns(parts.view(np.uint64))
        return Remainder(*parts.take(distinct, axis=1))._mean().take(which)

    def _mean(self) -> np.ndarray:
        tilted = self._log_chance_above(self.passed, self.log_spread)
        return self._mean_with(tilted - self._log_chance_above(self.passed))

    def _mean_with(self, log_tail: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.exp(self.log_mean + self.log_spread**2 / 2 + log_tail) - self.passed, _TINY)

    def chance_above(self, remainders: np.ndarray) -> np.ndarray:
        """(vehicles, remainders)"""
        above = self._log_chance_above(self.passed + remainders[:, None])
        return np.exp(above - self._log_chance_above(self.passed)).T

    def quantiles(self, count: int) -> np.ndarray:
        """(vehicles, count) Equally likely values, each from the middle of its share."""
        log_chance = np.log(1 - (np.arange(count)[:, None] + 0.5) / count) + self._log_chance_above(self.passed)
        return np.maximum(np.exp(self.log_mean - self.log_spread * ndtri_exp(log_chance)) - self.passed, _TINY).T


@kernel
def _distinct_columns(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some columns of three rows, and for each column which of those it equals. A collision only leaves a repeat."""
    count, found = bits.shape[1], 0
    distinct, which, latest = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(1 << 12, np.int32)
    for column in range(count):
        first, second, third = bits[0, column], bits[1, column], bits[2, column]
        slot = ((first * _MIXER + third) * _MIXER) >> np.uint64(64 - 12)
        other = distinct[latest[slot]]
        if not (found and first == bits[0, other] and second == bits[1, other] and third == bits[2, other]):
            distinct[found], latest[slot], found = column, found, found + 1
        which[column] = latest[slot]
    return distinct[:found], which


@dataclass(frozen=True)
class Known:
    """A remainder that is known exactly."""

    value: np.ndarray

    def mean(self) -> np.ndarray:
        return self.value

    def chance_above(self, remainders: np.ndarray) -> np.ndarray:
        return (self.value[:, None] > remainders).astype(float)

    def quantiles(self, count: int) -> np.ndarray:
        return np.repeat(self.value[:, None], count, axis=1)


def _corners_of(quantiles: np.ndarray) -> np.ndarray:
    last = quantiles[:, -1:]
    return np.hstack([0 * last, quantiles, last + _TAIL_SHARE * (last - quantiles[:, -2:-1])])


_RISE = _TINY * np.arange(len(_LEVELS))  # keeps the corners strictly rising
_CORNER_WEIGHTS = np.convolve(np.diff(_LEVELS), [0.5, 0.5])
_MEAN_WEIGHTS, _MEAN_OF_NOTHING = _corners_of(np.eye(len(STAY_QUANTILES))) @ _CORNER_WEIGHTS, _RISE @ _CORNER_WEIGHTS


@dataclass(frozen=True)
class Quantiles:
    """A remainder whose distribution is a broken line through its `STAY_QUANTILES`."""

    given: np.ndarray
    """(vehicles, quantiles)"""

    @cached_property
    def _corners(self) -> np.ndarray:
        return _corners_of(self.given) + _RISE

    def mean(self) -> np.ndarray:
        return self.given @ _MEAN_WEIGHTS + _MEAN_OF_NOTHING

    def chance_above(self, remainders: np.ndarray) -> np.ndarray:
        corners = self._corners[:, None]
        return 1 - ((remainders[:, None] - corners[..., :-1]) / np.diff(corners)).clip(0, 1) @ np.diff(_LEVELS)

    def quantiles(self, count: int) -> np.ndarray:
        wanted = (np.arange(count) + 0.5) / count
        return self._corners @ np.array([np.interp(wanted, _LEVELS, row) for row in np.eye(len(_LEVELS))])


@dataclass(frozen=True)
class Beliefs:
    """A vehicle is there `k` steps from now if `stay_hours` exceeds `k` steps."""

    stay_hours: Remainder | Known | Quantiles
    need_kwh: Remainder | Known

    @classmethod
    def of(cls, config: LotConfig, view: SimpleNamespace, chosen: np.ndarray) -> Self:
        """For the chargers that the mask or index `chosen` picks from a view."""
        half_step = config.step_hours / 2
        if config.information == "full":
            return cls(Known(view.hours_left[chosen] - half_step), Known(view.need_kwh[chosen].clip(min=0)))
        if config.has_forecasts:
            mean_kwh = view.forecast_need_kwh[chosen].clip(min=_TINY)
            variance = np.log1p((view.forecast_need_spread_kwh[chosen] / mean_kwh) ** 2).clip(min=_TINY)
            need = Remainder(np.log(mean_kwh) - variance / 2, np.sqrt(variance), np.zeros(len(mean_kwh)))
            return cls(Quantiles(view.forecast_hours_left[chosen]), need)
        hours, delivered_kwh = view.hours_plugged[chosen], view.delivered_kwh[chosen]
        arrival_hour = (np.asarray(view.hour)[..., None] - view.hours_plugged)[chosen]
        block = np.floor((arrival_hour + half_step) / BLOCK_HOURS).astype(int) % BLOCKS
        errors, priors = config.site.statements, _priors(config.site.arrivals).take(block, axis=1)
        stay, energy = priors[:2], priors[2:]
        if config.information == "declared":
            stated = view.stated[chosen] > 0
            stay = _updated(stay, stated, (hours + view.hours_left[chosen]) / errors.stay_bias, errors.stay_error)
            stated_kwh = delivered_kwh + view.need_kwh[chosen]
            energy = _updated(energy, stated, stated_kwh / errors.energy_bias, errors.energy_error)
        return cls(Remainder(stay[0], stay[1], hours + half_step), Remainder(energy[0], energy[1], delivered_kwh))

    def estimated_need_kwh(self, config: LotConfig) -> np.ndarray:
        """What the paper's two problems take as the most that a vehicle still needs."""
        if config.scenario_mpc.need_estimate == "updated" or isinstance(self.need_kwh, Known):
            return self.need_kwh.mean()
        on_arrival = replace(self.need_kwh, passed=np.zeros_like(self.need_kwh.passed))
        return (on_arrival.mean() - self.need_kwh.passed).clip(min=0)


@lru_cache(maxsize=8)  # a controller asks in every step
def _priors(arrivals: Arrivals) -> np.ndarray:
    return np.vstack([arrivals.log_stay(), arrivals.log_energy()])


def _updated(prior: np.ndarray, stated: np.ndarray, value: np.ndarray, error: float) -> np.ndarray:
    """Bayes' rule for a normal logarithm, seen through a normal error."""
    trust = stated * prior[1] ** 2 / (prior[1] ** 2 + error**2)
    return np.array([prior[0] + trust * (np.log(np.maximum(value, _TINY)) - prior[0]), prior[1] * np.sqrt(1 - trust)])


def waiting(config: LotConfig, view: SimpleNamespace) -> np.ndarray:
    """The mask of the chargers whose vehicle may still take energy."""
    may_draw = view.charging > 0
    return may_draw & (view.need_kwh > _FULL_WITHIN_KWH) if config.information == "full" else may_draw


def limit_kw(config: LotConfig, view: SimpleNamespace) -> np.ndarray:
    """The most that each charger's vehicle is known to take."""
    return view.vehicle_kw if config.has_vehicle_limits else view.plugged * config.site.rating_kw


def guaranteed_kwh(config: LotConfig, hours: np.ndarray, delivered_kwh: np.ndarray) -> np.ndarray:
    """What the guarantee still owes a vehicle by `hours` after its arrival, if it needs that much."""
    assert config.guarantee is not None
    return np.minimum(config.guarantee.kw * hours, config.guarantee.kwh) - delivered_kwh


def guaranteed_kw(config: LotConfig, view: SimpleNamespace) -> np.ndarray | None:
    """What the environment will give each waiting vehicle in this step at least."""
    if not config.guarantee:
        return None
    owed_kwh = guaranteed_kwh(config, view.hours_plugged + config.step_hours, view.delivered_kwh)
    if config.information == "full":
        owed_kwh = np.minimum(owed_kwh, view.need_kwh)
    return (owed_kwh / config.step_hours).clip(0, limit_kw(config, view)) * waiting(config, view)


def room_kw(config: LotConfig, view: SimpleNamespace, cap_kw: np.ndarray | float = np.inf) -> np.ndarray:
    """What the building leaves of the site's limit, or of a lower cap. It is negative above either."""
    site_kw = np.minimum(view.limit_kw if config.demand_response else config.site.limit_kw, cap_kw)
    return site_kw - (view.building_kw - view.solar_kw if config.has_loads else 0.0)


def now(config: LotConfig, view: SimpleNamespace) -> tuple[EpisodeWindow, int]:
    return config.site.windows[round(view.window)], round(view.step)


def expected_arrivals(config: LotConfig, window: EpisodeWindow) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the mean number of arrivals and their two-hour block."""
    clock = window.clock
    block = (clock.hour_of_day // BLOCK_HOURS).astype(int)
    each_block = config.site.arrivals.expected(window.weekdays)
    return each_block[clock.day_number - clock.day_number[0], block] * clock.step_hours / BLOCK_HOURS, block


def expected_load_kw(config: LotConfig, view: SimpleNamespace, steps: int) -> np.ndarray:
    """The building less solar over the next steps: the forecast, moved by its present error while that lasts."""
    if not config.has_loads:
        return np.zeros(steps)
    lead_hours = np.arange(steps) * config.step_minutes / 60
    lead = np.minimum((view.hour % 1 + lead_hours + _ROUNDING_HOURS).astype(int), len(view.building_forecast_kw) - 1)

    def corrected(actual_kw: float, forecast_kw: np.ndarray) -> np.ndarray:
        ratio = min(actual_kw / forecast_kw[0], MOST_ERROR_FACTOR) if forecast_kw[0] > _NO_LOAD_KW else 1.0
        load_kw = forecast_kw[lead] * (1 + (ratio - 1) * np.exp(-lead / ERROR_MEMORY_HOURS))
        load_kw[0] = actual_kw
        return load_kw

    return corrected(view.building_kw, view.building_forecast_kw) - corrected(view.solar_kw, view.solar_forecast_kw)
