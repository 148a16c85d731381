"""A generated workplace whose drivers come back, each with habits of their own."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from evgym.core.compiling import kernel
from evgym.core.settings import Settings
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS, Arrivals

EARLIER_DAYS = 56
"""The drivers have been coming for so long when an episode begins."""
_Share = Annotated[float, Field(ge=0, le=1)]
_WEIBULL_POWER = -1.086  # its shape is about its spread to this power (Justus et al. 1978)


class Drivers(Settings):
    """Generated drivers who come back. `arrivals` still gives the numbers, and the means and spreads of each block."""

    regulars: Annotated[int, Field(ge=1, le=1_000_000)] = 200
    """How many drivers use the lot at any time, at most a million."""
    new_share: _Share = 0.015
    """The share of the sessions that are a newcomer's first. The newcomer takes the place of a regular."""
    odd_share: _Share = 0.08
    """The share of the sessions in which a driver keeps no habit."""
    arrival_spread: Annotated[float, Field(gt=0, le=1)] = 0.08
    """The standard deviation of a driver's place among a day's arrivals, as a share of them."""
    stay_habit: _Share = 0.6
    """The share of the variance of stays that the driver explains, beyond the hour of arrival."""
    energy_habit: _Share = 0.9
    """The same for needs."""

    def habits(
        self, arrivals: Arrivals, day: np.ndarray, hour_of_day: np.ndarray, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For arrivals in order: the driver's number, the stay in hours, and the need in kWh.

        Needs are log-normal. Stays are Weibull, since a working day is more often cut short than drawn out.
        """
        count, shares = len(day), np.cumsum([0, *arrivals.block_share]) / sum(arrivals.block_share)
        odd, new = generator.random((2, count)) < np.array([[self.odd_share], [self.new_share]])
        place = np.interp(hour_of_day, BLOCK_HOURS * np.arange(BLOCKS + 1), shares)
        place = 1 - abs(1 - (place + self.arrival_spread * generator.standard_normal(count)) % 2)  # reflected into 0, 1
        place = np.where(odd, generator.random(count), place)
        usual_places = np.sort(generator.random(self.regulars))
        driver = _who_comes(np.searchsorted(usual_places[:-1], place), day, new, self.regulars)

        habit = np.where(odd, 0.0, np.array([[self.stay_habit], [self.energy_habit]]))
        own = generator.standard_normal((2, self.regulars + count))[:, driver]
        stay, energy = np.sqrt(habit) * own + np.sqrt(1 - habit) * generator.standard_normal((2, count))
        block = (hour_of_day // BLOCK_HOURS).astype(int) % BLOCKS
        shape = np.broadcast_to(arrivals.stay_spread, BLOCKS) ** _WEIBULL_POWER
        scale_hours = np.array(arrivals.stay_hours) / [math.gamma(1 + 1 / each) for each in shape]
        log_mean, log_spread = arrivals.log_energy()[:, block]
        return (
            driver,
            scale_hours[block] * _to_exponential(stay) ** (1 / shape[block]),
            np.exp(log_mean + log_spread * energy),
        )


@kernel
def _to_exponential(normal: np.ndarray) -> np.ndarray:
    """The same quantiles of a standard exponential distribution."""
    return np.array([-math.log(math.erfc(each / math.sqrt(2)) / 2) for each in normal])


@kernel
def _who_comes(wanted: np.ndarray, day: np.ndarray, new: np.ndarray, regulars: int) -> np.ndarray:
    """The nearest regular who has not yet come that day. Where all have, it is a visitor who never returns."""
    holder, last_day = np.arange(regulars), np.full(regulars, -1)
    driver, come_today = regulars + np.arange(len(day)), 0
    for session in range(len(day)):
        come_today = come_today + 1 if session and day[session] == day[session - 1] else 1
        if come_today > regulars:
            continue
        seat, tried = wanted[session], 0
        while not 0 <= seat < regulars or last_day[seat] == day[session]:
            tried += 1
            seat = wanted[session] + math.ceil(tried / 2) * (1 if tried % 2 else -1)
        if new[session]:
            holder[seat] = driver[session]
        driver[session], last_day[seat] = holder[seat], day[session]
    return driver
