"""The episodes of resets without a seed. They are never ones that `compare` scores on."""

import numpy as np
from gymnasium.utils import seeding

from evgym.core.seeds import TRAINING

_DRAWN_AHEAD = 16


def next_seed(generator: np.random.Generator) -> int:
    return int(generator.integers(TRAINING.start, TRAINING.stop))


class LaterSeeds:
    """What `next_seed` would give each slot, were it a single environment.

    NumPy takes longer to make a generator than a short episode does to draw, so one is made only when it is needed.
    """

    def __init__(self, slots: int) -> None:
        self._sources: list[int | np.random.Generator | None] = [None] * slots
        self._ahead: dict[int, list[int]] = {}

    def follow(self, slot: int, seed: int | None) -> None:
        """As after `reset(seed=seed)`. Gymnasium says what is wrong with a bad seed."""
        if seed is not None or self._sources[slot] is None:
            self._sources[slot] = seed if type(seed) is int and seed >= 0 else seeding.np_random(seed)[0]
            self._ahead.pop(slot, None)

    def take(self, slot: int) -> int:
        if not self._ahead.get(slot):
            generator = self._sources[slot] = np.random.default_rng(self._sources[slot])
            self._ahead[slot] = generator.integers(TRAINING.start, TRAINING.stop, _DRAWN_AHEAD)[::-1].tolist()
        return self._ahead[slot].pop()
