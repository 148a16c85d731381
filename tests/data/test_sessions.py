import csv
import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evgym.core.errors import DataError
from evgym.data.sessions import source as source_module
from evgym.data.sessions.ports import occupancy
from evgym.data.sessions.source import SessionSource
from support import ROOT, SHARED_DATA, needs_shared_data

PACIFIC = "America/Los_Angeles"
HEADER = "station,start,end,kwh\n"
DAY = "A,2024-06-03 08:00,2024-06-03 12:00,10\n"


@pytest.fixture
def read(tmp_path):
    def read(text, zone=PACIFIC, **settings):
        (path := tmp_path / "export.csv").write_text(text)
        return SessionSource(file=path, **settings).read(zone, PACIFIC)

    return read


def stay_hours(sessions):
    return ((sessions.departure_s - sessions.arrival_s) / 3600).tolist()


def said(sessions):
    return " ".join(sessions.notes)


def test_every_row_is_kept_or_dropped_for_one_reason(cli):
    bad = {
        "duplicate": DAY,
        "malformed": "A,2024-06-04 08:00,2024-06-04 12:00,1,5\n",
        "no_arrival": "A,yesterday,2024-06-04 12:00,1\n",
        "stray_date": "A,2000-01-01 00:10,2000-01-01 02:00,2\n",
        "unfinished": "A,2024-06-05 08:00,,3\n",
        "negative_stay": "A,2024-06-06 08:00,2024-06-06 07:00,4\n",
        "zero_stay": "A,2024-06-07 08:00,2024-06-07 08:00,5\n",
        "endless_stay": "A,2024-06-08 08:00,2026-06-08 08:00,6\n",
        "no_energy": "A,2024-06-09 08:00,2024-06-09 12:00,NA\n",
        "negative_energy": "A,2024-06-10 08:00,2024-06-10 12:00,-7\n",
        "zero_energy": "A,2024-06-11 08:00,2024-06-11 12:00,0\n",
        "impossible_energy": "A,2024-06-12 08:00,2024-06-12 12:00,65535\n",
    }
    Path("a.csv").write_text(
        HEADER + "".join(DAY.replace("A", f"B{n}") for n in range(59)) + DAY + "".join(bad.values())
    )
    result = cli.json("sessions", "a.csv", "--timezone", PACIFIC, "--out", "out")
    assert (result["rows"], result["kept"], result["energy_kwh"]) == (72, 60, 600)
    assert result["dropped"] == dict.fromkeys(bad, 1)
    assert result["dropped_lines"] == {reason: [line] for line, reason in enumerate(bad, 62)}
    assert result["dropped_kwh"]["negative_energy"] == -7
    assert result["first_arrival"] == "2024-06-03T08:00:00-07:00"
    assert [row["reason"] for row in csv.DictReader(Path("out/dropped.csv").read_text().splitlines())] == list(bad)
    again = cli.json("sessions", "out/sessions.csv")
    assert (again["rows"], again["kept"], again["first_arrival"]) == (60, 60, result["first_arrival"])


def test_a_session_that_was_exported_while_it_ran_counts_once(read):
    sessions = read(f"session id,{HEADER}7,A,2024-06-03 08:00,2024-06-03 09:00,3\n7,{DAY}")
    assert (sessions.energy_kwh.tolist(), sessions.dropped) == ([10], {"duplicate": 1})


def test_without_stations_only_identical_rows_are_duplicates(read):
    sessions = read(HEADER.replace("station", "who") + DAY + DAY.replace("A", "B") + DAY)
    assert (sessions.dropped, sessions.chargers) == ({"duplicate": 1}, 2)


class TestDateOrder:
    OPEN = HEADER + "A,03/06/2024 08:00,03/06/2024 12:00,10\n"

    def month(self, sessions):
        return datetime.fromtimestamp(sessions.arrival_s[-1], ZoneInfo(PACIFIC)).month

    def test_one_late_row_decides_for_the_whole_file(self, read):
        assert self.month(read(self.OPEN + "B,13/01/2024 08:00,13/01/2024 09:00,1\n")) == 6
        assert self.month(read(self.OPEN + "B,01/13/2024 08:00,01/13/2024 09:00,1\n")) == 3

    def test_a_night_decides_where_no_day_is_above_twelve(self, read):
        sessions = read(self.OPEN + "B,01/02/2024 22:00,02/02/2024 06:00,1\n")
        assert self.month(sessions) == 6
        assert "day-first" in said(sessions)

    def test_otherwise_it_is_asked(self, read):
        with pytest.raises(DataError, match=r"line 2: '03/06/2024 08:00' is ambiguous.*sessions\.date_order"):
            read(self.OPEN)
        assert self.month(read(self.OPEN, date_order="month-first")) == 3

    def test_both_orders_in_one_file_are_refused(self, read):
        with pytest.raises(DataError, match=r"day first, but .* month first"):
            read(HEADER + "A,13/01/2024 08:00,13/01/2024 09:00,1\nA,01/14/2024 08:00,01/14/2024 09:00,1\n")


class TestZones:
    def test_stays_are_real_time_when_clocks_change(self, read):
        rows = [("03-10 00:00", "03-10 06:00"), ("11-03 00:00", "11-03 06:00"), ("11-03 01:45", "11-03 01:15")]
        assert stay_hours(read(HEADER + "".join(f"A,2024-{a},2024-{d},1\n" for a, d in rows))) == [5, 7, 0.5]

    def test_a_duration_settles_the_double_hour(self, read):
        assert stay_hours(read("start,end,duration,kwh\n2024-11-02 23:30,2024-11-03 01:30,3:00,9\n")) == [3]

    def test_a_skipped_time_is_kept_and_noted(self, read):
        sessions = read(HEADER + "A,2024-03-10 02:30,2024-03-10 05:30,9\n")
        assert stay_hours(sessions) == [2]
        assert "skip in spring" in said(sessions)

    @pytest.mark.parametrize(
        ("text", "zone", "utc"),
        [
            ("start,zone,end,kwh\n2024-06-03 08:00,MDT,2024-06-03 12:00,9", "America/Denver", "14:00"),
            ("start,tz,end,kwh\n2024-06-03 08:00Z,Europe/Oslo,2024-06-03 12:00Z,9", "Europe/Oslo", "08:00"),
            ("start,end,kwh\n2024-06-03 08:00+02:00,2024-06-03 12:00+02:00,9", "Europe/Brussels", "06:00"),
            ("start (UTC),end (UTC),kwh\n2024-06-03 08:00,2024-06-03 12:00,9", PACIFIC, "08:00"),
        ],
    )
    def test_the_file_may_name_the_zone(self, read, text, zone, utc):
        sessions = read(text, zone=None)
        assert sessions.timezone == zone
        assert sessions.arrival_s[0] == datetime.fromisoformat(f"2024-06-03 {utc}Z").timestamp()

    def test_the_files_own_zone_can_be_given(self, read):
        assert read(HEADER + DAY).arrival_s - read(HEADER + DAY, timezone="UTC").arrival_s == [7 * 3600]

    def test_zones_that_disagree_are_reported(self, read):
        text = "start,time zone,end,kwh\n2024-01-03 15:00+00,MST,2024-01-03 17:00+00,9"
        assert "marked as UTC, but 'time zone' says MST" in said(read(text, zone=None))
        assert "names the zone America/Denver" in said(read(text))


class TestContradictions:
    @pytest.mark.parametrize(
        ("header", "cells", "hours", "why"),
        [
            ("end date,total duration,paid at", "2024-09-01,4:00,2024-06-03 12:00", 4, "'paid at' agrees"),
            ("end,total duration,paid at", "2024-06-03 15:00,4:00,2024-06-03 12:00", 4, "'paid at' agrees"),
            ("end,total duration", "2024-09-01 12:00,4:00", 4, "last weeks"),
            ("end,total duration", "2024-06-03 15:00,4:00", 7, "'end' is used"),
        ],
    )
    def test_an_end_against_a_duration(self, read, header, cells, hours, why):
        sessions = read(f"start,{header},kwh\n2024-06-03 08:00,{cells},9\n")
        assert stay_hours(sessions) == [hours]
        assert "contradicts" in said(sessions)
        assert why in said(sessions)

    def test_the_user_has_the_last_word(self, read):
        text = "start,end,total duration,kwh\n2024-06-03 08:00,2024-06-03 15:00,4:00,9\n"
        assert stay_hours(read(text, columns={"duration": "Total Duration"})) == [4]

    def test_energy_against_meters(self, read):
        text = f"meter start,meter end,{HEADER}100,112,{DAY}"
        assert "'kwh' contradicts 'meter end' minus 'meter start' in 1 of 1 rows" in said(read(text))
        assert read(text, columns={"meter_end": "meter end"}).energy_kwh == [12]

    def test_a_unit_against_its_numbers(self, read):
        text = HEADER + DAY.replace(",10", ",10500")
        with pytest.raises(DataError, match="unit of 'kwh' contradicts its numbers"):
            read(text)
        assert read(text, energy_unit="Wh").energy_kwh == [10.5]
        assert "read as Wh" in said(read(text.replace("kwh", "energy")))

    def test_a_duration_without_a_unit_is_asked(self, read):
        text = "start,duration,kwh\n2024-06-03 08:00,90,9\n"
        with pytest.raises(DataError, match="duration_unit"):
            read(text)
        assert stay_hours(read(text, duration_unit="min")) == [1.5]


class TestSize:
    TWO = (
        "site,station,start,end,kwh\n7,A,2024-06-03 08:00,2024-06-03 12:00,1\n7,A,2024-06-03 09:00,2024-06-03 13:00,2\n"
    )

    def test_overlaps_show_a_second_port(self, read):
        sessions = read(self.TWO)
        assert (sessions.chargers, len(sessions.arrival_s)) == (2, 2)
        assert "on their station: 1 (first: line 3)" in said(sessions)

    def test_sites_are_joined_or_chosen(self, read):
        text = self.TWO + "8," + DAY
        assert read(text).chargers == 3
        assert "2 sites" in said(read(text))
        assert read(text, site=8).dropped == {"other_site": 2}
        with pytest.raises(DataError, match="no site '9'"):
            read(text, site="9")

    def test_chargers_are_limited(self, read, monkeypatch):
        monkeypatch.setattr(source_module, "MAX_CHARGERS", 1)
        with pytest.raises(DataError, match="2 chargers, and the limit is 1"):
            read(self.TWO)

    @given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 20), st.integers(1, 9)), min_size=1, max_size=30))
    def test_occupancy_is_that_of_brute_force(self, stays):
        group, start, length = np.array(stays).T
        held = occupancy(group, start, start + length)
        for each in set(group):
            present = [((group == each) & (start <= t) & (t < start + length)).sum() for t in range(21)]
            assert held[group == each].max() == max(present)


class TestStatements:
    def check(self, sessions):
        np.testing.assert_equal(sessions.stated_energy_kwh, [20, np.nan])
        np.testing.assert_equal(sessions.stated_departure_s - sessions.arrival_s, [7200, np.nan])
        assert sessions.energy_kwh.tolist() == [6.5, 3.5]
        assert stay_hours(sessions) == [4, 4]

    def test_acn_json_gives_each_drivers_last_statement(self, read):
        def item(day, kwh, inputs):
            times = {"connectionTime": 16, "doneChargingTime": 17, "disconnectTime": 20}
            stamps = {key: f"Mon, {day} Mar 2019 {hour}:00:00 GMT" for key, hour in times.items()}
            return {**stamps, "kWhDelivered": kwh, "stationID": "1-1", "timezone": PACIFIC, "userInputs": inputs}

        stated = {"WhPerMile": 400, "minutesAvailable": 120, "modifiedAt": "Mon, 18 Mar 2019 16:01:00 GMT"}
        inputs = [
            {**stated, "kWhRequested": kwh, "requestedDeparture": "Mon, 18 Mar 2019 18:00:00 GMT"} for kwh in (8, 20)
        ]
        self.check(read(json.dumps({"_meta": {}, "_items": [item(18, 6.5, inputs), item(25, 3.5, None)]}), zone=None))

    def test_acn_csv_gives_only_claimed_statements(self, read):
        header = "arrival,departure,requested_energy (kWh),delivered_energy (kWh),estimated_departure,claimed\n"
        row = "{0} 09:00:00-07:00,{0} 13:00:00-07:00,20,{1},{0} 11:00:00-07:00,{2}\n"
        self.check(read(header + row.format("2019-05-01", 6.5, True) + row.format("2019-05-02", 3.5, False)))


class TestCommands:
    ODD = "A,B,C,D\n2024-06-03 08:00,2024-06-03 12:00,10,x\n"
    NAMED = ("--column", "arrival=A", "--column", "departure=b", "--column", "energy=C")
    QUICK = ("--policies", "uncontrolled", "--no-score")

    def test_unknown_headers_are_listed_and_can_be_named(self, cli):
        Path("a.csv").write_text(self.ODD)
        assert "'A', 'B', 'C', 'D'" in cli.refusal("sessions", "a.csv")
        assert "Did you mean 'arrival'" in cli.refusal("sessions", "a.csv", "--column", "arival=A")
        assert "no column 'Z'" in cli.refusal("sessions", "a.csv", "--column", "arrival=Z")
        assert cli.json("sessions", "a.csv", *self.NAMED, "--set", "sessions.energy_unit=Wh")["energy_kwh"] == 0.01
        compared = cli.json("compare", "lot", "--sessions", "a.csv", *self.NAMED, *self.QUICK)
        assert compared["policies"]["uncontrolled"]["delivered_kwh"] == pytest.approx(10)

    @pytest.mark.parametrize("station", ["station", "driver id"])
    def test_names_stay_text_and_drivers_stay_private(self, cli, station):
        rows = "".join(f"{name},SECRET{n},{name}{DAY[1:]}" for n, name in enumerate(["<script>", "=1+1"]))
        Path("a.csv").write_text(f"site,driver id,{HEADER}{rows}")
        given = ("--column", f"station={station}")
        printed = cli.text("sessions", "a.csv", *given, "--out", "out/read")
        printed += cli.text("compare", "lot", "--sessions", "a.csv", *given, *self.QUICK, "--out", "out/compared")
        assert "SECRET" not in printed + "".join(path.read_text() for path in Path("out").glob("*/*.*"))
        for report in ("out/read/report.html", "out/compared/report.html"):
            assert "&lt;script&gt;" in Path(report).read_text()
            assert "<script>" not in Path(report).read_text()
        kept = csv.DictReader(Path("out/read/sessions.csv").read_text().splitlines())
        assert [row["site"] for row in kept] == ["<script>", "'=1+1"]

    def test_the_sample_reads_as_the_docs_say(self, cli):
        result = cli.json("sessions", ROOT / "examples" / "sessions.csv", "--timezone", "America/Denver")
        assert (result["chargers"], result["dropped"]) == (12, {"unfinished": 1, "zero_energy": 3, "duplicate": 1})


REAL = {
    "acn_office1.json": PACIFIC,
    "acn_caltech_2019_may_aug.csv.gz": PACIFIC,
    "acn_jpl_2019_may_aug.csv.gz": PACIFIC,
    "asensio_workplace.csv": "America/New_York",
    "palo_alto_chargepoint.csv": PACIFIC,
    "boulder.csv": "America/Denver",
    "dundee_2018.csv": "Europe/London",
    "norway_apartments.csv": "Europe/Oslo",
}


@needs_shared_data
@pytest.mark.parametrize(("name", "zone"), REAL.items())
def test_real_exports_reconcile_and_replay(cli, name, zone):
    path = SHARED_DATA / "sessions" / name
    expected = json.loads(path.with_name("expected.json").read_text())[name]
    result = cli.json("sessions", path, "--timezone", zone)
    assert result["rows"] == expected["rows"] == result["kept"] + sum(result["dropped"].values())
    assert result["energy_kwh"] + sum(result["dropped_kwh"].values()) == pytest.approx(expected["total_kwh"], abs=1e-3)
    assert result["kept"] > 0.9 * result["rows"]
    earliest = datetime.fromisoformat(expected["earliest_start"])
    assert datetime.fromisoformat(result["first_arrival"]) == earliest.replace(tzinfo=earliest.tzinfo or ZoneInfo(zone))
    assert ("'End Date' contradicts" in str(result["notes"])) == name.startswith("palo_alto")
    assert (result["with_statements"] > 0) == name.startswith("acn")
    compared = cli.json("compare", "lot-month", "--sessions", path, "--timezone", zone, *TestCommands.QUICK)
    assert compared["policies"]["uncontrolled"]["delivered_share"] > 0.99
