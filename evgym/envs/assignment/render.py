"""The pictures of charger assignment, and the columns of its table."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.common.presentation import Presentation
from evgym.reporting.pages import Column, Picture
from evgym.reporting.plots import COLOURS, colours_for, new_figure, to_picture

Traces = Mapping[str, dict[str, Any]]


def _edges(config: AssignmentConfig) -> np.ndarray:
    return config.start_hour + config.step_hours * np.arange(config.steps + 1)


def _levels(axis: Axes, config: AssignmentConfig, levels_kwh: np.ndarray, colour: str) -> None:
    axis.bar(np.arange(len(levels_kwh)), levels_kwh, color=colour)
    axis.axhline(config.capacity_kwh, color="black", linestyle="--", linewidth=1)
    axis.set_ylim(0, 1.05 * config.capacity_kwh)
    axis.locator_params(axis="x", integer=True)


def frame(config: AssignmentConfig, trace: dict[str, Any]) -> Figure:
    window, days = config.site.windows[trace["window"]], len(trace["power_kw"])
    figure, (top, bottom) = new_figure(rows=2, height=4.8, width=8)
    if waiting_kwh := trace["request_kwh"]:
        _levels(top, config, trace["levels_now_kwh"], COLOURS[0])
        top.axhline(config.capacity_kwh - waiting_kwh, color=COLOURS[1], linewidth=1)
        title = f"{window.start + timedelta(days=days)}: {waiting_kwh:.1f} kWh fit on the chargers below the line"
    else:
        _levels(top, config, trace["levels_kwh"][-1], COLOURS[0])
        title = f"{window.start + timedelta(days=days - 1)}: everyone has come"
    top.set(xlabel="Charger", ylabel="Level (kWh)")
    top.set_title(title, loc="left")
    if days:
        bottom.stairs(trace["power_kw"][-1], _edges(config), color=COLOURS[0], fill=True)
    most_kw = config.site.chargers * config.charger_kw
    bottom.set(xlabel="Hour of the last planned day", ylabel="kW", xlim=_edges(config)[[0, -1]], ylim=(0, most_kw))
    return figure


def _day_levels(config: AssignmentConfig, traces: Traces, day: int, caption: str) -> Picture:
    columns = min(len(traces), 3)
    rows = -(-len(traces) // columns)
    figure, axes = new_figure(rows, columns, height=0.8 + 1.8 * rows, share=True)
    for axis, (name, colour) in zip(axes, colours_for(traces).items(), strict=False):
        _levels(axis, config, traces[name]["levels_kwh"][day], colour)
        axis.set_title(name, loc="left", fontsize=10)
    for axis in axes[len(traces) :]:
        axis.set_visible(False)
    figure.supxlabel("Charger", fontsize=10)
    figure.supylabel("Level (kWh)", fontsize=10)
    return to_picture("The chargers' levels", figure, f"{caption} A charger at the dashed line must run all day.")


def _day_plans(config: AssignmentConfig, traces: Traces, day: int, caption: str) -> Picture:
    window = config.site.windows[next(iter(traces.values()))["window"]]
    figure, (power, price) = new_figure(columns=2, height=3.4)
    for index, (name, colour) in enumerate(colours_for(traces).items()):
        width = 1 + 3 * (1 - index / len(traces))  # plans often coincide, and the wider line still shows
        power.stairs(traces[name]["power_kw"][day], _edges(config), baseline=None, color=colour, lw=width, label=name)
    power.set(xlabel="Hour", ylabel="All chargers (kW)", ylim=(0, None))
    price.stairs(window.price_per_kwh[day], _edges(config), color="#999999", fill=True)
    price.set(xlabel="Hour", ylabel=f"Price ({config.currency} a kWh)")
    figure.legend(loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    return to_picture("The charging plans and the prices", figure, caption)


def pictures(config: AssignmentConfig, traces: Traces, means: Mapping[str, Mapping[str, float]]) -> list[Picture]:
    reference = traces[config.family.reference_policy]
    energy_kwh = reference["levels_kwh"].sum(axis=1)
    ranked = energy_kwh.argsort()[-max(int(np.count_nonzero(energy_kwh)), 1) :]
    day = int(ranked[len(ranked) // 2])
    when = config.site.windows[reference["window"]].start + timedelta(days=day)
    caption = f"{when:%A %d %B %Y}, the first episode's median day."
    return [_day_levels(config, traces, day, caption), _day_plans(config, traces, day, caption)]


PRESENTATION = Presentation(
    title="Charger assignment",
    columns=(
        Column("bill", "Bill", ",.0f"),
        Column("refused", "Vehicles refused", ",.1f"),
    ),
    cost_parts={
        "energy_cost": "Energy",
        "demand_cost": "Demand above the target",
        "refusal_cost": "Refused vehicles (not on the bill)",
    },
    pictures=pictures,
    frame=frame,
    remark=lambda means: f"It serves every vehicle on {means['reliability']:.1%} of days.",
)
