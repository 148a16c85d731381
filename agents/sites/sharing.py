"""Random networks of buildings and stations."""

import numpy as np

from evgym.agents.sites.draws import log_uniform, one_of, random_tariff, random_weekday, some_of, tariff_facts
from evgym.envs.sharing.config import SharingConfig


def random_config(config: SharingConfig, generator: np.random.Generator) -> SharingConfig:
    """Networks stay small: a site's decisions depend on its neighbours, not on how many others there are."""
    buildings, stations = round(log_uniform(generator, 1, 16)), round(log_uniform(generator, 1, 5))
    electric_kw, traffic = log_uniform(generator, 30, 400), log_uniform(generator, 1.5, 10)
    hours = one_of(generator, (24, 24, 24, 48))

    def part(of: float, low: float, high: float, absent: float = 0.0) -> float:
        return of * log_uniform(generator, low, high) * (generator.random() >= absent)

    outage = {"start_hour": int(generator.integers(hours - 4)), "hours": int(generator.integers(1, 5))}
    fuel_kw = part(electric_kw, 1, 4, absent=0.25)
    building = {
        "electric_kw": electric_kw,
        "cooling_kw": part(electric_kw, 0.05, 0.3),
        "heating_kw": part(electric_kw, 0.02, 0.25),
        "solar_kw": part(electric_kw, 0.05, 1.2, absent=0.15),
        "import_limit_kw": part(electric_kw, 1.8, 4),
        "export_limit_kw": electric_kw,
        "generator": {"fuel_kw": fuel_kw, "idle_fuel_kw": 0.04 * fuel_kw},
        "boiler": {"fuel_kw": 4 * electric_kw},
        "battery": {"capacity_kwh": part(electric_kw, 0.4, 3, absent=0.15)},
        "heat_store": {"capacity_kwh": part(electric_kw, 0.4, 2, absent=0.15)},
    }
    station = {
        "traffic": traffic,
        "solar_kw": part(traffic, 1, 12),
        "import_limit_kw": part(traffic, 40, 100),
        "swap_batteries": round(part(traffic, 1, 5, absent=0.1)),
        "charge_plugs": int(generator.integers(2, 8)),
        "discharge_plugs": int(generator.integers(2, 8)),
    }
    prices = {
        "sell_share": generator.uniform(0.2, 1),
        "link_fee_per_kwh": log_uniform(generator, 0.003, 0.03),
        "v2g_per_kwh": log_uniform(generator, 0.08, 0.35),
        "stock_per_hour": log_uniform(generator, 0.005, 0.05),
        "fuel_per_kwh": log_uniform(generator, 0.018, 0.08),
        "shortage_per_kwh": log_uniform(generator, 2, 12),
        "refill_per_kwh": one_of(generator, (0.25, log_uniform(generator, 0.05, 0.6))),
    }
    settings = {
        "hours": hours,
        "buildings": buildings,
        "stations": stations,
        "links": int(generator.integers(1, 4)),
        "outages": [outage] * (generator.random() < 0.15),
    }
    settings |= some_of(
        generator,
        {"tariff": random_tariff(generator), "start": random_weekday(generator)},
        {"variability": generator.uniform(0.03, 0.3)},
        {"building": building, "link": {"limit_kw": part(electric_kw, 0.2, 2)}},
        {"station": station},
        {"prices": prices},
    )
    return SharingConfig.parse(settings, "a random site")


def site_facts(config: SharingConfig) -> dict[str, float]:
    network = config.site
    return {
        "the number of hours": config.hours,
        "the most links at a site": int(np.bincount(network.link_ends.ravel(), minlength=1).max()),
        "the highest load of a site in kW": float(network.sites.electric_kw.max()),
        "the variability of demand": config.variability,
        "the price of a kWh of fuel": config.prices.fuel_per_kwh,
        **tariff_facts(config.tariff),
    }
