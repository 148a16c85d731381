"""Which of the lot's two agents a site calls for. Like the agents, the choice does not depend on the unit of money."""

from datetime import date
from functools import lru_cache

import numpy as np

from evgym.agents.controls.lot_tables import missing_price_per_kwh
from evgym.core.clock import Clock
from evgym.envs.lot.config import LotConfig
from evgym.tariffs.model import Tariff
from evgym.tariffs.rates import Rates

_DEAR_RATIO = 8
"""Of the ratios from 5 to 10, this chose best on generated lots under real tariffs, in summer and winter."""
_YEAR = Clock.of_days(date(2019, 1, 1), 365, 60, "UTC")


@lru_cache(maxsize=8)  # training asks before every update
def _steady_prices(tariff_json: str) -> tuple[float, float]:
    """What energy and demand cost for each kWh of a constant load, over a year."""
    rates = Rates.of(Tariff.model_validate_json(tariff_json), _YEAR)
    demand = sum(rates.demand_price_per_kw[rates.month == month].max(axis=0).sum() for month in range(12))
    return float(rates.price_per_kwh.mean()), float(demand / _YEAR.steps)


def service_is_dear(config: LotConfig) -> bool:
    """Whether a missing kWh costs so much more than a delivered one that nearly all are worth delivering."""
    energy, demand = _steady_prices(config.tariff.model_dump_json())
    if config.price_per_kwh is not None:
        energy = float(np.mean([window.rates.price_per_kwh.mean() for window in config.site.windows]))
    return missing_price_per_kwh(config) >= _DEAR_RATIO * (energy + demand)


def pretrained_name(config: LotConfig) -> str:
    return "lot-dear" if service_is_dear(config) else "lot"
