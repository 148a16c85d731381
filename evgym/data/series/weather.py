"""Solar output from an EnergyPlus weather (EPW) file."""

import numpy as np

from evgym.data.series.model import TYPICAL_YEAR_START_S, Series
from evgym.data.tables.layout import is_epw
from evgym.data.tables.table import Table

PERFORMANCE_RATIO = 0.86
"""What is left after the losses of a system; PVWatts assumes 14%."""
_MONTH, _DAY, _GLOBAL_HORIZONTAL = 1, 2, 13
_MISSING_WH_PER_M2 = 9999


def is_weather(table: Table) -> bool:
    return is_epw(table.title) and len(table.names) > _GLOBAL_HORIZONTAL


def read_weather(table: Table, timezone: str) -> Series:
    """kW for each kW of horizontal panels. The file's hours are in standard time and mark the end of each hour."""
    month, day, irradiance = (table.numbers(table.names[place]) for place in (_MONTH, _DAY, _GLOBAL_HORIZONTAL))
    irradiance = irradiance[~((month == 2) & (day == 29))]
    try:
        offset_s = round(3600 * float(table.title[0][8]))
    except (IndexError, ValueError, OverflowError):
        raise table.error("the LOCATION line has no time zone in its ninth field. Download the file again.") from None
    known = (irradiance >= 0) & (irradiance < _MISSING_WH_PER_M2)
    if len(irradiance) % 8760 or (month[0], day[0]) != (1, 1) or not known.any():
        raise table.error(f"its {len(table):,} rows are not a year of irradiance from 1 January. Give a whole year.")
    note = (
        f"Solar output is {PERFORMANCE_RATIO:.0%} of the panels' rating at 1,000 W/m² of global horizontal "
        "irradiance. Tilt and temperature are not modelled."
    )
    return Series(
        name=table.path.name,
        edges_s=TYPICAL_YEAR_START_S - offset_s + np.linspace(0, 8760 * 3600, len(irradiance) + 1),
        values=np.where(known, PERFORMANCE_RATIO * irradiance / 1000, np.nan),
        timezone=timezone,
        typical_year=True,
        file_notes=(note,),
    )
