"""What the vehicles that have not yet come are expected to need, from training days."""

from typing import NamedTuple

import numpy as np

from evgym.core.seeds import TRAINING
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.scenario import ScenarioSource
from evgym.envs.octopus.vehicles import Fleet

_SAMPLED_VEHICLES = 2000


class Expected(NamedTuple):
    """Vehicles as one pool, on no particular charger. Each array is (steps,)."""

    step_kwh: np.ndarray
    """The most that they can take in the step."""
    least_kwh: np.ndarray
    most_kwh: np.ndarray
    """What they have by the end of the step, if they all charge as late, or as early, as they can."""


class Outlook:
    def __init__(self, config: OctopusConfig) -> None:
        config = config.for_training()
        config = config.replace(vehicles=_SAMPLED_VEHICLES, chargers=[{"cables": 32}], shared_output=False)
        self._sample = Fleet(config).vehicles(ScenarioSource(config).draw(TRAINING.start))
        self._steps = config.site.clock.steps

    def after(self, step: int, count: int) -> Expected | None:
        """For `count` vehicles that first come after this step."""
        later = self._sample.select(np.flatnonzero(self._sample.arrival_step[:, 0] > step))
        if not (count > 0 and len(later.rate_kw)):
            return None
        full_kwh, ends = later.rate_kw[:, None] * later.step_hours, np.arange(1, self._steps + 1)
        reach_kwh, most_kwh = np.zeros((2, len(full_kwh), self._steps))
        stays = later.arrival_step, later.departure_step, np.diff(later.most_kwh, prepend=0)
        for arrival, departure, stay_kwh in zip(*(each.T[..., None] for each in stays), strict=True):
            kwh = (ends - arrival).clip(0, departure - arrival) * full_kwh
            reach_kwh += kwh
            most_kwh += np.minimum(kwh, stay_kwh)
        least_kwh = (later.need_kwh[:, None] - (reach_kwh[:, -1:] - reach_kwh)).clip(0, most_kwh)
        reach, least, most = (count * kwh.mean(axis=0) for kwh in (reach_kwh, least_kwh, most_kwh))
        return Expected(np.diff(reach, prepend=0).clip(min=0), least, most)
