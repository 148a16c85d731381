"""A lower bound from each site on its own: Lagrangian relaxation of the links and of the shared grid limits.

Links become trades at a price for each scenario and hour, and shared limits become tolls. Any such prices give
a valid bound. Good ones are the duals of the scenarios' linear programs with open commitments. What those
programs miss is nearly all in generators, boilers and heat stores, so each building branches on its own.
"""

from typing import NamedTuple, Self

import numpy as np

from evgym.baselines.sharing.commitments import all_open, columns_of_part
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.extensive import HEAT_SIDE, Extensive
from evgym.baselines.sharing.model import Model, tightest_billing
from evgym.baselines.sharing.recourse import Sample
from evgym.baselines.sharing.sampling import Demand
from evgym.envs.sharing.site import SharingSite

_SITE_GAP = 2e-4
"""A building stops branching within this share of its cost."""
_USEFUL_GAP = 0.01
"""Modes that are further than this from their bound are worse than rounding."""


class Duals(NamedTuple):
    worth: np.ndarray
    """(scenarios, hours, sites) What a kWh is worth at each site."""
    tolls: np.ndarray
    """(scenarios, hours, shared limits) What a kW more of each would save. None is negative."""

    @classmethod
    def of(cls, sample: Sample) -> Self:
        model = sample.model
        duals = np.array([program.highs.getSolution().row_dual for program in sample.programs])
        limits = np.array([rows[0] for rows in model.grid_limits], int).reshape(-1, model.hours)
        return cls(duals[:, model.electric[0]], (-duals[:, limits.T]).clip(min=0))


class SiteBound(NamedTuple):
    bound: float
    """On the sample's optimum."""
    modes: np.ndarray
    """Those that the buildings chose. The others are open."""
    timed_out: bool


def _site_model(network: SharingSite, demand: Demand, duals: Duals, site: int) -> Model:
    alone = np.array([site])
    counted = np.array([among[site] for among, _ in network.grid_limits()], float)
    toll = (duals.tolls @ counted)[..., None]
    model = Model(network.part(alone), demand.at(alone), toll=toll, billing=tightest_billing(demand))
    links, out = np.nonzero(network.link_ends == site)
    for way, sign, fee in ((out, -1, 0.0), (1 - out, 1, model.prices.link_fee)):
        sender, receiver = network.link_ends[links, way], network.link_ends[links, 1 - way]
        # Any price between the two ends' is optimal. The station's leaves the building the least room to gain.
        at_receiver = duals.worth[..., receiver] - model.prices.link_fee
        price = np.where(receiver >= len(network.buildings), at_receiver, duals.worth[..., sender])
        limit_kw = network.link_limit_kw[:, links, way]
        model.add(model.electric, (model.variables(limit_kw.shape, upper=limit_kw, price=sign * price + fee), sign))
    return model


def bound_by_site(network: SharingSite, demand: Demand, duals: Duals, effort: Effort, deadline: Deadline) -> SiteBound:
    timed_out = False
    modes, buildings = all_open(network, len(network.hours)), len(network.buildings)
    limits = enumerate(network.grid_limits())
    bound = -sum(float((duals.tolls[..., index] @ limit_kw).mean()) for index, (_, limit_kw) in limits)
    root_s = (demand.scenarios * len(network.hours) / 1000) ** 2  # about the least time that gives a bound
    for site in range(len(network.names)):
        model = _site_model(network, demand, duals, site)
        site_bound = model.program.solve().bound
        # Most buildings finish early, so each may take three times its share of the time.
        time_limit_s = deadline.left_s * min(3 / max(buildings - site, 1), 1)
        own_deadline, branches = Deadline(time_limit_s), site < buildings and effort.site_nodes > 0
        if branches and time_limit_s > root_s:
            extensive = Extensive(model, HEAT_SIDE, effort.valid_inequalities)
            solution = extensive.solve(_SITE_GAP * abs(site_bound), effort.site_nodes, time_limit_s)
            site_bound = max(site_bound, solution.bound)
            if np.isfinite(solution.objective) and solution.gap <= _USEFUL_GAP:
                modes[:, columns_of_part(network, np.array([site]))] = extensive.modes(solution)
        bound += site_bound
        timed_out |= branches and (time_limit_s <= root_s or own_deadline.passed)
    return SiteBound(bound, modes, timed_out)
