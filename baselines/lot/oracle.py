"""The offline optimum."""

from dataclasses import replace

import numpy as np

from evgym.baselines.bills import bound_figures
from evgym.baselines.lot.allocation import within_currents
from evgym.baselines.lot.groups import count_groups, solve_in_groups
from evgym.baselines.lot.horizon import Horizon, spans
from evgym.baselines.lot.planning import Fleet, Plan, Stays
from evgym.baselines.lot.polygons import polygons
from evgym.envs.common.sizes import check_size
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.guarantee import guaranteed_kwh
from evgym.envs.lot.limits import TOLERANCE_KW
from evgym.envs.lot.scenario import BUILDING, SOLAR, LotScenario
from evgym.envs.lot.simulator import equipment_specs
from evgym.envs.lot.site import EpisodeWindow
from evgym.envs.lot.sizes import check_charger_steps
from evgym.envs.lot.visits import admit, loads_of
from evgym.evaluation.policy import Policy

MOST_VARIABLES = 100_000_000
_TOLERANCE_AMPS = 1e-6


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
        hours_plugged=np.zeros(len(visits)),
    )


def _sure_guarantee_kwh(
    config: LotConfig, visits: np.ndarray, stays: Stays, room_kw: np.ndarray
) -> tuple[np.ndarray, bool]:
    """What the guarantee gives under every policy, for each entry of the stays; and whether it may owe more.

    Once the limits may be too tight for it in a step, those who are there may fall behind, and then catch up at any
    power. Nothing more is sure for them.
    """
    hardware, hours = config.site.hardware, config.step_hours
    owed_kwh = guaranteed_kwh(visits, equipment_specs(config), hours)
    first = np.diff(stays.vehicle, prepend=-1) > 0
    rise_kw = np.where(first, owed_kwh, np.diff(owed_kwh, prepend=0)) / hours
    charger = visits["charger"][stays.vehicle]
    round_up_kw = np.maximum(hardware.minimum_kw, hardware.increment_kw)[charger] * (rise_kw > 0)
    shares, wiring_limits = np.vstack([np.ones(config.site.chargers), hardware.wiring]), hardware.wiring_limit_kw
    if lines := hardware.lines:  # no power is counted on to relieve a line
        sides = polygons(lines, outer=False, two_way=bool(visits["gives_back"].any())).clip(min=0)[:, lines.branch]
        shares, wiring_limits = np.vstack([shares, sides]), np.ones(len(sides))
    behind, sure_kwh = np.zeros(len(visits), bool), np.zeros(len(visits))
    by_step = np.argsort(stays.block, kind="stable")
    for entries in np.split(by_step, np.flatnonzero(np.diff(stays.block[by_step])) + 1) if len(by_step) else ():
        vehicle = stays.vehicle[entries]
        most_kw = np.where(behind[vehicle], visits["limit_kw"][vehicle], rise_kw[entries] + round_up_kw[entries])
        limits_kw = np.append(max(room_kw[stays.block[entries[0]]], 0), wiring_limits)
        if (shares[:, charger[entries]] @ most_kw > limits_kw + TOLERANCE_KW).any():
            behind[vehicle[most_kw > 0]] = True
        owed_kwh[entries] = sure_kwh[vehicle] = np.where(behind[vehicle], sure_kwh[vehicle], owed_kwh[entries])
    return owed_kwh, bool(behind.any())


def _below_the_peaks_kw(window: EpisodeWindow, meter_kw: np.ndarray) -> np.ndarray:
    """How much each step can add within the site's limit, and without raising the peak of its tariff period."""
    period = window.rates.period
    peaks_kw = np.zeros(period.max() + 1)
    np.maximum.at(peaks_kw, period, meter_kw)
    return (np.minimum(peaks_kw[period], window.signals.limit_kw) - meter_kw).clip(min=0)


class Oracle(Policy):
    """One program for the whole episode, with every arrival, need, departure and load known.

    It cannot express the currents that a charger can offer, nor forbid charging while discharging.
    Nor does it know whom the guarantee fails where the limits cannot carry it.
    A wiring's lines are polygons: outer ones for the bound, and inner ones for the plan.
    A tariff's tiers are exact, but for what `BillTerms` relaxes.
    Where any of these matters, its optimum is a lower bound, and it follows that plan as closely as it can.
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
        late = (1 - visits["first_share"][vehicle]) * (step == visits["arrival"][vehicle])
        early = (1 - visits["last_share"][vehicle]) * (step == visits["departure"][vehicle] - 1)
        stays, load_kw = (
            Stays(vehicle, step, (1 - late - early).clip(min=0), np.ones(len(step))),
            net_load_kw(config, scenario),
        )
        congested = False
        if config.guarantee:
            owed_kwh, congested = _sure_guarantee_kwh(config, visits, stays, window.signals.limit_kw - load_kw)
            stays = replace(stays, guaranteed_kwh=owed_kwh)
        horizon = Horizon.of_steps(window, 0, window.clock.steps)
        if (groups := count_groups(config, window, stays)) > 1:
            plan, solution, power_kw = solve_in_groups(config, horizon, fleet_of(visits), stays, load_kw, groups)
        else:
            plan = Plan(config, horizon, fleet_of(visits), stays, load_kw, bill=window.signals.bill, outer=True)
            power_kw = plan.vehicle_kw(solution := plan.solve())
        self._settled, hardware = window.signals.bill is not None, config.site.hardware
        self._power_kw = np.zeros((window.clock.steps, config.site.chargers))
        self._power_kw[step, visits["charger"][vehicle]] = power_kw
        lines = hardware.lines
        if overloads := bool(lines and (lines.amps(self._power_kw) > lines.limit_amps + _TOLERANCE_AMPS).any()):
            solution = replace(plan.solve_within_lines(), bound=solution.bound)
            self._power_kw[step, visits["charger"][vehicle]] = plan.vehicle_kw(solution)
        self._solution, self._battery_kw = solution, plan.battery_kw(solution)
        self._relaxed = congested or overloads or hardware.has_current_rule or plan.is_relaxed(solution)
        self._behind_kw, self._spare_kw = np.zeros(config.site.chargers), np.zeros(window.clock.steps)
        if lines:
            self._spare_kw = _below_the_peaks_kw(window, load_kw + self._power_kw.sum(axis=1) + self._battery_kw)

    def act(self, observation: np.ndarray) -> np.ndarray:
        view = self.config.layout.view(observation)
        step = round(view.step)
        # What rounding to allowed currents held back from a vehicle is owed to it in later steps.
        owed_kw = self._power_kw[step] + self._behind_kw * (view.hours_plugged > 0)
        power_kw = within_currents(self.config, view, self._power_kw[step], owed_kw, self._spare_kw[step])
        self._behind_kw = owed_kw - power_kw
        return to_action(self.config, power_kw, self._battery_kw[step])

    def diagnostics(self) -> dict[str, float]:
        if self._settled:
            figures = bound_figures(self._solution)
            return figures | {"relaxed": max(figures["relaxed"], self._relaxed)}
        return {
            "objective": self._solution.objective,
            "lower_bound": self._solution.bound,
            "relaxed": float(self._relaxed),
        }
