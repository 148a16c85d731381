"""The state of a batch of episodes, laid out for the kernel."""

from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.core.records import filled
from evgym.envs.assignment import kernel, state
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.assignment.scenario import AssignmentScenario, draw_scenario, window_of
from evgym.envs.common.observation import check_written, feature_tables
from evgym.envs.common.simulator import Simulator

_START = np.array([kernel.START])


class AssignmentSimulator(Simulator):
    environment = "assignment"
    info_names = kernel.AssignmentInfo._fields

    def __init__(self, config: AssignmentConfig, size: int, keep_trace: bool) -> None:
        self.config, self.size, self._entries = config, size, config.layout.size
        site, windows = config.site, config.site.windows
        self.action_space = spaces.Discrete(site.chargers)
        self.info = np.zeros((size, len(self.info_names)))
        check_written(config.layout, kernel.FEATURES)

        rules = {name: getattr(config, name) for name in state.RULES.names or ()}
        self._first_dates = np.cumsum([0, *(window.days for window in windows)])
        self._tables = state.AssignmentTables(
            filled(state.RULES, **rules),
            *feature_tables(config.layout, kernel.FEATURES),
            workday=np.concatenate([window.workday for window in windows]),
            price_per_kwh=np.concatenate([window.price_per_kwh for window in windows]),
            demand_price_per_kw=np.concatenate([np.tile(each.demand_price_per_kw, (each.days, 1)) for each in windows]),
            watched=np.concatenate([window.watched for window in windows]),
            floor_kw=np.concatenate([window.floor_kw for window in windows]),
            outside_kw=np.concatenate([window.outside_kw for window in windows]),
        )
        days = max(window.days for window in windows)
        self._state = state.AssignmentState(
            episodes=np.zeros(size, state.EPISODE),
            levels_kwh=np.zeros((size, site.chargers)),
            peaks_kw=np.zeros((size, len(state.PEAK_ROWS), site.charges)),
            per_day=np.zeros((size, days), np.int64),
            request_kwh=np.zeros((size, 1)),
            building_kw=np.zeros((size, days, config.steps)),
            day_observations=np.zeros((size, self._entries), np.float32),
            info=self.info,
            trace_levels_kwh=np.zeros((days * keep_trace, site.chargers)),
            trace_power_kw=np.zeros((days * keep_trace, config.steps)),
        )
        self._arrays = tuple(self._tables), tuple(self._state)

    def _run(self, actions: np.ndarray, first_slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = len(actions)
        results = np.empty((count, self._entries), np.float32), np.empty(count), np.empty(count, bool)
        self.threads.share(kernel.step_episodes)(0, count, self._arrays, first_slot, actions, *results)
        return results

    def draw(self, seed: int) -> AssignmentScenario:
        return draw_scenario(self.config, seed)

    def load(self, slot: int, scenario: AssignmentScenario) -> np.ndarray:
        index = window_of(self.config, scenario)
        days, vehicles = len(scenario.per_day), len(scenario.request_kwh)
        if vehicles > (room := self._state.request_kwh.shape[1]):
            grown = np.pad(self._state.request_kwh, ((0, 0), (0, vehicles * 5 // 4 - room)))  # for busier episodes too
            self._state = self._state._replace(request_kwh=grown)
            self._arrays = self._arrays[0], tuple(self._state)
        arrays = self._state
        arrays.request_kwh[slot, :vehicles] = scenario.request_kwh
        arrays.per_day[slot, :days] = scenario.per_day
        arrays.building_kw[slot, :days] = scenario.building_kw
        arrays.episodes[slot] = arrays.levels_kwh[slot] = arrays.peaks_kw[slot] = arrays.info[slot] = 0
        arrays.peaks_kw[slot, state.TARGET] = self.config.site.windows[index].target_kw
        episode = arrays.episodes[slot]
        episode["first_date"], episode["days"] = self._first_dates[index], days
        return self._run(_START, slot)[0][0]

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._run(actions, 0)

    def _waiting_kwh(self) -> np.ndarray:
        """(size,) The request that the next action places."""
        episodes = self._state.episodes
        vehicle = np.minimum(episodes["vehicle"], self._state.request_kwh.shape[1] - 1)
        return self._state.request_kwh[np.arange(self.size), vehicle] * (episodes["day"] < episodes["days"])

    def action_masks(self) -> np.ndarray:
        after_kwh = self._state.levels_kwh + self._waiting_kwh()[:, None]
        return after_kwh <= self.config.capacity_kwh + kernel.FITS_WITHIN_KWH

    def summary(self, slot: int) -> dict[str, float]:
        episode = dict(zip(state.EPISODE.names or (), self._state.episodes[slot].item(), strict=True))
        totals, peaks_kw = {name: episode[name] for name in state.TOTALS}, self._state.peaks_kw[slot]
        bill = totals["energy_cost"] + totals["demand_cost"]
        demand_price_per_kw = self._tables.demand_price_per_kw[episode["first_date"]]
        added_kw = peaks_kw[state.METER_PEAK] - peaks_kw[state.BUILDING_PEAK]
        return {
            "cost": bill + totals["refusal_cost"],
            "bill": bill,
            **totals,
            "unmet_kwh": totals["refused_kwh"],
            "added_demand_bill": float(demand_price_per_kw @ added_kw),
            "reliability": 1 - totals["days_with_refusals"] / max(episode["day"], 1),
            "arrivals": episode["vehicle"],
            "days": episode["day"],
        }

    def trace(self) -> dict[str, Any]:
        episode = self._state.episodes[0]
        return {
            "window": int(self._first_dates.searchsorted(episode["first_date"])),
            "levels_kwh": self._state.trace_levels_kwh[: episode["day"]].copy(),
            "power_kw": self._state.trace_power_kw[: episode["day"]].copy(),
            "building_kw": self._state.building_kw[0, : episode["day"]].copy(),
            "levels_now_kwh": self._state.levels_kwh[0].copy(),
            "request_kwh": float(self._waiting_kwh()[0]),
        }
