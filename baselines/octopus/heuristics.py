"""Rules that need no solver."""

import numpy as np

from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.kernel import FITS_WITHIN_KW, FULL_WITHIN_KWH
from evgym.envs.octopus.observation import exact_rates_kw
from evgym.evaluation.policy import Policy


class Uncontrolled(Policy):
    """Today's practice: every vehicle has a single-cable charger, and charges as soon as it parks."""

    def site(self, config: OctopusConfig) -> OctopusConfig:
        return config.replace(shared_output=False)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return np.ones(len(self.config.site.charger_of_cable))


class FirstCome(Policy):
    """Each charger serves its waiting vehicles in the order in which they last plugged in."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        view, site = self.config.layout.view(observation), self.config.site
        arrival = np.rint(view.arrival_step)
        plugged_at = np.where((arrival <= round(view.step)) & (view.departure_step > arrival + 0.5), arrival, 0).max(1)
        waiting = np.flatnonzero(view.room_kwh > FULL_WITHIN_KWH)
        queue = waiting[np.lexsort((plugged_at[waiting], site.charger_of_cable[waiting]))]
        free_kw, shares = site.output_kw.tolist(), np.zeros(len(arrival))
        rates_kw, room_kw = exact_rates_kw(self.config, view), view.room_kwh / site.clock.step_hours
        for cable, charger in zip(queue.tolist(), site.charger_of_cable[queue].tolist(), strict=True):
            if self.config.partial_power:
                shares[cable] = min(free_kw[charger], room_kw[cable], rates_kw[cable]) / rates_kw[cable]
            else:
                shares[cable] = rates_kw[cable] <= free_kw[charger] + FITS_WITHIN_KW
            free_kw[charger] -= shares[cable] * rates_kw[cable]
        return 2 * shares - 1
