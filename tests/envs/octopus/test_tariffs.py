from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings

import evgym
from evgym.core.clock import Clock
from evgym.envs.octopus.scenario import OctopusScenario
from support import needs_shared_data
from support.tariffs import assert_the_oracle_bounds, monthly_bills, played, shared_tariffs, tariffs, whole_tariff

KW, KWH = 7, 1200


def structure(tariff, **changes):
    return evgym.load_config("octopus", {"vehicles": 8, "tariff": tariff, **changes})


def assert_billed_as_three_such_tuesdays(tariff, **changes):
    config = structure(tariff, days_per_month=3, **changes)
    summary, trace = played(config)
    july = Clock.of_days(date(2018, 7, 1), 31, config.step_minutes, config.site.clock.timezone)
    power_kw, steps = np.zeros(july.steps), len(trace["power_kw"])
    for day in (10, 17, 24):
        power_kw[(day - 1) * steps + steps // 6 :][:steps] = trace["power_kw"]
    (bill,) = monthly_bills(tariff, july, power_kw)
    parts = summary["energy_cost"], summary["demand_cost"], summary["fixed_cost"]
    assert parts == pytest.approx((bill.energy, bill.demand, bill.fixed + bill.minimum), abs=0.005)


@settings(max_examples=10)
@given(tariffs(KW, KWH / 7))
def test_the_bill_is_that_of_a_month_of_such_days(tariff):
    assert_billed_as_three_such_tuesdays(tariff)


def test_exports_and_short_steps_are_billed_as_a_meter_would(tmp_path):
    rows = [f"2018-07-{17 + hour // 24} {hour % 24:02}:00,{-9 if 9 < hour < 15 else 2}" for hour in range(48)]
    (tmp_path / "base.csv").write_text("\n".join(["timestamp,kw", *rows]))
    base = {"base_load": str(tmp_path / "base.csv")}
    assert_billed_as_three_such_tuesdays(whole_tariff(KW, KWH / 7), **base)
    assert_billed_as_three_such_tuesdays(evgym.load_config("octopus").tariff, step_minutes=5)
    assert_the_oracle_bounds(structure(whole_tariff(KW, KWH), **base), ["valley-filling"])


@needs_shared_data
def test_every_real_tariff_is_billed_to_a_cent():
    for tariff in shared_tariffs():
        assert_billed_as_three_such_tuesdays(tariff, office_kw=90)


@settings(max_examples=8)
@given(tariffs(KW, KWH))
def test_no_policy_beats_the_oracles_bound(tariff):
    assert_the_oracle_bounds(structure(tariff, step_minutes=30, partial_power=True), ["early"])


def test_the_oracle_is_exact_on_falling_tiers():
    oracle = assert_the_oracle_bounds(
        structure(whole_tariff(KW, KWH, energy=[{"name": "day", "price_per_kwh": 0.1}])), []
    )
    assert oracle["gap"] <= 0.002


def test_prices_are_those_at_the_structures_own_size():
    tiers = [{"up_to_kwh": 10 * KWH, "price_per_kwh": 0.3}]
    tariff = whole_tariff(KW, KWH, energy=[{"name": "day", "price_per_kwh": 0.05, "tiers": tiers}])
    for office_kw, price in ((0, 0.3), (100, 0.05)):
        env = structure(tariff, office_kw=office_kw).make_env()
        view = env.view(env.reset(seed=0)[0])
        assert (view.price_per_kwh, view.peak_kw[0]) == pytest.approx((price, KW / 5), rel=1e-5)


def test_the_worst_served_and_those_who_got_nothing_are_counted():
    env = evgym.load_config("octopus", {"vehicles": 4, "chargers": [{"cables": 1}]}).make_env()
    # One gets half of its 7.2 kWh, one nothing in a long stay, one nothing in half an hour, and one needs nothing.
    stays = [[(8, 16, 21.6)], [(8, 16, 20)], [(8, 8.5, 20)], [(8, 16, 0)]]
    for days, expected in ((stays, (0, 1)), (stays[::3], (0.5, 0))):
        view, over = env.view(env.reset(options={"scenario": OctopusScenario.of(days)})[0]), False
        first = np.isclose(view.need_kwh, 7.2, atol=1e-3)
        while not over:
            observation, _, over, _, info = env.step(np.where(first & (view.hour < 8.9), 1.0, -1.0))
            view = env.view(observation)
        figures = [info["summary"][name] for name in ("worst_share", "got_nothing", "turned_away")]
        assert figures == pytest.approx([*expected, 0])
    assert {"worst_share", "got_nothing", "turned_away"} <= {
        each.key for each in env.config.family.presentation.columns
    }
