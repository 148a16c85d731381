"""The octopus and sharing kernels find each feature by its name, wherever the layout puts it."""

import numpy as np
import pytest

import evgym
from evgym.agents.controls import controls_for
from evgym.envs.common.observation import Feature, Layout
from support.rules import play

pytestmark = pytest.mark.parametrize("name", ["octopus", "sharing"])


def with_features(name, change):
    config = evgym.load_config(name)
    vars(config)["layout"] = Layout(change(list(config.layout.features.values())))
    return config


def shuffled(features):
    return [features[index] for index in np.random.default_rng(0).permutation(len(features))]


@pytest.mark.parametrize("reorder", [reversed, shuffled])
def test_reordered_features_keep_their_named_views_and_an_agents_actions(name, reorder):
    seen = []
    for config in (evgym.load_config(name), with_features(name, reorder)):
        observations, controls = play(config.make_env(), seed=0)[0], controls_for(config)
        rows = controls.encode(observations)
        outputs = [np.zeros((len(observations), group.members, len(group.outputs)), "f4") for group in controls.groups]
        seen.append((vars(config.layout.view(observations)), rows, controls.decode(observations, rows, outputs)))
    np.testing.assert_equal(*seen)


def test_an_inserted_feature_that_nothing_writes_is_refused(name):
    config = with_features(name, lambda features: [*features[:3], Feature("humidity"), *features[3:]])
    with pytest.raises(NotImplementedError, match="humidity"):
        config.make_env()


def test_a_removed_feature_that_the_kernel_writes_is_refused(name):
    with pytest.raises(NotImplementedError, match="does not have"):
        with_features(name, lambda features: features[1:]).make_env()
