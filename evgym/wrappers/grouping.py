"""A flat observation as a dictionary of tables."""

import numpy as np
from gymnasium import spaces

from evgym.envs.common.config import EnvConfig

SITE = "site"


class Grouping:
    """A flat observation as one table for each kind of member, and one vector for the rest."""

    def __init__(self, config: EnvConfig) -> None:
        layout, flat = config.layout, config.layout.space()
        entries: dict[str, list[np.ndarray]] = {}
        self.columns: dict[str, list[str]] = {}
        for name, feature in layout.features.items():
            where = np.arange(layout.size)[layout.slices[name]]
            if not where.size:
                continue
            where = where.reshape(feature.shape[0], -1) if feature.per else where
            key, width = _key(feature.per), where.shape[-1]
            entries.setdefault(key, []).append(where)
            self.columns.setdefault(key, []).extend([name] if width == 1 else [f"{name}[{i}]" for i in range(width)])
        self._entries = {key: np.concatenate(parts, axis=-1) for key, parts in entries.items()}
        self.space = spaces.Dict({key: spaces.Box(flat.low[at], flat.high[at]) for key, at in self._entries.items()})

    def __call__(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        return {key: observations[..., at] for key, at in self._entries.items()}


def _key(per: str | None) -> str:
    """Members are in the plural, which keeps a network's `sites` apart from the `site` as a whole."""
    return f"{per}s" if per else SITE
