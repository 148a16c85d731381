"""Which of the lot's two agents a site calls for. Like the agents, the choice does not depend on the unit of money."""

from evgym.agents.controls.lot_tables import missing_price_per_kwh
from evgym.envs.lot.config import LotConfig
from evgym.tariffs.rates import Rates

_DEAR_RATIO = 9


def _steady_price_per_kwh(rates: Rates) -> float:
    """What a kWh of a constant load costs, with the demand charges."""
    per_kw = sum(peak.price_per_kw for peak in rates.peaks())
    return float(rates.price_per_kwh.mean() + per_kw / (rates.clock.steps * rates.clock.step_hours))


def service_is_dear(config: LotConfig) -> bool:
    """Whether a missing kWh costs so much more than a delivered one that nearly all are worth delivering."""
    dearest = max(_steady_price_per_kwh(window.rates) for window in config.site.windows)
    return missing_price_per_kwh(config) >= _DEAR_RATIO * dearest


def pretrained_name(config: LotConfig) -> str:
    return "lot-dear" if service_is_dear(config) else "lot"
