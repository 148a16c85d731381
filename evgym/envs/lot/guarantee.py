"""The least that every vehicle gets, whatever the policy asks for."""

import numpy as np

from evgym.core.compiling import inlined, kernel
from evgym.envs.lot.visits import accepted_in_step_kw, share_of_step


@inlined
def guaranteed_after_kwh(visit: np.record, step: int, before_kwh: float, specs: np.record, hours: float) -> float:
    """What a vehicle is owed by the end of a step, given what it was owed before. It never outruns the vehicle."""
    steps = share_of_step(visit, step) + (visit.first_share + step - visit.arrival - 1 if step > visit.arrival else 0)
    reachable_kwh = before_kwh + hours * accepted_in_step_kw(visit, step, before_kwh, specs.taper_margin_kwh, hours)
    return min(visit.need_kwh, specs.guarantee_kw * hours * steps, specs.guarantee_kwh, reachable_kwh)


@kernel
def guaranteed_kwh(visits: np.ndarray, specs: np.ndarray, hours: float) -> np.ndarray:
    """What is owed by the end of each step of each stay, one vehicle after another."""
    owed_kwh, entry = np.empty((visits["departure"] - visits["arrival"]).sum()), 0
    for visit in visits:
        so_far_kwh = 0.0
        for step in range(visit.arrival, visit.departure):
            owed_kwh[entry] = so_far_kwh = guaranteed_after_kwh(visit, step, so_far_kwh, specs[0], hours)
            entry += 1
    return owed_kwh
