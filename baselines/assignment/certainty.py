"""The certainty-equivalent controller of Ferguson et al."""

import numpy as np

from evgym.baselines.assignment.days import Day, PlanTerms
from evgym.core.compiling import kernel
from evgym.envs.assignment.kernel import FITS_WITHIN_KWH
from evgym.envs.assignment.plan import plan_day, reach_of
from evgym.evaluation.policy import Policy

_TIE = 1e-6


class CertaintyEquivalent(Policy):
    """Take this request and the expected later ones to be of the mean size, and make the best first move.

    Ties go to the emptiest charger. With smart charging it then agrees with Worst Fit, as Proposition II.1 says.
    """

    def act(self, observation: np.ndarray) -> int:
        config, view = self.config, self.config.layout.view(observation)
        drivers, so_far = config.site.drivers, round(view.arrived) + 1
        later = round(drivers.expected_total(view.workday > 0.5, so_far)) - so_far
        allowed = np.flatnonzero(view.fits > 0.5)
        _, distinct = np.unique(view.level_kwh[allowed], return_index=True)
        candidates = allowed[distinct]
        mean_kwh, terms = drivers.request_kwh.mean, Day.seen(config, view).terms
        costs = _costs(candidates, view.level_kwh, mean_kwh, later, config.charger_kw, terms)
        return int(candidates[np.argmax(costs <= costs.min() + _TIE * abs(costs.min()))])


@kernel
def _costs(
    candidates: np.ndarray, levels_kwh: np.ndarray, mean_kwh: float, later: int, charger_kw: float, terms: PlanTerms
) -> np.ndarray:
    """The day's bill after each first move. Equal requests are best placed on the emptiest (Proposition III.1).

    A move after which the expected vehicles cannot all be served costs infinity.
    """
    step_hours, price_per_kwh = terms[:2]
    steps, costs = len(price_per_kwh), np.empty(len(candidates))
    for index, charger in enumerate(candidates):
        final_kwh = levels_kwh.copy()
        final_kwh[charger] += mean_kwh
        for _ in range(later):
            final_kwh[final_kwh.argmin()] += mean_kwh
        reach = reach_of(final_kwh, charger_kw, steps, step_hours)
        energy_cost, demand_cost, _, _ = plan_day(reach, *terms)
        overflow = final_kwh.sum() - reach[steps] * step_hours > FITS_WITHIN_KWH
        costs[index] = np.inf if overflow else energy_cost + demand_cost
    return costs
