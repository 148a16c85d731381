"""The first stage: each device's mode in each hour, as an array of (hours, devices).

Shutting both ways of a meter, a rack or a link never saves anything, so each of those has two modes, not three.
"""

from typing import Any

import numpy as np

from evgym.envs.sharing.site import SharingSite

MODES = {
    "generator": ("off", "on"),
    "boiler": ("off", "on"),
    "battery": ("idle", "charge", "discharge"),
    "heat_store": ("idle", "charge", "discharge"),
    "rack": ("charge", "discharge"),
    "meter": ("buy", "sell"),
    "link": ("forward", "backward"),
}
"""The kinds of device in the order of the columns, and the modes that 0, 1 and 2 stand for."""
STORES = ("battery", "heat_store")
OFF, ON = 0, 1
IDLE, CHARGE, DISCHARGE = 0, 1, 2
RACK_CHARGE, RACK_DISCHARGE = 0, 1
BUY, SELL = 0, 1
OPEN = -1
"""A mode that is not decided yet. It allows what any mode allows."""

_ROUNDING_KWH = 1e-9


def _places(network: SharingSite) -> list[list[str]]:
    names = list(network.names)
    return [*[names[network.at_buildings]] * 4, names[network.at_stations], names, network.link_names]


def device_columns(network: SharingSite) -> dict[str, np.ndarray]:
    counts = [len(places) for places in _places(network)]
    return dict(zip(MODES, np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]), strict=True))


def columns_of_part(network: SharingSite, sites: np.ndarray) -> np.ndarray:
    """Where the commitments of `network.part(sites)` lie among those of the network."""
    count = len(network.buildings)
    chosen = [*[sites[sites < count]] * 4, sites[sites >= count] - count, sites, network.links_within(sites)]
    return np.concatenate([columns[own] for columns, own in zip(device_columns(network).values(), chosen, strict=True)])


def all_open(network: SharingSite, hours: int) -> np.ndarray:
    return np.full((hours, sum(map(len, _places(network)))), OPEN, np.int8)


def viable_levels(store: Any, modes: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest level from which a store can follow its modes, at their lowest rates at least.

    The lowest is above the highest if there is none. No other commitment can be infeasible.
    """
    floor_kwh, ceiling_kwh = lowest, highest = float(store["min_kwh"]), float(store["max_kwh"])
    for mode in modes[modes > IDLE][::-1].tolist():
        if mode == CHARGE:
            lowest, highest = max(lowest - store["max_charge_kw"], floor_kwh), highest - store["min_charge_kw"]
        else:
            lowest, highest = lowest + store["min_discharge_kw"], min(highest + store["max_discharge_kw"], ceiling_kwh)
        if lowest > highest + _ROUNDING_KWH:
            break
    return lowest, highest


def viable_kwh(network: SharingSite, modes: np.ndarray) -> np.ndarray:
    """(2, buildings, 2) The lowest and highest levels from which all the stores can keep these commitments."""
    columns, levels_kwh = device_columns(network), np.zeros((2, *network.stores.shape))
    for site, index in np.ndindex(network.stores.shape):
        levels_kwh[:, site, index] = viable_levels(network.stores[site, index], modes[:, columns[STORES[index]][site]])
    return levels_kwh


def store_can_follow(store: Any, level_kwh: float, modes: np.ndarray) -> bool:
    lowest, highest = viable_levels(store, modes)
    return lowest - _ROUNDING_KWH <= level_kwh <= highest + _ROUNDING_KWH


def commitment_rows(network: SharingSite, modes: np.ndarray) -> list[dict[str, Any]]:
    """One row for each hour and device, in words."""
    devices = [(kind, place) for kind, places in zip(MODES, _places(network), strict=True) for place in places]
    times = [network.rates.clock.time_of(hour).isoformat() for hour in range(len(modes))]
    return [
        {"hour": hour, "time": time, "place": place, "device": kind, "mode": MODES[kind][mode]}
        for hour, time in enumerate(times)
        for (kind, place), mode in zip(devices, modes[hour].tolist(), strict=True)
    ]
