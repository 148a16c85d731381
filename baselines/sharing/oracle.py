"""Perfect foresight: the model with the episode as its only scenario."""

import numpy as np

from evgym.baselines.sharing.effort import Effort
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.parts import Partition
from evgym.baselines.sharing.recourse import Recourse
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.solve import bound_across_parts, dispatches, solve_sample
from evgym.envs.sharing.actions import to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.scenario import SharingScenario
from evgym.evaluation.policy import Policy


class Oracle(Policy):
    """The tuned solver's plan, with a proven bound on any policy's cost. `plan.branching_s` narrows the gap."""

    clairvoyant = True

    def __init__(self, config: SharingConfig) -> None:
        super().__init__(config)
        self.partition = Partition(config.site)
        self.effort = Effort.for_forecast(config.plan)

    def foresee(self, scenario: SharingScenario) -> None:
        demand = Demand.of(self.config.site, np.asarray(scenario.factor))
        self.objective = self.bound = 0.0
        plans = []
        for part in self.partition.parts:
            own = demand.at(part.sites)
            candidate = solve_sample(part.network, own, self.effort)
            recourse = Recourse(Model(part.network, own))
            recourse.commit(candidate.modes)
            cost, values = recourse.solve_whole(stock=candidate.stock)
            plans.append(dispatches(recourse, values))
            self.objective += cost
            self.bound += candidate.bound
        if not self.partition.is_exact:
            self.bound = bound_across_parts(self.partition, demand)
        self.plan = [self.partition.dispatch(of_parts) for of_parts in zip(*plans, strict=True)]

    def act(self, observation: np.ndarray) -> np.ndarray:
        hour = round(self.config.layout.view(observation).step)
        return to_action(self.config.site, hour, self.plan[hour])

    def diagnostics(self) -> dict[str, float]:
        gap = max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1e-9)
        return {"objective": self.objective, "lower_bound": self.bound, "gap": gap}
