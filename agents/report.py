"""What training adds to a comparison's report: the spread over seeds, and learning curves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter
from scipy.stats import trim_mean

from evgym.agents.checkpoint import Run
from evgym.agents.network import Actor
from evgym.agents.rollouts import make_vector_env, play
from evgym.agents.saved import guarded_controls
from evgym.agents.training import Training, best_run
from evgym.evaluation.paired import ORACLE
from evgym.evaluation.result import Comparison
from evgym.reporting.pages import Column, Picture, Table
from evgym.reporting.plots import colours_for, new_figure, to_picture
from evgym.reporting.report import Report

AGENT = "agent"
_RESAMPLES = 2000
_EPISODES_AT_ONCE = 256


def interquartile_means(costs: np.ndarray, reference: np.ndarray, oracle: np.ndarray | None) -> dict[str, float]:
    """Of the seeds' mean costs and scores (Agarwal et al. 2021), with 95% percentile bootstrap intervals.

    `costs` is (seeds, episodes). Both are resampled, and the baselines keep their pairing with the episodes.
    """
    seeds, episodes = costs.shape
    generator = np.random.default_rng(0)
    # The first row is the sample itself.
    shares = np.vstack([np.ones(episodes), generator.multinomial(episodes, [1 / episodes] * episodes, _RESAMPLES)])
    shares /= episodes
    drawn = np.vstack([np.arange(seeds), generator.integers(seeds, size=(_RESAMPLES, seeds))])
    cost = trim_mean(np.take_along_axis(shares @ costs.T, drawn, axis=1), 0.25, axis=1)
    samples = {"cost": cost, "score": np.full_like(cost, math.nan)}
    if oracle is not None and (possible := shares @ (reference - oracle)).min() > 0:
        samples["score"] = (shares @ reference - cost) / possible
    return {
        f"{name}{end}": float(value)
        for name, values in samples.items()
        for end, value in zip(("", "_low", "_high"), (values[0], *np.quantile(values[1:], (0.025, 0.975))), strict=True)
    }


def _costs_by_round(result: Comparison, run: Run) -> np.ndarray:
    """(rounds, episodes) Each checkpoint on the comparison's episodes. The choice among them is already made."""
    controls, costs = guarded_controls(result.config, run.network), []
    at_once = max(_EPISODES_AT_ONCE // len(result.seeds), 1)
    for first in range(0, len(run.weights), at_once):
        weights = np.stack(run.weights[first : first + at_once])
        seeds = result.seeds * len(weights)
        actor = Actor(controls, run.network, weights)
        costs.append(play(make_vector_env(result.config, len(seeds)), actor, seeds).costs)
    return np.concatenate(costs).reshape(len(run.weights), -1)


def _spread_labels(levels: np.ndarray, gap: float) -> np.ndarray:
    """Heights for labels, in the order of the levels and at least `gap` apart."""
    order = np.argsort(levels)
    rungs = gap * np.arange(len(levels))
    heights = np.empty_like(levels)
    heights[order] = np.maximum.accumulate(levels[order] - rungs) + rungs
    return heights


def _curves(result: Comparison, runs: Sequence[Run], costs: Sequence[np.ndarray]) -> Picture:
    figure, (axis,) = new_figure(height=4.6)
    colours = colours_for(str(run.seed) for run in runs)
    for run, each in zip(runs, costs, strict=True):
        steps, means, colour = [point.steps for point in run.rounds], each.mean(axis=1), colours[str(run.seed)]
        axis.plot(steps, means, color=colour, label=f"seed {run.seed}", zorder=3)
        axis.plot(steps[run.chosen], means[run.chosen], "o", color=colour, zorder=3)
    baselines = result.table["cost"].drop(AGENT)
    # A baseline far above the curves would flatten them.
    lowest, highest = min(baselines.min(), axis.dataLim.y0), axis.dataLim.y1
    shown = baselines[baselines <= highest + (highest - lowest)]
    for level in shown:
        axis.axhline(level, color="#777777", linewidth=0.8, linestyle="--")
    heights = _spread_labels(shown.to_numpy(float), 0.04 * np.ptp(axis.get_ylim()))
    for name, height in zip(shown.index, heights, strict=True):
        axis.text(1.01, height, str(name), transform=axis.get_yaxis_transform(), va="center", fontsize=9)
    axis.set(xlabel="Environment steps", ylabel=f"Cost ({result.config.currency} an episode)")
    axis.xaxis.set_major_formatter(EngFormatter())
    figure.legend(loc="outside upper center", ncols=8, frameon=False)
    above = ", ".join(f"{name} ({cost:,.0f})" for name, cost in baselines.drop(shown.index).items())
    caption = (
        "Every checkpoint on the compared episodes, from the untrained network on. The dot marks the one "
        "that was kept, which was chosen on other episodes." + (f" Above the chart: {above}." if above else "")
    )
    return to_picture("Learning curves", figure, caption)


def _standing(result: Comparison) -> str:
    """The agent against the best other policy that a site could run."""
    others = result.table["cost"].drop([AGENT, *result.clairvoyant], errors="ignore")
    if (rival := str(others.idxmin())) == result.config.family.reference_policy and others.min() > result.table.cost[
        AGENT
    ]:
        return ""  # the headline has said it
    mean, low, high = result.difference(AGENT, rival)
    style = ",.0f" if abs(mean) >= 10 else ",.2f"
    margin = "" if math.isnan(low) else f" ± {(high - low) / 2:{style}}"
    return (
        f" The agent costs {abs(mean):{style}}{margin} {result.config.currency} an episode "
        f"{'more' if mean > 0 else 'less'} than {rival}, the best of the others"
        f"{', which is within chance' * (low <= 0 <= high)}."
    )


def _caption(training: Training, runs: list[Run], overall: dict[str, float]) -> str:
    def shown(name: str, style: str) -> str:
        middle, low, high = (format(overall[name + end], style) for end in ("", "_low", "_high"))
        return f"{middle} ({low} to {high}) for the {name}"

    sentences = []
    if len(runs) > 1:
        figures = [shown("cost", ",.2f"), *[shown("score", ".3f")] * (not math.isnan(overall["score"]))]
        sentences += [
            f"The agent is seed {best_run(runs).seed}, the best in validation.",
            f"Over the seeds, the interquartile mean with its 95% bootstrap interval is {' and '.join(figures)}.",
        ]
    if (weight := training.settings.unmet_weight) != 1:
        sentences.append(f"Training and validation, and no other figure, price unmet energy {weight:g} times as high.")
    return " ".join(sentences)


def training_report(training: Training, runs: list[Run], result: Comparison) -> Report:
    report, currency = result.report(), result.config.currency
    costs = [_costs_by_round(result, run) for run in runs]
    kept = np.array([each[run.chosen] for run, each in zip(runs, costs, strict=True)])
    by_policy = {name: rows.to_numpy() for name, rows in result.episodes.groupby("policy")["cost"]}
    overall = interquartile_means(kept, by_policy[result.config.family.reference_policy], by_policy.get(ORACLE))
    rows: list[dict[str, Any]] = [
        {
            "seed": run.seed,
            "steps": run.rounds[-1].steps,
            "seconds": run.rounds[-1].seconds,
            "validation_cost": run.rounds[run.chosen].validation_cost,
            "untrained_cost": each[0].mean(),
            "cost": each[run.chosen].mean(),
        }
        for run, each in zip(runs, costs, strict=True)
    ]
    columns = [
        Column("seed", "Seed", "d"),
        Column("steps", "Steps", ",d"),
        Column("seconds", "Seconds", ",.0f"),
        Column("validation_cost", f"Validation cost ({'% of untrained' if training.settings.sites else currency})"),
        Column("untrained_cost", f"Untrained cost ({currency})"),
        Column("cost", f"Cost ({currency})"),
    ]
    table = Table(f"Training with {training.settings.algo}", columns, rows, _caption(training, runs, overall))
    report.parts[-1:-1] = [table, _curves(result, runs, costs)]
    answer, newline, doubts = report.headline.partition("\n")
    report.headline = answer + _standing(result) + newline + doubts
    report.data["training"] = {
        "settings": runs[0].recipe["settings"],
        "chosen_seed": best_run(runs).seed,
        "seeds": rows,
        "interquartile_mean": overall,
    }
    report.csv_files["learning.csv"] = [
        {"seed": run.seed, **vars(point), "cost": cost}
        for run, each in zip(runs, costs, strict=True)
        for point, cost in zip(run.rounds, each.mean(axis=1), strict=True)
    ]
    return report
