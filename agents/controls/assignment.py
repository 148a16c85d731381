"""Assignment as a score for each charger that has room."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evgym.agents.controls import Controls, Group, Rows
from evgym.core.compiling import inlined, kernel
from evgym.core.records import record
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.common.observation import feature_tables
from evgym.evaluation.policy import Policy

_INPUTS = (
    *("above_emptiest", "above_emptiest_by_request", "above_emptiest_by_lateness", "emptiest"),
    *("above_expected", "past_expected", "room_lost", "room_lost_by_crowding", "room_lost_by_request"),
    *("above_emptiest_by_risk", "emptiest_by_risk", "above_expected_by_risk", "room_lost_by_risk"),
    *("above_emptiest_by_high_risk", "emptiest_by_high_risk", "above_expected_by_high_risk", "room_lost_by_high_risk"),
)
_CHARGER = record(f4=" ".join(_INPUTS))
_GRID = 256
_SAME_LEVEL = 1e-6
_MOST_CROWDING = 4.0
_PEAK_DAYS = 5  # a higher peak is taken to serve on so many days of its month
_LATER_POINTS = 16
_NO_RISK, _RISK_DECADES = 1e-4, 4  # risk rises from 0 to 1 with the logarithm of what refusals would cost


class _AssignmentControlTables(NamedTuple):
    starts: np.ndarray
    scales: np.ndarray  # both from `feature_tables`
    to_come: np.ndarray  # (2, arrived) on other days and on workdays
    room: np.ndarray  # (`_GRID` + 1,) by a charger's level, the share of the requested energy that would still fit
    mean_request: float  # as a share of a charger's capacity
    at_least: np.ndarray  # (2, vehicles) the chance that a day has at least so many
    stakes: float


def _stakes(config: AssignmentConfig) -> float:
    """The price of a refused kWh over what a badly placed one can cost."""
    misplaced = [
        np.ptp(window.price_per_kwh, axis=1).mean() + window.demand_price_per_kw.sum() / (_PEAK_DAYS * config.hours)
        for window in config.site.windows
    ]
    return float(config.refusal_price_per_kwh / (np.mean(misplaced) + 1e-9))


class AssignmentControls(Controls):
    """The charger with the highest `score` takes the vehicle. With outputs of 0 that is the first with room."""

    discrete = True

    def __init__(self, config: AssignmentConfig) -> None:
        drivers, layout = config.site.drivers, config.layout
        self.groups = (Group("charger", config.site.chargers, _INPUTS, ("score",)),)
        requests, so_far = drivers.request_kwh, range(1, round(layout.features["arrived"].scale) + 2)
        to_come = [[drivers.expected_total(workday, each) - each for each in so_far] for workday in (False, True)]
        days = map(drivers.per_day, (False, True))
        exactly = np.array([np.bincount(day.values.astype(int), day.probability, so_far.stop) for day in days])
        fits = requests.values / config.capacity_kwh <= 1 - np.arange(_GRID + 1)[:, None] / _GRID + 1 / _GRID
        self._tables = _AssignmentControlTables(
            *feature_tables(layout, ("level_kwh", "fits", "request_kwh", "arrived", "workday")),
            to_come=np.array(to_come, float),
            room=fits @ (requests.values * requests.probability) / requests.mean,
            mean_request=requests.mean / config.capacity_kwh,
            at_least=exactly[:, ::-1].cumsum(axis=1)[:, ::-1].copy(),
            stakes=_stakes(config),
        )

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        rows = self.groups[0].blank(len(observations))
        _encode(self._tables, observations, rows.features.view(_CHARGER)[..., 0], rows.present)
        return (rows,)

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        return np.where(rows[0].present, outputs[0][..., 0], -np.inf).argmax(axis=1)

    def targets(
        self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray, teacher: Policy
    ) -> Sequence[np.ndarray]:
        # Chargers at the chosen one's level would have done as well.
        level = rows[0].features.view(_CHARGER)["above_emptiest"]
        return (-np.abs(level - level[np.arange(len(actions)), actions][:, None]),)


@inlined
def _risk(tables: _AssignmentControlTables, workday: int, arrived: int, level: float, chargers: int) -> float:
    """From 0 to 1: what the day's later refusals would cost, if the chargers went on filling evenly from `level`."""
    at_least, mean_request = tables.at_least[workday], tables.mean_request
    stride, refused = (len(at_least) - arrived) // _LATER_POINTS + 1, 0.0
    for count in range(arrived + (stride + 1) // 2, len(at_least), stride):
        emptiest = level + ((count - arrived) / chargers - 0.5) * mean_request
        refused += stride * at_least[count] * (1 - tables.room[int(min(max(emptiest, 0.0), 1.0) * _GRID)])
    cost = tables.stakes * refused * mean_request / (chargers * max(at_least[arrived], 1e-12))
    return min(math.log10(1 + cost / _NO_RISK) / _RISK_DECADES, 1.0)


@kernel
def _encode(tables: _AssignmentControlTables, observations: np.ndarray, out: np.ndarray, present: np.ndarray) -> None:
    """Levels are observed in shares of a charger's capacity. Their differences are given in mean requests."""
    at, room, mean_request, chargers = tables.starts[0], tables.room, np.float64(tables.mean_request), out.shape[1]
    for row in range(len(observations)):
        request = observations[row, at.request_kwh]
        arrived = int(observations[row, at.arrived] * tables.scales[0].arrived + 0.5)
        workday = int(observations[row, at.workday] + 0.5)
        later = tables.to_come[workday, arrived]
        lowest, total, all_room = np.float64(1), np.float64(0), 0.0
        for charger in range(chargers):
            level = observations[row, at.level_kwh + charger]
            lowest, total, all_room = min(lowest, np.float64(level)), total + level, all_room + room[int(level * _GRID)]
        expected = (total + request + later * mean_request) / chargers
        size, lateness, crowding = request / mean_request - 1, chargers / (chargers + 2 * later), later / (1 + all_room)
        risk = _risk(tables, workday, arrived, (total + request) / chargers, chargers)
        high = risk**4
        for charger in range(chargers):
            if observations[row, at.fits + charger] < 0.5:
                continue
            present[row, charger] = True
            inputs, level = out[row, charger], observations[row, at.level_kwh + charger]
            above, after = (level - lowest) / mean_request, (level + request - expected) / mean_request
            lost = room[int(level * _GRID)] - room[min(int((level + request) * _GRID), _GRID)]
            inputs.above_emptiest, inputs.emptiest = above, 1.0 * (above < _SAME_LEVEL)
            inputs.above_emptiest_by_request, inputs.above_emptiest_by_lateness = above * size, above * lateness
            inputs.above_expected, inputs.past_expected = max(after, 0.0), 1.0 * (after > 0)
            inputs.room_lost, inputs.room_lost_by_request = lost, lost * size
            inputs.room_lost_by_crowding = lost * min(crowding, _MOST_CROWDING)
            emptiest, beyond = inputs.emptiest, inputs.above_expected
            inputs.above_emptiest_by_risk, inputs.above_emptiest_by_high_risk = above * risk, above * high
            inputs.emptiest_by_risk, inputs.emptiest_by_high_risk = emptiest * risk, emptiest * high
            inputs.above_expected_by_risk, inputs.above_expected_by_high_risk = beyond * risk, beyond * high
            inputs.room_lost_by_risk, inputs.room_lost_by_high_risk = lost * risk, lost * high
