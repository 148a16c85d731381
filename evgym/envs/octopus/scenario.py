"""An episode as data: who drives where and when, and in which vehicle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.errors import InputError
from evgym.data.travel import Commutes
from evgym.envs.octopus.commuters import CommuteGenerator

if TYPE_CHECKING:
    from evgym.envs.octopus.config import OctopusConfig
    from evgym.envs.octopus.site import OctopusSite


@dataclass(frozen=True)
class OctopusScenario:
    """One row for each vehicle. Reports name a vehicle by its row, from 0."""

    commutes: Commutes
    model: np.ndarray
    """The index in the config's `fleet`."""

    @classmethod
    def of(
        cls, stays: Sequence[Sequence[tuple[float, float, float]]], miles_home: ArrayLike = 0.0, model: ArrayLike = 0
    ) -> Self:
        """A day of one's own: for each vehicle, its stays as (arrival hour, departure hour, miles driven before)."""
        table = np.full((3, len(stays), max(map(len, stays), default=1) or 1), np.nan)
        try:
            for vehicle, own in enumerate(stays):
                table[:, vehicle, : len(own)] = np.array(own, float).reshape(len(own), 3).T
            each = [np.broadcast_to(values, len(stays)) for values in (miles_home, model)]
        except ValueError:
            raise InputError(
                "Give each vehicle a list of stays, each (arrival hour, departure hour, miles driven before). "
                "miles_home and model are one number, or one a vehicle."
            ) from None
        return cls(Commutes(table[0], table[1], table[2], each[0].astype(float)), each[1].astype(np.int64))


class ScenarioSource:
    """With the same seed, a smaller structure's vehicles are the first of a larger one's, as in the paper."""

    def __init__(self, config: "OctopusConfig", site: "OctopusSite | None" = None) -> None:
        """`site` is for a config that is still building its own."""
        self._vehicles, self._surveyed = config.vehicles, (site or config.site).surveyed
        self._generate = CommuteGenerator(config.commuters, config.vehicles, config.max_stays)
        shares = np.array([model.share for model in config.fleet])
        self._shares = shares / shares.sum()

    def draw(self, *seeds: int) -> OctopusScenario:
        """Of several seeds, the vehicles of their days end to end."""
        count, shares = self._vehicles, self._shares
        if self._surveyed is None:
            commutes = self._generate(seeds)
        else:
            days = len(self._surveyed.miles_home)
            rows = np.concatenate([np.random.default_rng([seed, 0]).integers(days, size=count) for seed in seeds])
            commutes = Commutes(*(column[rows] for column in self._surveyed))
        if len(shares) == 1:
            return OctopusScenario(commutes, np.zeros(len(seeds) * count, np.int64))
        models = [np.random.default_rng([seed, 1]).choice(len(shares), count, p=shares) for seed in seeds]
        return OctopusScenario(commutes, np.concatenate(models))
