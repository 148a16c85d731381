"""One billing month of a tariff: what it measures of a load, and what it charges for that. All bills use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from evgym.core.clock import Clock, midnight_s, next_month
from evgym.tariffs.model import EnergyPeriod, Tariff
from evgym.tariffs.rates import Rates
from evgym.tariffs.tiers import tiered_cost


class Usage(NamedTuple):
    """All that a month's bill depends on. Any axes before the last are for separate meters."""

    bought_kwh: np.ndarray
    sold_kwh: np.ndarray
    """(..., periods)"""
    peaks_kw: np.ndarray
    """(..., 1 + charges) The overall peak, then the one that each demand charge watched."""


class EarlierPeaks(NamedTuple):
    """What a ratchet remembers of a month."""

    month: date
    peaks_kw: np.ndarray


class Charges(NamedTuple):
    """A month's bill, line by line."""

    billed_kwh: np.ndarray
    energy: np.ndarray
    exports: np.ndarray
    """(..., periods) Exports that are netted count in the first two, and those with a price of their own here."""
    billed_kw: np.ndarray
    demand: np.ndarray
    """(..., charges)"""
    fixed: float

    @property
    def total(self) -> np.ndarray:
        """Before any minimum charge."""
        return self.energy.sum(axis=-1) + self.exports.sum(axis=-1) + self.demand.sum(axis=-1) + self.fixed


class Sums(NamedTuple):
    """Weighted sums over steps, as the entries of a sparse matrix in which every row has one, by row."""

    row: np.ndarray
    step: np.ndarray
    weight: np.ndarray

    @classmethod
    def counting(cls, row: np.ndarray, step: np.ndarray) -> Self:
        """From each minute's row and step. The weights are numbers of minutes."""
        pairs, minutes = np.unique(row * (step[-1] + 1) + step, return_counts=True)
        return cls(*np.divmod(pairs, step[-1] + 1), minutes.astype(float))

    def of(self, values: np.ndarray) -> np.ndarray:
        """(..., rows) from (..., steps)."""
        firsts = np.flatnonzero(np.diff(self.row, prepend=-1))
        return np.add.reduceat(values[..., self.step] * self.weight, firsts, axis=-1)


@dataclass(frozen=True, eq=False)
class BillingMonth:
    """The steps of a clock that lie in one calendar month. Power is constant within a step."""

    tariff: Tariff
    month: date
    steps: slice
    share: float
    """The part that is paid of all that is charged by the month. Energy tiers shrink to it too."""
    fixed: float
    periods: tuple[EnergyPeriod, ...]
    """Those that occur."""
    hours: Sums
    """From kW by step to kWh by period."""
    windows: Sums
    """From kW by step to the mean of each demand window."""
    watched: np.ndarray
    """(windows, 1 + charges) Which count towards each of `Usage.peaks_kw`."""

    @classmethod
    def of(cls, tariff: Tariff, clock: Clock, month: date, steps: slice) -> Self:
        start_s, count = clock.start_s + 60 * clock.step_minutes * steps.start, steps.stop - steps.start
        minute = np.arange(count * clock.step_minutes)
        rates = Rates.of(tariff, Clock(start_s, len(minute), 1, clock.timezone))
        month_start_s, month_end_s = (midnight_s(day, clock.timezone) for day in (month, next_month(month)))
        step = steps.start + minute // clock.step_minutes
        used, period = np.unique(rates.period, return_inverse=True)
        window = ((start_s - month_start_s) // 60 + minute) // tariff.demand_window_minutes
        window -= window[0]
        hours, windows = Sums.counting(period, step), Sums.counting(window, step)
        watched = np.column_stack([np.ones(len(minute), bool), rates.watched])
        return cls(
            tariff=tariff,
            month=month,
            steps=steps,
            share=60 * len(minute) / (month_end_s - month_start_s),
            fixed=float(rates.fixed.sum()),
            periods=tuple(tariff.energy[index] for index in used),
            hours=hours._replace(weight=hours.weight / 60),
            # A window in which the load starts or ends is the mean of the minutes that it has.
            windows=windows._replace(weight=windows.weight / np.bincount(window)[windows.row]),
            watched=np.maximum.reduceat(watched, np.flatnonzero(np.diff(window, prepend=-1))),
        )

    @property
    def days(self) -> int:
        return (next_month(self.month) - self.month).days

    @property
    def whole_fixed(self) -> float:
        """The fixed charges of all its days."""
        return self.tariff.fixed_per_month + self.tariff.fixed_per_day * self.days

    @property
    def minimum(self) -> float:
        return self.share * max(self.tariff.minimum_per_month, self.tariff.minimum_per_day * self.days)

    @property
    def demand_factors(self) -> np.ndarray:
        """(charges,) What each one's prices are multiplied by: 0 if it watches nothing in this month."""
        daily = np.array([charge.daily for charge in self.tariff.demand], bool)
        return self.watched[:, 1:].any(axis=0) * self.share * np.where(daily, self.days, 1)

    @property
    def held_to(self) -> list[int | None]:
        """For each of `Usage.peaks_kw`, the one whose earlier values the ratchet holds it to."""
        demand = enumerate(self.tariff.demand, start=1)
        return [0, *({"overall": 0, "own": index, None: None}[charge.ratchet_on] for index, charge in demand)]

    def ratchet_share(self, earlier: date) -> float:
        """The share of that month's peaks that this one is billed for at least."""
        ratchet = self.tariff.ratchet
        months_ago = 12 * (self.month.year - earlier.year) + self.month.month - earlier.month
        return ratchet.share_of(earlier.month) if ratchet and 0 < months_ago <= ratchet.months else 0.0

    def floors_kw(self, earlier: Sequence[EarlierPeaks]) -> np.ndarray:
        """(..., 1 + charges) The least that the ratchet lets each billed peak be."""
        floors_kw = np.zeros(self.watched.shape[1])
        for month, peaks_kw in earlier:
            floors_kw = np.maximum(floors_kw, self.ratchet_share(month) * peaks_kw)
        held_to = self.held_to
        return floors_kw[..., [index or 0 for index in held_to]] * [index is not None for index in held_to]

    def measure(self, power_kw: np.ndarray) -> Usage:
        """`power_kw` is (..., steps of the whole clock), and negative where it is exported."""
        demand_kw = self.windows.of(power_kw)
        peaks_kw = [demand_kw.max(axis=-1, initial=0, where=watched) for watched in self.watched.T]
        bought_kwh, sold_kwh = (self.hours.of(kw.clip(min=0)) for kw in (power_kw, -power_kw))
        return Usage(bought_kwh, sold_kwh, np.stack(peaks_kw, axis=-1))

    def charge(self, usage: Usage, floors_kw: np.ndarray) -> Charges:
        """The month's energy fills the tiers, and each period pays for its share of each."""
        billed_kw = np.maximum(usage.peaks_kw, floors_kw)
        demand = np.zeros_like(billed_kw[..., 1:])
        for index, (charge, factor) in enumerate(zip(self.tariff.demand, self.demand_factors, strict=True)):
            steps = [(tier.up_to_kw, tier.price_per_kw) for tier in charge.tiers]
            demand[..., index] = factor * tiered_cost(billed_kw[..., 1 + index], steps, charge.price_per_kw)

        netted = np.array([period.export_price_per_kwh is None for period in self.periods])
        billed_kwh = usage.bought_kwh - usage.sold_kwh * netted
        month_kwh = billed_kwh.clip(min=0).sum(axis=-1)
        # A period that exports more than it uses is credited at its first tier's price.
        energy = billed_kwh * [period.first_price_per_kwh for period in self.periods]
        for index, period in enumerate(self.periods):
            if period.tiers:
                limits_kwh = (self.share * tier.limit_kwh(billed_kw[..., 0], self.days) for tier in period.tiers)
                tiers = [(kwh, tier.price_per_kwh) for kwh, tier in zip(limits_kwh, period.tiers, strict=True)]
                price = tiered_cost(month_kwh, tiers, period.price_per_kwh) / np.where(month_kwh > 0, month_kwh, 1)
                kwh = billed_kwh[..., index]
                energy[..., index] = np.where(kwh > 0, price * kwh, energy[..., index])
        exports = -usage.sold_kwh * [period.export_price_per_kwh or 0.0 for period in self.periods]
        return Charges(billed_kwh, energy, exports, billed_kw[..., 1:], demand, self.fixed)


def months_of(tariff: Tariff, clock: Clock) -> tuple[BillingMonth, ...]:
    """A step belongs to the month in which it starts."""
    month = clock.day_number.astype("datetime64[D]").astype("datetime64[M]")
    firsts, starts = np.unique(month, return_index=True)
    spans = zip(firsts.tolist(), starts.tolist(), [*starts[1:].tolist(), clock.steps], strict=True)
    return tuple(BillingMonth.of(tariff, clock, first, slice(start, stop)) for first, start, stop in spans)


def charge_months(
    months: Sequence[BillingMonth], usages: Sequence[Usage], earlier: Sequence[EarlierPeaks] = ()
) -> list[Charges]:
    """Each month's peaks join the `earlier` ones."""
    peaks = [*earlier, *(EarlierPeaks(each.month, usage.peaks_kw) for each, usage in zip(months, usages, strict=True))]
    return [month.charge(usage, month.floors_kw(peaks)) for month, usage in zip(months, usages, strict=True)]


def years_of(months: Sequence[BillingMonth]) -> list[tuple[slice, float]]:
    """Each twelve months and the rest, with the least that they cost together. Empty without a yearly minimum."""
    minimum = months[0].tariff.minimum_per_year if months else 0.0
    years = [slice(first, min(first + 12, len(months))) for first in range(0, len(months) if minimum else 0, 12)]
    return [(year, minimum * sum(month.share for month in months[year]) / 12) for year in years]


def minimum_charges(months: Sequence[BillingMonth], totals: Sequence[np.ndarray]) -> list[np.ndarray]:
    """What is added to each month's total to reach the minimums. `totals` may stop before the last month."""
    added = [
        (month.minimum - total).clip(min=0) * (month.minimum > 0) for month, total in zip(months, totals, strict=False)
    ]
    for year, owed in years_of(months):
        if year.stop <= len(totals):
            paid = np.sum([*totals[year], *added[year]], axis=0)
            added[year.stop - 1] = added[year.stop - 1] + (owed - paid).clip(min=0)
    return added
