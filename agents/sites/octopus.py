"""Random parking structures."""

import math

import numpy as np

from evgym.agents.sites.draws import log_uniform, one_of, random_tariff, random_weekday, some_of, tariff_facts
from evgym.data.travel import DAY_END_HOUR, DAY_START_HOUR
from evgym.envs.octopus.commuters import Commuters
from evgym.envs.octopus.config import OctopusConfig


def random_config(config: OctopusConfig, generator: np.random.Generator) -> OctopusConfig:
    """From one vehicle to several hundred, with plans known ahead or on arrival."""
    vehicles = round(log_uniform(generator, 0.8, 600))
    rate_kw, cables = one_of(generator, (3.6, 3.6, 3.6, 6.6, 7.2, 11.0)), one_of(generator, (1, 2, 4, 4, 4, 6, 8, 8))
    at_once = max(one_of(generator, (1, 2)), cables // 4) if cables > 2 else 1
    spare = one_of(generator, (1.0, generator.uniform(1, 1.4)))
    usual = Commuters()
    arrival_hour = np.array(usual.arrival_hour) + one_of(generator, (0, generator.uniform(-2, 5)))
    fleet = [
        {
            "battery_kwh": one_of(generator, (24, 30, 30, 40, 60, 80)),
            "rate_kw": each_kw,
            "kwh_per_mile": generator.uniform(0.24, 0.4),
            "initial_charge": one_of(generator, (1, 1, generator.uniform(0.7, 1))),
        }
        for each_kw in (rate_kw, 3.6)[: one_of(generator, (1, 1, 2))]
    ]
    count = math.ceil(spare * vehicles / cables)
    commuters = {
        "arrival_hour": arrival_hour.clip(DAY_START_HOUR, DAY_END_HOUR).tolist(),
        "stay_hours": (np.array(usual.stay_hours) * generator.uniform(0.7, 1.25)).tolist(),
        "one_way_miles": (np.array(usual.one_way_miles) * log_uniform(generator, 0.6, 1.6)).tolist(),
    }
    settings = {
        "step_minutes": config.step_minutes if generator.random() < 0.8 else one_of(generator, (5, 10, 30, 30, 60, 60)),
        "vehicles": vehicles,
        "partial_power": generator.random() < 0.2,
        "information": one_of(generator, ("ahead", "on-arrival")),
        "office_kw": one_of(generator, (0, 0, 0, vehicles * log_uniform(generator, 0.2, 4))),
    }
    settings |= some_of(
        generator,
        {"tariff": random_tariff(generator), "day": random_weekday(generator)},
        {"chargers": [{"cables": cables, "output_kw": at_once * rate_kw, "count": count}], "fleet": fleet},
        {"unmet_price_per_kwh": log_uniform(generator, 0.5, 10), "flat_price_per_kwh": log_uniform(generator, 10, 60)},
        {"commuters": commuters},
    )
    return OctopusConfig.parse(settings, "a random site")


def site_facts(config: OctopusConfig) -> dict[str, float]:
    return {
        "the number of vehicles": config.vehicles,
        "the most cables on a charger": int(config.site.cables.max()),
        "the fastest vehicle's rate in kW": max(model.rate_kw for model in config.fleet),
        "the base load's peak in kW a vehicle": float(config.site.base_kw.max()) / config.vehicles,
        "the length of a step in minutes": config.step_minutes,
        "the price of an unmet kWh": config.unmet_price_per_kwh,
        **tariff_facts(config.tariff),
    }
