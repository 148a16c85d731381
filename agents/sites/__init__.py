"""Random sites to train over, and the facts by which a site is told from those that an agent has seen.

Each environment has a module here with `random_config` and `site_facts`, which its `Family` names.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evgym.agents.settings import TrainSettings
from evgym.core.registry import resolve
from evgym.envs.common.config import EnvConfig

Ranges = dict[str, tuple[float, float]]
"""The least and the greatest value of each fact."""

_TRAINING, _VALIDATION = 1, 2
_MOST_SURVEYED = 32
_EPISODES_A_SITE = 4


@dataclass(frozen=True)
class Sites:
    """The sites of one seed's training. Number 0 is the given config, and without `settings.sites` there is no other.

    A site is drawn again whenever it is asked for, so memory does not grow with their number.
    """

    given: EnvConfig
    settings: TrainSettings
    seed: int

    @cached_property
    def _given_for_training(self) -> EnvConfig:
        return self.given.for_training()

    def _site(self, number: int, *stream: int) -> EnvConfig:
        reference = self.given.family.random_config
        assert reference is not None
        config: EnvConfig = resolve(reference)(self._given_for_training, np.random.default_rng([number, *stream]))
        return config

    @cached_property
    def first(self) -> EnvConfig:
        """The given site, as the first update plays it."""
        return self.settings.training_config(self.given)

    @cached_property
    def whole_length(self) -> EnvConfig:
        """The given site, without the shorter episodes of `episode_days`."""
        return self.settings.validation_config(self.given)

    def at_turn(self, update: int) -> EnvConfig:
        """The site of an update."""
        number = update % (self.settings.sites + 1)
        return self._site(number, _TRAINING, self.seed) if number else self.first

    def surveyed(self) -> Iterator[EnvConfig]:
        for number in range(min(self.settings.sites, _MOST_SURVEYED) + 1):
            yield self.at_turn(number)

    @property
    def validation_count(self) -> int:
        """How many sites share the validation episodes."""
        if not self.settings.sites:
            return 1
        return min(max(self.settings.validation_episodes // _EPISODES_A_SITE, 2), self.settings.validation_episodes)

    def for_validation(self, number: int) -> EnvConfig:
        """All seeds have the same ones, so that their validation costs can be compared."""
        return self._site(number, _VALIDATION) if number else self.whole_length


def facts_of(config: EnvConfig) -> dict[str, float]:
    """To three digits, as they are printed."""
    facts = resolve(config.family.site_facts)(config) if config.family.site_facts else {}
    return {name: float(f"{value:.3g}") if isinstance(value, float) else int(value) for name, value in facts.items()}


def widened(ranges: Ranges, facts: Mapping[str, float]) -> Ranges:
    met = {name: (*ranges.get(name, ()), value) for name, value in facts.items()}
    return ranges | {name: (min(values), max(values)) for name, values in met.items()}


def outside(ranges: Ranges, config: EnvConfig) -> list[str]:
    """One sentence if the site has facts outside the ranges, and else none."""
    found = [
        f"{name} is {value:,g} (trained on {ranges[name][0]:,g} to {ranges[name][1]:,g})"
        for name, value in (facts_of(config) if ranges else {}).items()
        if name in ranges and not ranges[name][0] <= value <= ranges[name][1]
    ]
    return [f"this site is unlike any that it was trained on, since {' and '.join(found)}."] if found else []
