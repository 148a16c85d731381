"""The central optimum for the same assignment."""

import highspy
import numpy as np

from evgym.baselines.bills import BillTerms, bound_figures
from evgym.baselines.octopus.program import ChargingProgram
from evgym.baselines.solver import Solution, run_highs
from evgym.core.errors import SolverError
from evgym.envs.common.sizes import check_size
from evgym.envs.octopus.assignment import connect, rule_of
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.kernel import FITS_WITHIN_KW
from evgym.envs.octopus.scenario import OctopusScenario
from evgym.envs.octopus.vehicles import Fleet, Vehicles
from evgym.evaluation.policy import Policy

_INTERIOR_POINT_FROM_CELLS = 6000
_MOST_CELLS = 30_000_000
_SOME_KWH = 1e-7
"""A cell with less is not charging."""


class Oracle(Policy):
    """Plans all chargers together, step by step, against the tariff itself."""

    clairvoyant = True

    def foresee(self, scenario: OctopusScenario) -> None:
        config, site = self.config, self.config.site
        vehicles = Fleet(config).vehicles(scenario)
        cells = int((vehicles.departure_step - vehicles.arrival_step).sum())
        check_size(
            "'vehicles'", cells, "parked steps for the oracle", _MOST_CELLS, "Lower it, or raise 'step_minutes'."
        )
        on_cable = connect(rule_of(config), vehicles, site)
        cables = np.flatnonzero(on_cable >= 0)
        program, terms = _central_program(config, vehicles.select(on_cable[cables]), site.charger_of_cable[cables])
        method = "ipm" if len(program.slot) >= _INTERIOR_POINT_FROM_CELLS else "simplex"
        if config.partial_power:
            program.share_output()
            highs = program.to_highs(solver=method)
            self._solution = terms.priced(terms.search(highs)) if terms else run_highs(highs)
        else:
            holds = program.reserve_output(whole=False)
            self._solution = _solve_on_off(config, program, terms, holds, program.to_highs(solver=method))
        self._shares = np.zeros((site.clock.steps, len(on_cable)))
        self._shares[:, cables] = program.by_slot(self._solution[program.energy_kwh] / program.full_kwh).T.clip(0, 1)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return 2 * self._shares[round(self.config.layout.view(observation).step)] - 1

    def diagnostics(self) -> dict[str, float]:
        solution = self._solution
        if self.config.site.bill and solution.gap > self.config.oracle.gap:
            return bound_figures(solution)
        return {"objective": solution.objective, "lower_bound": solution.bound, "gap": solution.gap}


def _central_program(
    config: OctopusConfig, vehicles: Vehicles, charger: np.ndarray
) -> tuple[ChargingProgram, BillTerms | None]:
    site, days = config.site, config.days_per_month
    rates, steps, hours = site.rates, site.clock.steps, site.clock.step_hours
    prices = days * config.unmet_price_per_kwh, days * config.flat_price_per_kwh
    program = ChargingProgram(vehicles, np.arange(steps + 1), charger, site.output_kw, *prices)
    balance = program.constraints("power balance", steps, site.base_kw, site.base_kw)
    program.add(balance[program.slot], program.energy_kwh, -1 / hours)
    if site.bill:
        most_kw = site.base_kw + np.bincount(program.slot, program.full_kwh / hours, steps).clip(
            max=site.output_kw.sum()
        )
        import_kw, export_kw = (program.variables(steps, upper=kw.clip(min=0)) for kw in (most_kw, -site.base_kw))
        program.add(balance, [import_kw, export_kw], [[1], [-1]])
        most_kwh = days * (vehicles.need_kwh.sum() + hours * site.base_kw.clip(min=0).sum())
        return program, BillTerms(program, site.bill, import_kw, export_kw, site.base_kw, most_kw, most_kwh)
    program.constant = rates.fixed.sum()
    power_kw = program.variables(steps, lower=-np.inf, cost=hours * rates.price_per_kwh)
    program.add(balance, power_kw)
    for peak in rates.peaks():
        below = program.constraints("power within the peak", len(peak.steps), upper=0)
        program.add(below, power_kw[peak.steps])
        program.add(below, program.variables(cost=peak.price_per_kw), -1)
    return program, None


def _solve_on_off(
    config: OctopusConfig, program: ChargingProgram, terms: BillTerms | None, holds: np.ndarray, highs: highspy.Highs
) -> Solution:
    """Round the relaxation, which is nearly always close enough. If it is not, HiGHS branches from there."""
    relaxed = rounded = terms.search(highs) if terms else run_highs(highs)
    highs.setOptionValue("solver", "simplex")
    while (banned := holds[_least_wanted(config, program, rounded, holds)]).size:
        highs.changeColsBounds(len(banned), banned, np.zeros(len(banned)), np.zeros(len(banned)))
        rounded = run_highs(highs)
    values = rounded.values.copy()
    values[holds] = _charges(program, rounded)
    best = Solution(values, rounded.objective, relaxed.bound)
    if terms:
        best = terms.priced(best)
    # Branching on cells cannot close a gap that the tariff's relaxation leaves.
    if best.gap <= config.oracle.gap or (terms and rounded.objective <= relaxed.objective * (1 + config.oracle.gap)):
        return best

    highs = program.to_highs(mip_rel_gap=config.oracle.gap, time_limit=config.oracle.time_limit_s)
    whole = np.concatenate([holds, terms.switches]) if terms else holds
    highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger))
    highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    try:
        branched = run_highs(highs)
    except SolverError:  # the time ran out before HiGHS had taken over the rounded plan
        return best
    better = min(best, terms.priced(branched) if terms else branched, key=lambda solution: solution.objective)
    return Solution(better.values, better.objective, max(best.bound, branched.bound))


def _charges(program: ChargingProgram, solution: Solution) -> np.ndarray:
    return solution[program.energy_kwh] > _SOME_KWH


def _least_wanted(config: OctopusConfig, program: ChargingProgram, solution: Solution, holds: np.ndarray) -> np.ndarray:
    """For each charger that has too many vehicles on in some step, the one of those cells that is held least."""
    charges = _charges(program, solution)
    group = program.charger * len(program.edges) + program.slot
    drawn_kw = np.bincount(group, program.vehicles.rate_kw[program.vehicle] * charges)[group]
    cells = np.flatnonzero(charges & (drawn_kw > config.site.output_kw[program.charger] + FITS_WITHIN_KW))
    cells = cells[solution[holds[cells]].argsort(kind="stable")]
    return cells[np.unique(program.charger[cells], return_index=True)[1]]
