"""The study of Ramos Muñoz and Jabbari (2022), sections 6 and 7.1, on generated commuters."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from evgym.baselines.octopus import study_pictures
from evgym.baselines.octopus.sizing import REFERENCE, least_chargers, with_chargers
from evgym.core.seeds import evaluation_seeds
from evgym.envs.common.config import load_config
from evgym.envs.octopus.config import OctopusConfig
from evgym.evaluation.policy import make_policy
from evgym.evaluation.rollout import run_episode
from evgym.parallel.executor import Executor
from evgym.reporting.pages import Column, Table
from evgym.reporting.report import Report
from evgym.reporting.study import beside_the_paper, row

STRUCTURES, QUICK_STRUCTURES = 50, 2
STEP_MINUTES, METER_MINUTES = 5, 15
YEARS = (2018, 2019)
OUTPUT_KW = {4: 3.6, 8: 7.2}
SIGNALS = ("early", "valley-filling", "augmented")

# The paper's figures. Keys are (vehicles, cables).
TABLE_2 = {(100, 4): (25, 25.1, 27), (500, 4): (125, 125.48, 129), (100, 8): (13, 13, 13), (500, 8): (63, 63, 63)}
PEAK_KW = {"early": "slightly above 400", "valley-filling": 190}
SAVING_CASES = (("valley-filling", 2018), ("augmented", 2018), ("augmented", 2019))
REAL_TIME_CHARGERS = {"early": "under 66", "valley-filling": 79, "augmented": "under 66"}
REAL_TIME_CASES = ((500, 8), (100, 4))
REASONABLE_FACTOR = 2
"""The search in real time gives up beyond this many times the fewest chargers."""


class Outcome(NamedTuple):
    rows: list[dict[str, Any]]
    curves_kw: dict[str, np.ndarray]


def _config(vehicles: int = 100, cables: int = 4, **more: Any) -> OctopusConfig:
    chargers = [{"cables": cables, "output_kw": OUTPUT_KW[cables]}]
    settings = {"vehicles": vehicles, "chargers": chargers, "step_minutes": STEP_MINUTES, "description": "", **more}
    return cast(OctopusConfig, load_config("octopus", settings))


def _planned_ahead(vehicles: int, cables: int, seed: int) -> Outcome:
    """Size one structure, then run each policy in it. Whether a group can be served does not depend on the signal."""
    count = least_chargers(_config(vehicles, cables), "early", [seed])
    assert count is not None  # a vehicle alone on a charger is always served
    rows, curves_kw = [], {}
    for year in YEARS:
        config = with_chargers(_config(vehicles, cables, tariff=f"sce-tou-gs3-{year}"), count)
        meter = config.replace(step_minutes=METER_MINUTES).site
        for policy in (REFERENCE, *SIGNALS):
            curve = f"{policy} {year}" if policy == "augmented" else policy  # only that one looks at the tariff
            if curve not in curves_kw:
                curves_kw[curve] = _load_kw(config, policy, seed)
            metered_kw = curves_kw[curve].reshape(meter.clock.steps, -1).mean(axis=1)
            rows.append(
                {
                    **{"seed": seed, "vehicles": vehicles, "cables": cables, "year": year, "policy": policy},
                    "chargers": vehicles if policy == REFERENCE else count,
                    "delivered_kwh": float(metered_kw.sum() * meter.clock.step_hours),
                    "peak_kw": float(metered_kw.max()),
                    "step_peak_kw": float(curves_kw[curve].max()),
                    "on_peak_kw": float(metered_kw[meter.on_peak].max()),
                    "bill": float(meter.rates.bill(metered_kw).total),
                }
            )
    return Outcome(rows, curves_kw)


def _load_kw(config: OctopusConfig, policy: str, seed: int) -> np.ndarray:
    trace = run_episode(config, make_policy(policy, config), seed, keep_trace=True).trace
    assert trace is not None
    return np.asarray(trace["power_kw"])


def _in_real_time(vehicles: int, cables: int, policy: str, seed: int) -> dict[str, Any]:
    config = _config(vehicles, cables, information="on-arrival")
    count = least_chargers(config, policy, [seed], REASONABLE_FACTOR * config.fewest_chargers)
    return {"seed": seed, "vehicles": vehicles, "cables": cables, "policy": policy, "chargers": count}


def reproduce(quick: bool, seed: int, executor: Executor) -> Report:
    seeds = list(evaluation_seeds(seed, QUICK_STRUCTURES if quick else STRUCTURES))
    tasks = [(*case, each) for case in TABLE_2 for each in seeds]
    outcomes = dict(zip(tasks, executor.map(_planned_ahead, tasks, "Structures"), strict=True))
    real_time_tasks = [(*case, policy, each) for case in REAL_TIME_CASES for policy in SIGNALS for each in seeds]
    real_time_rows = executor.map(_in_real_time, real_time_tasks, "Structures in real time")
    structure_rows = [each for outcome in outcomes.values() for each in outcome.rows]

    ahead, real_time = pd.DataFrame(structure_rows), pd.DataFrame(real_time_rows).astype({"chargers": float})
    means = ahead.groupby(["vehicles", "cables", "year", "policy"]).mean().drop(columns="seed")
    means["saving"] = 1 - means["bill"] / means["bill"].xs(REFERENCE, level="policy")
    rows = [row(name, paper, round(float(ours), 2)) for name, paper, ours in _comparisons(ahead, means, real_time)]
    shown = seeds[1]  # the paper shows its second structure
    curves_kw = {cables: _curves_kw(outcomes[500, cables, shown], cables, shown) for cables in OUTPUT_KW}
    rates = {year: _config(tariff=f"sce-tou-gs3-{year}").site.rates for year in YEARS}
    return Report(
        title="Octopus chargers: the study of Ramos Muñoz and Jabbari (2022)",
        headline=_headline(means, len(seeds)),
        parts=[
            beside_the_paper(rows, style="g"),
            study_pictures.load_curves(curves_kw, rates),
            study_pictures.peaks(ahead),
            study_pictures.bills(ahead),
            _means_table(means),
        ],
        data={"rows": rows, "seeds": seeds, "config": _config().model_dump(mode="json")},
        notes=_notes(means),
        csv_files={"structures.csv": structure_rows, "real_time.csv": real_time_rows},
    )


def _curves_kw(outcome: Outcome, cables: int, seed: int) -> dict[str, np.ndarray]:
    finer = with_chargers(_config(500, cables, protocol={"slot_minutes": 15}), outcome.rows[-1]["chargers"])
    return {**outcome.curves_kw, "early 15": _load_kw(finer, "early", seed)}


def _comparisons(ahead: pd.DataFrame, means: pd.DataFrame, real_time: pd.DataFrame) -> Iterator[tuple[str, Any, Any]]:
    sized = ahead[ahead["policy"] == "early"].groupby(["vehicles", "cables"])["chargers"]
    for (vehicles, cables), figures in TABLE_2.items():
        counts = sized.get_group((vehicles, cables))
        for word, paper, ours in zip(
            ("least", "mean", "most"), figures, counts.agg(["min", "mean", "max"]), strict=True
        ):
            yield f"Chargers, {vehicles} vehicles, {cables} cables: {word}", paper, ours
    for key, name in (("peak_kw", "Peak"), ("step_peak_kw", f"{STEP_MINUTES}-minute peak")):
        for (policy, paper_kw), cables in product(PEAK_KW.items(), OUTPUT_KW):
            ours = means[key][500, cables, 2018, policy]
            yield f"{name} (kW), {policy}, 500 vehicles, {cables} cables", paper_kw, ours
    for vehicles, cables in sorted(TABLE_2):
        for policy, year in SAVING_CASES:
            saving = means["saving"][vehicles, cables, year, policy]
            yield f"Saving (%), {policy}, {year}, {vehicles} vehicles, {cables} cables", "32 to 40", 100 * saving
    searched = real_time.groupby(["vehicles", "cables", "policy"])["chargers"]
    for policy, paper_count in REAL_TIME_CHARGERS.items():
        counts = searched.get_group((500, 8, policy))
        beyond = f" ({counts.isna().sum()} beyond reach)" if counts.isna().any() else ""
        yield f"Real-time chargers, {policy}, 500 vehicles, 8 cables{beyond}", paper_count, counts.mean()
    for policy in SIGNALS:
        counts = searched.get_group((100, 4, policy))
        yield f"Real-time chargers, {policy}, 100 vehicles, 4 cables", "not given", counts.mean()
    failures = real_time.query("cables == 4")["chargers"].isna().sum()
    most = REASONABLE_FACTOR * _config(100, 4).fewest_chargers
    yield f"Real-time runs that {most} 4-cable chargers do not serve", "several", failures


def _headline(means: pd.DataFrame, structures: int) -> str:
    four, eight = (means.xs((500, cables, 2018)) for cables in OUTPUT_KW)
    best = "valley-filling"
    return (
        f"Over {structures} structures, 500 vehicles need {four['chargers'][best]:.1f} chargers with 4 cables or "
        f"{eight['chargers'][best]:.1f} with 8 (the paper: 125.5 and 63). Valley filling cuts their peak from "
        f"{four['peak_kw'][REFERENCE]:.0f} kW to {four['peak_kw'][best]:.0f} and {eight['peak_kw'][best]:.0f} kW "
        "(the paper: about 190)."
    )


def _means_table(means: pd.DataFrame) -> Table:
    columns = [
        Column("policy", "Policy"),
        *(Column(key, key.title(), "d") for key in ("vehicles", "cables", "year")),
        Column("peak_kw", "Peak (kW)", ",.0f"),
        Column("on_peak_kw", "On-peak peak (kW)", ",.0f"),
        Column("bill", "Monthly bill (USD)", ",.0f"),
        Column("saving", "Saving", ".1%"),
    ]
    rows: Any = means.reset_index().to_dict("records")
    return Table("Means over the structures", columns, rows, "The figures behind Figures 5 and 6.", printed=False)


def _notes(means: pd.DataFrame) -> list[str]:
    small, large = (means.xs((vehicles, 8, 2018, REFERENCE)) for vehicles in (100, 500))
    fixed = _config().tariff.fixed_per_month
    return [
        "The paper draws its vehicles from the national survey, and these come from a generator fitted to its Boston "
        f"car commutes. They take {large['delivered_kwh'] / 500:.1f} kWh each; the paper does not say what its own do. "
        "The valley's level rises with that energy, and the savings fall.",
        "The paper names no tariff and no month. These are SCE's TOU-GS-3 in summer, for 21 workdays, with the fixed "
        f"charge, which in 2018 is {fixed / small['bill']:.0%} of the uncontrolled bill for 100 vehicles and "
        f"{fixed / large['bill']:.0%} for 500, and which no policy can save.",
        "Savings are smaller for 100 vehicles, whose few chargers cannot even out each other's loads.",
        f"Times are rounded to {STEP_MINUTES} minutes. Peaks and bills are those of a meter that averages over "
        f"{METER_MINUTES} minutes; the paper does not say over how long its own are.",
        f"In real time, means leave out structures that need more than {REASONABLE_FACTOR} times the fewest chargers.",
    ]
