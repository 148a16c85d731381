"""The parking structure's state, laid out for the kernel."""

from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.envs.common.simulator import Simulator
from evgym.envs.octopus import kernel
from evgym.envs.octopus.assignment import connect, rule_of
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.observation import calendar_rows
from evgym.envs.octopus.scenario import OctopusScenario, ScenarioSource
from evgym.envs.octopus.vehicles import Fleet


class OctopusSimulator(Simulator):
    environment = "octopus"
    info_names = kernel.INFO_NAMES

    def __init__(self, config: OctopusConfig, size: int, keep_trace: bool) -> None:
        self.size = size
        self._structure = structure = config.structure
        rates, cables, features = structure.rates, len(structure.charger_of_cable), config.layout.features
        self.action_space = spaces.Box(-1, 1, (cables,), np.float32)
        self.info = np.zeros((size, len(self.info_names)))
        self._source, self._fleet, self._rule = ScenarioSource(config), Fleet(config), rule_of(config)

        rules = {
            "step_hours": rates.clock.step_hours,
            "unmet_price": config.days_per_month * config.unmet_price_per_kwh,
            "flat_price": config.days_per_month * config.flat_price_per_kwh,
            "per_kwh": 1 / features["need_kwh"].scale,
            "per_step": 1 / features["arrival_step"].scale,
            "per_rate_kw": 1 / features["rate_kw"].scale,
            "per_vehicle": 1 / features["vehicle"].scale,
            "per_kw": 1 / features["power_kw"].scale,
            "partial_power": config.partial_power,
            "known_ahead": config.information == "ahead",
            "keep_trace": keep_trace,
        }
        self._ticks = np.column_stack([rates.price_per_kwh, rates.fixed, structure.base_kw])
        self._trace_kwh = np.zeros((rates.clock.steps if keep_trace else 0, cables))
        self._shown = np.zeros((size, config.layout.size), np.float32)
        self._days = np.zeros(size, kernel.DAY)
        self._guests = np.zeros((size, cables), kernel.GUEST)
        self._stays = np.zeros((size, cables, config.max_stays), kernel.STAY)
        self._state = (
            np.array([tuple(rules[name] for name in kernel.RULES.names or ())], kernel.RULES),
            *(rates.demand_price_per_kw, calendar_rows(config), self._shown, self._days),
            *(np.zeros((size, cables), kernel.CABLE), self._guests, self._stays),
            *(np.zeros((size, cables), np.uint32), np.zeros((size, rates.clock.steps + 1), np.int32)),
            np.zeros((size, len(config.tariff.demand))),
        )

    def draw(self, seed: int) -> OctopusScenario:
        return self._source.draw(seed)

    def load(self, slot: int, scenario: OctopusScenario) -> np.ndarray:
        vehicles = self._fleet.vehicles(scenario)
        on_cable = connect(self._rule, vehicles, self._structure)
        self.info[slot] = 0
        self._trace_kwh.fill(0)
        kernel.start_day(slot, on_cable, *vehicles[:5], *self._state)
        return self._shown[slot].copy()

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rewards, over = np.empty(self.size), np.empty(self.size, bool)
        hardware = self._structure.charger_of_cable, self._structure.output_kw
        kernel.step_days(actions, rewards, over, self.info, self._trace_kwh, *hardware, self._ticks, *self._state)
        return self._shown.copy(), rewards, over

    def summary(self, slot: int) -> dict[str, float]:
        totals = dict(zip(kernel.TOTALS, self._days.item(slot), strict=False))
        bill = totals["energy_cost"] + totals["demand_cost"] + totals["fixed_cost"]
        return {
            "cost": bill + totals["unmet_cost"] + totals["flat_cost"],
            "bill": bill,
            **totals,
            "delivered_share": min(totals["delivered_kwh"] / totals["need_kwh"], 1.0) if totals["need_kwh"] else 1.0,
        }

    def trace(self) -> dict[str, Any]:
        """`cable_kw` is (steps so far, cables); the other arrays have one row for each cable."""
        cable_kw = self._trace_kwh[: self._days["step"][0]] / self._structure.clock.step_hours
        vehicle = self._guests["vehicle"][0].copy()
        stays, used = self._stays[0], (vehicle >= 0)[:, None]
        return {
            "power_kw": self._structure.base_kw[: len(cable_kw)] + cable_kw.sum(axis=1),
            "cable_kw": cable_kw,
            "vehicle": vehicle,
            "arrival_step": stays["arrival"] * used,
            "departure_step": stays["departure"] * used,
            "need_kwh": (stays["most_kwh"] * used)[:, -1],
        }
