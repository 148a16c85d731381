"""Who beats whom, from paired episodes. Every verdict on the page is worded here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

from benchmarks.leaderboard.catalogue import AGENTS, PENALTIES, PRETRAINED, TRAINED
from evgym.evaluation.paired import PairedEpisodes

BEATS, TIES, LOSES = "beats", "ties with", "loses to"
CHEAPER, DEARER = "costs less than", "costs more than"
"""One episode gives no interval, and so supports no more than these."""
HIGHEST_FACTOR = 100
"""Flips are looked for up to this many times the assumed price."""
_SAME_MONEY = 0.005


def listed(names: Sequence[str]) -> str:
    *first, last = (f"`{name}`" for name in names)
    return f"{', '.join(first)} and {last}" if first else last


@dataclass
class Standings:
    result: PairedEpisodes

    @cached_property
    def ranked(self) -> list[str]:
        return sorted(self.result.figures, key=lambda name: self.result.figures[name]["cost"])

    @cached_property
    def rivals(self) -> list[str]:
        """What a site could run on the benchmark's own hardware, cheapest first."""
        family = self.result.config.family
        other_hardware = [family.reference_policy] if family.same_hardware_policy else []
        return [name for name in self.ranked if name not in (*self.result.clairvoyant, *other_hardware)]

    @cached_property
    def baselines(self) -> list[str]:
        return [name for name in self.rivals if name not in AGENTS]

    @property
    def best(self) -> str:
        return self.baselines[0]

    @property
    def assumed_price(self) -> float:
        config = self.result.config
        return float(attrgetter(PENALTIES[config.environment].setting)(config))

    def verdict(self, policy: str, other: str) -> str:
        mean, low, high = self.result.difference(policy, other)
        if abs(mean) < _SAME_MONEY or low <= 0 <= high:
            return TIES
        if math.isnan(low):
            return CHEAPER if mean < 0 else DEARER
        return BEATS if mean < 0 else LOSES

    def margin(self, policy: str, other: str) -> str:
        mean, low, high = self.result.difference(policy, other)
        half = (high - low) / 2
        style = ",.0f" if abs(mean) >= 10 or half >= 10 else ".1f"
        return f"{mean:+{style}}" + ("" if math.isnan(half) else f" ± {half:{style}}")

    def flip_price(self, policy: str, other: str) -> float | None:
        """The price of an unmet kWh at which two policies cost the same, if both act as they did."""
        first, second = self.result.figures[policy], self.result.figures[other]
        key = PENALTIES[self.result.config.environment].cost
        more_cost, more_penalty = first["cost"] - second["cost"], first[key] - second[key]
        if abs(more_penalty) < _SAME_MONEY:
            return None
        factor = 1 - more_cost / more_penalty
        return factor * self.assumed_price if 0 < factor <= HIGHEST_FACTOR else None

    def of_baselines(self) -> str:
        groups: dict[str, list[str]] = {}
        for other in self.baselines[1:]:
            groups.setdefault(self.verdict(self.best, other), []).append(other)
        clauses = [f"ties with {listed(groups.pop(TIES))}"] if TIES in groups else []
        for verdict, names in groups.items():
            clauses.append(f"{verdict} {listed(names) if len(names) == 1 else f'the other {len(names)}'}")
        return f"The best baseline is `{self.best}`" + (f", which {' and '.join(clauses)}." if clauses else ".")

    def of_agents(self) -> list[str]:
        return [
            f"`{name}` {self.verdict(name, self.best)} `{self.best}`."
            for name in (PRETRAINED, TRAINED)
            if name in self.rivals
        ]

    def of_penalty(self) -> str:
        """The nearest price on each side of the assumed one at which another policy becomes the cheapest."""
        (leader, *others), price, currency = self.rivals, self.assumed_price, self.result.config.currency
        flips = [(at, name) for name in others if (at := self.flip_price(name, leader)) is not None]
        below = max((flip for flip in flips if flip[0] <= price), key=lambda flip: flip[0], default=None)
        above = min((flip for flip in flips if flip[0] > price), key=lambda flip: flip[0], default=None)
        clauses = [
            f"to `{flip[1]}` {side} {flip[0]:.2f} {currency}"
            for side, flip in (("below", below), ("above", above))
            if flip
        ]
        start = f"At the assumed {price:g} {currency} for an unmet kWh, `{leader}` has the lowest mean cost"
        if not clauses:
            return f"{start}, and it keeps that place at any price up to {HIGHEST_FACTOR * price:g} {currency}."
        return f"{start}. That place goes {', and '.join(clauses)}."


def headline(standings: dict[str, Standings]) -> str:
    """How the shipped agent stands against each benchmark's best baseline."""
    groups: dict[str, list[str]] = {verdict: [] for verdict in (BEATS, TIES, LOSES, CHEAPER, DEARER)}
    caveats = []
    for name, each in standings.items():
        if PRETRAINED in each.rivals:
            groups[verdict := each.verdict(PRETRAINED, each.best)].append(name)
            if verdict == BEATS and (price := each.flip_price(PRETRAINED, each.best)):
                side, currency = "above" if price > each.assumed_price else "below", each.result.config.currency
                caveats.append(
                    f"Its lead on `{name}` is gone if an unmet kWh is priced {side} {price:.2f} {currency}, "
                    f"where {each.assumed_price:g} is assumed."
                )
    sentences = [f"It {verdict} the best baseline on {listed(names)}." for verdict, names in groups.items() if names]
    if not sentences:
        return "The `pretrained` agent has not been run."
    if not (groups[BEATS] or groups[CHEAPER]):
        sentences.insert(0, "It beats the best baseline on none of these.")
    return " ".join([*sentences, *caveats]).replace("It", "The `pretrained` agent", 1)
