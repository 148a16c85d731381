"""What the lot's controls work out once from the config: the model of drivers on a grid, and the calendar."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evgym.agents.traffic import recent_growth
from evgym.baselines.lot.beliefs import Remainder, expected_arrivals
from evgym.core.records import filled, floats, record
from evgym.envs.lot.arrivals import BLOCKS, Arrivals
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.site import EpisodeWindow

LEAST_POWER = 0.1
"""A share of the typical power, which keeps logarithms finite."""
GRID_HOURS = 0.25
GRID_TIMES, GRID_KWH = 4 * 48 + 1, 80
"""The grid covers two days plugged in, and whole kWh delivered."""
_SHARES = {"at_risk": 1.0, "at_risk_if_brisk": 0.65, "at_risk_if_slow": 0.4, "at_risk_if_slowest": 0.2}
RISKS = record(f4=" ".join((*_SHARES, "need", "stay")))
"""The chance of leaving short at each of those shares of full power, and the hours still needed and left."""
STAKES = ("price_stake", "premium", "discount", "demand_stake", "demand_premium", "demand_discount")
"""Prices over that of a missing kWh: the present one, what waiting would save, and what it would add."""
SITE_TABLE_INPUTS = (*STAKES, "steady_now", "steady_soon", "steady_peak", "lumpiness", "billing_length")
CALENDAR_INPUTS = (
    *("price", "demand_price", "price_rises_soon", "price_falls_soon", "month_left"),
    *("hour_sine", "hour_cosine", "workday"),
)
_CALENDAR = floats(
    (
        *CALENDAR_INPUTS,
        *SITE_TABLE_INPUTS,
        "hours_until_cheaper",
        "hours_until_cheapest",
        "hours_until_end",
        "typical_kw",
    )
)
_WAITING_HOURS, _AHEAD_HOURS, _WORKING_HOURS = 10, 4, 10
_BUSY_SHARE = 0.28  # of a month's hours, in which one more kW of a peak could be used
_SHORTEST_MONTH_DAYS = 28
_HIGHEST_STAKE = 2.0
_QUANTILES = 12
_LONGEST_NEED_HOURS = 12
_SOON_HOURS = 2
_PRICE_CHANGE, _CHEAPEST = 0.05, 0.1  # shares of the range of prices
_ABOVE_ZERO = 1e-300


@lru_cache(maxsize=4)  # training and comparing build the same controls many times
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
        for name, share in _SHARES.items():
            reached_kwh = kwh[:GRID_KWH, None] + share * rating_kw * hours_left[:, None]
            risks[name][block] = np.interp(reached_kwh, kwh, need).mean(axis=2) / need[:GRID_KWH]
        need_kwh = Remainder(energy[0, block], energy[1, block], kwh[:GRID_KWH]).mean()
        risks["need"][block] = (need_kwh / rating_kw).clip(max=_LONGEST_NEED_HOURS)
        risks["stay"][block] = hours_left.mean(axis=1, keepdims=True)
    return np.ascontiguousarray(stays), risks


def _hours_until(happens: np.ndarray, step_hours: float) -> np.ndarray:
    """From each step to the next one, itself included, at which something happens or the episode is over."""
    steps = np.arange(len(happens))
    return (np.minimum.accumulate(np.where(happens, steps, len(steps))[::-1])[::-1] - steps) * step_hours


def _month_left(window: EpisodeWindow) -> np.ndarray:
    month = window.rates.month
    first, after = np.searchsorted(month, month), np.searchsorted(month, month, "right")
    return (after - np.arange(len(month))) / (after - first)


def _ahead(values: np.ndarray, hours: float, step_hours: float) -> np.ndarray:
    """(steps, steps ahead) Each step's value and those that follow within so many hours."""
    count = math.ceil(hours / step_hours)
    return sliding_window_view(np.pad(values, (0, count), "edge"), count + 1)


def missing_price_per_kwh(config: LotConfig) -> float:
    """What a driver's last kWh is worth."""
    if config.penalty == "linear":
        return config.unmet_price_per_kwh
    arrivals = config.site.arrivals
    return config.utility_weight / float(1 + np.average(arrivals.energy_kwh, weights=arrivals.block_share))


def _month_hours(window: EpisodeWindow) -> np.ndarray:
    """(steps,) How much of its billing month the episode holds."""
    return np.bincount(window.rates.month)[window.rates.month] * window.clock.step_hours


def _stakes(config: LotConfig, window: EpisodeWindow) -> dict[str, np.ndarray]:
    rates, hours = window.rates, window.clock.step_hours
    stakes = []
    for price in (rates.price_per_kwh, rates.demand_price_per_kw.sum(axis=1) / (_BUSY_SHARE * _month_hours(window))):
        lowest, highest = (
            _ahead(price, _WAITING_HOURS, hours).min(axis=1),
            _ahead(price, _AHEAD_HOURS, hours).max(axis=1),
        )
        stakes += [price, price - lowest, highest - price]
    ratios = np.array(stakes) / max(missing_price_per_kwh(config), _ABOVE_ZERO)
    return dict(zip(STAKES, np.sqrt(ratios.clip(0, _HIGHEST_STAKE)), strict=True))


def _steady_kw(config: LotConfig, window: EpisodeWindow) -> np.ndarray:
    """(steps,) The mean load if every vehicle charged evenly through the mean stay of its block."""
    arrivals, clock = config.site.arrivals, window.clock
    count, block = expected_arrivals(config, window)
    stay_steps = np.ceil(np.array(arrivals.stay_hours) / clock.step_hours).astype(int)[block]
    power_kw = count * np.array(arrivals.energy_kwh)[block] / (stay_steps * clock.step_hours)
    leaving_kw = np.bincount((np.arange(clock.steps) + stay_steps).clip(max=clock.steps), power_kw, clock.steps + 1)
    return (power_kw - leaving_kw[:-1]).cumsum()


def _typical_kw(config: LotConfig) -> float:
    """The mean power through the working hours of the week's busiest day."""
    arrivals, rating_kw = config.site.arrivals, np.array(config.site.rating_kw, float)
    busiest_day_kwh = (arrivals.expected(np.arange(7)) @ np.array(arrivals.energy_kwh)).max()
    growth = recent_growth(config.site.history) if config.site.history and config.months(0, None) else 1.0
    least_kw = np.median(rating_kw) if config.guesses_ratings else rating_kw.mean()  # records may have a fast charger
    return float(np.clip(max(growth, 1) * busiest_day_kwh / _WORKING_HOURS, least_kw, rating_kw.sum()))


def calendar(config: LotConfig, window: EpisodeWindow) -> np.ndarray:
    """A record for each step. A replayed month expects the traffic of the weeks before it, as the baselines do."""
    if config.months(0, None) and len(config.site.windows) > 1:
        config = config.for_months(window.start, window.start)
    rates, clock, typical_kw = window.rates, window.clock, _typical_kw(config)
    price, demand_price, hours = rates.price_per_kwh, rates.demand_price_per_kw.sum(axis=1), clock.step_hours
    rank = (price - price.min()) / (np.ptp(price) or 1.0)
    change = np.diff(rank, append=rank[-1])
    rises, falls = (
        _hours_until(happens, hours) + hours for happens in (change > _PRICE_CHANGE, change < -_PRICE_CHANGE)
    )
    angle = clock.hour_of_day * (2 * np.pi / 24)
    steady = _steady_kw(config, window) / typical_kw
    return filled(
        _CALENDAR,
        **_stakes(config, window),
        typical_kw=typical_kw,
        steady_now=steady,
        steady_soon=_ahead(steady, _AHEAD_HOURS, hours).max(axis=1),
        steady_peak=np.log(steady.max().clip(min=LEAST_POWER)),
        billing_length=math.log(min(len(window.weekdays) / _SHORTEST_MONTH_DAYS, 1)),
        lumpiness=math.sqrt(config.site.vehicle_kw / typical_kw),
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
