"""The step of a lot with a building, solar, storage, real chargers or vehicle-to-grid."""

import math
from collections import namedtuple

import numpy as np

from evgym.core.compiling import inlined, lean
from evgym.core.instructions import signed, unsigned
from evgym.envs.lot.guarantee import guaranteed_after_kwh
from evgym.envs.lot.kernel import FULL_WITHIN_KWH, bill_step, clear, deliver, fetch_ahead, observe, plug_in, total_of
from evgym.envs.lot.limits import (
    EXPORT,
    IMPORT,
    allowed_at_least_kw,
    allowed_kw,
    cut_to_site,
    cut_to_wiring,
    round_after_cut,
)
from evgym.envs.lot.line_limits import FULL_LOADING, Network, cut_wired, squared
from evgym.envs.lot.observation import FORECAST_HOURS
from evgym.envs.lot.scenario import BUILDING, BUILDING_FORECAST, SOLAR, SOLAR_FORECAST
from evgym.envs.lot.state import Flows, LotEquipment, LotState, LotTables
from evgym.envs.lot.visits import accepted_in_step_kw, accepted_kw, share_of_step

EquippedInfo = namedtuple(
    "EquippedInfo",
    "power_kw cut_charger_kw cut_vehicle_kw cut_transformer_kw turned_away unmet_kwh "
    "energy_cost demand_cost fixed_cost export_cost unmet_cost wear_cost carbon_cost "
    "cut_current_kw cut_wiring_kw cut_battery_kw over_limit_kw raised_kw",
)
_OWN_INFO = len(EquippedInfo._fields)  # the cut at each piece of a wiring follows these
EQUIPMENT_FEATURES = (
    *("vehicle_kw", "gives_back", "spare_kwh", "battery_kwh"),
    *("building_kw", "building_forecast_kw", "solar_kw", "solar_forecast_kw", "line_loading"),
)
"""What this kernel adds to the observation."""
_GUARANTEED_WITHIN_KW = 1e-7
_NOTICED_CUT_KW = 1e-4


@lean
def step_equipped_lots(
    first: int,
    stop: int,
    arrays: tuple[tuple, ...],
    circuits: tuple | None,
    lines: tuple | None,
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    infos: np.ndarray,
) -> None:
    """A lot has either `circuits`, which are `Hardware`'s wiring and its limits, or `lines`, from `Network.for_slots`.

    Numba compiles no branch for the one that is None.
    """
    tables, state, equipment = LotTables(*arrays[0]), LotState(*arrays[1]), LotEquipment(*arrays[2])
    rules, specs, ports = tables.rules[0], equipment.specs[0], equipment.ports
    hours, draws, each_kw = rules.step_hours, equipment.draws[first], state.each_kw[first]
    if lines is not None:
        branch_of, taps, owner, branches, loading, rise = lines
        network = Network(branch_of, taps, owner, branches[first], loading[first], rise[first])
    for slot in range(np.uint64(first), np.uint64(stop)):
        clear(observations, slot)
        lot = state.lots[slot]
        rewards[slot] = 0.0
        if lot.step < lot.steps:
            fetch_ahead(state, slot)
            rates = tables.rates[lot.first_row + lot.step]
            building_kw = equipment.loads_kw[slot, BUILDING, lot.step]
            solar_kw = equipment.loads_kw[slot, SOLAR, lot.step]
            count, changes_kw = _request(state, equipment, slot, actions, hours, draws)
            cut_charger_kw, cut_vehicle_kw, cut_current_kw, raised_kw = changes_kw
            asked_kw = actions[slot, len(ports)] * specs.battery_kw if specs.battery_kw > 0 else 0.0
            battery_kw = _within_battery(asked_kw, specs, lot.battery_kwh, hours)
            cut_battery_kw = abs(asked_kw - battery_kw)

            # The building is always served. The battery, then the vehicles, get what the limit leaves.
            base_kw = building_kw - solar_kw
            room_kw = rates.limit_kw - base_kw, rules.limit_kw + base_kw
            if circuits is not None:
                wiring, wiring_limit_kw = circuits
                cut_wiring_kw = cut_to_wiring(draws, count, wiring, wiring_limit_kw, specs.guarantee_kw > 0)
                battery_kw, cut_import_kw = cut_to_site(draws, count, battery_kw, room_kw[0], IMPORT)
                if specs.current_rule and cut_wiring_kw + cut_import_kw > 0:
                    cut_current_kw += round_after_cut(draws, count, ports, wiring, wiring_limit_kw)
                battery_kw, cut_export_kw = cut_to_site(draws, count, battery_kw, room_kw[1], EXPORT)
                cut_site_kw = cut_import_kw + cut_export_kw
            if lines is not None:
                cut_at_kw = infos[slot, _OWN_INFO:]
                cut_at_kw.fill(0.0)
                battery_kw, cut_wiring_kw, cut_site_kw, rounded_kw = cut_wired(
                    draws, count, ports, network, battery_kw, room_kw, lot.step, cut_at_kw
                )
                cut_current_kw += rounded_kw
                if count:
                    _observe_lines(tables, equipment, network, slot, cut_at_kw, observations)

            charging_kw = given_back_kw = 0.0
            each_kw.fill(0.0)
            for place in range(count):
                draw = draws[place]
                each_kw[draw.charger] = draw.power_kw
                charging_kw += max(draw.power_kw, 0.0)
                given_back_kw -= min(draw.power_kw, 0.0)
            uncurtailed_kw = base_kw + charging_kw - given_back_kw + battery_kw
            lot.power_kw = max(uncurtailed_kw, -rules.limit_kw)
            curtailed_kw = lot.power_kw - uncurtailed_kw
            flows_kw = Flows(
                charging=charging_kw,
                given_back=given_back_kw,
                battery_in=max(battery_kw, 0.0),
                battery_out=max(-battery_kw, 0.0),
                building=building_kw,
                solar=solar_kw - curtailed_kw,
                curtailed=curtailed_kw,
                imported=max(lot.power_kw, 0.0),
                exported=max(-lot.power_kw, 0.0),
            )
            wear_cost, carbon_cost = _apply_flows(specs, lot, flows_kw, rates.carbon_kg_per_kwh, hours)
            for flow in range(len(flows_kw)):
                equipment.flows_kwh[slot, flow] += flows_kw[flow] * hours
            if rules.keep_trace:
                state.trace[lot.step].power_kw, state.trace[lot.step].battery_kwh = lot.power_kw, lot.battery_kwh
                for flow in range(len(flows_kw)):
                    equipment.trace_flows_kw[lot.step, flow] = flows_kw[flow]
                for index in range(len(ports)):
                    equipment.trace_charger_kw[lot.step, index] = each_kw[index]

            billed = bill_step(tables, state, slot)
            unmet_kwh, unmet_cost = deliver(
                tables, state, slot, each_kw, hours, 1 / specs.vehicle_efficiency, True, observations
            )
            rewards[slot] = -(wear_cost + carbon_cost + total_of(billed) + unmet_cost)
            info = EquippedInfo(
                power_kw=lot.power_kw,
                cut_charger_kw=cut_charger_kw,
                cut_vehicle_kw=cut_vehicle_kw,
                cut_transformer_kw=cut_site_kw,
                turned_away=float(plug_in(tables, state, slot, observations, slot)),
                unmet_kwh=unmet_kwh,
                energy_cost=billed.energy_cost,
                demand_cost=billed.demand_cost,
                fixed_cost=billed.fixed_cost,
                export_cost=billed.export_cost,
                unmet_cost=unmet_cost,
                wear_cost=wear_cost,
                carbon_cost=carbon_cost,
                cut_current_kw=cut_current_kw,
                cut_wiring_kw=cut_wiring_kw,
                cut_battery_kw=cut_battery_kw,
                over_limit_kw=max(lot.power_kw - rates.limit_kw, 0.0),
                raised_kw=raised_kw,
            )
            for column in range(len(info)):
                infos[slot, column] = info[column]
        else:
            clear(infos, slot)
        over[slot] = lot.step == lot.steps
        observe(tables, state, slot, observations, slot)
        _observe_equipment(tables, state, equipment, slot, observations, slot)


@lean
def start_equipment(arrays: tuple[tuple, ...], slots: np.ndarray, observations: np.ndarray) -> None:
    tables, state, equipment = LotTables(*arrays[0]), LotState(*arrays[1]), LotEquipment(*arrays[2])
    for row, slot in enumerate(slots):
        clear(equipment.flows_kwh, slot)
        clear(equipment.full_hours, slot)
        _observe_equipment(tables, state, equipment, slot, observations, row)


@inlined
def _request(
    state: LotState, equipment: LotEquipment, slot: int, actions: np.ndarray, hours: float, draws: np.ndarray
) -> tuple[int, tuple[float, float, float, float]]:
    """List in `draws` what vehicles would draw alone.

    Return how many, the cuts by charger, vehicle and current, and what the guarantee added.
    """
    cut_charger_kw = cut_vehicle_kw = cut_current_kw = raised_kw = 0.0
    specs, per_hour, step = equipment.specs[0], 1 / hours, state.lots[slot].step
    count = signed(0)  # for a plain 0, Numba would compile each kernel that takes the count twice
    for place in range(state.lots[slot].plugged):
        index = state.chargers[slot, place].in_use
        charger, port = state.chargers[slot, index], equipment.ports[index]
        visit = state.visits[slot, unsigned(charger.visit)]
        asked_kw = port.rating_kw * (actions[slot, index] if specs.two_way else 0.5 * (actions[slot, index] + 1.0))
        rated_kw = min(max(asked_kw, -port.rating_kw if specs.two_way else 0.0), port.rating_kw)
        offered_kw = allowed_kw(rated_kw, port) if rated_kw >= 0 else rated_kw
        cut_charger_kw += abs(asked_kw - rated_kw)
        cut_current_kw += max(rated_kw - offered_kw, 0.0)
        least_kw = 0.0
        if specs.guarantee_kw > 0:
            owed_kwh = guaranteed_after_kwh(visit, step, equipment.guaranteed_kwh[slot, index], specs, hours)
            equipment.guaranteed_kwh[slot, index] = owed_kwh
            least_kw = _least_kw((owed_kwh - charger.delivered_kwh) * per_hour, port, specs)
            raised_kw += max(least_kw - offered_kw, 0.0)
            offered_kw = max(offered_kw, least_kw)
        if offered_kw >= 0:  # each side stores whether or not anything changes, which spares unforeseeable branches
            accepts_kw = limit_kw = accepted_kw(visit, charger.delivered_kwh, specs.taper_margin_kwh)
            if specs.partial_steps:
                accepts_kw = accepted_in_step_kw(visit, step, charger.delivered_kwh, specs.taper_margin_kwh, hours)
            drawn_kw = min(offered_kw, accepts_kw, (charger.need_kwh - charger.delivered_kwh) * per_hour)
            takes_all = offered_kw - drawn_kw < FULL_WITHIN_KWH * per_hour
            charger.charging &= takes_all
            seen_kw = equipment.seen_limit_kw[slot, index]
            equipment.seen_limit_kw[slot, index] = seen_kw if takes_all else limit_kw
        else:
            spare_kw = (visit.spare_kwh + charger.delivered_kwh) * specs.vehicle_efficiency * per_hour
            most_kw = min(
                visit.limit_kw * (share_of_step(visit, step) if specs.partial_steps else 1.0), max(spare_kw, 0.0)
            )
            drawn_kw = -min(-offered_kw, most_kw * visit.gives_back)
            seen_kw = equipment.seen_limit_kw[slot, index]  # an emptier battery may take more again
            equipment.seen_limit_kw[slot, index] = port.rating_kw if drawn_kw < 0 else seen_kw
        draw = draws[count]
        draw.charger, draw.wanted_kw, draw.power_kw = index, drawn_kw, drawn_kw
        draw.guaranteed_kw = min(least_kw, drawn_kw) if least_kw > 0 else 0.0
        count += drawn_kw != 0
        cut_vehicle_kw += abs(offered_kw - drawn_kw)
    return count, (cut_charger_kw, cut_vehicle_kw, cut_current_kw, raised_kw)


@inlined
def _least_kw(lacking_kw: float, port: np.record, specs: np.record) -> float:
    """The lowest offer that keeps the guarantee. A vehicle that is ahead of it may give the difference back."""
    if lacking_kw <= _GUARANTEED_WITHIN_KW:
        return min(lacking_kw, 0.0) * specs.vehicle_efficiency
    return min(allowed_at_least_kw(lacking_kw, port), port.rating_kw)


@inlined
def _apply_flows(
    specs: np.record, lot: np.record, flows_kw: Flows, carbon_kg_per_kwh: float, hours: float
) -> tuple[float, float]:
    """Move the battery's level and the lot's totals. Return the costs of wear and carbon, which are not on the bill."""
    stored_kw = flows_kw.battery_in * specs.battery_efficiency - flows_kw.battery_out / specs.battery_efficiency
    lot.battery_kwh = min(max(lot.battery_kwh + stored_kw * hours, 0.0), specs.battery_kwh)
    lot.delivered_kwh += (flows_kw.charging - flows_kw.given_back / specs.vehicle_efficiency) * hours
    carbon_kg = flows_kw.imported * hours * carbon_kg_per_kwh
    wear_per_hour = flows_kw.battery_out * specs.battery_wear_per_kwh + flows_kw.given_back * specs.vehicle_wear_per_kwh
    lot.carbon_kg += carbon_kg
    lot.carbon_cost += carbon_kg * specs.carbon_price_per_kg
    lot.wear_cost += wear_per_hour * hours
    return wear_per_hour * hours, carbon_kg * specs.carbon_price_per_kg


@inlined
def _within_battery(asked_kw: float, specs: np.record, level_kwh: float, hours: float) -> float:
    most_in_kw = min(specs.battery_kw, (specs.battery_kwh - level_kwh) / (specs.battery_efficiency * hours))
    most_out_kw = min(specs.battery_kw, level_kwh * specs.battery_efficiency / hours)
    return min(max(asked_kw, -most_out_kw), most_in_kw)


@inlined
def _observe_lines(
    tables: LotTables, equipment: LotEquipment, network: Network, slot: int, cut_at_kw: np.ndarray, out: np.ndarray
) -> None:
    """Show each line's loading in this step, and count the step for the equipment that is full."""
    first, counted = tables.starts[0].line_loading, np.int64(-1)
    for line in range(len(network.loading)):
        loading, owner = math.sqrt(squared(network.loading[line])), np.int64(network.owner[line])
        out[slot, np.uint64(first + line)] = min(loading / tables.scales[0].line_loading, 1.0)
        if owner != counted and (loading >= FULL_LOADING or cut_at_kw[owner] > _NOTICED_CUT_KW):
            equipment.full_hours[slot, owner] += tables.rules[0].step_hours
            counted = owner


@inlined
def _observe_equipment(
    tables: LotTables, state: LotState, equipment: LotEquipment, slot: int, out: np.ndarray, row: int
) -> None:
    """Add the equipment's features to the observation in `out[row]`."""
    specs, lot, at, scale = equipment.specs[0], state.lots[slot], tables.starts[0], tables.scales[0]
    loads_kw, seen_limit_kw, ports, last = equipment.loads_kw, equipment.seen_limit_kw, equipment.ports, lot.steps - 1
    per_vehicle_kw = 1 / scale.vehicle_kw if at.vehicle_kw >= 0 else 0.0
    per_spare_kwh = 1 / scale.spare_kwh if at.spare_kwh >= 0 else 0.0
    for place in range(lot.plugged):
        index = state.chargers[slot, place].in_use
        charger = state.chargers[slot, index]
        visit = state.visits[slot, unsigned(charger.visit)]
        if charger.arrival == lot.step:
            seen_limit_kw[slot, index], equipment.guaranteed_kwh[slot, index] = ports[index].rating_kw, 0.0
        if at.vehicle_kw >= 0:
            known_kw = visit.limit_kw if specs.knows_vehicles else seen_limit_kw[slot, index]
            out[row, np.uint64(at.vehicle_kw + index)] = min(known_kw * per_vehicle_kw, 1.0)
        if at.gives_back >= 0:
            spare = (visit.spare_kwh + charger.delivered_kwh) * per_spare_kwh * visit.gives_back
            out[row, np.uint64(at.gives_back + index)] = visit.gives_back
            out[row, np.uint64(at.spare_kwh + index)] = min(max(0.0, spare), 1.0)
    if at.building_kw >= 0:
        per_building_kw, per_solar_kw = 1 / scale.building_forecast_kw, 1 / scale.solar_forecast_kw
        out[row, at.building_kw] = min(loads_kw[slot, BUILDING, min(lot.step, last)] / scale.building_kw, 1.0)
        out[row, at.solar_kw] = min(loads_kw[slot, SOLAR, min(lot.step, last)] / scale.solar_kw, 1.0)
        for lead in range(FORECAST_HOURS):
            step = np.uint64(min(lot.step + lead * specs.steps_an_hour, last))
            building_kw, solar_kw = loads_kw[slot, BUILDING_FORECAST, step], loads_kw[slot, SOLAR_FORECAST, step]
            out[row, np.uint64(at.building_forecast_kw + lead)] = min(building_kw * per_building_kw, 1.0)
            out[row, np.uint64(at.solar_forecast_kw + lead)] = min(solar_kw * per_solar_kw, 1.0)
    if at.battery_kwh >= 0:
        out[row, at.battery_kwh] = lot.battery_kwh / scale.battery_kwh
