"""The case study under other link limits, solar sizes, demand variability and outages: section 4.3."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from evgym.baselines.sharing.by_day import solve_by_day
from evgym.baselines.sharing.effort import Effort
from evgym.baselines.sharing.sampling import draw_sample
from evgym.baselines.sharing.solve import Evaluation, choose_and_improve, evaluate
from evgym.envs.sharing.config import SharingConfig

LINK_SCALES = (0.0, 0.25, 0.8, 0.9, 1.0, 1.1, 1.2)
SOLAR_SCALES = (0.5, 0.75, 1.0, 1.25, 1.5)
VARIABILITIES = (0.05, 0.15, 0.5)
OUTAGE_HOURS = 4
OUTAGE_STARTS = tuple(range(0, 24, OUTAGE_HOURS))


@dataclass(frozen=True)
class Variant:
    links: float = 1.0
    solar: float = 1.0
    """Factors on the limits and the sizes."""
    variability: float = 0.15
    outage_start: int | None = None

    def has_less_than(self, other: "Variant") -> bool:
        """Whether anything that this variant can do, the other can too."""
        alike = replace(self, links=other.links, solar=other.solar) == other
        return alike and self != other and self.links <= other.links and self.solar <= other.solar

    def config(self, base: SharingConfig, outage_site: str) -> SharingConfig:
        changes: dict[str, Any] = {
            "link.limit_kw": np.multiply(base.link.limit_kw, self.links).tolist(),
            "building.solar_kw": base.building.solar_kw * self.solar,
            "station.solar_kw": base.station.solar_kw * self.solar,
            "variability": self.variability,
        }
        if self.outage_start is not None:
            changes["outages"] = [{"start_hour": self.outage_start, "hours": OUTAGE_HOURS, "sites": [outage_site]}]
        return base.replace(changes)


BASE, NO_LINKS = Variant(), Variant(links=0.0)
VARIANTS = (
    *sorted(
        {Variant(links=scale) for scale in LINK_SCALES}
        | {Variant(links, solar) for links in (0.0, 1.0) for solar in SOLAR_SCALES},
        key=lambda variant: (variant.links, variant.solar),
    ),
    *(Variant(variability=each) for each in VARIABILITIES if each != BASE.variability),
    *(Variant(outage_start=start) for start in OUTAGE_STARTS),
)
"""Each comes after all that have less than it."""


class Result(NamedTuple):
    summary: dict[str, float]
    flows: dict[str, np.ndarray]
    """The environment's, as means over the scenarios."""


def run_variants(
    base: SharingConfig, sites: np.ndarray, outage_site: str, scenarios: int, seed: tuple[int, int]
) -> list[Result]:
    """Plan and evaluate each of `VARIANTS` for one part of the network, on common random numbers.

    A variant also tries the commitments and swaps of those that have less, and keeps them if they cost less.
    So no fault of the search can make wider links or more solar look dearer.
    """
    networks = {variant: variant.config(base, outage_site).site.part(sites) for variant in VARIANTS}
    planning, fresh = (
        {
            each: draw_sample(networks[each], each.variability, scenarios, (*seed, stream), latin=True)
            for each in VARIANTS
        }
        for stream in range(2)
    )
    afresh = Effort(trials=50 * scenarios)
    starts = {each: solve_by_day(networks[each], planning[each], afresh).modes for each in (BASE, NO_LINKS)}
    best: dict[Variant, tuple[np.ndarray, Evaluation]] = {}
    for variant, network in networks.items():
        candidates = list(starts.values())
        if variant.variability != BASE.variability or variant.outage_start is not None:
            effort = afresh if variant.outage_start is None else Effort()
            candidates.append(solve_by_day(network, planning[variant], effort).modes)
        modes = choose_and_improve(network, candidates, planning[variant], Effort(trials=25 * scenarios))
        options = [(modes, evaluate(network, modes, fresh[variant]))]
        lesser = [each for each in best if each.has_less_than(variant)]
        if lesser:
            modes, evaluation = min((best[each] for each in lesser), key=_mean_cost)
            options.append((modes, evaluate(network, modes, fresh[variant], stocks=evaluation.stocks)))
        modes, evaluation = min(options, key=_mean_cost)
        best[variant] = modes, evaluate(network, modes, fresh[variant], scenarios, evaluation.stocks)
    return [Result(_means(each.summaries), _means(each.traces)) for _, each in best.values()]


def _mean_cost(option: tuple[np.ndarray, Evaluation]) -> float:
    return float(option[1].costs.mean())


def _means(records: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.mean([record[name] for record in records], axis=0) for name in records[0]}
