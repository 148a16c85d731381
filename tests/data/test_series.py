from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evgym.core.clock import Clock
from evgym.core.errors import DataError
from evgym.data.series.model import Series
from evgym.data.series.source import SeriesSource
from support import SHARED_DATA, needs_shared_data

PACIFIC, BRUSSELS = "America/Los_Angeles", "Europe/Brussels"
JUNE = datetime(2024, 6, 3)
ONE_DAY = Clock.of_days(JUNE.date(), 1, 60, PACIFIC)
HOURS = list(range(24))


def rows(form, values=HOURS, start=JUNE, minutes=60):
    times = [start + timedelta(minutes=minutes * step) for step in range(len(values))]
    end = timedelta(minutes=minutes)
    return "".join(form.format(t=t, end=t + end, v=v) + "\n" for t, v in zip(times, values, strict=True) if v != "gap")


@pytest.fixture
def read(tmp_path):
    def read(text, quantity="power", zone=PACIFIC, **settings):
        (path := tmp_path / "series.csv").write_text(text, "utf-8")
        return SeriesSource(file=path, **settings).read(quantity, zone)

    return read


ZIGZAG = [hour % 5 for hour in HOURS]
LOADS = {
    "plain": "timestamp,kw\n" + rows("{t},{v}", ZIGZAG),
    "no header": rows("{t},{v}", ZIGZAG),
    "newest first": "timestamp,kw\n" + "".join(reversed(rows("{t},{v}", ZIGZAG).splitlines(True))),
    "repeated rows": "timestamp,kw\n" + rows("{t},{v}", ZIGZAG) * 2,
    "utc": "time,value\n" + rows("{t:%FT%TZ},{v}", ZIGZAG, JUNE + timedelta(hours=7)),
    "watts": "Datum;Uhrzeit;Leistung (W)\n" + rows("{t:%d.%m.%Y};{t:%R};{v}000", ZIGZAG),
    "interval end": "Interval End,Demand kW\n" + rows("{end},{v}", ZIGZAG),
    "late logger": "timestamp,kw\n" + rows("{t:%F %R}:0{v},{v}", ZIGZAG),
    "hour ending": "Date,Hour Ending,Load\n" + "".join(f"2024-06-03,{h + 1},{v}\n" for h, v in enumerate(ZIGZAG)),
    "a day a row": "Date," + ",".join(f"{h}:00" for h in HOURS) + "\n2024-06-03," + ",".join(map(str, ZIGZAG)),
    "a utility's download": "Name,Someone\nAccount Number,123\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST\n"
    + rows("Electric usage,{t:%F},{t:%R},{end:%R},{v},kWh,$0.10", np.repeat(ZIGZAG, 4) / 4, minutes=15),
}


@pytest.mark.parametrize("form", LOADS)
def test_forms_of_one_load(read, form):
    assert read(LOADS[form]).on(ONE_DAY) == pytest.approx(ZIGZAG)


@given(
    st.lists(st.tuples(st.integers(1, 7200), st.floats(-50, 500)), min_size=1, max_size=40),
    st.sampled_from([1, 5, 15, 60]),
)
def test_resampling_conserves_energy(readings, step_minutes):
    seconds, kw = np.array(readings).T
    series = Series("load", 1e9 + np.append(0, seconds.cumsum()), kw, "UTC")
    clock = Clock(10**9 - 3600, int(seconds.sum() // (60 * step_minutes)) + 125, step_minutes, "UTC")
    assert series.recorded(clock).sum() * clock.step_hours == pytest.approx(kw @ seconds / 3600, abs=1e-6)


def test_a_change_of_resolution_is_no_gap(read):
    series = read("time,kWh\n" + rows("{t},{v}", [4] * 12) + rows("{t},{v}", [1, 2] * 24, JUNE.replace(hour=12), 15))
    assert series.on(ONE_DAY) == pytest.approx([4] * 12 + [6] * 12)
    assert not series.gaps()


def test_gaps_are_reported_and_only_short_ones_filled(read):
    series = read("time,kw\n" + rows("{t},{v}", [*HOURS[:5], "gap", "", *HOURS[7:]]))
    assert "missing for 2 h in 1 gap; the longest lasts 2 h from 2024-06-03 05:00" in series.notes()[0]
    assert series.on(ONE_DAY)[4:8] == pytest.approx([4, 5.5, 5.5, 7])
    assert series.recorded(ONE_DAY)[4:8] == pytest.approx([4, 0, 0, 7])
    series = read("time,kw\n" + rows("{t},{v}", HOURS + ["gap"] * 48 + HOURS))
    assert series.on(ONE_DAY) == pytest.approx(HOURS)
    with pytest.raises(DataError, match="no values from 2024-06-04 00:00 to 2024-06-06 00:00"):
        series.on(Clock.of_days(JUNE.date(), 2, 60, PACIFIC))


def test_another_year_stands_in_on_the_same_weekday(read):
    series, monday = read("time,kw\n" + rows("{t},{v}")), Clock.of_days(date(2019, 6, 3), 1, 60, PACIFIC)
    assert series.on(monday) == pytest.approx(HOURS)
    assert "261 weeks later" in series.notes(monday)[0]
    with pytest.raises(DataError, match="does not cover 2024-09-02"):
        series.on(Clock.of_days(date(2024, 9, 2), 1, 60, PACIFIC))


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 10), 23), (date(2024, 11, 3), 25)])
def test_local_times_when_clocks_change(read, day, hours):
    clock = Clock.of_days(day, 1, 60, PACIFIC)
    series = read("time,kw\n" + "".join(f"{clock.time_of(step):%F %R},{step}\n" for step in range(hours)))
    assert series.on(clock) == pytest.approx(range(hours))
    assert not series.notes()
    unchanging = read("time,kw\n" + rows("{t},{v}", start=datetime(day.year, day.month, day.day)))
    assert unchanging.on(clock) == pytest.approx(clock.hour_of_day)
    assert "ignore the change of clocks" in unchanging.notes()[0]


def test_entsoe_prices(read):
    header, form = '"MTU (CET)","Day-ahead Price [EUR/MWh]"\n', '"{t:%d.%m.%Y %R} - {end:%d.%m.%Y %R}","{v}"'
    series = read(header + rows(form, [-5, 10, "", *HOURS[3:]], datetime(2019, 3, 31)), "price", "Europe/London")
    assert series.on(Clock.of_days(date(2019, 3, 31), 1, 60, BRUSSELS)) * 1000 == pytest.approx([-5, 10, *HOURS[3:]])
    assert (series.currency, series.notes()) == ("EUR", [])


def test_entsoe_prices_in_the_newer_layout_when_clocks_go_back(read):
    header = (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)\n"
    )
    times = ["01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    body = "".join(
        f"27/10/2024 {times[n]} - 27/10/2024 {times[n + 1]},BZN|BE,Without Sequence,{n}.5,,\n" for n in range(4)
    )
    series = read(header + body, "price", BRUSSELS)
    assert 1000 * series.values == pytest.approx([0.5, 1.5, 2.5, 3.5])
    assert np.diff(series.edges_s).tolist() == [3600] * 4


def test_caiso_prices_from_a_folder(tmp_path):
    header, start = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_HR,NODE,LMP_TYPE,MW\n", JUNE + timedelta(hours=7)
    for half in (0, 1):
        kinds = {"N1,MCC": [1] * 12, "N1,LMP": HOURS[12 * half :][:12], "N2,LMP": [99] * 12}
        form = "{{t:%FT%T}}-00:00,{{end:%FT%T}}-00:00,1,{},{{v}}"
        body = "".join(rows(form.format(kind), v, start + timedelta(hours=12 * half)) for kind, v in kinds.items())
        (tmp_path / f"{half}.csv").write_text(header + body)
    series = SeriesSource(file=tmp_path, where={"node": "N1"}).read("price", PACIFIC)
    assert series.on(ONE_DAY) * 1000 == pytest.approx(HOURS)
    with pytest.raises(DataError, match=r"same time and another value.*where\."):
        SeriesSource(file=tmp_path).read("price", PACIFIC)


@pytest.mark.parametrize(
    ("header", "price"), [("price", 0.2), ("price ($/MWh)", 200), ("Preis (ct/kWh)", 20), ("price_per_kwh", 0.2)]
)
def test_units_of_price(read, header, price):
    assert read(f"time,{header}\n" + rows("{t},{v}", [price] * 24), "price").on(ONE_DAY) == pytest.approx([0.2] * 24)


@pytest.mark.parametrize(
    ("text", "quantity", "message"),
    [
        ("time,price\n" + rows("{t},{v}", [40] * 3), "price", "too much for a kWh"),
        ("time,north kW,south kW\n" + rows("{t},{v},1"), "power", "several columns could hold"),
        ("time,kWh\n" + rows("{t},{v}", range(100, 130)), "power", "like a meter's register"),
        ("time,kw\n" + rows("{t},{v}", [1]), "power", "at least two"),
        ("time,kWh\n2024-01-01,900\n2024-02-01,800\n", "power", "31 days apart"),
        ("time,kw\n1975-01-01 00:00,1\n" + rows("{t},{v}"), "power", "49 years, and the limit is 40"),
        ("kw\n1\n2\n", "power", "no column holds dates"),
        ("time,kw\n" + rows("{t:%d/%m/%Y %R},{v}"), "power", "ambiguous"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_unclear_is_asked(read, text, quantity, message):
    with pytest.raises(DataError, match=message):
        read(text, quantity)


def test_values_without_times_are_a_year(read):
    series = read("\n".join(map(str, range(8760))), scale=2)
    assert series.on(Clock.of_days(date(2024, 3, 1), 1, 60, PACIFIC))[0] == pytest.approx(2 * 59 * 24)


def test_weather_is_in_standard_time_and_marks_the_end_of_the_hour(read):
    title = "LOCATION,Town,,,,0,37,-122,-8.0,2\n" + "COMMENTS,none\n" * 6 + "DATA PERIODS,1,1,Data,Sunday,1/1,12/31\n"
    times = [datetime(2001, 1, 1) + timedelta(hours=hour) for hour in range(8760)]
    body = "".join(f"1999,{t.month},{t.day},{t.hour + 1},{'0,' * 9}{500 * (t.hour == 12)},0,0\n" for t in times)
    solar_kw = read(title + body, scale=100).on(ONE_DAY)
    assert solar_kw == pytest.approx([43 * (hour == 13) for hour in HOURS])


@needs_shared_data
def test_real_series():
    def year(pattern, quantity, zone):
        series = SeriesSource(file=list(SHARED_DATA.glob(pattern))).read(quantity, zone)
        assert not series.gaps()
        return series.on(Clock.of_days(date(2019, 1, 1), 365, 60, zone))

    caiso = 1000 * year("prices/caiso*", "price", PACIFIC)
    assert (caiso.mean(), caiso.min(), caiso.max()) == pytest.approx((37.12, -12.59, 259.31), abs=0.005)
    assert 1000 * year("prices/entsoe*", "price", BRUSSELS)[:2] == pytest.approx([69.49, 66.58])
    assert year("solar/*.epw", "power", PACIFIC).sum() == pytest.approx(0.86 * 1716, abs=1)
