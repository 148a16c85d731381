"""The prices that a site of a given size pays for one more kWh or kW, for the running meter and the optimisers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evgym.tariffs.model import DemandCharge
from evgym.tariffs.months import BillingMonth, EarlierPeaks, Usage
from evgym.tariffs.rates import Rates

_NUDGE = 1e-3  # kWh or kW
_DIGITS = 7
"""A slope is rounded, so that prices that are equal in the tariff stay equal."""


def marginal_rates(
    rates: Rates, months: Sequence[BillingMonth], usual_kw: np.ndarray, earlier: Sequence[EarlierPeaks] = ()
) -> Rates:
    """`usual_kw` is (steps,), a load of the site's size. Minimum charges are left out, since they make no price."""
    price_per_kwh, demand_price_per_kw = rates.price_per_kwh.copy(), np.zeros_like(rates.demand_price_per_kw)
    free_kw, demand = np.zeros_like(rates.free_kw), rates.tariff.demand
    for number, month in enumerate(months):
        usage, floors_kw = month.measure(usual_kw), month.floors_kw(earlier)
        free_kw[number] = np.maximum(floors_kw[1:], [_free_kw(charge) for charge in demand])
        billed_kw = np.maximum(usage.peaks_kw[1:], free_kw[number])
        prices = month.demand_factors * [_price_above(*pair) for pair in zip(demand, billed_kw, strict=True)]
        if any(period.tiers for period in month.periods):
            per_kwh, per_kw = _energy_slopes(month, usage, floors_kw)
            price_per_kwh[month.steps] = _by_step(month, per_kwh)
            # Tiers in kWh for each kW put a price on the overall peak, which a charge that always watches can carry.
            for charge in np.flatnonzero(month.watched[:, 1:].all(axis=0))[:1]:
                prices[charge] += max(per_kw, 0.0)
        demand_price_per_kw[month.steps] = rates.watched[month.steps] * prices
    return replace(rates, price_per_kwh=price_per_kwh, demand_price_per_kw=demand_price_per_kw, free_kw=free_kw)


def export_prices(rates: Rates, months: Sequence[BillingMonth]) -> np.ndarray:
    """(steps,) What the tariff pays for a kWh that is exported. One that is netted saves the price of energy."""
    prices = np.empty(rates.clock.steps)
    for month in months:
        stated = np.array([period.export_price_per_kwh for period in month.periods], float)
        netted_share = _by_step(month, np.isnan(stated))
        prices[month.steps] = _by_step(month, np.nan_to_num(stated)) + netted_share * rates.price_per_kwh[month.steps]
    return prices


def _by_step(month: BillingMonth, by_period: np.ndarray) -> np.ndarray:
    """The mean over each step's minutes."""
    period, step, hours = month.hours
    step = step - month.steps.start
    return np.bincount(step, hours * by_period[period]) / np.bincount(step, hours)


def _free_kw(charge: DemandCharge) -> float:
    """The part of the peak that costs nothing."""
    free_kw = 0.0
    for tier in charge.tiers:
        if tier.price_per_kw and tier.up_to_kw > free_kw:
            break
        free_kw = max(free_kw, tier.up_to_kw)
    return free_kw


def _price_above(charge: DemandCharge, peak_kw: float) -> float:
    return next((tier.price_per_kw for tier in charge.tiers if tier.up_to_kw > peak_kw), charge.price_per_kw)


def _energy_slopes(month: BillingMonth, usage: Usage, floors_kw: np.ndarray) -> tuple[np.ndarray, float]:
    """What energy costs more for one more kWh in each period, and for one more kW of the overall peak."""
    count = len(month.periods)
    nudges = _NUDGE * np.eye(count + 2)  # a row for each period, one for the peak, and one that changes nothing
    nudged = Usage(usage.bought_kwh + nudges[:, :count], usage.sold_kwh, usage.peaks_kw + nudges[:, count, None])
    energy = month.charge(nudged, floors_kw).energy.sum(axis=-1)
    slopes = ((energy[:-1] - energy[-1]) / _NUDGE).round(_DIGITS)
    # A kWh also pushes other periods' energy into later tiers, which must not make a price unlike any in the tariff.
    listed = [[period.price_per_kwh, *(tier.price_per_kwh for tier in period.tiers)] for period in month.periods]
    return slopes[:count].clip(min(map(min, listed)), max(map(max, listed))), float(slopes[count])
