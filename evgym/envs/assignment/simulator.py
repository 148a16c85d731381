"""The state of a batch of episodes, laid out for the kernel."""

from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.envs.assignment import kernel
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.assignment.scenario import AssignmentScenario, draw_scenario, window_of
from evgym.envs.common.simulator import Simulator

_START = np.array([-1])


class AssignmentSimulator(Simulator):
    environment = "assignment"
    info_names = kernel.INFO_NAMES

    def __init__(self, config: AssignmentConfig, size: int, keep_trace: bool) -> None:
        self.config, self.size = config, size
        site, layout = config.site, config.layout
        self.action_space = spaces.Discrete(site.chargers)
        self.info = np.zeros((size, len(self.info_names)))
        self._entries = layout.size

        rules = (config.charger_kw, config.capacity_kwh, config.step_hours, config.refusal_price_per_kwh)
        scales = (layout.features[name].scale for name in kernel.SCALES)
        self._rules = np.array([(*rules, *scales, config.smart_charging)], kernel.RULES)

        # The windows' dates lie end to end, and each slot points at its own.
        windows = site.windows
        self._first_dates = np.cumsum([0, *(window.days for window in windows)])
        self._calendar = (
            np.concatenate([window.workday for window in windows]),
            np.concatenate([window.price_per_kwh for window in windows]),
            np.concatenate([np.tile(window.demand_price_per_kw, (window.days, 1)) for window in windows]),
            np.concatenate([window.watched for window in windows]),
        )

        days = max(window.days for window in windows)
        self._episodes = np.zeros(size, kernel.EPISODE)
        self._levels_kwh = np.zeros((size, site.chargers))
        self._peaks_kw = np.zeros((size, len(kernel.PEAK_ROWS), site.charges))
        self._per_day = np.zeros((size, days), np.int64)
        self._request_kwh = np.zeros((size, 1))
        self._building_kw = np.zeros((size, days, config.steps))
        self._outlook = np.zeros((size, layout.size - layout.slices["workday"].start), np.float32)
        self._trace = (np.zeros((days * keep_trace, site.chargers)), np.zeros((days * keep_trace, config.steps)))

    def _run(self, actions: np.ndarray, first_slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = len(actions)
        results = np.empty((count, self._entries), np.float32), np.empty(count), np.empty(count, bool)
        kernel.step_episodes(
            *(actions, *results, self.info, first_slot, self._rules, *self._calendar),
            *(self._episodes, self._levels_kwh, self._peaks_kw),
            *(self._per_day, self._request_kwh, self._building_kw, self._outlook, *self._trace),
        )
        return results

    def draw(self, seed: int) -> AssignmentScenario:
        return draw_scenario(self.config, seed)

    def load(self, slot: int, scenario: AssignmentScenario) -> np.ndarray:
        index = window_of(self.config, scenario)
        days, vehicles = len(scenario.per_day), len(scenario.request_kwh)
        if vehicles > self._request_kwh.shape[1]:
            self._request_kwh = np.pad(self._request_kwh, ((0, 0), (0, vehicles * 5 // 4 - self._request_kwh.shape[1])))
        self._request_kwh[slot, :vehicles] = scenario.request_kwh
        self._per_day[slot, :days] = scenario.per_day
        self._building_kw[slot, :days] = scenario.building_kw
        self._episodes[slot] = self._levels_kwh[slot] = self._peaks_kw[slot] = self.info[slot] = 0
        self._peaks_kw[slot, kernel.TARGET] = self.config.site.windows[index].target_kw
        episode = self._episodes[slot]
        episode["first_date"], episode["days"] = self._first_dates[index], days
        return self._run(_START, slot)[0][0]

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._run(actions, 0)

    def _waiting_kwh(self) -> np.ndarray:
        """(size,) The request that the next action places."""
        episodes = self._episodes
        vehicle = np.minimum(episodes["vehicle"], self._request_kwh.shape[1] - 1)
        return self._request_kwh[np.arange(self.size), vehicle] * (episodes["day"] < episodes["days"])

    def action_masks(self) -> np.ndarray:
        return self._levels_kwh + self._waiting_kwh()[:, None] <= self.config.capacity_kwh + kernel.FITS_WITHIN_KWH

    def summary(self, slot: int) -> dict[str, float]:
        episode, peaks_kw = self._episodes[slot], self._peaks_kw[slot]
        totals = {name: float(episode[name]) for name in kernel.TOTALS}
        bill = totals["energy_cost"] + totals["demand_cost"]
        demand_price_per_kw = self._calendar[2][episode["first_date"]]
        added_kw = peaks_kw[kernel.METER_PEAK] - peaks_kw[kernel.BUILDING_PEAK]
        return {
            "cost": bill + totals["refusal_cost"],
            "bill": bill,
            **totals,
            "added_demand_bill": float(demand_price_per_kw @ added_kw),
            "reliability": 1 - totals["days_with_refusals"] / max(int(episode["day"]), 1),
            "arrivals": int(episode["vehicle"]),
            "days": int(episode["day"]),
        }

    def trace(self) -> dict[str, Any]:
        episode = self._episodes[0]
        levels_kwh, power_kw = (each[: episode["day"]].copy() for each in self._trace)
        return {
            "window": int(self._first_dates.searchsorted(episode["first_date"])),
            "levels_kwh": levels_kwh,
            "power_kw": power_kw,
            "building_kw": self._building_kw[0, : episode["day"]].copy(),
            "levels_now_kwh": self._levels_kwh[0].copy(),
            "request_kwh": float(self._waiting_kwh()[0]),
        }
