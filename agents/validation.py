"""The cost by which a checkpoint is chosen."""

import numpy as np

from evgym.agents.network import Network
from evgym.agents.rollouts import make_vector_env, play
from evgym.agents.saved import guarded_actor
from evgym.agents.sites import Sites
from evgym.core.seeds import VALIDATION

_MOST_KEPT = 32  # building a site can take longer than its few episodes


class Validation:
    """On one site, the mean cost in money.

    Over random sites, the mean of each site's cost in percent of the untrained agent's there, so that all weigh alike.
    """

    def __init__(self, sites: Sites, network: Network) -> None:
        self._sites, self._network = sites, network
        self._untrained: dict[int, float] = {}
        self._kept = [sites.for_validation(number) for number in range(min(sites.validation_count, _MOST_KEPT))]

    def _site_cost(self, number: int, weights: np.ndarray) -> float:
        config = self._kept[number] if number < _MOST_KEPT else self._sites.for_validation(number)
        seeds = VALIDATION[number : self._sites.settings.validation_episodes : self._sites.validation_count]
        envs = make_vector_env(config, len(seeds), self._sites.settings.unmet_weight)

        def costs(tried: np.ndarray) -> np.ndarray:
            return play(envs, guarded_actor(config, self._network, tried), seeds).costs

        if not self._sites.settings.sites:
            return float(costs(weights).mean())
        if number not in self._untrained:
            self._untrained[number] = float(np.abs(costs(np.zeros_like(weights))).mean()) or 1.0
        return 100 * float(costs(weights).mean()) / self._untrained[number]

    def cost(self, weights: np.ndarray) -> float:
        return float(np.mean([self._site_cost(number, weights) for number in range(self._sites.validation_count)]))
