"""The lot's state, laid out for the kernels."""

from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.core.records import filled
from evgym.envs.common.simulator import Simulator
from evgym.envs.lot import state
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.equipped_kernel import EQUIPPED_INFO_NAMES, observe_equipment, step_equipped_lots
from evgym.envs.lot.kernel import INFO_NAMES, start_lot, step_lots
from evgym.envs.lot.observation import calendar_rows, power_scale_kw
from evgym.envs.lot.scenario import LotScenario, ScenarioSource
from evgym.envs.lot.visits import VISIT, admit, loads_of

_TRACED = ("power_kw", "battery_kwh", *(f"{flow}_kw" for flow in state.FLOWS))


class LotSimulator(Simulator):
    environment = "lot"

    def __init__(self, config: LotConfig, size: int, keep_trace: bool) -> None:
        self.config, self.size = config, size
        self._equipped, self._entries = config.is_equipped, config.layout.size
        self._source = ScenarioSource(config)
        site = config.site
        self.action_space = spaces.Box(-1, 1, (site.chargers + bool(config.battery),), np.float32)
        self.info_names = EQUIPPED_INFO_NAMES if self._equipped else INFO_NAMES
        self.info = np.zeros((size, len(self.info_names)))

        steps = [window.clock.steps for window in site.windows]
        self._first_ticks = np.cumsum([0, *steps]) + np.arange(len(steps) + 1)
        self._constants = (_rules(config, keep_trace), *_calendar(config))
        self._lots = np.zeros(size, state.LOT)
        self._chargers = np.zeros((size, site.chargers), state.CHARGER)
        self._visits = np.zeros((size, 0), VISIT)
        self._peaks_kw = np.zeros((size, len(config.tariff.demand)))
        self._trace = np.zeros((max(steps) * keep_trace, len(_TRACED) + site.chargers if self._equipped else 1))
        if self._equipped:
            self._equipment = _equipment(config)
            self._loads_kw = np.zeros((size, 4, max(steps)))
            self._seen_kw = np.zeros((size, site.chargers))
            self._flows_kwh = np.zeros((size, len(state.FLOWS)))

    def _state(self) -> tuple[np.ndarray, ...]:
        return (*self._constants, self._lots, self._chargers, self._visits, self._peaks_kw)

    def draw(self, seed: int) -> LotScenario:
        return self._source.draw(seed)

    def load(self, slot: int, scenario: LotScenario) -> np.ndarray:
        visits = admit(self.config, scenario)
        loads_kw = loads_of(self.config, scenario) if self._equipped or scenario.loads_kw is not None else None
        if len(visits) > self._visits.shape[1]:
            kept, self._visits = self._visits, np.zeros((self.size, len(visits) * 5 // 4), VISIT)
            self._visits[:, : kept.shape[1]] = kept
        # NumPy sets records field by field, and bytes all at once.
        self._visits[slot].view(np.uint8)[: visits.nbytes] = visits.view(np.uint8)
        self._lots[slot : slot + 1].view(np.uint8).fill(0)
        index = self.config.site.window_index(scenario.start)
        self.info[slot] = 0
        lot = self._lots[slot]
        lot["first_tick"], lot["visits"] = self._first_ticks[index], len(visits)
        lot["steps"] = self.config.site.windows[index].clock.steps
        observation = np.zeros((1, self._entries), np.float32)
        start_lot(slot, observation, *self._state())
        if loads_kw is not None:
            self._loads_kw[slot, :, : loads_kw.shape[1]] = loads_kw
            self._flows_kwh[slot] = 0
            (rules, *_), (equipment, ports, *_) = self._constants, self._equipment
            observe_equipment(
                observation, 0, rules, equipment, ports,
                self._lots, self._chargers, self._visits, self._loads_kw, self._seen_kw, slot,
            )  # fmt: skip
        return observation[0]

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        results = np.zeros((self.size, self._entries), np.float32), np.empty(self.size), np.empty(self.size, bool)
        shared: tuple[np.ndarray, ...] = (*results, self.info, self._trace, *self._state())
        if self._equipped:
            actions = actions.astype(float, copy=False)  # one compilation of the larger kernel is enough
            equipped = (*self._equipment, self._loads_kw, self._seen_kw, self._flows_kwh)
            step_equipped_lots(actions, *shared, *equipped)
        else:
            step_lots(actions, *shared)
        return results

    def summary(self, slot: int) -> dict[str, float]:
        lot = dict(zip(state.LOT.names or (), self._lots[slot].item(), strict=True))
        summary = {
            "cost": sum(lot[name] for name in state.COSTS),
            "bill": lot["energy_cost"] + lot["demand_cost"] + lot["fixed_cost"] + lot["export_cost"],
            **{name: lot[name] for name in (*state.TOTALS, "need_kwh", "requested_kwh", "turned_away")},
            "arrivals": lot["next_visit"],
            "delivered_share": min(lot["delivered_kwh"] / lot["need_kwh"], 1.0) if lot["need_kwh"] else 1.0,
            # Jain's index of the shares that drivers got of their needs
            "evenness": lot["share_sum"] ** 2 / (lot["served"] * lot["share_squares"]) if lot["share_squares"] else 1.0,
        }
        if self._equipped:
            summary |= {
                f"{flow}_kwh": kwh for flow, kwh in zip(state.FLOWS, self._flows_kwh[slot].tolist(), strict=True)
            }
            summary["carbon_kg"] = lot["carbon_kg"]
        return summary

    def trace(self) -> dict[str, Any]:
        lot = self._lots[0]
        return {
            **dict(zip(_TRACED, self._trace[: lot["step"]].T.copy(), strict=False)),
            "charger_kw": self._trace[: lot["step"], len(_TRACED) :].astype(np.float32),
            "window": int(np.searchsorted(self._first_ticks, lot["first_tick"])),
            "visits": self._visits[0, : lot["next_visit"]].copy(),
            "chargers": self._chargers[0].copy(),
        }


def _rules(config: LotConfig, keep_trace: bool) -> np.ndarray:
    logarithmic = config.penalty == "logarithmic"
    return filled(
        state.RULES,
        step_hours=config.step_minutes / 60,
        charger_kw=config.charger_kw,
        limit_kw=config.limit_kw,
        power_scale_kw=power_scale_kw(config),
        penalty_weight=config.utility_weight if logarithmic else config.unmet_price_per_kwh,
        logarithmic=logarithmic,
        informed=config.information != "blind",
        keep_trace=keep_trace,
    )


def _calendar(config: LotConfig) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The windows end to end, each with one row more for the observation after its last step."""
    windows = config.site.windows

    def joined(name: str) -> np.ndarray:
        arrays = [getattr(window.rates if hasattr(window.rates, name) else window.signals, name) for window in windows]
        return np.concatenate([part for values in arrays for part in (values, values[-1:])])

    ticks = filled(state.TICK, **{name: joined(name) for name in state.TICK.names or ()})
    rows = np.concatenate([calendar_rows(config, index, window) for index, window in enumerate(windows)])
    return ticks, joined("demand_price_per_kw"), rows


def _equipment(config: LotConfig) -> tuple[np.ndarray, ...]:
    hardware, battery, two_way = config.site.hardware, config.battery, config.vehicle_to_grid
    places = {name: where.start for name, where in config.layout.slices.items()}
    equipment = filled(
        state.EQUIPMENT,
        battery_kw=battery.power_kw if battery else 0,
        battery_kwh=battery.capacity_kwh if battery else 0,
        battery_efficiency=battery.efficiency if battery else 1,
        battery_wear_per_kwh=battery.wear_per_kwh if battery else 0,
        vehicle_efficiency=two_way.efficiency if two_way else 1,
        vehicle_wear_per_kwh=two_way.wear_per_kwh if two_way else 0,
        vehicle_battery_kwh=config.vehicles.battery_kwh,
        taper_margin_kwh=config.vehicles.taper_margin_kwh,
        carbon_price_per_kg=config.carbon.price_per_kg if config.carbon else 0,
        highest_rating_kw=hardware.rating_kw.max(),
        steps_an_hour=60 // config.step_minutes,
        vehicle_kw_at=places.get("vehicle_kw", -1),
        gives_back_at=places.get("gives_back", -1),
        battery_at=places.get("battery_kwh", -1),
        loads_at=places.get("building_kw", -1),
        two_way=bool(two_way),
        current_rule=hardware.has_current_rule,
        knows_vehicles=config.information == "full",
    )
    ports = filled(state.PORT, **{name: getattr(hardware, name) for name in state.PORT.names or ()})
    return equipment, ports, hardware.wiring, hardware.wiring_limit_kw
