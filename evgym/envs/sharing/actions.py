"""The layout of an action, and how settings in real units become one."""

from typing import NamedTuple, Self

import numpy as np

from evgym.core.compiling import inlined
from evgym.core.records import filled, floats
from evgym.envs.sharing.site import BACKWARD, BATTERY, FORWARD, HEAT_STORE, SharingSite

ENTRIES = {
    "building": ("generator", "boiler", "battery", "heat_store", "import_limit", "export_limit"),
    "station": ("v2g", "swaps", "rack", "import_limit", "export_limit"),
    "link": ("flow",),
}
"""An action holds these for each building, then for each station, then for each link."""
_BUILDING, _STATION = floats(ENTRIES["building"]), floats(ENTRIES["station"])
_BUILDING_ENTRIES, _STATION_ENTRIES = len(ENTRIES["building"]), len(ENTRIES["station"])
_IDLING = 1e-9
"""The share at which a generator is on and makes nothing."""


class Dispatch(NamedTuple):
    """One hour's settings."""

    generator_on: np.ndarray
    generator_kw: np.ndarray
    boiler_on: np.ndarray
    store_kw: np.ndarray
    """(buildings, 2) What the battery and the heat store gain; negative to discharge."""
    v2g_kw: np.ndarray
    swaps: np.ndarray
    rack: np.ndarray
    """(stations,) Swap batteries to charge; negative to discharge."""
    link_kw: np.ndarray
    """(links,) Negative for backward."""
    import_limit_kw: np.ndarray
    export_limit_kw: np.ndarray
    """(sites,) Infinite to leave it to the grid."""

    @classmethod
    def idle(cls, network: SharingSite) -> Self:
        buildings, stations, sites = len(network.buildings), len(network.stations), len(network.names)
        return cls(
            generator_on=np.zeros(buildings, bool),
            generator_kw=np.zeros(buildings),
            boiler_on=np.zeros(buildings, bool),
            store_kw=np.zeros((buildings, 2)),
            v2g_kw=np.zeros(stations),
            swaps=np.zeros(stations),
            rack=np.zeros(stations),
            link_kw=np.zeros(len(network.link_ends)),
            import_limit_kw=np.full(sites, np.inf),
            export_limit_kw=np.full(sites, np.inf),
        )


def action_slices(network: SharingSite) -> dict[str, slice]:
    """Where each kind of entity has its entries. A slice reshapes to (entities, entries)."""
    counts = (len(network.buildings), len(network.stations), len(network.link_ends))
    ends = np.cumsum([0, *(count * len(names) for count, names in zip(counts, ENTRIES.values(), strict=True))])
    return {kind: slice(int(ends[index]), int(ends[index + 1])) for index, kind in enumerate(ENTRIES)}


@inlined
def by_name(action: np.ndarray, buildings: int, stations: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For kernels, views of a float64 action: a record for each building and each station, and each link's flow."""
    first_station = _BUILDING_ENTRIES * buildings
    first_link = first_station + _STATION_ENTRIES * stations
    return action[:first_station].view(_BUILDING), action[first_station:first_link].view(_STATION), action[first_link:]


def _share(value: np.ndarray, most: np.ndarray, most_negative: np.ndarray | None = None) -> np.ndarray:
    whole = most if most_negative is None else np.where(value < 0, most_negative, most)
    return np.divide(value, whole, out=np.zeros(whole.shape), where=whole > 0).clip(-1, 1)


def to_action(network: SharingSite, hour: int, dispatch: Dispatch) -> np.ndarray:
    sites, stores, stations = network.sites[hour], network.stores, network.stations
    import_limit, export_limit = (
        np.where(kw >= sites[key], 1.0, _share(kw, sites[key]) - 1)
        for key, kw in (("import_limit_kw", dispatch.import_limit_kw), ("export_limit_kw", dispatch.export_limit_kw))
    )
    output = _share(dispatch.generator_kw, network.buildings.generator_kw).clip(min=_IDLING)
    gain = _share(dispatch.store_kw, stores.max_charge_kw, stores.max_discharge_kw)
    at_buildings = filled(
        _BUILDING,
        generator=np.where(dispatch.generator_on, output, -1.0),
        boiler=np.where(dispatch.boiler_on, 1.0, -1.0),
        battery=gain[:, BATTERY],
        heat_store=gain[:, HEAT_STORE],
        import_limit=import_limit[network.at_buildings],
        export_limit=export_limit[network.at_buildings],
    )
    at_stations = filled(
        _STATION,
        v2g=_share(dispatch.v2g_kw, sites["v2g_kw"][network.at_stations]),
        swaps=_share(dispatch.swaps, stations.swap_batteries),
        rack=_share(dispatch.rack, stations.charge_plugs, stations.discharge_plugs),
        import_limit=import_limit[network.at_stations],
        export_limit=export_limit[network.at_stations],
    )
    limit_kw = network.link_limit_kw[hour]
    at_links = _share(dispatch.link_kw, limit_kw[:, FORWARD], limit_kw[:, BACKWARD])
    return np.concatenate([at_buildings.view(float), at_stations.view(float), at_links])
