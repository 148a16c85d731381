"""Whole episodes on the native vector environments."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from evgym.agents.controls import Group, controls_for
from evgym.agents.network import Head, Network
from evgym.agents.sites import Sites
from evgym.core.registry import resolve
from evgym.core.seeds import TRAINING
from evgym.envs.common.config import EnvConfig
from evgym.wrappers.vector import ReweightCosts

_SURVEY_EPISODES = 8
_SURVEY_NOISE = 0.5
_SAMPLES_A_SITE = 4000


class Played(NamedTuple):
    costs: np.ndarray
    steps: int


def make_vector_env(config: EnvConfig, count: int, unmet_weight: float = 1.0, **options: Any) -> Any:
    """The weight acts on the rewards, so that an agent reads the same prices in training as afterwards."""
    envs = resolve(config.family.vector_entry_point)(count, config, **options)
    return envs if unmet_weight == 1 else ReweightCosts(envs, unmet_cost=unmet_weight)


def training_seeds(generator: np.random.Generator, count: int) -> np.ndarray:
    return generator.integers(TRAINING.start, TRAINING.stop, count)


def play(envs: Any, act: Callable[[np.ndarray], np.ndarray], seeds: Sequence[int] | np.ndarray) -> Played:
    """One episode in each sub-environment."""
    observations, _ = envs.reset(seed=[int(seed) for seed in seeds])
    costs, running, steps = np.zeros(len(seeds)), np.ones(len(seeds), bool), 0
    while count := np.count_nonzero(running):
        observations, rewards, over, _, _ = envs.step(act(observations))
        costs -= rewards * running
        running &= ~over
        steps += int(count)
    return Played(costs, steps)


def _survey_site(config: EnvConfig, generator: np.random.Generator) -> tuple[list[tuple[Group, np.ndarray]], Played]:
    """Each group's (samples, inputs) in a few training episodes with random outputs."""
    controls = controls_for(config)
    seen: list[list[np.ndarray]] = [[] for _ in controls.groups]

    def act(observations: np.ndarray) -> np.ndarray:
        rows = controls.encode(observations)
        for samples, (features, present) in zip(seen, rows, strict=True):
            samples.append(features[present])
        shapes = [(len(observations), group.members, len(group.outputs)) for group in controls.groups]
        outputs = [_SURVEY_NOISE * generator.standard_normal(shape, np.float32) for shape in shapes]
        return controls.decode(observations, rows, outputs)

    played = play(make_vector_env(config, _SURVEY_EPISODES), act, training_seeds(generator, _SURVEY_EPISODES))
    by_group = zip(controls.groups, map(np.concatenate, seen), strict=True)
    return [(group, controls.telling(group, samples)) for group, samples in by_group], played


def sample_inputs(sites: Sites, generator: np.random.Generator) -> tuple[list[tuple[Group, np.ndarray]], Played]:
    """Each group's (samples, inputs) at the sites. Random sites each give as many."""
    groups: dict[str, Group] = {}
    samples: dict[str, list[np.ndarray]] = {}
    plays = []
    for config in sites.surveyed():
        seen, played = _survey_site(config, generator)
        plays.append(played)
        for group, rows in seen:
            if len(rows):
                groups[group.name] = group
                kept = generator.choice(rows, _SAMPLES_A_SITE) if sites.settings.sites else rows
                samples.setdefault(group.name, []).append(kept)
    costs, steps = zip(*plays, strict=True)
    sampled = [(group, np.concatenate(samples[name])) for name, group in groups.items()]
    return sampled, Played(np.concatenate(costs), sum(steps))


def survey(sites: Sites, generator: np.random.Generator) -> tuple[Network, Played]:
    """Fit a network's normalisation to what the sites show."""
    sampled, played = sample_inputs(sites, generator)
    return Network(heads={group.name: Head.fit(group, rows, sites.settings.hidden) for group, rows in sampled}), played
