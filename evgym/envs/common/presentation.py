"""How an environment's results are shown. Each `render` module defines one `PRESENTATION`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from evgym.reporting.pages import Column, Picture, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Presentation:
    """What a report shows of an environment, beside cost and score."""

    title: str
    columns: tuple[Column, ...]
    """The keys of the episode's summary that the main table shows, beside cost and score."""
    cost_parts: Mapping[str, str]
    """The keys of the summary that add up to `cost`, with their labels."""
    pictures: Callable[
        [Any, Mapping[str, dict[str, Any]], Mapping[str, Mapping[str, float]]], Sequence[Picture | Table]
    ] = lambda config, traces, means: ()
    """From the config, each policy's trace of the first episode, and each policy's mean summary."""
    frame: "Callable[[Any, dict[str, Any]], Figure] | None" = None
    """The `rgb_array` picture, from the config and the trace so far."""
    remark: Callable[[Mapping[str, float]], str] = lambda means: ""
    """A sentence about the cheapest policy's mean summary, to follow the report's headline."""


def service_remark(means: Mapping[str, float]) -> str:
    """The `remark` of an environment that counts each driver. Stored results may lack `worst_share`."""
    worst = f", and the worst-served 5% get {means['worst_share']:.0%} of theirs" if "worst_share" in means else ""
    return f"It delivers {means['delivered_share']:.1%} of the energy that drivers need{worst}."
