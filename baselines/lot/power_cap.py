"""A cap on the meter for each tariff period, tuned by simulation."""

import math
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.allocation import allocate, in_proportion
from evgym.baselines.lot.heuristics import LeastLaxity, LeastServed, Sorted
from evgym.core.errors import InputError
from evgym.core.seeds import TRAINING
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.env import LotVectorEnv
from evgym.envs.lot.site import EpisodeWindow
from evgym.evaluation.tuning import Tuned

_TUNING_DAYS = 84
_GENERATED_DRIVERS_DAYS, _MOST_CROWDS = 360, 12
NEED_POWER, STAY_POWER, _SPARE_KWH = 1.6, 2.1, 0.5
"""Chosen on JPL's February to April 2019, where nearly the same are best with and without history."""
_NEWCOMER_WEIGHT = 1e-3
_CANDIDATES, _ELITE, _ROUNDS = 16, 4, 6
_FIRST_RANGE, _PERIOD_RANGE, _FIRST_SPREAD = 50, 1.5, 0.12
"""For the three searches: the highest cap over the lowest; then, over the best so far, the highest and the noise."""


class PowerCap(Sorted, Tuned):
    """Serves the least-served vehicle first, or with full information the one with least laxity.

    A battery fills whatever room the vehicles leave under the cap, and makes up what they lack above it.
    Without `caps_kw`, one for each of the tariff's energy periods, the caps are tuned on training seeds.
    """

    def __init__(self, config: LotConfig, caps_kw: Sequence[float] | np.ndarray | None = None) -> None:
        super().__init__(config)
        self.caps_kw = tuned_caps_kw(config, type(self)) if caps_kw is None else np.asarray(caps_kw, float)
        if self.caps_kw.shape[-1:] != (len(config.tariff.energy),):
            raise InputError(f"Give one cap for each of the tariff's {len(config.tariff.energy)} energy periods.")
        self._order = self.order()(config)
        longest = max(window.clock.steps for window in config.site.windows) + 1
        self._period = np.array([np.resize(window.rates.period, longest) for window in config.site.windows])
        self._cheapest = np.array([np.resize(_cheapest_under_its_charges(w), longest) for w in config.site.windows])

    @classmethod
    def tune(cls, config: LotConfig) -> tuple[np.ndarray, bool]:
        return _tune(config, cls)

    def order(self) -> type[Sorted]:
        return LeastLaxity if self.config.information == "full" else LeastServed

    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        return self._order.rank(view, waiting)

    def period_cap_kw(self, view: SimpleNamespace) -> np.ndarray:
        period, caps_kw = self._period[_now(view)], self.caps_kw
        first = np.arange(0, caps_kw.size, caps_kw.shape[-1]).reshape(caps_kw.shape[:-1])  # each lot may have its own
        return caps_kw.take(first + period)

    def free_kw(self, view: SimpleNamespace) -> np.ndarray:
        """A peak that is already paid for costs nothing to reach again, unless its energy is cheaper at other times."""
        return np.where((view.demand_price_per_kw > 0) & self._cheapest[_now(view)], view.paid_kw, -np.inf)

    def act(self, observation: np.ndarray) -> np.ndarray:
        config = self.config
        if not (config.battery or (charging := observation[..., config.layout.slices["charging"]]).any()):
            return np.full(charging.shape, to_action(config, 0.0))  # most steps are nights, so this halves the tuning
        view = config.layout.view(observation)
        cap_kw = np.maximum(self.period_cap_kw(view), self.free_kw(view))
        room_kw = beliefs.room_kw(config, view, cap_kw)
        if not config.battery:
            return to_action(config, self.share_out(view, room_kw))
        stored_kw = view.battery_kwh * config.battery.efficiency * 60 / config.step_minutes
        support_kw = np.minimum(stored_kw, config.battery.power_kw)
        power_kw = self.share_out(view, room_kw + support_kw)
        return to_action(config, power_kw, np.maximum(room_kw - power_kw.sum(axis=-1), -support_kw))


class LaxityCap(PowerCap):
    """The same caps, given first to the vehicle with the least expected time to spare.

    A vehicle that fills up unannounced leaves its power idle for the rest of the step. With `spread`, all charge at
    once, and faster the more they are expected to need and the sooner to leave. It is tuned with the caps.
    """

    def __init__(
        self, config: LotConfig, caps_kw: Sequence[float] | np.ndarray | None = None, spread: bool = False
    ) -> None:
        if caps_kw is None:
            caps_kw, spread = self.tuning(config)
        super().__init__(config, caps_kw)
        self.spread = spread

    def order(self) -> type[Sorted]:
        return LeastLaxity

    def share_out(self, view: SimpleNamespace, budget_kw: np.ndarray, given_kw: np.ndarray | None = None) -> np.ndarray:
        if not self.spread:
            return super().share_out(view, budget_kw, given_kw)
        config: LotConfig = self.config
        waiting = beliefs.waiting(config, view)
        believed, most_kw = beliefs.Beliefs.of(config, view, waiting), waiting * beliefs.limit_kw(config, view)
        need_hours = (believed.need_kwh.mean() + _SPARE_KWH) / most_kw[waiting]
        urgency = np.zeros(waiting.shape)
        urgency[waiting] = need_hours**NEED_POWER / (believed.stay_hours.mean() + config.step_hours) ** STAY_POWER
        if config.partial_steps:  # who comes during this step cannot use all of it
            urgency[view.hours_plugged == 0] *= _NEWCOMER_WEIGHT
        given_kw = beliefs.guaranteed_kw(config, view) if given_kw is None else given_kw
        least_kw = np.zeros(waiting.shape) if given_kw is None else given_kw
        shares_kw = in_proportion(most_kw * urgency, most_kw - least_kw, budget_kw - least_kw.sum(axis=-1))
        given_kw = allocate(config.site.hardware, least_kw + shares_kw, budget_kw, -urgency, least_kw=given_kw)
        # A second round hands on what the currents and the wiring left over.
        return allocate(config.site.hardware, most_kw, budget_kw, -urgency, least_kw=given_kw)


class LaxityCapWithoutHistory(LaxityCap):
    """Tuned and run with `driver_history` off. What it costs beyond `laxity-cap` is the history's worth."""

    def __init__(
        self, config: LotConfig, caps_kw: Sequence[float] | np.ndarray | None = None, spread: bool = False
    ) -> None:
        if caps_kw is None:
            caps_kw, spread = self.tuning(config)
        super().__init__(self.site(config), caps_kw, spread)

    @classmethod
    def tune(cls, config: LotConfig) -> tuple[np.ndarray, bool]:
        return super().tune(cls.site(config))

    @staticmethod
    def site(config: LotConfig) -> LotConfig:
        return config.replace(driver_history=False) if config.has_forecasts else config


def _now(view: SimpleNamespace) -> tuple[np.ndarray, np.ndarray]:
    return np.rint(view.window).astype(int), np.rint(view.step).astype(int)


def _cheapest_under_its_charges(window: EpisodeWindow) -> np.ndarray:
    """(steps,) Whether no cheaper period has the same demand charges."""
    rates = window.rates
    price = np.array([energy.price_per_kwh for energy in rates.tariff.energy])[rates.period]
    charges = np.unique(rates.demand_price_per_kw > 0, axis=0, return_inverse=True)[1].ravel()
    lowest = np.full(charges.max() + 1, np.inf)
    np.minimum.at(lowest, charges, price)
    return price <= lowest[charges]


def tuned_caps_kw(config: LotConfig, kind: type[PowerCap] = PowerCap) -> np.ndarray:
    return kind.tuning(config)[0]


def _play(envs: LotVectorEnv, policy: PowerCap, episodes: int) -> tuple[np.ndarray, float]:
    """Each candidate's mean cost on the same training episodes, and the highest power of all."""
    observations, _ = envs.reset(seed=list(TRAINING[:episodes]) * (envs.num_envs // episodes))
    costs, running, peak_kw = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool), 0.0
    while running.any():
        observations, rewards, over, _, info = envs.step(policy.act(observations))
        costs -= running * rewards
        peak_kw = max(peak_kw, info["power_kw"].max())
        running &= ~over
    return costs.reshape(-1, episodes).mean(axis=1), peak_kw


def _tuning_episodes(config: LotConfig) -> int:
    """Each episode of generated drivers has its own crowd of regulars, so a few long ones would mislead."""
    days = len(config.site.windows[0].weekdays)
    crowds = min(math.ceil(_GENERATED_DRIVERS_DAYS / days), _MOST_CROWDS) if config.drivers else 1
    return max(math.ceil(_TUNING_DAYS / days), crowds)


def _tune(config: LotConfig, kind: type[PowerCap]) -> tuple[np.ndarray, bool]:
    """One cap for all periods, then each period's in turn, then the cross-entropy method; all on the same episodes.

    Its first round also decides whether a `LaxityCap` spreads its power.
    """
    config = config.for_training()
    episodes = _tuning_episodes(config)
    envs = LotVectorEnv(_CANDIDATES * episodes, config)
    periods = len(config.tariff.energy)

    def play(caps_kw: np.ndarray, spread: bool = False) -> tuple[np.ndarray, float]:
        each_kw = caps_kw.repeat(episodes, axis=0)
        return _play(envs, LaxityCap(config, each_kw, spread) if spread else kind(config, each_kw), episodes)

    def best_of(caps_kw: np.ndarray) -> np.ndarray:
        return caps_kw[play(caps_kw)[0].argmin()]

    highest_kw = config.site.limit_kw if config.has_loads else min(config.site.limit_kw, config.site.rating_kw.sum())
    if config.limit_kw == "unlimited":  # the hardware may allow many times what the site ever draws
        highest_kw = max(play(np.full((_CANDIDATES, periods), highest_kw))[1], 1.0)
    best = best_of(np.geomspace(highest_kw / _FIRST_RANGE, highest_kw, _CANDIDATES)[:, None].repeat(periods, axis=1))
    used = np.unique(np.concatenate([window.rates.period for window in config.site.windows]))
    for period in sorted(used, key=lambda period: -config.tariff.energy[period].price_per_kwh):
        caps_kw = np.tile(best, (_CANDIDATES, 1))
        caps_kw[1:, period] = np.linspace(0, min(_PERIOD_RANGE * best.max(), highest_kw), _CANDIDATES - 1)
        best = best_of(caps_kw)
    centre, reach_kw = best, np.where(np.isin(np.arange(periods), used), _FIRST_SPREAD * best.max(), 0.0)
    generator = np.random.default_rng(0)
    spreads = [False, True] if issubclass(kind, LaxityCap) and config.information != "full" else [False]
    for _ in range(_ROUNDS):
        # Caps under one overall demand charge only gain by moving together, so half of the noise is shared.
        noise = generator.normal(size=(_CANDIDATES, periods)) + generator.normal(size=(_CANDIDATES, 1))
        caps_kw = (centre + reach_kw * noise / np.sqrt(2)).clip(0, highest_kw)
        caps_kw[0], caps_kw[1] = best, centre
        costs = {spread: play(caps_kw, spread)[0] for spread in spreads}
        spreads = [min(costs, key=lambda spread: costs[spread].min())]
        elite = caps_kw[np.argsort(costs[spreads[0]], kind="stable")[:_ELITE]]
        best, centre = elite[0], elite.mean(axis=0)
        reach_kw = 0.5 * reach_kw + 0.5 * elite.std(axis=0)
    return best, spreads[0]
