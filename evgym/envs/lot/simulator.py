"""The lot's state, laid out for the kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.core.records import filled
from evgym.envs.common.observation import check_written, feature_tables
from evgym.envs.common.simulator import Simulator
from evgym.envs.common.threads import pieces
from evgym.envs.lot import state
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.equipped_kernel import EQUIPMENT_FEATURES, EquippedInfo, start_equipment, step_equipped_lots
from evgym.envs.lot.kernel import FEATURES, LotInfo, open_month, start_lots, step_lots
from evgym.envs.lot.line_limits import CUT_AT, FULL_AT
from evgym.envs.lot.observation import FORECAST_FEATURES, calendar_values
from evgym.envs.lot.outlook import Outlook
from evgym.envs.lot.scenario import LOADS, LotScenario, ScenarioSource
from evgym.envs.lot.sizes import check_charger_steps, check_vehicles_held
from evgym.envs.lot.visits import VISIT, admit, assign, loads_of, service_of
from evgym.tariffs.episode import DEMAND, ENERGY, EXPORTS, FIXED
from evgym.tariffs.settlement import Settlement

_VEHICLES_AT_ONCE = 8192  # so many stay in the processor's cache
_SCENARIO_ENTRIES_AT_ONCE = 32768  # vehicles and steps, to bound the memory
_FLOWS = state.Flows._fields
_SETTLED = {ENERGY: "energy_cost", EXPORTS: "export_cost", DEMAND: "demand_cost", FIXED: "fixed_cost"}


class LotSimulator(Simulator):
    environment = "lot"
    fresh_info = True

    def __init__(self, config: LotConfig, size: int, keep_trace: bool) -> None:
        self.config, self.size, site = config, size, config.site
        self._entries, self._source = config.layout.size, ScenarioSource(config)
        self.action_space = spaces.Box(-1, 1, (site.chargers + bool(config.battery),), np.float32)
        self._wired = site.hardware.lines.equipment if site.hardware.lines else ()
        self.info_names = (EquippedInfo if config.is_equipped else LotInfo)._fields
        self.info_names += tuple(CUT_AT + name for name in self._wired)
        hardware = site.hardware
        self._limits = (
            (None, hardware.network.for_slots(size))
            if self._wired
            else ((hardware.wiring, hardware.wiring_limit_kw), None)
        )
        self._slots = np.arange(size)
        self.info = np.zeros((size, len(self.info_names)))

        steps = [window.clock.steps for window in site.windows]
        entries = max(steps) + int(max(each.sum() for each in self._source.expected))
        self._scenarios_at_once = max(_SCENARIO_ENTRIES_AT_ONCE // entries, 1)
        self._first_rows = np.cumsum([0, *steps]) + np.arange(len(steps) + 1)
        self._equipment = _equipment(config, size, max(steps), keep_trace) if config.is_equipped else None
        self._tables = _tables(config, keep_trace)
        self._state = state.LotState(
            lots=np.zeros(size, state.LOT),
            chargers=np.zeros((size, site.chargers), state.CHARGER),
            visits=np.zeros((size, 0), VISIT),
            delivered_kwh=np.zeros((size, 0)),
            peaks_kw=np.zeros((size, len(config.tariff.demand))),
            trace=np.zeros(max(steps) * keep_trace, state.TRACE),
            each_kw=np.zeros((size, site.chargers)),
        )
        self._pack()
        self._outlook = Outlook(config, size) if config.has_forecasts else None
        bills = [window.signals.bill for window in site.windows if window.signals.bill]
        self._settlement = Settlement(bills, size) if bills else None

    def _pack(self) -> None:
        self._arrays = tuple(tuple(group) for group in (self._tables, self._state, self._equipment) if group)

    def draw(self, seed: int) -> LotScenario:
        return self._source.draw(seed)

    def load(self, slot: int, scenario: LotScenario) -> np.ndarray:
        self._place([slot], scenario)
        return self._begin(np.array([slot]))[0]

    def start(self, slots: np.ndarray, seeds: Sequence[int], observations: np.ndarray) -> None:
        config = self.config
        if config.site.history or config.drivers or self._equipment or self._outlook:
            alike: dict[int, list[int]] = {}
            for slot, seed in zip(slots.tolist(), seeds, strict=True):
                alike.setdefault(seed, []).append(slot)
            distinct = list(alike)
            for some in pieces(0, len(distinct), self._scenarios_at_once):
                for seed, scenario in zip(distinct[some], self._source.draw_each(distinct[some]), strict=True):
                    self._place(alike[seed], scenario)
        else:
            self._generate(slots, seeds)
        observations[slots] = self._begin(slots)

    def _place(self, slots: list[int], scenario: LotScenario) -> None:
        visits, equipment = admit(self.config, scenario), self._equipment
        loads_kw = loads_of(self.config, scenario) if equipment or scenario.loads_kw is not None else None
        self._make_room(len(visits))
        if self._outlook:
            self._outlook.load(slots, scenario, visits)
        for slot in slots:
            # NumPy sets records field by field, and bytes all at once.
            self._state.visits[slot].view(np.uint8)[: visits.nbytes] = visits.view(np.uint8)
            if equipment and loads_kw is not None:
                equipment.loads_kw[slot, :, : loads_kw.shape[1]] = loads_kw
        self._set_lots(np.array(slots), self.config.site.window_index(scenario.start), len(visits))

    def _generate(self, slots: np.ndarray, seeds: Sequence[int]) -> None:
        """The same as placing each seed's scenario, where that holds only generated vehicles."""
        config, generator, (window,) = self.config, self._source.generator, self.config.site.windows
        streams, counts = generator.counts(seeds, self._source.expected[0], self.threads)
        vehicles = counts.sum(axis=(1, 2))
        self._make_room(most := int(vehicles.max()))
        at_once, stating = max(_VEHICLES_AT_ONCE // max(most, 1), 1), config.information == "declared"

        def generate(some: slice) -> None:
            batch = generator.vehicles(streams[some], counts[some], window.day_start_hour, stating)
            assign(config, window.clock.steps, batch, self._state.visits, slots[some])

        self.threads.in_pieces(generate, len(slots), at_once)
        self._set_lots(slots, 0, vehicles)

    def _make_room(self, vehicles: int) -> None:
        if vehicles > self._state.visits.shape[1]:
            check_vehicles_held(self.size, vehicles)
            width, held = vehicles * 5 // 4, self._state  # with room for busier episodes
            self._state = held._replace(
                visits=_widened(held.visits, width), delivered_kwh=_widened(held.delivered_kwh, width)
            )
            self._pack()

    def _set_lots(self, slots: np.ndarray, window: int, vehicles: int | np.ndarray) -> None:
        lots = np.zeros(len(slots), state.LOT)
        lots["first_row"], lots["visits"] = self._first_rows[window], vehicles
        lots["steps"] = self.config.site.windows[window].clock.steps
        self._state.lots[slots] = lots
        self._state.peaks_kw[slots] = self._settlement.start(slots, window) if self._settlement else 0

    def _begin(self, slots: np.ndarray) -> np.ndarray:
        observations = np.zeros((len(slots), self._entries), np.float32)
        start_lots(self._arrays[:2], slots, observations)
        if self._equipment:
            start_equipment(self._arrays, slots, observations)
        if self._outlook:
            self._outlook.observe(self.threads, self._arrays[1], slots, observations)
        return observations

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        results = np.empty((self.size, self._entries), np.float32), np.empty(self.size), np.empty(self.size, bool)
        self.info = info = np.empty(self.info.shape)
        if self._equipment:
            actions = actions.astype(float, copy=False)  # one compilation of the larger kernel is enough
            self.threads.share(step_equipped_lots)(0, self.size, self._arrays, *self._limits, actions, *results, info)
        else:
            self.threads.share(step_lots)(0, self.size, self._arrays, actions, *results, info)
        if self._outlook:
            self._outlook.observe(self.threads, self._arrays[1], self._slots, results[0])
        if self._settlement:
            self._settle(self._settlement, *results[:2])
        return results

    def _settle(self, settlement: Settlement, observations: np.ndarray, rewards: np.ndarray) -> None:
        for slots, owed, free_kw in settlement.record(self.info[:, self.info_names.index("power_kw"), None]):
            rewards[slots] -= owed.sum(axis=(1, 2))
            for part, name in _SETTLED.items():
                self._state.lots[name][slots] += owed[:, 0, part]
                self.info[slots, self.info_names.index(name)] += owed[:, 0, part]
            if free_kw is not None:
                for slot, own_kw in zip(slots.tolist(), free_kw[:, 0], strict=True):
                    open_month(self._arrays[:2], slot, own_kw.copy(), observations[slot : slot + 1])

    def summary(self, slot: int) -> dict[str, float]:
        return {name: values.item() for name, values in self._summaries(np.array([slot])).items()}

    def summaries(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        return self._summaries(slots)

    def _summaries(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        lots, service = self._state.lots[slots], np.empty((2, len(slots)))
        arrays = slots, self._state.lots, self._state.visits, self._state.delivered_kwh
        self.threads.share(service_of)(0, len(slots), *arrays, self.config.step_hours, service)
        summary = {
            "cost": sum((lots[name] for name in state.COSTS), np.zeros(len(slots))),
            "bill": lots["energy_cost"] + lots["demand_cost"] + lots["fixed_cost"] + lots["export_cost"],
            **{name: lots[name] for name in (*state.TOTALS, "need_kwh", "requested_kwh", "turned_away")},
            "arrivals": lots["next_visit"],
            "delivered_share": np.minimum(_ratio(lots["delivered_kwh"], lots["need_kwh"]), 1.0),
            # Jain's index of the shares that drivers got of their needs
            "evenness": _ratio(np.float_power(lots["share_sum"], 2), lots["served"] * lots["share_squares"]),
            "worst_share": service[0],
            "got_nothing": service[1].astype(np.int64),
        }
        if self._equipment:
            flows_kwh, full_hours = self._equipment.flows_kwh[slots].T, self._equipment.full_hours[slots].T
            summary |= {f"{flow}_kwh": kwh for flow, kwh in zip(_FLOWS, flows_kwh, strict=True)}
            summary["carbon_kg"] = lots["carbon_kg"]
            summary |= {FULL_AT + name: hours for name, hours in zip(self._wired, full_hours, strict=True)}
        return summary

    def trace(self) -> dict[str, Any]:
        lot = self._state.lots[0]
        visits = self._state.visits[0, : lot.next_visit].copy()
        visits["delivered_kwh"] = self._state.delivered_kwh[0, : lot.next_visit]
        trace = {
            "power_kw": self._state.trace["power_kw"][: lot.step].copy(),
            "charger_kw": np.zeros((lot.step, 0), np.float32),
            "window": int(np.searchsorted(self._first_rows, lot.first_row)),
            "visits": visits,
            "chargers": self._state.chargers[0].copy(),
        }
        if self._equipment:
            flows_kw = self._equipment.trace_flows_kw[: lot.step].T.copy()
            trace |= {f"{flow}_kw": kw for flow, kw in zip(_FLOWS, flows_kw, strict=True)}
            trace["battery_kwh"] = self._state.trace["battery_kwh"][: lot.step].copy()
            trace["charger_kw"] = self._equipment.trace_charger_kw[: lot.step].copy()
        return trace


def _widened(table: np.ndarray, columns: int) -> np.ndarray:
    wider = np.zeros((len(table), columns), table.dtype)
    wider[:, : table.shape[1]] = table
    return wider


def _ratio(parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """1 where the whole is nothing."""
    return np.divide(parts, wholes, out=np.ones(len(parts)), where=wholes != 0)


def _tables(config: LotConfig, keep_trace: bool) -> state.LotTables:
    windows, layout = config.site.windows, config.layout

    def joined(name: str) -> np.ndarray:
        """The windows end to end, each with one row more for the observation after its last step."""
        arrays = [getattr(window.rates if hasattr(window.rates, name) else window.signals, name) for window in windows]
        return np.concatenate([part for values in arrays for part in (values, values[-1:])])

    calendars = [calendar_values(index, window) for index, window in enumerate(windows)]
    shown = [name for name in layout.features if name in calendars[0]]
    check_written(layout, (*FEATURES, *shown, *FORECAST_FEATURES, *EQUIPMENT_FEATURES * config.is_equipped))
    columns = [np.concatenate([each[name] for each in calendars]) / layout.features[name].scale for name in shown]
    steps, per_step = (
        max(each.clock.steps for each in windows),
        config.step_hours / layout.features["hours_plugged"].scale,
    )
    return state.LotTables(
        _rules(config, keep_trace),
        *feature_tables(layout, FEATURES + EQUIPMENT_FEATURES),
        hours_plugged=np.minimum(np.arange(steps + 1) * per_step, 1).astype(np.float32),
        rates=filled(state.RATES, **{name: joined(name) for name in state.RATES.names or ()}),
        demand_price_per_kw=joined("demand_price_per_kw"),
        calendar=np.column_stack(columns).clip(-1, 1).astype(np.float32),
        calendar_entries=np.concatenate([np.arange(layout.size, dtype=np.uint32)[layout.slices[n]] for n in shown]),
    )


def _rules(config: LotConfig, keep_trace: bool) -> np.ndarray:
    logarithmic = config.penalty == "logarithmic"
    return filled(
        state.RULES,
        step_hours=config.step_hours,
        charger_kw=config.site.rating_kw[0],
        limit_kw=config.site.limit_kw,
        penalty_weight=config.utility_weight if logarithmic else config.unmet_price_per_kwh,
        logarithmic=logarithmic,
        keep_trace=keep_trace,
    )


def equipment_specs(config: LotConfig) -> np.ndarray:
    battery, two_way = config.battery, config.vehicle_to_grid
    return filled(
        state.EQUIPMENT_SPECS,
        battery_kw=battery.power_kw if battery else 0,
        battery_kwh=battery.capacity_kwh if battery else 0,
        battery_efficiency=battery.efficiency if battery else 1,
        battery_wear_per_kwh=battery.wear_per_kwh if battery else 0,
        vehicle_efficiency=two_way.efficiency if two_way else 1,
        vehicle_wear_per_kwh=two_way.wear_per_kwh if two_way else 0,
        taper_margin_kwh=config.vehicles.taper_margin_kwh,
        carbon_price_per_kg=config.carbon.price_per_kg if config.carbon else 0,
        guarantee_kw=config.guarantee.kw if config.guarantee else 0,
        guarantee_kwh=config.guarantee.kwh if config.guarantee else 0,
        steps_an_hour=60 // config.step_minutes,
        two_way=bool(two_way),
        current_rule=config.site.hardware.has_current_rule,
        partial_steps=config.partial_steps,
        knows_vehicles=config.information == "full",
    )


def _equipment(config: LotConfig, size: int, steps: int, keep_trace: bool) -> state.LotEquipment:
    hardware = config.site.hardware
    check_charger_steps(config.site.chargers, steps * keep_trace)
    return state.LotEquipment(
        specs=equipment_specs(config),
        ports=hardware.ports,
        loads_kw=np.zeros((size, len(LOADS), steps)),
        seen_limit_kw=np.zeros((size, config.site.chargers)),
        guaranteed_kwh=np.zeros((size, config.site.chargers)),
        flows_kwh=np.zeros((size, len(_FLOWS))),
        full_hours=np.zeros((size, len(config.wiring.equipment) if config.wiring else 0)),
        draws=np.zeros((size, config.site.chargers), state.DRAW),
        trace_flows_kw=np.zeros((steps * keep_trace, len(_FLOWS))),
        trace_charger_kw=np.zeros((steps * keep_trace, config.site.chargers), np.float32),
    )
