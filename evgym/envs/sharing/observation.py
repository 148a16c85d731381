"""What a policy sees of the network."""

from typing import NamedTuple

import numpy as np

from evgym.envs.common.observation import Feature, Layout
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, MAX_FACTOR, SharingSite, State

LEADS_HOURS = (1, 2, 4, 8)
_OUTAGE_NOTICE_HOURS = 24
"""An outage that is further away looks the same as none."""


def _scale(*values: np.ndarray) -> float:
    return float(max(np.abs(each).max(initial=0) for each in values)) or 1.0


def _changing_features(network: SharingSite) -> list[Feature]:
    """Those that differ between episodes."""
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


def known_values(network: SharingSite) -> list[tuple[str, np.ndarray, str | None]]:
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
        outage = np.where(sites.import_limit_kw[:, at] == 0, step[:-1, None], np.inf)
        hours_to_outage = np.minimum.accumulate(outage[::-1])[::-1] - step[:-1, None]
        values.append((f"{kind}_hours_to_outage", hours_to_outage[now].clip(max=_OUTAGE_NOTICE_HOURS), kind))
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


def sharing_layout(network: SharingSite) -> Layout:
    known = [Feature(name, _scale(values), values.shape[1:], per=per) for name, values, per in known_values(network)]
    return Layout([*_changing_features(network), *known])


def known_rows(layout: Layout, values: dict[str, np.ndarray]) -> np.ndarray:
    """The end of each step's observation, from the first of these features on. Any others in it are 0."""
    first, steps = min(layout.slices[name].start for name in values), len(values["step"])
    rows = np.zeros((steps, layout.size), np.float32)
    for name, own in values.items():
        rows[:, layout.slices[name]] = (own / layout.features[name].scale).reshape(steps, -1)
    return rows[:, first:].copy()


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
