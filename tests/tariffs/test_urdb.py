"""URDB records and whole bills, against cases worked on paper and against NREL's PySAM."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from evgym.core.clock import Clock
from evgym.core.errors import DataError
from evgym.data.series.model import Series
from evgym.tariffs.billing import bill_months
from evgym.tariffs.loading import load_tariff
from evgym.tariffs.rates import Rates
from support import ROOT, SHARED_DATA, needs_shared_data

SAMPLE = ROOT / "examples" / "tariff.json"
(TIMED,) = json.loads(SAMPLE.read_text())["items"]
ALWAYS = [[0] * 24 for _ in range(12)]
PLAIN = {"energyratestructure": [[{"rate": 0.1}]], "energyweekdayschedule": ALWAYS, "energyweekendschedule": ALWAYS}
DEMAND = {**PLAIN, "flatdemandstructure": [[{"rate": 10}]], "flatdemandmonths": [0] * 12}
# PySAM's year starts on a Monday and has no change of clocks.
YEAR = Clock.of_days(date(2018, 1, 1), 365, 15, "UTC")
MONTH = YEAR.times_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
SEASONAL_KW = np.random.default_rng(0).uniform(20, 300, YEAR.steps) * (1 + 0.5 * np.sin(MONTH / 2))
STEADY_KW = np.random.default_rng(1).uniform(20, 300, YEAR.steps)


@pytest.fixture
def load(tmp_path):
    def load(document, choice=""):
        (path := tmp_path / "rate.json").write_text(json.dumps(document))
        return load_tariff(f"{path}{choice}")

    return load


def bills(tariff, power_kw):
    power_kw = np.broadcast_to(power_kw, YEAR.steps).astype(float)
    return bill_months(tariff, Series("load", YEAR.start_s + 900 * np.arange(YEAR.steps + 1), power_kw, "UTC"))


def pysam(record, power_kw, **settings):
    """(months, 2) energy and demand charges, and the year's total."""
    model = pytest.importorskip("PySAM.Utilityrate5").new()
    rates = pytest.importorskip("PySAM.UtilityRateTools").URDBv8_to_ElectricityRates(json.loads(json.dumps(record)))
    model.ElectricityRates.assign({**rates, "rate_escalation": [0], "ur_yearzero_usage_peaks": [0] * 12, **settings})
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": [0] * len(power_kw), "degradation": [0]})
    model.Load.load = power_kw.tolist()
    model.execute(0)
    out = model.Outputs
    demand = np.add(out.year1_monthly_dc_fixed_without_system, out.year1_monthly_dc_tou_without_system)
    return np.column_stack([out.year1_monthly_ec_charge_without_system, demand]), out.utility_bill_wo_sys_year1


def assert_agrees(tariff, record, power_kw, **settings):
    ours = [(bill.energy, bill.demand) for bill in bills(tariff, power_kw)]
    np.testing.assert_allclose(ours, pysam(record, power_kw, **settings)[0], rtol=0, atol=0.005)


def ratchet_of(percent):
    """PySAM's converter leaves the month's own peak out of the billed demand, and looks back no months."""
    return {"ur_billing_demand_lookback_percentages": [[percent, 1]] * 12, "ur_billing_demand_lookback_period": 11}


def tiers(*limits_and_units):
    return [{"rate": 0.2 - 0.02 * n, "max": limit, "unit": unit} for n, (limit, unit) in enumerate(limits_and_units)]


OWN_RECORDS = {
    "sample": TIMED,
    "tiers within periods": {
        **TIMED,
        "energyratestructure": [[{"rate": 0.1 * n, "max": 60_000}, {"rate": 0.07 * n}] for n in (1, 2, 3)],
    },
    "daily tiers": {**PLAIN, "energyratestructure": [tiers((2000, "kWh daily"), (1e38, "kWh daily"))]},
    "hours of use": {**DEMAND, "energyratestructure": [tiers((100, "kWh/kW"), (300, "kWh/kW"), (1e38, "kWh/kW"))]},
    "steps within hours of use": {
        **DEMAND,
        "energyratestructure": [
            tiers((200, "kWh/kW"), (3000, "kWh"), (50_000, "kWh"), (1e38, "kWh"), (350, "kWh/kW"), (1e38, "kWh/kW"))
        ],
    },
    "seasonal flat demand": {
        **DEMAND,
        "flatdemandstructure": [[{"rate": 5, "adj": -1}], [{"rate": 0, "max": 100}, {"rate": 12}]],
        "flatdemandmonths": [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 1, 0],
    },
}


@pytest.mark.parametrize("name", OWN_RECORDS)
def test_own_records_agree_with_pysam_to_a_cent(load, name):
    assert_agrees(load(OWN_RECORDS[name]), OWN_RECORDS[name], SEASONAL_KW)


@pytest.mark.parametrize(("amount", "unit"), [(14_000, "$/month"), (200_000, "$/year")])
def test_minimums_agree_with_pysam(load, amount, unit):
    record = {**DEMAND, "mincharge": amount, "minchargeunits": unit}
    months = bills(load(record), SEASONAL_KW)
    assert any(bill.minimum for bill in months)
    assert sum(bill.total for bill in months) == pytest.approx(pysam(record, SEASONAL_KW)[1], abs=0.005)


def test_whole_hour_e19_agrees_with_pysam_to_a_cent():
    def schedule(summer, winter):
        return [summer if 4 <= month <= 9 else winter for month in range(12)]

    summer, winter = [0] * 8 + [1] * 4 + [2] * 6 + [1] * 3 + [0] * 3, [3] * 8 + [4] * 13 + [3] * 3
    record = {**DEMAND, "flatdemandstructure": [[{"rate": 19.53}]]}
    prices = {"energy": (0.08837, 0.11883, 0.16484, 0.09593, 0.11253), "demand": (0, 5.81, 20.97, 0, 0.13)}
    for kind, each in prices.items():
        record[f"{kind}ratestructure"] = [[{"rate": rate}] for rate in each]
        record[f"{kind}weekdayschedule"] = schedule(summer, winter)
        record[f"{kind}weekendschedule"] = schedule([0] * 24, [3] * 24)
    assert_agrees(whole_hour_e19(), record, SEASONAL_KW)
    metered = Rates.of(whole_hour_e19(), YEAR).bill(SEASONAL_KW)
    assert metered[:2] == pytest.approx(pysam(record, SEASONAL_KW)[0].sum(axis=0), abs=0.005)


def whole_hour_e19():
    bundled = load_tariff("pge-e19-2019")
    energy = json.loads(json.dumps(bundled.model_dump()["energy"]).replace(":30", ":00"))
    return bundled.replace(energy=energy, holidays={})


@needs_shared_data
def test_the_bundled_e19_is_its_urdb_record_but_for_half_hours_and_holidays():
    ours, record = whole_hour_e19(), load_tariff(SHARED_DATA / "tariffs" / "urdb_pge_e19_secondary_2019.json")
    assert (ours.source, ours.effective) == (record.source, record.effective)
    assert Rates.of(ours, YEAR).price_per_kwh == pytest.approx(Rates.of(record, YEAR).price_per_kwh)
    assert Rates.of(ours, YEAR).bill(SEASONAL_KW) == pytest.approx(Rates.of(record, YEAR).bill(SEASONAL_KW))


@needs_shared_data
@pytest.mark.parametrize("path", sorted(SHARED_DATA.glob("tariffs/*.json")), ids=lambda path: path.stem)
def test_real_records_agree_with_pysam_to_a_cent(path):
    document = json.loads(path.read_text())
    records = document if isinstance(document, list) else document.get("items", [document])
    for number, record in list(enumerate(records, 1))[::7]:
        tariff = load_tariff(f"{path}#{number}")
        if "lookbackpercent" not in record:
            assert_agrees(tariff, record, SEASONAL_KW)
        elif "flatdemandstructure" in record:
            assert_agrees(tariff, record, SEASONAL_KW, **ratchet_of(100 * record["lookbackpercent"]))
        else:  # with its ratchet on, PySAM bills one peak in every period
            assert_agrees(tariff, record, STEADY_KW, ur_enable_billing_demand=0)


class TestRatchets:
    SPIKE_KW = np.where(MONTH == 1, 100, 10)

    def billed_kw(self, tariff):
        return [bill.demand / 10 for bill in bills(tariff, self.SPIKE_KW)][:6]

    @pytest.mark.parametrize(
        ("fields", "expected"),
        [
            ({"lookbackpercent": 0.8, "lookbackmonths": [True] * 12, "lookbackrange": 0}, [10, 100, 80, 80, 80, 80]),
            ({"lookbackpercent": 0.8, "lookbackmonths": [False] * 12, "lookbackrange": 2}, [10, 100, 80, 80, 10, 10]),
            ({"lookbackpercent": 0.8, "lookbackmonths": [True] + [False] * 11}, [10, 100, 10, 10, 10, 10]),
            ({"demandratchetpercentage": [0.5] * 12}, [10, 100, 50, 50, 50, 50]),
        ],
    )
    def test_an_earlier_peak_holds_the_billed_one_up(self, load, fields, expected):
        assert self.billed_kw(load({**DEMAND, **fields})) == pytest.approx(expected)

    def test_without_flat_demand_each_period_has_its_own(self, load):
        noon = [[int(hour == 12) for hour in range(24)]] * 12
        timed = {
            "demandratestructure": [[], [{"rate": 10}]],
            "demandweekdayschedule": noon,
            "demandweekendschedule": noon,
        }
        tariff = load({**PLAIN, **timed, "lookbackpercent": 0.5})
        power_kw = np.where(YEAR.hour_of_day < 1, 900, self.SPIKE_KW)
        assert [bill.demand for bill in bills(tariff, power_kw)][:3] == pytest.approx([100, 1000, 500])

    def test_pysam_as_converted_bills_only_the_ratchets_share_of_a_steady_load(self, load):
        record, steady_kw = {**DEMAND, "lookbackpercent": 0.8, "lookbackrange": 0}, np.full(YEAR.steps, 100.0)
        assert pysam(record, steady_kw)[0][:, 1] == pytest.approx([800] * 12)
        assert [bill.demand for bill in bills(load(record), steady_kw)] == pytest.approx([1000] * 12)

    def test_it_agrees_with_pysam_once_that_bills_the_months_own_peak(self, load):
        record = {**TIMED, "demandratestructure": [[{"rate": 0}]] * 2, "lookbackpercent": 0.8}
        assert_agrees(load(record), record, SEASONAL_KW, **ratchet_of(80))


@pytest.mark.parametrize(
    ("fields", "january"),
    [
        ({"fixedmonthlycharge": 30}, 30),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 62),
        ({"fixedchargefirstmeter": "120", "fixedchargeunits": "$/year"}, 10),
        ({"minmonthlycharge": 100}, 100 - 74.4),
        ({"mincharge": 3, "minchargeunits": "$/day"}, 93 - 74.4),
        ({"fueladjustmentsmonthly": [0.01] + [0.02] * 11}, 7.44),
        ({**DEMAND, "flatdemandunit": "kW daily"}, 310),
        ({**DEMAND, "flatdemandunit": "hp"}, 10 / 0.7457),
    ],
)
def test_what_a_field_adds_to_a_month_at_one_kw(load, fields, january):
    assert bills(load({**PLAIN, **fields}), 1)[0].total == pytest.approx(74.4 + january)


@pytest.mark.parametrize(("rules", "price"), [("Net Metering", 0.1), ("Net Billing Instantaneous", 0.03)])
def test_exports(load, rules, price):
    tariff = load({"energyratestructure": [[{"rate": 0.1, "sell": 0.03}]], "dgrules": rules})
    january = bills(tariff, np.where(YEAR.hour_of_day < 6, -1, 2))[0]
    assert january.energy == pytest.approx(31 * (18 * 2 * 0.1 - 6 * price))


def test_the_keys_of_the_bulk_download(load):
    record = {"_id": {"$oid": "abc"}, "rateName": "R", "effectiveDate": {"$date": "2024-01-01T05:00:00Z"}}
    record |= {"energyRateStrux": [{"energyRateTiers": tiers} for tiers in TIMED["energyratestructure"]]}
    record |= {f"energy{days.title()}Sched": TIMED[f"energy{days}schedule"] for days in ("weekday", "weekend")}
    tariff = load([record])
    assert (tariff.name, tariff.effective, tariff.source[-3:]) == ("R", date(2024, 1, 1), "abc")
    assert tariff.energy == load(TIMED).energy


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        (OWN_RECORDS["daily tiers"], "energy tiers"),
        (OWN_RECORDS["seasonal flat demand"], "demand tiers"),
        ({"lookbackpercent": 0.5}, "ratchet"),
        ({"annualmincharge": 5}, "minimum charge"),
        ({"dgrules": "Buy All Sell All"}, "price for exports"),
        ({"coincidentratestructure": [[{"rate": 1}]]}, "coincident demand"),
        ({"demandreactivepowercharge": 0.5}, "reactive power"),
        ({"flatdemandunit": "kVA"}, "kVA"),
        ({"demandwindow": 45}, "window of 45"),
        ({"flatdemandstructure": [[{"rate": -1}]]}, "negative rate"),
        ({"event_charge": [1]}, "event_charge"),
        ({"fixedattrs": [{"Meter rent": "5"}]}, "fixedattrs"),
        ({"servicetype": "Delivery"}, "delivery only"),
    ],
)
def test_what_is_settled_or_left_out_is_named(load, fields, named):
    plain, tariff = load(DEMAND), load({**DEMAND, **fields})
    assert not (plain.settled_parts() or plain.caveats)
    assert named in " ".join([*tariff.settled_parts(), *tariff.caveats])


def test_several_records_ask_which(load):
    old = {**PLAIN, "name": "old", "label": "aa", "startdate": 1514793600, "enddate": "2018-12-31T23:59:59Z"}
    document = {"items": [old, {**PLAIN, "name": "new", "label": "bb", "startdate": 1546329600}]}
    with pytest.raises(DataError, match=r"holds 2 records(.|\n)*#1: old \(2018-01-01 to 2018-12-31"):
        load(document)
    assert [load(document, choice).name for choice in ("#2", "#aa", "#2018-12-31")] == ["new", "old", "old"]
    with pytest.raises(DataError, match="0 records that match '3'"):
        load(document, "#3")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"items": []}, "no URDB record"),
        ({"label": "a", "utility": "b"}, "'energyratestructure' is missing"),
        ({**PLAIN, "energyweekdayschedule": ALWAYS[:11]}, "12 months of 24 hours"),
        ({**PLAIN, "energyweekendschedule": [[1] * 24] * 12}, "names period 1"),
        ({**PLAIN, "energyratestructure": [[{"rate": "cheap"}]]}, "'cheap' where a number belongs"),
        ({**PLAIN, "energyratestructure": [[{"rate": 1, "unit": "therms"}]]}, "unknown unit 'therms'"),
        ({**PLAIN, "energyratestructure": [3]}, "list of periods"),
        ({"energyratestructure": TIMED["energyratestructure"]}, "'energyweekdayschedule' is missing"),
    ],
)
def test_a_damaged_record_names_the_field(load, document, message):
    with pytest.raises(DataError, match=message):
        load(document)


class TestCommands:
    def write(self, minutes, values, start="2024-06-01", suffix=""):
        times = np.datetime64(start, "m") + minutes * np.arange(len(values))
        rows = [f"{time}{suffix},{value}\n" for time, value in zip(times, values, strict=True)]
        Path("load.csv").write_text("timestamp,kw\n" + "".join(rows))
        Path("rate.json").write_text(json.dumps({**DEMAND, "fixedmonthlycharge": 30}))
        return "bill", "load.csv", "--tariff", "rate.json"

    def test_a_month_with_a_gap(self, cli):
        bill = cli.json(*self.write(60, [5] * 700 + [""] * 2 + [8] * 18), "--out", "out")
        assert [bill[key] for key in ("energy", "demand", "fixed", "total")] == pytest.approx([364.4, 80, 30, 474.4])
        assert "missing for 2 h" in bill["notes"][0]
        assert "60-minute readings" in bill["notes"][1]
        assert "2024-06" in Path("out/months.csv").read_text()

    def test_peaks_are_means_over_the_window_and_a_part_of_a_month_is_prorated(self, cli):
        command = self.write(5, [90] + [0] * (3 * 288 - 1))
        bill, whole = cli.json(*command), cli.json(*command, "--no-prorate")
        assert (bill["demand"], bill["fixed"], whole["demand"], whole["fixed"]) == pytest.approx((30, 3, 300, 30))
        assert "covers 10% of 2024-06" in bill["notes"][0]

    def test_utc_needs_the_sites_zone(self, cli):
        command = self.write(60, [1] * 720, "2024-06-01T06:00", "Z")
        assert "--timezone" in cli.refusal(*command)
        assert [month["share"] for month in cli.json(*command, "--timezone", "America/Denver")["months"]] == [1]

    def test_a_simulation_takes_a_record_and_says_what_it_leaves_out(self, cli):
        result = cli.json("compare", "lot", "--tariff", SAMPLE, "--policies", "uncontrolled", "--no-score")
        assert "demand tiers" in " ".join(result["notes"])
        assert result["config"]["tariff"]["fixed_per_month"] == 85
