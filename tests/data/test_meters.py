"""Utilities' downloads that are tables."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from evgym.core.errors import DataError
from evgym.data.series.net import gross_kwh
from evgym.data.series.source import SeriesSource

PACIFIC = "America/Los_Angeles"
NOON = datetime(2024, 6, 17, 12)
IMPORTS, EXPORTS = [2, 0, 1, 3], [0, 4, 0.5, 0]
NET_KW = [8, -16, 2, 12]


def rows(form, start=NOON, imports=IMPORTS, exports=EXPORTS):
    lines = []
    for step, (i, e) in enumerate(zip(imports, exports, strict=True)):
        t, last, end = (start + timedelta(minutes=15 * step + minutes) for minutes in (0, 14, 15))
        lines.append(form.format(t=t, last=last, end=end, i=i, e=e, net=i - e, wh=1000 * i) + "\n")
    return "".join(lines)


def section(direction, body):
    return (
        '\n"Data for period starting: 2024-06-17 00:00:00  for 24 hours"\n'
        f"Energy  {direction} time period,Usage {direction}(Real energy in kilowatt-hours),Reading quality\n{body}"
    )


@pytest.fixture
def read(tmp_path):
    def read(text, quantity="power", **settings):
        (path := tmp_path / "meter.csv").write_text(text, "utf-8")
        return SeriesSource(file=path, **settings).read(quantity, PACIFIC)

    return read


def said(series):
    return " ".join(series.notes())


DELIVERED, RECEIVED = (rows('"{t}\u00a0to\u00a0{end}","{' + value + '}",""').splitlines(True) for value in "ie")
BOTH_WAYS = {
    "PG&E": "Name,Someone\nAddress,1 W Main St\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES\n"
    + rows("Electric usage,{t:%F},{t:%R},{last:%R},{i},{e},$0.30,"),
    "SDG&E": "Name,Someone\nResource,Electric\nMeter Number,01234567\nInterval UOM,Minute(s)\n"
    "Reading Start,6/17/2024 12:00\nTotal Usage,1.5\nUOM,kWh\n"
    "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net\n"
    + rows('"01234567","{t:%m/%d/%Y}","{t:%I:%M %p}","15","{i}","{e}","{net}"'),
    "SCE": 'Energy Usage Information\n"For location: Somewhere"\n'
    + section("Delivered", "".join(DELIVERED))
    + section("Received", "".join(RECEIVED)),
    "SCE in short sections": "Energy Usage Information\n"
    + "".join(section("Delivered", i) + section("Received", e) for i, e in zip(DELIVERED, RECEIVED, strict=True)),
    "SCE in columns": "Date,Energy Consumption time Period Start,Energy Consumption time Period End,"
    + "Delivered,Received\n"
    + rows("{t:%m/%d/%Y},{t:%m/%d/%Y %I:%M%p},{end:%m/%d/%Y %I:%M%p},{i},{e}"),
    "labelled rows": "time,direction,kWh\n" + rows("{t},Import,{i}\n{t},Export,{e}"),
    "signed exports": "Zeit;Bezug (Wh);Einspeisung (kWh)\n" + rows("{t};{wh};-{e}"),
    "beside reactive energy": "time,Import kWh,Export kWh,Import kVArh,Export kVArh\n" + rows("{t},{i},{e},9,9"),
}


@pytest.mark.parametrize("form", BOTH_WAYS)
def test_exports_are_taken_from_imports(read, form):
    load = read(BOTH_WAYS[form])
    assert (load.show(load.edges_s[0]), load.values.tolist()) == ("2024-06-17 12:00", pytest.approx(NET_KW))
    assert gross_kwh(load) == pytest.approx((6, 4.5, 0.5))
    assert "no valid time" not in said(load)


def test_no_column_is_dropped_without_a_note(read):
    load = read(BOTH_WAYS["PG&E"], column="IMPORT (kWh)")
    assert gross_kwh(load) == (6, 0, 0)
    assert "not used: 'EXPORT (kWh)', 'COST'" in said(load)
    assert "seems to hold exports" in said(read(BOTH_WAYS["PG&E"], column="EXPORT (kWh)"))
    assert "not used: 'Generation'" in said(read("time,Consumption kWh,Generation\n" + rows("{t},{i},{e}")))


def test_the_bill_shows_both_directions_and_what_netting_hides(cli, tmp_path):
    (tmp_path / "meter.csv").write_text(BOTH_WAYS["PG&E"])
    (tmp_path / "t.toml").write_text(
        'name = "t"\n[[energy]]\nname = "all"\nprice_per_kwh = 1\nexport_price_per_kwh = 0.2'
    )
    command = "bill", "meter.csv", "--tariff", "t.toml"
    bill = cli.json(*command)
    assert [bill[key] for key in ("imported_kwh", "exported_kwh", "total")] == pytest.approx([6, 4.5, 5.5 - 0.8])
    assert "up to 0.40 USD more" in " ".join(cli.text(*command).split())


ONE_WAY = {
    "to": "Period,kWh\n" + rows("{t} to {end},{i}"),
    "to, in the header too": "From to,kWh\n" + rows("{t:%m/%d/%Y %I:%M %p} to {end:%I:%M %p},{i}"),
    "bis": "von bis;kWh\n" + rows("{t:%d.%m.%Y %R} bis {end:%d.%m.%Y %R};{i}"),
    "month names": "Period;kWh\n" + rows("{t:%b %d, %Y %R} to {end:%b %d, %Y %R};{i}"),
    "ISO": "Period,kWh\n" + rows("{t:%FT%R}-07:00/{end:%FT%R}-07:00,{i}"),
    "a dash": "Period,kWh\n" + rows("{t:%F %R}-{end:%R},{i}"),
    "times of day": "Date,Period,kWh\n" + rows("{t:%F},{t:%R} to {end:%R},{i}"),
    "a column of units": "Meter;Laji;Aika;Arvo\n" + rows("640000000000;kWh;{t};{i}"),
    "units by row": "time,value,unit\n"
    + rows("{t},{i},kWh", imports=[2], exports=[0])
    + rows("{t},{wh},Wh").split("\n", 1)[1],
    "gas between": "time,usage,units\n" + rows("{t},{i},kWh\n{t},7,therms"),
    "a line above": "Contract: 50 kW\nAll values in kWh\n\ntime,value\n" + rows("{t},{i}"),
    "a second header": "time,value\n,kWh\n" + rows("{t},{i}"),
    "a wordy second header": "time,value,quality\n,energy in kilowatt-hours,\n" + rows("{t},{i},ok"),
    "the cells": "time,value\n" + rows("{t},{i} kWh"),
    "spelled out": "Zeit,Kilowattstunden\n" + rows("{t},{i}"),
}


@pytest.mark.parametrize("form", ONE_WAY)
def test_intervals_and_units_wherever_they_are_stated(read, form):
    load = read(ONE_WAY[form])
    assert (load.show(load.edges_s[0]), load.values.tolist()) == ("2024-06-17 12:00", pytest.approx([8, 0, 4, 12]))


@pytest.mark.parametrize("label", ["1 W Main St", "W", "Business 50 kWh", "M3"])
def test_a_name_is_no_unit(read, label):
    assert read(f"Site: {label}\n\ntime,site,value\n" + rows("{t}," + label + ",{i}")).values.tolist() == IMPORTS


def test_sections_when_clocks_go_back(read):
    hours = (0, 1), (1, 1), (1, 2), (2, 3)
    body = "".join(f"2024-11-03 0{start}:00:00 to 2024-11-03 0{end}:00:00,{{}},\n" for start, end in hours)
    load = read("Usage\n" + section("Delivered", body.format(*IMPORTS)) + section("Received", body.format(*EXPORTS)))
    assert (load.values.tolist(), np.diff(load.edges_s).tolist()) == ([2, -4, 0.5, 3], [3600] * 4)


def test_a_stated_interval_decides_how_long_a_reading_lasts(read):
    ends = ("00:00 to 01:00", "01:00 to 01:15", "01:15 to 01:30", "02:00 to 02:30")
    load = read("Period,kWh\n" + "".join(f"2024-06-17 {each},1\n" for each in ends))
    np.testing.assert_equal(load.values, [1, 4, 4, np.nan, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Resource,Gas\nUOM,Therms\ntime,Consumption\n" + rows("{t},{i}"), "not a load of electricity"),
        ("time,usage,units\n" + rows("{t},{i},therms"), "not a load of electricity"),
        ("time,Usage (kWh),unit\n" + rows("{t},{i},Wh"), "different units"),
        ("time,value,unit\n" + rows("{t},{i},kWh\n{t},{i},kW"), "mixes power and energy"),
        ("time,kWh\n" + rows("{t},{i}") + "time,Wh\n" + rows("{t},{i}", NOON.replace(hour=13)), "changes the unit"),
        ("time,Import 1,Import 2,Export\n" + rows("{t},{i},1,{e}"), "several columns"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)
