import evgym

FLAT = {"name": "all", "price_per_kwh": 0.1}


def test_what_cannot_be_billed_is_named_with_its_size():
    free = [{"name": "peak", "price_per_kw": 30, "tiers": [{"up_to_kw": 100, "price_per_kw": 0}]}]
    arrivals = {"per_day": [9], "request_kwh": [10.0]}
    tariff = {"name": "t", "energy": [FLAT], "demand": free}
    config = evgym.load_config("assignment", {"tariff": tariff, "arrivals": arrivals, "building.mean_kw": 0})
    # 90 kWh a day at 10 kW: 9 for energy, and 300 a month for demand that is really free.
    (doubt,) = config.doubts()
    assert "cannot bill the tariff's demand tiers" in doubt and "adds 18.87 USD" in doubt and "9.00 under" in doubt
    assert config.replace(tariff="pge-e19-2019").doubts() == []


def test_size_puts_the_doubt_in_its_headline(cli, tmp_path):
    (tmp_path / "t.toml").write_text('name = "t"\nminimum_per_month = 9\n[[energy]]\nname = "all"\nprice_per_kwh = 0.1')
    text = cli.text(
        "size", "assignment-small", "--tariff", "t.toml", "--set", "sizing.months=1", "--set", "days=3", "--out", "out"
    )
    assert "cannot bill the tariff's minimum charge" in " ".join(text.split())
