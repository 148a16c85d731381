"""A comparison put into words, tables and pictures."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from evgym.evaluation import advice, yearly
from evgym.evaluation.paired import PairedEpisodes
from evgym.reporting.pages import Column, Picture, Table
from evgym.reporting.plots import COLOURS, new_figure, to_picture
from evgym.reporting.report import Report

Figures = Mapping[str, Mapping[str, Any]]

_MATERIAL_GAP = 0.02
_DIAGNOSTICS = (
    Column("fallbacks", "Fallbacks an episode", ",.1f"),
    Column("gap", "Proven gap", ".2%"),
    Column("lower_bound", "Lower bound on cost"),
)


def comparison_report(result: PairedEpisodes, pictures: bool) -> Report:
    config, presentation, reference = (
        result.config,
        result.config.family.presentation,
        result.config.family.reference_policy,
    )
    figures, advised = result.figures, advice.recommended(result)
    parts: list[Table | Picture] = [_main_table(result, figures)]
    if result.months:
        parts.append(yearly.table(result, advised or [*advice.cheaper_policies(result), reference][0]))
    if result.months and pictures and len(figures) > 1:
        parts.append(yearly.picture(result))
    parts.append(_cost_table(result, figures))
    if pictures:
        parts.append(_cost_picture(result, figures))
    if pictures and result.traces:
        parts += presentation.pictures(config, result.traces, figures)
    parts.append(_diagnostics_table(figures))
    return Report(
        title=presentation.title + (f": {config.description}" if config.description else ""),
        headline=advice.headline(result),
        parts=parts,
        notes=list(dict.fromkeys([*result.notes, *_solver_notes(figures), *_tie_notes(result, figures)])),
        data={
            "reference": reference,
            "scores_zero": result.scores_zero,
            "recommended": advised,
            "doubts": result.doubts,
            **({"months": result.months, "yearly": yearly.figures(result)} if result.months else {}),
            "reused": result.reused,
            "policies": figures,
            "seeds": result.seeds,
            "episodes": result.rows,
            "config": config.model_dump(mode="json"),
        },
        csv_files={"episodes.csv": _dated(result)},
    )


def _dated(result: PairedEpisodes) -> list[dict[str, Any]]:
    months = dict(zip(result.seeds, result.months, strict=False))
    return [{**row, "month": months[row["seed"]]} for row in result.rows] if months else result.rows


def _half_width(row: Mapping[str, Any], key: str, style: str) -> str | None:
    half = (row[f"{key}_high"] - row[f"{key}_low"]) / 2
    if math.isnan(row[key]):
        return None
    return format(row[key], style) + ("" if math.isnan(half) or half < 1e-9 else f" ± {half:{style}}")


def _rows(figures: Figures) -> list[dict[str, Any]]:
    return [{**row, "policy": name + " *" * row["clairvoyant"]} for name, row in figures.items()]


def _score_caption(result: PairedEpisodes) -> str:
    reference, zero = result.config.family.reference_policy, result.scores_zero
    caption = f"The saving is against {reference}, today's practice"
    if result.lacks_scores:
        return f"{caption}. There are no scores, since perfect foresight saves nothing on {zero}. "
    if zero == reference:
        caption += ", which scores 0; perfect foresight scores 1. "
    else:
        caption += f", whose extra hardware beats perfect foresight here. So {zero} scores 0, and the oracle 1. "
    if result.unproven_share > _MATERIAL_GAP:
        caption += (
            f"The oracle's gap is {result.unproven_share:.0%} of the range of scores, so they may be too high, "
            "and can exceed 1. "
        )
    return caption


def _main_table(result: PairedEpisodes, figures: Figures) -> Table:
    config, count = result.config, len(result.seeds)
    money = ",.0f" if abs(figures[config.family.reference_policy]["cost"]) >= 1000 else ",.2f"
    rows = [
        {**row, "saving": _half_width(row, "saving", money), "score": _half_width(row, "score", ".2f")}
        for row in _rows(figures)
    ]
    columns = [
        Column("policy", "Policy"),
        Column("cost", f"Cost ({config.currency})", money),
        Column("saving", f"Saving ({config.currency})"),
        Column("score", "Score"),
        *config.family.presentation.columns,
        Column("decision_ms", "Decision (ms)"),
    ]
    caption = (
        _score_caption(result)
        + ("± gives a 95% interval. " if count > 1 else "One episode gives no interval. ")
        + ("* sees the future, so no site could run it." if result.clairvoyant else "")
    )
    unit = "month" if result.months else "episode"
    title = f"Means over {count} {unit}s, the same for every policy" if count > 1 else f"One {unit}"
    return Table(title, columns, rows, caption)


def _paid_parts(result: PairedEpisodes, figures: Figures) -> dict[str, str]:
    parts: Mapping[str, str] = result.config.family.presentation.cost_parts
    return {key: label for key, label in parts.items() if any(abs(row[key]) > 1e-9 for row in figures.values())}


def _cost_table(result: PairedEpisodes, figures: Figures) -> Table:
    parts = [Column(key, label) for key, label in _paid_parts(result, figures).items()]
    columns = [Column("policy", "Policy"), *parts, Column("cost", "Total")]
    return Table(f"The parts of the cost ({result.config.currency})", columns, _rows(figures), printed=False)


def _cost_picture(result: PairedEpisodes, figures: Figures) -> Picture:
    figure, (axis,) = new_figure(height=1.3 + 0.32 * len(figures))
    names = [row["policy"] for row in _rows(figures)]
    paid, earned = np.zeros(len(names)), np.zeros(len(names))
    for colour, (key, label) in zip(COLOURS, _paid_parts(result, figures).items(), strict=False):
        values = np.array([row[key] for row in figures.values()])
        axis.barh(names, values, left=np.where(values < 0, earned, paid), color=colour, label=label)
        paid, earned = paid + values.clip(min=0), earned + values.clip(max=0)
    axis.use_sticky_edges = False
    axis.margins(0.02)
    axis.invert_yaxis()
    axis.set_xlabel(f"{result.config.currency} {'a month' if result.months else 'an episode'}")
    if axis.containers:
        figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return to_picture("Where the money goes", figure)


def _diagnostics_table(figures: Figures) -> Table:
    present = [column for column in _DIAGNOSTICS if column.key in next(iter(figures.values()))]
    times = [
        Column("decision_ms", "Mean decision (ms)", ",.3f"),
        Column("median_decision_ms", "Median (ms)", ",.3f"),
    ]
    caption = "The mean includes planning before the first step. A fallback is a step that needed a relaxed plan."
    return Table("Computing", [Column("policy", "Policy"), *times, *present], _rows(figures), caption, printed=False)


def _solver_notes(figures: Figures) -> Iterator[str]:
    for name, row in figures.items():
        if row.get("fallbacks", 0) > 0:
            yield f"{name} fell back to a relaxed plan in {row['fallbacks']:,.1f} steps an episode."
        if row.get("relaxed", 0) > 0:
            yield (
                f"{name} had to relax a rule of this site, so its optimum is a bound: no policy can cost less than "
                f"{row['lower_bound']:,.2f}. Scores are measured against that. Its row shows what its plan really cost."
            )


def _tie_notes(result: PairedEpisodes, figures: Figures) -> Iterator[str]:
    reference = result.config.family.reference_policy
    usual = figures[reference]["cost"]
    if tied := [name for name, row in figures.items() if name != reference and math.isclose(row["cost"], usual)]:
        yield f"These cost the same as {reference} here, and may hide it in pictures: {', '.join(tied)}."
