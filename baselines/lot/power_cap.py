"""A cap on the meter for each tariff period, tuned by simulation."""

import weakref
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.heuristics import LeastLaxity, LeastServed, Sorted, laxity_and_need
from evgym.core.errors import InputError
from evgym.core.seeds import TRAINING
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.env import LotVectorEnv
from evgym.envs.lot.site import EpisodeWindow

_TUNING_DAYS = 84
_PACES_HOURS = np.array([0, 1, 2, 4])
_CANDIDATES, _ELITE, _ROUNDS = 16, 4, 6
_FIRST_RANGE, _PERIOD_RANGE, _FIRST_SPREAD = 50, 1.5, 0.12
"""For the three searches: the highest cap over the lowest; then, over the best so far, the highest and the noise."""
_latest: dict[type, tuple[weakref.ref[LotConfig], np.ndarray]] = {}


class PowerCap(Sorted):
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

    def order(self) -> type[Sorted]:
        return LeastLaxity if self.config.information == "full" else LeastServed

    def rank(self, view: SimpleNamespace, waiting: np.ndarray) -> np.ndarray:
        return self._order.rank(view, waiting)

    def free_kw(self, view: SimpleNamespace) -> np.ndarray:
        """A peak that is already paid for costs nothing to reach again, unless its energy is cheaper at other times."""
        return np.where((view.demand_price_per_kw > 0) & self._cheapest[_now(view)], view.paid_kw, -np.inf)

    def act(self, observation: np.ndarray) -> np.ndarray:
        config = self.config
        if not (config.battery or (charging := observation[..., config.layout.slices["charging"]]).any()):
            return to_action(config, np.zeros(charging.shape))  # most steps are nights, so this halves the tuning
        view = config.layout.view(observation)
        caps_kw = np.broadcast_to(self.caps_kw, (*np.shape(view.step), self.caps_kw.shape[-1]))
        cap_kw = np.take_along_axis(caps_kw, np.expand_dims(self._period[_now(view)], -1), -1)[..., 0]
        cap_kw = np.maximum(cap_kw, self.free_kw(view))
        room_kw = beliefs.room_kw(config, view, cap_kw)
        if not config.battery:
            return to_action(config, self.share_out(view, room_kw))
        stored_kw = view.battery_kwh * config.battery.efficiency * 60 / config.step_minutes
        support_kw = np.minimum(stored_kw, config.battery.power_kw)
        power_kw = self.share_out(view, room_kw + support_kw)
        return to_action(config, power_kw, np.maximum(room_kw - power_kw.sum(axis=-1), -support_kw))


class LaxityCap(PowerCap):
    """The same caps, given first to the vehicle with the least expected time to spare.

    A vehicle that fills up unannounced leaves its power idle for the rest of the step. With `pace_hours`, each first
    gets only the power that would fill it in so long, and a second round shares out what is left. It is tuned with
    the caps, since it also slows down those who are about to leave.
    """

    def __init__(
        self, config: LotConfig, caps_kw: Sequence[float] | np.ndarray | None = None, pace_hours: ArrayLike = 0.0
    ) -> None:
        super().__init__(config, caps_kw)
        tuned = caps_kw is None and config.information != "full"
        self.pace_hours = np.asarray(_tuned_pace_hours(config, self.caps_kw) if tuned else pace_hours, float)

    def order(self) -> type[Sorted]:
        return LeastLaxity

    def rank_and_pace(self, view: SimpleNamespace, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        laxity_hours, need_kwh = laxity_and_need(self.config, view, waiting)
        if not self.pace_hours.any():
            return laxity_hours, None
        pace_hours = np.broadcast_to(self.pace_hours[..., None], waiting.shape)[waiting]
        return laxity_hours, np.divide(need_kwh, pace_hours, out=np.full(len(need_kwh), np.inf), where=pace_hours > 0)


class LaxityCapWithoutHistory(LaxityCap):
    """Tuned and run with `driver_history` off. What it costs beyond `laxity-cap` is the history's worth."""

    def __init__(self, config: LotConfig, *tuning: Any, **named: Any) -> None:
        super().__init__(self.site(config), *tuning, **named)

    def site(self, config: LotConfig) -> LotConfig:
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
    """The latest tuning of each kind is kept, since `mpc` asks for that of `laxity-cap` again."""
    latest = _latest.get(kind)
    if latest is None or latest[0]() is not config:
        latest = _latest[kind] = weakref.ref(config), _tune(config, kind)
    return latest[1].copy()


def _tuning_episodes(config: LotConfig) -> int:
    return -(-_TUNING_DAYS // len(config.site.windows[0].weekdays))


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


def _tuned_pace_hours(config: LotConfig, caps_kw: np.ndarray) -> float:
    config = config.for_training()
    episodes = _tuning_episodes(config)
    envs, policy = (
        LotVectorEnv(len(_PACES_HOURS) * episodes, config),
        LaxityCap(config, caps_kw, _PACES_HOURS.repeat(episodes)),
    )
    return float(_PACES_HOURS[_play(envs, policy, episodes)[0].argmin()])


def _tune(config: LotConfig, kind: type[PowerCap]) -> np.ndarray:
    """One cap for all periods, then each period's in turn, then the cross-entropy method; all on the same episodes."""
    config = config.for_training()
    episodes = _tuning_episodes(config)
    envs = LotVectorEnv(_CANDIDATES * episodes, config)
    periods = len(config.tariff.energy)

    def play(caps_kw: np.ndarray) -> tuple[np.ndarray, float]:
        return _play(envs, kind(config, caps_kw.repeat(episodes, axis=0)), episodes)

    def best_of(caps_kw: np.ndarray) -> np.ndarray:
        return caps_kw[np.argsort(play(caps_kw)[0], kind="stable")[:_ELITE]]

    highest_kw = config.site.limit_kw if config.has_loads else min(config.site.limit_kw, config.site.rating_kw.sum())
    if config.limit_kw == "unlimited":  # the hardware may allow many times what the site ever draws
        highest_kw = max(play(np.full((_CANDIDATES, periods), highest_kw))[1], 1.0)
    best = best_of(np.geomspace(highest_kw / _FIRST_RANGE, highest_kw, _CANDIDATES)[:, None].repeat(periods, axis=1))[0]
    used = np.unique(np.concatenate([window.rates.period for window in config.site.windows]))
    for period in sorted(used, key=lambda period: -config.tariff.energy[period].price_per_kwh):
        caps_kw = np.tile(best, (_CANDIDATES, 1))
        caps_kw[1:, period] = np.linspace(0, min(_PERIOD_RANGE * best.max(), highest_kw), _CANDIDATES - 1)
        best = best_of(caps_kw)[0]
    centre, spread = best, np.where(np.isin(np.arange(periods), used), _FIRST_SPREAD * best.max(), 0.0)
    generator = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        # Caps under one overall demand charge only gain by moving together, so half of the noise is shared.
        noise = generator.normal(size=(_CANDIDATES, periods)) + generator.normal(size=(_CANDIDATES, 1))
        caps_kw = (centre + spread * noise / np.sqrt(2)).clip(0, highest_kw)
        caps_kw[0], caps_kw[1] = best, centre
        elite = best_of(caps_kw)
        best, centre = elite[0], elite.mean(axis=0)
        spread = 0.5 * spread + 0.5 * elite.std(axis=0)
    return best
