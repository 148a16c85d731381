from datetime import date

import gymnasium
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evgym
from support import needs_shared_data
from support.lots import drive, lot, vehicles
from support.records import commuters, load_of, series_file, site
from support.tariffs import assert_the_oracle_bounds, monthly_bills, played, shared_tariffs, tariffs, whole_tariff

KW, KWH = 25, 3000
SMALL = {"chargers": 8, "arrivals": {"per_day": [9] * 7}}
NEW_MONTH = {"start": date(2019, 6, 30), "days": 2}
EXPORTING = {"solar": {"capacity_kw": 20}, "battery": {"capacity_kwh": 20, "power_kw": 8}}
FLAT = [{"name": "all", "price_per_kwh": 0.1}]


def demand_tariff(**charge):
    ratchet = {"share": 0.8, "months": 2} if "ratchet_on" in charge else None
    return {"name": "t", "energy": FLAT, "demand": [{"name": "peak", "price_per_kw": 15, **charge}], "ratchet": ratchet}


def assert_billed_as_its_load(config):
    summary, trace = played(config)
    bills = monthly_bills(config.tariff, config.site.windows[0].clock, trace["power_kw"])
    expected = np.sum([(month.energy, month.demand, month.fixed + month.minimum) for month in bills], axis=0)
    parts = summary["energy_cost"] + summary["export_cost"], summary["demand_cost"], summary["fixed_cost"]
    assert (summary["bill"], *parts) == pytest.approx((expected.sum(), *expected), abs=0.005)


@given(tariffs(KW, KWH), st.sampled_from([{}, EXPORTING]), st.sampled_from([6, 15, 20, 60]))
def test_the_bill_is_that_of_the_load(tariff, equipment, step_minutes):
    assert_billed_as_its_load(lot(tariff=tariff, step_minutes=step_minutes, **SMALL, **NEW_MONTH, **equipment))


@needs_shared_data
def test_every_real_tariff_is_billed_to_a_cent():
    for tariff in shared_tariffs():
        assert_billed_as_its_load(evgym.load_config("lot-month", {"tariff": tariff}))


def test_a_day_worked_on_paper():
    tariff = demand_tariff(tiers=[{"up_to_kw": 1, "price_per_kw": 3}]) | {"demand_window_minutes": 60}
    tariff["energy"] = [{**FLAT[0], "tiers": [{"up_to_kwh": 30, "price_per_kwh": 0.5}]}]
    # 3.3 kWh in half an hour is a peak of 3.3 kW. The day is a 30th of June, so its first tier holds 1 kWh.
    energy, demand = 1 * 0.5 + 2.3 * 0.1, (1 * 3 + 2.3 * 15) / 30
    for minimum, fixed in ((0, 0), (90, 3 - energy - demand)):
        summary = drive(lot(tariff=tariff | {"minimum_per_month": minimum}), vehicles((9, 4, 3.3)))[0]
        assert [summary[f"{part}_cost"] for part in ("energy", "demand", "fixed")] == pytest.approx(
            [energy, demand, fixed]
        )


def test_the_configs_own_prices_replace_the_tariffs():
    config = lot(tariff=whole_tariff(KW, KWH), price_per_kwh=0.25, export_price_per_kwh=0.02, **SMALL, **EXPORTING)
    summary = played(config)[0]
    expected = 0.25 * summary["imported_kwh"], -0.02 * summary["exported_kwh"]
    assert (summary["energy_cost"], summary["export_cost"]) == pytest.approx(expected) and all(expected)


def test_slots_are_settled_alone():
    config = lot(tariff=whole_tariff(KW, KWH), step_minutes=60, **SMALL, **NEW_MONTH)
    native = gymnasium.make_vec(config.family.env_id, 2, config=config)
    singles = gymnasium.vector.SyncVectorEnv([config.make_env] * 2)
    np.testing.assert_array_equal(native.reset(seed=1)[0], singles.reset(seed=1)[0])
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (100, *native.action_space.shape)), 1):
        observations, *rest = native.step(actions)[:3]
        np.testing.assert_equal([observations, *rest], list(singles.step(actions)[:3]))
        peak_kw = config.layout.view(observations).peak_kw[:, 0]
        if step == 23:
            june_kw = peak_kw
        elif step == 24:  # July's peak starts at the ratchet's floor
            assert peak_kw == pytest.approx(0.9 * june_kw, rel=1e-5)


@settings(max_examples=15)
@given(tariffs(KW, KWH), st.sampled_from([{}, {"solar": {"capacity_kw": 20}}, {"penalty": "logarithmic"}]))
def test_no_policy_beats_the_oracles_bound(tariff, more):
    config = lot(tariff=tariff, step_minutes=30, **SMALL, **NEW_MONTH, **more)
    assert_the_oracle_bounds(config, ["uncontrolled", "base-schedule"])


@pytest.mark.parametrize("prices", [(30, 5, 1), (0, 10, 200), (200, 0, 100)])
def test_the_oracle_finds_the_best_peak_on_any_tiers(prices):
    tiers = [{"up_to_kw": kw, "price_per_kw": price} for kw, price in zip((2, 4), prices, strict=False)]
    config = lot(tariff=demand_tariff(price_per_kw=prices[2], tiers=tiers))
    oracle = evgym.make_policy("oracle", config)
    oracle.foresee(vehicles((9, 2, 12)))
    # Two hours at a steady power, with 1 for each kWh that is lacking. The best is at a tier's end.
    costs = [0.1 * 2 * kw + (12 - 2 * kw) + 2 * sum(prices[: kw // 2]) / 30 for kw in (0, 2, 4, 6)]
    figures = oracle.diagnostics()
    assert (figures["objective"], figures["lower_bound"], figures["relaxed"]) == pytest.approx(
        (min(costs), min(costs), 0)
    )


def test_controllers_use_a_free_tier_and_the_price_at_the_lots_own_size():
    tariff = demand_tariff(price_per_kw=150, tiers=[{"up_to_kw": 100, "price_per_kw": 0}])
    tariff["energy"] = [{"name": "all", "price_per_kwh": 2, "tiers": [{"up_to_kwh": 10 * KWH, "price_per_kwh": 0.08}]}]
    config = lot(tariff=tariff, step_minutes=60, information="full", **SMALL)
    table = evgym.compare(config, ["mpc", "scenario-mpc", "base-schedule"], episodes=1, progress=False).table
    assert table["delivered_share"].min() > 0.8 and table.loc["mpc", "delivered_share"] > 0.999
    assert table["bill"].tolist() == pytest.approx(0.08 * table["delivered_kwh"])


def test_a_ratchet_starts_from_the_months_before_with_their_building(tmp_path):
    table = pd.concat(
        [
            commuters("2024-03-01", "2024-03-31", 12),
            commuters("2024-04-01", "2024-05-31", 8),
            commuters("2024-06-01", a_day=3),
        ]
    )
    building = series_file(tmp_path, pd.Series(7.0, pd.date_range("2024-03-01", "2024-07-01", freq="h", tz="-06:00")))
    more = {"replay.start": "2024-06-01", "building": {"series": building, "includes_chargers": False}}
    config = site(tmp_path, table, tariff=demand_tariff(ratchet_on="overall"), **more)
    floor_kw = 0.8 * (load_of(table)["2024-04":"2024-05"].max() + 7)  # March is too long ago
    env = config.make_env()
    assert env.view(env.reset(seed=0)[0]).paid_kw == pytest.approx(floor_kw, rel=1e-3)
    assert played(config)[0]["demand_cost"] == pytest.approx(15 * floor_kw, rel=1e-3)
    assert f"up to {floor_kw:.0f} kW" in " ".join(config.doubts())
    assert "assumed to start from no peak" in " ".join(lot(tariff=config.tariff).notes())


def test_prices_do_not_depend_on_the_scored_month(tmp_path):
    earlier, tariff = commuters(last="2024-05-31"), whole_tariff(20, 1500)
    quiet, busy = (
        site(tmp_path, pd.concat([earlier, june]), "lot-month", tariff=tariff, chargers=30).site.windows[0].rates
        for june in (commuters("2024-06-01", a_day=count) for count in (3, 30))
    )
    for name in ("price_per_kwh", "demand_price_per_kw", "free_kw"):
        np.testing.assert_array_equal(getattr(quiet, name), getattr(busy, name))


def test_a_replay_of_some_days_has_the_tiers_too(tmp_path):
    config = site(tmp_path, commuters(), "lot", tariff=demand_tariff(tiers=[{"up_to_kw": 100, "price_per_kw": 0}]))
    assert_billed_as_its_load(config)
