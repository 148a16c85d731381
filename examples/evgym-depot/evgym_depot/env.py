"""The depot's settings, physics and Gymnasium environments."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from gymnasium import spaces
from pydantic import Field, NonNegativeFloat, PositiveFloat

from evgym.extending import (
    Column,
    EnvConfig,
    Feature,
    Layout,
    Presentation,
    Simulator,
    SimulatorEnv,
    SimulatorVectorEnv,
)

PRESENTATION = Presentation(
    title="A bus depot",
    columns=(Column("unmet_kwh", "Unmet (kWh)", ",.0f"),),
    cost_parts={"energy_cost": "Energy", "unmet_cost": "Unmet energy"},
)


class DepotConfig(EnvConfig):
    environment: Literal["depot"] = "depot"
    need_kwh: PositiveFloat
    """What the buses need together by morning, in kWh."""
    limit_kw: PositiveFloat
    """The connection's limit, in kW."""
    price_per_kwh: Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=24)]
    """The forecast price of each hour of the night."""
    price_spread: Annotated[float, Field(ge=0, le=1)] = 0.3
    """How far a price may be from its forecast, as a share of it."""
    unmet_price_per_kwh: NonNegativeFloat = 1.0
    """Money for each kWh that is lacking in the morning."""

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            [
                Feature("hour", len(self.price_per_kwh)),
                Feature("need_kwh", self.need_kwh),
                Feature("price_per_kwh", 2 * max(self.price_per_kwh)),
            ]
        )


class DepotSimulator(Simulator):
    """A scenario is the night's prices."""

    environment = "depot"
    info_names = ("power_kw", "cut_kw")

    def __init__(self, config: DepotConfig, size: int, keep_trace: bool) -> None:
        self.config, self.hours = config, len(config.price_per_kwh)
        self.action_space = spaces.Box(-1, 1, (1,), np.float32)
        self.info = np.zeros((size, len(self.info_names)))
        self.prices = np.zeros((size, self.hours + 1))  # one more, for the observation after the last hour
        self.hour = np.zeros(size, int)
        self.need_kwh, self.energy_cost, self.unmet_kwh = np.zeros(size), np.zeros(size), np.zeros(size)

    def draw(self, seed: int) -> np.ndarray:
        error = np.random.default_rng(seed).uniform(-1, 1, self.hours)
        return self.config.price_per_kwh * (1 + self.config.price_spread * error)

    def load(self, slot: int, scenario: np.ndarray) -> np.ndarray:
        self.prices[slot, :-1], self.need_kwh[slot] = scenario, self.config.need_kwh
        self.hour[slot] = self.energy_cost[slot] = self.unmet_kwh[slot] = 0
        return self._observe()[slot]

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        running = self.hour < self.hours
        asked_kw = (actions[:, 0].astype(float) + 1) / 2 * self.config.limit_kw
        power_kw = asked_kw.clip(0, np.minimum(self.config.limit_kw, self.need_kwh)) * running
        energy_cost = power_kw * self._price()
        self.need_kwh -= power_kw
        self.hour += running
        over = self.hour == self.hours
        unmet_kwh = self.need_kwh * (running & over)
        self.energy_cost += energy_cost
        self.unmet_kwh += unmet_kwh
        self.info = np.column_stack([power_kw, np.abs(asked_kw - power_kw)])
        return self._observe(), -(energy_cost + self.config.unmet_price_per_kwh * unmet_kwh), over

    def summary(self, slot: int) -> dict[str, float]:
        unmet_kwh = float(self.unmet_kwh[slot])
        parts = {
            "energy_cost": float(self.energy_cost[slot]),
            "unmet_cost": self.config.unmet_price_per_kwh * unmet_kwh,
        }
        return {"cost": sum(parts.values()), **parts, "unmet_kwh": unmet_kwh}

    def trace(self) -> dict[str, Any]:
        return {}

    def _price(self) -> np.ndarray:
        return self.prices[np.arange(len(self.hour)), self.hour]

    def _observe(self) -> np.ndarray:
        return self.config.layout.pack(hour=self.hour, need_kwh=self.need_kwh, price_per_kwh=self._price())


class DepotEnv(SimulatorEnv):
    """The action is the depot's power for an hour, from -1 (none) to 1 (the limit). The reward is minus the cost."""

    simulator_class = DepotSimulator


class DepotVectorEnv(SimulatorVectorEnv):
    simulator_class = DepotSimulator
