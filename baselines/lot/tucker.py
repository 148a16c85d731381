"""Problem (2) of Tucker et al. as data, and its solution on blocks of steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evgym.baselines.lot.horizon import Horizon, spans
from evgym.baselines.solver import Program
from evgym.envs.lot.config import ScenarioMpcSettings

_PIECE_RATIO = 1.25
"""The broken line meets the logarithm each time its argument has grown by at most this factor."""
_OPTIONS: dict[str, Any] = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
"""On programs this small, presolve, scaling and exact edge weights take longer than they save."""


@dataclass(frozen=True)
class Problem:
    """Vehicles are those plugged in, then classes of expected ones. Steps count from now."""

    settings: ScenarioMpcSettings
    step_hours: float
    price_per_kwh: np.ndarray
    room_kw: np.ndarray
    """(steps,) What the transformer leaves to the chargers."""
    free_kw: np.ndarray
    """(steps,) What they can draw without raising the running peak."""
    demand_price_per_kw: float
    count: np.ndarray
    arrival: np.ndarray
    limit_kw: np.ndarray
    delivered_kwh: np.ndarray
    most_kwh: np.ndarray
    """The estimate of what each may still take."""
    forced_kw: np.ndarray
    """(vehicles, steps) The least power, in the first hour."""
    scenario_vehicle: np.ndarray
    scenario_departure: np.ndarray
    scenario_weight: np.ndarray
    """These three have an entry for each scenario of each vehicle. A vehicle's weights add up to its count."""
    least_kwh: np.ndarray
    """For each scenario, what must still be delivered by its departure."""

    def objective(self, power_kw: np.ndarray) -> float:
        """Tucker (2a) for a (vehicles, steps) plan."""
        by_step_kwh = np.pad(power_kw.cumsum(axis=1), ((0, 0), (1, 0))) * self.step_hours
        energy_kwh = (
            self.delivered_kwh[self.scenario_vehicle] + by_step_kwh[self.scenario_vehicle, self.scenario_departure]
        )
        load_kw = self.count @ power_kw
        rise_kw = (load_kw - self.free_kw).max(initial=0)
        cost = self.step_hours * self.price_per_kwh @ load_kw + self.demand_price_per_kw * rise_kw
        utility = self.settings.utility_weight * self.scenario_weight @ np.log1p(energy_kwh)
        return float(utility - self.settings.cost_weight * cost)

    def unopposed_kw(self, horizon: Horizon) -> np.ndarray | None:
        """All that the plugged vehicles can take now, if a best plan starts with that, so that none need be made.

        One does if that raises no peak, each kWh is worth its price, and none is cheaper before the last departure:
        any other plan could add or move energy to this step and lose nothing.
        """
        plugged, settings, price = self.arrival == 0, self.settings, self.price_per_kwh
        limit_kw, most_kwh = self.limit_kw[plugged], self.most_kwh[plugged]
        most_kw = np.minimum(limit_kw, most_kwh / self.step_hours)
        if most_kw.sum() > min(self.room_kw[0], self.free_kw[0]):
            return None
        last = self.scenario_departure[plugged[self.scenario_vehicle]].max()
        least_worth = settings.utility_weight / (1 + self.delivered_kwh[plugged] + most_kwh).max()
        if price[:last].min() < price[0] or least_worth < settings.cost_weight * price[0]:
            return None
        forced_kw = np.maximum.reduceat(self.forced_kw[plugged], horizon.firsts, axis=1)
        kept_kwh = forced_kw[:, 1:] @ horizon.hours[1:]  # what later steps must have of the need
        return most_kw if (most_kw <= (most_kwh - kept_kwh) / self.step_hours).all() else None

    def solve(self, horizon: Horizon, exact: bool = False) -> np.ndarray:
        """(vehicles, steps) The best plan that holds each vehicle's power steady within a block.

        That only restricts the problem, so the plan is feasible step by step.
        The logarithm is a broken line for HiGHS, or if `exact` itself, for Clarabel.
        """
        program, weight = Program(), self.settings.cost_weight
        steps, hours = np.arange(len(self.price_per_kwh)), horizon.hours
        last = np.zeros(len(self.count), int)
        np.maximum.at(last, self.scenario_vehicle, self.scenario_departure)
        there = (steps >= self.arrival[:, None]) & (steps < last[:, None])
        share = horizon.share_within(self.arrival, last)
        vehicle, block = (share > 0).nonzero()
        power_kw = program.variables(  # Tucker (2b)
            len(block),
            lower=np.maximum.reduceat(self.forced_kw * there, horizon.firsts, axis=1)[vehicle, block],
            upper=self.limit_kw[vehicle],
            cost=weight * self.count[vehicle] * hours[block] * horizon.mean(self.price_per_kwh * there)[vehicle, block],
        )
        self._add_meter(program, horizon.firsts, block, power_kw, self.count[vehicle])

        variable = np.full(share.shape, -1)
        variable[vehicle, block] = power_kw
        own = self.scenario_vehicle
        before_hours = hours * horizon.share_within(self.arrival[own], self.scenario_departure)
        scenario, used = (before_hours > 0).nonzero()
        gained = self._add_utility(program, before_hours.sum(axis=1), exact)
        program.add(gained[scenario], variable[own[scenario], used], before_hours[scenario, used])
        if exact:  # as a bound on the logarithm's argument, Tucker (1c) stalls Clarabel
            within_need = program.constraints("estimated need", len(self.count), upper=self.most_kwh)
            program.add(within_need[vehicle], power_kw, hours[block] * share[vehicle, block])

        plan_kw = np.zeros(share.shape)
        plan_kw[vehicle, block] = program.solve(**_OPTIONS)[power_kw]
        return plan_kw.repeat(horizon.steps, axis=1) * there

    def _add_meter(
        self, program: Program, firsts: np.ndarray, block: np.ndarray, power_kw: np.ndarray, count: np.ndarray
    ) -> None:
        """Mostly a bound on the peak's rise keeps the transformer's limit too, which saves a row for each block."""
        room_kw, free_kw = np.minimum.reduceat([self.room_kw, self.free_kw], firsts, axis=1)
        most_rise_kw = max((room_kw - free_kw).max(), 0.0)
        price = self.settings.cost_weight * self.demand_price_per_kw
        under_peak = program.constraints("load under the peak", len(firsts), upper=free_kw)  # Tucker (2f)
        program.add(under_peak[block], power_kw, count)
        program.add(under_peak, program.variables(upper=most_rise_kw, cost=price), -1)  # Tucker (2g)
        if (room_kw - free_kw < most_rise_kw).any():
            within_limit = program.constraints("transformer's limit", len(firsts), upper=room_kw)  # Tucker (2e)
            program.add(within_limit[block], power_kw, count)

    def _add_utility(self, program: Program, stay_hours: np.ndarray, exact: bool) -> np.ndarray:
        """Rows that tie each scenario's utility to the energy that is then added to them."""
        own, weights = self.scenario_vehicle, self.settings.utility_weight * self.scenario_weight
        lowest = 1 + self.delivered_kwh[own] + self.least_kwh  # Tucker (2c), (2d)
        most_kwh = np.minimum(self.most_kwh[own], self.limit_kw[own] * stay_hours)  # Tucker (1c)
        highest = 1 + self.delivered_kwh[own] + most_kwh
        rows = program.constraints("energy by departure", len(own), self.least_kwh, np.inf if exact else self.least_kwh)
        if exact:
            argument = program.variables(len(own), lower=lowest)
            program.add(rows, argument, -1)
            program.add(rows, program.variables(len(own), lowest, lowest))
            program.reward_logarithm(argument, weights)
            return rows
        growth = np.log(np.maximum(highest / lowest, 1))
        pieces = np.ceil(growth / np.log(_PIECE_RATIO) - 1e-9).astype(int)
        scenario, piece = spans(np.zeros_like(pieces), pieces)
        gain = (growth / pieces.clip(min=1))[scenario]
        widths_kwh = lowest[scenario] * np.exp(gain * piece) * np.expm1(gain)
        pieces_kwh = program.variables(len(gain), upper=widths_kwh, cost=-weights[scenario] * gain / widths_kwh)
        program.add(rows[scenario], pieces_kwh, -1)
        return rows
