"""How much work a solve may do."""

import math
import time
from dataclasses import dataclass, replace
from typing import Self

from evgym.envs.sharing.config import Planning

_SITE_NODES = 30
_FORECAST_TRIALS, _TRIALS_A_SCENARIO = 300, 125


@dataclass(frozen=True)
class Effort:
    """Work is counted, so that results do not depend on the machine. Only a time limit that is reached does that."""

    site_nodes: int = 0
    """Branch-and-bound nodes for each building's own problem; 0 to skip those."""
    trials: int = 0
    """Linear programs that the local search may solve."""
    branching_s: float = 0.0
    """Seconds of branch and bound on the whole problem, afterwards."""
    valid_inequalities: bool = True
    time_limit_s: float = math.inf

    @classmethod
    def for_forecast(cls, settings: Planning, time_limit_s: float = math.inf) -> Self:
        """For a single scenario."""
        return cls(1, _FORECAST_TRIALS, settings.branching_s, settings.valid_inequalities, time_limit_s)

    @classmethod
    def for_candidate(cls, settings: Planning) -> Self:
        """For a sample whose bound is of no use."""
        return cls(0, _TRIALS_A_SCENARIO * settings.scenarios, settings.branching_s, settings.valid_inequalities)

    @classmethod
    def for_replication(cls, settings: Planning, time_limit_s: float) -> Self:
        return replace(cls.for_candidate(settings), site_nodes=_SITE_NODES, time_limit_s=time_limit_s)


class Deadline:
    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return not self.left_s

    def share(self, share: float) -> "Deadline":
        """An earlier one, after a share of the time that is left."""
        return Deadline(share * self.left_s)
