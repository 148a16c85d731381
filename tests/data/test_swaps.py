from datetime import date, timedelta

import numpy as np
import pytest

from evgym.core.errors import DataError
from evgym.data.series.source import SeriesSource
from evgym.data.sessions.source import SessionSource


def days(first, count, every=1):
    return [first + timedelta(days=step) for step in range(0, count, every)]


def swapped(day):
    return date(day.year, day.day, day.month) if day.day <= 12 else day


@pytest.fixture
def records(tmp_path):
    def records(dates, **settings):
        (path := tmp_path / "a.csv").write_text("start,end,kwh\n" + "".join(f"{d} 09:00,{d} 12:00,5\n" for d in dates))
        return SessionSource(file=path, **settings).read("UTC", "UTC")

    return records


@pytest.mark.parametrize("dates", [days(date(2023, 3, 5), 12), days(date(2023, 3, 1), 9), days(date(2023, 1, 1), 365)])
def test_records_get_a_note_and_can_be_mended(records, dates):
    damaged = list(map(swapped, dates))
    assert "swapped day and month" in " ".join(records(damaged).notes)
    assert "swapped day and month" not in " ".join(records(damaged, swapped_dates=False).notes)
    np.testing.assert_equal(records(damaged, swapped_dates=True).arrival_s, records(dates).arrival_s)


@pytest.mark.parametrize("every", [1, 3, 7, 14, 30])
def test_sound_dates_raise_no_alarm(records, every):
    dates = days(date(2023, 1, 9), 400, every)
    for order in (dates, dates[::-1], sorted(dates, key=lambda day: f"{day:%d/%m/%Y}")):
        assert "swapped" not in " ".join(records(order).notes)


def test_a_series_is_refused_until_it_is_settled(tmp_path):
    body = "".join(f"{swapped(day)} {hour:02}:00,1\n" for day in days(date(2023, 3, 8), 9) for hour in range(24))
    (path := tmp_path / "load.csv").write_text("time,kw\n" + body)
    with pytest.raises(DataError, match=r"line 2: a spreadsheet.*2023-08-03 for 2023-03-08.*swapped_dates=true"):
        SeriesSource(file=path).read("power", "UTC")
    assert not SeriesSource(file=path, swapped_dates=True).read("power", "UTC").gaps()
    assert SeriesSource(file=path, swapped_dates=False).read("power", "UTC").gaps()
