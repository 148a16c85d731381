"""Running what is missing, and keeping it: one file for each benchmark and policy."""

import json
import math
import shutil
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

import evgym
from benchmarks.leaderboard.catalogue import BENCHMARKS, TRAINED, UNTRAINED, Benchmark
from evgym.agents.saved import Agent, Pretrained
from evgym.agents.training import train
from evgym.core.storage import package_versions, to_json, write_file
from evgym.envs.common.config import EnvConfig, stored_config
from evgym.evaluation.comparison import run_comparison
from evgym.evaluation.paired import ORACLE
from evgym.parallel.executor import Executor


class Untrained(Agent):
    """The designed controls alone: every output of the network is 0."""

    def __init__(self, config: EnvConfig) -> None:
        shipped = Pretrained(config)
        super().__init__(config, shipped.network, np.zeros_like(shipped.weights))


def matches(patterns: Sequence[str], benchmark: Benchmark, policy: str) -> bool:
    names = (benchmark.name, policy, f"{benchmark.name}/{policy}")
    return any(fnmatch(name, pattern) for name in names for pattern in patterns)


@dataclass(frozen=True)
class Kept:
    root: Path
    benchmark: Benchmark

    @property
    def _folder(self) -> Path:
        return self.root / self.benchmark.id

    @property
    def _trainer(self) -> "Kept":
        return next((Kept(self.root, each) for each in BENCHMARKS if each.name == self.benchmark.agent_of), self)

    @property
    def _agent_folder(self) -> Path:
        return self._trainer._folder / f"agent-{self._trainer.benchmark.steps}"

    def _read(self) -> dict[str, dict[str, Any]]:
        """By policy. A result with too few episodes, or of an agent with another budget, counts as missing."""
        records = {path.stem: json.loads(path.read_text()) for path in sorted(self._folder.glob("*.json"))}
        return {
            policy: record | {"rows": record["rows"][: self.benchmark.episodes]}
            for policy, record in records.items()
            if len(record["rows"]) >= self.benchmark.episodes
            and (policy != TRAINED or record["steps"] == self._trainer.benchmark.steps)
        }

    def drop(self, patterns: Sequence[str]) -> None:
        if matches(patterns, self._trainer.benchmark, TRAINED):
            shutil.rmtree(self._agent_folder, ignore_errors=True)
            (self._folder / f"{TRAINED}.json").unlink(missing_ok=True)
        for path in self._folder.glob("*.json"):
            if matches(patterns, self.benchmark, path.stem):
                path.unlink()

    def fill(self, config: EnvConfig, skipped: Sequence[str], executor: Executor) -> None:
        for policy in self.benchmark.policies(config):
            if policy in self._read() or matches(skipped, self.benchmark, policy):
                continue
            started = time.process_time()
            if policy == TRAINED and not self._has_agent(config):
                continue
            source = {TRAINED: self._agent_folder, UNTRAINED: Untrained}.get(policy, policy)
            result = run_comparison(config, {policy: source}, self.benchmark.episodes, 0, executor, score=False)
            self._check_episodes(result)
            record = {
                "versions": package_versions(),
                "config": config.model_dump(mode="json"),
                "doubts": result.doubts,
                "steps": self._trainer.benchmark.steps if policy == TRAINED else None,
                "rows": [row for row in result.rows if row["policy"] == policy],
            }
            write_file(self._folder / f"{policy}.json", to_json(record))
            print(f"{self.benchmark.name}/{policy}: {time.process_time() - started:.1f} CPU s", file=sys.stderr)

    def _has_agent(self, config: EnvConfig) -> bool:
        """Train it if need be. An unfinished training resumes."""
        if self.benchmark.steps and not self._agent_folder.exists():
            unfinished = self._agent_folder.with_suffix(".unfinished")
            train(config, unfinished, steps=self.benchmark.steps, force=True, progress=False)
            unfinished.rename(self._agent_folder)
        return self._agent_folder.exists()

    def _check_episodes(self, result: evgym.Comparison) -> None:
        """The reference runs beside every policy, which shows whether kept results are of the same episodes."""
        name, reference = self.benchmark.name, result.config.family.reference_policy
        if len(result.seeds) < self.benchmark.episodes:
            raise evgym.InputError(f"{name} has only {len(result.seeds)} episodes. Lower its `episodes`.")
        if record := self._read().get(reference):
            before = np.mean([row["cost"] for row in record["rows"]])
            if not math.isclose(now := result.figures[reference]["cost"], before, rel_tol=1e-6):
                raise evgym.InputError(
                    f"{name} has changed: {reference} costs {now:,.2f}, and its kept result {before:,.2f}. "
                    f"Raise its version, or pass --drop {name} if this version is not published."
                )

    def comparison(self) -> evgym.Comparison | None:
        """Of the kept policies, if the reference and the oracle are among them. It needs no records."""
        records = self._read()
        if ORACLE not in records:
            return None
        config = stored_config(records[ORACLE]["config"], str(self._folder))
        if config.family.reference_policy not in records:
            return None
        order = dict.fromkeys([config.family.reference_policy, *config.family.policies, *records])
        rows = [row for policy in order for row in records.get(policy, {}).get("rows", ())]
        return evgym.Comparison(config, rows, [ORACLE], [], doubts=records[ORACLE]["doubts"])
