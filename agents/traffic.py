"""How a site's traffic has changed in its earlier records."""

import numpy as np

from evgym.envs.common.history import History

_SPELL_DAYS, _SPELLS = 28, 3
_LEAST_SPREAD, _MOST_SPREAD = 0.05, 0.3


def _daily_kwh(history: History) -> np.ndarray:
    earlier = history.between(history.first, history.split)
    return np.bincount(history.day[earlier], history.sessions.energy_kwh[earlier], len(history.earlier_weekdays))


def _busy_day_kwh(daily_kwh: np.ndarray) -> float:
    """The mean of the busiest quarter of the days."""
    return float(np.sort(daily_kwh)[3 * len(daily_kwh) // 4 :].mean())


def recent_growth(history: History) -> float:
    """A busy day's energy in the last four weeks before the replay, over that in all the earlier records."""
    daily_kwh = _daily_kwh(history)
    return _busy_day_kwh(daily_kwh[-_SPELL_DAYS:]) / _busy_day_kwh(daily_kwh) if daily_kwh.any() else 1.0


def likely_spread(history: History | None) -> float:
    """Twice the usual change in a busy day's energy from one four weeks to the next. The most, if that is unknown.

    An agent that expects more change than its site has takes one heavy day for growth, and buys a peak for it.
    """
    daily_kwh = _daily_kwh(history) if history else np.empty(0)
    if len(daily_kwh) < _SPELLS * _SPELL_DAYS:
        return _MOST_SPREAD
    busy_kwh = [_busy_day_kwh(spell) for spell in daily_kwh[-_SPELLS * _SPELL_DAYS :].reshape(_SPELLS, -1)]
    if min(busy_kwh) <= 0:
        return _MOST_SPREAD
    change = np.sqrt(np.mean(np.diff(np.log(busy_kwh)) ** 2))
    return round(float(np.clip(2 * change, _LEAST_SPREAD, _MOST_SPREAD)), 2)
