"""The figures of policies that ran on the same episodes."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evgym.envs.common.config import Contrast, EnvConfig
from evgym.evaluation import statistics

ORACLE = "oracle"


@dataclass(repr=False)
class PairedEpisodes:
    config: EnvConfig
    rows: list[dict[str, Any]]
    clairvoyant: list[str]
    notes: list[str]
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    months: list[str] = field(default_factory=list)
    """Where episodes are whole months of records: each one's, as `2024-06`."""
    reused: dict[str, Any] = field(default_factory=dict)
    """What came from the cache: the number of `episodes` of each policy, and the policies whose `tunings` did."""

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each policy and seed."""
        return pd.DataFrame(self.rows)

    @property
    def seeds(self) -> list[int]:
        """The seeds of the episodes."""
        return self.episodes["seed"].unique().tolist()

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each policy: means over the episodes, the saving on the reference, and the score.

        Columns ending in `_low` and `_high` bound 95% intervals, from paired episodes.
        """
        means = self.episodes.drop(columns="seed").groupby("policy", sort=False).mean()
        paired = pd.DataFrame([self._paired(name) for name in means.index], index=means.index)
        table = pd.concat([means[["cost"]], paired, means.drop(columns="cost")], axis=1)
        return table.assign(clairvoyant=table.index.isin(self.clairvoyant))

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        """The rows of `table` by policy."""
        return {
            str(name): {str(key): value for key, value in row.items()}
            for name, row in self.table.to_dict("index").items()
        }

    def difference(self, policy: str, other: str) -> tuple[float, float, float]:
        """The mean of `policy`'s cost minus `other`'s, and the ends of its 95% interval."""
        differences = self._costs(policy) - self._costs(other)
        return float(differences.mean()), *statistics.interval(differences)

    @property
    def contrasts(self) -> list[Contrast]:
        """Those of the config of which both policies ran."""
        return [each for each in self.config.contrasts if {each.policy, each.without} <= self.figures.keys()]

    def _costs(self, policy: str, key: str = "cost") -> np.ndarray:
        costs = self.episodes.loc[self.episodes["policy"] == policy, key].to_numpy()
        if not costs.size:
            raise KeyError(f"'{policy}' was not in this comparison.")
        return costs

    def _best_possible(self) -> np.ndarray:
        """The oracle's cost; or its bound, where it had to relax a rule and so may be beaten."""
        oracle = self.episodes[self.episodes["policy"] == ORACLE]
        if "relaxed" not in oracle:
            return self._costs(ORACLE)
        return np.where(oracle["relaxed"] > 0, oracle["lower_bound"], oracle["cost"])

    @property
    def lacks_scores(self) -> bool:
        """Whether the oracle ran, and saves nothing on the policy that scores 0."""
        return ORACLE in self.figures and math.isnan(self.figures[ORACLE]["score"])

    @cached_property
    def scores_zero(self) -> str:
        """The reference, unless its other hardware makes it as cheap as the oracle."""
        family, ran = self.config.family, set(self.episodes["policy"])
        if family.same_hardware_policy and {ORACLE, family.same_hardware_policy} <= ran:
            reference = self._costs(family.reference_policy)
            if math.isnan(statistics.score(reference, reference, self._best_possible())[0]):
                return family.same_hardware_policy
        return family.reference_policy

    @property
    def unproven_share(self) -> float:
        """How far below the cost that scores 1 the true optimum may lie, as a share of the range from 0 to 1."""
        if ORACLE not in self.figures or self.lacks_scores:
            return 0.0
        best = self._best_possible().mean()
        return float(
            (best - self.figures[ORACLE].get("lower_bound", best)) / (self._costs(self.scores_zero).mean() - best)
        )

    def _paired(self, policy: str) -> dict[str, float]:
        reference = self.config.family.reference_policy
        scores = (math.nan,) * 3
        if (self.episodes["policy"] == ORACLE).any():
            scores = statistics.score(self._costs(policy), self._costs(self.scores_zero), self._best_possible())
        paired = {"score": scores, "saving": self.difference(reference, policy)}
        if "bill" in self.episodes:
            saved = self._costs(reference, "bill") - self._costs(policy, "bill")
            paired["bill_saving"] = (float(saved.mean()), *statistics.interval(saved))
        ends = ("", "_low", "_high")
        return {name + end: value for name, values in paired.items() for end, value in zip(ends, values, strict=True)}
