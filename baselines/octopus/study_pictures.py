"""Figures 2 to 6 of Ramos Muñoz and Jabbari, from the study's results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from evgym.envs.octopus.render import hour_edges, label_hours
from evgym.reporting.pages import Picture
from evgym.reporting.plots import COLOURS, new_figure, shade_periods, to_picture
from evgym.tariffs.rates import Rates

_CABLE_COLOURS = {4: COLOURS[0], 8: COLOURS[1]}
_BOX_SHIFTS = {4: -0.2, 8: 0.2}
_SINGLE_COLOUR = "#777777"
_KEY = [
    Patch(color=_SINGLE_COLOUR, label="single cables"),
    *(Patch(color=colour, label=f"{cables} cables") for cables, colour in _CABLE_COLOURS.items()),
]
_CURVES = {  # the title, and the year whose prices are shaded
    "uncontrolled": ("Uncontrolled", None),
    "early": ("Early, 1-hour slots (2A)", None),
    "early 15": ("Early, 15-minute slots (2B)", None),
    "valley-filling": ("Valley filling (3)", None),
    "augmented 2018": ("Augmented, 2018 (4A)", 2018),
    "augmented 2019": ("Augmented, 2019 (4B)", 2019),
}
_SPREAD = "A box spans the middle half of the structures, and its whiskers all of them."


def load_curves(curves_kw: Mapping[int, Mapping[str, np.ndarray]], rates: Mapping[int, Rates]) -> Picture:
    figure, axes = new_figure(2, 3, height=5.6, share=True)
    for axis, (curve, (title, year)) in zip(axes, _CURVES.items(), strict=True):
        for cables, colour in _CABLE_COLOURS.items():
            power_kw = curves_kw[cables][curve]
            edges = hour_edges(len(power_kw))
            axis.stairs(power_kw, edges, color=_SINGLE_COLOUR if curve == "uncontrolled" else colour)
        if year:
            shade_periods(axis, rates[year], edges)
        axis.set_title(title, loc="left", fontsize=10)
        label_hours(axis)
    figure.supxlabel("Hour of the day", fontsize=10)
    figure.supylabel("kW", fontsize=10)
    figure.legend(handles=_KEY, loc="outside upper center", ncols=3, frameon=False)
    return to_picture(
        "Figures 2 to 4: the load of 500 vehicles", figure, "The second structure. Darker hours are dearer."
    )


def _boxes(axis: Axes, rows: pd.DataFrame, key: str, title: str) -> None:
    """One group for each policy, and for `augmented` one for each year among the rows."""
    names = rows["policy"]
    if rows["year"].nunique() > 1:
        names = names.where(names != "augmented", "augmented\n" + rows["year"].astype(str))
    labels = names.unique().tolist()
    for place, name in enumerate(labels):
        kinds = [(4, _SINGLE_COLOUR, 0.0)]
        if name != "uncontrolled":
            kinds = [(cables, colour, _BOX_SHIFTS[cables]) for cables, colour in _CABLE_COLOURS.items()]
        for cables, colour, shift in kinds:
            axis.boxplot(
                rows.loc[(names == name) & (rows["cables"] == cables)].drop_duplicates("seed")[key],
                positions=[place + shift],
                widths=0.32,
                whis=(0, 100),
                patch_artist=True,
                boxprops={"facecolor": colour},
                medianprops={"color": "black"},
            )
    axis.set_xticks(range(len(labels)), [label.replace("-", "\n") for label in labels], fontsize=7)
    axis.set_title(title, loc="left", fontsize=10)
    axis.set_ylim(0, 1.08 * rows[key].max())


def peaks(structures: pd.DataFrame) -> Picture:
    large = structures[structures["vehicles"] == 500]
    figure, axes = new_figure(1, 3, width=11.5)
    _boxes(axes[0], large, "peak_kw", "Over 24 hours (5A)")
    for axis, (year, rows) in zip(axes[1:], large.groupby("year"), strict=True):
        _boxes(axis, rows, "on_peak_kw", f"In the on-peak hours of {year} (5B)")
        axis.set_ylim(axes[0].get_ylim())
    axes[0].set_ylabel("kW")
    figure.legend(handles=_KEY, loc="outside upper center", ncols=3, frameon=False)
    return to_picture("Figure 5: the peaks of 500 vehicles", figure, _SPREAD)


def bills(structures: pd.DataFrame) -> Picture:
    figure, axes = new_figure(2, 2, height=6)
    for axis, ((vehicles, year), rows) in zip(axes, structures.groupby(["vehicles", "year"]), strict=True):
        _boxes(axis, rows, "bill", f"{vehicles} vehicles, rates of {year}")
    figure.supylabel("USD a month", fontsize=10)
    figure.legend(handles=_KEY, loc="outside upper center", ncols=3, frameon=False)
    return to_picture("Figure 6: the monthly bill", figure, _SPREAD)
