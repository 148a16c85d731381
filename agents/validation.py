"""The cost by which a checkpoint is chosen."""

from typing import Any

import numpy as np

from evgym.agents.controls import Controls
from evgym.agents.network import Actor, Network
from evgym.agents.rollouts import make_vector_env, play
from evgym.agents.saved import guarded_controls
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
        self._kept = [self._stage(number) for number in range(min(sites.validation_count, _MOST_KEPT))]

    def _stage(self, number: int) -> tuple[Any, Controls, range]:
        sites, config = self._sites, self._sites.for_validation(number)
        seeds = VALIDATION[number : sites.settings.validation_episodes : sites.validation_count]
        envs = make_vector_env(config, len(seeds), sites.settings.unmet_weight)
        return envs, guarded_controls(config, self._network), seeds

    def _site_cost(self, number: int, weights: np.ndarray) -> float:
        envs, controls, seeds = self._kept[number] if number < _MOST_KEPT else self._stage(number)

        def costs(tried: np.ndarray) -> np.ndarray:
            return play(envs, Actor(controls, self._network, tried), seeds).costs

        if not self._sites.settings.sites:
            return float(costs(weights).mean())
        if number not in self._untrained:
            self._untrained[number] = float(np.abs(costs(np.zeros_like(weights))).mean()) or 1.0
        return 100 * float(costs(weights).mean()) / self._untrained[number]

    def cost(self, weights: np.ndarray) -> float:
        return float(np.mean([self._site_cost(number, weights) for number in range(self._sites.validation_count)]))
