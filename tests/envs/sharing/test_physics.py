import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym.envs.sharing.actions import ENTRIES, action_slices
from support.rules import play

FLAT = {"name": "flat", "energy": [{"name": "all", "price_per_kwh": 0.1}]}
SOURCES = ("import", "solar", "generator", "discharge", "v2g", "swap", "received", "shortage")
SINKS = ("load", "charge", "sent", "export", "spill")


def pair(**settings):
    """Two hours of a building that needs 100 kW and 60 kW of heat, and of a station with two vehicles."""
    base = {
        **{"tariff": FLAT, "hours": 2, "variability": 0, "buildings": 1, "stations": 1, "solar_output": [0.5, 0.5]},
        **{"building.electric_kw": [100, 100], "building.cooling_kw": [28, 28], "building.heating_kw": [17, 17]},
        **{"building.solar_kw": 20, "station.solar_kw": 0, "station.traffic": [5, 5]},
        **{"station.charge_kwh": 20, "station.discharge_kwh": 20, "building.generator.fuel_kw": 312},
    }
    env = evgym.load_config(
        "sharing", base | {key.replace("__", "."): value for key, value in settings.items()}
    ).make_env()
    env.reset(seed=0)
    return env


def action(**entries):
    names = [f"{kind}_{name}" for kind, own in ENTRIES.items() for name in own]
    values = np.zeros(len(names))
    for name, value in entries.items():
        values[names.index(name)] = value
    return values


def total(trace, names):
    return sum(trace[f"{name}_kw"] for name in names)


def test_an_hour_worked_on_paper():
    env = pair()
    settings = action(building_generator=0.3, building_boiler=1, building_battery=0.5, station_swaps=0.1, link_flow=0.1)
    observation, reward, _, _, info = env.step(settings)
    fuel_kw = 12 + 3 * 30 + (60 - 51) / 0.9
    import_kw = (100 - 10 - 30 + 45 / 0.9 + 10) + (40 - 20 - 10)
    assert info["import_kw"] == pytest.approx(import_kw)
    assert -reward == pytest.approx(import_kw * 0.1075 + fuel_kw * 0.0354 + 1 + 0.5 + 10 * 0.01 + 10 * 0.02)
    view = env.view(observation)
    assert [*view.battery_kwh, *view.stock, *view.heat_kw, *view.vehicles_kw] == pytest.approx([65, 9, 60, 40])
    summary = env.step(action(building_boiler=1))[4]["summary"]
    assert summary["refill_cost"] == pytest.approx(20 * 0.25)


@pytest.mark.parametrize(("asked", "level_kwh"), [(0.05, 20), (0.15, 40), (1, 90), (-1, 20)])
def test_a_store_keeps_to_its_rates_and_levels(asked, level_kwh):
    env = pair()
    observation, *_, info = env.step(action(building_battery=asked))
    assert env.view(observation).battery_kwh == pytest.approx(level_kwh)
    assert info["cut_store_kw"] == pytest.approx(abs(90 * asked - (level_kwh - 20)))


def test_only_vehicles_take_swaps_and_only_empty_batteries_charge():
    env = pair()
    observation, *_, info = env.step(action(station_swaps=1, station_rack=1))
    assert env.view(observation).stock == pytest.approx(8) and info["cut_batteries"] == 8 + 4
    assert env.view(env.step(action(station_rack=1))[0]).stock == pytest.approx(10)


def test_a_link_carries_a_site_through_an_outage():
    outage = [{"start_hour": 0, "hours": 1, "sites": ["building-1"]}]
    info = pair(outages=outage).step(action())[4]
    assert (info["shortage_kw"], info["cut_site_limit_kw"]) == pytest.approx((90, 90))
    info = pair(outages=outage).step(action(link_flow=-0.9))[4]
    assert (info["shortage_kw"], info["import_kw"]) == pytest.approx((0, 130))


@pytest.mark.parametrize(
    ("limit", "import_kw"), [("limit_kw", 30), ("buildings_limit_kw", 70), ("stations_limit_kw", 120)]
)
def test_a_shared_limit_turns_imports_into_shortage(limit, import_kw):
    info = pair(grid={limit: 30}).step(action())[4]
    assert (info["import_kw"], info["shortage_kw"]) == pytest.approx((import_kw, 130 - import_kw))
    assert info["cut_grid_limit_kw"] == pytest.approx(130 - import_kw)


def test_each_meter_gets_the_tariffs_bill_across_two_months():
    config = evgym.load_config("sharing", {"start": "2019-10-31", "hours": 100})
    env = config.make_env()
    summary = play(env, seed=0)[2]
    bills = [config.site.rates.bill(power_kw) for power_kw in env.simulator.trace()["import_kw"].T]
    for part in ("energy", "demand", "fixed"):
        assert summary[f"{part}_cost"] == pytest.approx(sum(getattr(bill, part) for bill in bills))


@given(seed=st.integers(0, 10**6), limit_kw=st.sampled_from([0, 150, 5000]), start_level=st.floats(0.2, 0.9))
def test_every_balance_closes_and_no_energy_comes_from_nothing(seed, limit_kw, start_level):
    settings = {"buildings": 3, "grid.limit_kw": limit_kw, "building.battery.start_level": start_level}
    config = evgym.load_config("sharing", settings | {"start": "2019-03-11", "variability": 0.5})
    env, network = config.make_env(), config.site
    view = config.layout.view(play(env, action_seed=seed, seed=seed)[0])
    trace, at = env.simulator.trace(), network.at_buildings
    assert min(values.min() for values in trace.values()) >= 0
    np.testing.assert_allclose(total(trace, SOURCES), total(trace, SINKS), atol=1e-9)
    heat_in = total(trace, ("recovered", "boiler", "heat_discharge", "heat_shortage"))
    np.testing.assert_allclose(heat_in, total(trace, ("heat_load", "heat_charge", "heat_spill")), atol=1e-9)
    np.testing.assert_allclose(trace["sent_kw"].sum(axis=1), trace["received_kw"].sum(axis=1))
    assert (total(trace, ("generator", "recovered", "boiler")) <= trace["fuel_kw"] + 1e-9).all()
    assert (trace["import_kw"].sum(axis=1) <= limit_kw + 1e-9).all()
    assert not (trace["import_kw"] * trace["export_kw"]).any()
    assert (trace["swap_kw"] <= trace["load_kw"] + 1e-3).all()
    for level_kwh, prefix in ((view.battery_kwh, ""), (view.heat_store_kwh, "heat_")):
        gain_kw = 0.9 * trace[f"{prefix}charge_kw"][:, at] - trace[f"{prefix}discharge_kw"][:, at] / 0.9
        np.testing.assert_allclose(np.diff(level_kwh, axis=0), gain_kw, atol=1e-4)
        assert 20 - 1e-4 <= level_kwh.min() <= level_kwh.max() <= 90 + 1e-4
    stocked_kw = (trace["charge_kw"] - total(trace, ("swap", "discharge")))[:, network.at_stations]
    np.testing.assert_allclose(25.7 * np.diff(view.stock, axis=0), stocked_kw, atol=1e-4)


def test_an_idle_network_at_one_price_cannot_earn():
    """No load and no sun, with selling as dear as buying and links free: the best that it can do is nothing."""
    nothing = {f"building.{load}_kw": 0 for load in ("electric", "cooling", "heating")}
    prices = {"sell_share": 1, "link_fee_per_kwh": 0, "carbon_per_kg": 0, "stock_per_hour": 0, "fuel_per_kwh": 0.04}
    settings = {"tariff": FLAT, "buildings": 2, "hours": 6, "solar_output": 0, "station.traffic": 0, "prices": prices}
    config = evgym.load_config("sharing", nothing | settings)
    assert min(play(config.make_env(), action_seed=seed, seed=0)[2]["cost"] for seed in range(5)) > 0
    oracle = evgym.compare(config, ["oracle"], episodes=1).table.loc["oracle"]
    assert (oracle["cost"], oracle["lower_bound"]) == pytest.approx((0, 0), abs=1e-6)


def test_the_action_is_laid_out_by_entity():
    network = evgym.load_config("sharing").site
    assert list(action_slices(network).values()) == [slice(0, 48), slice(48, 58), slice(58, 74)]
