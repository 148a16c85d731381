"""The four solution methods of Table 2, with HiGHS in the place of CPLEX."""

import time
from typing import NamedTuple

from evgym.baselines.sharing.reference import ReferenceModel
from evgym.baselines.sharing.saa import plan
from evgym.baselines.sharing.sampling import draw_sample
from evgym.envs.sharing.config import SharingConfig

METHODS = ("direct", "direct-vi", "saa", "saa-vi")
TARGET_GAP = 0.01
SECONDS_A_STATION_DAY = 30
"""The time limit grows with the size. The paper allows an hour, and needs 7 to 50 s."""


class Size(NamedTuple):
    stations: int
    buildings: int
    hours: int


SMALL_SIZES = tuple(Size(stations, 4 * stations, hours) for stations in range(2, 7) for hours in (12, 24))
"""Those of Table 1."""


def run_method(base: SharingConfig, size: Size, method: str, seed: int) -> dict[str, float]:
    """On one core. `direct` hands the printed model with N scenarios to HiGHS, and `saa` is the tuned solver."""
    time_limit_s, valid_inequalities = SECONDS_A_STATION_DAY * size.stations * size.hours / 24, method.endswith("-vi")
    settings = {"replications": 2, "selection_scenarios": 20, "evaluation_scenarios": 100, "time_limit_s": time_limit_s}
    config = base.replace({f"plan.{key}": value for key, value in settings.items()}, **size._asdict())
    started = time.monotonic()
    if method.startswith("saa"):
        result = plan(config.replace({"plan.valid_inequalities": valid_inequalities}), seed)
        upper, lower = result.upper.mean, result.lower.mean
    else:
        sample = draw_sample(config.site, config.variability, config.plan.scenarios, (seed,), latin=True)
        upper, lower = ReferenceModel(config.site, sample, valid_inequalities).solve(TARGET_GAP, time_limit_s)
    gap = (upper - lower) / lower if lower > 0 else float("nan")
    return {"upper_bound": upper, "lower_bound": lower, "gap": gap, "seconds": time.monotonic() - started}
