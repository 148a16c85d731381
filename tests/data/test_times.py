from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evgym.data.tables.quantities import parse_durations
from evgym.data.tables.times import parse_stamps
from evgym.data.tables.zones import to_instants

AFTERNOON = datetime(2024, 3, 25, 16, 5, tzinfo=UTC).timestamp()


def instants(cells, zone="UTC", order="day-first"):
    stamps = parse_stamps(cells)
    return to_instants(stamps.wall_s(order), stamps.offset_s, stamps.zone, zone)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-25 16:05", "2024-03-25T16:05:00.000Z", "2024-03-25T09:05:00-07:00", "2024-03-25 21:35:00 +0530",
        "2024/03/25 16:05:00+00", "20240325T160500Z", "202403251605", "0024-03-25 16:05:00", "25.03.2024, 16:05 Uhr",
        "25/3/24 4:05 PM", "25-03-2024 16.05", "25/03/2024 16h05", "25-Mar-24 16:05", "25. März 2024 16:05",
        "25 mars 2024 à 16:05", "March 25th, 2024 at 4:05 p.m.", "Mon, 25 Mar 2024 16:05:00 GMT", "16:05 25/03/2024",
        "Mon Mar 25 16:05:00 UTC 2024", "Mon Mar 25 2024 09:05:00 GMT-0700 (Pacific Daylight Time)",
        "2024-03-25 09:05 PDT", "2024-03-25 17:05 CET", "2024-03-25T17:05+01:00[Europe/Oslo]", "2024年3月25日 16:05",
        "2024-03-25 10:05 America/Denver", "1711382700", "1711382700000", "/Date(1711382700000)/", "45376.6701388889",
        "25.03.2024 16:05 - 25.03.2024 17:05", "25/03/2024 17:05:00 (CET) - 25/03/2024 18:05:00 (CET)",
    ],
)  # fmt: skip
def test_forms_of_one_instant(cell):
    assert instants([cell]).early_s[0] == AFTERNOON


@pytest.mark.parametrize(
    "cell",
    ["2023-02-29 10:00", "2024-13-01 10:00", "2024-03-25 25:00", "0001-01-01 00:00", "9999-12-31 23:59", "soon", "",
     "1970-01-01 00:00", "2024-03-25 16:05 XYZ"],
)  # fmt: skip
def test_impossible_times_and_placeholders_are_missing(cell):
    assert np.isnan(instants([cell]).early_s[0])


def test_midnight_and_noon():
    cells = ["2024-03-25 12:00 AM", "2024-03-25 12:00 PM", "2024-03-25 24:00"]
    assert (np.diff(instants(cells).early_s) == 12 * 3600).all()


def test_an_abbreviation_settles_the_double_hour_and_may_be_the_sites_own():
    times = instants(["2024-11-03 01:30 PDT", "2024-11-03 01:30 PST"])
    assert times.early_s[1] - times.early_s[0] == 3600
    assert instants(["2024-03-26 00:05 CST"], "Asia/Shanghai").early_s[0] == AFTERNOON


@given(
    st.sampled_from(["America/Los_Angeles", "Europe/Oslo", "Australia/Lord_Howe", "Asia/Kolkata"]),
    st.sampled_from(["2024-03-09", "2024-03-30", "2024-04-06", "2024-10-05", "2024-10-26", "2024-11-02"]),
)
def test_local_times_round_trip_across_clock_changes(zone, day):
    utc_s = datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() + 900 * np.arange(200)
    local = [datetime.fromtimestamp(seconds, ZoneInfo(zone)) for seconds in utc_s]
    times = instants([f"{each:%Y-%m-%d %H:%M}" for each in local], zone)
    assert (np.where([each.fold for each in local], times.late_s, times.early_s) == utc_s).all()


@pytest.mark.parametrize(
    "cell",
    ["27:05", "27:05:00", "1 day, 3:05:00", "1.03:05:00", "1d 3h 5m", "27 Std. 5 Min.", "27h05", "P1DT3H5M", "PT1625M",
     "1625 min"],
)  # fmt: skip
def test_forms_of_one_duration(cell):
    assert parse_durations([cell]) == [27 * 3600 + 300]
