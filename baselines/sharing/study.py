"""The study of Quddus et al. (2018): the methods of Table 2, and the sensitivities of section 4.3."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from evgym.baselines.sharing.methods import DIRECT_S, METHODS, SIZES, TARGET_GAP, methods_at, run_method
from evgym.baselines.sharing.parts import Part, Partition
from evgym.baselines.sharing.sensitivity import (
    BASE,
    LINK_SCALES,
    NO_LINKS,
    OUTAGE_HOURS,
    OUTAGE_STARTS,
    SOLAR_SCALES,
    VARIABILITIES,
    VARIANTS,
    Result,
    Variant,
    run_variants,
)
from evgym.core.seeds import evaluation_seeds
from evgym.envs.common.config import load_config
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.render import MIX_CAPTION, mix_figure
from evgym.envs.sharing.site import SharingSite
from evgym.parallel.executor import Executor
from evgym.reporting.pages import Picture
from evgym.reporting.plots import new_figure, to_picture
from evgym.reporting.report import Report
from evgym.reporting.study import Row, beside_the_paper, row

SCENARIOS, QUICK_SCENARIOS = 20, 8

# The paper's figures. Table 2: each size's gap in percent and seconds, for each method.
TABLE_2: tuple[tuple[float | None, ...], ...] = (
    (0.09, 6.63, 0.16, 7.04, 0.08, 8.61, 0.11, 8.91),
    (0.13, 11.24, 0.17, 13.47, 0.14, 15.66, 0.19, 13.87),
    (0.14, 9.57, 0.15, 8.25, 0.23, 11.47, 0.34, 12.62),
    (0.23, 19.79, 0.33, 12.98, 0.29, 22.64, 0.27, 20.74),
    (0.16, 11.78, 0.64, 14.82, 0.18, 16.85, 0.42, 14.97),
    (0.28, 27.02, 0.49, 19.88, 0.44, 32.87, 0.16, 29.14),
    (0.34, 17.64, 0.67, 10.24, 0.36, 19.64, 0.27, 18.35),
    (0.46, 38.06, 0.34, 24.38, 0.28, 42.05, 0.25, 33.64),
    (0.35, 22.09, 0.75, 15.09, 0.74, 25.67, 0.55, 23.78),
    (0.24, 49.87, 0.41, 38.54, 0.68, 30.41, 0.28, 35.64),
    (*[None] * 6, 0.38, 652.41),
    (*[None] * 6, 0.44, 1143.81),
)
PAPER_BUILDINGS = 43
TABLE_3 = {0.0: 18_073, 0.8: 16_908, 0.9: 16_349, 1.0: 15_820, 1.1: 15_338, 1.2: 14_757}
TABLE_5_COLUMNS = (
    *(("building", name) for name in ("grid", "generator", "solar", "battery", "links")),
    *(("station", name) for name in ("grid", "v2g", "solar", "links")),
)
TABLE_5 = (
    (-17.69, 11.57, -0.52, 18.65, 2.68, -19.83, 10.35, -0.47, 8.91),
    (-20.22, 12.17, 0.78, 19.65, 3.14, -21.98, 11.35, 0.33, 8.52),
    (-11.24, 9.63, 0.46, 15.67, 3.15, -7.65, 4.82, 0.67, 5.64),
    (-5.75, 7.68, 0.25, 9.68, 2.98, -5.69, 3.12, 0.32, 4.37),
    (-24.89, 14.74, 0.16, 22.52, 3.03, -21.23, 11.21, 0.63, 7.25),
    (-21.53, 13.54, 0.67, 20.68, 3.87, -22.93, 12.67, 0.84, 8.62),
)
TABLE_6 = {
    0.5: (18_170, 19_213),
    0.75: (16_717, 18_327),
    1.0: (15_820, 18_073),
    1.25: (14_960, 17_868),
    1.5: (14_344, 17_747),
}
"""With links, and without."""

NOTES = (
    "The paper publishes no prices, loads or generator coefficients, so only directions and rough shares can match.",
    "Links save less here. On the whole network most of their saving is the penalty for shortages, at buildings that "
    "reach the assumed import limit while their modes are committed. The rest is a few cents a kWh for a generator's "
    "spare power, since all sites pay one price. The paper's saving of 2,253 a day is about twice its stations' whole "
    "cost. As printed, its model lets swaps exceed the vehicles' demand and be passed on, and charges batteries "
    "outside the grid limits; both are closed here.",
    "Links of 80 to 120 kW cost about the same here, because a generator makes 90 kW and has far less to spare.",
    "Solar saves less here. Half as much again on the paper's 5,125 square metres is about 2,500 kWh a day, worth "
    "under 450 at the peak price, where Table 6 saves 1,476 with links and 326 without.",
    "The medium rows of Table 2 are garbled in our copy. For 11 stations, 0.38% is the reading that fits the column's "
    "average; it could be 0.72%.",
    "Next to nothing is sold to the grid here: the assumed selling price is below what a generator's kWh costs.",
    "In an outage a site leans on its links far more here: it takes little from them on a normal day, and power from "
    "a neighbour's meter costs only the fee more. Generators already run flat out by day.",
)

_SUMMED = ("cost", "building_cost", "station_cost", "shortage_cost")
_USES = {
    "grid": "import_kw",
    "generator": "generator_kw",
    "battery": "discharge_kw",
    "v2g": "v2g_kw",
    "links": "received_kw",
}


def _percent(value: float, base: float) -> float:
    return 100 * (value / base - 1)


def _method_rows(outcomes: dict[tuple[int, str], dict[str, float]]) -> Iterator[Row]:
    for (index, method), outcome in outcomes.items():
        size, at = SIZES[index], 2 * METHODS.index(method)
        name = f"{size.stations} stations, {size.hours} h, {method}"
        yield row(f"{name}: gap (%)", TABLE_2[index][at], 100 * outcome["gap"])
        yield row(f"{name}: seconds", TABLE_2[index][at + 1], outcome["seconds"])
        if method.startswith("saa"):
            yield row(f"{name}: gap (% of the possible saving)", None, 100 * outcome["gap_of_saving"])


def _link_rows(cost: dict[Variant, float], buildings: int) -> Iterator[Row]:
    yield row("Cost a day for each building", TABLE_3[1.0] / PAPER_BUILDINGS, cost[BASE] / buildings)
    for scale in (each for each in LINK_SCALES if each != 1):
        name = f"Link limits {scale - 1:+.0%}" if scale else "No links"
        paper = _percent(TABLE_3[scale], TABLE_3[1.0]) if scale in TABLE_3 else None
        yield row(f"{name}: change in cost (%)", paper, _percent(cost[Variant(links=scale)], cost[BASE]))


def _solar_rows(cost: dict[Variant, float]) -> Iterator[Row]:
    for scale in SOLAR_SCALES:
        linked, alone = cost[Variant(solar=scale)], cost[Variant(0.0, scale)]
        name, paper = f"Solar {scale - 1:+.0%}" if scale != 1 else "Solar as given", TABLE_6[scale]
        if scale != 1:
            yield row(f"{name}: change in cost (%)", _percent(paper[0], TABLE_6[1.0][0]), _percent(linked, cost[BASE]))
        yield row(f"{name}: extra cost without links (%)", _percent(paper[1], paper[0]), _percent(alone, linked))


def _variability_rows(results: dict[Variant, Result], network: SharingSite) -> Iterator[Row]:
    """The paper shows these only as pictures, so its column has the direction that its text gives."""
    buildings, stations = network.at_buildings, network.at_stations
    for variability in VARIABILITIES:
        summary, flows = results[Variant(variability=variability)]
        name, more = f"Variability {variability:.0%}", variability > BASE.variability
        rises, falls = (
            (None, None) if variability == BASE.variability else ("more", "less") if more else ("less", "more")
        )
        charged = (flows["charge_kw"][:, stations] / network.stations.charge_kwh).sum(axis=0).mean()
        yield row(f"{name}: change in cost (%)", None, _percent(summary["cost"], results[BASE].summary["cost"]))
        yield row(f"{name}: batteries charged, a station", rises, charged)
        yield row(f"{name}: kWh sold, a building", falls, flows["export_kw"][:, buildings].sum(axis=0).mean())
        yield row(f"{name}: kWh sold, a station", falls, flows["export_kw"][:, stations].sum(axis=0).mean())


def _outage_rows(results: dict[Variant, Result], network: SharingSite, struck: list[int]) -> Iterator[Row]:
    def used_kwh(variant: Variant, kind: str, source: str) -> float:
        flows = results[variant].flows
        sites = [site for site in struck if (site < len(network.buildings)) == (kind == "building")]
        used_kw = (flows["solar_kw"] - flows["spill_kw"]).clip(min=0) if source == "solar" else flows[_USES[source]]
        return float(used_kw[:, sites].sum())

    for start, paper in zip(OUTAGE_STARTS, TABLE_5, strict=True):
        variant, name = Variant(outage_start=start), f"Outage {start:02}:00 to {start + OUTAGE_HOURS:02}:00"
        for (kind, source), figure in zip(TABLE_5_COLUMNS, paper, strict=True):
            usual_kwh = used_kwh(BASE, kind, source)
            ours = _percent(used_kwh(variant, kind, source), usual_kwh) if usual_kwh >= 1 else None
            yield row(f"{name}, {kind}: change in {source} (%)", figure, ours)


def _variability_picture(results: dict[Variant, Result], network: SharingSite) -> Picture:
    figure, axes = new_figure(1, 3, height=3.2)
    stations, edges = network.at_stations, np.arange(len(network.hours) + 1)
    for variability in VARIABILITIES:
        flows = results[Variant(variability=variability)].flows
        curves = (
            flows["charge_kw"][:, stations] / network.stations.charge_kwh,
            (flows["swap_kw"] + flows["discharge_kw"])[:, stations] / network.stations.charge_kwh,
            flows["import_kw"],
        )
        for axis, curve in zip(axes, curves, strict=True):
            axis.stairs(curve.mean(axis=1), edges, label=f"{variability:.0%}", linewidth=1.5)
    titles = ("Batteries charged, a station", "Swapped or discharged, a station", "kW bought, a site")
    for axis, title in zip(axes, titles, strict=True):
        axis.set_title(title, loc="left", fontsize=10)
        axis.set(xlabel="Hour", xticks=range(0, 25, 6))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return to_picture("Demand variability, after Figures 6 and 7", figure)


def _joined(parts: list[Part], of_parts: list[list[Result]]) -> dict[Variant, Result]:
    """Each variant's result for the whole network."""
    order = np.argsort(np.concatenate([part.sites for part in parts]))
    results = {}
    for variant, *own in zip(VARIANTS, *of_parts, strict=True):
        summary = {key: sum(each.summary[key] for each in own) for key in _SUMMED}
        flows = {key: np.hstack([each.flows[key] for each in own])[:, order] for key in own[0].flows}
        results[variant] = Result(summary, flows)
    return results


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _run_mixed(executor: Executor, *kinds: list[tuple[Any, ...]]) -> list[list[Any]]:
    """Each task is a function and its arguments. The kinds are spread evenly, so one estimate of the time holds."""
    places = [(kind, index) for kind, tasks in enumerate(kinds) for index in range(len(tasks))]
    places.sort(key=lambda place: place[1] / len(kinds[place[0]]))
    results = dict(zip(places, executor.map(_call, [kinds[kind][at] for kind, at in places], "The study"), strict=True))
    return [[results[kind, index] for index in range(len(tasks))] for kind, tasks in enumerate(kinds)]


def reproduce(quick: bool, seed: int, executor: Executor) -> Report:
    seeds = evaluation_seeds(seed, 1)
    config = cast(SharingConfig, load_config("sharing-sf", {"stations": 2, "buildings": 8} if quick else None))
    network, generator = config.site, np.random.default_rng(seed)
    parts, scenarios = Partition(network).parts, QUICK_SCENARIOS if quick else SCENARIOS
    # Outages strike a building and a station in turn.
    struck = [
        int(part.sites[-1] if index % 2 else generator.choice(part.buildings)) for index, part in enumerate(parts)
    ]
    runs = [
        (index, method)
        for index, size in enumerate(SIZES[: 1 if quick else None])
        for method in methods_at(config, size)
    ]
    of_parts, of_runs = _run_mixed(
        executor,
        [
            (run_variants, config, part.sites, network.names[site], scenarios, (seed, index))
            for index, (part, site) in enumerate(zip(parts, struck, strict=True))
        ],
        [(run_method, config, SIZES[index], method, seed) for index, method in runs],
    )
    results, outcomes = _joined(parts, of_parts), dict(zip(runs, of_runs, strict=True))

    cost = {variant: float(result.summary["cost"]) for variant, result in results.items()}
    shortages = results[NO_LINKS].summary["shortage_cost"] - results[BASE].summary["shortage_cost"]
    sections = {
        "Link limits (Table 3)": (list(_link_rows(cost, len(network.buildings))), "Against links of 100 kW."),
        "Solar size (Table 6)": (list(_solar_rows(cost)), ""),
        "Demand variability (section 4.3.3)": (list(_variability_rows(results, network)), "Against 15%."),
        "Outages (Table 5)": (
            list(_outage_rows(results, network, struck)),
            "The day's use of each source at the sites that are struck. A dash marks an unused one.",
        ),
        "Solution methods (Table 2)": (
            list(_method_rows(outcomes)),
            f"Fully linked, on one core, and stopped at a gap of {TARGET_GAP:.0%}. `direct` gives the printed model to "
            f"HiGHS for {DIRECT_S} s, where the paper has CPLEX; `saa` is the tuned solver; `vi` adds valid "
            "inequalities. The possible saving is what no-sharing costs above the lower bound. A dash marks a run "
            "that found no plan or no bound.",
        ),
    }
    variants = [{**vars(variant), **result.summary} for variant, result in results.items()]
    return Report(
        title="Energy sharing: the study of Quddus et al. (2018)",
        headline=(
            f"With {len(network.stations)} stations and {len(network.buildings)} buildings, the day costs "
            f"{_percent(cost[NO_LINKS], cost[BASE]):.1f}% more without links, of which "
            f"{100 * shortages / cost[BASE]:.1f} points are the assumed penalty for shortages. The paper has 14.2%."
        ),
        parts=[
            to_picture("The base case, as in Figure 5", mix_figure(network, results[BASE].flows), MIX_CAPTION),
            _variability_picture(results, network),
            *(replace(beside_the_paper(rows, title), caption=caption) for title, (rows, caption) in sections.items()),
        ],
        notes=list(NOTES),
        data={
            "rows": [each for rows, _ in sections.values() for each in rows],
            "variants": variants,
            "quick": quick,
            "seeds": list(seeds),
            "config": config.model_dump(mode="json"),
        },
        csv_files={
            "variants.csv": variants,
            "methods.csv": [
                {**SIZES[index]._asdict(), "method": method, **outcomes[index, method]} for index, method in runs
            ],
        },
    )
