"""The forecasts in the observation: what each says by now, given that its vehicle is still there and still draws."""

import math
from typing import TYPE_CHECKING

import numpy as np

from evgym.core.compiling import inlined, kernel, reordered
from evgym.core.errors import InputError
from evgym.envs.common.observation import feature_tables
from evgym.envs.common.threads import Threads
from evgym.envs.lot.forecasts import NEED, PARTS, SAMPLES, STAY, WEIGHT, block_forecasts, sort_by_stay
from evgym.envs.lot.observation import FORECAST_FEATURES, RISK_SHARES, STAY_QUANTILES
from evgym.envs.lot.scenario import LotScenario
from evgym.envs.lot.sizes import check_forecasts_held
from evgym.envs.lot.state import LotState

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

_SURPRISE = 0.003
"""The weight of a vehicle that outlasts its whole sample. What is left of its stay and need is then exponential."""
_SURPRISE_SHARE, _SURPRISE_HOURS, _SURPRISE_KWH = 0.2, 0.5, 1.0  # the means: a share of what has passed, and more
_EXPONENTIAL_QUANTILES = tuple(-math.log(1 - level) for level in STAY_QUANTILES)
_SAMPLE_SPREAD = 0.15  # of the logarithm around each sample, when it is weighed against a statement


class Outlook:
    """The forecasts of a batch of episodes, in the order of their visits."""

    def __init__(self, config: "LotConfig", size: int) -> None:
        self._config = config
        self._features = feature_tables(config.layout, (*FORECAST_FEATURES, "vehicle_kw"))
        self._samples = np.zeros((size, 0, len(PARTS), SAMPLES), np.float32)

    def load(self, slots: list[int], scenario: LotScenario, visits: np.ndarray) -> None:
        held = self._samples
        if len(visits) > held.shape[1]:
            check_forecasts_held(len(held), len(visits))
            self._samples = np.zeros((len(held), len(visits) * 5 // 4, *held.shape[2:]), np.float32)
            self._samples[:, : held.shape[1]] = held
        samples = forecasts_on_arrival(self._config, scenario, visits, self._samples[slots[0]])[: len(visits)]
        for slot in slots[1:]:
            self._samples[slot, : len(visits)] = samples

    def observe(self, threads: Threads, state: tuple, slots: np.ndarray, observations: np.ndarray) -> None:
        """Add the features to the observations, which have a row for each of these slots."""
        hardware = (self._config.site.rating_kw, self._config.step_hours)
        threads.share(_observe)(0, len(slots), state, self._samples, *self._features, *hardware, slots, observations)


def forecasts_on_arrival(
    config: "LotConfig", scenario: LotScenario, visits: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """(visits, `PARTS`, `SAMPLES`) With what each driver states."""
    site, clock, forecasts = config.site, config.site.window_from(scenario.start).clock, scenario.forecasts
    if forecasts is None:
        steps = (np.asarray(scenario.arrival_hour) / clock.step_hours).astype(int).clip(max=clock.steps - 1)
        forecasts = block_forecasts(site.arrivals, clock.hour_of_day[steps])
    if np.shape(forecasts) != (shape := (len(scenario.arrival_hour), len(PARTS), SAMPLES)):
        raise InputError(f"The scenario's forecasts have shape {np.shape(forecasts)}. Give {shape}, or None.")
    out = np.empty((len(visits), *shape[1:]), np.float32) if out is None else out
    stated, declared = site.statements, config.information == "declared"
    errors = (stated.stay_bias, stated.stay_error, stated.energy_bias, stated.energy_error)
    arguments = (visits, site.rating_kw, clock.steps, clock.step_hours, declared, errors)
    if not _admit(out, np.ascontiguousarray(forecasts, np.float32), *arguments):
        raise InputError("The scenario's forecasts must be finite, and their weights not negative.")
    return out


@reordered
def _admit(
    samples: np.ndarray,
    forecasts: np.ndarray,
    visits: np.ndarray,
    rating_kw: np.ndarray,
    steps: int,
    step_hours: float,
    declared: bool,
    errors: tuple[float, float, float, float],
) -> bool:
    """Weigh each forecast by its driver's statement, and cut it to the episode and the charger, as the truth is."""
    for index, visit in enumerate(visits):
        sample, total, lowest = samples[index], np.float32(0), np.float32(0)
        for part in range(len(sample)):
            for column in range(SAMPLES):
                sample[part, column] = forecasts[visit.vehicle, part, column]
        for column in range(SAMPLES):
            total += sample[STAY, column] + sample[NEED, column] + sample[WEIGHT, column]
            lowest = min(lowest, sample[WEIGHT, column])
        if lowest < 0 or not abs(total) < math.inf:
            return False
        sort_by_stay(sample)
        if declared and visit.stated_kwh > 0:
            stated_hours = max(visit.stated_departure - visit.arrival, 0.5) * step_hours
            _weigh(sample, stated_hours / errors[0], errors[1], visit.stated_kwh / errors[2], errors[3])
        most_hours, most_kw = (steps - visit.arrival) * step_hours, rating_kw[visit.charger]
        for column in range(SAMPLES):
            sample[STAY, column] = min(sample[STAY, column], most_hours)
            sample[NEED, column] = min(sample[NEED, column], most_kw * sample[STAY, column])
    return True


@kernel
def _weigh(sample: np.ndarray, hours: float, stay_error: float, kwh: float, need_error: float) -> None:
    """Bayes' rule, for a log-normal density around each sample and a log-normal error of the statement."""
    log_chance = np.zeros(SAMPLES)
    for part, stated, error in ((STAY, hours, stay_error), (NEED, kwh, need_error)):
        variance = _SAMPLE_SPREAD**2 + error**2
        for column in range(SAMPLES):
            if sample[part, column] <= 0:  # it passed before the episode began
                sample[WEIGHT, column] = 0
                continue
            miss = math.log(stated / sample[part, column])
            log_chance[column] -= 0.5 * miss**2 / variance
            sample[part, column] *= math.exp(miss * _SAMPLE_SPREAD**2 / variance)
    weights = sample[WEIGHT] * np.exp(log_chance - log_chance.max())
    for column in range(SAMPLES):
        sample[WEIGHT, column] = weights[column] / max(weights.sum(), 1e-300)


@reordered
def _observe(
    first: int,
    stop: int,
    arrays: tuple,
    samples: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    rating_kw: np.ndarray,
    step_hours: float,
    slots: np.ndarray,
    out: np.ndarray,
) -> None:
    state, at, scale = LotState(*arrays), starts[0], scales[0]
    chance = np.empty(SAMPLES, np.float32)
    for row in range(first, stop):
        slot = np.uint64(slots[row])
        lot = state.lots[slot]
        for place in range(lot.plugged):
            index = np.int64(state.chargers[slot, place].in_use)
            charger = state.chargers[slot, index]
            if not charger.charging:
                continue
            hours, delivered_kwh = np.float32((lot.step - charger.arrival) * step_hours), charger.delivered_kwh
            visit = np.uint64(charger.visit)
            most_kw = out[row, at.vehicle_kw + index] * scale.vehicle_kw if at.vehicle_kw >= 0 else rating_kw[index]
            sums = _sums(samples, slot, visit, (hours, np.float32(delivered_kwh), np.float32(most_kw)), chance)
            odd_hours = _SURPRISE_HOURS + _SURPRISE_SHARE * hours
            odd_kwh = _SURPRISE_KWH + _SURPRISE_SHARE * max(delivered_kwh, 0.0)
            per_chance = 1 / (sums[0] + _SURPRISE)

            mean_kwh = (sums[1] + _SURPRISE * odd_kwh) * per_chance
            variance = float((sums[2] + 2 * _SURPRISE * odd_kwh**2) * per_chance - mean_kwh**2)
            spread_kwh = math.sqrt(max(variance, 0.0))
            out[row, at.forecast_need_kwh + index] = min(mean_kwh / scale.forecast_need_kwh, 1.0)
            out[row, at.forecast_need_spread_kwh + index] = min(spread_kwh / scale.forecast_need_spread_kwh, 1.0)
            for entry in range(len(RISK_SHARES)):
                odd_risk = odd_kwh / (odd_kwh + RISK_SHARES[entry] * most_kw * odd_hours)
                risk = (sums[3 + entry] + _SURPRISE * odd_risk) * per_chance
                out[row, at.forecast_risk + index * len(RISK_SHARES) + entry] = min(risk, 1.0)
            column, passed = np.uint64(0), chance[0]
            for entry in range(len(STAY_QUANTILES)):
                while passed < STAY_QUANTILES[entry] * sums[0]:
                    column += np.uint64(1)
                    passed += chance[column]
                hours_left = samples[slot, visit, STAY, column] - hours
                quantile = sums[0] * hours_left + _SURPRISE * odd_hours * _EXPONENTIAL_QUANTILES[entry]
                where = at.forecast_hours_left + index * len(STAY_QUANTILES) + entry
                out[row, where] = min(quantile * per_chance / scale.forecast_hours_left, 1.0)


@inlined
def _sums(
    samples: np.ndarray, slot: np.uint64, visit: np.uint64, so_far: tuple[np.float32, ...], chance: np.ndarray
) -> tuple[np.float32, ...]:
    """Write each sample's `chance`, which is 0 if it is ruled out.

    Return the sums of that, of the remaining need and its square, and of falling short at each of `RISK_SHARES`.
    """
    hours, delivered_kwh, most_kw = so_far
    total = kwh = squares = slowest = slow = fast = fastest = zero = np.float32(0)
    for column in range(SAMPLES):
        need = samples[slot, visit, NEED, column] - delivered_kwh
        reach = most_kw * (samples[slot, visit, STAY, column] - hours)
        weight = samples[slot, visit, WEIGHT, column]
        chance[column] = weight = weight if min(need, reach) > zero else zero
        total, kwh, squares = total + weight, kwh + weight * need, squares + weight * need * need
        slowest += weight if need > np.float32(RISK_SHARES[0]) * reach else zero
        slow += weight if need > np.float32(RISK_SHARES[1]) * reach else zero
        fast += weight if need > np.float32(RISK_SHARES[2]) * reach else zero
        fastest += weight if need > np.float32(RISK_SHARES[3]) * reach else zero
    return total, kwh, squares, slowest, slow, fast, fastest
