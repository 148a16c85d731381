import numpy as np
import pytest

from evgym.core.errors import DataError
from evgym.data.series import nem12
from evgym.data.series.net import gross_kwh
from evgym.data.series.source import SeriesSource

OPENING = "100,NEM12,202401200900,FROM,TO\n"


def day(value, date="20240115", minutes=30, quality="A", updated="20240120090000"):
    return f"300,{date},{f'{value},' * (1440 // minutes)}{quality},,,{updated},\n"


def channel(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1E2B1Q1,1,{suffix},N1,SERIAL,{unit},{minutes},\n"


SITE = (
    channel() + day(1) + channel("E2", "WH", 15) + day(100, minutes=15) + "500,S,ORDER,20240120090000,\n"
    + channel("B1") + day(0.25) + channel("Q1", "kVArh") + day(9)
)  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(body, opening=OPENING, end="900\n", encoding="utf-8", **settings):
        (path := tmp_path / "meter.csv").write_text(opening + body + end, encoding)
        return SeriesSource(file=path, **settings).read("power", "Australia/Sydney")

    return read


def test_channels_add_up_to_the_net_load_in_market_time(read):
    load = read(SITE)
    assert load.values == pytest.approx([2 + 0.4 - 0.5] * 96)
    assert gross_kwh(load) == pytest.approx((57.6, 12, 12))
    assert load.show(load.edges_s[0]) == "2024-01-15 01:00"  # Sydney is in summer time
    assert "channel Q1 in kVArh" in " ".join(load.notes())
    assert gross_kwh(read(SITE, column="b1")) == (12, 0, 0)
    assert read(SITE, timezone="Australia/Perth").edges_s[0] - load.edges_s[0] == 7200


def test_as_distributors_and_spreadsheets_write_it(read):
    european = SITE.replace(",", ";").replace(".", ",")
    for load in (read(SITE, opening="\n"), read(european, OPENING.replace(",", ";"), encoding="utf-16")):
        assert gross_kwh(load) == pytest.approx((57.6, 12, 12))
    assert "cut short" in " ".join(read(SITE, end="").notes())


def test_quality_flags(read):
    load = read(channel() + day(1, quality="V") + "400,1,40,A,,\n400,41,44,N,,\n400,45,48,S14,32,\n")
    assert np.isnan(load.values).sum() == 1
    assert gross_kwh(load)[0] == 44
    assert "4 of 48 readings of 'E1' as estimated" in " ".join(load.notes())


def test_a_change_of_interval_and_a_revised_day(read):
    revised = day(2, updated="20240121090000") + day(1) + channel(minutes=5) + day(1, "20240116", 5)
    assert gross_kwh(read(channel() + revised))[0] == pytest.approx(96 + 288)


def test_of_several_meters_one_or_all_are_chosen(read):
    body = channel() + day(1) + channel(nmi="NMI0000002") + day(2)
    with pytest.raises(DataError, match=r"2 meters: 'NMI0000001', 'NMI0000002'.*where\.meter"):
        read(body)
    assert [gross_kwh(read(body, where={"nmi": name}))[0] for name in ("NMI0000002", "all")] == [96, 144]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (channel(minutes=15) + day(1), "line 3: the day has 48 values, and 15-minute intervals need 96"),
        (channel(minutes=0) + day(1), "no interval length"),
        (channel(unit="MJ") + day(1), "E1 is in 'MJ'"),
        (channel() + day("x1"), "'x1' is no number"),
        (channel() + day(1, "20240231"), "is no date"),
        (channel() + day(1) + day(2), "line 3: .* line 4 has the same time and another value"),
        (channel() + day(1) + "400,1,49,A,,\n", "400 record"),
        (channel() + day(0, quality="N"), "no reading with a value"),
        (channel("Q1", "kVArh") + day(1), "only channel Q1"),
        (day(1), "before any 200"),
        ("250,NMI0000001,11\n", "NEM13"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_refused(read, body, message):
    with pytest.raises(DataError, match=message):
        read(body)


def test_the_limit_on_readings(read, monkeypatch):
    monkeypatch.setattr(nem12, "MAX_ROWS", 100)
    with pytest.raises(DataError, match="limit of 100 readings"):
        read(SITE)
