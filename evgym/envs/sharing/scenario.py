"""An episode of the network as data: how far each demand is from its forecast."""

import math
from dataclasses import dataclass

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.core.errors import InputError
from evgym.envs.common.splitmix import advanced, mixed
from evgym.envs.sharing.site import MAX_FACTOR, SharingSite


@dataclass(frozen=True)
class SharingScenario:
    """An episode: each demand as a multiple of its forecast."""

    factor: np.ndarray
    """(hours, sites) Demand over its forecast, from 0 to 2. A building's three loads move together."""


def checked_factor(network: SharingSite, scenario: SharingScenario) -> np.ndarray:
    if not isinstance(scenario, SharingScenario):
        raise InputError(f"The scenario is a {type(scenario).__name__}. The network takes a SharingScenario.")
    factor = np.asarray(scenario.factor, float)
    if factor.shape != network.sites.shape:
        raise InputError(f"The scenario's factor has shape {factor.shape}. Give {network.sites.shape}: hours by sites.")
    if not 0 <= factor.min() <= factor.max() <= MAX_FACTOR:
        raise InputError(f"The scenario's factor must lie from 0 to {MAX_FACTOR:g}. Raise the forecasts instead.")
    return factor


def factor_of(network: SharingSite, variability: float, errors: np.ndarray) -> np.ndarray:
    """(..., hours, sites) From standard normal errors: one for each building, then one that the stations share."""
    source = np.arange(len(network.names)).clip(max=len(network.buildings))
    return (1 + variability * errors[..., source]).clip(0, MAX_FACTOR)


@kernel
def draw_factors(factor: np.ndarray, slots: np.ndarray, seeds: np.ndarray, buildings: int, variability: float) -> None:
    """Draw `factor[slot]` for each slot from its seed, with the distribution of `factor_of`."""
    for index, slot in enumerate(slots):
        state, spare, has_spare = mixed(seeds[index]), 0.0, False
        for hour in range(factor.shape[1]):
            error = 0.0
            for site in range(factor.shape[2]):
                if site <= buildings:
                    if has_spare:
                        error = spare
                    else:
                        state, error, spare = _normal_pair(state)
                    has_spare = not has_spare
                factor[slot, hour, site] = min(max(1 + variability * error, 0.0), MAX_FACTOR)


@inlined
def _normal_pair(state: np.uint64) -> tuple[np.uint64, float, float]:
    """Marsaglia's polar method, on the two halves of one draw."""
    square = first = second = 1.0
    while square >= 1.0:
        state = advanced(state, 1)
        bits = mixed(state)
        first = (np.int64(bits >> np.uint64(32)) + 0.5) * 2.0**-31 - 1
        second = (np.int64(bits & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1
        square = first * first + second * second
    stretch = math.sqrt(-2 * math.log(square) / square)
    return state, first * stretch, second * stretch
