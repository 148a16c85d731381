"""Random sites that assign vehicles to chargers."""

import numpy as np

from evgym.agents.sites.draws import log_uniform, one_of, random_tariff, some_of, tariff_facts
from evgym.envs.assignment.calendar import tariff_of
from evgym.envs.assignment.config import AssignmentConfig


def random_config(config: AssignmentConfig, generator: np.random.Generator) -> AssignmentConfig:
    """From sites that often refuse a vehicle to those with twice the chargers that they need."""
    chargers, charger_kw = round(log_uniform(generator, 2, 60)), one_of(generator, (3.3, 6.6, 6.6, 7.2, 11.0, 22.0))
    hours = int(generator.integers(6, 13))
    capacity_kwh = hours * charger_kw
    request_kwh = capacity_kwh * log_uniform(generator, 0.1, 0.45)
    per_day = log_uniform(generator, 0.25, 0.95) * chargers * capacity_kwh / request_kwh
    hourly_prices = 0.07 * np.exp(0.4 * generator.standard_normal(hours))
    day_and_drivers = {
        "charger_kw": charger_kw,
        "start_hour": int(generator.integers(6, 11)),
        "hours": hours,
        "price_per_kwh": hourly_prices.tolist(),
        "arrivals": {
            "per_day": per_day,
            "weekend_per_day": one_of(generator, (None, per_day / 10)),
            "per_day_spread": generator.uniform(0.05, 0.35),
            "request_kwh": request_kwh,
            "request_spread": generator.uniform(0.25, 0.8),
            "max_request_kwh": min(request_kwh * generator.uniform(1.5, 3.5), capacity_kwh),
            "step_kwh": charger_kw / 4,
        },
    }
    settings = {
        "days": 7 if config.days == "month" else config.days,  # four times as many sites get a turn
        "chargers": chargers,
        "demand_charges": generator.random() < 0.8,
        # Near the default config, for its size.
        "arrivals": {"per_day": chargers * generator.uniform(1.9, 3)},
        "building": {"mean_kw": chargers * 21},
    }
    settings |= some_of(
        generator,
        day_and_drivers,
        {"building": {"mean_kw": one_of(generator, (0, 0, 1, 6)) * chargers * charger_kw}},
        {"tariff": random_tariff(generator)},
        {"refusal_price_per_kwh": log_uniform(generator, 0.5, 20)},
    )
    return AssignmentConfig.parse(settings, "a random site")


def site_facts(config: AssignmentConfig) -> dict[str, float]:
    site = config.site
    request_share = site.drivers.request_kwh.mean / config.capacity_kwh
    return {
        "the number of chargers": site.chargers,
        "the mean request as a share of a charger's day": request_share,
        "the requested share of all chargers' day": site.drivers.on_workdays.mean * request_share / site.chargers,
        "the price of a refused kWh": config.refusal_price_per_kwh,
        **tariff_facts(tariff_of(config)),
    }
