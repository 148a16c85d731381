"""The step of a lot with a building, solar, storage, real chargers or vehicle-to-grid."""

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.envs.lot.kernel import FULL_WITHIN_KWH, INFO_NAMES, deliver, meter, observe, plug_in
from evgym.envs.lot.limits import allowed_kw, cut_to_wiring, round_after_cut
from evgym.envs.lot.observation import FORECAST_HOURS
from evgym.envs.lot.state import DRAW
from evgym.envs.lot.visits import accepted_kw

EQUIPPED_INFO_NAMES = (*INFO_NAMES, "cut_current_kw", "cut_wiring_kw", "cut_battery_kw", "over_limit_kw")


@kernel
def step_equipped_lots(
    actions: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
    over: np.ndarray,
    info: np.ndarray,
    trace: np.ndarray,
    rule_table: np.ndarray,
    ticks: np.ndarray,
    demand_price_per_kw: np.ndarray,
    calendar: np.ndarray,
    lots: np.ndarray,
    chargers: np.ndarray,
    visits: np.ndarray,
    peaks_kw: np.ndarray,
    equipment_table: np.ndarray,
    ports: np.ndarray,
    wiring: np.ndarray,
    wiring_limit_kw: np.ndarray,
    loads_kw: np.ndarray,
    seen_kw: np.ndarray,
    flows_kwh: np.ndarray,
) -> None:
    rules, equipment, count = rule_table[0], equipment_table[0], len(ports)
    hours = rules.step_hours
    draws = np.empty(count, DRAW)
    for slot in range(len(lots)):
        lot = lots[slot]
        rewards[slot] = 0.0
        if lot.step < lot.steps:
            tick = ticks[lot.first_tick + lot.step]
            building_kw, solar_kw = loads_kw[slot, 0, lot.step], loads_kw[slot, 2, lot.step]
            drawing, cuts = _request(draws, actions, rules, lot, equipment, ports, chargers, visits, seen_kw, slot)
            asked_kw = actions[slot, count] * equipment.battery_kw if equipment.battery_kw > 0 else 0.0
            battery_kw = _within_battery(asked_kw, equipment, lot.battery_kwh, hours)
            info[slot, 7] = abs(asked_kw - battery_kw)
            cut_wiring_kw = cut_to_wiring(draws, drawing, wiring, wiring_limit_kw)

            # The building is always served. The battery, then the vehicles, get what the limit leaves.
            base_kw = building_kw - solar_kw
            battery_kw, cut_import_kw = _cut_to_site(draws, drawing, battery_kw, max(tick.limit_kw - base_kw, 0.0), 1.0)
            cut_current_kw = cuts[2]
            if equipment.current_rule and cut_wiring_kw + cut_import_kw > 0:
                cut_current_kw += round_after_cut(draws, drawing, ports, wiring, wiring_limit_kw)
            battery_kw, cut_export_kw = _cut_to_site(
                draws, drawing, battery_kw, max(rules.limit_kw + base_kw, 0.0), -1.0
            )

            charging_kw = given_back_kw = 0.0
            for place in range(drawing):
                draw = draws[place]
                chargers[slot, draw.charger].power_kw = draw.power_kw
                charging_kw += max(draw.power_kw, 0.0)
                given_back_kw -= min(draw.power_kw, 0.0)
            uncurtailed_kw = base_kw + charging_kw - given_back_kw + battery_kw
            lot.power_kw = max(uncurtailed_kw, -rules.limit_kw)
            curtailed_kw = lot.power_kw - uncurtailed_kw
            battery_in_kw, battery_out_kw = max(battery_kw, 0.0), max(-battery_kw, 0.0)
            stored_kw = battery_in_kw * equipment.battery_efficiency - battery_out_kw / equipment.battery_efficiency
            lot.battery_kwh = min(max(lot.battery_kwh + stored_kw * hours, 0.0), equipment.battery_kwh)
            lot.delivered_kwh += (charging_kw - given_back_kw / equipment.vehicle_efficiency) * hours
            imported_kw, exported_kw = max(lot.power_kw, 0.0), max(-lot.power_kw, 0.0)
            flows_kw = (
                charging_kw, given_back_kw, battery_in_kw, battery_out_kw,
                building_kw, solar_kw - curtailed_kw, curtailed_kw, imported_kw, exported_kw,
            )  # fmt: skip
            for flow in range(len(flows_kw)):
                flows_kwh[slot, flow] += flows_kw[flow] * hours
                if rules.keep_trace:
                    trace[lot.step, 2 + flow] = flows_kw[flow]
            if rules.keep_trace:
                trace[lot.step, 0], trace[lot.step, 1] = lot.power_kw, lot.battery_kwh
                for index in range(count):
                    charger = chargers[slot, index]
                    trace[lot.step, 2 + len(flows_kw) + index] = charger.power_kw if charger.plugged else 0.0

            carbon_kg = imported_kw * hours * tick.carbon_kg_per_kwh
            wear = battery_out_kw * equipment.battery_wear_per_kwh + given_back_kw * equipment.vehicle_wear_per_kwh
            lot.carbon_kg += carbon_kg
            lot.carbon_cost += carbon_kg * equipment.carbon_price_per_kg
            lot.wear_cost += wear * hours
            cost = wear * hours + carbon_kg * equipment.carbon_price_per_kg
            cost += meter(rules, lot, ticks, demand_price_per_kw, peaks_kw, slot)
            cost += deliver(rules, lot, chargers, visits, slot, hours, 1 / equipment.vehicle_efficiency)
            rewards[slot] = -cost
            info[slot, 0], info[slot, 1], info[slot, 2] = lot.power_kw, cuts[0], cuts[1]
            info[slot, 3], info[slot, 4] = cut_import_kw + cut_export_kw, plug_in(lot, chargers, visits, slot)
            info[slot, 5], info[slot, 6] = cut_current_kw, cut_wiring_kw
            info[slot, 8] = max(lot.power_kw - tick.limit_kw, 0.0)
        over[slot] = lot.step == lot.steps
        observe(observations, slot, rules, lot, chargers, visits, slot, peaks_kw, demand_price_per_kw, calendar)
        observe_equipment(
            observations, slot, rule_table, equipment_table, ports, lots, chargers, visits, loads_kw, seen_kw, slot
        )


@inlined
def _request(
    draws: np.ndarray,
    actions: np.ndarray,
    rules: np.record,
    lot: np.record,
    equipment: np.record,
    ports: np.ndarray,
    chargers: np.ndarray,
    visits: np.ndarray,
    seen_kw: np.ndarray,
    slot: int,
) -> tuple[int, tuple[float, float, float]]:
    """List what vehicles would draw alone. Return how many, and the cuts by charger, vehicle and current."""
    cut_charger_kw = cut_vehicle_kw = cut_current_kw = 0.0
    drawing, per_hour = 0, 1 / rules.step_hours
    for place in range(lot.plugged):
        index = chargers[slot, place].in_use
        charger, port = chargers[slot, index], ports[index]
        visit = visits[slot, charger.visit]
        asked_kw = port.rating_kw * (actions[slot, index] if equipment.two_way else 0.5 * (actions[slot, index] + 1.0))
        rated_kw = min(max(asked_kw, -port.rating_kw if equipment.two_way else 0.0), port.rating_kw)
        if rated_kw >= 0:
            offered_kw = allowed_kw(rated_kw, port.minimum_kw, port.increment_kw)
            accepts_kw = accepted_kw(visit, charger.delivered_kwh, equipment.taper_margin_kwh)
            drawn_kw = min(offered_kw, accepts_kw, (charger.need_kwh - charger.delivered_kwh) * per_hour)
            if offered_kw - drawn_kw >= FULL_WITHIN_KWH * per_hour:
                charger.charging, seen_kw[slot, index] = False, accepts_kw
        else:
            offered_kw = rated_kw
            spare_kw = (visit.spare_kwh + charger.delivered_kwh) * equipment.vehicle_efficiency * per_hour
            drawn_kw = -min(-offered_kw, visit.limit_kw, max(spare_kw, 0.0)) if visit.gives_back else 0.0
            if drawn_kw < 0:  # an emptier battery may take more again
                seen_kw[slot, index] = port.rating_kw
        draw = draws[drawing]
        draw.charger, draw.wanted_kw, draw.power_kw, charger.power_kw = index, drawn_kw, drawn_kw, 0.0
        drawing += drawn_kw != 0
        cut_charger_kw += abs(asked_kw - rated_kw)
        cut_current_kw += max(rated_kw - offered_kw, 0.0)
        cut_vehicle_kw += abs(offered_kw - drawn_kw)
    return drawing, (cut_charger_kw, cut_vehicle_kw, cut_current_kw)


@inlined
def _within_battery(asked_kw: float, equipment: np.record, level_kwh: float, hours: float) -> float:
    most_in_kw = min(equipment.battery_kw, (equipment.battery_kwh - level_kwh) / (equipment.battery_efficiency * hours))
    most_out_kw = min(equipment.battery_kw, level_kwh * equipment.battery_efficiency / hours)
    return min(max(asked_kw, -most_out_kw), most_in_kw)


@kernel
def _cut_to_site(draws: np.ndarray, count: int, battery_kw: float, room_kw: float, sign: float) -> tuple[float, float]:
    """Keep the net flow in the direction `sign` within `room_kw`. Return the battery's power, and the cut."""
    net_kw, along_kw = sign * battery_kw, 0.0
    for place in range(count):
        net_kw += sign * draws[place].power_kw
        along_kw += max(sign * draws[place].power_kw, 0.0)
    excess_kw = net_kw - room_kw
    if excess_kw <= 1e-9:
        return battery_kw, 0.0
    from_battery_kw = min(excess_kw, max(sign * battery_kw, 0.0))
    if excess_kw > from_battery_kw:
        kept = max(1 - (excess_kw - from_battery_kw) / along_kw, 0.0)
        for place in range(count):
            if sign * draws[place].power_kw > 0:
                draws[place].power_kw *= kept
    return battery_kw - sign * from_battery_kw, excess_kw


@inlined
def observe_equipment(
    out: np.ndarray,
    row: int,
    rule_table: np.ndarray,
    equipment_table: np.ndarray,
    ports: np.ndarray,
    lots: np.ndarray,
    chargers: np.ndarray,
    visits: np.ndarray,
    loads_kw: np.ndarray,
    seen_kw: np.ndarray,
    slot: int,
) -> None:
    equipment, lot, count = equipment_table[0], lots[slot], len(ports)
    per_kw, per_kwh = 1 / equipment.highest_rating_kw, 1 / equipment.vehicle_battery_kwh
    for place in range(lot.plugged):
        index = chargers[slot, place].in_use
        charger = chargers[slot, index]
        visit = visits[slot, charger.visit]
        if charger.arrival == lot.step:
            seen_kw[slot, index] = ports[index].rating_kw
        if equipment.vehicle_kw_at >= 0:
            known_kw = visit.limit_kw if equipment.knows_vehicles else seen_kw[slot, index]
            out[row, np.uint64(equipment.vehicle_kw_at + index)] = min(known_kw * per_kw, 1.0)
        if equipment.gives_back_at >= 0:
            spare = (visit.spare_kwh + charger.delivered_kwh) * per_kwh * visit.gives_back
            out[row, np.uint64(equipment.gives_back_at + index)] = visit.gives_back
            out[row, np.uint64(equipment.gives_back_at + count + index)] = min(max(0.0, spare), 1.0)
    if equipment.battery_at >= 0:
        out[row, equipment.battery_at] = lot.battery_kwh / equipment.battery_kwh
    if equipment.loads_at >= 0:
        per_kw, last = 1 / rule_table[0].power_scale_kw, lot.steps - 1
        for source in range(2):
            at = equipment.loads_at + source * (1 + FORECAST_HOURS)
            out[row, at] = min(loads_kw[slot, 2 * source, min(lot.step, last)] * per_kw, 1.0)
            for lead in range(FORECAST_HOURS):
                step = np.uint64(min(lot.step + lead * equipment.steps_an_hour, last))
                out[row, np.uint64(at + 1 + lead)] = min(loads_kw[slot, 2 * source + 1, step] * per_kw, 1.0)
