"""Every baseline on random configs. `EVGYM_RANDOM_CONFIGS=200` makes a long run, of that many for each environment."""

import os

import numpy as np
import pytest

import evgym
from evgym.evaluation.rollout import run_episode
from support.configs import random_config

COUNT = int(os.environ.get("EVGYM_RANDOM_CONFIGS", "3"))
WITHIN = 1e-3  # kW or kWh


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    """It would take nine tenths of the time, and the properties hold however well a rule is tuned."""
    monkeypatch.setattr("evgym.baselines.lot.power_cap._TUNING_DAYS", 1)
    monkeypatch.setattr("evgym.baselines.lot.power_cap._ROUNDS", 1)
    monkeypatch.setattr("evgym.baselines.assignment.heuristics._TUNING_DAYS", 4)


def lot_keeps_limits(config, trace):
    signals = config.site.windows[trace["window"]].signals
    base_kw = trace.get("building_kw", 0) - trace.get("solar_kw", 0)
    assert (trace["power_kw"] <= np.maximum(signals.limit_kw, base_kw) + WITHIN).all()
    if trace["charger_kw"].size:
        hardware = config.site.hardware
        assert (trace["charger_kw"] @ hardware.wiring.T <= hardware.wiring_limit_kw + WITHIN).all()


def assignment_keeps_limits(config, trace):
    assert (trace["levels_kwh"] <= config.capacity_kwh + WITHIN).all()
    assert (trace["power_kw"] <= config.site.chargers * config.charger_kw + WITHIN).all()
    assert config.step_hours * trace["power_kw"].sum() == pytest.approx(trace["levels_kwh"].sum(), abs=WITHIN)


def octopus_keeps_limits(config, trace):
    site = config.site
    assert (np.add.reduceat(trace["cable_kw"], site.first_cable[:-1], axis=1) <= site.output_kw + WITHIN).all()
    assert (site.clock.step_hours * trace["cable_kw"].sum(axis=0) <= trace["need_kwh"] + WITHIN).all()


def sharing_keeps_limits(config, trace):
    for flow in ("import", "export"):
        assert (trace[f"{flow}_kw"] <= config.site.sites[f"{flow}_limit_kw"] + WITHIN).all()
    for among, limit_kw in config.site.grid_limits():
        assert (trace["import_kw"][:, among].sum(axis=1) <= limit_kw + WITHIN).all()


KEEPS_LIMITS = {
    "lot": lot_keeps_limits,
    "assignment": assignment_keeps_limits,
    "octopus": octopus_keeps_limits,
    "sharing": sharing_keeps_limits,
}


@pytest.mark.parametrize("environment", KEEPS_LIMITS)
@pytest.mark.parametrize("seed", range(COUNT))
def test_every_policy_ends_within_the_limits_and_above_the_oracles_bound(environment, seed):
    config, totals = random_config(environment, seed), {}
    names = [name for name in config.family.policies if name != "pretrained"]
    if environment == "assignment" and config.site.chargers > 2:
        names.remove("exact-dp")  # its states would take most of the time
    for name in names:
        policy = evgym.make_policy(name, config)
        episode = run_episode(config, policy, seed, keep_trace=True)
        KEEPS_LIMITS[environment](policy.site(config), episode.trace)
        totals[name] = episode.totals
    if environment == "octopus":
        del totals["uncontrolled"]  # it has more hardware than the oracle
    oracle = totals["oracle"]
    slack = 1e-4 * abs(oracle["cost"]) + WITHIN
    assert {
        name: each["cost"] for name, each in totals.items() if not each["cost"] >= oracle["lower_bound"] - slack
    } == {}
    if not (environment == "lot" and oracle["relaxed"]):
        assert oracle["cost"] == pytest.approx(oracle["objective"], abs=slack)
