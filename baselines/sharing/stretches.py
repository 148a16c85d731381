"""A long horizon as stretches of whole days, each a linear program of the whole network."""

from typing import Any

import numpy as np

from evgym.baselines.sharing.recourse import Recourse
from evgym.envs.sharing.site import SharingSite, State

DAY = 24
_STEEPEST_EDGE = 2
STRETCH_SITE_HOURS = 2200
"""The simplex method's time grows faster than the size, so a larger program is split."""


def stretches(network: SharingSite) -> list[slice]:
    hours, sites = network.sites.shape
    length = hours if hours * sites <= STRETCH_SITE_HOURS else max(STRETCH_SITE_HOURS // sites // DAY, 1) * DAY
    return [slice(start, min(start + length, hours)) for start in range(0, hours, length)]


def fresh_state(network: SharingSite, hour: int) -> State:
    """As if the episode began in this hour."""
    free_kw = network.rates.free_kw[network.rates.month[hour]]
    return network.start_state()._replace(hour=hour, peak_kw=np.tile(free_kw, (len(network.names), 1)))


class WarmStarts:
    """Starts each program from the basis of an earlier one of its shape. Days and scenarios are much alike."""

    def __init__(self) -> None:
        self._bases: dict[tuple[int, int, bytes], Any] = {}

    def solve(self, recourse: Recourse) -> float:
        highs, model = recourse.highs, recourse.model
        shape = highs.getNumCol(), highs.getNumRow(), model.network.rates.workday[model.during].tobytes()
        if shape in self._bases:
            highs.setBasis(self._bases[shape])
            if model.pooled and model.peaks:  # these bases are dense, and exact weights then halve the time
                highs.setOptionValue("simplex_dual_edge_weight_strategy", _STEEPEST_EDGE)
        cost = recourse.solve()
        if shape not in self._bases:
            self._bases[shape] = highs.getBasis()
        return cost
