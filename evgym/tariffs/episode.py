"""The bill of an episode under the whole tariff, and how far the running meter is from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evgym.tariffs.model import listed
from evgym.tariffs.months import BillingMonth, EarlierPeaks, charge_months, minimum_charges
from evgym.tariffs.rates import Rates

ENERGY, EXPORTS, DEMAND, FIXED = PARTS = range(4)
"""The last axis of a bill. `FIXED` includes what is added to reach a minimum charge."""


@dataclass(frozen=True, eq=False)
class EpisodeBill:
    """It exists only where the running meter alone would be wrong. Loads are (..., steps), and negative for exports."""

    months: tuple[BillingMonth, ...]
    rates: Rates
    export_price_per_kwh: np.ndarray
    """These two are what the running meter charges."""
    earlier: tuple[EarlierPeaks, ...] = ()
    own_energy_prices: bool = False
    own_export_prices: bool = False
    """Whether the running meter's prices are the site's own, which replace the tariff's."""

    def with_own_prices(self, energy: bool, exports: bool) -> Self:
        """Without the tariff's price of energy there is nothing to net against, so exports then have their own too."""
        exports |= energy
        changes: dict[str, object] = {"export_price_per_kwh": 0.0} if exports else {}
        changes |= {"price_per_kwh": 0.0, "tiers": ()} if energy else {}
        months = tuple(
            replace(month, periods=tuple(period.model_copy(update=changes) for period in month.periods))
            for month in self.months
        )
        return replace(self, months=months, own_energy_prices=energy, own_export_prices=exports)

    def billed(self, power_kw: np.ndarray, count: int | None = None) -> np.ndarray:
        """(months, ..., `PARTS`) What the utility charges in each month, or in the first `count`."""
        months = self.months[:count]
        bills = np.empty((len(months), *power_kw.shape[:-1], len(PARTS)))
        charged = charge_months(months, [month.measure(power_kw) for month in months], self.earlier)
        for bill, month, charges in zip(bills, months, charged, strict=True):
            energy, exports = self._metered_energy(month, power_kw)
            bill[..., ENERGY] = charges.energy.sum(axis=-1) + energy * self.own_energy_prices
            bill[..., EXPORTS] = charges.exports.sum(axis=-1) + exports * self.own_export_prices
            bill[..., DEMAND], bill[..., FIXED] = charges.demand.sum(axis=-1), charges.fixed
        bills[..., FIXED] += minimum_charges(self.months, list(bills.sum(axis=-1)))
        return bills

    def metered(self, number: int, power_kw: np.ndarray, free_kw: np.ndarray) -> np.ndarray:
        """(..., `PARTS`) What the running meter charges in one month, if its peaks start at `free_kw`."""
        month, bill = self.months[number], np.zeros((*power_kw.shape[:-1], len(PARTS)))
        bill[..., ENERGY], bill[..., EXPORTS] = self._metered_energy(month, power_kw)
        for peak in self.rates.peaks(month.steps.start, month.steps.stop):
            rise_kw = power_kw[..., peak.steps].max(axis=-1) - free_kw[..., peak.charge]
            bill[..., DEMAND] += peak.price_per_kw * rise_kw.clip(min=0)
        bill[..., FIXED] = self.rates.fixed[month.steps].sum()
        return bill

    def free_kw(self, number: int, power_kw: np.ndarray) -> np.ndarray:
        """(..., charges) Where a month's running peaks start, given the load before it."""
        peaks = [EarlierPeaks(month.month, month.measure(power_kw).peaks_kw) for month in self.months[:number]]
        return np.maximum(self.months[number].floors_kw(peaks)[..., 1:], self.rates.free_kw[number])

    def notes(self) -> list[str]:
        """For a report."""
        tariff = self.rates.tariff
        parts = listed(tariff.settled_names(self.rates.clock.step_minutes))
        notes = [
            f"The bill includes the tariff's {parts}. Controllers plan on the marginal prices at the site's usual "
            "size, and each month's last step settles the difference."
        ]
        if self.own_energy_prices and any(period.tiers for period in tariff.energy):
            notes.append("The config's own prices of energy replace the tariff's, with their tiers.")
        if self.own_export_prices and tariff.prices_exports:
            notes.append("The config's own price for exports replaces the tariff's.")
        if tariff.ratchet and self.earlier:
            notes.append("The ratchet starts from the peaks of today's practice in the earlier months of the records.")
        elif tariff.ratchet:
            notes.append(
                "No earlier month is known, so the ratchet is assumed to start from no peak. "
                "After a month with a higher peak, the real bill would be higher and the saving lower."
            )
        return notes

    def _metered_energy(self, month: BillingMonth, power_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kwh = power_kw[..., month.steps] * self.rates.clock.step_hours
        prices, export_prices = self.rates.price_per_kwh[month.steps], self.export_price_per_kwh[month.steps]
        # Not a matrix product, whose rounding depends on how many slots are settled together.
        return (kwh.clip(min=0) * prices).sum(axis=-1), (kwh.clip(max=0) * export_prices).sum(axis=-1)
