import numpy as np
import pytest

import evgym
from evgym.envs.sharing.config import SharingConfig
from support.rules import play

OWN = {
    "buildings": [{"name": "library", "battery": {"capacity_kwh": 40}}, {"name": "school"}],
    "stations": [{"name": "depot"}],
    "links": [{"between": ["library", "depot"], "limit_kw": 40}, {"between": ["school", "library"]}],
}


def test_listed_sites_follow_their_template_also_after_a_change_and_a_round_trip():
    config = evgym.load_config("sharing", OWN).replace({"building.battery.max_level": 0.5, "link.limit_kw": 70})
    for each in (config, SharingConfig.parse(config.model_dump(mode="json"), "copy")):
        assert each.site.names == ("library", "school", "depot")
        assert each.site.stores.max_kwh[:, 0].tolist() == [20, 50]
        assert each.site.link_ends.tolist() == [[0, 2], [1, 0]]
        assert each.site.link_limit_kw[0].tolist() == [[40, 40], [70, 70]]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"links.0.between": ["library", "deppot"]}, "links.0.between.*no site 'deppot'.*Did you mean 'depot'"),
        ({"links.0.between": ["depot", "depot"]}, "joins 'depot' to itself"),
        ({"links.0.between": ["library", "school"]}, "have a link already"),
        ({"links": [{"limit_kw": 3}]}, "links.0.between"),
        ({"buildings.1.name": "depot"}, "two sites are named 'depot'"),
        ({"buildings.1.battery.min_level": 0.95}, "'school': 'battery.min_level' is 0.95, above 'max_level'"),
        ({"building.heat_store.min_charge_rate": 1}, "'library': 'heat_store.min_charge_rate' is 1, above"),
        ({"building.battery.start_level": 0.1}, "battery.min_level.*start_level"),
        ({"building.generator.idle_fuel_kw": 400}, "idle_fuel_kw"),
        ({"building.generator.heat_recovery": 0.7}, "more energy than its fuel"),
        ({"station.discharge_kwh": 30}, "'depot': 'discharge_kwh' is 30, above 'charge_kwh'"),
        ({"station.charging_share": 1.2}, "'depot': 'charging_share'"),
        ({"buildings.0.electric_kw": [1, 2, 3]}, "'library': 'electric_kw' has 3 values"),
        ({"buildings.0.electric_kw": -1}, "buildings.0.electric_kw"),
        ({"buildings.0.electric": 1}, "buildings.0.electric.*Did you mean 'electric_kw'"),
        ({"links.1.limit_kw": [1] * 25}, "'school' to 'library': 'limit_kw' has 25 values"),
        ({"grid.limit_kw": [5, 5], "hours": 48}, "'grid.limit_kw' has 2 values.*48"),
        ({"outages": [{"start_hour": 1, "hours": 2, "sites": ["mall"]}]}, "outages.0.sites.*no site 'mall'"),
        ({"outages": [{"start_hour": 24, "hours": 2}]}, "outages.0.start_hour"),
        ({"prices.sell_per_kwh": 0.1}, "sell_per_kwh' is above the buying price in hour 0"),
        ({"prices.shortage_per_kwh": 0.15}, "shortage_per_kwh' is not above the buying price in hour 12"),
        ({"prices.heat_shortage_per_kwh": 0.01}, "heat_shortage_per_kwh"),
        ({"buildings": 0, "stations": 0, "links": 0}, "no site"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(changes, named):
    with pytest.raises(evgym.ConfigError, match=named):
        evgym.load_config("sharing", OWN).replace(changes)


def test_a_series_is_a_day_that_repeats_a_whole_episode_or_a_file(tmp_path):
    rows = "".join(f"2019-06-{17 + hour // 24} {hour % 24:02}:00,{hour}\n" for hour in range(48))
    (tmp_path / "load.csv").write_text(f"timestamp,kw\n{rows}")
    loads = [list(range(24)), list(range(48)), '"load.csv"']
    buildings = ", ".join(f"{{ electric_kw = {load} }}" for load in loads)
    (tmp_path / "own.toml").write_text(f'extends = "sharing"\nhours = 48\nbuildings = [{buildings}]\n')
    electric_kw = evgym.load_config(tmp_path / "own.toml").site.sites.electric_kw
    np.testing.assert_allclose(electric_kw[:, :3].T, [np.arange(48) % 24, np.arange(48), np.arange(48)])


@pytest.mark.parametrize(("stations", "buildings", "hours"), [(2, 8, 12), (25, 100, 360), (0, 1, 1), (1, 0, 5)])
def test_any_size_can_be_generated_and_run(stations, buildings, hours):
    config = evgym.load_config("sharing-sf", {"stations": stations, "buildings": buildings, "hours": hours})
    observations, rewards, _ = play(config.make_env(), seed=0)
    assert len(rewards) == hours and all(each in config.layout.space() for each in observations)
    assert len(config.site.link_ends) == buildings * (stations > 0)
