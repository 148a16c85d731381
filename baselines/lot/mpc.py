"""Our own controller for the lot's cost: a day's plan on expectations, made again in every step."""

from types import SimpleNamespace

import numpy as np

from evgym.baselines.lot import beliefs
from evgym.baselines.lot.allocation import has_plain_vehicles, within_currents
from evgym.baselines.lot.coming import Coming
from evgym.baselines.lot.heuristics import LeastLaxity
from evgym.baselines.lot.horizon import Horizon
from evgym.baselines.lot.peak_targets import PeakTargets
from evgym.baselines.lot.planning import Fleet, Plan, Stays, join
from evgym.baselines.lot.power_cap import LaxityCap
from evgym.core.errors import SolverError
from evgym.envs.lot.actions import to_action
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.observation import can_export
from evgym.evaluation.tuning import Tuned

_HORIZON_HOURS, _HOUR_BY_HOUR = 24, 8
_CLEAR_PER_KWH = 1e-4  # far above the solver's tolerance
_DELAY_PRICE_PER_KWH_HOUR = 5e-3
"""Of two nearly equal plans the earlier is safer, since more vehicles may come than are expected."""


class Mpc(Tuned):
    """Minimises the expected cost of the next day, with every demand charge and whatever is known.

    Vehicles count by their chance of still being there, and those yet to come by their mean numbers.
    `PeakTargets`, fitted once on training seeds, stands for the rest of the billing month. With a site's own months or
    its drivers' history, and nothing that stores energy, the targets are the peaks of a tuned `laxity-cap`.
    """

    def __init__(self, config: LotConfig) -> None:
        super().__init__(config)
        self._cap = LaxityCap(config) if self.tuner(config) is LaxityCap else None
        self.targets = PeakTargets.of(config, self._cap) if self._cap else self.tuning(config)
        self._may_skip = has_plain_vehicles(config) and not (config.carbon or can_export(config))
        self._steps = _HORIZON_HOURS * 60 // config.step_minutes
        self._coming = Coming(config, self._steps)
        self.reset()

    @classmethod
    def tune(cls, config: LotConfig) -> PeakTargets:
        return PeakTargets.of(config)

    @classmethod
    def tuner(cls, config: LotConfig) -> type[Tuned]:
        stores = config.battery or config.vehicle_to_grid
        real_drivers = config.replay.by_month or config.has_forecasts
        return LaxityCap if real_drivers and config.tariff.demand and not stores else cls

    def reset(self) -> None:
        self._fallbacks = 0

    def diagnostics(self) -> dict[str, float]:
        return {"fallbacks": self._fallbacks}

    def act(self, observation: np.ndarray) -> np.ndarray:
        config, view = self.config, self.config.layout.view(observation)
        chosen = beliefs.waiting(config, view)
        if config.vehicle_to_grid:
            chosen |= view.gives_back > 0
        power_kw = np.zeros(config.site.chargers)
        if not (chosen.any() or config.battery):
            return to_action(config, power_kw)
        try:
            power_kw[chosen], battery_kw = self._first_step_kw(view, chosen)
        except SolverError:
            self._fallbacks += 1
            return LeastLaxity(config).act(observation)
        power_kw = within_currents(config, view, power_kw)
        if self._cap:  # a mean need understates the large ones, so power that is paid for should not lie idle
            spare_kw = beliefs.room_kw(config, view, self._cap.free_kw(view))
            power_kw = np.maximum(power_kw, self._cap.share_out(view, spare_kw, power_kw))
        return to_action(config, power_kw, battery_kw)

    def _first_step_kw(self, view: SimpleNamespace, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        """For the chosen chargers, and for the battery."""
        config = self.config
        window, step = beliefs.now(config, view)
        stop = min(step + self._steps, window.clock.steps)
        horizon = Horizon.of_blocks(
            window, step, stop, single_steps=1, hourly_steps=_HOUR_BY_HOUR * 60 // config.step_minutes
        )
        believed = beliefs.Beliefs.of(config, view, chosen)
        present, chance = self._present(view, chosen, believed), believed.stay_hours.chance_above(horizon.lead_hours)
        if self._may_skip and (most_kw := self._unopposed_kw(view, horizon, present, chance)) is not None:
            return most_kw, 0.0
        coming, arrived, staying = self._coming.within(round(view.window), horizon)
        stays = Stays.of(
            np.concatenate((horizon.mean(chance > 0), arrived)), np.concatenate((horizon.mean(chance), staying))
        )
        month = window.rates.month[step]
        plan = Plan(
            config,
            horizon,
            join(present, coming),
            stays,
            horizon.mean(beliefs.expected_load_kw(config, view, stop - step)),
            min(view.battery_kwh, config.battery.capacity_kwh) if config.battery else 0.0,
            lambda peak: self.targets.tiers(
                horizon, peak, view.peak_kw[peak.charge] if peak.month == month else peak.free_kw
            ),
            _DELAY_PRICE_PER_KWH_HOUR,
        )
        solution = plan.solve()
        return plan.vehicle_kw(solution)[stays.block == 0], plan.battery_kw(solution)[0]

    def _unopposed_kw(
        self, view: SimpleNamespace, horizon: Horizon, present: Fleet, chance: np.ndarray
    ) -> np.ndarray | None:
        """All that the vehicles can take now, if every best plan starts with that, so that none need be made.

        It does if that raises no peak, and a kWh is worth more to each vehicle now than in any later block: any other
        plan could move energy to this step and gain.
        """
        config, rates, step = self.config, horizon.window.rates, horizon.start
        most_kw = np.minimum(present.limit_kw, present.need_kwh / horizon.hours[0])
        paid_kw = view.peak_kw[rates.demand_price_per_kw[step] > 0].min(initial=horizon.window.signals.limit_kw[step])
        if most_kw.sum() + beliefs.expected_load_kw(config, view, 1)[0] > paid_kw or (chance[:, 0] < 1).any():
            return None
        firsts = horizon.firsts
        price = horizon.mean_of_window(rates.price_per_kwh) + _DELAY_PRICE_PER_KWH_HOUR * horizon.lead_hours[firsts]
        worth = chance[:, firsts] * (config.unmet_price_per_kwh - price)  # chances only fall within a block
        return most_kw if (worth[:, 0] > worth[:, 1:].max(axis=1, initial=0) + _CLEAR_PER_KWH).all() else None

    def _present(self, view: SimpleNamespace, chosen: np.ndarray, believed: beliefs.Beliefs) -> Fleet:
        config = self.config
        need_kwh = believed.need_kwh.mean() * beliefs.waiting(config, view)[chosen]
        spare_kwh = np.full(len(need_kwh), -1.0)
        if config.vehicle_to_grid:
            gives = view.gives_back[chosen] > 0
            spare_kwh[gives] = view.spare_kwh[chosen][gives]
            above_floor_kwh = (1 - config.vehicle_to_grid.floor) * config.vehicles.battery_kwh
            if config.information != "full":  # such a vehicle reports its battery, and so its need
                need_kwh[gives] = (above_floor_kwh - spare_kwh[gives]).clip(min=0)
        return Fleet(
            count=np.ones(len(need_kwh)),
            charger=np.flatnonzero(chosen),
            limit_kw=beliefs.limit_kw(config, view)[chosen],
            need_kwh=need_kwh,
            room_kwh=need_kwh,
            delivered_kwh=view.delivered_kwh[chosen],
            spare_kwh=spare_kwh,
            hours_plugged=view.hours_plugged[chosen],
        )
