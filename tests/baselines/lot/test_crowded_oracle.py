"""A crowded lot is planned in groups, to the optimum of the one whole program."""

import pytest

import evgym
from evgym.baselines.lot import groups, oracle
from evgym.evaluation.rollout import run_episode

CROWDED = {"days": 1, "step_minutes": 60, "chargers": 80, "arrivals.per_day": [100] * 7}
BATTERY = {"capacity_kwh": 80, "power_kw": 40}


def totals(changes):
    config = evgym.load_config("lot", CROWDED | changes)
    return run_episode(config, oracle.Oracle(config), 0).totals


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"limit_kw": 12, "partial_steps": True},
        {"limit_kw": 30, "building.mean_kw": 15, "solar.capacity_kw": 150, "battery": BATTERY},
        {"price_per_kwh": [-0.2, 0.1, 1.4, 0.3] * 6, "carbon": {"kg_per_kwh": 0.3, "price_per_kg": 0.1}},
        {"unmet_price_per_kwh": 0.15},
    ],
)
def test_groups_reach_the_optimum_without_a_program_for_all_vehicles(changes, monkeypatch):
    whole = totals(changes)
    monkeypatch.setattr(groups, "_GROUP_VEHICLES", 4)
    monkeypatch.setattr(oracle, "Plan", None)
    grouped = totals(changes)
    assert [grouped["objective"], grouped["cost"]] == pytest.approx([whole["objective"], whole["cost"]], rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [{"guarantee": {"kw": 1.5}}, {"vehicles.taper_from": 0.8}, {"vehicle_to_grid.share": 0.5}, {"phase_limit_kw": 8}],
)
def test_vehicles_with_other_ties_are_planned_together(changes, monkeypatch):
    whole = totals(changes)
    monkeypatch.setattr(groups, "_GROUP_VEHICLES", 4)
    assert totals(changes)["objective"] == whole["objective"]
