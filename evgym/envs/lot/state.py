"""The records that the lot's kernels read and write."""

from evgym.core.records import record

RULES = record(
    f8="step_hours charger_kw limit_kw power_scale_kw penalty_weight",
    bool="logarithmic informed keep_trace",
)
TICK = record(f8="price_per_kwh fixed export_price_per_kwh carbon_kg_per_kwh limit_kw", bool="ends_month")
CHARGER = record(
    i4="visit arrival departure", bool="plugged charging", u2="in_use", f8="need_kwh delivered_kwh power_kw"
)
"""The first `lot.plugged` entries of `in_use` list the occupied chargers in order, so idle ones cost nothing."""

COSTS = ("energy_cost", "demand_cost", "fixed_cost", "export_cost", "unmet_cost", "wear_cost", "carbon_cost")
TOTALS = (*COSTS, "delivered_kwh", "unmet_kwh", "peak_kw")
FLOWS = (
    "charging",
    "given_back",
    "battery_in",
    "battery_out",
    "building",
    "solar",
    "curtailed",
    "imported",
    "exported",
)
LOT = record(
    i8="first_tick step steps next_visit visits plugged turned_away served",
    f8="power_kw need_kwh requested_kwh share_sum share_squares battery_kwh carbon_kg " + " ".join(TOTALS),
)

EQUIPMENT = record(
    f8="battery_kw battery_kwh battery_efficiency battery_wear_per_kwh vehicle_efficiency vehicle_wear_per_kwh "
    "vehicle_battery_kwh taper_margin_kwh carbon_price_per_kg highest_rating_kw",
    i8="steps_an_hour vehicle_kw_at gives_back_at battery_at loads_at",  # places in the observation; -1 if absent
    bool="two_way current_rule knows_vehicles",
)
PORT = record(f8="rating_kw minimum_kw increment_kw")
DRAW = record(u8="charger", f8="wanted_kw power_kw")
"""A charger whose vehicle wants to take or give power in this step, before and after the cuts."""
