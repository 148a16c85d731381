"""Random workplace lots."""

import numpy as np

from evgym.agents.sites.draws import log_uniform, random_tariff, random_weekday, tariff_facts
from evgym.envs.lot.config import LotConfig


def random_config(config: LotConfig, generator: np.random.Generator) -> LotConfig:
    chargers = round(log_uniform(generator, 8, 120))
    per_day = chargers * generator.uniform(0.6, 1.4)
    return LotConfig.parse(
        {
            "days": config.days,
            "step_minutes": config.step_minutes,
            "information": config.information,
            "tariff": random_tariff(generator),
            "start": random_weekday(generator),
            "chargers": chargers,
            "limit_kw": chargers * generator.uniform(2, 6.6),
            "unmet_price_per_kwh": log_uniform(generator, 0.5, 10),
            "arrivals": {"per_day": [per_day] * 5 + [per_day / 10] * 2},
        },
        "a random site",
    )


def site_facts(config: LotConfig) -> dict[str, float]:
    return {
        "the number of chargers": config.site.chargers,
        "the price of an unmet kWh": config.unmet_price_per_kwh,
        **tariff_facts(config.tariff),
    }
