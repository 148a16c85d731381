"""The whole tariff at a lot: its marginal prices at the lot's size, and the earlier peaks that its ratchet holds."""

from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from evgym.core.clock import Clock, next_month
from evgym.core.seeds import TRAINING
from evgym.envs.common.history import weekdays_of
from evgym.envs.lot.arrivals import BLOCK_HOURS, Arrivals
from evgym.envs.lot.recorded import TodaysCharging
from evgym.envs.lot.signals import Signals, SignalSource
from evgym.tariffs.episode import EpisodeBill
from evgym.tariffs.marginal import export_prices, marginal_rates
from evgym.tariffs.months import EarlierPeaks, months_of

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig


class WholeTariff:
    """Gives signals their bill. The lot's size is from its model of drivers, which knows no scored date."""

    def __init__(
        self,
        source: SignalSource,
        arrivals: Arrivals,
        vehicle_kw: float,
        rating_kw: np.ndarray,
        charging: TodaysCharging | None,
    ) -> None:
        self.config: LotConfig = source.config
        self._source, self._arrivals, self._charging = source, arrivals, charging
        self._vehicle_kw, self._most_kw = vehicle_kw, min(float(rating_kw.sum()), source.limit_kw)
        self._peaks: dict[date, EarlierPeaks] = {}
        self._floor_kw = 0.0

    def applied_to(self, signals: Signals) -> Signals:
        config, rates, tariff = self.config, signals.rates, self.config.tariff
        months, usual_kw = months_of(tariff, rates.clock), self._usual_kw(rates.clock)
        earlier = self._earlier_peaks(rates.clock)
        own_energy = config.price_per_kwh is not None
        own_exports = config.export_price_per_kwh is not None or not tariff.settled_parts()
        bill = EpisodeBill(months, rates, signals.export_price_per_kwh, earlier).with_own_prices(
            own_energy, own_exports
        )
        rates = marginal_rates(rates, bill.months, usual_kw, earlier)
        export_price = signals.export_price_per_kwh if own_exports else export_prices(rates, months)
        if bill.own_export_prices:
            export_price = self._source.within_energy_price(export_price, rates)
        # A tariff that pays more for exports is followed by the settlement. A plan on that price would go both ways.
        bill = replace(bill, rates=rates, export_price_per_kwh=np.minimum(export_price, rates.price_per_kwh))
        self._source.notes += bill.notes()
        self._floor_kw = max(self._floor_kw, float(months[0].floors_kw(earlier).max()))
        return replace(signals, rates=rates, export_price_per_kwh=bill.export_price_per_kwh, bill=bill)

    @property
    def highest_price_per_kwh(self) -> float:
        """That no marginal price exceeds, whatever the dates."""
        tiers = [tier for period in self.config.tariff.energy for tier in period.tiers]
        applies = self.config.price_per_kwh is None
        return max((abs(tier.price_per_kwh) for tier in tiers if applies), default=0.0)

    def doubts(self) -> list[str]:
        tariff = self.config.tariff
        if tariff.ratchet and self._floor_kw:
            return [
                f"The tariff's ratchet bills up to {self._floor_kw:,.0f} kW for today's peaks in earlier months. "
                f"Lower peaks save more than is shown once those have lapsed, after {tariff.ratchet.months} months."
            ]
        return []

    def _usual_kw(self, clock: Clock) -> np.ndarray:
        """A sample of the drivers who charge on arrival, with the building and solar of earlier dates."""
        arrivals, generator = self._arrivals, np.random.default_rng(TRAINING.start)
        days = round(clock.steps * clock.step_hours / 24)
        counts = generator.poisson(arrivals.expected(weekdays_of(self.config.tariff, clock.time_of(0).date(), days)))
        day, block = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        energy_kwh, stay_hours = (
            generator.lognormal(*each[:, block]) for each in (arrivals.log_energy(), arrivals.log_stay())
        )
        start_s = clock.start_s + 3600 * (24 * day + BLOCK_HOURS * (block + generator.random(len(day))))
        done_s = start_s + 3600 * np.minimum(energy_kwh / self._vehicle_kw, stay_hours)
        charging_kw = np.zeros(clock.steps)
        if len(day):
            charging = TodaysCharging.between(start_s, done_s, np.full(len(day), self._vehicle_kw))
            charging_kw = charging.todays_load_kw(clock).clip(max=self._most_kw)
        return charging_kw + self._source.usual_load_kw(clock)

    def _earlier_peaks(self, clock: Clock) -> tuple[EarlierPeaks, ...]:
        """Of the recorded months that the ratchet looks back on. Training knows only those before the scored dates."""
        tariff, charging, peaks = self.config.tariff, self._charging, []
        if not (tariff.ratchet and charging):
            return ()
        known_until = clock if self.config.replay.episodes == "recorded" else self._source.first_scored
        month = known_until.time_of(0).date().replace(day=1)
        for _ in range(tariff.ratchet.months):
            month = (month - timedelta(days=1)).replace(day=1)
            days = Clock.of_days(month, (next_month(month) - month).days, tariff.demand_window_minutes, clock.timezone)
            if days.times_s[-1] < charging.times_s[0]:
                break
            if month not in self._peaks:
                load_kw = charging.todays_load_kw(days).clip(max=self._most_kw) + self._source.past_load_kw(days)
                self._peaks[month] = EarlierPeaks(month, months_of(tariff, days)[0].measure(load_kw).peaks_kw)
            peaks.append(self._peaks[month])
        return tuple(peaks)
