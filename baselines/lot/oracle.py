"""The offline optimum."""

import numpy as np

from evgym.baselines.lot.allocation import within_currents
from evgym.baselines.lot.horizon import Horizon, spans
from evgym.baselines.lot.planning import Fleet, Plan, Stays
from evgym.envs.common.sizes import check_size
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.scenario import BUILDING, SOLAR, LotScenario
from evgym.envs.lot.sizes import check_charger_steps
from evgym.envs.lot.visits import admit, loads_of
from evgym.evaluation.policy import Policy

MOST_VARIABLES = 100_000_000


def net_load_kw(config: LotConfig, scenario: LotScenario) -> np.ndarray:
    loads_kw = loads_of(config, scenario)
    return loads_kw[BUILDING] - loads_kw[SOLAR]


def fleet_of(visits: np.ndarray) -> Fleet:
    return Fleet(
        count=np.ones(len(visits)),
        charger=visits["charger"],
        limit_kw=visits["limit_kw"],
        need_kwh=visits["need_kwh"],
        room_kwh=visits["requested_kwh"],
        delivered_kwh=np.zeros(len(visits)),
        spare_kwh=np.where(visits["gives_back"], visits["spare_kwh"], -1.0),
    )


class Oracle(Policy):
    """One program for the whole episode, with every arrival, need, departure and load known.

    It cannot express the currents that a charger can offer, nor forbid charging while discharging.
    Where either matters, its optimum is a lower bound, and it follows that plan as closely as it can.
    """

    clairvoyant = True

    def foresee(self, scenario: LotScenario) -> None:
        config = self.config
        window = config.site.window_from(scenario.start)
        visits = admit(config, scenario)
        visits = visits[visits["charger"] >= 0]
        check_charger_steps(config.site.chargers, window.clock.steps)
        variables, fix = (visits["departure"] - visits["arrival"]).sum(), "Use fewer days, or longer steps."
        check_size("'days' and 'step_minutes'", variables, "variables for the oracle", MOST_VARIABLES, fix)
        vehicle, step = spans(visits["arrival"], visits["departure"])
        stays = Stays(vehicle, step, np.ones(len(step)), np.ones(len(step)))
        horizon = Horizon.of_steps(window, 0, window.clock.steps)
        plan = Plan(config, horizon, fleet_of(visits), stays, net_load_kw(config, scenario))
        self._solution = solution = plan.solve()
        self._relaxed = config.site.hardware.has_current_rule or plan.is_relaxed(solution)
        self._battery_kw = plan.battery_kw(solution)
        self._power_kw = np.zeros((window.clock.steps, config.site.chargers))
        self._power_kw[step, visits["charger"][vehicle]] = plan.vehicle_kw(solution)
        self._behind_kw = np.zeros(config.site.chargers)

    def act(self, observation: np.ndarray) -> np.ndarray:
        view = self.config.layout.view(observation)
        step = round(view.step)
        # What rounding to allowed currents held back from a vehicle is owed to it in later steps.
        owed_kw = self._power_kw[step] + self._behind_kw * (view.hours_plugged > 0)
        power_kw = within_currents(self.config.site.hardware, self._power_kw[step], owed_kw)
        self._behind_kw = owed_kw - power_kw
        return to_action(self.config, power_kw, self._battery_kw[step])

    def diagnostics(self) -> dict[str, float]:
        return {
            "objective": self._solution.objective,
            "lower_bound": self._solution.bound,
            "relaxed": float(self._relaxed),
        }
