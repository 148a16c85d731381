"""The working days of each episode, with their prices, demand charges and typical building load."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from evgym.core.clock import MINUTES_A_DAY, Clock, next_month, to_day_number
from evgym.data.series.model import Series
from evgym.envs.common.history import weekdays_of
from evgym.tariffs.model import DemandCharge, EnergyPeriod, Tariff, TimeWindow
from evgym.tariffs.rates import Rates

if TYPE_CHECKING:
    from evgym.envs.assignment.config import AssignmentConfig


@dataclass(frozen=True)
class BillingWindow:
    """The dates of an episode, all in one billing month. Charges that a month lacks are padding, priced at 0."""

    start: date
    weekdays: np.ndarray
    """(days,) Monday is 0, and a holiday is a Sunday."""
    workday: np.ndarray
    """(days,)"""
    price_per_kwh: np.ndarray
    """(days, steps)"""
    building_kw: np.ndarray
    """(days, steps) The typical load."""
    watched: np.ndarray
    """(days, charges, steps) Whether the step counts towards the charge's peak."""
    demand_price_per_kw: np.ndarray
    """(charges,)"""
    target_kw: np.ndarray
    """(charges,) Where each target peak starts."""

    @property
    def days(self) -> int:
        return len(self.workday)

    @property
    def end(self) -> date:
        return self.start + timedelta(days=self.days)


def tariff_of(config: "AssignmentConfig") -> Tariff:
    """The config's tariff, or its listed prices as one."""
    if config.tariff:
        return config.tariff
    prices = np.broadcast_to(0 if config.prices else config.price_per_kwh, config.hours)
    hourly = [
        EnergyPeriod(name=f"{hour}:00", price_per_kwh=price, when=(TimeWindow(hours=(f"{hour}:00-{hour + 1}:00",)),))
        for hour, price in enumerate(prices, config.start_hour)
    ]
    return Tariff(
        name="listed prices",
        energy=(*hourly, EnergyPeriod(name="outside the working day", price_per_kwh=0)),
        demand=(DemandCharge(name="demand", price_per_kw=config.demand_price_per_kw),),
    )


def build_windows(
    config: "AssignmentConfig", tariff: Tariff, span: Clock, prices: Series | None, load: Series | None
) -> list[BillingWindow]:
    """The episodes of the whole days in `span`. Targets are those of whole billing months."""
    start, end = span.time_of(0).date(), span.time_of(span.steps).date()
    first = start.replace(day=1)
    days = (next_month(end - timedelta(days=1)) - first).days
    clock = Clock.of_days(first, days, config.step_minutes, span.timezone)
    rates = Rates.of(tariff, clock, prorate=False)
    steps = working_steps(config, clock, first, days)
    weekdays = weekdays_of(tariff, first, days)
    has_weekends = config.sessions is not None or config.arrivals.weekend_per_day is not None
    workday = rates.workday | (not has_weekends)
    building_kw = (_padded_to_clock(load, span, clock) if load else config.building.typical_kw(clock, workday))[steps]
    price_per_kwh = (_padded_to_clock(prices, span, clock) if prices else rates.price_per_kwh)[steps]
    demand_price = rates.demand_price_per_kw[steps].transpose(0, 2, 1) * config.demand_charges

    month_of = rates.month[steps[:, 0]]
    months = [np.flatnonzero(month_of == month) for month in range(month_of[-1] + 1)]
    charges = max(np.count_nonzero(demand_price[month].any(axis=(0, 2))) for month in months)
    simulated = config.building.simulated_months(config.hours) if charges else np.empty(0)
    windows = []
    for month in months:
        prices = demand_price[month].max(axis=(0, 2))
        kept = np.argsort(prices == 0, kind="stable")[:charges]
        watched = demand_price[month][:, kept] > 0
        target_kw = [config.building.target_kw(building_kw[month] * each, simulated) for each in watched.swapaxes(0, 1)]
        for part in _episodes(config, month[(month >= (start - first).days) & (month < (end - first).days)]):
            windows.append(
                BillingWindow(
                    start=first + timedelta(days=int(part[0])),
                    weekdays=weekdays[part],
                    workday=workday[steps[part, 0]],
                    price_per_kwh=price_per_kwh[part],
                    building_kw=building_kw[part],
                    watched=np.ascontiguousarray(watched[part - month[0]]),
                    demand_price_per_kw=prices[kept],
                    target_kw=np.array(target_kw),
                )
            )
    return windows


def _padded_to_clock(series: Series, span: Clock, clock: Clock) -> np.ndarray:
    """The series on the clock, and 0 outside the span, which is all that it has to cover."""
    before = (span.start_s - clock.start_s) // (60 * clock.step_minutes)
    return np.pad(series.on(span), (before, clock.steps - span.steps - before))


def working_steps(config: "AssignmentConfig", clock: Clock, first: date, days: int) -> np.ndarray:
    """(days, steps) Each working day's steps on the clock. Its length is real time, also when clocks change."""
    opening = (to_day_number(first) + np.arange(days)) * MINUTES_A_DAY + 60 * config.start_hour
    opening_step = np.maximum.accumulate(clock.local_minutes).searchsorted(opening)
    return (opening_step[:, None] + np.arange(config.steps)).clip(max=clock.steps - 1)


def _episodes(config: "AssignmentConfig", days: np.ndarray) -> Iterator[np.ndarray]:
    """The last episode of a month may be shorter, so that no date is left out."""
    length = len(days) if config.days == "month" else config.days
    return (days[first : first + length] for first in range(0, len(days), length))
