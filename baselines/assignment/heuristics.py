"""The packing rules as policies."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from evgym.baselines.assignment import packing
from evgym.baselines.assignment.days import Day, Outcome, play, requests_by_day
from evgym.core import seeds
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.assignment.scenario import AssignmentScenario, draw_scenario
from evgym.evaluation.policy import Policy
from evgym.evaluation.tuning import Tuned

_TUNING_DAYS = 720
_CAPACITIES_AN_HOUR = 4
_RESERVE_SCALES = 21
_LARGE_QUANTILE = 0.99
_ROOM_HANDICAPS = (0, 0.125, 0.25, 0.5, 1, 2, 4)  # in chargers' capacities


class _Rule(Policy):
    rule: int
    threshold_kwh = 0.0

    def act(self, observation: np.ndarray) -> int:
        view = self.config.layout.view(observation)
        return packing.choose(self.rule, view.level_kwh, view.fits > 0.5, view.request_kwh, self.threshold_kwh)


class FirstFit(_Rule):
    """Today's practice: the charger nearest the door that has room."""

    rule = packing.FIRST_FIT


class UncontrolledFirstFit(FirstFit):
    """The same without smart charging: every charger runs from the start of the day."""

    def site(self, config: AssignmentConfig) -> AssignmentConfig:
        return config.replace(smart_charging=False)


class BestFit(_Rule):
    """The fullest charger that has room."""

    rule = packing.BEST_FIT


class WorstFit(_Rule):
    """The emptiest charger."""

    rule = packing.WORST_FIT


class _TunedRule(_Rule, Tuned):
    def __init__(self, config: AssignmentConfig) -> None:
        super().__init__(config)
        self.threshold_kwh = self.tuning(config)


class NextFit(_TunedRule):
    """Fill one charger up to an artificial capacity, close it, and go on to the next.

    The default capacity is the cheapest at which the chargers are enough as often as `sizing.reliability` asks.
    A lower one would close them all early, and leave the day to the rule for overflow, which is Worst Fit.
    """

    rule = packing.NEXT_FIT

    @classmethod
    def tune(cls, config: AssignmentConfig) -> float:
        if config.next_fit_capacity_kwh:
            return config.next_fit_capacity_kwh
        config = config.for_training()
        scenarios = _validation_scenarios(config)
        days = requests_by_day(scenarios)

        def is_enough(capacity_kwh: float) -> bool:
            enough = [packing.next_fit_needs(day, capacity_kwh) <= config.site.chargers for day in days]
            return bool(np.mean(enough) >= config.sizing.reliability)

        capacities_kwh = filter(is_enough, artificial_capacities_kwh(config))
        return _cheapest_kwh(config, scenarios, cls.rule, capacities_kwh)


class HybridFit(_TunedRule):
    """Worst Fit up to a tuned level, and Best Fit above it, which keeps room for large requests on busy days."""

    rule = packing.HYBRID_FIT

    @classmethod
    def tune(cls, config: AssignmentConfig) -> float:
        config = config.for_training()
        scenarios = _validation_scenarios(config)
        return _cheapest_kwh(config, scenarios, cls.rule, artificial_capacities_kwh(config))


class ReserveFit(_TunedRule):
    """Worst Fit, with chargers counted as fuller than they are by the square of their number.

    Most fill evenly, while the last few keep room for large requests. The scale is tuned, and 0 is Worst Fit.
    """

    rule = packing.RESERVE_FIT

    @classmethod
    def tune(cls, config: AssignmentConfig) -> float:
        config = config.for_training()
        scales_kwh = np.linspace(0, config.capacity_kwh, _RESERVE_SCALES)
        return _cheapest_kwh(config, _validation_scenarios(config), cls.rule, scales_kwh)


class RoomFit(Tuned):
    """Worst Fit, with a tuned handicap on any charger that would lose its room for a large request."""

    def __init__(self, config: AssignmentConfig) -> None:
        super().__init__(config)
        self.roomy_to_kwh, self.handicap_kwh = self.tuning(config)

    @classmethod
    def tune(cls, config: AssignmentConfig) -> tuple[float, float]:
        config = config.for_training()
        scenarios, chargers, capacity_kwh = _validation_scenarios(config), config.site.chargers, config.capacity_kwh
        requests_kwh = np.concatenate(requests_by_day(scenarios))
        large_kwh = np.quantile(requests_kwh, _LARGE_QUANTILE) if requests_kwh.size else 0.0
        roomy_to_kwh = float(capacity_kwh - large_kwh)

        def assign(day: Day, requests_kwh: np.ndarray, handicap_kwh: float) -> Outcome:
            wanted = packing.keep_room_all_day(requests_kwh, chargers, capacity_kwh, roomy_to_kwh, handicap_kwh)
            return day.assign(requests_kwh, chargers, wanted=wanted)

        return roomy_to_kwh, min(
            (share * capacity_kwh for share in _ROOM_HANDICAPS),
            key=lambda kwh: _cost(config, scenarios, partial(assign, handicap_kwh=kwh)),
        )

    def act(self, observation: np.ndarray) -> int:
        view = self.config.layout.view(observation)
        fits = view.fits > 0.5
        return packing.keep_room(view.level_kwh, fits, view.request_kwh, self.roomy_to_kwh, self.handicap_kwh)


def artificial_capacities_kwh(config: AssignmentConfig) -> np.ndarray:
    """The capacities worth trying, from a charger's whole day down in quarters of an hour."""
    return config.charger_kw * np.arange(_CAPACITIES_AN_HOUR * config.hours, 0, -1) / _CAPACITIES_AN_HOUR


def _validation_scenarios(config: AssignmentConfig) -> list[AssignmentScenario]:
    episodes = -(-_TUNING_DAYS // max(window.days for window in config.site.windows))
    return [draw_scenario(config, seed) for seed in seeds.VALIDATION[:episodes]]


def _cost(
    config: AssignmentConfig, scenarios: list[AssignmentScenario], assign: Callable[[Day, np.ndarray], Outcome]
) -> float:
    return sum(outcome.cost for scenario in scenarios for outcome in play(config, scenario, assign))


def _cheapest_kwh(
    config: AssignmentConfig, scenarios: list[AssignmentScenario], rule: int, choices_kwh: Iterable[float]
) -> float:
    def cost(threshold_kwh: float) -> float:
        assign = partial(Day.assign, chargers=config.site.chargers, rule=rule, threshold_kwh=threshold_kwh)
        return _cost(config, scenarios, assign)

    return float(min(choices_kwh, key=cost, default=config.capacity_kwh))
