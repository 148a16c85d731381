"""The model with binary commitments, for branch and bound."""

import math
from collections.abc import Iterable

import highspy
import numpy as np

from evgym.baselines.sharing.commitments import CHARGE, DISCHARGE, MODES, ON, STORES, all_open
from evgym.baselines.sharing.model import Model
from evgym.baselines.solver import Solution
from evgym.core.errors import SolverError
from evgym.envs.sharing.site import HEAT_STORE

HEAT_SIDE = ("generator", "boiler", "heat_store")
_CUT_HOURS = 24
"""After a day (50) and (51) cut nothing, and their rows are dense."""
_NO_SEARCH = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
} | {"mip_allow_restart": False, "mip_detect_symmetry": False}
"""These take most of HiGHS's time here, and add nothing to its bound."""


def starts_empty(store: np.ndarray, level_kwh: np.ndarray) -> np.ndarray:
    """Where (50) and (51) are valid: a store that cannot discharge anything before it has charged."""
    usable_kwh = level_kwh - store["min_kwh"]
    return (usable_kwh < store["min_discharge_kw"] - 1e-9) | (usable_kwh <= 0)


class Extensive:
    """Ties the gates of some kinds of device to binary variables that the scenarios share. Others stay open."""

    def __init__(self, model: Model, kinds: Iterable[str], valid_inequalities: bool) -> None:
        self.model = model
        self.switch = {
            (kind, mode): model.program.variables((model.hours, len(model.columns[kind])), upper=1, whole=True)
            for kind in kinds
            for mode in range(1, len(MODES[kind]))
        }
        for gate in model.gates:
            if (switch := self.switch.get((gate.kind, gate.mode or 1))) is None:
                continue
            if gate.mode == 0:
                model.at_most("no flow in the other mode", gate.most, (gate.variables, 1), (switch, gate.most))
            elif (gate.least == gate.most).all():
                rows = model.program.constraints("fixed rate", gate.variables.shape, 0, 0)
                model.add(rows, (gate.variables, 1), (switch, -gate.most))
            else:
                model.at_most("highest rate", 0, (gate.variables, 1), (switch, -gate.most))
                if gate.least.any():
                    model.at_most("lowest rate", 0, (gate.variables, -1), (switch, gate.least))
        for index, kind in enumerate(STORES):
            if (kind, CHARGE) in self.switch:
                self._tighten_store(index, valid_inequalities)
        if set(HEAT_SIDE) <= {kind for kind, _ in self.switch}:
            self._tighten_heat()

    def _tighten_store(self, index: int, valid_inequalities: bool) -> None:
        model, store = self.model, self.model.network.stores[:, index]
        charging, discharging = (self.switch[STORES[index], mode] for mode in (CHARGE, DISCHARGE))
        model.at_most("one mode at a time", 1, (charging, 1), (discharging, 1))  # Quddus (7), (18)
        # A half-open store could otherwise give what it gains in the same hour.
        before_kwh = model.level_kwh[index][:, :-1]
        model.at_most("discharge within the level", -store["min_kwh"], (model.loss_kw[index], 1), (before_kwh, -1))
        model.at_most("charge within the room", store["max_kwh"], (model.gain_kw[index], 1), (before_kwh, 1))
        if valid_inequalities:  # Quddus (50), (51)
            where = starts_empty(store, model.state.store_kwh[:, index])
            rows = model.at_most("no discharge before a charge", 0, (discharging[:_CUT_HOURS, where], 1))
            hour, earlier = np.tril_indices(len(rows), -1)
            model.program.add(rows[hour], charging[earlier][:, where], -1)

    def _tighten_heat(self) -> None:
        """What the generator cannot cover is short, unless the boiler is wholly on or the store helps."""
        model, plant = self.model, self.model.network.buildings
        generator, boiler = self.switch["generator", ON], self.switch["boiler", ON]
        need_kw = model.demand.heat_kw
        most_fuel_kw = plant.fuel_per_kwh * plant.generator_kw + plant.idle_fuel_kw
        covered_kw = np.minimum(need_kw, plant.heat_recovery * most_fuel_kw)
        efficiency = model.network.stores.discharge_efficiency[:, HEAT_STORE]
        for open_kw, by_generator in ((need_kw, [(generator, -covered_kw)]), (need_kw - covered_kw, [])):
            terms = (model.heat_shortage_kw, -1), (boiler, -open_kw)
            for store in ((model.loss_kw[HEAT_STORE], -efficiency), (self.switch["heat_store", DISCHARGE], -open_kw)):
                model.at_most("heat supplied or short", -open_kw, *terms, store, *by_generator)

    def solve(self, absolute_gap: float, nodes: int, time_limit_s: float, start: np.ndarray | None = None) -> Solution:
        """Within the limits there may be no point (an infinite objective) or no bound, and that is no error.

        `start` holds the modes of a known point.
        """
        options = {"mip_abs_gap": absolute_gap, "mip_max_nodes": nodes, "time_limit": time_limit_s}
        highs = self.model.program.to_highs(mip_rel_gap=0.0, mip_pscost_minreliable=0, **options, **_NO_SEARCH)
        if start is not None:
            variables = np.concatenate([switch.ravel() for switch in self.switch.values()])
            values = np.concatenate(
                [(start[:, self.model.columns[kind]] == mode).ravel() for kind, mode in self.switch]
            )
            highs.setSolution(len(variables), variables.astype(np.int32), values.astype(float))
        highs.run()
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        bound = info.mip_dual_bound if info.mip_node_count >= 0 else -math.inf
        if bound == math.inf:
            raise SolverError("HiGHS called the sharing model infeasible, though shortages make it feasible.")
        return Solution(
            np.array(highs.getSolution().col_value), info.objective_function_value if found else math.inf, bound
        )

    def modes(self, solution: Solution) -> np.ndarray:
        modes = all_open(self.model.network, self.model.hours)
        for (kind, mode), switch in self.switch.items():
            columns = self.model.columns[kind]
            modes[:, columns] = np.where(solution[switch] > 0.5, mode, modes[:, columns].clip(min=0))
        return modes
