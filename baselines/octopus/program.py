"""Constraints (3) to (6) and (A3) to (A5) for HiGHS, on any timeslots and for any number of chargers."""

import numpy as np

from evgym.baselines.solver import Program
from evgym.envs.octopus.kernel import FITS_WITHIN_KW
from evgym.envs.octopus.vehicles import Vehicles

WHOLE_WITHIN_STEPS = 1e-4


class ChargingProgram(Program):
    """Energy that is not delivered is allowed at a price, so there is always a solution.

    A *cell* is a slot in which a vehicle is parked. `vehicle`, `slot`, `energy_kwh` and `holds` run over the cells.
    """

    def __init__(
        self,
        vehicles: Vehicles,
        edges: np.ndarray,
        charger: np.ndarray,
        output_kw: np.ndarray,
        unmet_price: float,
        flat_price: float,
        slot_price: np.ndarray | float = 0.0,
    ) -> None:
        """`charger` has each vehicle's index in `output_kw`. `share_output` or `reserve_output` must follow."""
        super().__init__()
        self.vehicles, self.edges, self._output_kw = vehicles, edges, output_kw
        parked = (vehicles.arrival_step[..., None] <= edges[:-1]) & (edges[1:] <= vehicles.departure_step[..., None])
        self.vehicle, self.stay, self.slot = np.nonzero(parked & (vehicles.most_kwh > 0)[..., None])
        self.charger = charger[self.vehicle]
        self._hours = np.diff(edges) * vehicles.step_hours
        self.full_kwh = vehicles.rate_kw[self.vehicle] * self._hours[self.slot]
        price = np.broadcast_to(slot_price, len(edges) - 1)[self.slot]
        self.energy_kwh = self.variables(len(self.slot), upper=self.full_kwh, cost=price)  # Ramos Muñoz (4)

        shape = vehicles.most_kwh.shape
        self.flat_kwh = self.variables(shape, upper=vehicles.least_kwh, cost=unmet_price + flat_price)
        self.short_kwh = self.variables(shape[0], cost=unmet_price)
        least_kwh = np.column_stack([vehicles.least_kwh[:, :-1], vehicles.need_kwh])
        # (A5), (A3), and for the last stay (3)
        taken = self.constraints("energy by each departure", shape, least_kwh, vehicles.most_kwh)
        self.add(taken[:, -1], self.short_kwh)
        optional_kwh = (vehicles.need_kwh - vehicles.least_kwh[:, -1]).clip(0)
        self.add(self.constraints("shortfall spares the drive home", shape[0], upper=optional_kwh), self.short_kwh)
        for stay in range(shape[1]):
            by_then = self.stay <= stay
            self.add(taken[self.vehicle[by_then], stay], self.energy_kwh[by_then])
            self.add(taken[:, stay, None], self.flat_kwh[:, : stay + 1])

    def _output_limits(self, upper: np.ndarray) -> np.ndarray:
        """Each cell's constraint: one for each charger and slot."""
        _, first, group = np.unique(self.charger * len(self.edges) + self.slot, return_index=True, return_inverse=True)
        return self.constraints("charger's output", len(first), upper=upper[first])[group]

    def share_output(self) -> None:
        """The linear form, for partial power."""
        self.add(self._output_limits(self._output_kw[self.charger] * self._hours[self.slot]), self.energy_kwh)

    def reserve_output(self, whole: bool = True) -> np.ndarray:
        """A vehicle that charges in a slot holds its full rate for all of it. Returns the paper's l."""
        rate_kw = self.vehicles.rate_kw[self.vehicle]
        holds = self.variables(len(self.slot), upper=1, whole=whole)
        only_if_held = self.constraints("power only in held slots", len(holds), upper=0)  # (5)
        self.add(only_if_held, self.energy_kwh)
        self.add(only_if_held, holds, -self.full_kwh)
        usable_kw = np.array([usable_output_kw(rate_kw, output_kw) for output_kw in self._output_kw.tolist()])
        self.add(self._output_limits(usable_kw[self.charger]), holds, rate_kw)  # (6)

        # A need of 2.3 steps holds 3, unless the 0.3 is given up. Saying so makes the relaxation much tighter.
        step_kwh = self.vehicles.rate_kw * self.vehicles.step_hours
        steps = np.ceil(self.vehicles.need_kwh / step_kwh - WHOLE_WITHIN_STEPS)
        last_kwh = self.vehicles.need_kwh - (steps - 1) * step_kwh
        rounded_up = self.constraints("need in whole held steps", len(steps), lower=steps * last_kwh)
        self.add(rounded_up[self.vehicle], holds, last_kwh[self.vehicle] * np.diff(self.edges)[self.slot])
        self.add(rounded_up, self.short_kwh)
        self.add(rounded_up[:, None], self.flat_kwh)
        return holds

    def by_slot(self, values: np.ndarray) -> np.ndarray:
        """(vehicles, slots) from one value a cell."""
        table = np.zeros((len(self.vehicles.rate_kw), len(self.edges) - 1))
        table[self.vehicle, self.slot] = values
        return table


def usable_output_kw(rate_kw: np.ndarray, output_kw: float) -> float:
    """No more than the output, and no less than any of these vehicles can draw together at their full rates."""
    if not len(rate_kw) or rate_kw.min() < rate_kw.max():
        return output_kw + FITS_WITHIN_KW
    return float((output_kw + FITS_WITHIN_KW) // rate_kw[0] * rate_kw[0])
