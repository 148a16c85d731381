"""Random lots: workplaces, public car parks, homes and fast chargers, with and without history and a guarantee."""

import math
from typing import Any

import numpy as np

from evgym.agents.controls.lot_tables import missing_price_per_kwh
from evgym.agents.sites.draws import log_uniform, one_of, random_tariff, random_weekday, tariff_facts
from evgym.agents.sites.lot_service import service_is_dear
from evgym.envs.lot.arrivals import BLOCK_HOURS, BLOCKS, Arrivals
from evgym.envs.lot.config import LotConfig

_HOURS = BLOCK_HOURS * (np.arange(BLOCKS) + 0.5)
_MONTH_SHARE = 0.2  # a month takes four times as long to play as a week
_DEAR_RANGE = (2.0, 12.0)
_STACKED_SHARE, _BUSY_PER_DAY, _SUMMER_MONTHS = 0.35, 25, (6, 7, 8, 9)


def _drivers(generator: np.random.Generator) -> tuple[dict[str, Any], float]:
    """The settings of `arrivals`, and the chargers' rating."""
    kind = one_of(generator, ("work", "work", "work", "public", "public", "home", "fast", "paper"))
    if kind == "paper":
        return Arrivals(
            per_day=tuple(log_uniform(generator, 0.3, 1.5) * np.array(Arrivals().per_day))
        ).model_dump(), 6.6
    busiest_hour, width_hours = {"work": (8.5, 1.5), "home": (18, 2.5)}.get(kind, (13, 4))
    apart_hours = (_HOURS - busiest_hour - generator.normal(0, 1.2) + 12) % 24 - 12
    shares = np.exp(-0.5 * (apart_hours / (width_hours * log_uniform(generator, 0.6, 1.7))) ** 2)
    shares += log_uniform(generator, 0.02, 0.4) * np.exp(-0.5 * ((_HOURS - 14) / 4) ** 2) + 0.003
    rating_kw = one_of(generator, (22.0, 50.0) if kind == "fast" else (3.6, 6.6, 6.6, 6.6, 7.4, 11.0))
    if kind == "work":
        leaves_hour = generator.uniform(14, 19)
        stay_hours = np.maximum(leaves_hour - _HOURS.clip(min=5), generator.uniform(1.5, 4))
        stay_hours[leaves_hour < _HOURS] *= one_of(generator, (1, 1, 5))  # a fleet stays overnight
    elif kind == "home":
        stay_hours = np.maximum((generator.uniform(6, 11) - _HOURS) % 24 * generator.uniform(0.5, 0.9), 6)
    else:
        stay_hours = np.full(BLOCKS, log_uniform(generator, *((0.4, 2) if kind == "fast" else (1.5, 5))))
    usual_hours = np.average(stay_hours, weights=shares)
    busy_share = generator.uniform(*{"work": (0.12, 0.5), "home": (0.08, 0.3)}.get(kind, (0.25, 0.75)))
    per_day = log_uniform(generator, 2, 110)
    weekend_share = log_uniform(generator, 0.03, 0.3) if kind == "work" else generator.uniform(0.5, 1.1)
    return {
        "per_day": [per_day] * 5 + [per_day * weekend_share] * 2,
        "per_day_spread": generator.uniform(0, 0.25),
        "block_share": shares.tolist(),
        "stay_hours": stay_hours.tolist(),
        "energy_kwh": (min(busy_share * rating_kw * usual_hours, 25) * (stay_hours / usual_hours) ** 0.4).tolist(),
        "stay_spread": generator.uniform(0.2, 0.55) if kind == "work" else generator.uniform(0.4, 1.1),
        "energy_spread": generator.uniform(0.4, 0.9),
    }, rating_kw


def _equipment(generator: np.random.Generator, power_kw: float) -> dict[str, Any]:
    """A building, solar and a battery, in proportion to the vehicles' usual power."""
    battery_kw = power_kw * log_uniform(generator, 0.2, 1.2)
    parts = {
        "building": {"mean_kw": power_kw * log_uniform(generator, 0.4, 3)},
        "solar": {"capacity_kw": power_kw * log_uniform(generator, 0.4, 3)},
        "battery": {"power_kw": battery_kw, "capacity_kwh": battery_kw * generator.uniform(2, 4), "wear_per_kwh": 0.02},
    }
    return {name: part for name, part in parts.items() if generator.random() < 0.7}


def random_config(config: LotConfig, generator: np.random.Generator) -> LotConfig:
    """Nothing is taken from the given config, but where its service is dear, so is every site's."""
    settings = _settings(generator)
    if service_is_dear(config):
        if generator.random() < _STACKED_SHARE:
            settings = _with_stacked_charges(settings, generator)
        settings["unmet_price_per_kwh"] = log_uniform(generator, *_DEAR_RANGE)
    return LotConfig.parse(settings, "a random site")


def _with_stacked_charges(settings: dict[str, Any], generator: np.random.Generator) -> dict[str, Any]:
    """A busy site with several demand charges, in summer, when real tariffs stack theirs.

    Where service is dear, one step can set the month's peak as the second charge begins. Chance alone gives too few
    such sites to learn that from.
    """
    while settings["arrivals"]["per_day"][0] < _BUSY_PER_DAY:
        settings = _settings(generator)
    while len(settings["tariff"].demand) < 2:
        settings["tariff"] = random_tariff(generator)
    start = settings["start"]
    return settings | {"start": start.replace(month=one_of(generator, _SUMMER_MONTHS), day=min(start.day, 28))}


def _settings(generator: np.random.Generator) -> dict[str, Any]:
    arrivals, rating_kw = _drivers(generator)
    per_day, shares = arrivals["per_day"][0], arrivals["block_share"]
    stay_hours, energy_kwh = (np.average(arrivals[name], weights=shares) for name in ("stay_hours", "energy_kwh"))
    present = per_day * min(stay_hours / 8, 1.2)
    chargers = math.ceil(present * generator.uniform(0.8, 1.5) + math.sqrt(present))
    power_kw, start = max(per_day * energy_kwh / 10, rating_kw), random_weekday(generator)
    settings: dict[str, Any] = {
        "tariff": random_tariff(generator),
        **({"start": start.replace(day=1), "days": "month"} if generator.random() < _MONTH_SHARE else {"start": start}),
        "chargers": chargers,
        "charger_kw": rating_kw,
        "limit_kw": "unlimited",
        "partial_steps": generator.random() < 0.6,
        "information": one_of(generator, (*["blind"] * 8, "declared", "full")),
        "unmet_price_per_kwh": one_of(generator, (1.0, 1.0, log_uniform(generator, 0.4, 12))),
        "arrivals": arrivals,
    }
    if generator.random() < 0.65:
        settings["guarantee"] = {"kw": 1.5, "kwh": 6}
    if generator.random() < 0.2:
        settings["vehicles"] = {"limit_kw": [rating_kw, rating_kw * generator.uniform(0.4, 0.8)]}
    if generator.random() < 0.5:
        settings["driver_history"] = True
        settings["drivers"] = {
            "regulars": math.ceil(per_day * log_uniform(generator, 1.5, 12)),
            "new_share": log_uniform(generator, 0.01, 0.4),
            "odd_share": generator.uniform(0.05, 0.4),
            "stay_habit": generator.uniform(0.1, 0.8),
            "energy_habit": generator.uniform(0.2, 0.9),
        }
    if generator.random() < 0.15:
        settings |= _equipment(generator, power_kw)
    elif generator.random() < 0.25:
        settings["limit_kw"] = power_kw * log_uniform(generator, 0.8, 3)
    return settings


def site_facts(config: LotConfig) -> dict[str, float]:
    arrivals = config.site.arrivals
    return {
        "the number of vehicles on a busy day": max(arrivals.per_day),
        "the mean stay in hours": float(np.average(arrivals.stay_hours, weights=arrivals.block_share)),
        "the mean need in kWh": float(np.average(arrivals.energy_kwh, weights=arrivals.block_share)),
        "the vehicles' mean power in kW": config.site.vehicle_kw,
        "the length of a step in minutes": config.step_minutes,
        "the price of an unmet kWh": missing_price_per_kwh(config),
        "the number of wired transformers and panels": len(config.wiring.equipment) if config.wiring else 0,
        **tariff_facts(config.tariff),
    }
