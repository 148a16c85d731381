"""A scenario in steps: which charger each vehicle gets, and what it can take there. No policy changes either."""

import math
from typing import TYPE_CHECKING

import numpy as np

from evgym.core.compiling import inlined, kernel, threaded
from evgym.core.errors import InputError
from evgym.core.records import floats, record
from evgym.envs.common.service import worst_served
from evgym.envs.lot.generator import ARRIVAL, EACH_VEHICLE, ENERGY, PLACE, STATED_ENERGY, STATED_STAY, STAY, Batch
from evgym.envs.lot.parking import park
from evgym.envs.lot.scenario import BUILDING, BUILDING_FORECAST, LOADS, SOLAR, SOLAR_FORECAST, LotScenario

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

VISIT = record(
    i4="vehicle charger arrival departure",
    bool="gives_back",
    f8="need_kwh delivered_kwh requested_kwh stated_departure stated_kwh limit_kw taper_per_hour spare_kwh "
    "first_share last_share",
)
"""`vehicle` is its place in the scenario, and `departure` the first step at which it is gone.

`charger` is -1 for a vehicle that is turned away.
`requested_kwh` is the room in its battery, and `need_kwh` the part of that which its stay allows.
`delivered_kwh` is filled in only for a trace.
`stated_kwh` is negative where nothing is stated. `spare_kwh` is what it brings above the floor of vehicle-to-grid.
`first_share` and `last_share` are the parts of its first step after it comes, and of its last before it goes.
"""
_NO_VISIT = np.zeros(1, VISIT)
_VEHICLE = floats((*EACH_VEHICLE, "onboard_kw", "charger_kw", "charger"))


def admit(config: "LotConfig", scenario: LotScenario) -> np.ndarray:
    """`VISIT` records, in order of arrival."""
    if not isinstance(scenario, LotScenario):
        raise InputError(f"The scenario is a {type(scenario).__name__}. The lot takes a LotScenario.")
    site = config.site
    clock = site.window_from(scenario.start).clock
    count = len(scenario.arrival_hour)
    table = np.empty((len(EACH_VEHICLE), count))
    for row, name in enumerate(EACH_VEHICLE):
        table[row] = _checked(scenario, name, count, 0.0)
    order = table[ARRIVAL].argsort(kind="stable")
    visits = np.empty(count, VISIT)
    assign(config, clock.steps, Batch(np.array([0, count]), table, order), visits[None], np.zeros(1, np.int64))
    if not config.is_equipped:
        if scenario.charger is not None:
            raise InputError("The scenario names chargers, but the lot's are all alike. Give the config a wiring.")
        return visits
    vehicles = np.empty(count, _VEHICLE)
    vehicles["onboard_kw"] = _checked(scenario, "onboard_kw", count, np.inf)
    vehicles["charger_kw"] = _checked(scenario, "charger_kw", count, 0.0)
    if not (vehicles["onboard_kw"] > 0).all():
        raise InputError("The scenario's onboard_kw must be above 0.")
    vehicles["charger"] = _checked(scenario, "charger", count, -1)
    if scenario.charger is not None and not np.isin(scenario.charger, np.arange(-1, site.chargers)).all():
        raise InputError(f"The scenario's charger must be a whole number from -1 to {site.chargers - 1}.")
    if config.partial_steps or scenario.charger_kw is not None or scenario.charger is not None:
        for name, values in zip(EACH_VEHICLE, table, strict=True):
            vehicles[name] = values
        _park_again(config, visits, vehicles[order], clock.steps)
    _add_vehicle_limits(config, scenario, visits, vehicles["onboard_kw"][visits["vehicle"]])
    return visits


def assign(config: "LotConfig", steps: int, batch: Batch, visits: np.ndarray, rows: np.ndarray) -> None:
    """Write each episode's plain visits into its row of `visits`."""
    truthful = config.information == "full"
    if (bad := _assign(visits, rows, *batch, config.site.rating_kw, steps, config.step_hours, truthful)) >= 0:
        raise InputError(
            f"Vehicle {bad} of the scenario is impossible. Its arrival_hour must lie within the episode, "
            "its stay_hours and energy_kwh must be finite and not negative, and its place from 0 to 1."
        )


def _park_again(config: "LotConfig", visits: np.ndarray, in_order: np.ndarray, steps: int) -> None:
    """Replace the plain assignment by one that knows names, ratings and exact times."""
    park(visits, in_order, config.site.rating_kw, steps, config.step_hours, config.partial_steps)
    visits["need_kwh"] = visits["requested_kwh"] * (visits["charger"] >= 0)
    if config.information == "full":
        visits["stated_departure"] = visits["departure"]
    else:
        stated = (in_order["stated_energy_kwh"] > 0) & (in_order["stated_stay_hours"] > 0)
        leaves = (in_order["arrival_hour"] + in_order["stated_stay_hours"]) / config.step_hours
        visits["stated_kwh"], visits["stated_departure"] = np.where(stated, [in_order["stated_energy_kwh"], leaves], -1)
    visits[:] = visits[np.argsort(visits["arrival"], kind="stable")]  # a handover can delay a vehicle past the next


def _checked(scenario: LotScenario, name: str, count: int, default: float) -> np.ndarray | float:
    values = getattr(scenario, name)
    if values is not None and np.shape(values) != (count,):
        raise InputError(f"The scenario's {name} has shape {np.shape(values)}. Give one entry for each vehicle.")
    return default if values is None else values


@threaded
def _assign(
    visits: np.ndarray,
    rows: np.ndarray,
    edges: np.ndarray,
    table: np.ndarray,
    order: np.ndarray,
    rating_kw: np.ndarray,
    steps: int,
    step_hours: float,
    truthful: bool,
) -> int:
    """Give each vehicle its steps, charger and need. Return the index of an impossible vehicle, or -1."""
    chargers = len(rating_kw)
    free_from = np.empty(chargers, np.int32)
    for episode, row in enumerate(rows):
        free_from.fill(0)
        first_free, searched_at = 0, -1
        for rank in range(edges[episode + 1] - edges[episode]):
            index = order[edges[episode] + rank]
            visits[row, rank] = _NO_VISIT[0]
            visit, column = visits[row, rank], np.uint64(edges[episode] + index)
            arrival, stay = table[ARRIVAL, column] / step_hours, table[STAY, column] / step_hours
            kwh, place = table[ENERGY, column], table[PLACE, column]
            if not (0 <= arrival <= steps and 0 <= stay < np.inf and 0 <= kwh < np.inf and 0 <= place <= 1):
                return int(index)
            comes = min(int(arrival + 0.5), steps - 1)
            goes = max(int(min(arrival + stay + 0.5, steps)), comes + 1)
            visit.vehicle, visit.requested_kwh, visit.arrival, visit.departure = index, kwh, comes, goes
            visit.first_share = visit.last_share = 1.0
            if comes > searched_at:  # within one step, the search goes on from where it stopped
                first_free, searched_at = 0, comes
            while first_free < chargers and free_from[np.uint64(first_free)] > comes:
                first_free += 1
            if first_free == chargers:
                visit.charger = -1
                continue
            charger = max(int(place * chargers), first_free)
            while charger < chargers and free_from[charger] > comes:
                charger += 1
            visit.charger = charger = charger if charger < chargers else first_free
            free_from[charger], visit.limit_kw = goes, rating_kw[charger]
            visit.need_kwh = min(kwh, visit.limit_kw * step_hours * (goes - comes))
            visit.stated_kwh, visit.stated_departure = visit.need_kwh, goes
            if not truthful:
                stated_stay, stated_kwh = table[STATED_STAY, column] / step_hours, table[STATED_ENERGY, column]
                stated = stated_kwh > 0 and stated_stay > 0
                visit.stated_kwh = stated_kwh if stated else -1.0
                visit.stated_departure = arrival + stated_stay if stated else -1.0
    return -1


def _add_vehicle_limits(config: "LotConfig", scenario: LotScenario, visits: np.ndarray, onboard_kw: np.ndarray) -> None:
    vehicles, count, step_hours = config.vehicles, len(visits), config.step_hours
    # DC bypasses the vehicle's own charger, but not a power that the records show.
    dc_kw = np.minimum(vehicles.dc_limit_kw or np.inf, onboard_kw if vehicles.recorded_power else np.inf)
    own_kw = np.where(config.site.hardware.dc[visits["charger"]], dc_kw, onboard_kw)
    visits["limit_kw"] = np.minimum(visits["limit_kw"], own_kw)
    if config.vehicle_to_grid:
        visits["spare_kwh"] = (1 - config.vehicle_to_grid.floor) * vehicles.battery_kwh - visits["requested_kwh"]
        opts_in = np.full(count, _checked(scenario, "opts_in", count, 0.0))[visits["vehicle"]] > 0
        visits["gives_back"] = opts_in & (visits["spare_kwh"] >= 0)
    if vehicles.tapers:
        visits["taper_per_hour"] = tapered_share(visits["limit_kw"] * step_hours, vehicles.taper_span_kwh) / step_hours
    _cap_needs(visits, vehicles.taper_margin_kwh, step_hours, config.information == "full")


def tapered_share(untapered_kwh: np.ndarray, span_kwh: np.ndarray | float) -> np.ndarray:
    """The share of its room plus margin that a tapering battery takes, in the time of `untapered_kwh` at full power."""
    return -np.expm1(-untapered_kwh / np.maximum(span_kwh, 1e-9))


@inlined
def accepted_kw(visit: np.record, delivered_kwh: float, taper_margin_kwh: float) -> float:
    """The most that a vehicle's own charger and its taper allow in this step."""
    if visit.taper_per_hour > 0:
        return min(visit.limit_kw, (visit.requested_kwh - delivered_kwh + taper_margin_kwh) * visit.taper_per_hour)
    return visit.limit_kw


@inlined
def share_of_step(visit: np.record, step: int) -> float:
    """How much of this step of its stay a vehicle is there."""
    late = 1 - visit.first_share if step == visit.arrival else 0.0
    return max((visit.last_share if step == visit.departure - 1 else 1.0) - late, 0.0)


@inlined
def accepted_in_step_kw(visit: np.record, step: int, delivered_kwh: float, margin_kwh: float, hours: float) -> float:
    """Like `accepted_kw`, as the mean over a step of which the vehicle may miss a part."""
    share = share_of_step(visit, step)
    if share == 1:
        return accepted_kw(visit, delivered_kwh, margin_kwh)
    if visit.taper_per_hour == 0:
        return share * visit.limit_kw
    tapered = 1 - (1 - visit.taper_per_hour * hours) ** share
    return min(share * visit.limit_kw, (visit.requested_kwh - delivered_kwh + margin_kwh) * tapered / hours)


@kernel
def _cap_needs(visits: np.ndarray, taper_margin_kwh: float, step_hours: float, truthful: bool) -> None:
    """Lower each need to what the vehicle can take in its stay."""
    for visit in visits:
        reachable_kwh = 0.0
        for step in range(visit.arrival, visit.departure):
            if reachable_kwh >= visit.need_kwh:
                break
            reachable_kwh += step_hours * accepted_in_step_kw(visit, step, reachable_kwh, taper_margin_kwh, step_hours)
        visit.need_kwh = min(visit.need_kwh, reachable_kwh)
        if truthful:
            visit.stated_kwh = visit.need_kwh


@threaded
def service_of(
    first: int,
    stop: int,
    slots: np.ndarray,
    lots: np.ndarray,
    visits: np.ndarray,
    delivered_kwh: np.ndarray,
    step_hours: float,
    out: np.ndarray,
) -> None:
    """Write (2, slots) `worst_share` and `got_nothing` of the vehicles that have left."""
    need_kwh, stay_hours = np.empty(visits.shape[1]), np.empty(visits.shape[1])
    for column in range(first, stop):
        step, count = lots[slots[column]].step, lots[slots[column]].next_visit
        for index in range(count):
            visit = visits[slots[column], index]
            need_kwh[index] = visit.need_kwh * (visit.departure <= step)
            stay_hours[index] = step_hours * (
                visit.departure - visit.arrival + visit.first_share + visit.last_share - 2
            )
        out[0, column], out[1, column] = worst_served(need_kwh[:count], delivered_kwh[slots[column]], stay_hours)


def loads_of(config: "LotConfig", scenario: LotScenario) -> np.ndarray:
    """(`LOADS`, steps) The scenario's, or else the config's curves."""
    signals = config.site.window_from(scenario.start).signals
    shape = (len(LOADS), signals.rates.clock.steps)
    if scenario.loads_kw is None:
        loads_kw = np.empty(shape)
        loads_kw[BUILDING] = loads_kw[BUILDING_FORECAST] = signals.building_kw
        loads_kw[SOLAR] = loads_kw[SOLAR_FORECAST] = signals.solar_kw
        return loads_kw
    loads_kw = np.asarray(scenario.loads_kw, float)
    if not config.has_loads:
        raise InputError("The scenario has loads_kw, but the config has no building or solar. Add one.")
    if loads_kw.shape != shape or not 0 <= loads_kw.min() <= loads_kw.max() < math.inf:
        raise InputError(f"The scenario's loads_kw must have shape {shape}, and be finite and not negative.")
    return loads_kw
