"""One seed's training so far, in one file that is replaced whole, so that a kill at any moment loses one round."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors
import safetensors.numpy

from evgym.agents.network import Network
from evgym.agents.settings import TrainSettings
from evgym.agents.sites import Ranges
from evgym.core.errors import DataError, InputError
from evgym.core.storage import to_json, write_file
from evgym.envs.common.config import EnvConfig, stored_config

CHECKPOINT_FILE = "checkpoint.safetensors"


@dataclass(frozen=True)
class Round:
    """Where training stood at a validation. The first is before any learning."""

    steps: int
    seconds: float
    validation_cost: float


@dataclass
class Run:
    recipe: dict[str, Any]
    """The config, the settings and the seed. A run resumes only under the same."""
    network: Network
    step_cost: float
    episode_steps: float
    rounds: list[Round] = field(default_factory=list)
    weights: list[np.ndarray] = field(default_factory=list)
    """At each round."""
    learner: dict[str, np.ndarray] = field(default_factory=dict)
    finished: bool = False
    updates: int = 0
    """Says whose turn it is among the sites."""
    site_ranges: Ranges = field(default_factory=dict)
    """Of the sites that have had a turn, where there are random ones."""

    @property
    def seed(self) -> int:
        return int(self.recipe["seed"])

    @property
    def chosen(self) -> int:
        """The round with the lowest cost on the validation episodes."""
        return int(np.argmin([each.validation_cost for each in self.rounds]))

    def save(self, folder: Path) -> None:
        plain = ("recipe", "step_cost", "episode_steps", "finished", "updates", "site_ranges")
        facts = {name: getattr(self, name) for name in plain}
        facts |= {"network": self.network.model_dump(), "rounds": [asdict(each) for each in self.rounds]}
        tensors = {"weights": np.stack(self.weights), **self.learner}
        write_file(folder / CHECKPOINT_FILE, safetensors.numpy.save(tensors, {"run": json.dumps(facts)}))

    @classmethod
    def load(cls, folder: Path, recipe: dict[str, Any]) -> Self | None:
        """The unfinished run in a folder, if there is one. It must have this recipe."""
        path = folder / CHECKPOINT_FILE
        if not path.exists():
            return None
        try:
            with safetensors.safe_open(path, "numpy") as opened:
                facts = json.loads(opened.metadata()["run"])
                tensors = {name: opened.get_tensor(name) for name in opened.keys()}  # noqa: SIM118
            facts["network"] = Network.parse(facts["network"], str(path))
            facts["rounds"] = [Round(**each) for each in facts["rounds"]]
            facts["recipe"] = _in_todays_terms(facts["recipe"], str(path))
            run = cls(**facts, weights=list(tensors.pop("weights")), learner=tensors)
        except (OSError, LookupError, TypeError, ValueError, safetensors.SafetensorError) as error:
            raise DataError(f"{path} cannot be read: {error}. Start again with --force.") from None
        if changed := _differences(run.recipe, recipe):
            raise InputError(
                f"{folder} holds an unfinished run that differs in {', '.join(changed[:3])}. "
                "Repeat its command to resume it, or start again with --force."
            )
        return run


def recipe_of(config: EnvConfig, settings: TrainSettings, seed: int) -> dict[str, Any]:
    parts = {"config": config.model_dump(mode="json"), "settings": settings.model_dump(), "seed": seed}
    recipe: dict[str, Any] = json.loads(to_json(parts))
    return recipe


def _in_todays_terms(recipe: dict[str, Any], origin: str) -> dict[str, Any]:
    """Settings that were added after the run was stored take their defaults."""
    config = stored_config(recipe["config"], origin)
    return recipe_of(config, TrainSettings.parse_stored(recipe["settings"], origin), recipe["seed"])


def _differences(old: Any, new: Any, key: str = "") -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        return [found for name in old | new for found in _differences(old.get(name), new.get(name), name)]
    earlier_default = (key, old, new) == ("export_price_per_kwh", 0, None)  # the first release stored 0 for none
    return [] if old == new or earlier_default else [key]
