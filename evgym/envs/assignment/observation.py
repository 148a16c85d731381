"""What a policy sees when a vehicle arrives."""

from typing import TYPE_CHECKING

import numpy as np

from evgym.envs.assignment.building import LONGEST_MONTH
from evgym.envs.common.observation import Feature, Layout

if TYPE_CHECKING:
    from evgym.envs.assignment.config import AssignmentConfig


def assignment_layout(config: "AssignmentConfig") -> Layout:
    """The kernel finds each feature by its name."""
    site = config.site
    most_vehicles = max(site.drivers.per_day(workday).values[-1] for workday in (False, True))
    price = max(np.abs(window.price_per_kwh).max() for window in site.windows)
    demand_price = max(window.demand_price_per_kw.max(initial=0) for window in site.windows)
    return Layout(
        [
            Feature("level_kwh", config.capacity_kwh, (site.chargers,), per="charger"),
            Feature("fits", 1, (site.chargers,), per="charger"),
            Feature("request_kwh", config.capacity_kwh),
            Feature("arrived", max(int(most_vehicles), 1)),
            Feature("workday"),
            Feature("days_left", LONGEST_MONTH),
            Feature("price_per_kwh", price or 1.0, (config.steps,), signed=True),
            Feature("demand_price_per_kw", demand_price or 1.0, (site.charges,)),
            # No plan can use more headroom than all chargers together draw, so clipping there loses nothing.
            Feature("headroom_kw", site.chargers * config.charger_kw, (site.charges, config.steps), signed=True),
        ]
    )
