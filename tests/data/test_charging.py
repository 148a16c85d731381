import numpy as np
import pytest

from evgym.data.sessions import reader
from evgym.data.sessions.source import SessionSource

STAYS = ("A,2024-06-03 08:00,2024-06-03 12:00,10", "B,2024-06-03 09:00,2024-06-03 15:00,6")
NAN = float("nan")


@pytest.fixture
def read(tmp_path):
    def read(header, *cells, **columns):
        rows = [f"{stay},{cell}" for stay, cell in zip(STAYS, cells, strict=True)]
        (path := tmp_path / "export.csv").write_text("\n".join([f"station,start,end,kwh,{header}", *rows]))
        return SessionSource(file=path, columns=columns).read("UTC", "UTC")

    return read


@pytest.mark.parametrize(
    ("header", "cells", "hours"),
    [
        ("Charging Time (hh:mm)", ("2:30", "0:00"), [2.5, NAN]),
        ("Ladedauer (min)", ("90", "600"), [1.5, 6]),
        ("Durata ricarica", ("1:00:00", "2:00:00"), [1, 2]),
        ("Latausaika (h)", ("1", "2"), [1, 2]),
        ("doneChargingTime", ("2024-06-03 10:00", "2024-06-03 08:00"), [2, NAN]),
        ("Charge start,Charge end", ("2024-06-03 09:00,2024-06-03 10:00", ",2024-06-03 11:00"), [1, 2]),
        ("Idle time after charging", ("1:00", "2:00"), [NAN, NAN]),
    ],
)
def test_charging_time(read, header, cells, hours):
    sessions = read(header, *cells)
    np.testing.assert_equal(sessions.charging_s / 3600, hours)
    assert (sessions.departure_s - sessions.arrival_s).tolist() == [4 * 3600, 6 * 3600]


def test_a_column_that_repeats_the_stay_counts_only_if_named(read):
    sessions = read("chargeTimeHrs", 4, 6)
    assert np.isnan(sessions.charging_s).all()
    assert "repeats the stay" in " ".join(sessions.notes)
    assert read("chargeTimeHrs", 4, 6, charging_time="chargeTimeHrs").charging_s.tolist() == [4 * 3600, 6 * 3600]
    assert np.isnan(read("chargeTimeHrs", 1, 2, charging_time="").charging_s).all()


@pytest.mark.parametrize(
    ("header", "cells", "power_kw", "rating_kw"),
    [
        ("Average power (kW),Max power (W)", ("3,7200", "2,"), [7.2, NAN], [NAN, NAN]),
        ("Ladeleistung,Nennleistung", ("3700,22", "11000,22"), [3.7, 11], [22, 22]),
        ("max power k w", ("7.2", "11"), [7.2, 11], [NAN, NAN]),
        ("Connector power", ("22 kW", "7400 W"), [NAN, NAN], [22, 7.4]),
        ("Model", ("Acme 22kW Dual", "Acme Rapid"), [NAN, NAN], [22, NAN]),
        ("Vehicle model,Rating", ("Hatch 40kW,5", "Van 62 kWh,4"), [NAN, NAN], [NAN, NAN]),
    ],
)
def test_power_and_rating(read, header, cells, power_kw, rating_kw):
    sessions = read(header, *cells)
    np.testing.assert_allclose([sessions.power_kw, sessions.rating_kw], [power_kw, rating_kw])


def test_outlets_and_what_they_hold(tmp_path):
    rows = [*STAYS[::-1], "B,2024-06-03 10:00,2024-06-03 11:00,1", ",2024-06-04 10:00,2024-06-04 11:00,1"]
    (path := tmp_path / "export.csv").write_text("\n".join(["station,start,end,kwh", *rows]))
    sessions = SessionSource(file=path).read("UTC", "UTC")
    assert (sessions.outlet.tolist(), sessions.ports.tolist(), sessions.chargers) == ([0, 1, 1, -1], [1, 2], 3)


@pytest.mark.parametrize("cells", [("1:10:07,7.2,X 22kW", ",,Y"), ("4:00:00,3,X 7kW", "6:00:00,2,X 7kW")])
def test_the_kept_rows_are_read_back(read, cli, tmp_path, cells):
    before = read("Drawn,Power kW,Model", *cells, charging_time="Drawn")
    cli.json("sessions", tmp_path / "export.csv", "--column", "charging_time=Drawn", "--out", tmp_path / "out")
    after = SessionSource(file=tmp_path / "out" / "sessions.csv").read("UTC", "UTC")
    for name in ("departure_s", "charging_s", "power_kw", "rating_kw", "outlet", "ports"):
        np.testing.assert_equal(getattr(after, name), getattr(before, name))


def test_a_file_is_read_again_only_when_it_changes(read, tmp_path, monkeypatch):
    read("kW", 3, 4).power_kw[:] = 0
    with monkeypatch.context() as patch:
        patch.delattr(reader, "read_sessions")
        assert SessionSource(file=tmp_path / "export.csv").read("UTC", "UTC").power_kw.tolist() == [3, 4]
    assert read("kW", 30, 4).power_kw.tolist() == [30, 4]
