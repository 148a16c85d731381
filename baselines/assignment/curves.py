"""The pictures of a sweep: the cost curves of the paper's Figure 3, and its two distributions."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evgym.baselines.assignment.sweep import Sized, Sweep, is_reliable
from evgym.baselines.assignment.trials import LEVEL_BINS, METHODS, UNCONTROLLED, Trial
from evgym.reporting.pages import Picture
from evgym.reporting.plots import colours_for, new_figure, to_picture

_COLOURS = colours_for(METHODS)


def _curve(axis: Axes, sweep: Sweep, method: str, trials: list[Trial], x_of: Callable[[Trial], float]) -> None:
    colour, best = _COLOURS[method], sweep.methods[method].best
    x, cost = np.array([(x_of(trial), trial.daily_cost) for trial in trials]).T
    reliable = is_reliable(np.array([trial.reliability for trial in trials]), sweep.config)
    axis.plot(x, cost, color=colour, linestyle=":", linewidth=1)
    axis.plot(x[reliable], cost[reliable], color=colour, marker="o", markersize=3, label=method)
    axis.plot(x_of(best), best.daily_cost, color=colour, marker="*", markersize=14, markeredgecolor="black", zorder=3)


def cost_curves(sweep: Sweep, title: str = "Daily cost against chargers") -> Picture:
    figure, (by_count, by_capacity) = new_figure(columns=2, height=4.2)
    by_capacity.sharey(by_count)
    most = 1.4 * max(sized.best.design.chargers for sized in sweep.methods.values()) + 2
    for method, sized in sweep.methods.items():
        shown = [trial for trial in sized.curve if trial.design.chargers <= most]
        if method == "next-fit":
            _curve(by_capacity, sweep, method, shown, lambda trial: trial.design.next_fit_kwh)
            _label_counts(by_capacity, shown)
        else:
            _curve(by_count, sweep, method, shown, lambda trial: trial.design.chargers)
    by_count.set(xlabel="Chargers", ylabel=f"{sweep.config.currency} a day, chargers included")
    by_count.locator_params(axis="x", integer=True)
    by_capacity.set(xlabel="Next Fit's artificial capacity (kWh)")
    by_capacity.set_visible("next-fit" in sweep.methods)
    figure.legend(loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    caption = (
        "A star marks each method's cheapest design, and a dotted line those that miss the reliability. "
        "The numbers on the right are the chargers that Next Fit needs."
    )
    return to_picture(title, figure, caption)


def _label_counts(axis: Axes, trials: list[Trial]) -> None:
    for trial in trials[:: -(-len(trials) // 9)]:
        where = (trial.design.next_fit_kwh, trial.daily_cost)
        axis.annotate(str(trial.design.chargers), where, (0, 8), textcoords="offset points", ha="center", fontsize=8)


def needed_shares(sized: Sized) -> tuple[np.ndarray, np.ndarray]:
    """The paper's p_L: numbers of chargers, and the share of days that need each."""
    chargers, days = np.unique(sized.needed[np.isfinite(sized.needed)], return_counts=True)
    return chargers.astype(int), days / len(sized.needed)


def level_edges_kwh(sweep: Sweep) -> np.ndarray:
    return np.linspace(0, sweep.config.capacity_kwh, LEVEL_BINS + 1)


def _panels(sweep: Sweep, draw: Callable[[Axes, Sized, str], None], xlabel: str, ylabel: str) -> Figure:
    """One panel for each way of assigning. Smart charging changes neither distribution."""
    methods = {method: sized for method, sized in sweep.methods.items() if method != UNCONTROLLED}
    figure, axes = new_figure(1, len(methods), height=2.7, share=True)
    for axis, (method, sized) in zip(axes, methods.items(), strict=True):
        draw(axis, sized, _COLOURS[method])
        axis.set_title(method, loc="left", fontsize=10)
    figure.supxlabel(xlabel, fontsize=10)
    axes[0].set_ylabel(ylabel)
    return figure


def needed_picture(sweep: Sweep) -> Picture:
    def draw(axis: Axes, sized: Sized, colour: str) -> None:
        chargers, share = needed_shares(sized)
        axis.bar(chargers, 100 * share, width=1, color=colour)
        axis.axvline(sized.best.design.chargers + 0.5, color="black", linestyle="--", linewidth=1)
        axis.locator_params(axis="x", integer=True)

    caption = "On days to the right of the dashed line, the recommended number is too few."
    return to_picture(
        "Chargers needed to serve everyone", _panels(sweep, draw, "Chargers needed", "% of days"), caption
    )


def levels_picture(sweep: Sweep) -> Picture:
    def draw(axis: Axes, sized: Sized, colour: str) -> None:
        axis.stairs(100 * sized.best.level_share, level_edges_kwh(sweep), color=colour, fill=True)

    caption = "With the recommended number, on days with arrivals. A full charger cannot avoid the dear hours."
    figure = _panels(sweep, draw, "A charger's energy in a day (kWh)", "% of chargers")
    return to_picture("The chargers' levels", figure, caption)
