"""One program for all chargers, step by step, against the tariff itself."""

import math
import time
from typing import NamedTuple

import highspy
import numpy as np

from evgym.baselines.bills import BillTerms
from evgym.baselines.octopus.outlook import Expected
from evgym.baselines.octopus.program import ChargingProgram
from evgym.baselines.solver import Solution, run_highs
from evgym.core.errors import SolverError
from evgym.envs.common.sizes import check_size
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.kernel import FITS_WITHIN_KW
from evgym.envs.octopus.vehicles import Vehicles

_INTERIOR_POINT_FROM_CELLS = 6000
_MOST_CELLS = 30_000_000
_SOME_KWH = 1e-7
"""A cell with less is not charging."""


class Planned(NamedTuple):
    shares: np.ndarray
    """(steps, vehicles) Of each step, or with partial power of the rate."""
    solution: Solution


class CentralProgram:
    """The day's cost, with the load that cannot be changed in `fixed_kw`.

    A plan for the rest of a day has the past there, so it meets the peaks that are paid and the tiers that are used.
    """

    def __init__(
        self,
        config: OctopusConfig,
        vehicles: Vehicles,
        charger: np.ndarray,
        fixed_kw: np.ndarray,
        expected: Expected | None = None,
        delay_price_per_kwh: np.ndarray | float = 0.0,
    ) -> None:
        cells = int((vehicles.departure_step - vehicles.arrival_step).sum())
        check_size(
            "'vehicles'", cells, "parked steps for a central plan", _MOST_CELLS, "Lower it, or raise 'step_minutes'."
        )
        self.config, site, days = config, config.site, config.days_per_month
        steps, hours = site.clock.steps, site.clock.step_hours
        prices = days * config.unmet_price_per_kwh, days * config.flat_price_per_kwh, days * delay_price_per_kwh
        self.program = program = ChargingProgram(vehicles, np.arange(steps + 1), charger, site.output_kw, *prices)
        balance = program.constraints("power balance", steps, fixed_kw, fixed_kw)
        program.add(balance[program.slot], program.energy_kwh, -1 / hours)
        charging_kw = np.bincount(program.slot, program.full_kwh / hours, steps).clip(max=site.output_kw.sum())
        need_kwh = vehicles.need_kwh.sum()
        if expected:
            program.add(balance, self._add_expected(expected), -1 / hours)
            charging_kw, need_kwh = charging_kw + expected.step_kwh / hours, need_kwh + expected.most_kwh[-1]
        self.terms = None
        if site.bill:
            most_kw = fixed_kw + charging_kw
            import_kw, export_kw = (program.variables(steps, upper=kw.clip(min=0)) for kw in (most_kw, -fixed_kw))
            program.add(balance, [import_kw, export_kw], [[1], [-1]])
            most_kwh = days * (need_kwh + hours * fixed_kw.clip(min=0).sum())
            self.terms = BillTerms(program, site.bill, import_kw, export_kw, fixed_kw, most_kw, most_kwh)
        else:
            self._add_running_charges(balance)
        if config.partial_power:
            program.share_output()
        else:
            self._holds = program.reserve_output(whole=False)
            self._group = program.charger * len(program.edges) + program.slot

    def _add_running_charges(self, balance: np.ndarray) -> None:
        program, rates = self.program, self.config.site.rates
        program.constant = rates.fixed.sum()
        power_kw = program.variables(len(balance), lower=-np.inf, cost=rates.clock.step_hours * rates.price_per_kwh)
        program.add(balance, power_kw)
        for peak in rates.peaks():
            below = program.constraints("power within the peak", len(peak.steps), upper=0)
            program.add(below, power_kw[peak.steps])
            program.add(below, program.variables(cost=peak.price_per_kw), -1)

    def _add_expected(self, expected: Expected) -> np.ndarray:
        """Return their energy in each step. Like any vehicle, they may go short at a price."""
        program, config, steps = self.program, self.config, len(expected.step_kwh)
        energy_kwh = program.variables(steps, upper=expected.step_kwh)
        short_kwh = program.variables(steps, cost=config.days_per_month * config.unmet_price_per_kwh)
        so_far_kwh = program.variables(steps, expected.least_kwh, expected.most_kwh)
        carried = program.constraints("energy of the vehicles to come", steps, 0, 0)
        program.add(carried, [so_far_kwh, energy_kwh, short_kwh], [[1], [-1], [-1]])
        program.add(carried[1:], so_far_kwh[:-1], -1)
        return energy_kwh

    def solve(self) -> Planned:
        """To `oracle.gap`, within `oracle.time_limit_s`. A first and a last linear program always finish."""
        end_s, gap = time.monotonic() + self.config.oracle.time_limit_s, self.config.oracle.gap
        highs, relaxed = self._relax(end_s)
        if self.config.partial_power:
            return self._planned(self._priced(relaxed))
        rounded = self._round(highs, relaxed, len(self._holds), end_s)
        best = self._priced(rounded)
        # Branching on cells cannot close a gap that the tariff's relaxation leaves.
        if best.gap > gap and not (self.terms and rounded.objective <= relaxed.objective * (1 + gap)):
            best = self._branch(best, end_s)
        return self._planned(best)

    def solve_quickly(self, rounds: int) -> Planned:
        """Without branching on cells. The work is counted, so the plan is the same on every machine."""
        highs, relaxed = self._relax(math.inf)
        return self._planned(relaxed if self.config.partial_power else self._round(highs, relaxed, rounds, math.inf))

    def _planned(self, solution: Solution) -> Planned:
        program = self.program
        return Planned(program.by_slot(solution[program.energy_kwh] / program.full_kwh).T.clip(0, 1), solution)

    def _priced(self, solution: Solution) -> Solution:
        return self.terms.priced(solution) if self.terms else solution

    def _relax(self, end_s: float) -> tuple[highspy.Highs, Solution]:
        method = "ipm" if len(self.program.slot) >= _INTERIOR_POINT_FROM_CELLS else "simplex"
        highs = self.program.to_highs(solver=method)
        return highs, self.terms.search(highs, end_s) if self.terms else run_highs(highs)

    def _round(self, highs: highspy.Highs, relaxed: Solution, rounds: int, end_s: float) -> Solution:
        """Ban one cell of each overloaded charger a round. Out of rounds or time, ban all that could overload one."""
        highs.setOptionValue("solver", "simplex")
        solution, allowed = relaxed, np.ones(len(self._holds), bool)
        for left in range(rounds, -1, -1):
            # A banned cell can keep some energy within the solver's tolerance.
            charges = allowed & (solution[self.program.energy_kwh] > _SOME_KWH)
            if not (cells := self._least_wanted(solution, charges)).size:
                break
            if not left or time.monotonic() >= end_s:
                cells = self._crowded_out(solution, allowed)
            allowed[cells] = False
            highs.changeColsBounds(len(cells), self._holds[cells], np.zeros(len(cells)), np.zeros(len(cells)))
            solution = run_highs(highs)
        values = solution.values.copy()
        values[self._holds] = allowed & (solution[self.program.energy_kwh] > _SOME_KWH)
        values[self.program.energy_kwh] *= values[self._holds]
        return Solution(values, solution.objective, relaxed.bound)

    def _least_wanted(self, solution: Solution, charges: np.ndarray) -> np.ndarray:
        """For each charger that has too many vehicles on in some step, the one of those cells that is held least."""
        program = self.program
        drawn_kw = np.bincount(self._group, program.vehicles.rate_kw[program.vehicle] * charges)[self._group]
        cells = np.flatnonzero(charges & (drawn_kw > self.config.site.output_kw[program.charger] + FITS_WITHIN_KW))
        cells = cells[solution[self._holds[cells]].argsort(kind="stable")]
        return cells[np.unique(program.charger[cells], return_index=True)[1]]

    def _crowded_out(self, solution: Solution, allowed: np.ndarray) -> np.ndarray:
        """The cells that no longer fit when each charger, in each step, takes those with the most energy first."""
        program, banned = self.program, []
        cells = np.flatnonzero(allowed)
        cells = cells[(-solution[program.energy_kwh[cells]]).argsort(kind="stable")]
        free_kw = np.repeat(self.config.site.output_kw + FITS_WITHIN_KW, len(program.edges))
        rates_kw = program.vehicles.rate_kw[program.vehicle[cells]]
        for cell, group, rate_kw in zip(cells.tolist(), self._group[cells].tolist(), rates_kw.tolist(), strict=True):
            if rate_kw <= free_kw[group]:
                free_kw[group] -= rate_kw
            else:
                banned.append(cell)
        return np.array(banned, np.int64)

    def _branch(self, start: Solution, end_s: float) -> Solution:
        if (left_s := end_s - time.monotonic()) <= 0:
            return start
        highs = self.program.to_highs(mip_rel_gap=self.config.oracle.gap, time_limit=left_s)
        whole = np.concatenate([self._holds, self.terms.switches]) if self.terms else self._holds
        highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger))
        highs.setSolution(len(start.values), np.arange(len(start.values), dtype=np.int32), start.values)
        try:
            branched = run_highs(highs)
        except SolverError:  # the time ran out before HiGHS had taken over the rounded plan
            return start
        better = min(start, self._priced(branched), key=lambda solution: solution.objective)
        return Solution(better.values, better.objective, max(start.bound, branched.bound))
