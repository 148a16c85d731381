"""The arrays that the parking structure's kernels read and write. A slot is one episode of the batch."""

from typing import NamedTuple

import numpy as np

from evgym.core.records import floats, record

COSTS = ("energy_cost", "demand_cost", "fixed_cost", "unmet_cost", "flat_cost")
INFO_NAMES = ("power_kw", "cut_cable_kw", "cut_vehicle_kw", "cut_charger_kw", "unmet_kwh", "flat_kwh", *COSTS)
TOTALS = (*COSTS, "peak_kw", "need_kwh", "delivered_kwh", "unmet_kwh", "flat_kwh", "unserved", "ran_flat")
INFO = floats(INFO_NAMES)
RULES = record(f8="step_hours unmet_price flat_price", bool="known_ahead keep_trace")
STEP = record(f8="price_per_kwh fixed base_kw")
DAY = record(f8=" ".join(TOTALS), i8="step plugged")
CABLE = record(f8="step_kwh room_kwh later_kwh", i4="next_event steps_left")
"""`step_kwh` is a step at the full rate while a vehicle is plugged in, and else 0. `room_kwh` is what it can still
take in this stay, and `later_kwh` the rest of its need. `steps_left` counts those for which it will be parked."""
VEHICLE = record(i4="number", u4="stay place", f8="rate_kw flat_kwh short_kwh")
"""`stay` is its present or next one, and `place` its cable's index in `State.plugged`. `short_kwh` is what it lacked
when it left for good."""
STAY = record(i4="arrival departure", f8="most_kwh least_kwh")
REQUEST = record(u4="cable charger", f8="share step_kwh kwh", i8="rank")
OUTPUT = record(f8="free_kwh share", u8="cable", i8="rank")


class Tables(NamedTuple):
    """What is the same in every episode."""

    rules: np.ndarray
    starts: np.ndarray
    factors: np.ndarray
    """One record each. The last two say where each observed feature starts, and what its values are multiplied by."""
    steps: np.ndarray
    demand_price_per_kw: np.ndarray
    calendar: np.ndarray
    """(steps + 1, entries) The `column` and the `value` of each entry of the observation that depends only on time."""
    charger_of_cable: np.ndarray
    output_kw: np.ndarray


class State(NamedTuple):
    """One row for each slot."""

    observations: np.ndarray
    info: np.ndarray
    """Floats, which the kernel views as `INFO`: a view that was kept would not survive pickling."""
    days: np.ndarray
    cables: np.ndarray
    vehicles: np.ndarray
    stays: np.ndarray
    """These three have a column for each cable."""
    plugged: np.ndarray
    """The cables in use. The day's `plugged` says how many they are."""
    first_event: np.ndarray
    """For each step, a cable whose vehicle arrives or departs then. Its `next_event` is the next such cable."""
    peaks_kw: np.ndarray
    trace_kwh: np.ndarray
    """(steps, cables) Of the one slot, if a trace is kept."""
    requests: np.ndarray
    """Scratch. A thread uses the row of its first slot."""
