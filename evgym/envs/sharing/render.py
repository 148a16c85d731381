"""The network's pictures and the columns of its table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evgym.envs.common.presentation import Presentation
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.site import SharingSite
from evgym.reporting.pages import Column, Picture
from evgym.reporting.plots import COLOURS, colours_for, new_figure, shade_periods, to_picture

Flows = Mapping[str, np.ndarray]
"""Each of the kernel's `FLOWS` by hour and site."""

_BLUE, _ORANGE, _GREEN, _PINK, _SKY, _RED, _INDIGO, _OLIVE, _WINE, _TEAL, _GREY, _BLACK = COLOURS
# Each row: the label, the colour, what flows in, and what flows out.
_ELECTRICITY = (
    ("Grid", _BLUE, "import_kw", "export_kw"),
    ("Generator", _RED, "generator_kw", None),
    ("Solar", _ORANGE, "solar_kw", None),
    ("Batteries", _GREEN, "discharge_kw", "charge_kw"),
    ("Swaps", _SKY, "swap_kw", None),
    ("Vehicle to grid", _INDIGO, "v2g_kw", None),
    ("Links", _PINK, "received_kw", "sent_kw"),
    ("Shortage", _BLACK, "shortage_kw", None),
    ("Spill", _GREY, None, "spill_kw"),
)
_HEAT = (
    ("Generator", _RED, "recovered_kw", None),
    ("Boiler", _WINE, "boiler_kw", None),
    ("Heat store", _OLIVE, "heat_discharge_kw", "heat_charge_kw"),
    ("Shortage", _BLACK, "heat_shortage_kw", None),
    ("Spill", _GREY, None, "heat_spill_kw"),
)


def _stack(axis: Axes, flows: Flows, sites: slice, sources: tuple[Any, ...], load: str) -> None:
    """The mean site's sources above zero, and what else takes from them below it."""
    load_kw = flows[load][:, sites]
    if not load_kw.size:
        return
    edges = np.arange(len(load_kw) + 1)
    reached = np.zeros((2, len(load_kw)))
    for label, colour, *keys in sources:
        for side, (key, sign) in enumerate(zip(keys, (1, -1), strict=True)):
            if key and (power_kw := sign * flows[key][:, sites].mean(axis=1)).round(2).any():
                base_kw = reached[side].copy()
                reached[side] += power_kw
                axis.stairs(reached[side].copy(), edges, baseline=base_kw, fill=True, color=colour, lw=0, label=label)
    axis.stairs(load_kw.mean(axis=1), edges, baseline=None, color="black", linestyle="--", label="Demand")
    axis.axhline(0, color="black", linewidth=0.6)
    axis.use_sticky_edges = False


def _swap_stock(axis: Axes, network: SharingSite, flows: Flows) -> None:
    stations, at = network.stations, network.at_stations
    if not flows["stock"][:, at].size:
        return
    hours = np.arange(len(flows["stock"]))
    discharged = flows["discharge_kw"][:, at] / stations.discharge_kwh.clip(min=1e-9)
    charged, swapped = ((flows[key][:, at] / stations.charge_kwh).mean(axis=1) for key in ("charge_kw", "swap_kw"))
    axis.bar(hours + 0.5, -swapped, color=_SKY)
    axis.bar(hours + 0.5, -discharged.mean(axis=1), bottom=-swapped, color=_GREEN)
    axis.bar(hours + 0.5, charged, color=_GREEN)
    axis.plot(hours, flows["stock"][:, at].mean(axis=1), color=_TEAL, marker=".", label="Full in stock")
    axis.axhline(0, color="black", linewidth=0.6)
    axis.use_sticky_edges = False


def mix_figure(network: SharingSite, flows: Flows, height: float = 6.4, width: float = 9.6) -> Figure:
    """The hourly mix of sources, as in Figure 5 of Quddus et al."""
    figure, axes = new_figure(2, 2, height, width)
    _stack(axes[0], flows, network.at_buildings, _ELECTRICITY, "load_kw")
    _stack(axes[1], flows, network.at_stations, _ELECTRICITY, "load_kw")
    _stack(axes[2], flows, network.at_buildings, _HEAT, "heat_load_kw")
    _swap_stock(axes[3], network, flows)
    titles = ("A building's electricity", "A station's electricity", "A building's heat", "A station's swap batteries")
    entries: dict[str, Any] = {}
    for axis, title, unit in zip(axes, titles, ("kW", "kW", "kW", "Gained (+) and lost (−)"), strict=True):
        axis.set_title(title, loc="left", fontsize=10)
        axis.set(xlim=(0, len(network.hours)), xlabel="Hour", ylabel=unit)
        axis.locator_params(axis="x", steps=[1, 2.4, 3, 6, 10], nbins=8, integer=True)
        handles, labels = axis.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=7, frameon=False, fontsize=9)
    return figure


MIX_CAPTION = "Means over the sites. Below zero: what is stored, sent over links, sold or spilled."


def frame(config: SharingConfig, trace: dict[str, Any]) -> Figure:
    return mix_figure(config.site, trace, height=5.6, width=9.6)


def _grid_draw(config: SharingConfig, traces: Mapping[str, Flows]) -> Picture:
    figure, (axis,) = new_figure()
    edges = np.arange(config.hours + 1)
    periods = shade_periods(axis, config.site.rates, edges)
    lines = [
        axis.stairs(traces[name]["import_kw"].sum(axis=1), edges, baseline=None, color=colour, lw=1.5, label=name)
        for name, colour in colours_for(traces).items()
    ]
    axis.set(xlim=(0, config.hours), ylim=(0, None), xlabel="Hour", ylabel="kW")
    figure.legend(handles=[*lines, *periods], loc="outside right upper", frameon=False, fontsize=9)
    return to_picture("What the network draws from the grid", figure, "In the first episode. Darker hours are dearer.")


def pictures(
    config: SharingConfig, traces: Mapping[str, Flows], means: Mapping[str, Mapping[str, float]]
) -> list[Picture]:
    best = min((name for name in traces if not means[name].get("clairvoyant")), key=lambda name: means[name]["cost"])
    mix = mix_figure(config.site, traces[best])
    caption = f"In the first episode. {MIX_CAPTION}"
    return [to_picture(f"The hourly mix of sources under {best}", mix, caption), _grid_draw(config, traces)]


PRESENTATION = Presentation(
    title="Energy sharing",
    columns=(
        Column("bill", "Bills", ",.0f"),
        Column("shared_kwh", "Shared (kWh)", ",.0f"),
        Column("shortage_kwh", "Shortage (kWh)", ",.1f"),
        Column("heat_shortage_kwh", "Heat short (kWh)", ",.1f"),
    ),
    cost_parts={
        "energy_cost": "Energy",
        "demand_cost": "Demand charges",
        "fixed_cost": "Fixed and minimum charges",
        "sales_cost": "Sales",
        "fuel_cost": "Fuel",
        "running_cost": "Hours on",
        "carbon_cost": "Carbon tax",
        "link_cost": "Link fees",
        "vehicle_cost": "Vehicle to grid, stock",
        "shortage_cost": "Shortages",
        "refill_cost": "Refilling",
    },
    pictures=pictures,
    frame=frame,
    remark=lambda means: f"Its sites pass {means['shared_kwh']:,.0f} kWh over their links.",
)
