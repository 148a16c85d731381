"""A site taken from its records: its hardware, its months, its building, and nothing from the future."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import evgym
from evgym.evaluation.rollout import run_episode
from support import SHARED_DATA, needs_shared_data
from support.records import ZONE, commuters, load_of, quarter_hours_kw, series_file, site


def today(config, seed=-1):
    policy = evgym.make_policy("uncontrolled", config)
    return run_episode(config, policy, seed % len(config.site.windows), keep_trace=True)


def replayed(config):
    return [f"{window.start:%Y-%m}" for window in config.site.windows]


def test_todays_load_is_that_of_the_charging_times(tmp_path):
    table = commuters()
    overnight = {"Station": "S9", "Charging Time (min)": 240, "Energy (kWh)": 12}
    table.loc[len(table)] = {
        **overnight,
        "Start": pd.Timestamp("2024-05-31 22:07"),
        "End": pd.Timestamp("2024-06-01 09:00"),
    }
    config = site(tmp_path, table)
    for seed, month in enumerate(["2024-04", "2024-05", "2024-06"]):
        expected_kw = load_of(table).reindex(pd.date_range("2024-04", "2024-07", freq="15min"), fill_value=0)[month]
        np.testing.assert_allclose(today(config, seed).trace["power_kw"], expected_kw, atol=1e-4)


def test_each_charger_gets_the_rating_that_its_sessions_require(tmp_path):
    slow, fast = commuters(charging_time=False), commuters(a_day=1, seed=1, charging_time=False)
    fast = fast.assign(Station="DC", End=fast["Start"] + pd.Timedelta("25min"), **{"Energy (kWh)": 19})
    config = site(tmp_path, pd.concat([slow, fast]))
    assert config.site.rating_kw.tolist() == [3.7] * 4 + [50]
    totals = today(config).totals
    assert totals["delivered_kwh"] == pytest.approx(
        pd.concat([slow, fast]).query("Start >= '2024-06'")["Energy (kWh)"].sum(), rel=3e-3
    )
    assert "no charging power" in " ".join(config.doubts())


@pytest.mark.parametrize("charging_time", [False, True])
def test_a_wrong_unplug_time_does_not_make_a_fast_charger(tmp_path, charging_time):
    table = commuters(charging_time=charging_time)
    right = site(tmp_path, table)
    table.loc[[5, len(table) - 1], "End"] = table["Start"] + pd.Timedelta("10min")
    wrong = site(tmp_path, table)
    assert wrong.site.rating_kw.tolist() == right.site.rating_kw.tolist()
    assert today(wrong, 1).totals["bill"] == pytest.approx(today(right, 1).totals["bill"])
    assert "in their stay: 1." in " ".join(wrong.notes())


def test_an_odd_charging_time_is_followed_and_its_effect_is_stated(tmp_path):
    table = commuters()
    usual_kw = load_of(table)["2024-06"].max()
    table.loc[len(table) - 1, ["Charging Time (min)", "Energy (kWh)"]] = 20, 20
    config, peak_kw = site(tmp_path, table), load_of(table)["2024-06"].max()
    assert today(config).totals["peak_kw"] == pytest.approx(peak_kw)
    assert f"to {peak_kw:.1f} kW. If their times are wrong" in " ".join(config.doubts()) and peak_kw > 2 * usual_kw


def test_a_later_upgrade_changes_no_earlier_month(tmp_path):
    table, may = commuters(last="2024-05-31", charging_time=False), date(2024, 5, 1)
    fast = commuters("2024-06-01", charging_time=False).assign(End=lambda each: each["Start"] + pd.Timedelta("20min"))
    before, after = site(tmp_path, table), site(tmp_path, pd.concat([table, fast]))
    assert after.site.rating_kw.min() >= 43 and "DC chargers" in " ".join(after.doubts())
    assert after.for_months(may, may).site.rating_kw.tolist() == before.site.rating_kw.tolist()
    assert today(after, 1).totals["bill"] == pytest.approx(today(before, 1).totals["bill"])


@pytest.mark.parametrize(
    "setting", [{"charger_kw": 11}, {"charger_groups": [{"count": 4, "rating_kw": 11}]}, {"vehicles.limit_kw": [11]}]
)
def test_a_stated_power_replaces_a_guessed_one(tmp_path, setting):
    config = site(tmp_path, commuters(charging_time=False), **setting)
    trace = today(config).trace
    assert trace["charger_kw"].max() == pytest.approx(11)
    np.testing.assert_allclose(
        config.site.todays_charging.todays_load_kw(config.site.windows[-1].clock), trace["power_kw"], atol=1e-4
    )
    assert ("at 11 kW" in " ".join(config.doubts())) == ("vehicles.limit_kw" not in setting)


def test_an_explicit_setting_wins(tmp_path):
    config = site(tmp_path, commuters())
    assert today(config).trace["charger_kw"].max() == pytest.approx(6, abs=1e-3)
    assert today(config.replace(charger_kw=2)).trace["charger_kw"].max() == pytest.approx(2)
    assert today(config.replace({"vehicles.limit_kw": [6.5]})).trace["charger_kw"].max() == pytest.approx(6.5)
    assert today(config.replace(limit_kw=5)).totals["peak_kw"] == pytest.approx(5)
    assert today(config.replace(chargers=3)).totals["turned_away"] == 20
    assert "stand-in" in config.doubts()[0] and config.replace(tariff="pge-e19-2019").doubts() == []


def test_without_records_it_says_what_it_needs(cli):
    assert "--sessions" in cli.refusal("compare", "my-site")


def test_poorly_recorded_months_are_named_and_left_out(tmp_path):
    table = commuters("2023-01-12", "2023-10-19")
    outage, quiet = table["Start"].between("2023-04-08", "2023-04-24"), table["Start"].between("2023-06-04", "2023-07")
    config = site(tmp_path, table[~outage & ~quiet & (table["Start"].dt.month != 8)])
    assert replayed(config) == ["2023-02", "2023-03", "2023-05", "2023-07", "2023-09"]
    left_out = "2023-01, 2023-04, 2023-10 (partly recorded); 2023-06 (nearly empty); 2023-08 (empty)"
    assert f"Months left out: {left_out}." in config.notes()


def test_the_latest_months_are_scored_or_those_from_the_start(tmp_path):
    config = site(tmp_path, commuters("2023-01-01", "2024-06-30", a_day=2))
    assert [len(config.months(0, episodes)) for episodes in (None, 2, 99)] == [12, 2, 17]
    assert list(config.months(0, 2).values()) == [date(2024, 5, 1), date(2024, 6, 1)]
    early = config.replace({"replay.start": date(2023, 3, 1)})
    assert list(early.months(0, 1).values()) == [date(2023, 3, 1)] and len(early.months(0, None)) == 16


def test_records_without_a_good_month_are_replayed_with_a_warning(tmp_path):
    table = commuters(a_day=7, kw=[40], charging_time=False)
    table = table[table["Start"].dt.strftime("%m-%d").isin(["05-01", "06-28"])]
    config = site(tmp_path, table)
    assert today(config).totals["delivered_kwh"] == pytest.approx(table["Energy (kWh)"][7:].sum())
    assert "2024-06 is nearly empty" in " ".join(config.doubts())


def test_the_papers_hardware_states_its_distortion(tmp_path):
    table = commuters(kw=[3.3])
    (doubt,) = site(tmp_path, table, "lot-month").doubts()
    assert f"against {load_of(table)['2024-06'].max():.1f} kW" in doubt and "my-site" in doubt
    table = commuters(kw=[40]).assign(End=lambda table: table["Start"] + pd.Timedelta("4h"))
    june_kwh = table.query("Start >= '2024-06'")["Energy (kWh)"]
    assert (
        f"{1 - 26.4 * len(june_kwh) / june_kwh.sum():.0%} of the recorded"
        in site(tmp_path, table, "lot-month").doubts()[0]
    )


def office_kw(first="2024-03-01", last="2024-07-01"):
    times = pd.date_range(first, last, freq="15min", tz=ZONE, inclusive="left")
    busy = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18)
    return pd.Series(40 + 30 * busy + np.random.default_rng(0).normal(0, 2, len(times)), times)


@pytest.mark.parametrize("inside", [True, False])
def test_chargers_inside_the_metered_load_count_once(tmp_path, inside):
    table, building_kw = commuters(), office_kw()
    cars_kw = load_of(table).reindex(building_kw.index.tz_localize(None), fill_value=0).to_numpy()
    config = site(tmp_path, table, building={"series": series_file(tmp_path, building_kw + inside * cars_kw)})
    np.testing.assert_allclose(today(config).trace["power_kw"], (building_kw + cars_kw)["2024-06"], atol=1e-3)
    assert ("taken to include" if inside else "taken to be without") in " ".join(config.doubts())
    contrary = config.replace({"building.includes_chargers": not inside})
    assert abs(today(contrary).totals["imported_kwh"] - today(config).totals["imported_kwh"]) > 500


def test_chargers_cannot_be_taken_out_of_another_years_load(tmp_path):
    building = {"series": series_file(tmp_path, office_kw("2020-03-01", "2020-07-08")), "includes_chargers": True}
    config = site(tmp_path, commuters(), building=building)
    assert "counts twice" in " ".join(config.doubts()) and "counted once" not in " ".join(config.notes())


@pytest.mark.parametrize("first", ["2024-03-01", "2024-05-20"])
@pytest.mark.parametrize(
    "key", ["building.series", "solar.series", "price_per_kwh", "export_price_per_kwh", "carbon.kg_per_kwh"]
)
def test_training_sees_no_measurement_of_the_scored_dates(tmp_path, key, first):
    def signals(later_factor, for_training):
        values = office_kw(first) / (1 if key.endswith("series") else 1e4)
        values[values.index >= pd.Timestamp("2024-06-01", tz=ZONE)] *= later_factor
        path = series_file(tmp_path, values, "kw" if key.endswith("series") else "price per kWh")
        config = site(tmp_path, commuters(), "lot", **{key: path})
        each = [window.signals for window in (config.for_training() if for_training else config).site.windows]
        assert len(each) == 4
        return np.array(
            [
                [s.building_kw, s.solar_kw, s.rates.price_per_kwh, s.export_price_per_kwh, s.carbon_kg_per_kwh]
                for s in each
            ]
        )

    assert not np.allclose(signals(1, False), signals(2, False))
    np.testing.assert_allclose(signals(1, True), signals(2, True), rtol=1e-9)


def test_a_month_is_fitted_on_earlier_dates_only(tmp_path):
    table, may = commuters(), date(2024, 5, 1)
    other = pd.concat([table.query("Start < '2024-05'"), commuters("2024-05-01", seed=1)])
    configs = [site(tmp_path, each) for each in (table, other)]
    ours, theirs = (config.for_months(may, may) for config in configs)
    assert replayed(ours) == ["2024-05"] and ours.site.arrivals == theirs.site.arrivals != configs[0].site.arrivals
    scenarios = [each.for_training().make_env().simulator.draw(7) for each in (ours, theirs)]
    np.testing.assert_equal(*map(vars, scenarios))


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("acn_caltech_2019_may_aug.csv.gz", "America/Los_Angeles"),
        ("acn_jpl_2019_may_aug.csv.gz", "America/Los_Angeles"),
        ("acn_jpl_drivers_2018_2019.csv.gz", "America/Los_Angeles"),
        ("acn_office1.json", "America/Los_Angeles"),
        ("asensio_workplace.csv", "America/New_York"),
        ("boulder.csv", "America/Denver"),
        ("dundee_2018.csv", "Europe/London"),
        ("norway_apartments.csv", "Europe/Oslo"),
        ("palo_alto_chargepoint.csv", "America/Los_Angeles"),
    ],
)
def test_real_records_are_replayed_whole(name, zone):
    config = evgym.load_config("my-site", {"sessions": SHARED_DATA / "sessions" / name, "timezone": zone})
    sessions, delivered_kwh, recorded_kwh = config.sessions.read(zone, zone), 0, 0
    for seed in config.months(0, None) or [0]:
        clock, totals = config.site.windows[seed].clock, today(config, seed).totals
        within = (sessions.arrival_s >= clock.start_s) & (sessions.arrival_s < clock.start_s + 900 * clock.steps)
        delivered_kwh, recorded_kwh = (
            delivered_kwh + totals["delivered_kwh"],
            recorded_kwh + sessions.energy_kwh[within].sum(),
        )
    assert delivered_kwh == pytest.approx(recorded_kwh, rel=0.02)


@needs_shared_data
def test_palo_altos_peaks_are_those_of_its_own_charging_times():
    path = SHARED_DATA / "sessions" / "palo_alto_chargepoint.csv"
    table = pd.read_csv(path)
    minutes = (
        (pd.to_timedelta(table["Charging Time (hh:mm:ss)"]) / pd.Timedelta("1min")).round().astype(int).clip(lower=1)
    )
    load_kw = quarter_hours_kw(pd.to_datetime(table["Start Date"]), minutes, table["Energy (kWh)"])
    config = evgym.load_config("my-site", {"sessions": path, "timezone": "America/Los_Angeles"})
    for seed, month in config.months(0, None).items():
        assert today(config, seed).totals["peak_kw"] == pytest.approx(load_kw[f"{month:%Y-%m}"].max(), rel=0.02)
