"""A tariff laid on a clock: the arrays that both the running meter and the optimisers read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, Clock, local_minutes, midnight_s, next_month, to_date
from evgym.tariffs.model import Tariff


class Bill(NamedTuple):
    energy: float
    demand: float
    fixed: float

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed


class Peak(NamedTuple):
    """One demand charge in one billing month: `price_per_kw` on the highest power in `steps`, above `free_kw`."""

    charge: int
    month: int
    price_per_kw: float
    steps: np.ndarray
    free_kw: float = 0.0


@dataclass(frozen=True)
class Rates:
    """Power is taken as constant within a step, and a peak is the mean power of one step.

    `of` gives the last tiers' prices, and `marginal_rates` those at a site's own size.
    """

    tariff: Tariff
    clock: Clock
    price_per_kwh: np.ndarray
    """(steps,) The mean over the step's minutes."""
    period: np.ndarray
    """(steps,) The index in `tariff.energy` at the middle of the step."""
    demand_price_per_kw: np.ndarray
    """(steps, charges) Pro-rated; 0 where the charge watches no minute of the step."""
    fixed: np.ndarray
    """(steps,) The step's part of the fixed charges."""
    month: np.ndarray
    """(steps,) The billing month, from 0."""
    month_share: np.ndarray
    """(months,) How much of each billing month the clock covers."""
    workday: np.ndarray
    """(steps,) Neither a weekend nor a holiday."""
    watched: np.ndarray
    """(steps, charges) Whether the charge watches any minute of the step."""
    free_kw: np.ndarray
    """(months, charges) Where the running peaks start: a ratchet's floor, or the end of a free tier."""

    @classmethod
    def of(cls, tariff: Tariff, clock: Clock, prorate: bool = True) -> Self:
        """With `prorate`, a part of a month pays that part of the demand charges."""
        shape = (clock.steps, clock.step_minutes)
        minutes = local_minutes(clock.start_s + 60 * np.arange(shape[0] * shape[1]), clock.timezone)
        day_numbers, day_of = np.unique(minutes // MINUTES_A_DAY, return_inverse=True)
        days = [to_date(number) for number in day_numbers]
        holidays = tariff.holidays.in_years(range(days[0].year, days[-1].year + 1))
        kinds = [(tariff.seasons_on(day), day.weekday() >= 5 or day in holidays) for day in days]
        plans = {kind: tariff.day_plan(*kind) for kind in set(kinds)}
        period = np.stack([plans[kind][0] for kind in kinds])[day_of, minutes % MINUTES_A_DAY].reshape(shape)
        watched = np.stack([plans[kind][1] for kind in kinds])[day_of, minutes % MINUTES_A_DAY]

        firsts = sorted({day.replace(day=1) for day in days})
        step_day = day_of[:: clock.step_minutes]
        month = np.array([firsts.index(day.replace(day=1)) for day in days])[step_day]
        month_s = np.diff([midnight_s(day, clock.timezone) for day in [*firsts, next_month(firsts[-1])]])
        day_s = np.diff([midnight_s(day, clock.timezone) for day in [*days, to_date(day_numbers[-1] + 1)]])
        step_s = 60 * clock.step_minutes
        month_share = np.bincount(month) * step_s / month_s[: month[-1] + 1]

        watched = watched.reshape(*shape, len(tariff.demand)).any(axis=1)
        month_days = np.round(month_s / (60 * MINUTES_A_DAY))[month, None]
        demand_price = watched * np.array([charge.price_per_kw for charge in tariff.demand])
        demand_price *= np.where([charge.daily for charge in tariff.demand], month_days, 1)
        return cls(
            tariff=tariff,
            clock=clock,
            price_per_kwh=np.array([energy.price_per_kwh for energy in tariff.energy])[period].mean(axis=1),
            period=period[:, clock.step_minutes // 2].copy(),
            demand_price_per_kw=demand_price * month_share[month, None] if prorate else demand_price,
            fixed=step_s * (tariff.fixed_per_day / day_s[step_day] + tariff.fixed_per_month / month_s[month]),
            month=month,
            month_share=month_share,
            workday=np.array([not weekend for _, weekend in kinds])[step_day],
            watched=watched,
            free_kw=np.zeros((len(month_share), len(tariff.demand))),
        )

    @property
    def ends_month(self) -> np.ndarray:
        """(steps,) Whether the meter's peaks start again after this step."""
        return np.append(np.diff(self.month) > 0, False)

    def peaks(self, start: int = 0, stop: int | None = None) -> Iterator[Peak]:
        """Every priced peak within the steps from `start` to `stop`, for an optimiser or a bill."""
        months, prices = self.month[start:stop], self.demand_price_per_kw[start:stop]
        for month in range(months[0], months[-1] + 1):
            for charge in range(prices.shape[1]):
                steps = np.flatnonzero((months == month) & (prices[:, charge] > 0))
                if steps.size:
                    price, free_kw = float(prices[steps[0], charge]), float(self.free_kw[month, charge])
                    yield Peak(charge, month, price, start + steps, free_kw)

    def bill(self, power_kw: np.ndarray) -> Bill:
        """What the running meter adds up to for a load series, before any settlement."""
        return Bill(
            energy=float(self.price_per_kwh @ power_kw) * self.clock.step_hours,
            demand=sum(
                peak.price_per_kw * max(float(power_kw[peak.steps].max()) - peak.free_kw, 0) for peak in self.peaks()
            ),
            fixed=float(self.fixed.sum()),
        )

    def notes(self) -> list[str]:
        """For a report on pro-rated rates."""
        notes, step, window = [], self.clock.step_minutes, self.tariff.demand_window_minutes
        shares = " and ".join(f"{share:.0%}" for share in self.month_share if share < 1 - 1e-9)
        if shares and self.tariff.demand:
            notes.append(
                f"An episode covers {shares} of a billing month, so its demand charges are pro-rated by that share."
            )
        if step > window and self.tariff.demand:
            notes.append(f"A peak is the mean of one {step}-minute step here, and of {window} minutes in the tariff.")
        return [*notes, *self.tariff.caveats]
