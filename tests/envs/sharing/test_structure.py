"""What keeps a change to sharing from going wrong unnoticed, and a config from exhausting the memory."""

import pytest

import evgym
from evgym.baselines.sharing.saa import plan
from evgym.envs.sharing.config import SharingConfig
from support.layouts import check_features_go_by_name
from support.sizes import unlimited_sizes


def test_features_go_by_name(monkeypatch):
    check_features_go_by_name(evgym.load_config("sharing", {"hours": 72}), monkeypatch)


def test_every_count_and_list_has_a_limit():
    assert unlimited_sizes(SharingConfig) == ["links.between", "link.between"]  # pairs


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"hours": 10**9}, "'hours'.*26400"),
        ({"buildings": 10**9}, "'buildings'.*10000"),
        ({"link.limit_kw": [1] * 26_401}, "'link.limit_kw'.*26400 entries"),
        ({"outages": [{"start_hour": 10**400, "hours": 1}]}, "'outages.0.start_hour'.*26400"),
        ({"buildings": 10_000, "hours": 26_400}, "'hours'.*sites × hours.*100,000,000.*'buildings'"),
        ({"buildings": 10_000, "stations": 10_000, "links": 10_000}, "'links'.*links × hours.*400,000,000"),
    ],
)
def test_a_size_beyond_its_limit_is_refused(changes, named):
    with pytest.raises(evgym.ConfigError, match=named):
        evgym.load_config("sharing", changes)


@pytest.mark.parametrize(
    ("policy", "changes", "named"),
    [
        ("saa", {"hours": 26_400, "plan.scenarios": 1000}, "20,000,000.*'plan.scenarios'"),
        ("rule-based", {"buildings": 9000, "hours": 1}, "'links'.*routes.*150,000,000"),
    ],
)
def test_a_policy_refuses_a_network_beyond_its_limit(policy, changes, named):
    with pytest.raises(evgym.ConfigError, match=named):
        evgym.make_policy(policy, evgym.load_config("sharing", changes))


def test_a_plan_refuses_an_evaluation_beyond_its_limit():
    changes = {"buildings": 16, "hours": 26_400, "plan.evaluation_scenarios": 1_000_000}
    with pytest.raises(evgym.ConfigError, match=r"'plan.evaluation_scenarios'.*400,000,000,000"):
        plan(evgym.load_config("sharing", changes))
