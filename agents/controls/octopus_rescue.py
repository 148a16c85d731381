"""The last moment at which a vehicle must charge so as not to run flat, whatever an agent's network says."""

import math

import numpy as np

from evgym.core.compiling import kernel
from evgym.envs.common.observation import feature_tables
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.vehicles import SERVED_WITHIN_KWH

_OBSERVED = ("need_kwh", "rate_kw", "arrival_step", "departure_step", "most_kwh", "least_kwh")
_SOME_KWH = SERVED_WITHIN_KWH / 2


class Rescue:
    def __init__(self, config: OctopusConfig) -> None:
        site = config.site
        self._cables = len(site.charger_of_cable)
        self._arguments = (
            *feature_tables(config.layout, _OBSERVED),
            *(site.first_cable, config.max_stays, site.clock.step_hours),
        )

    def __call__(self, observations: np.ndarray, now: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(episodes, cables) The power that cannot be put off, and the steps that a vehicle could wait if alone."""
        least_kw, slack_steps = np.zeros((2, len(observations), self._cables))
        _rescue(least_kw, slack_steps, observations, now, *self._arguments)
        return least_kw, slack_steps


@kernel
def _rescue(
    least_kw: np.ndarray,
    slack_steps: np.ndarray,
    observations: np.ndarray,
    now: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    first_cable: np.ndarray,
    stays: int,
    step_hours: float,
) -> None:
    at, unit, work_steps = starts[0], scales[0], np.empty(least_kw.shape[1])
    for day, seen in enumerate(observations):
        work_steps[:] = 0.0
        for cable in range(len(work_steps)):
            need_kwh, rate_kw = seen[at.need_kwh + cable] * unit.need_kwh, seen[at.rate_kw + cable] * unit.rate_kw
            received_kwh = seen[at.most_kwh + (cable + 1) * stays - 1] * unit.most_kwh - need_kwh
            parked, slack = 0, math.inf
            for stay in range(cable * stays, (cable + 1) * stays):
                arrival = max(int(seen[at.arrival_step + stay] * unit.arrival_step + 0.5), now[day])
                parked += max(int(seen[at.departure_step + stay] * unit.departure_step + 0.5) - arrival, 0)
                lacking_kwh = seen[at.least_kwh + stay] * unit.least_kwh - received_kwh
                if parked and lacking_kwh > _SOME_KWH:
                    work_steps[cable] = math.ceil(lacking_kwh / (rate_kw * step_hours))
                    slack = slack_steps[day, cable] = min(slack, parked - work_steps[cable])
                    least_kw[day, cable] = lacking_kwh / step_hours
        # Vehicles on one charger may have to take turns, so each allows for all the others' work.
        for charger in range(len(first_cable) - 1):
            all_steps = work_steps[first_cable[charger] : first_cable[charger + 1]].sum()
            for cable in range(first_cable[charger], first_cable[charger + 1]):
                if slack_steps[day, cable] > all_steps - work_steps[cable]:
                    least_kw[day, cable] = 0.0
