"""The oracle's program, on what a site can observe."""

from types import SimpleNamespace

import numpy as np

from evgym.baselines.octopus.outlook import Outlook
from evgym.baselines.octopus.planning import CentralProgram
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.observation import remaining_plans
from evgym.envs.octopus.vehicles import SERVED_WITHIN_KWH
from evgym.evaluation.policy import Policy


class Central(Policy):
    """Plans all chargers together: once if plans are known ahead, else again whenever a vehicle first comes.

    While vehicles are still to come, the plan leaves room for what they are expected to need.
    """

    delay_price_per_kwh_hour = 0.001
    """Money for putting a kWh off by an hour while vehicles are to come, since one of them may need the charger."""
    rounds = 3
    """Of rounding, in a plan that will be made again."""

    def __init__(self, config: OctopusConfig) -> None:
        super().__init__(config)
        self._outlook = Outlook(config) if config.information == "on-arrival" else None

    def reset(self) -> None:
        site = self.config.site
        self._shares = np.zeros((site.clock.steps, len(site.charger_of_cable)))
        self._fixed_kw = site.base_kw.copy()
        self._known = self._plans = 0

    def act(self, observation: np.ndarray) -> np.ndarray:
        view = self.config.layout.view(observation)
        step, known = round(view.step), int(np.count_nonzero(view.rate_kw))
        if step:
            self._fixed_kw[step - 1] = view.power_kw
        if known > self._known:
            self._known = known
            self._plan(step, view)
        return 2 * self._shares[step] - 1

    def _plan(self, step: int, view: SimpleNamespace) -> None:
        config, site = self.config, self.config.site
        plans = remaining_plans(config, view)
        cables = np.flatnonzero(plans.need_kwh > SERVED_WITHIN_KWH / 10)
        self._shares[step:] = 0
        if not cables.size:
            return
        expected = self._outlook.after(step, config.vehicles - self._known) if self._outlook else None
        hours = site.clock.step_hours * np.arange(site.clock.steps)
        delay_price = self.delay_price_per_kwh_hour * hours if expected else 0.0
        program = CentralProgram(
            config, plans.select(cables), site.charger_of_cable[cables], self._fixed_kw, expected, delay_price
        )
        planned = program.solve_quickly(self.rounds) if self._outlook else program.solve()
        self._shares[:, cables] = planned.shares
        self._plans += 1

    def diagnostics(self) -> dict[str, float]:
        return {"plans": self._plans}
