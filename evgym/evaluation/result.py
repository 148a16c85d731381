"""The result of a comparison: how it is shown and stored."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rich.console import Console

from evgym.core.errors import DataError
from evgym.core.storage import RESULTS_FILE, RESULTS_FORMAT, claim_folder, read_record
from evgym.envs.common.config import stored_config
from evgym.evaluation.paired import PairedEpisodes
from evgym.reporting.report import Report


@dataclass(repr=False)
class Comparison(PairedEpisodes):
    """What `evgym.compare` returns. Print it, read `table` and `episodes`, or `save` it."""

    @property
    def recommended(self) -> str | None:
        """The policy that the headline advises, if any: the cheapest that serves the drivers and saves anything."""
        from evgym.evaluation.advice import recommended  # it loads matplotlib

        return recommended(self)

    def report(self, pictures: bool = True) -> Report:
        """The result in words, tables and pictures."""
        from evgym.evaluation.summary import comparison_report  # it loads matplotlib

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
        config = stored_config(record["config"], str(path))
        clairvoyant = [name for name, figures in record["policies"].items() if figures["clairvoyant"]]
        return cls(
            config,
            record["episodes"],
            clairvoyant,
            record["notes"],
            {},
            record.get("doubts", []),
            record.get("months", []),
            record.get("reused", {}),
        )

    def __repr__(self) -> str:
        text = io.StringIO()
        self.report(pictures=False).print(Console(file=text, width=120))
        return text.getvalue()
