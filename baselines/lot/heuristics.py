"""Rules that need no solver: one scheduler, and an order of service for each. They leave a battery idle."""

from types import SimpleNamespace

import numpy as np

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.allocation import allocate, order_matters
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.evaluation.policy import Policy


class Uncontrolled(Policy):
    """Today's practice: every charger is on, and the site's own protection keeps the limits."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        return to_action(self.config, self.config.site.rating_kw)


class Sorted(Policy):
    """Fills the site's limit, lowest rank first. It takes a batch of observations too."""

    evenly = False

    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        """One number for each waiting vehicle."""
        raise NotImplementedError

    def share_out(self, view: SimpleNamespace, budget_kw: np.ndarray, given_kw: np.ndarray | None = None) -> np.ndarray:
        """`given_kw` comes first. By default it is what the guarantee owes."""
        config: LotConfig = self.config
        waiting = beliefs.waiting(config, view)
        wanted_kw, rank = waiting * beliefs.limit_kw(config, view), np.zeros(waiting.shape)
        if config.information == "full":
            wanted_kw = np.minimum(wanted_kw, view.need_kwh * 60 / config.step_minutes)
        given_kw = beliefs.guaranteed_kw(config, view) if given_kw is None else given_kw
        if given_kw is not None or order_matters(config.site.hardware, wanted_kw, budget_kw):
            rank[waiting] = self.rank(view, waiting)
        return allocate(config.site.hardware, wanted_kw, budget_kw, rank, self.evenly, given_kw)

    def act(self, observation: np.ndarray) -> np.ndarray:
        view = self.config.layout.view(observation)
        return to_action(self.config, self.share_out(view, beliefs.room_kw(self.config, view)))


class LeastServed(Sorted):
    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        return view.delivered_kwh[waiting]


class EqualShare(LeastServed):
    """The same power for every vehicle that still draws."""

    evenly = True


class FirstCome(Sorted):
    """The earliest arrival first."""

    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        return -view.hours_plugged[waiting]


class EarliestDeadline(Sorted):
    """The earliest expected departure first."""

    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        return beliefs.Beliefs.of(self.config, view, waiting).stay_hours.mean()


class LeastLaxity(Sorted):
    """The least expected time to spare first."""

    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        believed = beliefs.Beliefs.of(self.config, view, waiting)
        return believed.stay_hours.mean() - believed.need_kwh.mean() / beliefs.limit_kw(self.config, view)[waiting]
