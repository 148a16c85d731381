"""The lot as one number: a cap on the meter, which the vehicles share by least laxity."""

from types import SimpleNamespace

import numpy as np

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.heuristics import LeastLaxity
from evgym.envs.common.observation import Feature, Layout
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.observation import power_scale_kw

_BACKLOG_HOURS = 8
_URGENT_HOURS = 2
_COPIED = ("workday", "price_per_kwh", "later_price_per_kwh", "demand_price_per_kw", "paid_kw")


class SiteBudget:
    """What `evgym.wrappers.SimpleLot` shows and does, for a batch of observations."""

    def __init__(self, config: LotConfig) -> None:
        self.config, self._sharing = config, LeastLaxity(config)
        self.highest_kw = power_scale_kw(config)
        self._steps = np.array([window.clock.steps for window in config.site.windows])
        all_kw = float(config.site.rating_kw.sum())
        self.layout = Layout(
            [
                Feature("hour_sine", signed=True),
                Feature("hour_cosine", signed=True),
                Feature("episode_left"),
                *(config.layout.features[name] for name in _COPIED),
                Feature("waiting_kw", all_kw),
                Feature("urgent_kw", all_kw),
                Feature("backlog_kwh", _BACKLOG_HOURS * all_kw),
                *[Feature("load_kw", self.highest_kw, signed=True)] * config.has_loads,
            ]
        )

    def features(self, view: SimpleNamespace) -> np.ndarray:
        config = self.config
        waiting = beliefs.waiting(config, view)
        believed, most_kw = beliefs.Beliefs.of(config, view, waiting), beliefs.limit_kw(config, view)[waiting]
        need_kwh, lot = believed.need_kwh.mean(), np.nonzero(waiting)[0]
        urgent = believed.stay_hours.mean() - need_kwh / most_kw < _URGENT_HOURS
        angle = 2 * np.pi * view.hour / 24
        return self.layout.pack(
            hour_sine=np.sin(angle),
            hour_cosine=np.cos(angle),
            episode_left=1 - view.step / self._steps[np.rint(view.window).astype(int)],
            waiting_kw=np.bincount(lot, most_kw, len(waiting)),
            urgent_kw=np.bincount(lot, most_kw * urgent, len(waiting)),
            backlog_kwh=np.bincount(lot, need_kwh, len(waiting)),
            load_kw=view.building_kw - view.solar_kw if config.has_loads else np.zeros(len(waiting)),
            **{name: getattr(view, name) for name in _COPIED},
        )

    def actions(self, view: SimpleNamespace, share: np.ndarray) -> np.ndarray:
        """The lot's own actions for caps that are this share of `highest_kw`."""
        room_kw = beliefs.room_kw(self.config, view, share * self.highest_kw)
        return to_action(self.config, self._sharing.share_out(view, room_kw))
