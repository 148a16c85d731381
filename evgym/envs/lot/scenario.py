"""An episode of the lot as data, and how one is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.compiling import kernel
from evgym.envs.common.history import History, alike_days
from evgym.envs.lot.drivers import EARLIER_DAYS, Drivers
from evgym.envs.lot.forecasts import NEED, STAY, Visited, forecast
from evgym.envs.lot.generator import VehicleGenerator
from evgym.envs.lot.ratings import FASTEST_AC_KW
from evgym.envs.lot.signals import MOST_ERROR_FACTOR
from evgym.envs.lot.site import EpisodeWindow

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

ERROR_MEMORY_HOURS = 6.0
"""Forecast errors are correlated, and fade by a factor of e in this time."""
BUILDING, BUILDING_FORECAST, SOLAR, SOLAR_FORECAST = LOADS = range(4)
"""The rows of `LotScenario.loads_kw`."""


@dataclass(frozen=True)
class LotScenario:
    """One entry for each vehicle. Times are hours from the local midnight that begins `start`."""

    start: date
    arrival_hour: np.ndarray
    stay_hours: np.ndarray
    energy_kwh: np.ndarray
    stated_stay_hours: np.ndarray
    stated_energy_kwh: np.ndarray
    """Statements are NaN for a driver who makes none."""
    place: np.ndarray | None = None
    """From 0 to 1: where along the chargers a driver starts to look. None: at the first."""
    onboard_kw: np.ndarray | None = None
    """None: no vehicle has a limit of its own."""
    opts_in: np.ndarray | None = None
    """To vehicle-to-grid. None: nobody does."""
    loads_kw: np.ndarray | None = None
    """(4, steps) The building, its forecast, solar, its forecast. None: the config's curves, forecast exactly."""
    charger_kw: np.ndarray | None = None
    """The rating of the charger that a driver looks for. None: any will do."""
    forecasts: np.ndarray | None = None
    """(vehicles, 3, 48) Samples of each one's stay and need, and their weights, for `driver_history`.
    None: only the hour of arrival tells."""
    charger: np.ndarray | None = None
    """The index of the charger that each vehicle takes if it is free, or -1 for any. None: any will do."""

    @classmethod
    def of(
        cls, start: date, arrival_hour: ArrayLike, stay_hours: ArrayLike, energy_kwh: ArrayLike, **more: Any
    ) -> Self:
        """A scenario of one's own, whose drivers state the truth."""
        arrival, stay, energy = (np.array(each, float, ndmin=1) for each in (arrival_hour, stay_hours, energy_kwh))
        return cls(start, arrival, stay, energy, stay, energy, **{key: np.array(each) for key, each in more.items()})


class ScenarioSource:
    """Draws episodes from the generator or from records, as the config says."""

    def __init__(self, config: "LotConfig") -> None:
        self.config, self.site, self._has_forecasts = config, config.site, config.has_forecasts
        self.generator = VehicleGenerator(self.site.arrivals, self.site.statements)
        self.expected = [self.site.arrivals.expected(window.weekdays) for window in self.site.windows]
        earlier = self.site.history.earlier_weekdays if self.site.history else np.empty(0, int)
        self._alike = [alike_days(earlier, weekday) for weekday in range(7)] if earlier.size else []

    def draw(self, seed: int) -> LotScenario:
        index, mode = seed % len(self.site.windows), self.config.replay.episodes
        window, history = self.site.windows[index], self.site.history
        generator = np.random.default_rng(seed)
        if history and mode == "recorded":
            scenario = self._replayed(window, history)
        elif history and mode == "resampled" and self._alike:
            scenario = self._recorded(window, history, *self._resampled(window, history, generator))
        else:
            vehicles = self.generator.episode(generator, self.expected[index], window.day_start_hour)
            scenario = self._generated(vehicles, window, generator)
        return self._equipped(scenario, window, generator)

    def draw_each(self, seeds: Sequence[int]) -> list[LotScenario]:
        """The same as `draw`, and faster for many."""
        if self.site.history or len(seeds) == 1:
            return [self.draw(seed) for seed in seeds]
        (window,) = self.site.windows
        return [
            self._equipped(self._generated(vehicles, window, generator), window, generator)
            for vehicles, generator in self.generator.episodes(seeds, self.expected[0], window.day_start_hour)
        ]

    def _generated(self, vehicles: np.ndarray, window: EpisodeWindow, generator: np.random.Generator) -> LotScenario:
        scenario, drivers = LotScenario(window.start, *vehicles), self.config.drivers
        return self._returning(drivers, scenario, window, generator) if drivers else scenario

    def _recorded(
        self, window: EpisodeWindow, history: History, chosen: np.ndarray, arrival_hour: np.ndarray
    ) -> LotScenario:
        config, sessions, power, forecasts = self.config, history.sessions, self.site.power, self.site.forecasts
        assert power is not None and forecasts is not None
        arrival_s = sessions.arrival_s[chosen]
        return LotScenario(
            start=window.start,
            arrival_hour=arrival_hour,
            stay_hours=(sessions.departure_s[chosen] - arrival_s) / 3600,
            energy_kwh=sessions.energy_kwh[chosen],
            stated_stay_hours=(sessions.stated_departure_s[chosen] - arrival_s) / 3600,
            stated_energy_kwh=sessions.stated_energy_kwh[chosen],
            onboard_kw=power.vehicle_kw[chosen] if config.vehicles.recorded_power else None,
            charger_kw=power.charger_kw[chosen] if config.charger_kw == "records" else None,
            charger=power.charger[chosen] if config.wiring else None,
            forecasts=forecasts.samples[chosen] if self._has_forecasts else None,
        )

    def _replayed(self, window: EpisodeWindow, history: History) -> LotScenario:
        arriving, sessions, power = history.between(window.start, window.end), history.sessions, self.site.power
        hour = (sessions.arrival_s[: arriving.stop] - window.clock.start_s) / 3600
        if not (self.config.replay.by_month and power):
            return self._recorded(window, history, np.arange(arriving.start, arriving.stop), hour[arriving])
        # A stay that crosses the month's start or end brings the energy that today's practice delivers within it.
        stay_hours = (sessions.departure_s - sessions.arrival_s)[: arriving.stop] / 3600
        drawn_kw, energy_kwh = power.drawn_kw[: arriving.stop], sessions.energy_kwh[: arriving.stop]
        past_hours, left_hours = (-hour).clip(min=0), window.clock.steps * window.clock.step_hours - hour
        before_kwh = drawn_kw * past_hours
        by_end_kwh = np.where(stay_hours > left_hours, np.minimum(energy_kwh, drawn_kw * left_hours), energy_kwh)
        chosen = np.flatnonzero((stay_hours > past_hours) & (by_end_kwh > before_kwh))
        whole = self._recorded(window, history, chosen, hour[chosen].clip(min=0))
        if whole.forecasts is not None:
            whole.forecasts[:, STAY] -= past_hours[chosen, None]
            whole.forecasts[:, NEED] -= before_kwh[chosen, None]
        return replace(
            whole,
            stay_hours=whole.stay_hours - past_hours[chosen],
            energy_kwh=(by_end_kwh - before_kwh)[chosen],
            stated_stay_hours=whole.stated_stay_hours - past_hours[chosen],
            stated_energy_kwh=whole.stated_energy_kwh - before_kwh[chosen],
        )

    def _resampled(
        self, window: EpisodeWindow, history: History, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sessions and their hours of arrival, thinned or joined by a part of a second draw as the traffic varies."""
        chosen, arrival_hour = self._alike_days(window, history, generator)
        if not (traffic_spread := self.config.replay.traffic_spread):
            return chosen, arrival_hour
        more, more_hour = self._alike_days(window, history, generator)
        growth = traffic_spread * generator.uniform(-1, 1)
        kept = generator.random(len(chosen) + len(more)) < np.repeat([1 + growth, growth], [len(chosen), len(more)])
        return np.append(chosen, more)[kept], np.append(arrival_hour, more_hour)[kept]

    def _alike_days(
        self, window: EpisodeWindow, history: History, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each day is a whole earlier day of the same weekday."""
        pools = [self._alike[weekday] for weekday in window.weekdays.tolist()]
        picks = generator.integers([len(pool) for pool in pools])
        days = np.array([pool[pick] for pool, pick in zip(pools, picks.tolist(), strict=True)])
        stops = history.day_starts[days + 1]
        counts = stops - history.day_starts[days]
        chosen = np.arange(counts.sum()) + (stops - counts.cumsum()).repeat(counts)
        return chosen, (window.day_start_hour.repeat(counts) + history.hour[chosen]).clip(min=0)

    def _returning(
        self, drivers: Drivers, strangers: LotScenario, window: EpisodeWindow, generator: np.random.Generator
    ) -> LotScenario:
        """The same arrivals, as those of drivers who have been coming for some weeks."""
        arrivals, days = self.site.arrivals, np.arange(-EARLIER_DAYS, 0)
        expected = arrivals.expected((window.start.weekday() + days) % 7)
        earlier_hour = self.generator.episode(generator, expected, 24.0 * (days - days[0]))[0]
        arrival_hour = np.append(earlier_hour + 24 * days[0], strangers.arrival_hour)
        day_start_hour = np.concatenate([24.0 * days, window.day_start_hour])
        day = (np.searchsorted(day_start_hour, arrival_hour, side="right") - 1).clip(min=0)
        hour_of_day = (arrival_hour - day_start_hour[day]) % 24
        driver, stay_hours, energy_kwh = drivers.habits(arrivals, day, hour_of_day, generator)
        visited, first = Visited(arrival_hour, hour_of_day, stay_hours, energy_kwh, driver), len(earlier_hour)
        return replace(
            strangers,
            stay_hours=stay_hours[first:],
            energy_kwh=energy_kwh[first:],
            stated_stay_hours=strangers.stated_stay_hours / strangers.stay_hours * stay_hours[first:],
            stated_energy_kwh=strangers.stated_energy_kwh / strangers.energy_kwh * energy_kwh[first:],
            forecasts=forecast(visited, first) if self._has_forecasts else None,
        )

    def _equipped(self, scenario: LotScenario, window: EpisodeWindow, generator: np.random.Generator) -> LotScenario:
        """Each draw keeps its place whatever is switched on, so that one setting does not change another's episodes."""
        if not self.config.is_equipped:
            return scenario
        config, limits_kw = self.config, np.array(self.config.vehicles.limit_kw)
        place, model, willingness = generator.random((3, len(scenario.arrival_hour)))
        onboard_kw = limits_kw[(model * limits_kw.size).astype(int)] if limits_kw.size else scenario.onboard_kw
        if onboard_kw is not None and scenario.onboard_kw is not None and scenario.charger_kw is not None:
            onboard_kw = np.where(scenario.charger_kw > FASTEST_AC_KW, scenario.onboard_kw, onboard_kw)
        return replace(
            scenario,
            place=place if config.charger_groups or config.wiring else None,
            onboard_kw=onboard_kw,
            opts_in=willingness < config.vehicle_to_grid.share if config.vehicle_to_grid else None,
            loads_kw=self._loads_kw(window, generator) if config.has_loads else None,
        )

    def _loads_kw(self, window: EpisodeWindow, generator: np.random.Generator) -> np.ndarray:
        config, loads_kw = self.config, np.empty((len(LOADS), window.clock.steps))
        for source, curve_kw, actual, expected in (
            (config.building, window.signals.building_kw, BUILDING, BUILDING_FORECAST),
            (config.solar, window.signals.solar_kw, SOLAR, SOLAR_FORECAST),
        ):
            noise = generator.standard_normal(24 * len(window.weekdays) + 2)  # spare hours, for a change of clocks
            noisy_kw = _with_errors(curve_kw, noise, source.forecast_error if source else 0.0, window.clock.step_hours)
            measured = source and source.series and config.replay.episodes == "recorded"
            loads_kw[actual], loads_kw[expected] = (curve_kw, noisy_kw) if measured else (noisy_kw, curve_kw)
        return loads_kw


@kernel
def _with_errors(curve_kw: np.ndarray, noise: np.ndarray, error: float, step_hours: float) -> np.ndarray:
    """The curve times a factor for each hour, whose mean is 1."""
    kept = math.exp(-1 / ERROR_MEMORY_HOURS)
    noisy_kw = np.empty_like(curve_kw)
    hour, deviation = 0, noise[0]
    for step in range(len(curve_kw)):
        if (step + 0.5) * step_hours > hour + 1:
            hour += 1
            deviation = kept * deviation + math.sqrt(1 - kept**2) * noise[hour]
        noisy_kw[step] = curve_kw[step] * min(max(1 + error * deviation, 0.0), MOST_ERROR_FACTOR)
    return noisy_kw
