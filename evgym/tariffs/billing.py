"""The whole bill of a load, month by month, with the tiers, ratchets and minimums that the running meter lacks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, Clock, local_minutes, next_month, to_date
from evgym.data.series.model import Series
from evgym.tariffs.model import Tariff
from evgym.tariffs.rates import Rates
from evgym.tariffs.tiers import tiered_cost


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
    bills: list[MonthBill] = []
    for month, clock in _months(load):
        bills.append(_bill_month(tariff, load, month, clock, _floors_kw(tariff, month, bills), prorate))
    for first in range(0, len(bills) if tariff.minimum_per_year else 0, 12):
        year = bills[first : first + 12]
        owed = tariff.minimum_per_year * sum(bill.share if prorate else 1 for bill in year) / 12
        lacking = max(owed - sum(bill.total for bill in year), 0)
        bills[first + len(year) - 1] = replace(year[-1], minimum=year[-1].minimum + lacking)
    return bills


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


def _floors_kw(tariff: Tariff, month: date, earlier: list[MonthBill]) -> list[float]:
    """The least that the ratchet lets the overall peak be, and then each demand charge's own."""
    floors_kw = np.zeros(1 + len(tariff.demand))
    for bill in earlier:
        months_ago = 12 * (month.year - bill.month.year) + month.month - bill.month.month
        if tariff.ratchet and months_ago <= tariff.ratchet.months:
            peaks_kw = np.array([bill.peak_kw, *bill.own_peaks_kw])
            floors_kw = np.maximum(floors_kw, tariff.ratchet.share_of(bill.month.month) * peaks_kw)
    return floors_kw.tolist()


def _bill_month(
    tariff: Tariff, load: Series, month: date, clock: Clock, floors_kw: list[float], prorate: bool
) -> MonthBill:
    rates, days = Rates.of(tariff, clock), (next_month(month) - month).days
    power_kw = load.recorded(clock)
    covered = (clock.times_s + 30 >= load.edges_s[0]) & (clock.times_s + 30 < load.edges_s[-1])
    share = float(covered.mean()) if prorate else 1.0

    windows = np.arange(0, clock.steps, tariff.demand_window_minutes)
    # A window in which the load starts or ends is the mean of the minutes that it has.
    demand_kw = (np.add.reduceat(power_kw, windows) / np.add.reduceat(covered, windows).clip(min=1)).clip(min=0)
    watched = np.maximum.reduceat(rates.watched & covered[:, None], windows)
    peak_kw = float(demand_kw.max())
    own_peaks_kw = (demand_kw[:, None] * watched).max(axis=0).tolist()
    floor_kw, *own_floors_kw = floors_kw
    demand = []
    for index, charge in enumerate(tariff.demand):
        if watched[:, index].any():
            least_kw = {"overall": floor_kw, "own": own_floors_kw[index], None: 0}[charge.ratchet_on]
            billed_kw = max(own_peaks_kw[index], least_kw)
            cost = tiered_cost(billed_kw, [(t.up_to_kw, t.price_per_kw) for t in charge.tiers], charge.price_per_kw)
            demand.append(Item(charge.name, billed_kw, "kW", cost * share * (days if charge.daily else 1)))

    energy = list(_energy_items(tariff, rates.period, power_kw, max(peak_kw, floor_kw), days, share))
    energy_cost, demand_cost = (sum((item.cost for item in items), 0.0) for items in (energy, demand))
    fixed = float(rates.fixed[covered].sum() if prorate else rates.fixed.sum())
    owed = share * max(tariff.minimum_per_month, tariff.minimum_per_day * days)
    return MonthBill(
        month=month,
        share=float(covered.mean()),
        energy_kwh=float(power_kw.sum() / 60),
        peak_kw=peak_kw,
        own_peaks_kw=tuple(own_peaks_kw),
        energy=energy_cost,
        demand=demand_cost,
        fixed=fixed,
        minimum=max(owed - energy_cost - demand_cost - fixed, 0) if owed else 0.0,
        items=(*energy, *demand),
    )


def _energy_items(
    tariff: Tariff, period: np.ndarray, power_kw: np.ndarray, peak_kw: float, days: int, share: float
) -> Iterator[Item]:
    """The month's energy fills the tiers, and each period pays for its share of each."""
    bought_kwh, sold_kwh = (
        np.bincount(period, kw.clip(min=0) / 60, len(tariff.energy)) for kw in (power_kw, -power_kw)
    )
    netted = np.array([energy.export_price_per_kwh is None for energy in tariff.energy])
    billed_kwh = bought_kwh - sold_kwh * netted
    month_kwh = float(billed_kwh.clip(min=0).sum())
    for energy, kwh, exported_kwh in zip(tariff.energy, billed_kwh.tolist(), sold_kwh.tolist(), strict=True):
        tiers = [(share * tier.limit_kwh(peak_kw, days), tier.price_per_kwh) for tier in energy.tiers]
        if kwh > 0:
            yield Item(energy.name, kwh, "kWh", tiered_cost(month_kwh, tiers, energy.price_per_kwh) * kwh / month_kwh)
        elif kwh < 0:
            yield Item(energy.name, kwh, "kWh", kwh * (tiers[0][1] if tiers else energy.price_per_kwh))
        if exported_kwh and energy.export_price_per_kwh is not None:
            yield Item(f"{energy.name}, exported", -exported_kwh, "kWh", -exported_kwh * energy.export_price_per_kwh)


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
