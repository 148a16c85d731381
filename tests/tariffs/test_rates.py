from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evgym.core.clock import Clock
from evgym.core.errors import ConfigError
from evgym.data.series.model import Series
from evgym.tariffs.billing import bill_months
from evgym.tariffs.loading import load_tariff
from evgym.tariffs.meter import charge_peaks
from evgym.tariffs.model import Tariff
from evgym.tariffs.rates import Rates

PACIFIC = "America/Los_Angeles"
E19 = load_tariff("pge-e19-2019")
FLAT = {"name": "flat", "price_per_kwh": 0.1}


def rates(start, days=1, step_minutes=15, tariff=E19, **options):
    return Rates.of(tariff, Clock.of_days(start, days, step_minutes, PACIFIC), **options)


def period_at(moment):
    start_s = int(datetime.fromisoformat(moment).replace(tzinfo=ZoneInfo(PACIFIC)).timestamp())
    return E19.energy[Rates.of(E19, Clock(start_s, 1, 1, PACIFIC)).period[0]].name


@pytest.mark.parametrize(
    ("moment", "period"),
    [
        ("2019-06-17 08:29", "summer off-peak"),
        ("2019-06-17 08:30", "summer part-peak"),
        ("2019-06-17 12:00", "summer peak"),
        ("2019-06-17 17:59", "summer peak"),
        ("2019-06-17 21:29", "summer part-peak"),
        ("2019-06-17 21:30", "summer off-peak"),
        ("2019-06-15 13:00", "summer off-peak"),
        ("2019-04-30 13:00", "winter part-peak"),
        ("2019-05-01 13:00", "summer peak"),
        ("2019-10-31 13:00", "summer peak"),
        ("2019-11-01 13:00", "winter part-peak"),
        ("2020-02-29 13:00", "winter off-peak"),
        ("2019-03-11 08:30", "winter part-peak"),  # the days after the clocks changed
        ("2019-11-04 08:29", "winter off-peak"),
    ],
)
def test_periods_by_season_day_and_minute(moment, period):
    assert period_at(moment) == period


def test_the_eight_holidays_are_billed_as_weekends():
    year = rates(date(2019, 1, 1), 365, 60)
    days_off = {year.clock.time_of(step).date() for step in np.flatnonzero(~year.workday)}
    holidays = sorted(f"{day:%m-%d}" for day in days_off if day.weekday() < 5)
    assert holidays == ["01-01", "02-18", "05-27", "07-04", "09-02", "11-11", "11-28", "12-25"]
    assert period_at("2019-07-04 13:00") == period_at("2021-07-05 13:00") == "summer off-peak"


def test_a_boundary_inside_a_step_mixes_the_prices():
    night = {"name": "night", "price_per_kwh": 0.4, "when": [{"hours": ["22:07-06:00"]}]}
    prices = rates(date(2019, 6, 17), tariff=Tariff(name="t", energy=[night, FLAT])).price_per_kwh
    assert prices[[23, 24, 87, 88, 89]] == pytest.approx([0.4, 0.1, 0.1, (7 * 0.1 + 8 * 0.4) / 15, 0.4])


@pytest.mark.parametrize(("day", "hours"), [(date(2019, 3, 10), 23), (date(2019, 11, 3), 25)])
def test_a_day_on_which_clocks_change_pays_its_hours_and_one_fixed_day(day, hours):
    bill = rates(day).bill(np.ones(4 * hours))
    assert (bill.energy, bill.fixed) == pytest.approx((hours * 0.09593, 19.71253))


def test_a_week_worked_on_paper():
    week, power_kw = rates(date(2019, 6, 17), 7), np.zeros(7 * 96)
    power_kw[[4 * 3, 4 * 9, 4 * 13]] = 100, 60, 40  # Monday at 03:00, 09:00 and 13:00
    demand = 100 * 19.53 + 60 * 5.81 + 40 * 20.97
    energy = (100 * 0.08837 + 60 * 0.11883 + 40 * 0.16484) / 4
    assert week.bill(power_kw) == pytest.approx((energy, demand * 7 / 30, 7 * 19.71253))
    assert rates(date(2019, 6, 17), 7, prorate=False).bill(power_kw).demand == pytest.approx(demand)
    assert "covers 23% of a billing month" in week.notes()[0]
    assert rates(date(2019, 6, 1), 30).notes() == []
    assert "60-minute step" in rates(date(2019, 6, 1), 30, 60).notes()[0]


def test_monthly_and_daily_charges_follow_each_months_length():
    demand = [{"name": "daily", "price_per_kw": 0.5, "daily": True}]
    tariff = Tariff(name="t", energy=[FLAT], demand=demand, fixed_per_month=100)
    bill = rates(date(2019, 1, 22), 10 + 14, 60, tariff).bill(np.ones(24 * 24))
    assert (bill.demand, bill.fixed) == pytest.approx((0.5 * 24, 100 * (10 / 31 + 14 / 28)))


@given(st.dates(date(2019, 1, 1), date(2020, 12, 31)), st.integers(1, 40), st.integers(0, 1000))
def test_the_running_meter_and_the_whole_bill_equal_the_series_bill(start, days, seed):
    laid = rates(start, days)
    power_kw = np.random.default_rng(seed).uniform(-20, 200, laid.clock.steps)
    peaks_kw = np.zeros((1, len(E19.demand)))
    metered = sum(
        charge_peaks(peaks_kw, 0, laid.demand_price_per_kw, step, kw, ends)
        for step, (kw, ends) in enumerate(zip(power_kw, laid.ends_month, strict=True))
    )
    assert metered == pytest.approx(laid.bill(power_kw).demand)
    edges_s = laid.clock.start_s + 900 * np.arange(laid.clock.steps + 1)
    months = bill_months(E19, Series("load", edges_s, power_kw, PACIFIC))
    assert np.sum([(each.energy, each.demand, each.fixed) for each in months], 0) == pytest.approx(laid.bill(power_kw))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"energy": [{**FLAT, "when": [{"hours": ["00:00-23:59"]}]}]}, "no energy period covers 23:59"),
        ({"energy": [{**FLAT, "when": [{"hours": ["8-12"]}]}]}, "not a range of hours"),
        ({"energy": [{**FLAT, "when": [{"season": "wet"}]}]}, "no season 'wet'"),
        ({"demand": [{"name": "d", "price_per_kw": 1, "periods": ["flot"]}]}, "Did you mean 'flat'"),
        ({"holidays": {"country": "US", "only": ["Easter"]}}, "not a holiday"),
        ({"ratchet": {"share": 0.8}}, "applies to no demand charge"),
        ({"energy": [{**FLAT, "tiers": [{"price_per_kwh": 1}]}]}, "needs up_to_kwh"),
    ],
)
def test_an_impossible_tariff_names_the_fault(values, message):
    with pytest.raises(ConfigError, match=message):
        Tariff.parse({"name": "t", "energy": [FLAT], **values}, "tariff.toml")
