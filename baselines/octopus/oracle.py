"""The central optimum for the same assignment."""

import time

import numpy as np

from evgym.baselines.bills import bound_figures
from evgym.baselines.octopus.planning import CentralProgram
from evgym.envs.octopus.assignment import connect, rule_of
from evgym.envs.octopus.scenario import OctopusScenario
from evgym.envs.octopus.vehicles import Fleet
from evgym.evaluation.policy import Policy


class Oracle(Policy):
    """Plans all chargers together, step by step, against the tariff itself."""

    clairvoyant = True

    def foresee(self, scenario: OctopusScenario) -> None:
        config, site = self.config, self.config.site
        vehicles = Fleet(config).vehicles(scenario)
        on_cable = connect(rule_of(config), vehicles, site)
        cables = np.flatnonzero(on_cable >= 0)
        program = CentralProgram(config, vehicles.select(on_cable[cables]), site.charger_of_cable[cables], site.base_kw)
        self._shares = np.zeros((site.clock.steps, len(on_cable)))
        started = time.monotonic()
        self._shares[:, cables], self._solution = program.solve()
        self._timed_out = time.monotonic() - started >= config.oracle.time_limit_s

    def act(self, observation: np.ndarray) -> np.ndarray:
        return 2 * self._shares[round(self.config.layout.view(observation).step)] - 1

    def diagnostics(self) -> dict[str, float]:
        solution, limited = self._solution, {"timed_out": 1.0} if self._timed_out else {}
        if self.config.site.bill and solution.gap > self.config.oracle.gap:
            return bound_figures(solution) | limited
        return {"objective": solution.objective, "lower_bound": solution.bound, "gap": solution.gap} | limited
