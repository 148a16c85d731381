"""`evgym/ChargerAssignment-v0`."""

import numpy as np

from evgym.envs.assignment.simulator import AssignmentSimulator
from evgym.envs.common.env import SimulatorEnv
from evgym.envs.common.vector import SimulatorVectorEnv


class AssignmentEnv(SimulatorEnv):
    """Which charger for each car, after Ferguson, Nagaraj, Kara and Alizadeh (2018).

    Vehicles arrive one by one and stay all day. A charger serves its vehicles in turn, so its level, the sum of
    their requests, must fit in the working day. When the day's arrivals end, the cheapest charging plan for those
    levels sets the day's cost. Even levels leave the plan most freedom; uneven ones keep room for large requests.

    ## Action
    The charger for the waiting vehicle. `action_masks()` says which have room, and one always has: a vehicle that
    fits nowhere is refused without a step. A vehicle sent to a full charger takes the first with room.
    `info` has the `charger` taken, `cut_no_room`, and how many vehicles were `refused` and `days_ended` since.
    It also has the parts of the step's cost and `unmet_kwh`, what those refused asked for, named as in the summary.

    ## Observation
    `view(observation)` gives it by name, in real units. For each charger: `level_kwh`, and whether the vehicle
    `fits`. Then its `request_kwh`, how many `arrived` before it today, `workday`, `days_left`, and the day's
    `price_per_kwh` by step. For each demand charge: `demand_price_per_kw`, and `headroom_kw` by step, which is the
    target peak less the building's load.

    ## Reward
    Minus the cost since the last step, in money: refusals, and at the end of a day its energy and the rise of the
    target peak. Most steps give 0.

    ## End of an episode
    It terminates with the last vehicle of the billing month, or of `days` days. `info["summary"]` has the totals.
    An episode without any choice has one step, with a request of 0.
    """

    simulator_class = AssignmentSimulator

    def action_masks(self) -> np.ndarray:
        """Which chargers have room for the waiting vehicle."""
        return self.simulator.action_masks()[0]


class AssignmentVectorEnv(SimulatorVectorEnv):
    """Many sites at once. `AssignmentEnv` describes the actions, observations and rewards."""

    simulator_class = AssignmentSimulator

    def action_masks(self) -> np.ndarray:
        """(num_envs, chargers) Which chargers have room for each waiting vehicle."""
        return self.simulator.action_masks()
