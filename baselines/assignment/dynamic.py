"""Problem (II.2) of Ferguson et al. by exact dynamic programming: the best online policy for a day."""

import numpy as np
from scipy.spatial import KDTree

from evgym.baselines.assignment.days import Day
from evgym.core.errors import ConfigError
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.assignment.kernel import FITS_WITHIN_KWH
from evgym.evaluation.policy import Policy

MOST_MOVES = 2_000_000
MOST_TABLE_ENTRIES = 3_000_000_000
_DECIMALS = 6


class DynamicProgramme(Policy):
    """A state is the sorted levels and the number of vehicles so far. Each day is solved for its own prices and target.

    The number of states explodes with the chargers, so this is for small sites such as `assignment-small`.
    """

    def __init__(self, config: AssignmentConfig) -> None:
        super().__init__(config)
        self.states_kwh = _reachable_levels(config)
        self._tree = KDTree(self.states_kwh)
        following, fits = _moves(config, self.states_kwh, config.site.drivers.request_kwh.values)
        self._refused = ~fits.any(axis=2)
        self._following = np.where(fits, self._nearest(following), len(self.states_kwh))
        self.reset()

    def reset(self) -> None:
        self._solved_for = b""

    def _nearest(self, levels_kwh: np.ndarray) -> np.ndarray:
        """A request that the model does not know leads to the most similar state."""
        return self._tree.query(levels_kwh)[1]

    def values(self, day: Day, workday: bool) -> np.ndarray:
        """(vehicles so far, states) The least expected cost of the day, before it is known if another comes."""
        config, drivers = self.config, self.config.site.drivers
        per_day, requests = drivers.per_day(workday), drivers.request_kwh
        exactly = np.bincount(per_day.values, per_day.probability)
        at_least = exactly[::-1].cumsum()[::-1]
        bill = np.array([day.bill(day.reach(levels_kwh)) for levels_kwh in self.states_kwh])
        values = np.tile(bill, (len(exactly), 1))
        for arrived in reversed(range(len(exactly) - 1)):
            after = values[arrived + 1]
            served = np.append(after, np.inf)[self._following].min(axis=2)
            refused = after[:, None] + config.refusal_price_per_kwh * requests.values
            another = np.where(self._refused, refused, served) @ requests.probability
            values[arrived] = another + (bill - another) * exactly[arrived] / at_least[arrived]
        return values

    def act(self, observation: np.ndarray) -> int:
        view = self.config.layout.view(observation)
        day, workday = Day.seen(self.config, view), view.workday > 0.5
        problem = np.hstack([workday, day.price_per_kwh, day.demand_price_per_kw, day.headroom_kw.ravel()]).tobytes()
        if problem != self._solved_for:
            self._values, self._solved_for = self.values(day, workday), problem
        allowed = np.flatnonzero(view.fits > 0.5)
        allowed = allowed[view.level_kwh[allowed].argsort(kind="stable")]
        following, _ = _moves(self.config, view.level_kwh[None], np.array([view.request_kwh]))
        values = self._values[min(round(view.arrived) + 1, len(self._values) - 1)]
        return int(allowed[values[self._nearest(following[0, 0, allowed])].argmin()])


def _moves(config: AssignmentConfig, states_kwh: np.ndarray, requests_kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, request and charger: the sorted levels that follow, and whether the request fits."""
    added_kwh = requests_kwh[:, None, None] * np.eye(states_kwh.shape[1])
    following = np.sort(states_kwh[:, None, None] + added_kwh).round(_DECIMALS)
    return following, following[..., -1] <= config.capacity_kwh + FITS_WITHIN_KWH


def _reachable_levels(config: AssignmentConfig) -> np.ndarray:
    drivers, chargers = config.site.drivers, config.site.chargers
    requests_kwh = drivers.request_kwh.values
    known = newest = {(0.0,) * chargers}
    vehicles = int(max(drivers.on_workdays.values[-1], drivers.on_other_days.values[-1], 1))
    moves_a_state = len(requests_kwh) * chargers**2
    for _ in range(vehicles):
        if len(known) * moves_a_state > MOST_MOVES:
            raise ConfigError(
                f"exact-dp cannot hold the states of {chargers} chargers and {len(requests_kwh)} sizes of request. "
                "Use fewer chargers or a larger arrivals.step_kwh; the config assignment-small is an example."
            )
        following, fits = _moves(config, np.array(list(newest)).reshape(-1, chargers), requests_kwh)
        newest = set(map(tuple, following[fits].tolist())) - known
        known = known | newest
    if len(known) * max(vehicles, moves_a_state) > MOST_TABLE_ENTRIES:
        raise ConfigError(
            f"exact-dp needs a table of more than {MOST_TABLE_ENTRIES:,} entries. "
            "Lower arrivals.per_day, or give arrivals.request_kwh fewer sizes."
        )
    return np.array(sorted(known))
