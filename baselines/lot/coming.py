"""The vehicles that `mpc` expects within its horizon, as one class for the arrivals of each later block."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.horizon import Horizon, block_means
from evgym.baselines.lot.planning import Fleet
from evgym.envs.lot.arrivals import BLOCKS
from evgym.envs.lot.config import LotConfig

_KEPT = 1024  # a week of quarter hours, in about 10 MB


class Classes(NamedTuple):
    """Shared between calls, so not to be changed."""

    fleet: Fleet
    arrived: np.ndarray
    """(classes, blocks) The share that has arrived."""
    staying: np.ndarray
    """(classes, blocks) The share that is expected to be there."""


class Coming:
    def __init__(self, config: LotConfig, steps: int) -> None:
        """For horizons of up to `steps`."""
        site, hours = config.site, config.step_hours
        log_mean, log_spread = site.arrivals.log_stay()
        stay = beliefs.Remainder(log_mean, log_spread, np.full(BLOCKS, hours / 2))
        staying = stay.chance_above(hours * np.arange(steps)).T.tobytes()
        self._drivers = _Drivers(staying, tuple(site.arrivals.energy_kwh), site.vehicle_kw)
        self._arrivals = [beliefs.expected_arrivals(config, window) for window in site.windows]

    def within(self, window: int, horizon: Horizon) -> Classes:
        mean_count, block = (each[horizon.start : horizon.stop].tobytes() for each in self._arrivals[window])
        goes_on = horizon.stop < horizon.window.clock.steps
        return _classes(self._drivers, mean_count, block, horizon.firsts.tobytes(), goes_on)


class _Drivers(NamedTuple):
    staying: bytes
    """(steps, two-hour blocks of arrival) The chance of staying so long."""
    energy_kwh: tuple[float, ...]
    vehicle_kw: float


@lru_cache(maxsize=_KEPT)
def _classes(drivers: _Drivers, mean_counts: bytes, blocks: bytes, first_steps: bytes, goes_on: bool) -> Classes:
    """Arrays come as bytes to be kept by value: days repeat, and a worker gets a new copy of a policy each episode."""
    mean_count, block, firsts = np.frombuffer(mean_counts), np.frombuffer(blocks, int), np.frombuffer(first_steps, int)
    chance = np.frombuffer(drivers.staying).reshape(-1, BLOCKS).T
    steps = np.diff(firsts, append=len(block))
    mean = partial(block_means, firsts=firsts, steps=steps)
    count = mean(mean_count)[1:]

    def by_class(each_arrival_step: np.ndarray) -> np.ndarray:
        return (mean(each_arrival_step.T * mean_count)[..., 1:][..., count > 0] / count[count > 0]).T

    arrived = by_class(~np.tri(len(block), k=-1, dtype=bool))
    # Each window is the chance of staying, put off by as many steps as it starts before the end of the zeros.
    put_off = sliding_window_view(np.hstack([0 * chance, chance]), len(block), axis=1)
    staying = by_class(put_off[block, chance.shape[1] - np.arange(len(block))])
    # A stay that outlasts the horizon can be served in part beyond it, unless the episode ends first.
    within = staying.sum(axis=1) / by_class(chance.sum(axis=1)[block])
    need_kwh = by_class(np.array(drivers.energy_kwh)[block]) * (within if goes_on else 1.0)
    classes = len(need_kwh)
    fleet = Fleet(
        count=(count * steps[1:])[count > 0],
        charger=np.full(classes, -1),
        limit_kw=np.full(classes, drivers.vehicle_kw),
        need_kwh=need_kwh,
        room_kwh=need_kwh,
        delivered_kwh=np.zeros(classes),
        spare_kwh=np.full(classes, -1.0),
        hours_plugged=np.zeros(classes),
    )
    return Classes(fleet, mean(arrived), mean(staying))
