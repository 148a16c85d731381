import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym.envs.octopus.assignment import greedy_balance, sorted_balance
from evgym.envs.octopus.scenario import OctopusScenario, ScenarioSource
from evgym.envs.octopus.vehicles import Fleet


def vehicles_with(config, workloads):
    """Ten-hour stays, in order of arrival. 108 miles would take all ten hours to put back."""
    stays = [[(5 + order, 15 + order, 108 * workload)] for order, workload in enumerate(workloads)]
    return Fleet(config).vehicles(OctopusScenario.of(stays))


def test_both_rules_on_a_case_worked_by_hand():
    config = evgym.load_config("octopus", {"vehicles": 6, "chargers": [{"cables": 3}]})
    workloads = [0.1, 0.12, 0.14, 0.9, 0.2, 0.16]
    vehicles = vehicles_with(config, workloads)
    assert vehicles.inverse_flexibility == pytest.approx(workloads)
    # The two lightest go to the busiest charger, because the other has no cable left.
    assert sorted_balance(vehicles, config.site).tolist() == [0, 0, 1, 0, 1, 1]
    assert greedy_balance(vehicles, config.site).tolist() == [0, 1, 0, 1, 0, 1]


@given(st.integers(0, 1000), st.integers(1, 40))
def test_the_rules_follow_their_definition_on_mixed_chargers(seed, count):
    chargers = [{"cables": 4, "output_kw": 3.6, "count": 3}, {"cables": 8, "output_kw": 7.2}]
    config = evgym.load_config("octopus", {"vehicles": count, "chargers": chargers})
    site, vehicles = config.site, Fleet(config).vehicles(ScenarioSource(config).draw(seed))
    workload = vehicles.inverse_flexibility
    for rule, key in ((sorted_balance, -workload), (greedy_balance, vehicles.arrival_step[:, 0])):
        chosen, load, free = rule(vehicles, site), np.zeros(len(site.cables)), site.cables.copy()
        for vehicle in np.argsort(key, kind="stable"):
            best = np.where(free > 0, (load + workload[vehicle]) / site.output_kw, np.inf).argmin()
            assert chosen[vehicle] == best
            load[best] += workload[vehicle]
            free[best] -= 1


def test_a_rule_of_ones_own_as_a_function_or_by_name(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "parking_rules.py").write_text("def in_turn(vehicles, structure):\n    return [1, 0, 1, 0]\n")
    for rule in (lambda vehicles, site: [1, 0, 1, 0], "parking_rules:in_turn"):
        config = evgym.load_config("octopus", {"vehicles": 4, "chargers": [{"cables": 2}], "assignment": rule})
        env = config.make_env()
        scenario = OctopusScenario.of([[(hour, 17, 5)] for hour in (9, 7, 8, 10)])
        assert env.view(env.reset(options={"scenario": scenario})[0]).vehicle.round().tolist() == [1, 3, 2, 0]
        assert ":" in config.model_dump(mode="json")["assignment"]


@pytest.mark.parametrize(
    "rule, message",
    [
        (lambda *_: [0, 0, 0, 1], "vehicle 2 charger 0, which has no free cable"),
        (lambda *_: [0, 0, 1, 2], "from 0 to 1"),
        (lambda *_: [0, 1], "each of the 4 vehicles"),
        ("no_such_module:rule", "cannot be loaded"),
    ],
)
def test_a_faulty_rule_is_named(rule, message):
    config = evgym.load_config("octopus", {"vehicles": 4, "chargers": [{"cables": 2}], "assignment": rule})
    with pytest.raises(evgym.ConfigError, match=message):
        config.make_env().reset(seed=0)
