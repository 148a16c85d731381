"""The dispatch of scenarios under commitments that were made by day, a stretch at a time."""

import numpy as np

from evgym.baselines.sharing.commitments import device_columns, viable_kwh
from evgym.baselines.sharing.course import Course
from evgym.baselines.sharing.effort import Deadline
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.peaks import Peaks, peaks_after
from evgym.baselines.sharing.pooling import Router, can_pool
from evgym.baselines.sharing.recourse import Recourse
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.solve import dispatches
from evgym.baselines.sharing.stretches import WarmStarts, fresh_state, stretches
from evgym.baselines.solver import INFINITY
from evgym.envs.sharing.actions import Dispatch
from evgym.envs.sharing.site import SharingSite, State

_OFF_COURSE = 0.1
"""A store that ends a stretch below its waypoint pays this share of the price of a shortage."""


def follow(
    network: SharingSite, course: Course, demand: Demand, deadline: Deadline, either_way: bool = False
) -> list[list[Dispatch]]:
    """Each scenario's settings in each hour. They are feasible, so their cost is an upper bound.

    `either_way` frees pooled links from their committed directions, for a policy that commits nothing.
    """
    waypoints = course.waypoints
    assert waypoints is not None
    peaks, starts, pooled = Peaks(network, waypoints.peak_kw), WarmStarts(), can_pool(network)
    states = [network.start_state()] * demand.scenarios
    plans: list[list[Dispatch]] = [[] for _ in states]
    for span in stretches(network):
        model = Model(network, demand.select(slice(1), span), fresh_state(network, span.start), pooled=pooled)
        recourse = Recourse(model, deadline=deadline)
        recourse.commit(course.modes[span])
        directions = None if either_way else course.modes[0, device_columns(network)["link"]]
        router = Router(network, span, directions) if pooled else None
        target = waypoints.states[span.stop] if span.stop < len(network.hours) else None
        if target:
            _aim_stores(recourse, target, course.modes[span.stop :])
        for index, scenario in enumerate(demand.select(hours=span).each()):
            recourse.advance(states[index])
            recourse.set_demand(scenario)
            peaks.expect(recourse, states[index])
            if target:
                recourse.limit(model.stock[:, -1], target.stock, network.stations.swap_batteries)
            if not index:
                starts.solve(recourse)
            values = recourse.solve_whole(stock=None if course.stock is None else course.stock[span])[1]
            own = dispatches(recourse, values)
            if router:
                link_kw = router.link_kw(model.pooled_kw(values))
                own = [dispatch._replace(link_kw=kw) for dispatch, kw in zip(own, link_kw, strict=True)]
            plans[index] += own
            store_kwh = np.column_stack([values[level_kwh[0, -1]] for level_kwh in model.level_kwh])
            peak_kw = peaks_after(network, states[index], values[model.import_kw[0]])
            states[index] = State(span.stop, store_kwh, values[model.stock[0, -1]].round(), peak_kw)
    return plans


def _aim_stores(recourse: Recourse, target: State, later_modes: np.ndarray) -> None:
    model, prices = recourse.model, recourse.model.network.hours[target.hour]
    recourse.end_within(*viable_kwh(model.network, later_modes))
    shortage_prices = prices["shortage_price"], prices["heat_shortage_price"]
    for (refill_kwh, rows), level_kwh, price in zip(model.refills, target.store_kwh.T, shortage_prices, strict=True):
        recourse.limit_rows(rows, -INFINITY, -level_kwh)
        recourse.reprice(refill_kwh, _OFF_COURSE * price)
    recourse.reprice(model.stock[:, -1], 0.0)
