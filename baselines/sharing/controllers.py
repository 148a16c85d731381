"""Causal control: each hour, dispatch is solved again with this hour's demand and the forecast of the rest."""

import numpy as np

from evgym.baselines.sharing.commitments import OPEN, columns_of_part, device_columns, viable_kwh
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.parts import Partition
from evgym.baselines.sharing.peaks import Peaks
from evgym.baselines.sharing.planning import BY_DAY, commit, method_for
from evgym.baselines.sharing.pooling import Router, can_pool
from evgym.baselines.sharing.recourse import Recourse, Sample
from evgym.baselines.sharing.rounding import round_devices
from evgym.baselines.sharing.sampling import Demand, draw_sample
from evgym.baselines.sharing.search import LocalSearch
from evgym.core.errors import InputError
from evgym.envs.sharing.actions import Dispatch, to_action
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.observation import read_present
from evgym.envs.sharing.site import SharingSite, State
from evgym.evaluation.policy import Policy
from evgym.evaluation.tuning import Tuned

LOOKAHEAD_HOURS = 24
"""The least that a controller looks ahead. One program serves as many hours again, warm."""
_TRIALS_AN_HOUR = 12
_AIMED_SCENARIOS = 2
_PEAK_DEVIATIONS = 0.5
"""Standard deviations of the network's total demand, chosen on validation seeds of a month."""
_HEAT_DEVIATIONS = 2.0
"""Standard deviations of a building's demand, chosen on validation seeds of a day and of ten days."""


class _Window:
    """One part's rolling linear program."""

    def __init__(self, peaks: Peaks, margin: float = 0.0) -> None:
        """`margin` is the share by which the forecast of electric demand is raised."""
        self.peaks, network = peaks, peaks.network
        self.router = Router(network) if can_pool(network) else None
        forecast = Demand.of(network)
        self.network, self.forecast = network, forecast._replace(electric_kw=(1 + margin) * forecast.electric_kw)
        self.recourse: Recourse | None = None
        self.fallbacks = 0

    def dispatch(self, state: State, electric_kw: np.ndarray, heat_kw: np.ndarray) -> Dispatch:
        state = self._usable(state)
        if self.recourse is None or not 0 <= state.hour - self.recourse.model.state.hour < LOOKAHEAD_HOURS:
            self.recourse = self._program(state, pooled=self.router is not None)
        dispatch = self._dispatch(self.recourse, state, electric_kw, heat_kw)
        if dispatch is None:  # the pools promised more than the links can carry
            self.recourse = self._program(state, pooled=False)
            dispatch = self._dispatch(self.recourse, state, electric_kw, heat_kw)
        assert dispatch is not None
        return dispatch

    def _program(self, state: State, pooled: bool) -> Recourse:
        ahead = self.forecast.select(hours=slice(state.hour, state.hour + 2 * LOOKAHEAD_HOURS))
        recourse = Recourse(Model(self.network, ahead, state, pooled=pooled))
        self._begin(recourse)
        return recourse

    def _dispatch(
        self, recourse: Recourse, state: State, electric_kw: np.ndarray, heat_kw: np.ndarray
    ) -> Dispatch | None:
        model = recourse.model
        recourse.advance(state)
        self.peaks.expect(recourse, state)
        demand = Demand(model.demand.electric_kw.copy(), model.demand.heat_kw.copy())
        demand.electric_kw[0, recourse.hour], demand.heat_kw[0, recourse.hour] = electric_kw, heat_kw
        recourse.set_demand(demand)
        self._commit(recourse, state)
        values = recourse.solve_whole(hours=1)[1]
        dispatch = model.dispatch(values, demand, recourse.hour)
        if not (self.router and model.pooled):
            return dispatch
        link_kw = self.router.link_kw(state.hour, model.pooled_kw(values)[recourse.hour], self._directions(state.hour))
        return None if link_kw is None else dispatch._replace(link_kw=link_kw)

    def _directions(self, hour: int) -> np.ndarray:
        return np.full(len(self.network.link_ends), OPEN)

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
    def __init__(self, peaks: Peaks, modes: np.ndarray, heat_margin: float) -> None:
        """A boiler that is committed off cannot make up for a store that ran low, so later heat is expected high."""
        super().__init__(peaks)
        self.forecast = self.forecast._replace(heat_kw=(1 + heat_margin) * self.forecast.heat_kw)
        self.modes = modes
        self._links = device_columns(self.network)["link"]

    def _directions(self, hour: int) -> np.ndarray:
        return self.modes[hour, self._links]

    def _usable(self, state: State) -> State:
        store_kwh = state.store_kwh.clip(*viable_kwh(self.network, self.modes[state.hour :]))
        self.fallbacks += not np.allclose(store_kwh, state.store_kwh, atol=0.01)
        return state._replace(store_kwh=store_kwh)

    def _begin(self, recourse: Recourse) -> None:
        model = recourse.model
        recourse.commit(self.modes[model.during])
        recourse.end_within(*viable_kwh(self.network, self.modes[model.during.stop :]))

    def _commit(self, recourse: Recourse, state: State) -> None:
        """All modes were committed a day ahead."""


def _expected_peaks(network: SharingSite, variability: float) -> Peaks:
    """Those of a plan with hindsight, for a demand that is raised because a controller has none."""
    peaks = Peaks(network)
    if len(network.hours) > 2 * LOOKAHEAD_HOURS:
        load_kw, count = network.sites.electric_kw.max(axis=0), len(network.buildings)
        deviation = variability * np.linalg.norm([*load_kw[:count], load_kw[count:].sum()]) / max(load_kw.sum(), 1e-9)
        sample = draw_sample(network, variability, _AIMED_SCENARIOS, (0,), latin=True)
        peaks.aim(sample._replace(electric_kw=(1 + _PEAK_DEVIATIONS * deviation) * sample.electric_kw), Deadline())
    return peaks


class RollingHorizon(Policy):
    """`mpc`: it commits nothing ahead. This hour's modes are whole, and later hours' are relaxed."""

    def __init__(self, config: SharingConfig) -> None:
        super().__init__(config)
        self.partition = Partition(config.site)
        self.peaks = [_expected_peaks(part.network, config.variability) for part in self.partition.parts]
        self._windows: list[_Window] = []

    def reset(self) -> None:
        self._windows = [_Window(peaks) for peaks in self.peaks]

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
        self._windows = [_Window(peaks, margin) for peaks in self.peaks]


class Committed(RollingHorizon):
    """Keeps to commitments that were made a day ahead, such as those of a `Plan`."""

    def __init__(self, config: SharingConfig, modes: np.ndarray) -> None:
        shape = (config.hours, sum(map(len, device_columns(config.site).values())))
        if modes.shape != shape:
            raise InputError(f"The commitments have shape {modes.shape}, not {shape}. Plan them for this config.")
        super().__init__(config)
        self.modes = modes

    def reset(self) -> None:
        config, self._windows = self.config, []
        for part, peaks in zip(self.partition.parts, self.peaks, strict=True):
            # A network that is planned at once gains less from the margin, and keeps its released costs.
            by_day = method_for(part.network, config.plan.branching_s) == BY_DAY
            modes = self.modes[:, columns_of_part(config.site, part.sites)]
            self._windows.append(_CommittedWindow(peaks, modes, by_day * _HEAT_DEVIATIONS * config.variability))


class _Planned(Committed, Tuned):
    """Its tuning is its commitments."""

    def __init__(self, config: SharingConfig) -> None:
        super().__init__(config, self.tuning(config))

    @classmethod
    def is_timed(cls, config: SharingConfig) -> bool:
        return config.plan.branching_s > 0


class ExpectedValue(_Planned):
    """Commits to what is best if every demand equals its forecast."""

    @classmethod
    def tune(cls, config: SharingConfig) -> np.ndarray:
        partition, effort = Partition(config.site), Effort.for_forecast(config.plan)
        plans = [commit(part.network, Demand.of(part.network), effort).modes for part in partition.parts]
        return partition.modes(plans)


class SampleAverage(_Planned):
    """`saa`: commits to one replication's candidate. It skips the bounds, which take `evgym plan` most of its time."""

    @classmethod
    def tune(cls, config: SharingConfig) -> np.ndarray:
        partition, settings = Partition(config.site), config.plan
        effort, latin = Effort.for_candidate(settings), settings.sampling == "latin"
        plans = []
        for index, part in enumerate(partition.parts):
            sample = draw_sample(part.network, config.variability, settings.scenarios, (index,), latin)
            plans.append(commit(part.network, sample, effort).modes)
        return partition.modes(plans)
