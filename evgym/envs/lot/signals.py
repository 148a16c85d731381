"""What surrounds the chargers in each step: prices, carbon, the site's limit, the building and the sun."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from evgym.core.clock import Clock
from evgym.core.errors import ConfigError, DataError
from evgym.data.series.model import Quantity, Series
from evgym.data.series.source import SeriesSource
from evgym.data.shapes import office_load, solar_output
from evgym.envs.lot.equipment import DemandResponse, Profile
from evgym.tariffs.rates import Rates

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

_WEEK_S = 7 * 86400


@dataclass(frozen=True)
class Signals:
    """Each array has one entry a step."""

    rates: Rates
    export_price_per_kwh: np.ndarray
    carbon_kg_per_kwh: np.ndarray
    limit_kw: np.ndarray
    building_kw: np.ndarray
    solar_kw: np.ndarray
    """These two are for drawing episodes. They may be measured, so a policy must read the forecasts instead."""


def steps_during(event: DemandResponse, clock: Clock) -> np.ndarray:
    """Every step that the event touches."""
    start_s = event.start.replace(tzinfo=ZoneInfo(clock.timezone)).timestamp()
    return (clock.times_s + 60 * clock.step_minutes > start_s) & (clock.times_s < start_s + 3600 * event.hours)


class SignalSource:
    """Lays a config's signals on clocks. It reads each file once, and collects what a report must say."""

    def __init__(self, config: "LotConfig") -> None:
        self.config = config
        self.notes: list[str] = []
        self.highest_load_kw = 0.0
        """Of the building or solar on the scored dates, so that training sees the same scale."""
        self._series: dict[str, Series] = {}

    def on(self, clock: Clock) -> Signals:
        config, rates = self.config, Rates.of(self.config.tariff, clock)
        self.notes += rates.notes()
        if config.price_per_kwh is not None:
            rates = replace(rates, price_per_kwh=self._profile("price_per_kwh", config.price_per_kwh, clock))
        export_price = self._profile("export_price_per_kwh", config.export_price_per_kwh, clock)
        if (export_price > rates.price_per_kwh.clip(min=0)).any():
            self.notes.append("In some steps the export price is above the energy price, and is lowered to it.")
        carbon = self._profile("carbon.kg_per_kwh", config.carbon.kg_per_kwh if config.carbon else 0.0, clock)
        if carbon.min() < 0:
            raise ConfigError(f"'carbon.kg_per_kwh': {carbon.min():g} is negative. Give values of 0 or more.")
        limit_kw = np.full(clock.steps, config.limit_kw)
        for event in config.demand_response:
            during = steps_during(event, clock)
            limit_kw[during] = limit_kw[during].clip(max=event.limit_kw)
        building_kw, solar_kw = self._building_kw(rates), self._solar_kw(clock)
        if (building_kw - solar_kw > limit_kw).any():
            self.notes.append("At times the building alone exceeds the site's limit. It is served, and charging waits.")
        return Signals(rates, np.minimum(export_price, rates.price_per_kwh), carbon, limit_kw, building_kw, solar_kw)

    def _read(self, key: str, source: SeriesSource, quantity: Quantity, clock: Clock) -> np.ndarray:
        if key not in self._series:
            self._series[key] = source.read(quantity, clock.timezone)
        series = self._series[key]
        if "price" in key and series.currency not in (None, self.config.currency):
            self.notes.append(f"'{key}' is in {series.currency} and the tariff in {self.config.currency}, unconverted.")
        self.notes += series.notes(clock)
        return series.on(clock)

    def _profile(self, key: str, profile: Profile, clock: Clock) -> np.ndarray:
        if isinstance(profile, SeriesSource):
            return self._read(key, profile, "price", clock)  # carbon too is a quantity for each kWh
        return np.broadcast_to(profile, 24)[clock.hour_of_day.astype(int)].astype(float)

    def _load_kw(
        self, key: str, source: SeriesSource | None, factor: float, clock: Clock, shape: np.ndarray
    ) -> np.ndarray:
        """Training must not see the scored dates. It gets earlier weeks, or else the bundled shape at the same mean."""
        power_kw = factor * (self._read(key, source, "power", clock) if source else shape)
        self.highest_load_kw = max(self.highest_load_kw, float(power_kw.max()))
        if source is None or self.config.replay.episodes == "recorded":
            return power_kw
        weeks = -(-60 * clock.step_minutes * clock.steps // _WEEK_S)
        try:
            return factor * self._series[key].on(replace(clock, start_s=clock.start_s - weeks * _WEEK_S))
        except DataError:
            return shape * power_kw.mean() / shape.mean()

    def _building_kw(self, rates: Rates) -> np.ndarray:
        if not (building := self.config.building):
            return np.zeros(rates.clock.steps)
        shape = office_load(rates.clock, workday=rates.workday)
        load_kw = self._load_kw("building", building.series, building.mean_kw or 1.0, rates.clock, shape)
        if load_kw.min() < -1e-9:
            raise DataError(f"'building.series': the load falls to {load_kw.min():g} kW. Give solar under [solar].")
        return load_kw.clip(min=0)

    def _solar_kw(self, clock: Clock) -> np.ndarray:
        if not (solar := self.config.solar):
            return np.zeros(clock.steps)
        output_kw = self._load_kw("solar", solar.series, solar.capacity_kw or 1.0, clock, solar_output(clock))
        if output_kw.sum() < 0:
            raise DataError("'solar.series': the output is negative. If that is its sign, set scale = -1.")
        return output_kw.clip(min=0)  # inverters draw a little at night
