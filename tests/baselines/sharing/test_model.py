"""The printed model against enumeration and the environment, and the tuned solver against the printed model."""

from itertools import product

import numpy as np
import pytest

import evgym
from evgym.baselines.sharing import by_day, stretches
from evgym.baselines.sharing.commitments import (
    CHARGE,
    DISCHARGE,
    all_open,
    device_columns,
    store_can_follow,
    viable_levels,
)
from evgym.baselines.sharing.decomposition import Duals, bound_by_site
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.planning import cost_of
from evgym.baselines.sharing.recourse import Sample
from evgym.baselines.sharing.reference import ReferenceModel
from evgym.baselines.sharing.sampling import Demand, draw_sample
from evgym.baselines.sharing.solve import evaluate, solve_sample
from evgym.baselines.sharing.time_bound import bound_by_stretch, crude_bound
from evgym.envs.sharing.simulator import SharingSimulator, replay

PEAKED = {
    "name": "peaked",
    "energy": [
        {"name": "night", "price_per_kwh": 0.05, "when": [{"hours": ["00:00-01:00", "04:00-05:00"]}]},
        {"name": "day", "price_per_kwh": 0.3},
    ],
    "demand": [{"name": "peak", "price_per_kw": 9}],
}
SMALL = {
    **{"tariff": PEAKED, "hours": 5, "buildings": 2, "stations": 1, "variability": 0.3, "solar_output": 0.5},
    **{"building.electric_kw": [60, 150, 190, 90, 40], "building.cooling_kw": [0, 70, 110, 30, 5]},
    **{"building.heating_kw": [20, 0, 0, 5, 10], "station.traffic": [2, 7, 9, 4, 1], "station.swap_batteries": 3},
}
CASES = {
    "plain": {},
    "shared limits": {"grid.limit_kw": 170, "grid.stations_limit_kw": 30, "prices.shortage_per_kwh": 0.6},
    "outage, paper's end": {
        "outages": [{"start_hour": 2, "hours": 2, "sites": ["building-2"]}],
        **{"prices.refill_per_kwh": 0, "building.battery.start_level": 0.7, "station.discharge_kwh": 20},
    },
    "ring, selling": {
        "links": [
            {"between": ["building-1", "building-2"], "limit_kw": 15, "backward_limit_kw": 40},
            {"between": ["station-1", "building-2"]},
            {"between": ["building-1", "station-1"], "limit_kw": 25},
        ],
        **{"prices.sell_share": 0.9, "building.solar_kw": 120},
    },
}


def tiny(**settings):
    """All powers are multiples of 10 kW and nothing is lost, so the optimum lies on a grid of 10 kW."""
    battery = {"capacity_kwh": 20, "min_level": 0, "max_level": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
    battery |= {
        f"{end}_{way}_rate": rate for end, rate in (("min", 0.5), ("max", 1)) for way in ("charge", "discharge")
    }
    building = {
        **{"electric_kw": [10, 50], "cooling_kw": 0, "heating_kw": [10, 20], "heating_efficiency": 1, "solar_kw": 0},
        **{"import_limit_kw": 20, "export_limit_kw": 0, "battery": battery, "heat_store": {"capacity_kwh": 0}},
        "generator": {"fuel_kw": 60, "idle_fuel_kw": 20, "fuel_per_kwh": 2},
    }
    station = {"traffic": [1, 2], "charging_share": 1, "discharging_share": 0, "solar_kw": 0, "export_limit_kw": 0}
    station |= {"charge_kwh": 10, "discharge_kwh": 10, "swap_batteries": 1, "charge_plugs": 1, "discharge_plugs": 1}
    base = {"tariff": PEAKED, "hours": 2, "buildings": 1, "stations": 1, "building": building, "station": station}
    return evgym.load_config("sharing", base | {"link.limit_kw": 10, "variability": 0} | settings)


def test_a_tiny_case_equals_the_enumeration_of_the_environments_actions():
    config = tiny()
    generator, boiler, battery = (-1, 1e-12, 0.5, 1), (-1, 1), (-1, -0.5, 0, 0.5, 1)
    actions = np.array(list(product(generator, boiler, battery, *[[0]] * 4, (0, 1), (-1, 0, 1), [0], [0], (-1, 0, 1))))
    simulator = SharingSimulator(config, len(actions), keep_trace=False)
    least, observations = np.inf, np.empty((len(actions), config.layout.size))
    for first in actions:
        simulator.start(np.arange(len(actions)), [0] * len(actions), observations)
        rewards = simulator.step(np.tile(first, (len(actions), 1)))[1] + simulator.step(actions)[1]
        least = min(least, -rewards.max())
    assert ReferenceModel(config.site, Demand.of(config.site)).solve().objective == pytest.approx(least)
    oracle = evgym.compare(config, ["oracle"], episodes=1).table.loc["oracle"]
    assert (oracle["cost"], oracle["lower_bound"]) == pytest.approx((least, least))


def test_a_tiny_sample_equals_the_enumeration_of_commitments():
    network = tiny(**{"station.swap_batteries": 0}).site
    demand = draw_sample(network, 0.4, 2, (0,))
    sample, columns = Sample.of(network, demand, Deadline()), device_columns(network)
    chosen = np.concatenate([columns[kind] for kind in ("generator", "boiler", "battery", "link")])
    costs = []
    for hours in product(product(range(2), range(2), range(3), range(2)), repeat=2):
        sample.modes = np.zeros_like(sample.modes)
        sample.modes[:, chosen] = hours
        if store_can_follow(network.stores[0, 0], 0, sample.modes[:, chosen[2]]):
            costs.append(sample.settle(everything=True))
        else:
            with pytest.raises(evgym.SolverError, match="Infeasible"):
                sample.settle(everything=True)
    assert ReferenceModel(network, demand).solve().objective == pytest.approx(min(costs))
    candidate = solve_sample(network, demand, Effort())
    assert (candidate.cost, candidate.bound) == pytest.approx((min(costs),) * 2)


@pytest.fixture(scope="module", params=CASES)
def solved(request):
    network = evgym.load_config("sharing", SMALL | CASES[request.param]).site
    demand = draw_sample(network, 0.3, 3, (1,))
    reference = ReferenceModel(network, demand)
    return network, demand, reference, reference.solve().objective


def test_the_printed_models_solution_replays_at_its_cost(solved):
    network, demand, reference, _ = solved
    for stage, scenario in zip(reference.scenarios, demand.each(), strict=True):
        summary, _ = replay(scenario.as_forecast(network), stage.dispatches())
        assert summary["cost"] == pytest.approx(reference.first.cost.value + stage.cost.value, rel=1e-6)


def test_the_compact_model_has_the_printed_ones_optimum(solved):
    network, demand, _, optimum = solved
    candidate = solve_sample(network, demand, Effort(branching_s=60))
    assert (candidate.cost, candidate.bound) == pytest.approx((optimum, optimum), rel=1e-5)


def test_the_tuned_solver_brackets_the_optimum(solved):
    network, demand, _, optimum = solved
    candidate = solve_sample(network, demand, Effort(site_nodes=30, trials=600))
    cost = evaluate(network, candidate.modes, demand).costs.mean()
    assert 0.96 * optimum <= candidate.bound <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= cost <= 1.02 * optimum


def test_pricing_the_links_and_limits_loses_nothing_and_any_prices_give_a_bound(solved):
    network, demand, _, optimum = solved
    sample = Sample.of(network, demand, Deadline())
    duals = Duals.of(sample)
    assert bound_by_site(network, demand, duals, Effort(), Deadline())[0] == pytest.approx(sample.costs.mean())
    generator = np.random.default_rng(0)
    wrong = Duals(*(each * generator.uniform(0.9, 1.1, each.shape) for each in duals))
    assert bound_by_site(network, demand, wrong, Effort(site_nodes=30), Deadline())[0] <= optimum


def test_stretches_of_two_hours_bracket_the_optimum_and_any_prices_give_a_bound(solved, monkeypatch):
    network, demand, _, optimum = solved
    monkeypatch.setattr(stretches, "STRETCH_SITE_HOURS", 1)
    for module in (stretches, by_day):
        monkeypatch.setattr(module, "DAY", 2)
    course = by_day.solve_by_day(network, demand, Effort(site_nodes=1, trials=100))
    assert len(stretches.stretches(network)) == 3 and course.bound <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= cost_of(network, course, demand).costs.mean()
    generator = np.random.default_rng(0)
    worth = {hour: [generator.uniform(-0.1, 0.3, 2), generator.uniform(0, 0.1, 2), np.full(1, 3.0)] for hour in (2, 4)}
    assert crude_bound(network, demand) < bound_by_stretch(network, demand, worth, Deadline()) <= optimum


def test_any_commitments_replay_at_the_models_cost(solved):
    network, demand, _, _ = solved
    generator, columns = np.random.default_rng(0), device_columns(network)
    for _ in range(3):
        modes = generator.integers(2, size=all_open(network, 5).shape)
        for column in np.concatenate([columns["battery"], columns["heat_store"]]):
            modes[:, column] = [CHARGE, 0, DISCHARGE, *generator.permutation([0, CHARGE])]
        evaluation = evaluate(network, modes, demand, replayed=3)
        assert [each["cost"] for each in evaluation.summaries] == pytest.approx(evaluation.costs, rel=1e-6)


@pytest.mark.parametrize("start_level", [0.2, 0.9])
def test_the_valid_inequalities_keep_the_optimum(start_level):
    settings = {"building.battery.start_level": start_level, "tariff.energy.0.price_per_kwh": 0.4}
    network = evgym.load_config("sharing", SMALL).replace(settings).site
    with_them, without = (ReferenceModel(network, Demand.of(network), switch) for switch in (True, False))
    assert with_them.solve().objective == pytest.approx(without.solve().objective)
    assert len(with_them.problem.constraints) == len(without.problem.constraints) + 4
    batteries = with_them.first.modes()[:, device_columns(network)["battery"]].T
    assert any(modes[modes > 0][:1].tolist() == [DISCHARGE] for modes in batteries) == (start_level > 0.2)


def test_viable_levels_worked_on_paper():
    store = evgym.load_config("sharing").site.stores[0, 0]
    assert viable_levels(store, np.array([DISCHARGE, 0, DISCHARGE])) == (60, 90)
    assert viable_levels(store, np.array([CHARGE, CHARGE, DISCHARGE])) == (20, 50)
    assert not store_can_follow(store, 20, np.array([CHARGE] * 4))
