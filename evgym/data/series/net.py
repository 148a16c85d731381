"""A meter's imports and exports as one net load."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evgym.data.series.model import Series

IMPORT, EXPORT = 1, -1


@dataclass(frozen=True)
class NetLoad(Series):
    """Imports less exports."""

    netted_kwh: float = 0.0
    """What was both imported and exported within one interval, and so does not show in `values`."""


class Flow(NamedTuple):
    name: str
    sign: int
    series: Series


def net_load(flows: list[Flow]) -> Series:
    """The first flow gives all but the values. A missing export counts as none, and is no gap."""
    first = flows[0].series
    if len(flows) == 1 and flows[0].sign == IMPORT:
        return first
    edges_s = np.unique(np.concatenate([flow.series.edges_s for flow in flows]))
    hours, signs = np.diff(edges_s) / 3600, np.array([flow.sign for flow in flows])
    power_kw = np.array(
        [np.append(each.values, np.nan)[np.searchsorted(each.edges_s, edges_s[:-1], "right") - 1] for *_, each in flows]
    )
    notes = list(dict.fromkeys(note for flow in flows for note in flow.series.file_notes))
    for flow, own_kw in zip(flows, power_kw, strict=True):
        if flow.sign == EXPORT and (own_kw < 0).any():
            if (own_kw > 0).any():
                notes.append(f"'{flow.name}' has values of both signs. Its negative ones are taken as imports.")
            else:
                own_kw *= -1  # the file writes exports with their sign

    recorded = np.isfinite(power_kw)
    has_imports = (signs == IMPORT).any()
    known = recorded[(signs == IMPORT) | ~has_imports].any(axis=0) | (power_kw[signs == EXPORT] > 0).any(axis=0)
    for flow, own in zip(flows, recorded, strict=True):
        if lacking := hours[known & ~own].sum():
            notes.append(f"'{flow.name}' has no values for {lacking:,.4g} h of the readings, and counts as 0 there.")
    signed_kw = np.nan_to_num(power_kw) * signs[:, None]
    netted_kwh = float(np.minimum(signed_kw.clip(min=0).sum(axis=0), -signed_kw.clip(max=0).sum(axis=0)) @ hours)
    imports, exports = ([f"'{flow.name}'" for flow in flows if flow.sign == sign] for sign in (IMPORT, EXPORT))
    if imports:
        notes.append(f"The load is {' less '.join([' plus '.join(imports), *exports])}.")
    else:
        notes.append("It holds only exports, which are read as negative load.")
    if netted_kwh:
        notes.append(f"{netted_kwh:,.6g} kWh were both imported and exported within an interval, and cancel out.")
    values = np.where(known, signed_kw.sum(axis=0), np.nan)
    return NetLoad(
        name=first.name,
        edges_s=edges_s,
        values=values,
        timezone=first.timezone,
        wall_clock=first.wall_clock,
        typical_year=first.typical_year,
        file_timezone=first.file_timezone,
        file_notes=tuple(notes),
        netted_kwh=netted_kwh,
    )


def scaled(series: Series, factor: float) -> Series:
    if isinstance(series, NetLoad):
        series = replace(series, netted_kwh=series.netted_kwh * abs(factor))
    return replace(series, values=series.values * factor)


def gross_kwh(load: Series) -> tuple[float, float, float]:
    """What the meter imported, what it exported, and how much of each cancels out within intervals."""
    kwh = np.nan_to_num(load.values) * np.diff(load.edges_s) / 3600
    netted_kwh = load.netted_kwh if isinstance(load, NetLoad) else 0.0
    return float(kwh.clip(min=0).sum()) + netted_kwh, float((-kwh).clip(min=0).sum()) + netted_kwh, netted_kwh
