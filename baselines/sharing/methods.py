"""The four solution methods of Table 2, with HiGHS in the place of CPLEX. Every building is linked to every station."""

import time
from typing import NamedTuple

from evgym.baselines.sharing.planning import AT_ONCE, method_for
from evgym.baselines.sharing.reference import ReferenceModel
from evgym.baselines.sharing.saa import plan
from evgym.baselines.sharing.sampling import draw_sample
from evgym.envs.sharing.config import SharingConfig

METHODS = ("direct", "direct-vi", "saa", "saa-vi")
TARGET_GAP = 0.01
"""The paper's stopping rule."""
DIRECT_S = 30
SECONDS_A_STATION_DAY = 30
"""SAA's time limit grows with the size. The paper allows an hour."""
MOST_DIRECT_STATIONS = 3


class Size(NamedTuple):
    stations: int
    buildings: int
    hours: int

    def config(self, base: SharingConfig) -> SharingConfig:
        return base.replace(**self._asdict(), links=self.stations)


SIZES = (
    *(Size(stations, 4 * stations, hours) for stations in range(2, 7) for hours in (12, 24)),
    *(Size(11, 43, 24), Size(12, 48, 72)),
)
"""The small ones of Table 1, and two medium ones. `benchmarks/sharing_plan.py` has large ones."""


def methods_at(base: SharingConfig, size: Size) -> list[str]:
    """HiGHS gets nowhere with a larger printed model. By day there is one solver, which has inequalities of its own."""
    direct = ["direct", "direct-vi"] * (size.stations <= MOST_DIRECT_STATIONS)
    return [*direct, *["saa"] * (method_for(size.config(base).site, 0) == AT_ONCE), "saa-vi"]


def run_method(base: SharingConfig, size: Size, method: str, seed: int) -> dict[str, float]:
    """On one core. `direct` hands the printed model with N scenarios to HiGHS, and `saa` is the tuned solver."""
    config, valid_inequalities = size.config(base), method.endswith("-vi")
    started, gap_of_saving = time.monotonic(), None
    if method.startswith("saa"):
        settings = {"replications": 2, "selection_scenarios": 20, "evaluation_scenarios": 100, "gap": TARGET_GAP}
        settings["time_limit_s"] = SECONDS_A_STATION_DAY * size.stations * size.hours / 24
        settings["valid_inequalities"] = valid_inequalities
        result = plan(config.replace({f"plan.{key}": value for key, value in settings.items()}), seed)
        upper, lower, gap_of_saving = result.upper.mean, result.lower.mean, result.gap_of_saving
    else:
        sample = draw_sample(config.site, config.variability, config.plan.scenarios, (seed,), latin=True)
        upper, lower = ReferenceModel(config.site, sample, valid_inequalities).solve(TARGET_GAP, DIRECT_S)
    return {
        "upper_bound": upper,
        "lower_bound": lower,
        "gap": (upper - lower) / lower if lower > 0 else float("nan"),
        "gap_of_saving": float("nan") if gap_of_saving is None else gap_of_saving,
        "seconds": time.monotonic() - started,
    }
