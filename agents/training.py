"""Training several seeds into one folder, and picking the agent."""

import math
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from evgym.agents.checkpoint import CHECKPOINT_FILE, Run, recipe_of
from evgym.agents.controls import controls_for
from evgym.agents.saved import AGENT_FILE, WEIGHTS_FILE, Agent, save_agent
from evgym.agents.settings import TrainSettings, first_settings_for, settings_for
from evgym.core.errors import InputError, require_extra
from evgym.core.storage import claim_folder
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.parallel.executor import Executor

MAX_SEEDS = 1000
_LINE_EVERY_S = 15
_OWN_FILES = (CHECKPOINT_FILE, AGENT_FILE, WEIGHTS_FILE, "events.out.tfevents.*")


@dataclass(frozen=True)
class Training:
    """What to train. Each seed has a folder `seed-N`, and the best on the validation episodes is the agent."""

    config: EnvConfig
    settings: TrainSettings
    seeds: range
    command: str | None = None
    first_settings: TrainSettings | None = None
    """For a run that the first release began."""

    @classmethod
    def of(cls, config: EnvConfig, given: Mapping[str, Any], seeds: range, command: str | None = None) -> Self:
        return cls(config, settings_for(config, given), seeds, command, first_settings_for(config, given))

    def __post_init__(self) -> None:
        require_extra("rl", "torch", "stable_baselines3", "sb3_contrib", "tensorboard")
        if not self.seeds or self.seeds[MAX_SEEDS:] or self.seeds.start < 0:
            raise InputError(f"Ask for at least 1 seed and at most {MAX_SEEDS:,}, from one that is not negative.")
        controls = controls_for(self.config)
        if self.settings.algo == "maskable-ppo" and not controls.discrete:
            raise InputError(
                f"maskable-ppo is for discrete actions, and the {self.config.environment} environment has "
                "continuous ones. Choose ars, ppo or sac."
            )
        if self.settings.sites and self.config.family.random_config is None:
            raise InputError(f"The {self.config.environment} environment has no random sites. Leave out 'sites'.")

    def recipe(self, seed: int) -> dict[str, Any]:
        return recipe_of(self.config, self.settings, seed)

    def unfinished(self, folder: Path) -> list[Run]:
        """The checkpoints in a folder. Those of another command raise an error."""
        runs = (Run.load(folder / f"seed-{seed}", self.recipe(seed)) for seed in self.seeds)
        return [run for run in runs if run]

    def _as_begun_in(self, folder: Path) -> Self | None:
        for settings in filter(None, (self.settings, self.first_settings)):
            with suppress(InputError):
                if (begun := replace(self, settings=settings)).unfinished(folder):
                    return begun
        return None

    def resumes_in(self, folder: Path) -> bool:
        return self._as_begun_in(folder) is not None

    def _make_room(self, folder: Path, force: bool) -> None:
        if self.resumes_in(folder):
            return
        earlier = [
            path for name in _OWN_FILES for pattern in (name, f"seed-[0-9]*/{name}") for path in folder.glob(pattern)
        ]
        if not force:
            self.unfinished(folder)
            if any(path.name in (AGENT_FILE, CHECKPOINT_FILE) for path in earlier):
                raise InputError(
                    f"{folder} already holds an agent. Choose another folder, or overwrite it with --force."
                )
        for path in earlier:
            path.unlink()
        for emptied in {path.parent for path in earlier} - {folder}:
            if not any(emptied.iterdir()):
                emptied.rmdir()

    def run(self, folder: Path, jobs: int, scheduler: str | None, force: bool, progress: bool) -> list[Run]:
        """Train or resume every seed, and write the agents. The checkpoints stay until `forget_checkpoints`."""
        self._make_room(folder, force)
        with Executor(min(jobs, len(self.seeds)), scheduler=scheduler) as executor:
            turns = math.ceil(len(self.seeds) / max(executor.width(), 1))
            seconds = 60 * (self.settings.minutes or math.inf) / turns
            begun = self._as_begun_in(folder) or self
            tasks = [(begun, seed, seconds, folder.resolve() / f"seed-{seed}", progress) for seed in self.seeds]
            try:
                runs = executor.map(_train_seed, tasks, "Seeds")
            except KeyboardInterrupt:
                if progress and self.resumes_in(folder):
                    print(
                        f"Stopped. The last checkpoint is in {folder}. Run the same again to resume.", file=sys.stderr
                    )
                raise
        for run in runs:  # a cluster's worker may have written to a disk of its own
            self.save(run, folder / f"seed-{run.seed}")
        self.save(best_run(runs), folder)
        return runs

    def save(self, run: Run, folder: Path) -> None:
        how = {
            "command": self.command,
            **run.recipe,
            "steps": run.rounds[-1].steps,
            "seconds": round(run.rounds[-1].seconds, 1),
            "chosen": asdict(run.rounds[run.chosen]),
            **({"site_ranges": run.site_ranges} if run.site_ranges else {}),
        }
        save_agent(folder, self.config.environment, run.network, run.weights[run.chosen], how)

    def agent(self, run: Run) -> Agent:
        return Agent(self.config, run.network, run.weights[run.chosen], run.site_ranges)

    def forget_checkpoints(self, folder: Path) -> None:
        for seed in self.seeds:
            (folder / f"seed-{seed}" / CHECKPOINT_FILE).unlink(missing_ok=True)


def best_run(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run.rounds[run.chosen].validation_cost)


@contextmanager
def _progress(shown: bool, seed: int) -> Iterator[Any]:
    """A bar on a terminal. In a log, or from one of several workers, a line now and then."""
    console = Console(stderr=True)
    live = shown and console.is_terminal and multiprocessing.parent_process() is None
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not live, transient=True) as bar:
        task, printed = bar.add_task(f"Seed {seed}: starting", total=1), time.monotonic()

        def show(spent: float, run: Run) -> None:
            nonlocal printed
            first, best = run.rounds[0].validation_cost, run.rounds[run.chosen].validation_cost
            text = f"Seed {seed}: validation cost {first:,.2f} -> {best:,.2f}"
            bar.update(task, completed=spent, description=text)
            if shown and not live and time.monotonic() > printed + _LINE_EVERY_S:
                print(f"{text} ({spent:.0%} done)", file=sys.stderr)
                printed = time.monotonic()

        yield show


def _train_seed(training: Training, seed: int, seconds: float, folder: Path, progress: bool) -> Run:
    started, recipe = time.monotonic(), training.recipe(seed)
    resumed = Run.load(folder, recipe)
    if resumed and resumed.finished:
        return resumed
    if resumed and progress:
        print(f"Seed {seed}: resuming from step {resumed.rounds[-1].steps:,}.", file=sys.stderr)

    def keep(run: Run) -> None:
        run.save(folder)
        training.save(run, folder)

    with _progress(progress, seed) as show:
        from evgym.agents.learners import own_state
        from evgym.agents.loop import learn

        with own_state():
            return learn(training.config, training.settings, recipe, resumed, started, seconds, folder, keep, show)


def train(
    config: ConfigSource,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    seeds: int = 1,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Agent:
    """Train into the folder `out`, and return the agent. Further keywords are fields of `TrainSettings`.

    After an interruption, the same call resumes.
    """
    loaded, folder = load_config(config), Path(out)
    training = Training.of(loaded, settings, range(seed, seed + seeds))
    claim_folder(folder, force)
    runs = training.run(folder, jobs, scheduler, force, progress)
    training.forget_checkpoints(folder)
    return training.agent(best_run(runs))
