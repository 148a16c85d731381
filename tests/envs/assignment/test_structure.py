"""What keeps a change to assignment from going wrong unnoticed, and a config from exhausting the memory."""

import pytest

import evgym
from evgym.baselines.assignment import dynamic
from evgym.envs.assignment.config import AssignmentConfig
from support.layouts import check_features_go_by_name
from support.sizes import unlimited_sizes


def test_features_go_by_name(monkeypatch):
    check_features_go_by_name(evgym.load_config("assignment", {"tariff": "pge-e19-2019"}), monkeypatch)


def test_every_count_and_list_has_a_limit():
    assert unlimited_sizes(AssignmentConfig) == ["oracle.nodes"]  # it takes no memory, and a huge one means no limit


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        ("arrivals.per_day", 1e9, 20_000),
        ("arrivals.weekend_per_day", [10**9], 20_000),
        ("chargers", 10**9, 10_000),
        ("sizing.months", 10**9, 1200),
    ],
)
def test_too_large_a_config_is_refused(key, value, limit):
    with pytest.raises(evgym.ConfigError, match=f"'{key}.*less than or equal to {limit}"):
        evgym.load_config("assignment", {key: value})


def test_too_large_a_dynamic_programme_is_refused(monkeypatch):
    monkeypatch.setattr(dynamic, "MOST_TABLE_ENTRIES", 10)
    with pytest.raises(evgym.ConfigError, match=r"10 entries. Lower arrivals\.per_day"):
        evgym.make_policy("exact-dp", evgym.load_config("assignment-small"))
