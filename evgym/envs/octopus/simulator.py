"""The parking structure's state, laid out for the kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from evgym.core.records import filled
from evgym.envs.common.observation import writing_tables
from evgym.envs.common.simulator import Simulator
from evgym.envs.octopus import kernel, state
from evgym.envs.octopus.assignment import RULES, connect, plug, rule_of
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.observation import calendar_features, calendar_table
from evgym.envs.octopus.scenario import OctopusScenario, ScenarioSource
from evgym.envs.octopus.vehicles import Fleet, Vehicles
from evgym.tariffs.episode import DEMAND, ENERGY, EXPORTS, FIXED
from evgym.tariffs.settlement import Settlement

_VEHICLES_AT_ONCE = 4096  # so many stay in the processor's cache
_POWER = state.INFO_NAMES.index("power_kw")


class OctopusSimulator(Simulator):
    environment = "octopus"
    info_names = state.INFO_NAMES

    def __init__(self, config: OctopusConfig, size: int, keep_trace: bool) -> None:
        self.size, self._days_at_once = size, max(_VEHICLES_AT_ONCE // config.vehicles, 1)
        self._site = site = config.site
        rates, layout, cables = site.rates, config.layout, len(site.charger_of_cable)
        self.action_space = spaces.Box(-1, 1, (cables,), np.float32)
        self.info = np.zeros((size, len(self.info_names)))
        self._source, self._fleet, self._rule = ScenarioSource(config), Fleet(config), rule_of(config)
        calendar = calendar_features(config)
        starts, factors = writing_tables(layout, kernel.OBSERVED, calendar)
        rules = filled(
            state.RULES,
            step_hours=rates.clock.step_hours,
            unmet_price=config.days_per_month * config.unmet_price_per_kwh,
            flat_price=config.days_per_month * config.flat_price_per_kwh,
            known_ahead=config.information == "ahead",
            keep_trace=keep_trace,
        )
        tables = state.Tables(
            rules=rules,
            starts=starts,
            factors=factors,
            steps=filled(state.STEP, price_per_kwh=rates.price_per_kwh, fixed=rates.fixed, base_kw=site.base_kw),
            demand_price_per_kw=rates.demand_price_per_kw,
            calendar=calendar_table(layout, calendar),
            charger_of_cable=site.charger_of_cable,
            output_kw=site.output_kw,
        )
        self._state = state.State(
            observations=np.zeros((size, layout.size), np.float32),
            info=self.info,
            days=np.zeros(size, state.DAY),
            cables=np.zeros((size, cables), state.CABLE),
            vehicles=np.zeros((size, cables), state.VEHICLE),
            stays=np.zeros((size, cables, config.max_stays), state.STAY),
            plugged=np.zeros((size, cables), np.uint32),
            first_event=np.zeros((size, rates.clock.steps + 1), np.int32),
            peaks_kw=np.zeros((size, len(config.tariff.demand))),
            trace_kwh=np.zeros((rates.clock.steps if keep_trace else 0, cables)),
            requests=np.zeros((size, cables), state.REQUEST),
        )
        self._arrays = tuple(tables), tuple(self._state)
        self._outputs = _outputs(config, size)
        self._free_kw = rates.free_kw[0]
        self._settlement = Settlement([site.bill], size) if site.bill else None

    def draw(self, seed: int) -> OctopusScenario:
        return self._source.draw(seed)

    def load(self, slot: int, scenario: OctopusScenario) -> np.ndarray:
        vehicles = self._fleet.vehicles(scenario)
        self._begin(np.array([slot]), connect(self._rule, vehicles, self._site)[None], vehicles)
        return self._state.observations[slot].copy()

    def start(self, slots: np.ndarray, seeds: Sequence[int], observations: np.ndarray) -> None:
        if not (rules := [rule for rule in RULES.values() if rule is self._rule]):
            super().start(slots, seeds, observations)  # a user's rule takes one day, and may not be safe in threads
            return

        def begin(some: slice) -> None:
            days = len(own := slots[some])
            vehicles = self._fleet.vehicles(self._source.draw(*seeds[some]), days)
            chargers = rules[0](vehicles, self._site, days).reshape(days, -1)
            self._begin(own, plug(chargers, vehicles, self._site), vehicles)
            observations[own] = self._state.observations[own]

        self.threads.in_pieces(begin, len(slots), self._days_at_once)

    def _begin(self, slots: np.ndarray, on_cable: np.ndarray, vehicles: Vehicles) -> None:
        if self._settlement:
            self._settlement.start(slots)
        kernel.start_days(slots, on_cable, self._free_kw, tuple(vehicles), *self._arrays)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        results = np.empty_like(self._state.observations), np.empty(self.size), np.empty(self.size, bool)
        self.threads.share(kernel.step_days)(0, self.size, actions, *results, *self._arrays, *self._outputs)
        if self._settlement:
            self._settle(self._settlement, results[1])
        return results

    def _settle(self, settlement: Settlement, rewards: np.ndarray) -> None:
        for slots, owed, _ in settlement.record(self.info[:, _POWER, None]):
            rewards[slots] -= owed.sum(axis=(1, 2))
            names = {ENERGY: "energy_cost", EXPORTS: "energy_cost", DEMAND: "demand_cost", FIXED: "fixed_cost"}
            for part, name in names.items():
                self._state.days[name][slots] += owed[:, 0, part]
                self.info[slots, self.info_names.index(name)] += owed[:, 0, part]

    def summary(self, slot: int) -> dict[str, float]:
        totals = dict(zip(state.DAY.names or (), self._state.days.item(slot), strict=True))
        del totals["step"], totals["plugged"]
        share = min(totals["delivered_kwh"] / totals["need_kwh"], 1.0) if totals["need_kwh"] else 1.0
        return _summary(totals, share, *self._service(np.array([slot]))[:, 0].tolist())

    def summaries(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        totals = {name: self._state.days[name][slots] for name in state.TOTALS}
        need_kwh = totals["need_kwh"]
        share = np.divide(totals["delivered_kwh"], need_kwh, out=np.ones(len(slots)), where=need_kwh > 0)
        return _summary(totals, share.clip(max=1), *self._service(slots))

    def _service(self, slots: np.ndarray) -> np.ndarray:
        service, arrays = np.empty((2, len(slots))), (slots, self._state.vehicles, self._state.stays)
        self.threads.share(kernel.service_of)(0, len(slots), *arrays, self._site.clock.step_hours, service)
        return service

    def trace(self) -> dict[str, Any]:
        """`cable_kw` is (steps so far, cables); the other arrays have one row for each cable."""
        cable_kw = self._state.trace_kwh[: self._state.days[0].step] / self._site.clock.step_hours
        vehicle = self._state.vehicles["number"][0].copy()
        stays, used = self._state.stays[0], (vehicle >= 0)[:, None]
        return {
            "power_kw": self._site.base_kw[: len(cable_kw)] + cable_kw.sum(axis=1),
            "cable_kw": cable_kw,
            "vehicle": vehicle,
            "arrival_step": stays["arrival"] * used,
            "departure_step": stays["departure"] * used,
            "need_kwh": (stays["most_kwh"] * used)[:, -1],
        }


def _outputs(config: OctopusConfig, size: int) -> tuple[np.ndarray | None, ...]:
    """The last three arguments of `step_days`."""
    site, least_kw = config.site, min(model.rate_kw for model in config.fleet)
    outputs = np.zeros((size, len(site.cables)), state.OUTPUT)
    if config.partial_power:
        return outputs, None, None
    serves_one = site.output_kw.max() + 2 * kernel.FITS_WITHIN_KW < 2 * least_kw
    return (None, outputs, None) if serves_one else (None, None, outputs)


def _summary(totals: dict[str, Any], delivered_share: Any, worst_share: Any, got_nothing: Any) -> dict[str, Any]:
    """From numbers, or from arrays over slots."""
    bill = totals["energy_cost"] + totals["demand_cost"] + totals["fixed_cost"]
    return {
        "cost": bill + totals["unmet_cost"] + totals["flat_cost"],
        "bill": bill,
        **totals,
        "delivered_share": delivered_share,
        "worst_share": worst_share,
        "got_nothing": got_nothing,
        "turned_away": 0 * got_nothing,  # a config is refused unless every vehicle has a cable
    }
