"""What each vehicle's day asks of its charger: Appendix A of Ramos Muñoz and Jabbari, in steps."""

from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evgym.core.compiling import lean
from evgym.core.errors import InputError
from evgym.core.records import floats
from evgym.data.travel import DAY_END_HOUR, DAY_START_HOUR
from evgym.envs.octopus.scenario import OctopusScenario

if TYPE_CHECKING:
    from evgym.envs.octopus.config import OctopusConfig

SERVED_WITHIN_KWH = 1e-3
"""A smaller lack does not count a vehicle as unserved: plans pass through a float32 observation."""


class Vehicles(NamedTuple):
    """One row for each vehicle and one column for each stay. Unused stays are empty, at the last departure.

    Energy is that drawn from the grid, summed from the start of the day.
    """

    rate_kw: np.ndarray
    arrival_step: np.ndarray
    departure_step: np.ndarray
    """The first step at which it is gone."""
    most_kwh: np.ndarray
    """What it can have taken by the end of the stay: (A3) and (A4)."""
    least_kwh: np.ndarray
    """What it must have taken by then so as not to run flat on the next drive: (A5)."""
    step_hours: float

    @property
    def need_kwh(self) -> np.ndarray:
        """The paper's b, (A2)."""
        return self.most_kwh[:, -1]

    @property
    def inverse_flexibility(self) -> np.ndarray:
        """The hours of charging needed over the hours parked: one over the flexibility ratio (1)."""
        ratios = np.empty(len(self.rate_kw))
        _inverse_flexibility(ratios, tuple(self))
        return ratios

    def select(self, rows: np.ndarray) -> "Vehicles":
        rate_kw, arrival, departure, most_kwh, least_kwh, step_hours = self
        return Vehicles(rate_kw[rows], arrival[rows], departure[rows], most_kwh[rows], least_kwh[rows], step_hours)


@lean
def _inverse_flexibility(ratios: np.ndarray, vehicles: tuple) -> None:
    rate_kw, arrival_step, departure_step, most_kwh, _, step_hours = vehicles
    for vehicle in range(len(ratios)):
        parked = 0
        for stay in range(most_kwh.shape[1]):
            parked += departure_step[vehicle, stay] - arrival_step[vehicle, stay]
        ratios[vehicle] = most_kwh[vehicle, -1] / (rate_kw[vehicle] * step_hours * max(parked, 1))


_MODEL = floats(("battery_kwh", "rate_kw", "efficiency", "kwh_per_mile", "initial_charge", "desired_charge"))


class Fleet:
    """Turns a scenario into `Vehicles`. Times are rounded to the nearest step, and stays end with the day."""

    def __init__(self, config: "OctopusConfig") -> None:
        self._models = np.array([attrgetter(*_MODEL.names or ())(model) for model in config.fleet], _MODEL)
        self._vehicles, self._max_stays, self._step_hours = config.vehicles, config.max_stays, config.step_minutes / 60

    def vehicles(self, scenario: OctopusScenario, days: int = 1) -> Vehicles:
        """The scenario may hold several `days`, end to end."""
        if not isinstance(scenario, OctopusScenario):
            raise InputError(f"The scenario is a {type(scenario).__name__}. This environment takes an OctopusScenario.")
        arrival_hour, departure_hour, miles, miles_home = scenario.commutes
        shape = arrival_hour.shape
        if not (len(shape) == 2 and departure_hour.shape == miles.shape == shape) or not (
            miles_home.shape == scenario.model.shape == shape[:1]
        ):
            raise InputError("The scenario's arrays differ in shape. Give one row a vehicle and one column a stay.")
        if shape[0] > days * self._vehicles or not 0 < shape[1] <= self._max_stays:
            raise InputError(
                f"The scenario has {shape[0]} vehicles with up to {shape[1]} stays, but the config allows "
                f"{self._vehicles} with {self._max_stays}. Raise 'vehicles' or 'max_stays'."
            )
        each_stay = (shape[0], self._max_stays)
        vehicles = Vehicles(
            *(np.empty(shape[0]), np.empty(each_stay, np.int64), np.empty(each_stay, np.int64)),
            *(np.empty(each_stay), np.empty(each_stay), self._step_hours),
        )
        faulty = _fill(tuple(vehicles), tuple(scenario.commutes), scenario.model, self._models)
        if faulty >= 0:
            raise InputError(
                f"The scenario's vehicle {faulty} is impossible. It needs a model of the fleet, finite miles that are "
                f"not negative, and stays that follow each other from hour {DAY_START_HOUR} to {DAY_END_HOUR}."
            )
        return vehicles


@lean
def _fill(vehicles: tuple, commutes: tuple, model_of: np.ndarray, models: np.ndarray) -> int:
    """Work out the empty arrays of a `Vehicles`. Returns the first impossible vehicle, or -1."""
    rate_kw, arrival, departure, most, least, step_hours = vehicles
    arrival_hour, departure_hour, miles, miles_home = commutes
    (count, max_stays), steps_an_hour = most.shape, 1 / step_hours
    for vehicle in range(count):
        stays, hour = 0, float(DAY_START_HOUR)
        possible = 0 <= model_of[vehicle] < len(models) and 0 <= miles_home[vehicle] < np.inf
        for stay in range(arrival_hour.shape[1]):
            if not np.isnan(arrival_hour[vehicle, stay]):
                possible &= stay == stays and 0 <= miles[vehicle, stay] < np.inf
                possible &= hour <= arrival_hour[vehicle, stay] <= DAY_END_HOUR
                hour, stays = departure_hour[vehicle, stay], stays + 1
                possible &= hour >= arrival_hour[vehicle, stay]
        if not (possible and stays):
            return vehicle

        # Everything is counted in kWh from the grid.
        model = models[model_of[vehicle]]
        capacity, per_mile = model.battery_kwh / model.efficiency, model.kwh_per_mile / model.efficiency
        rate_kw[vehicle] = model.rate_kw
        highest = uncharged = capacity * model.initial_charge  # the level with all the charging possible, and with none
        for stay in range(stays):
            comes = int((arrival_hour[vehicle, stay] - DAY_START_HOUR) * steps_an_hour + 0.5)
            goes = int((min(departure_hour[vehicle, stay], DAY_END_HOUR) - DAY_START_HOUR) * steps_an_hour + 0.5)
            arrival[vehicle, stay], departure[vehicle, stay] = comes, goes
            driven = min(miles[vehicle, stay] * per_mile, highest)  # a drive beyond all range is charged elsewhere
            uncharged -= driven
            if stay:
                least[vehicle, stay - 1] = max(-uncharged, 0.0)  # (A5)
            highest = min(highest - driven + (goes - comes) * step_hours * model.rate_kw, capacity)  # (A1)
            most[vehicle, stay] = highest - uncharged  # (A4)
        to_home = min(miles_home[vehicle] * per_mile, highest)
        need = max(min(max(capacity * model.desired_charge, to_home), highest) - uncharged, 0.0)  # (A2)
        for stay in range(max_stays):
            most[vehicle, stay] = min(most[vehicle, stay], need) if stay < stays - 1 else need
            if stay >= stays - 1:
                least[vehicle, stay] = max(to_home - uncharged, 0.0)
            if stay >= stays:
                arrival[vehicle, stay] = departure[vehicle, stay] = departure[vehicle, stays - 1]
    return -1
