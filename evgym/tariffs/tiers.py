"""Prices that depend on the whole month's use or on earlier months."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, model_validator

from evgym.core.settings import Settings

_Share = Annotated[float, Field(ge=0, le=1)]


class EnergyTier(Settings):
    """A price for the first part of the month's energy. With both limits, the lower one counts."""

    price_per_kwh: float
    """Money for each kWh."""
    up_to_kwh: NonNegativeFloat | None = None
    """Where the tier ends, in kWh of all periods together."""
    up_to_kwh_per_kw: NonNegativeFloat | None = None
    """Where the tier ends, in kWh for each kW of the month's billed peak."""
    daily: bool = False
    """The limits are for each day of the month."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.up_to_kwh is None and self.up_to_kwh_per_kw is None:
            raise ValueError("a tier needs up_to_kwh or up_to_kwh_per_kw. The period's own price is the last tier.")
        return self

    def limit_kwh(self, peak_kw: np.ndarray, days: int) -> np.ndarray:
        by_peak = math.inf if self.up_to_kwh_per_kw is None else self.up_to_kwh_per_kw * peak_kw
        return np.minimum(math.inf if self.up_to_kwh is None else self.up_to_kwh, by_peak) * (days if self.daily else 1)


class DemandTier(Settings):
    """A price for the first part of a peak."""

    price_per_kw: NonNegativeFloat
    """Money for each kW, a month."""
    up_to_kw: NonNegativeFloat
    """Where the tier ends, in kW."""


class Ratchet(Settings):
    """The billed peak is at least a share of the peaks of earlier months."""

    share: _Share | Annotated[tuple[_Share, ...], Field(min_length=12, max_length=12)]
    """The share of an earlier peak that counts: one number, or twelve, by the month in which the peak was."""
    months: Annotated[int, Field(ge=1, le=120)] = 11
    """How many earlier months count."""

    def share_of(self, calendar_month: int) -> float:
        return self.share[calendar_month - 1] if isinstance(self.share, tuple) else self.share


def tiered_cost(amount: np.ndarray, tiers: Sequence[tuple[ArrayLike, float]], last_price: float) -> np.ndarray:
    """`tiers` are (limit, price). One that ends before an earlier one is empty."""
    cost = reached = np.zeros_like(amount)
    for limit, price in (*tiers, (math.inf, last_price)):
        upto = np.minimum(np.maximum(limit, reached), amount)
        cost, reached = cost + price * (upto - reached), upto
    return cost
