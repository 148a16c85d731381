"""A whole tariff's bill as the terms of a `Program`, and the search that makes its tiers exact.

Every load that a policy can cause is a feasible point at its true bill, so the optimum is always a lower bound.
With whole switches it is the bill itself, but for two relaxations. A peak is only held above the load, which is too
cheap where more kW widen a cheap tier. And a period's share of a tier is held by McCormick's envelope, which is too
cheap where periods' prices change by different amounts at a tier's end.
"""

import heapq
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from evgym.baselines.solver import INFINITY, Program, Solution, run_highs
from evgym.core.errors import InfeasibleError
from evgym.tariffs.episode import EpisodeBill
from evgym.tariffs.months import BillingMonth, Usage, years_of
from evgym.tariffs.tiers import EnergyTier

EXACT_WITHIN = 1e-6
"""A share of the cost."""
_MOST_BRANCHINGS = 24
_KINK_WITHIN = 1e-6


class _Amount(NamedTuple):
    """A variable, and a range that holds its true value under any policy."""

    variable: int
    low: float
    high: float


class BillTerms:
    """Adds one meter's bill to the cost. `import_kw` and `export_kw` must not be priced by the tariff elsewhere."""

    def __init__(
        self,
        program: Program,
        bill: EpisodeBill,
        import_kw: np.ndarray,
        export_kw: np.ndarray,
        least_kw: np.ndarray,
        most_kw: np.ndarray,
        most_kwh: float = INFINITY,
        weight: float = 1.0,
        whole: bool = False,
    ) -> None:
        """The arrays are (steps,). No policy's net load leaves `least_kw` to `most_kw`, or buys over `most_kwh`.

        Without `whole`, the switches between tiers are fractions, and `search` branches on them.
        """
        self.program, self.bill, self._whole = program, bill, whole
        self._import_kw, self._export_kw = import_kw, export_kw
        self._kinks: list[tuple[int, int, int, int]] = []  # the switch, the lesser, and the two that it chooses from
        self._peaks: list[list[_Amount]] = []
        totals = [
            self._month(month, month.measure(least_kw), month.measure(most_kw), most_kwh) for month in bill.months
        ]
        self._total = program.variables(len(totals), lower=-INFINITY, cost=weight)
        for month, total, paid in zip(bill.months, totals, self._total, strict=True):
            self._at_least("the month's bill", 0.0, (paid, 1), (total, -1))
            if month.minimum:
                self._at_least("the month's minimum", month.minimum, (paid, 1))
        for year, owed in years_of(bill.months):
            self._at_least("the year's minimum", owed, (self._total[year], 1))

    @property
    def switches(self) -> np.ndarray:
        return np.array([kink[0] for kink in self._kinks], np.int32)

    def priced(self, solution: Solution) -> Solution:
        """The same plan, whose objective now has the true bill of its load."""
        billed = self.bill.billed(solution[self._import_kw] - solution[self._export_kw]).sum()
        return Solution(
            solution.values, float(solution.objective - solution[self._total].sum() + billed), solution.bound
        )

    def search(self, highs: highspy.Highs, end_s: float = INFINITY) -> Solution:
        """Branch on the switches, the lowest bound first. `highs` is left with those of the plan that is returned.

        Switches only price a load, so every node has a plan, and stopping early only leaves a gap. HiGHS's own search
        spends most of its time looking for plans, and cannot price them. `end_s` is a time of `time.monotonic`.
        """
        switches = self.switches
        free = np.array([np.zeros(len(switches)), np.ones(len(switches))])
        root = run_highs(highs)
        highs.setOptionValue("solver", "simplex")
        nodes, best, count = [(root.objective, 0, root, free)], (self.priced(root).objective, root, free), 0
        for _ in range(_MOST_BRANCHINGS):
            bound, _, solution, limits = nodes[0]
            if best[0] - bound <= EXACT_WITHIN * abs(best[0]) or (kink := self._worst_kink(solution, limits)) is None:
                break
            if time.monotonic() >= end_s:
                break
            heapq.heappop(nodes)
            for side in (0, 1):
                narrowed = limits.copy()
                narrowed[:, kink] = side
                highs.changeColsBounds(len(switches), switches, *narrowed)
                try:
                    child = run_highs(highs)
                except InfeasibleError:
                    continue
                heapq.heappush(nodes, (child.objective, count := count + 1, child, narrowed))
                best = min(best, (self.priced(child).objective, child, narrowed), key=lambda each: each[0])
        highs.changeColsBounds(len(switches), switches, *best[2])
        return Solution(best[1].values, best[1].objective, nodes[0][0])

    def _worst_kink(self, solution: Solution, limits: np.ndarray) -> int | None:
        _, lesser, first, second = solution[np.array(self._kinks, int).reshape(-1, 4).T]
        missed = (np.minimum(first, second) - lesser) / (1 + np.abs(lesser)) * (limits[0] < limits[1])
        return int(missed.argmax()) if missed.max(initial=0) > _KINK_WITHIN else None

    def _month(self, month: BillingMonth, least: Usage, most: Usage, most_kwh: float) -> int:
        """Return the variable for its bill before any minimum."""
        bill, steps = self.bill, month.steps
        overall_kw, *billed_kw = self._billed_peaks(month, least, most)
        terms = self._energy(month, least, most, most_kwh, overall_kw)
        for charge, factor, peak_kw in zip(month.tariff.demand, month.demand_factors, billed_kw, strict=True):
            prices = factor * np.array([*(tier.price_per_kw for tier in charge.tiers), charge.price_per_kw])
            terms.append((peak_kw, prices[-1]))
            limits_kw = np.maximum.accumulate([tier.up_to_kw for tier in charge.tiers])
            for limit_kw, extra in zip(limits_kw, -np.diff(prices), strict=True):
                if extra:
                    terms.append((self._lesser(peak_kw, self._constant(limit_kw)), extra))
        own = bill.rates.clock.step_hours * np.array([bill.own_energy_prices, -1 * bill.own_export_prices])
        total = self.program.variables(lower=-INFINITY)
        self._equal(
            "the month's charges",
            month.fixed,
            (total, 1),
            *((amount.variable, -price) for amount, price in terms),
            (self._import_kw[steps], -own[0] * bill.rates.price_per_kwh[steps]),
            (self._export_kw[steps], -own[1] * bill.export_price_per_kwh[steps]),
        )
        return int(total)

    def _billed_peaks(self, month: BillingMonth, least: Usage, most: Usage) -> list[_Amount]:
        """The overall peak and each charge's, after the ratchet."""
        program, (window, step, weight) = self.program, month.windows
        mean_kw = program.variables(len(month.watched), lower=-INFINITY)
        means = program.constraints("mean of a demand window", len(mean_kw), 0, 0)
        program.add(means, mean_kw, -1)
        program.add(means[window], self._import_kw[step], weight)
        program.add(means[window], self._export_kw[step], -weight)
        peaks = [self._amount(low, high) for low, high in zip(least.peaks_kw, most.peaks_kw, strict=True)]
        for peak, watched in zip(peaks, month.watched.T, strict=True):
            below = program.constraints("demand under the peak", int(watched.sum()), upper=0)
            program.add(below, mean_kw[watched])
            program.add(below, peak.variable, -1)

        billed = []
        shares = [month.ratchet_share(before.month) for before in self.bill.months[: len(self._peaks)]]
        for peak, index, floor_kw in zip(peaks, month.held_to, month.floors_kw(self.bill.earlier), strict=True):
            earlier = zip(self._peaks, shares, strict=True)
            above = [(peak, 1.0), *((each[index], share) for each, share in earlier if share and index is not None)]
            low, high = np.max([(share * each.low, share * each.high) for each, share in above], axis=0).clip(floor_kw)
            billed.append(self._amount(low, high))
            for each, share in above:
                self._at_least("billed peak", 0.0, (billed[-1].variable, 1), (each.variable, -share))
        self._peaks.append(peaks)
        return billed

    def _energy(
        self, month: BillingMonth, least: Usage, most: Usage, most_kwh: float, peak_kw: _Amount
    ) -> list[tuple[_Amount, float]]:
        """Each period pays its last price, and at each tier's end the step in price on its share of what lies below."""
        program, (period_of, step, hours) = self.program, month.hours
        bought = [self._amount(*ends) for ends in zip(least.bought_kwh, most.bought_kwh, strict=True)]
        sold = [self._amount(*ends) for ends in zip(most.sold_kwh, least.sold_kwh, strict=True)]
        for amounts, power_kw in ((bought, self._import_kw), (sold, self._export_kw)):
            rows = program.constraints("a period's energy", len(amounts), 0, 0)
            program.add(rows, [amount.variable for amount in amounts], -1)
            program.add(rows[period_of], power_kw[step], hours)

        terms, used = [], []
        tiered = any(period.tiers for period in month.periods)
        for period, bought_kwh, sold_kwh in zip(month.periods, bought, sold, strict=True):
            if period.export_price_per_kwh is not None:
                terms.append((sold_kwh, -period.export_price_per_kwh))
            elif sold_kwh.high > 0:
                bought_kwh = self._sum([(bought_kwh, 1), (sold_kwh, -1)])
                if tiered:
                    surplus_kwh = self._lesser(bought_kwh, self._constant(0))
                    terms.append((surplus_kwh, period.first_price_per_kwh))
                    bought_kwh = self._sum([(bought_kwh, 1), (surplus_kwh, -1)], 0, max(bought_kwh.high, 0))
            terms.append((bought_kwh, period.price_per_kwh))
            used.append(bought_kwh)

        extras: dict[tuple[EnergyTier, ...], np.ndarray] = defaultdict(lambda: np.zeros(len(used)))
        for index, period in enumerate(month.periods):
            limits = tuple(tier.model_copy(update={"price_per_kwh": 0.0}) for tier in period.tiers)
            prices = [*(tier.price_per_kwh for tier in period.tiers), period.price_per_kwh]
            for count, extra in enumerate(-np.diff(prices), start=1):
                extras[limits[:count]][index] = extra
        month_kwh = self._sum([(kwh, 1) for kwh in used], high=most_kwh if tiered else INFINITY)
        for limits, by_period in extras.items():
            shares = self._shares_below(used, month_kwh, self._limit_kwh(month, limits, peak_kw))
            terms += zip(shares, by_period, strict=True)
        return terms

    def _limit_kwh(self, month: BillingMonth, tiers: Sequence[EnergyTier], peak_kw: _Amount) -> _Amount:
        """Where the last of these tiers ends, which is never before an earlier one."""
        reached = self._constant(0)
        by_peak: list[tuple[float, float]] = []
        for tier in tiers:
            factor = month.share * (month.days if tier.daily else 1)
            ends = (math.inf if end is None else factor * end for end in (tier.up_to_kwh, tier.up_to_kwh_per_kw))
            by_peak.append((next(ends), next(ends)))
        # A tier that a later one always outlasts needs no switch.
        for index, (kwh, per_kw) in enumerate(by_peak):
            if any(kwh <= later[0] and per_kw <= later[1] for later in by_peak[index + 1 :]):
                continue
            limit = self._constant(kwh) if per_kw == math.inf else self._sum([(peak_kw, per_kw)])
            if max(kwh, per_kw) < math.inf:
                limit = self._lesser(limit, self._constant(kwh))
            lesser = self._lesser(reached, limit)
            ends_kwh = max(reached.low, limit.low), max(reached.high, limit.high)
            reached = self._sum([(reached, 1), (limit, 1), (lesser, -1)], *ends_kwh)
        return reached

    def _shares_below(self, used: list[_Amount], month_kwh: _Amount, limit_kwh: _Amount) -> list[_Amount]:
        """Each period's kWh times the share of the month's that lies below the limit."""
        below_kwh = self._lesser(month_kwh, limit_kwh)
        least = min(limit_kwh.low / month_kwh.high, 1) if month_kwh.high > 0 else 1
        most = min(limit_kwh.high / month_kwh.low, 1) if month_kwh.low > 0 else 1
        shares = [self._amount(0, kwh.high) for kwh in used]
        self._equal("a tier's energy", 0.0, ([share.variable for share in shares], 1), (below_kwh.variable, -1))
        for share, kwh in zip(shares, used, strict=True):
            self._at_least("a period's share of a tier", 0.0, (share.variable, 1), (kwh.variable, -least))
            self._at_least("a period's share of a tier", 0.0, (share.variable, -1), (kwh.variable, most))
        return shares

    def _lesser(self, first: _Amount, second: _Amount) -> _Amount:
        """With a fractional switch, this is the convex hull over the two ranges."""
        if first.high <= second.low or second.high <= first.low:
            return first if first.high <= second.low else second
        lesser = self._amount(min(first.low, second.low), min(first.high, second.high))
        switch = int(self.program.variables(upper=1, whole=self._whole))  # 1 where the second is the lesser
        for amount in (first, second):
            self._at_least("the lesser of two", 0.0, (amount.variable, 1), (lesser.variable, -1))
        over, under = first.high - second.low, second.high - first.low
        self._at_least("the lesser of two", 0.0, (lesser.variable, 1), (first.variable, -1), (switch, over))
        self._at_least("the lesser of two", -under, (lesser.variable, 1), (second.variable, -1), (switch, -under))
        self._kinks.append((switch, lesser.variable, first.variable, second.variable))
        return lesser

    def _sum(self, terms: Iterable[tuple[_Amount, float]], low: float = -INFINITY, high: float = INFINITY) -> _Amount:
        """`low` and `high` are what else is known of its range."""
        terms = list(terms)
        lowest, highest = np.sort([(factor * each.low, factor * each.high) for each, factor in terms]).sum(axis=0)
        total = self._amount(max(low, lowest), max(min(high, highest), lowest))
        self._equal("a sum", 0.0, (total.variable, -1), *((each.variable, factor) for each, factor in terms))
        return total

    def _constant(self, value: float) -> _Amount:
        return _Amount(int(self.program.variables(lower=value, upper=value)), value, value)

    def _amount(self, low: float, high: float) -> _Amount:
        return _Amount(int(self.program.variables(lower=low, upper=high)), low, high)

    def _at_least(self, name: str, lower: float, *terms: tuple[ArrayLike, ArrayLike]) -> None:
        self._fill(self.program.constraints(name, lower=lower), terms)

    def _equal(self, name: str, value: float, *terms: tuple[ArrayLike, ArrayLike]) -> None:
        self._fill(self.program.constraints(name, lower=value, upper=value), terms)

    def _fill(self, row: np.ndarray, terms: Iterable[tuple[ArrayLike, ArrayLike]]) -> None:
        for variables, coefficients in terms:
            self.program.add(row, variables, coefficients)


def bound_figures(solution: Solution) -> dict[str, float]:
    """An oracle's diagnostics for a plan at its true bill. Where a gap is left, policies are scored on the bound."""
    return {
        "objective": solution.objective,
        "lower_bound": solution.bound,
        "gap": solution.gap,
        "relaxed": float(solution.gap > EXACT_WITHIN),
    }
