"""The case study of Tucker et al.: Table II, and the feasibility map of section IV-D."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import PercentFormatter

from evgym.baselines.lot.heuristics import Uncontrolled
from evgym.baselines.lot.scenario_mpc import ScenarioMpc
from evgym.core.clock import MINUTES_A_DAY
from evgym.core.seeds import evaluation_seeds
from evgym.envs.common.config import load_config
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.env import LotVectorEnv
from evgym.evaluation.rollout import run_episode
from evgym.parallel.executor import Executor
from evgym.reporting.pages import Column, Picture, Table
from evgym.reporting.plots import COLOURS, new_figure, shade_periods, to_picture
from evgym.reporting.report import Report
from evgym.reporting.study import Row, row

PAPER_PEAK_KW = 169
_FIRST_HOUR = 0.999  # just under 1, since observations are float32
_LEAST_DIFFERENCE = 1.0  # in percent of the status quo
_MAP_EPISODES = 100
_MAP_SHARES = (0.25, 0.5, 0.75, 1.0)
_MAP_LIMITS_KW = (25, 50, 75, 100, 110, 125, 150, 200, 250)
_QUANTITIES = {"delivered_kwh": "energy delivered", "energy_cost": "energy cost", "peak_kw": "demand charge"}
_DIRECTION_COLUMNS = (Column("claim", "Claim"), Column("holds", "Holds", "s"), Column("evidence", "Evidence", "s"))
INFEASIBLE = "infeasible"

ARRIVALS = {
    "per_day": [34] * 5 + [3, 3],  # for about the status quo's peak; within the paper's 700 to 1,000 sessions a month
    "block_share": [0.2, 0.2, 1, 10, 62, 12, 6, 4, 2, 1.3, 0.8, 0.5],  # assumed
    # Table I, but for the morning's three blocks: its 6 hours would end most stays before 16:00.
    "stay_hours": [4.633, 2.033, 3.867, 10, 8, 6.033, 11.25, 16.1, 16.45, 23.317, 25.9, 10.017],
    "stay_spread": [0.35] * 3 + [0.1, 0.1, 0.15] + [0.35] * 6,  # assumed
}
"""After the paper's text: most sessions start around 8:00 to 9:00, and end between 16:00 and 18:00.

Arrivals are even within a two-hour block, so ours are spread from 8:00 to 10:00.
"""
_JUNE_DAYS = 30

Runs = list[tuple[dict[str, float], np.ndarray]]


class Test(NamedTuple):
    name: str
    utility_weight: float
    limit_kw: float
    forced_share: float
    paper: tuple[float, float, float] | str | None = None
    """Energy, its cost and the demand charge, in percent of the status quo."""
    need_estimate: str = "updated"
    demand_factor: float = 1.0


TABLE_II = (
    Test("01", 2, 250, 0.5, (50.13, 45.78, 64.50)),
    Test("02", 2, 150, 0.5, (50.01, 45.83, 88.76)),
    Test("03", 2, 125, 0.5, (50.68, 46.33, 73.96)),
    Test("04", 2, 110, 0.5, (50.44, 45.94, 65.09)),
    Test("05", 2, 110, 0.0, (44.20, 36.40, 65.09)),
    Test("06", 2, 100, 0.0, (45.05, 37.45, 59.17)),
    Test("07", 10, 100, 0.0, (81.93, 81.36, 59.17)),
    Test("08", 10, 150, 0.0, (83.85, 81.03, 88.76)),
    Test("09", 10, 250, 0.0, (84.21, 80.98, 89.94)),
    Test("10", 10, 100, 0.5, INFEASIBLE),
    Test("11", 10, 110, 0.5, (81.76, 81.09, 65.09)),
    Test("12", 10, 150, 0.5, (83.49, 81.80, 88.76)),
    Test("13a", 10, 150, 1.0, INFEASIBLE),
    Test("13b", 10, 250, 1.0, (87.25, 84.81, 97.63)),
)
# Not in the paper: tighter limits, another reading of the bound (1c), and cheaper peaks.
FURTHER_TESTS = (
    Test("A", 10, 60, 0.0),
    Test("B", 10, 45, 0.0),
    Test("C", 10, 30, 0.0),
    Test("D", 10, 100, 1.0),
    Test("E", 10, 50, 1.0),
    Test("F", 2, 250, 0.5, need_estimate="fixed"),
    Test("G", 10, 250, 0.0, need_estimate="fixed"),
    Test("H", 10, 250, 0.0, demand_factor=0.25),
    Test("I", 10, 250, 0.0, demand_factor=0.01),
)


def _run(config: LotConfig, seed: int, controlled: bool) -> tuple[dict[str, float], np.ndarray]:
    episode = run_episode(config, (ScenarioMpc if controlled else Uncontrolled)(config), seed, keep_trace=True)
    assert episode.trace is not None
    return episode.totals, episode.trace["power_kw"]


def _with_demand_times(config: LotConfig, factor: float) -> LotConfig:
    prices = (factor * charge.price_per_kw for charge in config.tariff.demand)
    return config.replace({f"tariff.demand.{index}.price_per_kw": price for index, price in enumerate(prices)})


def study_config(days: int) -> LotConfig:
    """From 17 June 2019. As in the paper, these days pay the whole month's demand charge, so pro-rating is undone."""
    config = load_config("lot", {"days": days, **{f"arrivals.{key}": value for key, value in ARRIVALS.items()}})
    assert isinstance(config, LotConfig)
    return _with_demand_times(config, _JUNE_DAYS / days)


def _configured(base: LotConfig, test: Test) -> LotConfig:
    controller = {key: getattr(test, key) for key in ("utility_weight", "forced_share", "need_estimate")}
    base = _with_demand_times(base, test.demand_factor)
    return base.replace(limit_kw=test.limit_kw, scenario_mpc={**base.scenario_mpc.model_dump(), **controller})


def forced_peaks_kw(config: LotConfig, forced_share: float, seeds: range) -> np.ndarray:
    """For each episode, the highest load of the forced first hours alone: the least limit that is feasible."""
    envs = LotVectorEnv(len(seeds), config.replace(limit_kw=float(config.site.rating_kw.sum())))
    observations, peaks_kw = envs.reset(seed=seeds.start)[0], np.zeros(len(seeds))
    for _ in range(config.site.windows[0].clock.steps):
        view = envs.config.layout.view(observations)
        forced_kw = view.charging * (view.hours_plugged < _FIRST_HOUR) * forced_share * config.site.rating_kw
        peaks_kw = np.maximum(peaks_kw, forced_kw.sum(axis=1))
        observations = envs.step(to_action(config, forced_kw))[0]
    return peaks_kw


def reproduce(quick: bool, seed: int, executor: Executor) -> Report:
    base = study_config(2 if quick else 13)
    seeds = evaluation_seeds(seed, 1 if quick else 3)
    tests = (*TABLE_II, *FURTHER_TESTS)
    tasks = [(base, each, False) for each in seeds]
    tasks += [(_configured(base, test), each, True) for test in tests for each in seeds]
    finished = executor.map(_run, tasks, "Runs")
    status_quo, *runs = (finished[first : first + len(seeds)] for first in range(0, len(tasks), len(seeds)))
    map_seeds = evaluation_seeds(seed, _MAP_EPISODES)
    least_kw = np.array([forced_peaks_kw(base, share, map_seeds) for share in _MAP_SHARES])
    results = {test.name: _result(test, run, status_quo, least_kw) for test, run in zip(tests, runs, strict=True)}
    feasible = (least_kw[:, None, :] <= np.array(_MAP_LIMITS_KW)[:, None] + 1e-6).mean(axis=2)
    directions = _directions(results)
    holding = sum(direction["holds"] == "yes" for direction in directions)
    status_quo_kw = _mean(status_quo, "peak_kw")
    rows = [row("status quo: peak (kW)", PAPER_PEAK_KW, status_quo_kw)]
    rows += [each for test in tests for each in _rows(test, results[test.name])]
    shown = {"status quo": status_quo, **{f"test {name}": runs[list(results).index(name)] for name in ("02", "08")}}
    return Report(
        title="Tucker, Cezar and Alizadeh (2022), run again",
        headline=f"{holding} of the paper's {len(directions)} directions hold. "
        f"The status quo peaks at {status_quo_kw:.0f} kW, against the paper's {PAPER_PEAK_KW}.",
        parts=[
            Table("The paper's directions", _DIRECTION_COLUMNS, directions),
            _table("Table II", [results[test.name] for test in TABLE_II], len(seeds), base.days),
            _table("Further runs", [results[test.name] for test in FURTHER_TESTS], len(seeds), base.days),
            _map_picture(feasible),
            _load_picture(base, {name: run[0][1] for name, run in shown.items()}),
        ],
        data={
            "rows": rows,
            "directions": directions,
            "feasibility": {"forced_share": _MAP_SHARES, "limit_kw": _MAP_LIMITS_KW, "feasible_share": feasible},
            "quick": quick,
            "seeds": seeds,
            "config": base.model_dump(mode="json"),
        },
        notes=_explanations(results, least_kw),
        csv_files={"rows.csv": rows},
    )


def _mean(runs: Runs, key: str) -> float:
    return float(np.mean([totals[key] for totals, _ in runs]))


def _result(test: Test, runs: Runs, status_quo: Runs, least_kw: np.ndarray) -> dict[str, Any]:
    """A run is infeasible if its vehicles' forced hours do not fit under the limit, as in the map.

    The controller's fallbacks would overstate that: its plan lets an hour's expected vehicles all come at once.
    """
    forced_kw = least_kw[_MAP_SHARES.index(test.forced_share), : len(runs)] if test.forced_share else np.zeros(1)
    infeasible = int((forced_kw > test.limit_kw + 1e-6).sum())
    result = {**test._asdict(), "peak": _mean(runs, "peak_kw"), "infeasible_runs": infeasible}
    for index, key in enumerate(_QUANTITIES):
        result[key] = INFEASIBLE if infeasible else 100 * _mean(runs, key) / _mean(status_quo, key)
        result[f"paper_{key}"] = test.paper[index] if isinstance(test.paper, tuple) else test.paper
    return result


def _rows(test: Test, result: dict[str, Any]) -> list[Row]:
    setting = f"test {test.name} (w1 {test.utility_weight:g}, {test.limit_kw:g} kW, forced {test.forced_share:g})"
    return [row(f"{setting}: {label} (%)", result[f"paper_{key}"], result[key]) for key, label in _QUANTITIES.items()]


def _directions(results: dict[str, dict[str, Any]]) -> list[dict[str, str]]:
    def lower(claim: str, key: str, low: str, high: str) -> dict[str, str]:
        first, second = results[low][key], results[high][key]
        holds = INFEASIBLE not in (first, second) and first < second - _LEAST_DIFFERENCE
        shown = [Column(key, "", ".1f").show(results[name]) for name in (low, high)]
        return _direction(claim, holds, f"test {low}: {shown[0]}%, test {high}: {shown[1]}%")

    tight, loose = (results[name]["infeasible_runs"] for name in ("E", "13b"))
    return [
        lower("Weights (10, 1) deliver more than (2, 1)", "delivered_kwh", "06", "07"),
        lower("A tighter limit lowers the demand charge", "peak_kw", "07", "09"),
        _direction(
            "A full-rate start is infeasible under a tight limit",
            tight > 0 and loose == 0,
            f"infeasible runs: {tight} in test E, {loose} in test 13b",
        ),
    ]


def _direction(claim: str, holds: bool, evidence: str) -> dict[str, str]:
    return {"claim": claim, "holds": "yes" if holds else "no", "evidence": evidence}


def _table(title: str, results: list[dict[str, Any]], episodes: int, days: int | str) -> Table:
    columns = [Column("name", "Test"), Column("utility_weight", "w1", "g"), Column("limit_kw", "Limit (kW)", "g")]
    columns.append(Column("forced_share", "Forced rate", "g"))
    for key, label in _QUANTITIES.items():
        columns.append(Column(key, label.capitalize(), ".1f"))
        if results[0]["paper"]:
            columns.append(Column(f"paper_{key}", "Paper", ".1f"))
    if not results[0]["paper"]:
        columns += [Column("need_estimate", "Need estimate", "s"), Column("demand_factor", "Demand price ×", "g")]
    caption = (
        f"Percent of the status quo, over {episodes} generated episode{'s' * (episodes > 1)} of {days} days; w2 is 1. "
        "As in the paper, the demand charge is the overall peak's."
    )
    return Table(title, columns, results, caption)


def _explanations(results: dict[str, dict[str, Any]], least_kw: np.ndarray) -> list[str]:
    half_kw, full_kw = (np.median(least_kw[_MAP_SHARES.index(share)]) for share in (0.5, 1.0))
    updated, fixed = (Column("delivered_kwh", "", ".0f").show(results[name]) for name in ("09", "G"))
    return [
        "The paper's records are not public. These episodes follow its text on arrivals and departures and its Table I "
        "on needs, but the morning's arrivals are spread over two hours, and not one. So directions can be compared, "
        "and percentages only roughly.",
        f"Energy: the forced hour raises the peak from {results['05']['peak']:.0f} to {results['04']['peak']:.0f} kW "
        "(tests 05 and 04), while the paper's peak did not move. The paper does not say how it estimates a need. Ours "
        f"rises while the vehicle still draws; held at the block's mean, it gives {fixed}% (test G) against {updated}% "
        "(test 09).",
        f"Demand: under the whole month's charge and a 250 kW limit, the peak stays at {results['09']['peak']:.0f} kW "
        f"(test 09), against the paper's 152. A quarter of the price, as its (2f) implies, gives "
        f"{results['H']['peak']:.0f} kW (test H), and a hundredth gives {results['I']['peak']:.0f} kW (test I).",
        f"Feasibility: the forced hour needs a median of {half_kw:.0f} kW at half rate and {full_kw:.0f} kW at full "
        "rate. The paper finds half rate infeasible under 100 kW (test 10), and full rate under 150 kW (test 13a).",
    ]


def _map_picture(feasible: np.ndarray) -> Picture:
    figure, (axis,) = new_figure(height=3.2)
    cells = axis.imshow(feasible, cmap="RdYlBu", vmin=0, vmax=1, origin="lower", aspect="auto", alpha=0.55)
    for (y, x), share in np.ndenumerate(feasible):
        axis.text(x, y + 0.12, f"{share:.0%}", ha="center", va="center")
    for test in TABLE_II:
        if test.forced_share and test.utility_weight == 10:
            place = _MAP_LIMITS_KW.index(int(test.limit_kw)), _MAP_SHARES.index(test.forced_share) - 0.22
            axis.text(*place, f"paper: {'no' if test.paper == INFEASIBLE else 'yes'}", ha="center", va="center", size=8)
    axis.set_xticks(range(len(_MAP_LIMITS_KW)), map(str, _MAP_LIMITS_KW))
    axis.set_yticks(range(len(_MAP_SHARES)), (f"{share:.0%}" for share in _MAP_SHARES))
    axis.set(xlabel="Transformer limit (kW)", ylabel="Forced rate in the first hour")
    axis.grid(visible=False)
    figure.colorbar(cells, format=PercentFormatter(1), label="Feasible episodes")
    caption = f"The share of {_MAP_EPISODES} episodes in which the forced first hours alone fit under the limit."
    return to_picture("Where the forced start is feasible (Figure 5)", figure, caption)


def _load_picture(config: LotConfig, loads_kw: dict[str, np.ndarray]) -> Picture:
    rates = config.site.windows[0].rates
    steps_a_day = MINUTES_A_DAY // config.step_minutes
    steps = min(rates.clock.steps, 5 * steps_a_day)
    edges = np.arange(steps + 1) / steps_a_day
    figure, (axis,) = new_figure()
    shade_periods(axis, rates, edges)
    for colour, (name, load_kw) in zip(COLOURS, loads_kw.items(), strict=False):
        axis.stairs(load_kw[:steps], edges, color=colour, label=name, linewidth=1.2)
    axis.set(xlabel="Days from Monday", ylabel="kW", xlim=(0, edges[-1]))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return to_picture("The first weekdays' load (Figure 4)", figure, "Darker hours are dearer.")
