import numpy as np
import pytest

import evgym
from evgym.baselines.sharing import whole_stock
from evgym.baselines.sharing.controllers import Committed
from evgym.baselines.sharing.oracle import Oracle
from evgym.envs.sharing.actions import Dispatch
from evgym.evaluation.rollout import run_episode


def mean_cost(config, name, episodes=3):
    policy = evgym.make_policy(name, config)
    return np.mean([run_episode(config, policy, seed).totals["cost"] for seed in range(episodes)])


def test_sharing_lowers_the_cost_and_optimising_lowers_it_further():
    config = evgym.load_config("sharing", {"buildings": 3, "stations": 1})
    idle = np.tile([0, 1, 0, 0, 0, 0], 3).tolist() + [0] * 8
    costs = [mean_cost(config, name, 2) for name in (lambda _: idle, "no-sharing", "rule-based", "mpc")]
    assert costs == sorted(costs, reverse=True) and len(set(costs)) == 4


def test_without_links_the_rules_are_one():
    config = evgym.load_config("sharing", {"link.limit_kw": 0})
    assert mean_cost(config, "rule-based") == mean_cost(config, "no-sharing")


@pytest.mark.parametrize("site", ["building-2", "station-1"])
def test_links_carry_a_site_through_an_outage(site):
    config = evgym.load_config("sharing", {"outages": [{"start_hour": 8, "hours": 9, "sites": [site]}]})
    alone, linked = (
        run_episode(config, evgym.make_policy(name, config)).totals for name in ("no-sharing", "rule-based")
    )
    assert alone["shared_kwh"] == 0 and linked["shortage_kwh"] < 0.2 * alone["shortage_kwh"]


@pytest.mark.parametrize(
    "settings",
    [
        {"buildings": 1, "stations": 0, "hours": 52, "start": "2019-10-30"},
        {"buildings": 0, "stations": 1},
        {"buildings": 1, "stations": 1, "hours": 1},
        {
            **{"buildings": 1, "stations": 1, "station.swap_batteries": 0, "building.battery.capacity_kwh": 0},
            **{"building.generator.fuel_kw": 0, "building.boiler.fuel_kw": 0, "building.heat_store.capacity_kwh": 0},
        },
    ],
)
def test_every_policy_runs_on_odd_networks_above_the_oracles_bound(settings):
    config = evgym.load_config("sharing", settings | {"plan.scenarios": 2})
    table = evgym.compare(config, episodes=1).table
    assert table.loc["oracle", "cost"] == pytest.approx(table.loc["oracle", "objective"])
    assert (table["cost"] >= table.loc["oracle", "lower_bound"] - 1e-6).all() and not table["fallbacks"].any()


def test_on_a_small_network_the_oracle_gains_by_committing_for_a_whole_stock(monkeypatch):
    config = evgym.load_config("sharing", {"buildings": 1, "stations": 1, "tariff": "sce-tou-gs3-2019"})
    oracle, mpc = (mean_cost(config, name, 1) for name in ("oracle", "mpc"))
    monkeypatch.setattr(whole_stock, "_MOST_SITE_HOURS", 0)
    assert oracle < mpc and oracle < 0.995 * mean_cost(config, "oracle", 1)


@pytest.mark.parametrize("variability", [0, 0.3])
def test_hedged_mpc_differs_from_mpc_only_where_demand_is_uncertain(variability):
    config = evgym.load_config("sharing", {"buildings": 1, "stations": 1, "hours": 14, "variability": variability})
    assert (mean_cost(config, "hedged-mpc", 1) != mean_cost(config, "mpc", 1)) == bool(variability)


def test_the_oracle_follows_the_rule_where_its_own_plan_costs_more(monkeypatch):
    config = evgym.load_config("sharing", {"buildings": 1, "stations": 1, "hours": 12})
    idle = [Dispatch.idle(config.site)] * 12
    monkeypatch.setattr(Oracle, "_plan", lambda *_: (1e6, 0.0, idle))
    episode = run_episode(config, Oracle(config))
    assert episode.totals["cost"] == episode.totals["objective"] == pytest.approx(mean_cost(config, "rule-based", 1))
    assert "followed that rule" in episode.warnings[0]


@pytest.mark.parametrize("name", ["mpc", "expected-value"])
def test_a_controller_weighs_a_demand_charge_against_all_the_days_that_it_covers(name):
    # A kW costs 5 for the four days. Going short for an hour costs 2: less in any two days, and more in all four.
    tariff = {"name": "peak", "energy": [{"name": "flat", "price_per_kwh": 0.1}]}
    tariff["demand"] = [{"name": "peak", "price_per_kw": 5 * 720 / 96}]
    station = {"traffic": [4 * (hour == 12) for hour in range(24)], "swap_batteries": 0, "solar_kw": 0}
    settings = {"buildings": 0, "stations": 1, "hours": 96, "variability": 0, "prices.shortage_per_kwh": 2}
    config = evgym.load_config("sharing", {**settings, "tariff": tariff, "station": station})
    totals = run_episode(config, evgym.make_policy(name, config)).totals
    assert totals["shortage_kwh"] == pytest.approx(0, abs=1e-3)
    assert totals["demand_cost"] == pytest.approx(5 * 4 * 25.7 * (0.4 - 0.05), rel=1e-4)


def test_commitments_for_another_network_are_refused():
    with pytest.raises(evgym.InputError, match="shape"):
        Committed(evgym.load_config("sharing"), np.zeros((24, 3), int))
