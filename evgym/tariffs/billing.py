"""The bill of a metered load, month by month and line by line."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, Clock, local_minutes, next_month, to_date
from evgym.data.series.model import Series
from evgym.tariffs.model import Tariff
from evgym.tariffs.months import BillingMonth, Charges, Usage, charge_months, minimum_charges


class Item(NamedTuple):
    """One line of a bill: an energy period with its kWh, or a demand charge with its billed kW."""

    name: str
    quantity: float
    unit: str
    cost: float


@dataclass(frozen=True)
class MonthBill:
    month: date
    share: float
    """How much of the month the load covers."""
    energy_kwh: float
    """Net of what was exported."""
    peak_kw: float
    own_peaks_kw: tuple[float, ...]
    """The peak that each demand charge watched."""
    energy: float
    demand: float
    fixed: float
    minimum: float
    """What is added to reach the minimum charge."""
    items: tuple[Item, ...]

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.minimum


def bill_months(tariff: Tariff, load: Series, prorate: bool = True) -> list[MonthBill]:
    """A gap counts as no load. With `prorate`, a part of a month pays that part of all that is charged by the month."""
    covered, usages = [], []
    for first_day, clock in _months(load):
        first, stop = np.searchsorted(clock.times_s + 30, load.edges_s[[0, -1]]).tolist()
        if first < stop:
            covered.append(BillingMonth.of(tariff, clock, first_day, slice(first, stop)))
            usages.append(covered[-1].measure(load.recorded(clock)))
    months = covered if prorate else [replace(month, share=1.0, fixed=month.whole_fixed) for month in covered]
    charged = charge_months(months, usages)
    minimums = minimum_charges(months, [charges.total for charges in charged])
    return [_month_bill(*each) for each in zip(covered, usages, charged, minimums, strict=True)]


def _months(load: Series) -> Iterator[tuple[date, Clock]]:
    """Each calendar month in which something was recorded, by the minute."""
    timezone = "UTC" if load.wall_clock else load.timezone
    first_day, last_day = local_minutes(load.edges_s[[0, -1]] - [0, 1], timezone) // MINUTES_A_DAY
    month = to_date(first_day).replace(day=1)
    while month <= to_date(last_day):
        clock = Clock.of_days(month, (next_month(month) - month).days, 1, timezone)
        first, last = np.searchsorted(load.edges_s, [clock.start_s + 1, clock.start_s + 60 * clock.steps])
        if np.isfinite(load.values[max(first - 1, 0) : last]).any():
            yield month, clock
        month = next_month(month)


def _month_bill(month: BillingMonth, usage: Usage, charges: Charges, minimum: np.ndarray) -> MonthBill:
    return MonthBill(
        month=month.month,
        share=month.share,
        energy_kwh=float(usage.bought_kwh.sum() - usage.sold_kwh.sum()),
        peak_kw=float(usage.peaks_kw[0]),
        own_peaks_kw=tuple(usage.peaks_kw[1:].tolist()),
        energy=float(charges.energy.sum() + charges.exports.sum()),
        demand=float(charges.demand.sum()),
        fixed=charges.fixed,
        minimum=float(minimum),
        items=tuple(_items(month, usage, charges)),
    )


def _items(month: BillingMonth, usage: Usage, charges: Charges) -> Iterator[Item]:
    for index, period in enumerate(month.periods):
        if kwh := float(charges.billed_kwh[index]):
            yield Item(period.name, kwh, "kWh", float(charges.energy[index]))
        if (sold_kwh := float(usage.sold_kwh[index])) and period.export_price_per_kwh is not None:
            yield Item(f"{period.name}, exported", -sold_kwh, "kWh", float(charges.exports[index]))
    for index in np.flatnonzero(month.demand_factors).tolist():
        yield Item(month.tariff.demand[index].name, float(charges.billed_kw[index]), "kW", float(charges.demand[index]))


def billing_notes(tariff: Tariff, load: Series, bills: list[MonthBill], prorate: bool = True) -> list[str]:
    """What a reader of this bill must know."""
    notes = [*load.file_notes, *(f"{gaps} They are billed as no load." for gaps in load.gaps())]
    notes = [f"{load.name}: {note}" for note in notes]
    if partial := " and ".join(f"{bill.share:.0%} of {bill.month:%Y-%m}" for bill in bills if bill.share < 1):
        rule = "pro-rated by that share" if prorate else "those of the whole month"
        notes.append(f"The load covers {partial}. Demand, fixed and minimum charges and energy tiers are {rule}.")
    step_minutes = np.median(np.diff(load.edges_s)) / 60
    if tariff.demand and step_minutes > tariff.demand_window_minutes:
        notes.append(
            f"The load has {step_minutes:g}-minute readings, and demand is billed on {tariff.demand_window_minutes}"
            "-minute means, so the real peaks may be higher."
        )
    if tariff.ratchet:
        notes.append(f"The ratchet knows no peak before {bills[0].month:%Y-%m}, so early months may be billed too low.")
    if (load.values < 0).any():
        notes.append("Negative load is taken as export, and is credited in the month in which it occurs.")
    return [*notes, *tariff.caveats]
