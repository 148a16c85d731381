"""The real-time controller of Tucker et al."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.allocation import allocate, is_wired, within_currents
from evgym.baselines.lot.horizon import Horizon
from evgym.baselines.lot.tucker import Problem
from evgym.core.errors import InfeasibleError
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.evaluation.policy import Policy

_HORIZON_HOURS = 24
_SLACK = 1e-6  # keeps rounding from making a tight bound infeasible
_LONGEST_STAY_STEPS = 1e6


class ScenarioMpc(Policy):
    """Problem (2) over the next 24 hours, solved in every step. Its settings are the config's `scenario_mpc`.

    As in the paper, it knows one demand charge, on the overall peak, and no battery or wiring.
    Where the forced first hour and the minimum energy do not fit under the limit, it drops them,
    first for later steps and then for this one, and counts a fallback. A step that needs no solve counts none.
    """

    def __init__(self, config: LotConfig) -> None:
        super().__init__(config)
        self._arrivals = [beliefs.expected_arrivals(config, window) for window in config.site.windows]
        self._steps_an_hour = 60 // config.step_minutes
        self.reset()

    def reset(self) -> None:
        self._departures = np.zeros((self.config.site.chargers, self.config.scenario_mpc.scenarios), int)
        self._fallbacks = 0

    def diagnostics(self) -> dict[str, float]:
        return {"fallbacks": self._fallbacks}

    def act(self, observation: np.ndarray) -> np.ndarray:
        config, view = self.config, self.config.layout.view(observation)
        waiting = beliefs.waiting(config, view)
        power_kw = np.zeros(config.site.chargers)
        if waiting.any():
            power_kw[waiting] = self._first_step_kw(*self.problem(view))
        hardware = config.site.hardware
        if is_wired(hardware):
            power_kw = allocate(hardware, power_kw, power_kw.sum(), -power_kw)
        return to_action(config, within_currents(config, view, power_kw))

    def _first_step_kw(self, problem: Problem, horizon: Horizon) -> np.ndarray:
        most_kw = problem.unopposed_kw(horizon)
        return self._solved(problem, horizon)[problem.arrival == 0, 0] if most_kw is None else most_kw

    def _solved(self, problem: Problem, horizon: Horizon) -> np.ndarray:
        try:
            return problem.solve(horizon)
        except InfeasibleError:
            self._fallbacks += 1
        forced_kw = np.zeros_like(problem.forced_kw)
        now_kw = problem.forced_kw[:, 0]
        forced_kw[:, 0] = now_kw * min(1.0, problem.room_kw[0] / max(now_kw.sum(), 1e-9))
        return replace(problem, forced_kw=forced_kw, least_kwh=np.zeros_like(problem.least_kwh)).solve(horizon)

    def problem(self, view: SimpleNamespace) -> tuple[Problem, Horizon]:
        """This step's problem. Call it once a step, since it also keeps the departure scenarios."""
        config, settings = self.config, self.config.scenario_mpc
        window, step = beliefs.now(config, view)
        hours, stop = window.clock.step_hours, min(step + _HORIZON_HOURS * self._steps_an_hour, window.clock.steps)
        to_the_hour = self._steps_an_hour - int(window.clock.local_minutes[step] % 60) // config.step_minutes
        horizon = Horizon.of_blocks(window, step, stop, to_the_hour + self._steps_an_hour, stop - step)
        waiting, lead = beliefs.waiting(config, view), np.arange(stop - step)
        believed = beliefs.Beliefs.of(config, view, waiting)
        vehicle, departure, weight = self._scenarios(view, waiting, believed, step, len(lead))
        count, arrival, stay, energy_kwh = self._expected(round(view.window), step, stop, to_the_hour)

        plugged, expected = int(waiting.sum()), len(count)
        vehicle = np.append(vehicle, plugged + np.arange(expected))
        departure = np.append(departure, np.minimum(arrival + stay, len(lead)))
        first_hour_end = np.append(-np.rint(view.hours_plugged[waiting] / hours), arrival) + self._steps_an_hour
        arrival = np.append(np.zeros(plugged, int), arrival)
        limit_kw = np.append(beliefs.limit_kw(config, view)[waiting], np.full(expected, config.site.rating_kw.mean()))
        delivered_kwh = np.append(view.delivered_kwh[waiting].clip(min=0), np.zeros(expected))
        most_kwh = np.append(believed.estimated_need_kwh(config), energy_kwh)
        forced = (lead >= arrival[:, None]) & (lead < first_hour_end[:, None])
        forced_kw = forced * settings.forced_share * limit_kw[:, None]
        if config.guarantee:
            since_hours = (lead + 1 + self._steps_an_hour - first_hour_end[:, None]).clip(min=0) * hours
            owed_kwh = beliefs.guaranteed_kwh(config, since_hours, delivered_kwh[:, None]).clip(0, most_kwh[:, None])
            forced_kw = np.maximum(forced_kw, np.minimum(np.diff(owed_kwh, prepend=0) / hours, limit_kw[:, None]))
        # The estimate of a need must not be what makes the forced hour infeasible.
        most_kwh = np.maximum(most_kwh, hours * forced_kw.sum(axis=1) + _SLACK)
        reachable_kwh = np.minimum(most_kwh[vehicle], limit_kw[vehicle] * hours * (departure - arrival[vehicle]))

        load_kw, rates = beliefs.expected_load_kw(config, view, len(lead)), window.rates
        overall = (rates.demand_price_per_kw[rates.month == rates.month[step]] > 0).all(axis=0)
        problem = Problem(
            settings=settings,
            step_hours=hours,
            price_per_kwh=rates.price_per_kwh[step:stop],
            room_kw=(window.signals.limit_kw[step:stop] - load_kw).clip(min=0),
            free_kw=view.peak_kw[overall].max(initial=0) - load_kw,
            demand_price_per_kw=float(rates.demand_price_per_kw[step, overall].sum()),
            count=np.append(np.ones(plugged), count),
            arrival=arrival,
            limit_kw=limit_kw,
            delivered_kwh=delivered_kwh,
            most_kwh=most_kwh,
            forced_kw=forced_kw,
            scenario_vehicle=vehicle,
            scenario_departure=departure,
            scenario_weight=np.append(weight, count),
            least_kwh=(settings.minimum_kwh - delivered_kwh[vehicle]).clip(0, reachable_kwh * (1 - _SLACK)),
        )
        return problem, horizon

    def _scenarios(
        self, view: SimpleNamespace, waiting: np.ndarray, believed: beliefs.Beliefs, step: int, steps: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct departures that are still possible: whose each is, its step from now, and its chance.

        They are drawn on arrival, and again, given the stay so far, when all have passed.
        """
        kept = self._departures[waiting]
        redrawn = (view.hours_plugged[waiting] == 0) | (kept.max(axis=1) <= step)
        if redrawn.any():
            stay_steps = np.ceil(believed.stay_hours.quantiles(kept.shape[1]) * self._steps_an_hour)
            drawn = step + stay_steps.clip(1, _LONGEST_STAY_STEPS).astype(int)
            self._departures[waiting] = kept = np.where(redrawn[:, None], drawn, kept)
        vehicle, scenario = np.nonzero(kept > step)
        repeats = np.bincount(vehicle * (steps + 1) + np.minimum(kept[vehicle, scenario] - step, steps))
        keys = np.flatnonzero(repeats > 0)
        vehicle, departure = np.divmod(keys, steps + 1)
        return vehicle, departure, repeats[keys] / (kept > step).sum(axis=1)[vehicle]

    def _expected(self, window: int, step: int, stop: int, to_the_hour: int) -> tuple[np.ndarray, ...]:
        """The average day's vehicles: count, arrival, stay in steps and energy of each class.

        There is a class for each step that is left of this hour, and one for each later hour.
        """
        mean_count, block = (each[step:stop] for each in self._arrivals[window])
        later_hours = np.arange(to_the_hour, len(block), self._steps_an_hour)
        arrival = np.append(np.arange(1, min(to_the_hour, len(block))), later_hours)
        count = np.add.reduceat(mean_count, arrival)
        arrival, count = arrival[count > 0], count[count > 0]
        model, block = self.config.site.arrivals, block[arrival]
        stay = np.rint(np.array(model.stay_hours)[block] * self._steps_an_hour).clip(min=1).astype(int)
        return count, arrival, stay, np.array(model.energy_kwh)[block]
