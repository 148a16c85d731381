"""The arrays that the lot's kernels read and write. A slot is one episode of the batch.

Python hands each group to a kernel as a plain tuple, which Numba types several times faster than a named one.
"""

from collections import namedtuple
from typing import NamedTuple

import numpy as np

from evgym.core.records import record

RULES = record(f8="step_hours charger_kw limit_kw penalty_weight", bool="logarithmic keep_trace")
RATES = record(f8="price_per_kwh fixed export_price_per_kwh carbon_kg_per_kwh limit_kw", bool="ends_month")
CHARGER = record(i4="visit arrival departure", bool="plugged", u1="charging", u2="in_use", f8="need_kwh delivered_kwh")
"""The first `lot.plugged` entries of `in_use` list the occupied chargers in order, so idle ones cost nothing."""

COSTS = ("energy_cost", "demand_cost", "fixed_cost", "export_cost", "unmet_cost", "wear_cost", "carbon_cost")
TOTALS = (*COSTS, "delivered_kwh", "unmet_kwh", "peak_kw")
LOT = record(
    i8="first_row step steps next_visit visits plugged turned_away served",
    f8="power_kw need_kwh requested_kwh share_sum share_squares battery_kwh carbon_kg " + " ".join(TOTALS),
)
TRACE = record(f8="power_kw battery_kwh")

EQUIPMENT_SPECS = record(
    f8="battery_kw battery_kwh battery_efficiency battery_wear_per_kwh vehicle_efficiency vehicle_wear_per_kwh "
    "taper_margin_kwh carbon_price_per_kg guarantee_kw guarantee_kwh",
    i8="steps_an_hour",
    bool="two_way current_rule knows_vehicles partial_steps",
)
DRAW = record(u8="charger", f8="wanted_kw power_kw guaranteed_kw")
"""A charger whose vehicle wants to take or give power in this step, before and after the cuts."""
Billed = namedtuple("Billed", "energy_cost export_cost demand_cost fixed_cost")
Flows = namedtuple("Flows", "charging given_back battery_in battery_out building solar curtailed imported exported")


class LotTables(NamedTuple):
    """What is the same in every episode. The windows lie end to end, and a lot's steps start at its `first_row`."""

    rules: np.ndarray
    starts: np.ndarray
    scales: np.ndarray  # one record each; these two are from `feature_tables`
    hours_plugged: np.ndarray  # (steps + 1,) that feature after so many steps
    rates: np.ndarray  # (rows,)
    demand_price_per_kw: np.ndarray  # (rows, charges)
    calendar: np.ndarray  # (rows, columns) the features that depend only on the time
    calendar_entries: np.ndarray  # (columns,) where each goes in the observation


class LotState(NamedTuple):
    lots: np.ndarray  # (slots,)
    chargers: np.ndarray  # (slots, chargers)
    visits: np.ndarray  # (slots, vehicles)
    delivered_kwh: np.ndarray  # (slots, vehicles) to those that have left, whose visits are long out of the cache
    peaks_kw: np.ndarray  # (slots, charges)
    trace: np.ndarray  # (steps,)
    each_kw: np.ndarray  # (slots, chargers) scratch: a thread uses the row of its first slot


class LotEquipment(NamedTuple):
    """The further tables and state of an equipped lot."""

    specs: np.ndarray  # one record
    ports: np.ndarray  # (chargers,) as in `Hardware`
    loads_kw: np.ndarray  # (slots, `LOADS`, steps)
    seen_limit_kw: np.ndarray  # (slots, chargers) the most that each vehicle has shown that it takes
    guaranteed_kwh: np.ndarray  # (slots, chargers) what the guarantee has owed each vehicle so far
    flows_kwh: np.ndarray  # (slots, `Flows`)
    full_hours: np.ndarray  # (slots, the equipment of a wiring)
    draws: np.ndarray  # (slots, chargers) scratch, like `each_kw`
    trace_flows_kw: np.ndarray  # (steps, `Flows`)
    trace_charger_kw: np.ndarray  # (steps, chargers)
