"""What the lot's agents read. An input means the same with and without history, so one agent takes both."""

import math
from typing import NamedTuple

import numpy as np

from evgym.agents.controls import lot_tables
from evgym.agents.controls.lot_tables import (
    CALENDAR_INPUTS,
    GRID_HOURS,
    GRID_KWH,
    GRID_TIMES,
    LEAST_POWER,
    SITE_TABLE_INPUTS,
)
from evgym.core.compiling import inlined, kernel
from evgym.core.records import filled, record
from evgym.envs.common.observation import feature_tables
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.observation import FORECAST_FEATURES, RISK_SHARES, STAY_QUANTILES

_HALF_WAY_HOURS = 2  # times are squeezed into [0, 1], with this at 0.5
_TIGHT_HOURS = 0.5  # tightness falls by a factor of e with so much time to spare
_MOST_PAID = 3  # times the typical power
_ARRIVAL_SHIFT_HOURS = 3 * 24 + 0.01  # whole days keep the hour of arrival positive, and the rest undoes rounding
_LEAST_RISK = 0.02
_LEAST_NEED_HOURS, _LEAST_PREMIUM = 0.08, 1e-6
_QUANTILE_WEIGHTS = (0.15, 0.225, 0.25, 0.225, 0.15)  # which make a mean of the `STAY_QUANTILES`
_LONGEST_NEED_HOURS = 12
_TRUST_IN_STATEMENTS = 0.5

SITE_INPUTS = (
    *(*CALENDAR_INPUTS, "paid", "waiting", "backlog", "at_risk", "at_risk_if_slow", "stated_urgency"),
    *("load", "load_ahead", "stored"),
    *(*SITE_TABLE_INPUTS, "guaranteed", "log_paid", "log_at_risk", "log_steady", "knows_drivers"),
)
VEHICLE_INPUTS = (
    *("at_risk", "at_risk_if_slow", "need", "leaves_in_1_hour", "leaves_in_3_hours"),
    *("leaves_before_cheaper", "leaves_before_cheapest", "delivered", "just_arrived", "price", "price_rises_soon"),
    *("stated", "stated_urgency", "stated_tightness", "stated_leaves_soon", "stated_need"),
    *("at_risk_if_brisk", "at_risk_if_slowest", "log_risk", "price_stake", "premium", "knows_drivers"),
    *("log_need", "log_stay", "arriving", "waiting_pays", "waiting_is_free"),
    *("line_loading", "line_shortage"),
)
_OBSERVED = (
    *("charging", "hours_plugged", "delivered_kwh", "stated", "hours_left", "need_kwh", "vehicle_kw"),
    *("paid_kw", "window", "step", "hour", *FORECAST_FEATURES),
)
SITE, VEHICLE = (record(f4=" ".join(names)) for names in (SITE_INPUTS, VEHICLE_INPUTS))
_RULES = record(f8="step_hours guarantee_kw guarantee_kwh", bool="knows_needs partial_steps")


class InputTables(NamedTuple):
    starts: np.ndarray
    scales: np.ndarray  # both from `feature_tables`
    stay_chance: np.ndarray
    risks: np.ndarray  # both from `driver_tables`
    calendar: np.ndarray  # the steps of all windows, end to end
    first_rows: np.ndarray  # (windows + 1,)
    rating_kw: np.ndarray
    rules: np.ndarray  # one record


def input_tables(config: LotConfig) -> InputTables:
    site, guarantee = config.site, config.guarantee
    vehicle_kw = site.vehicle_kw if config.vehicles.recorded_power else float(np.median(site.rating_kw))
    no_tables = np.empty((0, 0)), np.empty((0, 0, 0), lot_tables.RISKS)
    stay_chance, risks = no_tables if config.has_forecasts else lot_tables.driver_tables(site.arrivals, vehicle_kw)
    return InputTables(
        *feature_tables(config.layout, _OBSERVED),
        stay_chance=stay_chance,
        risks=risks,
        calendar=np.concatenate([lot_tables.calendar(config, window) for window in site.windows]),
        first_rows=np.cumsum([0, *(window.clock.steps for window in site.windows)]),
        rating_kw=np.array(site.rating_kw, float),
        rules=filled(
            _RULES,
            step_hours=config.step_hours,
            guarantee_kw=guarantee.kw if guarantee else 0,
            guarantee_kwh=guarantee.kwh if guarantee else 0,
            knows_needs=config.information == "full",
            partial_steps=config.partial_steps,
        ),
    )


@kernel
def encode(
    tables: InputTables, observations: np.ndarray, sites: np.ndarray, vehicles: np.ndarray, present: np.ndarray
) -> None:
    """Write the inputs of each vehicle that still draws, and of its site, into records that start as zeros."""
    at, unit, first_rows, rules = tables.starts[0], tables.scales[0], tables.first_rows, tables.rules[0]
    knows_drivers = at.forecast_risk >= 0
    for lot in range(len(observations)):
        window = int(observations[lot, at.window] * unit.window + 0.5)
        step = int(observations[lot, at.step] * unit.step + 0.5)
        now = tables.calendar[min(first_rows[window] + step, first_rows[window + 1] - 1)]
        hour, typical_kw = observations[lot, at.hour] * unit.hour, now.typical_kw
        waiting_kw = backlog_kwh = at_risk_kw = at_risk_if_slow_kw = urgent_kw = steady_kw = least_kw = 0.0
        for charger in range(len(tables.rating_kw)):
            if observations[lot, at.charging + charger] < 0.5:
                continue
            present[lot, charger] = True
            vehicle, rating_kw = vehicles[lot, charger], tables.rating_kw[charger]
            hours = observations[lot, at.hours_plugged + charger] * unit.hours_plugged
            delivered_kwh = max(observations[lot, at.delivered_kwh + charger] * unit.delivered_kwh, 0.0)
            most_kw = observations[lot, at.vehicle_kw + charger] * unit.vehicle_kw if at.vehicle_kw >= 0 else rating_kw
            if knows_drivers:
                rating_kw = most_kw
                stay_hours, rushed = _from_forecast(vehicle, at, unit, observations, lot, charger, now, most_kw)
            else:
                block = int((hour - hours + _ARRIVAL_SHIFT_HOURS) / BLOCK_HOURS) % BLOCKS
                stay_hours, rushed = _from_block(
                    vehicle, tables.risks, tables.stay_chance, block, hours, delivered_kwh, now
                )
            vehicle.log_need = math.log(np.float32(_LEAST_NEED_HOURS + vehicle.need))
            vehicle.log_stay = math.log(np.float32(GRID_HOURS + stay_hours))
            vehicle.arriving = rules.partial_steps and hours == 0  # it cannot use all of this step
            # The share of what a cheaper period saves that is left after the risk of waiting for it.
            vehicle.waiting_pays = max(1 - (rushed + _LEAST_PREMIUM) / (now.premium**2 + _LEAST_PREMIUM), 0.0)
            vehicle.waiting_is_free = vehicle.waiting_pays * (now.demand_price == 0)
            vehicle.delivered = delivered_kwh / (delivered_kwh + _HALF_WAY_HOURS * rating_kw)
            vehicle.just_arrived, vehicle.knows_drivers = 1 / (1 + hours), knows_drivers
            vehicle.price, vehicle.price_rises_soon = now.price, now.price_rises_soon
            vehicle.price_stake, vehicle.premium = now.price_stake, now.premium
            if at.stated >= 0 and observations[lot, at.stated + charger] > 0.5:
                need_hours = max(observations[lot, at.need_kwh + charger] * unit.need_kwh / rating_kw, 0.0)
                hours_left = max(observations[lot, at.hours_left + charger] * unit.hours_left, GRID_HOURS)
                vehicle.stated, vehicle.stated_urgency = 1.0, min(need_hours / hours_left, 1.0)
                vehicle.stated_tightness = math.exp(-max(hours_left - need_hours, 0.0) / _TIGHT_HOURS)
                vehicle.stated_leaves_soon = _HALF_WAY_HOURS / (_HALF_WAY_HOURS + hours_left)
                vehicle.stated_need = need_hours / (_HALF_WAY_HOURS + need_hours)
                if not knows_drivers:  # a forecast has weighed the statement already
                    trust = 1.0 if rules.knows_needs else _TRUST_IN_STATEMENTS
                    vehicle.log_need += trust * (math.log(_LEAST_NEED_HOURS + need_hours) - vehicle.log_need)
                    vehicle.log_stay += trust * (math.log(hours_left) - vehicle.log_stay)
            # The mean of the four is about the share of its power that would just fill the vehicle.
            risk = (
                vehicle.at_risk + vehicle.at_risk_if_brisk + vehicle.at_risk_if_slow + vehicle.at_risk_if_slowest
            ) / 4
            vehicle.log_risk = math.log(np.float32(_LEAST_RISK + risk))
            waiting_kw += rating_kw
            at_risk_kw += rating_kw * vehicle.at_risk
            at_risk_if_slow_kw += rating_kw * vehicle.at_risk_if_slow
            backlog_kwh += rating_kw * vehicle.need
            urgent_kw += rating_kw * vehicle.stated_urgency
            steady_kw += most_kw * risk
            least_kw += min(guaranteed_kw(rules, hours, delivered_kwh), most_kw)
        site = sites[lot]
        _from_calendar(site, now)
        site.paid = min(observations[lot, at.paid_kw] * unit.paid_kw, _MOST_PAID * typical_kw) / typical_kw
        site.waiting, site.backlog = waiting_kw / typical_kw, backlog_kwh / typical_kw
        site.at_risk, site.at_risk_if_slow = at_risk_kw / typical_kw, at_risk_if_slow_kw / typical_kw
        site.stated_urgency, site.guaranteed = urgent_kw / typical_kw, least_kw / typical_kw
        site.log_paid, site.log_at_risk = math.log(LEAST_POWER + site.paid), math.log(LEAST_POWER + site.at_risk)
        site.log_steady, site.knows_drivers = math.log(LEAST_POWER + steady_kw / typical_kw), knows_drivers


@inlined
def guaranteed_kw(rules: np.record, hours: float, delivered_kwh: float) -> float:
    owed_kwh = min(rules.guarantee_kw * (hours + rules.step_hours), rules.guarantee_kwh) - delivered_kwh
    return max(owed_kwh, 0.0) / rules.step_hours


@inlined
def _from_calendar(site: np.record, now: np.record) -> None:
    site.price, site.demand_price, site.month_left = now.price, now.demand_price, now.month_left
    site.price_rises_soon, site.price_falls_soon = now.price_rises_soon, now.price_falls_soon
    site.hour_sine, site.hour_cosine, site.workday = now.hour_sine, now.hour_cosine, now.workday
    site.price_stake, site.premium, site.discount = now.price_stake, now.premium, now.discount
    site.demand_stake, site.demand_premium = now.demand_stake, now.demand_premium
    site.demand_discount, site.lumpiness, site.billing_length = now.demand_discount, now.lumpiness, now.billing_length
    site.steady_now, site.steady_soon, site.steady_peak = now.steady_now, now.steady_soon, now.steady_peak


@inlined
def _from_block(
    vehicle: np.record,
    risks_by_block: np.ndarray,
    stay_chance: np.ndarray,
    block: int,
    hours: float,
    delivered_kwh: float,
    now: np.record,
) -> tuple[float, float]:
    """Also return the mean rest of the stay, and the chance that it is too short to wait for a cheaper period."""
    time = min(int(hours / GRID_HOURS + 0.5), GRID_TIMES - 1)
    risks = risks_by_block[block, time, min(int(delivered_kwh + 0.5), GRID_KWH - 1)]
    vehicle.at_risk, vehicle.at_risk_if_slow, vehicle.need = risks.at_risk, risks.at_risk_if_slow, risks.need
    vehicle.at_risk_if_brisk, vehicle.at_risk_if_slowest = risks.at_risk_if_brisk, risks.at_risk_if_slowest
    stay = (stay_chance, block, time, now.hours_until_end)
    vehicle.leaves_in_1_hour = _leaves_within(1.0, stay)
    vehicle.leaves_in_3_hours = _leaves_within(3.0, stay)
    vehicle.leaves_before_cheaper = _leaves_within(now.hours_until_cheaper, stay)
    vehicle.leaves_before_cheapest = _leaves_within(now.hours_until_cheapest, stay)
    return risks.stay, _leaves_within(now.hours_until_cheaper + risks.need, stay)


@inlined
def _leaves_within(hours: float, stay: tuple[np.ndarray, int, int, float]) -> float:
    """The chance of that, given the stay so far. Everyone leaves at the episode's end."""
    stay_chance, block, time, hours_until_end = stay
    then = min(time + int(hours / GRID_HOURS + 0.5), stay_chance.shape[1] - 1)
    return 1 - (hours < hours_until_end) * stay_chance[block, then] / stay_chance[block, time]


@inlined
def _from_forecast(
    vehicle: np.record,
    at: np.record,
    unit: np.record,
    observations: np.ndarray,
    lot: int,
    charger: int,
    now: np.record,
    most_kw: float,
) -> tuple[float, float]:
    """The same as `_from_block`."""
    first = at.forecast_risk + charger * len(RISK_SHARES)
    vehicle.at_risk_if_slowest, vehicle.at_risk_if_slow = observations[lot, first], observations[lot, first + 1]
    vehicle.at_risk_if_brisk, vehicle.at_risk = observations[lot, first + 2], observations[lot, first + 3]
    need_kwh = observations[lot, at.forecast_need_kwh + charger] * unit.forecast_need_kwh
    vehicle.need = min(need_kwh / most_kw, _LONGEST_NEED_HOURS)
    stay, per_hour = (
        (observations, lot, at.forecast_hours_left + charger * len(STAY_QUANTILES)),
        1 / unit.forecast_hours_left,
    )
    vehicle.leaves_in_1_hour = _share_below(per_hour, stay)
    vehicle.leaves_in_3_hours = _share_below(3 * per_hour, stay)
    vehicle.leaves_before_cheaper = _share_below(now.hours_until_cheaper * per_hour, stay)
    vehicle.leaves_before_cheapest = _share_below(now.hours_until_cheapest * per_hour, stay)
    mean = 0.0
    for entry in range(len(STAY_QUANTILES)):
        mean += _QUANTILE_WEIGHTS[entry] * observations[lot, stay[2] + entry]
    return mean / per_hour, _share_below((now.hours_until_cheaper + vehicle.need) * per_hour, stay)


@inlined
def _share_below(value: float, quantiles: tuple[np.ndarray, int, int]) -> float:
    """On the broken line from 0 through the `STAY_QUANTILES` that start at this place of the observations."""
    observations, lot, first = quantiles
    lower, share = 0.0, 0.0
    for entry in range(len(STAY_QUANTILES)):
        upper = observations[lot, first + entry]
        if value < upper:
            return share + (STAY_QUANTILES[entry] - share) * (value - lower) / (upper - lower)
        lower, share = upper, STAY_QUANTILES[entry]
    return 1.0
