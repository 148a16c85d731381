"""From kW to the lot's action."""

import numpy as np
from numpy.typing import ArrayLike

from evgym.envs.lot.config import LotConfig


def to_action(config: LotConfig, charger_kw: ArrayLike, battery_kw: ArrayLike = 0.0) -> np.ndarray:
    """The action that asks for these powers. Positive is charging, and leading batch axes are kept."""
    action = np.asarray(charger_kw) / config.site.rating_kw
    if not config.vehicle_to_grid:
        action *= 2
        action -= 1
    if config.battery:
        battery = np.broadcast_to(np.asarray(battery_kw) / config.battery.power_kw, action.shape[:-1])
        action = np.concatenate([action, battery[..., None]], axis=-1)
    return np.minimum(np.maximum(action, -1, out=action), 1, out=action)  # in half the time of `clip`
