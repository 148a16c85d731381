"""What a policy sees of the network."""

from typing import NamedTuple

import numpy as np

from evgym.envs.common.observation import Feature, Layout
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, MAX_FACTOR, Network, State

LEADS_HOURS = (1, 2, 4, 8)


def _scale(*values: np.ndarray) -> float:
    return float(max(np.abs(each).max(initial=0) for each in values)) or 1.0


def _changing_features(network: Network) -> list[Feature]:
    """The kernel writes these in this order."""
    sites, stores, stations = network.sites, network.stores, network.stations
    at_buildings, at_stations = sites[:, network.at_buildings], sites[:, network.at_stations]
    buildings, charges = len(network.buildings), network.rates.demand_price_per_kw.shape[1]
    loads = [
        Feature(name, MAX_FACTOR * _scale(at_buildings[name]), (buildings,), per="building")
        for name in ("electric_kw", "heat_kw")
    ]
    meter_kw = _scale(sites.import_limit_kw)
    return [
        *loads,
        Feature("battery_kwh", _scale(stores.max_kwh[:, BATTERY]), (buildings,), per="building"),
        Feature("heat_store_kwh", _scale(stores.max_kwh[:, HEAT_STORE]), (buildings,), per="building"),
        Feature("vehicles_kw", MAX_FACTOR * _scale(at_stations["electric_kw"]), (len(stations),), per="station"),
        Feature("stock", _scale(stations.swap_batteries), (len(stations),), per="station"),
        Feature("building_peak_kw", meter_kw, (buildings, charges), per="building"),
        Feature("station_peak_kw", meter_kw, (len(stations), charges), per="station"),
    ]


def _known_values(network: Network) -> list[tuple[str, np.ndarray, str | None]]:
    """What is the same in every episode: names, values by step (with one after the last), and entities."""
    sites, hours, rates = network.sites, network.hours, network.rates
    step = np.arange(len(hours) + 1)
    now = step.clip(max=len(hours) - 1)
    later = (now[:, None] + LEADS_HOURS).clip(max=len(hours) - 1)
    values: list[tuple[str, np.ndarray, str | None]] = []
    for kind, at in (("building", network.at_buildings), ("station", network.at_stations)):
        loads = {"later_electric_kw": "electric_kw", "later_heat_kw": "heat_kw"}
        forecasts = loads if kind == "building" else {"later_vehicles_kw": "electric_kw"}
        values += [(name, sites[key][later][..., at].swapaxes(1, 2), kind) for name, key in forecasts.items()]
        values += [(f"{kind}_{key}", sites[key][now, at], kind) for key in ("solar_kw", "import_limit_kw")]
        # Until it is 24 hours away, the next outage looks the same as none.
        outage = np.where(sites.import_limit_kw[:, at] == 0, step[:-1, None], np.inf)
        hours_to_outage = np.minimum.accumulate(outage[::-1])[::-1] - step[:-1, None]
        values.append((f"{kind}_hours_to_outage", hours_to_outage[now].clip(max=24), kind))
    sun = sites.solar_kw.sum(axis=1)
    grid_limit_kw = np.minimum(hours.limit_kw, sites.import_limit_kw.sum(axis=1))
    return [
        *values,
        ("generator_kw", np.tile(network.buildings.generator_kw, (len(step), 1)), "building"),
        ("v2g_kw", sites.v2g_kw[now, network.at_stations], "station"),
        ("link_limit_kw", network.link_limit_kw[now], "link"),
        ("step", step, None),
        ("hour", rates.clock.hour_of_day[now], None),
        ("workday", rates.workday[now] * 1.0, None),
        ("grid_limit_kw", grid_limit_kw[now], None),
        ("later_solar_kw", sun[later], None),
        ("price_per_kwh", hours.buy_price[now], None),
        ("later_price_per_kwh", hours.buy_price[later], None),
        ("sell_price_per_kwh", hours.sell_price[now], None),
        ("demand_price_per_kw", rates.demand_price_per_kw[now], None),
    ]


def sharing_layout(network: Network) -> Layout:
    known = [Feature(name, _scale(values), values.shape[1:], per=per) for name, values, per in _known_values(network)]
    return Layout([*_changing_features(network), *known])


def changing_scales(network: Network) -> np.ndarray:
    """The factor on each feature that the kernel writes."""
    return np.array([1 / feature.scale for feature in _changing_features(network)])


def known_rows(network: Network) -> np.ndarray:
    """(hours + 1, entries) The end of each step's observation."""
    columns = [(values / _scale(values)).reshape(len(values), -1) for _, values, _ in _known_values(network)]
    return np.concatenate(columns, axis=1).astype(np.float32)


class Present(NamedTuple):
    """What an observation adds to the config."""

    state: State
    electric_kw: np.ndarray
    """(sites,) This hour's demand. At a station it is that of the vehicles."""
    heat_kw: np.ndarray
    """(buildings,)"""


def read_present(layout: Layout, observation: np.ndarray) -> Present:
    view = layout.view(observation)
    store_kwh = np.column_stack([view.battery_kwh, view.heat_store_kwh])
    peak_kw = np.concatenate([view.building_peak_kw, view.station_peak_kw])
    state = State(round(view.step), store_kwh, view.stock.round(), peak_kw)
    return Present(state, np.concatenate([view.electric_kw, view.vehicles_kw]), view.heat_kw)
