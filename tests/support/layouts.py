"""A check that an environment finds each feature of its observation by name."""

import numpy as np
import pytest

from evgym.agents.controls import controls_for
from evgym.envs.common.observation import Feature, Layout


def _played(config):
    """The named views, and an agent's inputs, over the start of an episode."""
    env = config.make_env()
    env.action_space.seed(0)
    observations = np.array([env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(70))])
    return vars(env.view(observations)), [rows.features for rows in controls_for(config).encode(observations)]


def check_features_go_by_name(config, monkeypatch):
    features, (views, inputs) = list(config.layout.features.values()), _played(config)

    def with_features(features):
        monkeypatch.setattr(type(config), "layout", Layout(features))
        return config.replace()

    for order in (range(len(features))[::-1], np.random.default_rng(0).permutation(len(features))):
        np.testing.assert_equal(_played(with_features([features[index] for index in order])), (views, inputs))
    with pytest.raises(NotImplementedError, match="humidity"):
        with_features([*features[:3], Feature("humidity"), *features[3:]]).make_env()
