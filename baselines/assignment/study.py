"""Table I and Figures 3 and 4 of Ferguson et al., beside the paper's figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from evgym.baselines.assignment import curves
from evgym.baselines.assignment.annual import PAPER_LIMIT, annual_saving, annual_table, node_configs
from evgym.baselines.assignment.sizing import curve_rows, trial_figures
from evgym.baselines.assignment.sweep import Sweep, percent_saved, run_sweep
from evgym.baselines.assignment.trials import UNCONTROLLED
from evgym.envs.common.config import load_config
from evgym.parallel.executor import Executor
from evgym.reporting.pages import Column, Picture, Table
from evgym.reporting.report import Report
from evgym.reporting.study import Row, row

CASES = (UNCONTROLLED, "first-fit", "next-fit", "worst-fit", "oracle")
_QUICK = {"sizing.months": 4, "oracle.gap": 0.005}


class Half(NamedTuple):
    """One half of Table I, with a value for each case."""

    name: str
    config: str
    paper: dict[str, tuple[float | None, ...]]


HALVES = (
    Half(
        "Without demand charge",
        "assignment-energy",
        {
            "energy_cost": (43.15, 40.75, 30.79, 32.43, 29.92),
            "chargers": (16, 16, 22, 19, 18),
            "charger_cost": (9.65, 9.65, 13.27, 11.46, 10.85),
            "daily_cost": (52.80, 50.40, 44.06, 43.89, 40.77),
            "saving_on_1": (None, 4.55, 16.56, 16.69, 22.77),
            "saving_on_2": (None, None, 12.58, 12.72, 19.10),
        },
    ),
    Half(
        "With demand charge",
        "assignment",
        {
            "energy_cost": (42.49, 39.02, 31.02, 30.60, 27.49),
            "demand_cost": (25.91, 9.71, 0.22, 0.48, 0.01),
            "chargers": (16, 16, 22, 19, 23),
            "charger_cost": (9.65, 9.65, 13.27, 11.46, 13.87),
            "daily_cost": (78.05, 58.38, 44.51, 42.54, 41.37),
            "saving_on_1": (None, 25.20, 42.98, 45.50, 47.00),
            "saving_on_2": (None, None, 23.76, 27.14, 29.14),
        },
    ),
)
_PAPER_LEAST = {"worst-fit": 16, "oracle": 15}
_QUANTITIES = {
    "energy_cost": ("energy cost", ".2f"),
    "demand_cost": ("demand cost", ".2f"),
    "chargers": ("chargers", "d"),
    "charger_cost": ("charger cost", ".2f"),
    "daily_cost": ("total daily cost", ".2f"),
    "saving_on_1": ("saving from case 1 (%)", ".1f"),
    "saving_on_2": ("saving from case 2 (%)", ".1f"),
}
_NOTES = [
    "The paper's arrivals, requests, charger rating and building are not published. Ours are assumed, and fitted "
    "only to its status quo: cases 1 and 2.",
    "Case 4 differs in energy: our Worst Fit levels its chargers almost as evenly as the oracle. The paper's pays "
    "32.43 for energy, more than its own 30.60 with the same chargers and a demand charge to avoid, which exact "
    "plans on the same days cannot give.",
    "Worst Fit refuses large requests once the levels are even, so the fewest chargers with which it is reliable "
    "depend on the tails of the assumed distributions.",
    "Lower half: our office's load is nearly flat from 8:00 to 17:00, so no plan can keep all charging under the "
    "target. The paper's demand costs of almost 0 in cases 3 to 5 suggest a building with a marked peak in the "
    "dear hours. Its halves also seem to use different days, since case 1's energy cost differs between them.",
]


def reproduce(quick: bool, seed: int, executor: Executor, prices: Sequence[Path] | None = None) -> Report:
    """`prices` adds Figure 4's quantity: the annual saving of Next Fit."""
    parts: list[Table | Picture] = []
    # This comes first, so that a fault in the price files shows before the long part.
    nodes = [annual_saving(config, seed, executor) for config in node_configs(prices)] if prices else []
    rows, curve_table, configs, costs = [], [], {}, []
    for half in HALVES:
        config: Any = load_config(half.config, _QUICK if quick else None)
        sweep = run_sweep(config, seed, executor, CASES)
        ours = _cases(sweep)
        rows += _rows(half, ours, sweep)
        parts += [_table(half, ours), curves.cost_curves(sweep, f"Figure 3, {half.name.lower()}")]
        curve_table += [{"half": half.name, **point} for point in curve_rows(sweep)]
        configs[half.config] = config.model_dump(mode="json")
        costs.append(ours)
    notes = ["This is the quick study: four months, and an oracle within 0.5%."] * quick + _NOTES
    data = {"rows": rows, "curves": curve_table, "seeds": sweep.seeds, "config": configs}
    if nodes:
        data["nodes"] = nodes
        rows += [row(f"Annual saving of Next Fit (%), {node['prices']}", PAPER_LIMIT, node["saving"]) for node in nodes]
        parts.append(annual_table(nodes))
        notes += [note for node in nodes for note in node["notes"]]
    return Report(
        title="Charger assignment and sizing: Ferguson, Nagaraj, Kara and Alizadeh (2018)",
        headline=_headline(*costs),
        parts=parts,
        notes=notes,
        data=data,
        csv_files={"rows.csv": rows, "curves.csv": curve_table},
    )


def _cases(sweep: Sweep) -> list[dict[str, Any]]:
    cases = [trial_figures(sweep.methods[method].best) for method in CASES]
    return [
        {**case, **{f"saving_on_{n}": percent_saved(case["daily_cost"], cases[n - 1]["daily_cost"]) for n in (1, 2)}}
        for case in cases
    ]


def _rows(half: Half, ours: list[dict[str, Any]], sweep: Sweep) -> list[Row]:
    rows = [
        row(f"{half.name}, case {case + 1} ({method}): {_QUANTITIES[key][0]}", paper, ours[case][key])
        for case, method in enumerate(CASES)
        for key, values in half.paper.items()
        if (paper := values[case]) is not None
    ]
    if half is HALVES[0]:
        rows += [
            row(f"Least reliable chargers, {method}", paper, sweep.methods[method].least_chargers)
            for method, paper in _PAPER_LEAST.items()
        ]
    return rows


def _table(half: Half, ours: list[dict[str, Any]]) -> Table:
    def cell(key: str, case: int) -> str | None:
        paper, style = half.paper[key][case], _QUANTITIES[key][1]
        return None if paper is None else f"{ours[case][key]:{style}} ({paper:{style}})"

    keys = [key for key in half.paper if key != "charger_cost"]
    rows = [
        {"case": f"{case + 1} {method}", **{key: cell(key, case) for key in keys}} for case, method in enumerate(CASES)
    ]
    columns = [Column("case", "Case"), *(Column(key, _QUANTITIES[key][0].capitalize()) for key in keys)]
    return Table(f"Table I, {half.name.lower()}", columns, rows, "USD a day: ours, and the paper's in brackets.")


def _headline(energy_only: list[dict[str, Any]], with_demand: list[dict[str, Any]]) -> str:
    pairs = zip(energy_only, HALVES[0].paper["daily_cost"], strict=True)
    differences = ", ".join(f"{case['daily_cost'] / paper - 1:+.1%}" for case, paper in pairs if paper)
    return (
        f"Without the demand charge, the total daily costs of cases 1 to 5 differ from the paper's by {differences}. "
        f"Worst Fit saves {energy_only[3]['saving_on_1']:.0f}% on the status quo without the demand charge, and "
        f"{with_demand[3]['saving_on_1']:.0f}% with it."
    )
