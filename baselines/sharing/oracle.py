"""Perfect foresight: the model with the episode as its only scenario."""

import numpy as np

from evgym.baselines.bills import bound_figures
from evgym.baselines.sharing.by_day import solve_by_day
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.following import follow
from evgym.baselines.sharing.heuristics import RuleBased
from evgym.baselines.sharing.model import Billing, Model
from evgym.baselines.sharing.parts import Partition
from evgym.baselines.sharing.planning import BY_DAY, method_for
from evgym.baselines.sharing.recourse import Recourse
from evgym.baselines.sharing.rule_costs import run_rule
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.solve import dispatches, solve_sample
from evgym.baselines.sharing.whole_stock import whole_stock_plans
from evgym.baselines.solver import Solution
from evgym.envs.sharing.actions import Dispatch, to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.scenario import SharingScenario
from evgym.envs.sharing.simulator import replay
from evgym.envs.sharing.site import SharingSite
from evgym.evaluation.policy import Policy

_SAME_COST = 1e-9


class Oracle(Policy):
    """The solver's plan, with a proven bound on any policy's cost. `plan.branching_s` narrows the gap."""

    clairvoyant = True

    def __init__(self, config: SharingConfig) -> None:
        super().__init__(config)
        self.partition = Partition(config.site)
        self.effort = Effort.for_forecast(config.plan)
        self.rule: RuleBased | None = None

    @classmethod
    def is_timed(cls, config: SharingConfig) -> bool:
        return config.plan.branching_s > 0

    def foresee(self, scenario: SharingScenario) -> None:
        demand = Demand.of(self.config.site, np.asarray(scenario.factor))
        costs, bounds, plans = zip(
            *(self._plan(part.network, demand.at(part.sites)) for part in self.partition.parts), strict=True
        )
        self.plan = [self.partition.dispatch(of_parts) for of_parts in zip(*plans, strict=True)]
        rule_cost = float(run_rule(RuleBased, self.config.site, demand).costs[0])
        self.rule = RuleBased(self.config) if rule_cost < sum(costs) - _SAME_COST * abs(rule_cost) else None
        self.objective, self.bound = rule_cost if self.rule else sum(costs), sum(bounds)

    def _plan(self, network: SharingSite, demand: Demand) -> tuple[float, float, list[Dispatch]]:
        """Its cost, a bound, and the settings of each hour."""
        if self._method(network) == BY_DAY:
            course = solve_by_day(network, demand, self.effort)
            (plan,) = follow(network, course, demand, Deadline(), either_way=True)
            return replay(demand.as_forecast(network), plan)[0]["cost"], course.bound, plan
        # The hull is the bill itself where that is convex. Elsewhere the marginal prices often plan better.
        billings: list[Billing] = ["marginal", "hull"] if network.bill else ["marginal"]
        tried = [self._plan_at_once(network, demand, billing) for billing in billings]
        cost, _, plan = min(tried, key=lambda each: each[0])
        return cost, max(bound for _, bound, _ in tried), plan

    def _method(self, network: SharingSite) -> str:
        return method_for(network, self.effort.branching_s)

    def _plan_at_once(
        self, network: SharingSite, demand: Demand, billing: Billing
    ) -> tuple[float, float, list[Dispatch]]:
        candidate = solve_sample(network, demand, self.effort, billing)
        options = [(candidate.modes, candidate.stock)]
        if billing == "marginal":
            options += whole_stock_plans(network, demand, candidate.modes, self.effort)
        plans = (_dispatched(network, demand, billing, modes, stock) for modes, stock in options)
        cost, plan = min(plans, key=lambda each: each[0])
        return cost, candidate.bound, plan

    def act(self, observation: np.ndarray) -> np.ndarray:
        if self.rule:
            return self.rule.act(observation)
        hour = round(self.config.layout.view(observation).step)
        return to_action(self.config.site, hour, self.plan[hour])

    def diagnostics(self) -> dict[str, float]:
        figures = bound_figures(Solution(np.empty(0), self.objective, self.bound))
        if not self.config.site.bill:  # only a tariff's relaxation can leave a plan that policies beat
            del figures["relaxed"]
        return figures

    def warnings(self) -> list[str]:
        if self.rule:
            return ["In an episode the oracle's plan cost more than rule-based, so it followed that rule."]
        if any(self._method(part.network) == BY_DAY for part in self.partition.parts):
            return ["The oracle planned the whole network a day at a time. Its lower bound is for the whole episode."]
        return []


def _dispatched(
    network: SharingSite, demand: Demand, billing: Billing, modes: np.ndarray, stock: np.ndarray | None
) -> tuple[float, list[Dispatch]]:
    recourse = Recourse(Model(network, demand, billing=billing))
    recourse.commit(modes)
    cost, values = recourse.solve_whole(stock=stock)
    plan = dispatches(recourse, values)
    return replay(demand.as_forecast(network), plan)[0]["cost"] if network.bill else cost, plan
