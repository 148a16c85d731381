"""What the parking structure's controls work out once from the config: its prices and its usual drivers."""

import numpy as np

from evgym.core.seeds import TRAINING
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.scenario import ScenarioSource
from evgym.envs.octopus.vehicles import Fleet

CALENDAR = ("price", "demand_price", "dearest", "cheapest", "dearest_ahead", "hour")
STAKES = ("power_is_free", "break_even", "shifting", "price_by_shifting", "dearest_by_worth", "few_vehicles")
_SHIFTED_HOURS = 4
"""A further kW is taken to move energy to a cheaper time for so many hours a day."""
_SAMPLED_VEHICLES = 1000


def _share(part: float, rest: float) -> float:
    return part / (part + rest) if part > 0 else 0.0


def break_even_hours(config: OctopusConfig) -> np.ndarray:
    """(steps,) For how long a further kW must serve drivers each day to pay for its demand charges."""
    rates = config.site.rates
    gain_per_kwh = config.days_per_month * config.unmet_price_per_kwh - rates.price_per_kwh
    return (rates.demand_price_per_kw.sum(axis=1) / gain_per_kwh.clip(min=1e-9)).clip(max=24)


def shifting(config: OctopusConfig) -> float:
    """From 0 where only the peak matters to 1 where only the time of use does."""
    rates = config.site.rates
    return _share(_SHIFTED_HOURS * np.ptp(rates.price_per_kwh), rates.demand_price_per_kw.sum(axis=1).min())


def dearest_worth(config: OctopusConfig) -> float:
    """From 0 to 1: what a kW costs more in the dearest period, against what it costs at other times."""
    rates, dearest = config.site.rates, config.site.on_peak
    if not dearest.any():
        return 0.0
    demand_price = rates.demand_price_per_kw.sum(axis=1)
    cost = demand_price + _SHIFTED_HOURS * rates.price_per_kwh
    return _share(cost[dearest].mean() - cost[~dearest].mean(), demand_price[~dearest].mean())


def calendar(config: OctopusConfig) -> dict[str, np.ndarray]:
    """Each of `CALENDAR` and `STAKES` by step."""
    rates, dearest = config.site.rates, config.site.on_peak
    price = (rates.price_per_kwh - rates.price_per_kwh.min()) / (np.ptp(rates.price_per_kwh) or 1.0)
    demand_price, hours = rates.demand_price_per_kw.sum(axis=1), break_even_hours(config)
    return {
        "price": price,
        "demand_price": demand_price / (demand_price.max() or 1.0),
        "dearest": dearest,
        "cheapest": price == 0,
        "dearest_ahead": np.maximum.accumulate(dearest[::-1])[::-1],
        "hour": np.linspace(0, 1, len(price)),
        "power_is_free": demand_price == 0,
        "break_even": hours / (2 + hours),
        "shifting": np.full_like(price, shifting(config)),
        "price_by_shifting": price * shifting(config),
        "dearest_by_worth": dearest * dearest_worth(config),
        "few_vehicles": np.full_like(price, config.vehicles**-0.5),
    }


def later_need_kwh(config: OctopusConfig) -> np.ndarray:
    """(steps, steps + 1) The mean need of a vehicle that first comes after a step, by the step at which it leaves."""
    steps, days = config.site.clock.steps, -(-_SAMPLED_VEHICLES // config.vehicles)
    need_kwh, count = np.zeros((steps + 1, steps + 1)), np.zeros(steps + 1)
    source, fleet = ScenarioSource(config), Fleet(config)
    for seed in TRAINING[:days]:
        vehicles = fleet.vehicles(source.draw(seed))
        np.add.at(need_kwh, (vehicles.arrival_step[:, 0], vehicles.departure_step[:, -1]), vehicles.need_kwh)
        np.add.at(count, vehicles.arrival_step[:, 0], 1)
    need_kwh, count = (each[:0:-1].cumsum(axis=0)[::-1] for each in (need_kwh, count))
    return (need_kwh / count.clip(min=1)[:, None]).astype(np.float32)
