"""A home-made model-predictive controller in CVXPY, scored beside the baselines: python examples/cvxpy_mpc.py"""

import cvxpy as cp
import numpy as np

import evgym
from evgym.envs.lot.actions import to_action

HORIZON_HOURS = 12
PEAK_SHARE = 0.3  # a higher peak serves the later days too, so one plan pays only a share of its price


class HomeMadeMpc(evgym.Policy):
    """Plans each hour for the vehicles that are there. It needs to know their stays and needs."""

    def reset(self) -> None:
        self.plan_kw = np.zeros((0, self.config.site.chargers))

    def act(self, observation: np.ndarray) -> np.ndarray:
        if not len(self.plan_kw):
            self.plan_kw = self.plan(observation)[: 60 // self.config.step_minutes]
        power_kw, self.plan_kw = self.plan_kw[0], self.plan_kw[1:]
        return to_action(self.config, power_kw)

    def plan(self, observation: np.ndarray) -> np.ndarray:
        """(steps, chargers) The cheapest powers in kW."""
        config, view = self.config, self.config.layout.view(observation)
        hours, rates, now = config.step_hours, config.site.windows[round(view.window)].rates, round(view.step)
        ahead = slice(now, now + round(HORIZON_HOURS / hours))
        price_per_kwh, demand_price_per_kw = rates.price_per_kwh[ahead], rates.demand_price_per_kw[ahead]
        plan_kw = np.zeros((len(price_per_kwh), config.site.chargers))
        if not (waiting := view.plugged * view.need_kwh > 0.01).any():
            return plan_kw
        present = hours * (np.arange(len(plan_kw))[:, None] + 0.5) < view.hours_left[waiting]

        power_kw = cp.Variable(present.shape, bounds=[0, present * config.site.rating_kw[waiting]])
        peak_kw = cp.Variable(len(view.peak_kw), bounds=[view.peak_kw, None])
        meter_kw, unmet_kwh = cp.sum(power_kw, axis=1), view.need_kwh[waiting] - hours * cp.sum(power_kw, axis=0)
        constraints = [unmet_kwh >= 0, meter_kw <= config.site.limit_kw]
        for charge, prices in enumerate(demand_price_per_kw.T):
            constraints.append(cp.multiply(prices > 0, meter_kw) <= peak_kw[charge])
        cost = (
            hours * price_per_kwh @ meter_kw
            + PEAK_SHARE * demand_price_per_kw.max(axis=0) @ peak_kw
            + config.unmet_price_per_kwh * cp.sum(unmet_kwh)
        )
        problem = cp.Problem(cp.Minimize(cost), constraints)
        problem.solve(cp.HIGHS)
        if problem.status != cp.OPTIMAL:
            raise evgym.SolverError(f"The plan ended as {problem.status}.")
        plan_kw[:, waiting] = power_kw.value
        return plan_kw


def main(days: int = 7, episodes: int = 3) -> evgym.Comparison:
    config = evgym.load_config("lot", {"information": "full", "days": days})
    return evgym.compare(config, {"home-made": HomeMadeMpc, "least-laxity": "least-laxity"}, episodes=episodes)


if __name__ == "__main__":
    print(main())
