"""The result of a comparison: its figures, and how they are stored."""

import io
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from rich.console import Console

from evgym.core.errors import DataError
from evgym.core.storage import RESULTS_FILE, RESULTS_FORMAT, claim_folder, read_record
from evgym.envs.common.config import EnvConfig, family_of
from evgym.evaluation import statistics
from evgym.reporting.report import Report

ORACLE = "oracle"


@dataclass(repr=False)
class Comparison:
    """What `evgym.compare` returns. Print it, read `table` and `episodes`, or `save` it."""

    config: EnvConfig
    rows: list[dict[str, Any]]
    clairvoyant: list[str]
    notes: list[str]
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each policy and seed."""
        return pd.DataFrame(self.rows)

    @property
    def seeds(self) -> list[int]:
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

    def difference(self, policy: str, other: str) -> tuple[float, float, float]:
        """The mean of `policy`'s cost minus `other`'s, and the ends of its 95% interval."""
        differences = self._costs(policy) - self._costs(other)
        return float(differences.mean()), *statistics.interval(differences)

    def _costs(self, policy: str) -> np.ndarray:
        costs = self.episodes.loc[self.episodes["policy"] == policy, "cost"].to_numpy()
        if not costs.size:
            raise KeyError(f"'{policy}' was not in this comparison.")
        return costs

    def _best_possible(self) -> np.ndarray:
        """The oracle's cost; or its bound, where it had to relax a rule and so may be beaten."""
        oracle = self.episodes[self.episodes["policy"] == ORACLE]
        if "relaxed" not in oracle:
            return self._costs(ORACLE)
        return np.where(oracle["relaxed"] > 0, oracle["lower_bound"], oracle["cost"])

    def _paired(self, policy: str) -> dict[str, float]:
        reference = self.config.family.reference_policy
        scores = (math.nan,) * 3
        if (self.episodes["policy"] == ORACLE).any():
            scores = statistics.score(self._costs(policy), self._costs(reference), self._best_possible())
        keys = [f"{figure}{end}" for figure in ("score", "saving") for end in ("", "_low", "_high")]
        return dict(zip(keys, (*scores, *self.difference(reference, policy)), strict=True))

    def report(self, pictures: bool = True) -> Report:
        from evgym.evaluation.summary import comparison_report

        return comparison_report(self, pictures)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write report.html, results.json and episodes.csv. Earlier results are only replaced with `force`."""
        claim_folder(Path(folder), force)
        self.report().save(Path(folder))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open saved results. The pictures stay in report.html, and the files they came from need not exist."""
        path = Path(folder) / RESULTS_FILE
        record = read_record(path, RESULTS_FORMAT)
        if "episodes" not in record:
            raise DataError(f"{path} does not hold a comparison. Give a folder from compare or train.")
        config = family_of(record["config"]["environment"], str(path)).config_class.parse_stored(
            record["config"], str(path)
        )
        clairvoyant = [name for name, figures in record["policies"].items() if figures["clairvoyant"]]
        return cls(config, record["episodes"], clairvoyant, record["notes"])

    def __repr__(self) -> str:
        text = io.StringIO()
        self.report(pictures=False).print(Console(file=text, width=120))
        return text.getvalue()
