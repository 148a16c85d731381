"""How an agent is trained, with tuned defaults for each environment."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from evgym.agents.traffic import likely_spread
from evgym.core.errors import InputError, suggest
from evgym.core.settings import Settings
from evgym.envs.common.config import EnvConfig

Algorithm = Literal["ars", "ppo", "sac", "maskable-ppo"]
DEFAULT_MINUTES = 2.0
MAX_ROLLOUT_STEPS = 10_000_000


class TrainSettings(Settings):
    algo: Algorithm = "ars"
    """The algorithm."""
    steps: PositiveInt | None = None
    """Each seed's budget in environment steps, rounded up to a whole update."""
    minutes: PositiveFloat | None = None
    """The budget of all seeds together, in minutes on the clock."""
    hidden: Annotated[int, Field(ge=0, le=1024)] = 8
    """Hidden units in each group's network. With 0 it is linear."""
    envs: Annotated[int, Field(ge=2, le=16_384, multiple_of=2)] = 128
    """Episodes that run at once. ARS tries half as many directions."""
    learning_rate: PositiveFloat = 0.05
    """The first step size. It falls to a tenth by the end of the budget."""
    noise: PositiveFloat = 0.05
    """The standard deviation of exploration: of the weights for ARS, and at first of the outputs for PPO and SAC."""
    discount: Annotated[float, Field(gt=0, le=1)] = 0.99
    """The discount a step. ARS has none."""
    rollout_steps: Annotated[int, Field(ge=2, le=100_000)] = 96
    """Steps of each episode between updates. ARS plays whole episodes."""
    unmet_weight: PositiveFloat = 1.0
    """A factor on `unmet_price_per_kwh` in training and validation. Above 1, the agent delivers more at some cost."""
    whiten: bool = False
    """For ARS: search where the inputs are uncorrelated, and try each group's weights apart from the others'."""
    episode_days: Annotated[int, Field(ge=1, le=1100)] | None = None
    """For ARS on the lot: spend the first third of the budget on episodes of so many days, which are quicker."""
    traffic_spread: Annotated[float, Field(ge=0, le=1)] | None = None
    """On the lot: the `replay.traffic_spread` of training and validation, which prepares for a site that changes."""
    warm_start: str | None = None
    """A policy to imitate first, or `none`."""
    warm_start_episodes: Annotated[int, Field(ge=1, le=10_000)] = 8
    """Episodes that it plays. With `minutes`, it stops after a third of the time that is left once it is tuned."""
    validation_episodes: Annotated[int, Field(ge=1, le=16_384)] = 64
    """Episodes on which the checkpoint is chosen. With `sites`, each validation site has about four of them."""
    sites: Annotated[int, Field(ge=0, le=100_000)] = 0
    """For ARS: random sites, at most 100,000, over which the updates take turns with the given config."""

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.steps and self.minutes:
            raise ValueError("both steps and minutes are given. Choose one budget.")
        for name in ("sites", "whiten", "episode_days"):
            if getattr(self, name) and self.algo != "ars":
                raise ValueError(f"'{name}' needs the algorithm ars, not {self.algo}. Choose ars, or leave it out.")
        if self.algo.endswith("ppo") and self.envs * self.rollout_steps > MAX_ROLLOUT_STEPS:
            raise ValueError(f"envs × rollout_steps is over the limit of {MAX_ROLLOUT_STEPS:,}. Lower one of them.")
        return self

    def check_for(self, config: EnvConfig) -> None:
        needs = {"unmet_weight": "unmet_price_per_kwh", "episode_days": "replay", "traffic_spread": "replay"}
        for name, setting in needs.items():
            if getattr(self, name) != type(self).model_fields[name].default and not hasattr(config, setting):
                raise InputError(f"'{name}' does not apply to the {config.environment} environment. Leave it out.")

    def validation_config(self, config: EnvConfig) -> EnvConfig:
        config, spread = config.for_training(), self.traffic_spread
        return config if spread is None else config.replace({"replay.traffic_spread": spread})

    def training_config(self, config: EnvConfig) -> EnvConfig:
        config, days = self.validation_config(config), self.episode_days
        if days is None:
            return config
        # By default, the dates that are kept back would move with `by_month`.
        history = config.site.history  # type: ignore[attr-defined]
        return config.replace(
            {"days": days, "replay.by_month": False, **({"replay.start": history.split} if history else {})}
        )


_BY_ALGORITHM: dict[str, dict[str, Any]] = {
    "ars": {},
    "ppo": {"envs": 32, "learning_rate": 3e-3, "noise": 0.3},
    "maskable-ppo": {"envs": 32, "learning_rate": 3e-3},
    "sac": {"envs": 16, "learning_rate": 1e-3, "noise": 0.3, "rollout_steps": 8},
}
_BY_ENVIRONMENT: dict[tuple[str, str], dict[str, Any]] = {
    ("lot", "ars"): {"whiten": True, "hidden": 0, "envs": 64, "unmet_weight": 1.25, "validation_episodes": 32},
    ("lot", "ppo"): {"envs": 64, "learning_rate": 0.01, "noise": 0.15, "validation_episodes": 32},
    ("lot", "sac"): {"validation_episodes": 32},
    ("assignment", "ars"): {"hidden": 0, "noise": 0.03, "validation_episodes": 96},
    ("octopus", "ars"): {"envs": 64, "learning_rate": 0.06, "noise": 0.06},
    ("sharing", "ars"): {"hidden": 0, "learning_rate": 0.06},
    ("sharing", "ppo"): {"envs": 64, "rollout_steps": 24, "discount": 1, "learning_rate": 0.02, "noise": 0.6},
    ("sharing", "sac"): {"learning_rate": 5e-3},
}
_LOT_FROM_NOTHING = {"learning_rate": 0.04, "noise": 0.03}
_LOT_FROM_A_TEACHER = {"learning_rate": 0.01, "noise": 0.015, "warm_start_episodes": 2}
"""Small steps, which do not undo what was imitated."""
_SHORT_EPISODE_DAYS = 7
_FIRST_FOR_LOT: dict[str, dict[str, Any]] = {
    "ars": {"hidden": 8, "envs": 128, "learning_rate": 0.1, "noise": 0.04, "whiten": False, "episode_days": None},
    "ppo": {"envs": 16, "rollout_steps": 192, "learning_rate": 3e-3, "noise": 0.3},
}
"""Where the first release's defaults differ."""
_TEACHERS = {"assignment": "worst-fit", "octopus": "valley-filling"}
"""Where the gradient methods learn little without a warm start."""


def _shorter_episodes(config: Any) -> dict[str, int]:
    is_long = config.days == "month" or config.days >= 2 * _SHORT_EPISODE_DAYS
    return {"episode_days": _SHORT_EPISODE_DAYS} if is_long else {}


def _with_driver_history(config: Any) -> dict[str, float]:
    """A guarantee protects the drivers, so a higher price of unmet energy would only buy too high a peak."""
    return {"traffic_spread": likely_spread(config.site.history), **({"unmet_weight": 1.0} if config.guarantee else {})}


def settings_for(config: EnvConfig, given: Mapping[str, Any]) -> TrainSettings:
    """The defaults for a config and an algorithm, under the given values."""
    environment, values = config.environment, dict(given)
    algo = str(values.pop("algo", "ars")).lower()
    if algo not in get_args(Algorithm):
        raise InputError(f"'{algo}' is not an algorithm. {suggest(algo, get_args(Algorithm))}")
    if values.get("steps") is None and values.get("minutes") is None:
        values["minutes"] = DEFAULT_MINUTES
    teacher = None if algo == "ars" else _TEACHERS.get(environment)
    with_history = algo == "ars" and getattr(config, "driver_history", False)
    if with_history and not values.get("sites"):  # caps that are tuned to one site say nothing of the others
        teacher = "laxity-cap"
    if values.setdefault("warm_start", teacher) == "none":
        values["warm_start"] = None
    defaults = _BY_ALGORITHM[algo] | _BY_ENVIRONMENT.get((environment, algo), {})
    if (environment, algo) == ("lot", "ars"):
        defaults |= _LOT_FROM_A_TEACHER if values["warm_start"] else _LOT_FROM_NOTHING | _shorter_episodes(config)
        if with_history:
            defaults |= _with_driver_history(config)
    settings = TrainSettings.parse({"algo": algo, **defaults, **values}, "training")
    settings.check_for(config)
    return settings


def first_settings_for(config: EnvConfig, given: Mapping[str, Any]) -> TrainSettings:
    """What the same values meant in the first release, whose unfinished runs resume under their own command."""
    first = _FIRST_FOR_LOT.get(settings_for(config, given).algo, {}) if config.environment == "lot" else {}
    return settings_for(config, {"warm_start_episodes": 8, **first, **given})
