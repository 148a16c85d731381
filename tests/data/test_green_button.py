import numpy as np
import pytest

from evgym.core.errors import DataError
from evgym.data.series import feed
from evgym.data.series.net import gross_kwh
from evgym.data.series.source import SeriesSource

MIDNIGHT_S = 1718607600  # 17 June 2024 in Los Angeles


def entry(kind, body="", **links):
    written = "".join(f'<link rel="{relation}" href="{href}"/>' for relation, href in links.items())
    return f"<entry>{written}<content><espi:{kind}>{body}</espi:{kind}></content></entry>\n"


def tags(**fields):
    return "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in fields.items())


def kind(links=None, **fields):
    return entry("ReadingType", tags(**{"uom": 72} | fields), **links or {})


def block(values, start_s=MIDNIGHT_S, length_s=900, more="", **links):
    periods = (tags(duration=length_s, start=start_s + step * length_s) for step in range(len(values)))
    readings = (more + tags(timePeriod=period, value=value) for period, value in zip(periods, values, strict=True))
    return entry("IntervalBlock", "".join(tags(IntervalReading=each) for each in readings), **links)


def linked(*channels):
    """With the reading types last and reversed, so that only the links tell what belongs together."""
    points, blocks, kinds = {}, "", ""
    for number, (point, service, fields, values) in enumerate(channels):
        reading = f"UsagePoint/{point}/MeterReading/{number}"
        points[point] = entry("UsagePoint", tags(ServiceCategory=tags(kind=service)), self=f"UsagePoint/{point}")
        blocks += entry("MeterReading", self=reading, related=f"ReadingType/{number}")
        blocks += block(values, up=f"https://example.org/espi/1_1/resource/{reading}/IntervalBlock")
        kinds = kind({"self": f"ReadingType/{number}"}, **fields) + kinds
    return "".join(points.values()) + blocks + kinds


def document(body):
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">\n{body}</feed>'


SITE = linked(
    ("house", 0, {"flowDirection": 1, "powerOfTenMultiplier": -3}, [1_000_000, 0, 500_000]),
    ("house", 0, {"flowDirection": 19, "powerOfTenMultiplier": 3}, [0, 2, 0]),
    ("house", 0, {"flowDirection": 4}, [1000, -2000, 500]),
    ("house", 0, {"uom": 38}, [9000, 9000, 9000]),
    ("boiler", 1, {"uom": 72}, [7, 7, 7]),
)


@pytest.fixture
def read(tmp_path):
    def read(body, prolog='<?xml version="1.0" encoding="UTF-8"?>', encoding="utf-8", **settings):
        (path := tmp_path / "usage.xml").write_text(prolog + document(body), encoding)
        return SeriesSource(file=path, **settings).read("power", "America/Los_Angeles")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_links_give_each_block_its_unit_direction_and_meter(read, encoding):
    load = read(SITE, encoding=encoding)
    assert (load.show(load.edges_s[0]), load.values.tolist()) == ("2024-06-17 00:00", pytest.approx([4, -8, 2]))
    assert "left out of the load: gas, demand in W, channel net" in " ".join(load.notes())


def test_without_links_the_order_tells(read):
    summary = entry("UsageSummary", tags(overallConsumptionLastPeriod=tags(powerOfTenMultiplier=6, uom=72, value=1)))
    body = kind() + block([1000]) + block([2000], MIDNIGHT_S + 1800) + kind(uom=169) + block([5]) + summary
    np.testing.assert_equal(read(body).values, [4, np.nan, 8])


def test_finer_readings_count_before_daily_ones(read):
    load = read(kind() + block([96_000, 48_000], length_s=86400) + kind() + block([1000] * 96))
    assert gross_kwh(load)[0] == pytest.approx(144)
    assert len(load.values) == 97


def test_a_folder_of_downloads_that_overlap(tmp_path):
    for step in (0, 1):
        (tmp_path / f"{step}.xml").write_text(document(kind() + block([250, 250], MIDNIGHT_S + 900 * step)))
    assert SeriesSource(file=tmp_path).read("power", "UTC").values.tolist() == [1, 1, 1]


def test_of_several_meters_one_or_all_are_chosen(read):
    body = linked(("shop", 0, {}, [1000]), ("yard", 0, {}, [2000]))
    with pytest.raises(DataError, match="2 meters: 'shop', 'yard'"):
        read(body)
    assert [gross_kwh(read(body, where={"meter": name}))[0] for name in ("yard", "all")] == [2, 3]


def test_the_zone_and_estimates(read):
    local = entry("LocalTimeParameters", tags(dstOffset=3600, tzOffset=-18000))
    load = read(local + kind() + block([1, 2], more=tags(ReadingQuality=tags(quality=8))))
    assert load.file_timezone == "America/New_York"
    assert "2 of 2 readings of 'import' as estimated" in " ".join(load.notes())


def test_no_entity_is_resolved(read, tmp_path):
    (tmp_path / "other.txt").write_text("1000")
    for value in ('"1000"', 'SYSTEM "other.txt"'):
        with pytest.raises(DataError, match="DOCTYPE"):
            read(kind() + block(["&v;"]), prolog=f"<!DOCTYPE feed [<!ENTITY v {value}>]>")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (kind(uom=169) + block([1]), "only readings in therms"),
        (kind(accumulationBehaviour=1) + block([100, 101]), "running totals"),
        (kind() + block([1], length_s=30 * 86400), "more than a day"),
        (block([1]), "no ReadingType"),
        (kind() + kind(uom=169) + block([1]), "no link says which ReadingType"),
        (kind() + block([1]) + kind() + block([2]), "where.reading=1 or 2"),
        (kind() + block([1]) + block([1], MIDNIGHT_S + 300), "starts before this one ends"),
        (kind() + block(["1,5"]), "line 3: the value '1,5' is no number"),
        (kind() + block([1], 1000 * MIDNIGHT_S), "no valid start"),
        (kind() + "<entry>", "not valid XML"),
        ("<a>" * 40 + "</a>" * 40, "32 levels"),
        ("<a/>", "not Green Button"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_unclear_is_refused(read, body, message):
    with pytest.raises(DataError, match=message):
        read(body)


def test_the_limit_on_readings(read, monkeypatch):
    monkeypatch.setattr(feed, "MAX_ROWS", 3)
    with pytest.raises(DataError, match="limit of 3 readings"):
        read(kind() + block([1] * 4))
