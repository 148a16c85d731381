"""Assignment as a score for each charger that has room."""

from collections.abc import Sequence

import numpy as np

from evgym.agents.controls import Controls, Group, Rows
from evgym.core.compiling import kernel
from evgym.envs.assignment.arrivals import Distribution
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.common.observation import feature_tables

_INPUTS = (
    *("above_emptiest", "above_emptiest_by_request", "above_emptiest_by_lateness", "emptiest"),
    *("above_expected", "past_expected", "room_lost", "room_lost_by_crowding", "room_lost_by_request"),
)
_GRID = 256


def _still_to_come(per_day: Distribution, most: int) -> np.ndarray:
    """The mean number of later vehicles, by how many came before the waiting one."""
    later = per_day.values - np.arange(1, most + 2)[:, None]
    weights = per_day.probability * (later >= 0)
    return (weights * later).sum(axis=1) / weights.sum(axis=1).clip(min=1e-300)


class AssignmentControls(Controls):
    """The charger with the highest `score` takes the vehicle. With outputs of 0 that is the first with room."""

    discrete = True

    def __init__(self, config: AssignmentConfig) -> None:
        drivers, layout = config.site.drivers, config.layout
        self.groups = (Group("charger", config.site.chargers, _INPUTS, ("score",)),)
        self._tables = feature_tables(layout, ("level_kwh", "fits", "request_kwh", "arrived", "workday"))
        most = round(layout.features["arrived"].scale)
        self._to_come = np.array([_still_to_come(drivers.per_day(workday), most) for workday in (False, True)])
        requests = drivers.request_kwh
        self._mean_request = requests.mean / config.capacity_kwh
        # By a charger's level, in shares of its capacity: how much of the requested energy would still fit.
        fits = requests.values / config.capacity_kwh <= 1 - np.arange(_GRID + 1)[:, None] / _GRID + 1 / _GRID
        self._room = fits @ (requests.values * requests.probability) / requests.mean

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        rows = self.groups[0].blank(len(observations))
        _encode(*rows, observations, *self._tables, self._to_come, self._room, self._mean_request)
        return (rows,)

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        return np.where(rows[0].present, outputs[0][..., 0], -np.inf).argmax(axis=1)

    def targets(self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray) -> Sequence[np.ndarray]:
        # Chargers at the chosen one's level would have done as well.
        level = rows[0].features[..., :1]
        return (-np.abs(level - level[np.arange(len(actions)), actions][:, None]),)


@kernel
def _encode(
    features: np.ndarray,
    present: np.ndarray,
    observations: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    to_come: np.ndarray,
    room: np.ndarray,
    mean_request: float,
) -> None:
    """Levels are observed in shares of a charger's capacity. Their differences are given in mean requests."""
    at, chargers = starts[0], present.shape[1]
    for day in range(len(observations)):
        request = observations[day, at.request_kwh]
        arrived = int(observations[day, at.arrived] * scales[0].arrived + 0.5)
        later = to_come[int(observations[day, at.workday] + 0.5), arrived]
        lowest, total, all_room = 1.0, 0.0, 0.0
        for charger in range(chargers):
            level = observations[day, at.level_kwh + charger]
            lowest, total, all_room = min(lowest, level), total + level, all_room + room[int(level * _GRID)]
        expected = (total + request + later * mean_request) / chargers
        size, lateness, crowding = request / mean_request - 1, chargers / (chargers + 2 * later), later / (1 + all_room)
        for charger in range(chargers):
            if observations[day, at.fits + charger] < 0.5:
                continue
            present[day, charger] = True
            level = observations[day, at.level_kwh + charger]
            above, after = (level - lowest) / mean_request, (level + request - expected) / mean_request
            lost = room[int(level * _GRID)] - room[min(int((level + request) * _GRID), _GRID)]
            for column, value in enumerate(
                (above, above * size, above * lateness, 1.0 * (above < 1e-6), max(after, 0.0), 1.0 * (after > 0), lost)
            ):
                features[day, charger, column] = value
            features[day, charger, 7], features[day, charger, 8] = lost * min(crowding, 4.0), lost * size
