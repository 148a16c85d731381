"""What the lot's controls work out once from the config: the model of drivers on a grid, and the calendar."""

import numpy as np

from evgym.baselines.lot.beliefs import Remainder
from evgym.core.records import filled, floats, record
from evgym.envs.lot.arrivals import BLOCKS, Arrivals
from evgym.envs.lot.site import EpisodeWindow

GRID_HOURS = 0.25
GRID_TIMES, GRID_KWH = 4 * 48 + 1, 80
"""The grid covers two days plugged in, and whole kWh delivered."""
RISKS = record(f4="at_risk at_risk_if_slow need")
"""The chance of leaving short at full power and at `_SLOW` of it, and the hours of charging still needed."""
CALENDAR_INPUTS = (
    *("price", "demand_price", "price_rises_soon", "price_falls_soon", "month_left"),
    *("hour_sine", "hour_cosine", "workday"),
)
_CALENDAR = floats((*CALENDAR_INPUTS, "hours_until_cheaper", "hours_until_cheapest", "hours_until_end"))
_SLOW = 0.4
_QUANTILES = 12
_LONGEST_NEED_HOURS = 12
_SOON_HOURS = 2
_PRICE_CHANGE, _CHEAPEST = 0.05, 0.1  # shares of the range of prices
_ABOVE_ZERO = 1e-300


def driver_tables(arrivals: Arrivals, rating_kw: float) -> tuple[np.ndarray, np.ndarray]:
    """By block of arrival: the chance of staying beyond each time, and the `RISKS` at each point of the grid."""
    # These reach past the grid, for the rest of the stay and what it delivers.
    hours, kwh = (np.arange(3 * GRID_TIMES) + 0.5) * GRID_HOURS, np.arange(4.0 * GRID_KWH)
    stay, energy, nothing = arrivals.log_stay(), arrivals.log_energy(), np.zeros(BLOCKS)
    stays = Remainder(stay[0], stay[1], nothing).chance_above(hours).clip(min=_ABOVE_ZERO)
    needs = Remainder(energy[0], energy[1], nothing).chance_above(kwh).clip(min=_ABOVE_ZERO)
    risks = np.empty((BLOCKS, GRID_TIMES, GRID_KWH), RISKS)
    for block, need in enumerate(needs):
        hours_left = Remainder(stay[0, block], stay[1, block], hours[:GRID_TIMES]).quantiles(_QUANTILES)
        for name, share in (("at_risk", 1.0), ("at_risk_if_slow", _SLOW)):
            reached_kwh = kwh[:GRID_KWH, None] + share * rating_kw * hours_left[:, None]
            risks[name][block] = np.interp(reached_kwh, kwh, need).mean(axis=2) / need[:GRID_KWH]
        need_kwh = Remainder(energy[0, block], energy[1, block], kwh[:GRID_KWH]).mean()
        risks["need"][block] = (need_kwh / rating_kw).clip(max=_LONGEST_NEED_HOURS)
    return np.ascontiguousarray(stays), risks


def _hours_until(happens: np.ndarray, step_hours: float) -> np.ndarray:
    """From each step to the next one, itself included, at which something happens or the episode is over."""
    steps = np.arange(len(happens))
    return (np.minimum.accumulate(np.where(happens, steps, len(steps))[::-1])[::-1] - steps) * step_hours


def _month_left(window: EpisodeWindow) -> np.ndarray:
    month = window.rates.month
    first, after = np.searchsorted(month, month), np.searchsorted(month, month, "right")
    return (after - np.arange(len(month))) / (after - first)


def calendar(window: EpisodeWindow) -> np.ndarray:
    """A record for each step."""
    rates, clock = window.rates, window.clock
    price, demand_price, hours = rates.price_per_kwh, rates.demand_price_per_kw.sum(axis=1), clock.step_hours
    rank = (price - price.min()) / (np.ptp(price) or 1.0)
    change = np.diff(rank, append=rank[-1])
    rises, falls = (
        _hours_until(happens, hours) + hours for happens in (change > _PRICE_CHANGE, change < -_PRICE_CHANGE)
    )
    angle = clock.hour_of_day * (2 * np.pi / 24)
    return filled(
        _CALENDAR,
        price=rank,
        demand_price=demand_price / (demand_price.max() or 1.0),
        price_rises_soon=np.exp(-rises / _SOON_HOURS),
        price_falls_soon=np.exp(-falls / _SOON_HOURS),
        month_left=_month_left(window),
        hour_sine=np.sin(angle),
        hour_cosine=np.cos(angle),
        workday=rates.workday,
        hours_until_cheaper=falls * (rank > _CHEAPEST),
        hours_until_cheapest=_hours_until(rank <= _CHEAPEST, hours),
        hours_until_end=np.arange(clock.steps, 0, -1) * hours,
    )
