"""What keeps a change to octopus from going wrong unnoticed, and a config from exhausting the memory."""

import pytest

import evgym
from evgym.envs.common.observation import Layout
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.scenario import ScenarioSource
from support.layouts import check_features_go_by_name
from support.sizes import unlimited_sizes

WIDEST = {"cables": 32, "count": 100_000}


def test_features_go_by_name(monkeypatch):
    check_features_go_by_name(evgym.load_config("octopus"), monkeypatch)


def test_a_removed_feature_that_the_kernel_writes_is_refused(monkeypatch):
    _, *others = evgym.load_config("octopus").layout.features.values()
    monkeypatch.setattr(OctopusConfig, "layout", Layout(others))
    with pytest.raises(NotImplementedError, match="plugged"):
        evgym.load_config("octopus").make_env()


def test_every_count_and_list_has_a_limit():
    assert unlimited_sizes(OctopusConfig) == ["protocol.avoided_hours"]  # a pair


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"vehicles": 10**9}, "'vehicles'.*100000"),
        ({"max_stays": 10**9}, "'max_stays'.*12"),
        ({"sizing.days": 10**9}, "'sizing.days'.*10000"),
        ({"chargers.0.count": 10**9}, "'chargers.0.count'.*100000"),
        ({"commuters.stay_hours": [1.0] * 1_000_001}, "'commuters.stay_hours'.*1000000"),
        ({"chargers": [WIDEST] * 13}, "'chargers'.*cables, and the limit is 40,000,000. Use fewer"),
        ({"chargers": [WIDEST], "step_minutes": 1}, "'chargers'.*3,000,000,000.*'step_minutes'"),
        ({"chargers": [{"cables": 1, "count": 100_000, "output_kw": 4 + kw} for kw in range(200)]}, "distinct outputs"),
    ],
)
def test_a_size_beyond_its_limit_is_refused(changes, named):
    with pytest.raises(evgym.ConfigError, match=named):
        evgym.load_config("octopus", changes)


def test_the_largest_structure_of_one_kind_loads():
    assert evgym.load_config("octopus", {"vehicles": 100_000, "chargers": [WIDEST]}).charger_counts == [100_000]


def test_the_oracle_refuses_a_program_beyond_its_limit():
    config = evgym.load_config("octopus", {"vehicles": 100_000, "step_minutes": 1})
    with pytest.raises(evgym.ConfigError, match=r"'vehicles'.*central plan.*30,000,000.*'step_minutes'"):
        evgym.make_policy("oracle", config).foresee(ScenarioSource(config).draw(0))
