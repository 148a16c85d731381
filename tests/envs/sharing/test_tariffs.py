import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings

import evgym
from evgym.baselines.sharing.saa import plan
from support import needs_shared_data
from support.tariffs import assert_the_oracle_bounds, monthly_bills, played, shared_tariffs, tariffs, whole_tariff

KW, KWH = 150, 50_000
NEW_MONTH = {"start": "2019-06-30", "hours": 40}


def network(tariff, **changes):
    return evgym.load_config("sharing", {"buildings": 1, "stations": 1, "tariff": tariff, **changes})


def assert_every_meter_is_billed(tariff, **changes):
    config = network(tariff, **{"prices.sell_share": 1, **changes})
    summary, trace = played(config)
    assert trace["export_kw"].any()
    meters_kw = (trace["import_kw"] - trace["export_kw"]).T
    bills = [month for power_kw in meters_kw for month in monthly_bills(tariff, config.site.rates.clock, power_kw)]
    assert summary["bill"] == pytest.approx(sum(month.total for month in bills), abs=0.005)
    assert summary["demand_cost"] == pytest.approx(sum(month.demand for month in bills), abs=0.005)


@settings(max_examples=10)
@given(tariffs(KW, KWH))
def test_each_meter_pays_its_own_bill_across_months(tariff):
    assert_every_meter_is_billed(tariff, **NEW_MONTH)


@needs_shared_data
def test_every_real_tariff_is_billed_to_a_cent():
    for tariff in shared_tariffs():
        assert_every_meter_is_billed(tariff, start="2019-06-01", hours=720)


def test_a_selling_price_of_ones_own_replaces_the_tariffs():
    config = network(whole_tariff(KW, KWH), **{"prices.sell_per_kwh": 0.01})
    summary, trace = played(config)
    bills = [monthly_bills(config.tariff, config.site.rates.clock, kw)[0].total for kw in trace["import_kw"].T]
    assert summary["bill"] == pytest.approx(sum(bills) - 0.01 * trace["export_kw"].sum())
    assert "replaces the tariff's" in " ".join(config.notes())


def test_slots_are_settled_alone_and_a_copy_goes_on():
    config = network(whole_tariff(KW, KWH), **NEW_MONTH)
    native = gymnasium.make_vec(config.family.env_id, 2, config=config)
    singles = gymnasium.vector.SyncVectorEnv([config.make_env] * 2)
    np.testing.assert_array_equal(native.reset(seed=1)[0], singles.reset(seed=1)[0])
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (85, *native.action_space.shape))):
        native = pickle.loads(pickle.dumps(native)) if step == 30 else native
        np.testing.assert_equal(native.step(actions)[:3], singles.step(actions)[:3])


@settings(max_examples=3)
@given(tariffs(KW, KWH))
def test_no_policy_beats_the_oracles_bound(tariff):
    assert_the_oracle_bounds(network(tariff, hours=6), ["no-sharing"])


def test_a_plans_bounds_are_of_the_whole_bill():
    counts = {"scenarios": 2, "replications": 2, "selection_scenarios": 2, "evaluation_scenarios": 4}
    found = plan(network(whole_tariff(KW, KWH, minimum_per_month=1e6), hours=3, plan=counts))
    assert 2 * 1e6 * 3 / 720 <= found.lower.mean <= found.upper.mean * 1.001
