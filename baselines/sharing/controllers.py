"""Causal control: each hour, dispatch is solved again with this hour's demand and the forecast of the rest."""

import numpy as np

from evgym.baselines.sharing.commitments import STORES, columns_of_part, device_columns, viable_levels
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.parts import Partition
from evgym.baselines.sharing.recourse import Recourse, Sample
from evgym.baselines.sharing.rounding import round_devices
from evgym.baselines.sharing.sampling import Demand, draw_sample
from evgym.baselines.sharing.search import LocalSearch
from evgym.baselines.sharing.solve import solve_sample
from evgym.core.errors import InputError
from evgym.envs.sharing.actions import Dispatch, to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.observation import read_present
from evgym.envs.sharing.site import SharingSite, State
from evgym.evaluation.policy import Policy

LOOKAHEAD_HOURS = 24
"""The least that a controller looks ahead. One program serves as many hours again, warm."""
_TRIALS_AN_HOUR = 12


class _Window:
    """One part's rolling linear program."""

    def __init__(self, network: SharingSite, margin: float = 0.0) -> None:
        """`margin` is the share by which the forecast of electric demand is raised."""
        forecast = Demand.of(network)
        self.network, self.forecast = network, forecast._replace(electric_kw=(1 + margin) * forecast.electric_kw)
        self.recourse: Recourse | None = None
        self.fallbacks = 0

    def dispatch(self, state: State, electric_kw: np.ndarray, heat_kw: np.ndarray) -> Dispatch:
        state = self._usable(state)
        if self.recourse is None or not 0 <= state.hour - self.recourse.model.state.hour < LOOKAHEAD_HOURS:
            ahead = self.forecast.select(hours=slice(state.hour, state.hour + 2 * LOOKAHEAD_HOURS))
            self.recourse = Recourse(Model(self.network, ahead, state))
            self._begin(self.recourse)
        recourse = self.recourse
        recourse.advance(state)
        demand = Demand(recourse.model.demand.electric_kw.copy(), recourse.model.demand.heat_kw.copy())
        demand.electric_kw[0, recourse.hour], demand.heat_kw[0, recourse.hour] = electric_kw, heat_kw
        recourse.set_demand(demand)
        self._commit(recourse, state)
        return recourse.model.dispatch(recourse.solve_whole(hours=1)[1], demand, recourse.hour)

    def _usable(self, state: State) -> State:
        """Observations are float32, so a level can seem to lie just outside its range."""
        return state._replace(store_kwh=state.store_kwh.clip(self.network.stores.min_kwh, self.network.stores.max_kwh))

    def _begin(self, recourse: Recourse) -> None:
        """Nothing is committed ahead."""

    def _commit(self, recourse: Recourse, state: State) -> None:
        """Make this hour's modes whole. Later ones stay open."""
        sample = Sample([recourse])
        sample.store_kwh = state.store_kwh
        round_devices(sample, range(recourse.hour, recourse.hour + 1), Deadline())
        LocalSearch(sample).run(_TRIALS_AN_HOUR, Deadline())


class _CommittedWindow(_Window):
    def __init__(self, network: SharingSite, modes: np.ndarray) -> None:
        super().__init__(network)
        self.modes = modes

    def _viable_kwh(self, hour: int) -> np.ndarray:
        """(2, buildings, 2) The lowest and highest levels from which the stores can keep their commitments."""
        columns = device_columns(self.network)
        levels_kwh = np.zeros((2, *self.network.stores.shape))
        for site, index in np.ndindex(self.network.stores.shape):
            later = self.modes[hour:, columns[STORES[index]][site]]
            levels_kwh[:, site, index] = viable_levels(self.network.stores[site, index], later)
        return levels_kwh

    def _usable(self, state: State) -> State:
        store_kwh = state.store_kwh.clip(*self._viable_kwh(state.hour))
        self.fallbacks += not np.allclose(store_kwh, state.store_kwh, atol=0.01)
        return state._replace(store_kwh=store_kwh)

    def _begin(self, recourse: Recourse) -> None:
        model = recourse.model
        recourse.commit(self.modes[model.during])
        lowest, highest = self._viable_kwh(model.during.stop)
        for index, level_kwh in enumerate(model.level_kwh):
            recourse.limit(level_kwh[:, -1], lowest[:, index], np.maximum(lowest, highest)[:, index])

    def _commit(self, recourse: Recourse, state: State) -> None:
        """All modes were committed a day ahead."""


class RollingHorizon(Policy):
    """`mpc`: it commits nothing ahead. This hour's modes are whole, and later hours' are relaxed."""

    def __init__(self, config: SharingConfig) -> None:
        super().__init__(config)
        self.partition = Partition(config.site)
        self._windows: list[_Window] = []

    def reset(self) -> None:
        self._windows = [_Window(part.network) for part in self.partition.parts]

    def act(self, observation: np.ndarray) -> np.ndarray:
        state, electric_kw, heat_kw = read_present(self.config.layout, observation)
        of_parts = [
            window.dispatch(part.state(state), electric_kw[part.sites], heat_kw[part.buildings])
            for part, window in zip(self.partition.parts, self._windows, strict=True)
        ]
        return to_action(self.config.site, state.hour, self.partition.dispatch(of_parts))

    def diagnostics(self) -> dict[str, float]:
        return {"fallbacks": sum(window.fallbacks for window in self._windows)}


class HedgedRollingHorizon(RollingHorizon):
    """`hedged-mpc`: it expects later electric demand to be above its forecast, since the high draws set a peak."""

    deviations = 0.35
    """Standard deviations of demand, chosen on validation seeds of `sharing`."""

    def reset(self) -> None:
        margin = self.deviations * self.config.variability
        self._windows = [_Window(part.network, margin) for part in self.partition.parts]


class Committed(RollingHorizon):
    """Keeps to commitments that were made a day ahead, such as those of a `Plan`."""

    def __init__(self, config: SharingConfig, modes: np.ndarray) -> None:
        super().__init__(config)
        shape = (config.hours, sum(map(len, device_columns(config.site).values())))
        if modes.shape != shape:
            raise InputError(f"The commitments have shape {modes.shape}, not {shape}. Plan them for this config.")
        self.modes = modes

    def reset(self) -> None:
        self._windows = [
            _CommittedWindow(part.network, self.modes[:, columns_of_part(self.config.site, part.sites)])
            for part in self.partition.parts
        ]


class ExpectedValue(Committed):
    """Commits to what is best if every demand equals its forecast."""

    def __init__(self, config: SharingConfig) -> None:
        partition, effort = Partition(config.site), Effort.for_forecast(config.plan)
        plans = [solve_sample(part.network, Demand.of(part.network), effort).modes for part in partition.parts]
        super().__init__(config, partition.modes(plans))


class SampleAverage(Committed):
    """`saa`: commits to one replication's candidate. It skips the bounds, which take `evgym plan` most of its time."""

    def __init__(self, config: SharingConfig) -> None:
        partition, settings = Partition(config.site), config.plan
        effort, latin = Effort.for_candidate(settings), settings.sampling == "latin"
        plans = []
        for index, part in enumerate(partition.parts):
            sample = draw_sample(part.network, config.variability, settings.scenarios, (index,), latin)
            plans.append(solve_sample(part.network, sample, effort).modes)
        super().__init__(config, partition.modes(plans))
