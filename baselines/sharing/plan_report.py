"""A day-ahead plan put into words, tables and pictures."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from evgym.baselines.sharing.commitments import MODES, commitment_rows, device_columns
from evgym.baselines.sharing.planning import BY_DAY, BY_RULE
from evgym.baselines.sharing.saa import Plan
from evgym.envs.sharing.render import MIX_CAPTION, mix_figure
from evgym.reporting.pages import Column, Picture, Table
from evgym.reporting.plots import COLOURS, new_figure, to_picture
from evgym.reporting.report import Report

_MOST_LABELS = 16


def plan_report(plan: Plan) -> Report:
    config, value = plan.config, plan.stochastic_value
    network = config.site
    return Report(
        title="Day-ahead plan" + (f": {config.description}" if config.description else ""),
        headline=_headline(plan),
        parts=[
            _bounds_table(plan),
            to_picture("The hourly mix of sources", mix_figure(network, plan.flows), MIX_CAPTION),
            _commitments_picture(plan),
        ],
        notes=[*_notes(plan), *config.notes()],
        data={
            **_figures(plan),
            "lower_bound_variance": plan.lower.variance,
            "upper_bound_variance": plan.upper.variance,
            "gap_variance": plan.lower.variance + plan.upper.variance,
            "value_of_stochastic_solution_variance": value.variance if value else None,
            "scenarios": plan.scenarios,
            "replications": plan.replications,
            "evaluation_scenarios": plan.evaluation_scenarios,
            "method": plan.method,
            "stopped": plan.stopped,
            "seconds": plan.seconds,
            "seeds": [plan.seed],
            "config": config.model_dump(mode="json"),
        },
        csv_files={"commitments.csv": commitment_rows(network, plan.modes), "bounds.csv": [_figures(plan)]},
    )


def _headline(plan: Plan) -> str:
    config = plan.config
    cost = f"{plan.upper.mean:,.0f} {config.currency}"
    if plan.method == BY_RULE:
        found = f"are expected to cost {plan.committed.mean:,.0f}" if plan.committed else "have no estimated cost yet"
        opening = (
            f"The plan is to commit nothing and follow rule-based, which is expected to cost {cost}. "
            f"The best commitments that were found {found}."
        )
    else:
        opening = f"The plan is expected to cost {cost}."
    saving = "No commitments can cost less than no-sharing."
    if plan.gap_of_saving is not None:
        saving = (
            f"Commitments can save at most {plan.possible_saving:.1%} of what no-sharing costs, "
            f"and the gap is {plan.gap_of_saving:.0%} of that saving."
        )
    return (
        f"{opening} The lower bound on any commitments is {plan.lower.mean:,.0f}: a gap of {plan.gap:.2%}, and at most "
        f"{plan.gap_limit:.2%} with {100 * config.plan.confidence:g}% confidence. {saving}"
    )


def _figures(plan: Plan) -> dict[str, float | None]:
    return {
        "lower_bound": plan.lower.mean,
        "upper_bound": plan.upper.mean,
        "gap": plan.gap,
        "gap_limit": plan.gap_limit,
        "confidence": plan.config.plan.confidence,
        "forecast_bound": plan.forecast_bound,
        "committed_cost": plan.committed.mean if plan.committed else None,
        "rule_based_cost": plan.rule_based.mean,
        "no_sharing_cost": plan.no_sharing.mean,
        "possible_saving": plan.possible_saving,
        "gap_of_saving": plan.gap_of_saving,
        "value_of_stochastic_solution": plan.stochastic_value.mean if plan.stochastic_value else None,
    }


def _bounds_table(plan: Plan) -> Table:
    lower = f"{plan.replications} replications of {plan.scenarios} scenarios"
    upper = f"{plan.evaluation_scenarios:,} fresh scenarios" if plan.evaluation_scenarios else "a few scenarios"
    figures = (
        ("Upper bound: this plan", plan.upper, upper),
        (
            "Lower bound: any commitments",
            plan.lower,
            "the forecast" if plan.lower.mean == plan.forecast_bound else lower,
        ),
        ("Gap", plan.upper.minus(plan.lower), "their difference"),
        ("Value of the stochastic solution", plan.stochastic_value, "the saving on a plan for the forecast"),
        ("The policy rule-based", plan.rule_based, "some of the plan's scenarios"),
        ("The policy no-sharing", plan.no_sharing, "the same"),
    )
    rows = [
        {"figure": name, "mean": estimate.mean, "error": estimate.standard_error, "from": source}
        for name, estimate, source in figures
        if estimate
    ]
    columns = [
        Column("figure", "Figure"),
        Column("mean", plan.config.currency),
        Column("error", "Standard error"),
        Column("from", "From", "s"),
    ]
    caption = (
        "As in the paper, dispatch sees each scenario's whole horizon, so a controller that cannot will pay more. "
        "The two policies have no such hindsight, so in operation they may still beat the plan. "
        f"Planning took {plan.seconds:,.0f} s. The commitments are in commitments.csv."
    )
    return Table("Bounds on the expected cost", columns, rows, caption)


def _notes(plan: Plan) -> list[str]:
    notes = []
    if plan.stopped == "gap":
        notes.append(f"The run stopped once the gap was within {plan.config.plan.gap:.2%}, as it was asked to.")
    elif plan.stopped:
        cause = {"interrupt": "The run was interrupted", "time limit": "The time limit cut the work short"}
        notes.append(f"{cause[plan.stopped]}, so this is the best plan so far.")
    if not plan.evaluation_scenarios:
        notes.append("The evaluation did not finish a batch. The upper bound is rough, and may be too low.")
    if plan.method == BY_DAY:
        notes.append("The whole network was planned a day at a time. The lower bound is for the whole horizon.")
    return notes


def _commitments_picture(plan: Plan) -> Picture:
    network = plan.config.site
    columns = device_columns(network)
    buildings = network.names[network.at_buildings]
    panels = {
        **dict.fromkeys(("generator", "boiler", "battery", "heat_store"), buildings),
        "rack": network.names[network.at_stations],
        "meter": network.names,
    }
    colours = {"on": COLOURS[5], "charge": COLOURS[0], "discharge": COLOURS[1], "sell": COLOURS[2]}
    figure, axes = new_figure(3, 2, height=7.2)
    for axis, (kind, places) in zip(axes, panels.items(), strict=True):
        axis.set_visible(bool(places))
        if not places:
            continue
        shades = ListedColormap([colours.get(mode, "#f0f0f0") for mode in MODES[kind]])
        modes = plan.modes[:, columns[kind]].T
        edges = np.arange(modes.shape[1] + 1), np.arange(len(places) + 1) + 0.5
        axis.pcolormesh(*edges, modes, cmap=shades, vmin=0, vmax=shades.N - 1)
        if len(places) <= _MOST_LABELS:
            axis.set_yticks(range(1, len(places) + 1), places, fontsize=7)
        axis.invert_yaxis()
        axis.locator_params(axis="x", steps=[1, 2.4, 3, 6, 10], nbins=8, integer=True)
        axis.set_title(kind.replace("_", " ").capitalize(), loc="left", fontsize=10)
    figure.supxlabel("Hour", fontsize=10)
    handles = [Patch(color=colour, label=mode) for mode, colour in {**colours, "off, idle or buy": "#f0f0f0"}.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    return to_picture("The commitments", figure, "One row a site. The links' directions are in commitments.csv.")
