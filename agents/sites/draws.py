"""What the random sites of all environments draw alike: sizes, dates and tariffs."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, TypeVar

import numpy as np

from evgym.envs.common.config import PAPER_TIMEZONE
from evgym.tariffs.loading import load_tariff
from evgym.tariffs.model import Tariff

_Option = TypeVar("_Option")
_REAL_TARIFFS = ("pge-e19-2019", "sce-tou-gs3-2018", "sce-tou-gs3-2019")
_FIRST_MONDAY = date(2019, 1, 7)


def log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return math.exp(generator.uniform(math.log(low), math.log(high)))


def one_of(generator: np.random.Generator, options: Sequence[_Option]) -> _Option:
    return options[int(generator.integers(len(options)))]


def some_of(generator: np.random.Generator, *changes: dict[str, Any]) -> dict[str, Any]:
    """Any number of these groups of settings, from none to all: real configs leave much at its default."""
    share = generator.random()
    return {key: value for change in changes if generator.random() < share for key, value in change.items()}


def random_weekday(generator: np.random.Generator) -> date:
    return _FIRST_MONDAY + timedelta(weeks=int(generator.integers(50)), days=int(generator.integers(5)))


def _hours(first: int, count: int) -> list[dict[str, Any]]:
    return [{"hours": [f"{first % 24:02}:00-{(first + count) % 24:02}:00"]}]


def random_tariff(generator: np.random.Generator) -> Tariff:
    """A real tariff, or an invented one: flat or with a peak at any time of day, with or without demand charges."""
    if generator.random() < 0.35:
        return load_tariff(one_of(generator, _REAL_TARIFFS))
    price = log_uniform(generator, 0.04, 0.3)
    energy: list[dict[str, Any]] = []
    demand: list[dict[str, Any]] = []
    if generator.random() < 0.75:
        demand.append({"name": "demand", "price_per_kw": log_uniform(generator, 3, 35)})
    if generator.random() < 0.8:
        first, count, ratio = int(generator.integers(7, 19)), int(generator.integers(3, 9)), generator.uniform(1.1, 3.5)
        energy.append({"name": "peak", "price_per_kwh": ratio * price, "when": _hours(first, count)})
        if generator.random() < 0.5:
            shoulder = _hours(first - 3, count + 6)
            energy.append({"name": "shoulder", "price_per_kwh": math.sqrt(ratio) * price, "when": shoulder})
        if generator.random() < 0.25:
            energy.append({"name": "midday", "price_per_kwh": 0.6 * price, "when": _hours(9, 5)})
        if demand and generator.random() < 0.5:
            demand.append({"name": "peak demand", "price_per_kw": log_uniform(generator, 3, 30), "periods": ["peak"]})
    energy.append({"name": "off-peak", "price_per_kwh": price})
    return Tariff.parse({"name": "Random", "timezone": PAPER_TIMEZONE, "energy": energy, "demand": demand}, "tariff")


def tariff_facts(tariff: Tariff) -> dict[str, float]:
    return {
        "the highest price of a kWh": max(period.price_per_kwh for period in tariff.energy),
        "the highest demand charge for a kW": max((charge.price_per_kw for charge in tariff.demand), default=0.0),
    }
