"""Draws the README's picture from a real comparison: `python docs/make_picture.py`."""

from pathlib import Path

import numpy as np
from PIL import Image

import evgym
from evgym.reporting.plots import COLOURS, new_figure, shade_periods, to_pixels

PICTURE = Path(__file__).with_name("lot-day.png")
CONFIG, SEED = "lot", 0
POLICIES = {"uncontrolled": "today's practice", "pretrained": "a trained agent", "oracle": "perfect foresight"}


def draw(path: Path = PICTURE) -> None:
    """The power at the meter under each policy, on the day of the week's highest uncontrolled peak."""
    result = evgym.compare(CONFIG, list(POLICIES), episodes=1, seed=SEED)
    reference = result.traces["uncontrolled"]
    window = result.config.site.windows[reference["window"]]
    day = window.clock.day_number
    steps = np.flatnonzero(day == day[reference["power_kw"].argmax()])
    hours = np.arange(len(steps) + 1) * window.clock.step_hours

    figure, axes = new_figure(columns=len(POLICIES), height=2.3, width=9, share=True)
    figure.set_dpi(150)
    for axis, (name, role), colour in zip(axes, POLICIES.items(), ("#777777", COLOURS[0], COLOURS[2]), strict=True):
        periods = shade_periods(axis, window.rates, hours, steps[0])
        axis.stairs(result.traces[name]["power_kw"][steps], hours, color=colour, fill=True)
        totals = result.table.loc[name]
        axis.set_title(
            f"{name}: {role}\nweek's bill {totals.bill:,.0f} USD, {totals.delivered_share:.0%} delivered",
            loc="left",
            fontsize=10,
        )
        axis.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour of the day")
    axes[0].set_ylabel("kW at the meter")
    axes[-1].legend(handles=periods, loc="upper right", fontsize=8)
    Image.fromarray(to_pixels(figure)).quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    draw()
