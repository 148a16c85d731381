"""The oracle's program for a crowded lot, solved a group of vehicles at a time."""

from dataclasses import replace

import numpy as np

from evgym.baselines.lot.allocation import has_plain_vehicles
from evgym.baselines.lot.horizon import Horizon
from evgym.baselines.lot.planning import Fleet, Plan, Stays
from evgym.baselines.solver import Solution, run_highs
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.site import EpisodeWindow

_GROUP_VEHICLES, _LEAST_GROUPS = 50, 4
"""A crowded lot is planned in groups, each with so many vehicles at the busiest time."""
_NO_REGRET = 1e-7


class _Part(Plan):
    """A plan for the `chosen` vehicles, each of which stands for `count`."""

    def __init__(
        self,
        config: LotConfig,
        horizon: Horizon,
        fleet: Fleet,
        stays: Stays,
        load_kw: np.ndarray,
        chosen: np.ndarray,
        count: int,
    ) -> None:
        self.entries = own = chosen[stays.vehicle]
        vehicle = (chosen.cumsum() - 1)[stays.vehicle[own]]
        fleet = Fleet(**{name: each[chosen] for name, each in vars(replace(fleet, count=count * fleet.count)).items()})
        stays = Stays(vehicle, stays.block[own], stays.available[own], stays.presence[own])
        super().__init__(config, horizon, fleet, stays, load_kw)

    def solve_beside(self, others_kw: np.ndarray) -> tuple[Solution, np.ndarray]:
        """The optimum, and what one more kW would cost in each step."""
        self.program.add(self._balance, self.program.variables(len(others_kw), others_kw, others_kw))
        highs = self.program.to_highs(presolve="off")
        return run_highs(highs), -np.array(highs.getSolution().row_dual)[self._balance]


def count_groups(config: LotConfig, window: EpisodeWindow, stays: Stays) -> int:
    """1 unless the lot is crowded, and vehicles are bound only by their needs, their own power and the meter."""
    hardware, crowd = config.site.hardware, int(np.bincount(stays.block).max(initial=0))
    if crowd < max(_LEAST_GROUPS * _GROUP_VEHICLES, window.clock.steps):  # a long, narrow program is quicker whole
        return 1
    separable = has_plain_vehicles(config) and not (hardware.has_current_rule or window.signals.bill)
    return crowd // _GROUP_VEHICLES if separable else 1


def _regrets(fleet: Fleet, stays: Stays, power_kw: np.ndarray, gain: np.ndarray, hours: float) -> np.ndarray:
    """What each vehicle would gain by charging in its best steps, if a kW is worth `gain` in each entry."""
    vehicle, best_first = stays.vehicle, np.lexsort((-gain, stays.vehicle))
    most_kw = (fleet.limit_kw[vehicle] * stays.available)[best_first]
    before_kw = most_kw.cumsum() - most_kw
    before_kw -= before_kw[vehicle.searchsorted(vehicle)]
    best_kw = (fleet.need_kwh[vehicle] / hours - before_kw).clip(0, most_kw)
    return np.bincount(vehicle, best_kw * gain[best_first].clip(min=0) - power_kw * gain, len(fleet.count))


def solve_in_groups(
    config: LotConfig, horizon: Horizon, fleet: Fleet, stays: Stays, load_kw: np.ndarray, groups: int
) -> tuple[Plan, Solution, np.ndarray]:
    """The whole program's optimum, whose own time grows with the square of the vehicles in a step.

    Each group is planned as if all were like it. Then a growing part is planned again beside the rest, until none of
    the rest would change at that plan's prices, which proves the optimum. Returns the part's plan, and all the powers.
    """
    group, power_kw = np.arange(len(fleet.count)) % groups, np.zeros(len(stays.block))
    for number in range(groups):
        plan = _Part(config, horizon, fleet, stays, load_kw, group == number, groups)
        power_kw[plan.entries] = plan.vehicle_kw(plan.solve())
    chosen, hours, unmet_price = group == 0, config.step_hours, config.unmet_price_per_kwh
    while True:
        plan = _Part(config, horizon, fleet, stays, load_kw, chosen, 1)
        others_kw = np.bincount(stays.block, power_kw * ~plan.entries, len(load_kw))
        plan.program.constant += unmet_price * float(fleet.need_kwh[~chosen].sum() - others_kw.sum() * hours)
        solution, prices = plan.solve_beside(others_kw)
        power_kw[plan.entries] = plan.vehicle_kw(solution)
        regrets = _regrets(fleet, stays, power_kw, unmet_price * hours - prices[stays.block], hours) * ~chosen
        if regrets.max() <= _NO_REGRET:
            return plan, solution, power_kw
        worst = np.argsort(-regrets, kind="stable")[: len(fleet.count) // groups]
        chosen[worst[regrets[worst] > _NO_REGRET]] = True
