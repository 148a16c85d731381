"""The physics of a batch of episodes: what the single and the vector environment both drive."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from evgym.core.errors import ActionError, ConfigError, InputError, KeywordError, suggest
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.envs.common.threads import Threads

_WHOLE = (int, np.int64)
_SHORTCUTS = {"start": ("draw", "load"), "summaries": ("summary",)}


class Simulator(ABC):
    """`size` independent episodes, each in a slot. It holds only arrays, so it can be pickled and copied."""

    environment: ClassVar[str]
    info_names: tuple[str, ...]
    """The columns of `info`. Those that say how much a limit cut from the action start with `cut_`.

    The parts of the step's cost end with `_cost`.
    """
    action_space: spaces.Space[Any]
    info: np.ndarray
    """(size, len(info_names)) What the last step did."""
    fresh_info: ClassVar[bool] = False
    """Whether each step makes a new `info`. The vector environment then need not copy it."""
    threads = Threads()
    """The vector environment's `num_threads`. `step` and `start` may share out their slots among them."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        """An inherited shortcut would pass by a subclass's own `draw`, `load` or `summary`, so it is given up."""
        super().__init_subclass__(**keywords)
        for shortcut, plain in _SHORTCUTS.items():
            nearest = next(vars(each) for each in cls.__mro__ if vars(each).keys() & {shortcut, *plain})
            if shortcut not in nearest:
                setattr(cls, shortcut, getattr(Simulator, shortcut))

    @abstractmethod
    def __init__(self, config: Any, size: int, keep_trace: bool) -> None:
        """Only a single environment keeps a trace, for pictures."""

    @abstractmethod
    def draw(self, seed: int) -> Any:
        """The whole episode as data: a function of the config and the seed alone."""

    @abstractmethod
    def load(self, slot: int, scenario: Any) -> np.ndarray:
        """Start a scenario in a slot, and return its first observation."""

    @abstractmethod
    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fresh arrays of observations, rewards and whether each episode is over.

        A slot whose episode was already over stays as it is, with a reward of 0.
        """

    @abstractmethod
    def summary(self, slot: int) -> dict[str, float]:
        """The totals of the episode so far, with `cost` equal to minus the sum of its rewards."""

    @abstractmethod
    def trace(self) -> dict[str, Any]:
        """What happened in slot 0 so far, for `render` and the report's pictures."""

    def start(self, slots: np.ndarray, seeds: Sequence[int], observations: np.ndarray) -> None:
        """Start an episode in each of these slots, and write its row of `observations`. Override it only for speed."""
        for slot, seed in zip(slots.tolist(), seeds, strict=True):
            observations[slot] = self.load(slot, self.draw(seed))

    def summaries(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        """Each entry of `summary`, for these slots. Override it only for speed."""
        each = [self.summary(slot) for slot in slots.tolist()]
        return {name: np.array([totals[name] for totals in each]) for name in each[0]}

    def action_masks(self) -> np.ndarray:
        """(size, actions) Which discrete actions are allowed."""
        raise NotImplementedError(f"The {self.environment} environment has continuous actions, and no mask.")

    @classmethod
    def load_config(cls, source: ConfigSource | None, overrides: dict[str, Any]) -> EnvConfig:
        config = load_config(cls.environment if source is None else source)
        if config.environment != cls.environment:
            raise ConfigError(
                f"This config is for the {config.environment} environment, not {cls.environment}. "
                f"Make {config.family.env_id} with it."
            )
        known = type(config).model_fields
        for name in (key.partition(".")[0] for key in overrides):
            if name not in known:
                raise KeywordError(
                    f"The {cls.environment} environment got an unexpected keyword argument '{name}': "
                    f"unknown key. {suggest(name, known)}"
                )
        return load_config(config, overrides)


def given_scenario(options: dict[str, Any] | None, known: Sequence[str] = ("scenario",)) -> Any:
    if unknown := set(options or ()) - set(known):
        raise InputError(f"reset has no option {sorted(unknown)}. It takes only {' and '.join(map(repr, known))}.")
    return (options or {}).get("scenario")


def check_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise InputError(f"render_mode is {render_mode!r}. Use 'rgb_array' or None.")
    return render_mode


class ActionChecker:
    """Turns what a caller gave into the contiguous array that a kernel reads, or says what is wrong."""

    def __init__(self, space: spaces.Space[Any], batch: tuple[int, ...]) -> None:
        self.shape = (*batch, *(space.shape or ()))
        self.choices = int(space.n) if isinstance(space, spaces.Discrete) else None

    def __call__(self, action: Any) -> np.ndarray:
        if self.choices and type(action) in _WHOLE and not self.shape and 0 <= action < self.choices:
            return np.array(action, np.int64)  # the usual single choice, without the time that the checks take
        try:
            array = np.asarray(action, order="C")
        except ValueError as error:
            raise ActionError(f"The action is not an array of shape {self.shape}: {error}") from None
        if array.shape != self.shape:
            raise ActionError(f"The action has shape {array.shape}, but the environment takes {self.shape}.")
        if array.dtype.char not in "fd":
            if array.dtype.kind not in "biuf":
                raise ActionError(f"The action holds {array.dtype} values, but the environment takes numbers.")
            if self.choices is not None and array.dtype.kind != "f":
                return self._choice(array)
            array = array.astype(np.float64)
        lowest = array.item(array.argmin())  # NaN if there is one, in a quarter of the time of `min`
        if lowest != lowest:
            raise ActionError(f"The action is NaN at index {np.argwhere(np.isnan(array))[0].tolist()}.")
        return array if self.choices is None else self._choice(array)

    def _choice(self, array: np.ndarray) -> np.ndarray:
        assert self.choices is not None
        low, high = (array.min(), array.max()) if array.ndim else (array.item(),) * 2
        if low < 0 or high >= self.choices or (array.dtype.kind == "f" and (array % 1).any()):
            raise ActionError(f"The action is {array}, but it must be a whole number from 0 to {self.choices - 1}.")
        return array.astype(np.int64, copy=False)
