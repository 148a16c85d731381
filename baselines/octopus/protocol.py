"""The protocol of Ramos Muñoz and Jabbari: chargers plan one after another, each against the load so far."""

import time

import numpy as np

from evgym.baselines.octopus.charger import schedule_on_off, schedule_partial
from evgym.baselines.octopus.timeslots import cost_signal, slot_edges, slot_ranks
from evgym.envs.octopus.observation import remaining_plans
from evgym.envs.octopus.vehicles import SERVED_WITHIN_KWH, Vehicles
from evgym.evaluation.policy import Policy


class Protocol(Policy):
    """A charger plans whenever it learns of a vehicle: once if plans are known ahead, else on each first arrival."""

    def signal_kw(self, load_kw: np.ndarray) -> np.ndarray:
        """(steps,) What a charger ranks its slots by, given the base load and the other chargers' plans."""
        raise NotImplementedError

    def reset(self) -> None:
        site = self.config.site
        self._shares = np.zeros((site.clock.steps, len(site.charger_of_cable)))
        self._load_kw = site.base_kw.copy()
        self._known = np.zeros(len(site.charger_of_cable), bool)
        self._solve_s, self._schedules, self._unproven = 0.0, 0, 0
        self._failures: dict[int, str] = {}

    def act(self, observation: np.ndarray) -> np.ndarray:
        layout, site = self.config.layout, self.config.site
        step = round(float(observation[layout.slices["step"]][0]) * layout.features["step"].scale)
        known = observation[layout.slices["rate_kw"]] > 0
        if (newly_known := known & ~self._known).any():
            self._known = known
            view = layout.view(observation)
            plans = remaining_plans(self.config, view)
            for charger in np.unique(site.charger_of_cable[newly_known]).tolist():
                self._plan(charger, step, plans, view.vehicle)
        return 2 * self._shares[step] - 1

    def _plan(self, charger: int, step: int, plans: Vehicles, names: np.ndarray) -> None:
        config, started = self.config, time.perf_counter()
        cables = config.site.cables_of(charger)
        self._load_kw[step:] -= self._shares[step:, cables] @ plans.rate_kw[cables]
        self._shares[step:, cables] = 0
        cables = cables[plans.need_kwh[cables] > SERVED_WITHIN_KWH / 10]
        vehicles = plans.select(cables)
        if not (vehicles.departure_step > vehicles.arrival_step).any():
            return
        slot_steps = max(config.protocol.slot_minutes // config.step_minutes, 1)
        edges = np.unique(slot_edges(vehicles, slot_steps).clip(step, len(self._load_kw)))
        lengths, span = np.diff(edges), slice(edges[0], edges[-1])
        slot_kw = np.add.reduceat(self.signal_kw(self._load_kw)[span], edges[:-1] - edges[0]) / lengths
        solve = schedule_partial if config.partial_power else schedule_on_off
        schedule = solve(vehicles, edges, cost_signal(slot_ranks(slot_kw), len(cables)), config.site.output_kw[charger])

        steps = np.repeat(schedule.energy_kwh / (vehicles.rate_kw * vehicles.step_hours)[:, None], lengths, axis=1)
        if config.partial_power:
            shares = steps / np.repeat(lengths, lengths)
        else:  # at the full rate, from the start of the slot
            shares = steps - (np.arange(edges[0], edges[-1]) - np.repeat(edges[:-1], lengths))
        self._shares[span, cables] = shares = shares.clip(0, 1).T
        self._load_kw[span] += shares @ vehicles.rate_kw

        self._unproven += not schedule.proven
        lack_kwh = vehicles.need_kwh - schedule.energy_kwh.sum(axis=1)
        if lack_kwh.max() > SERVED_WITHIN_KWH:
            self._failures[charger] = _failure(charger, np.rint(names[cables]).astype(int), lack_kwh)
        self._schedules += 1
        self._solve_s += time.perf_counter() - started

    def diagnostics(self) -> dict[str, float]:
        return {
            "schedules": self._schedules,
            "schedule_ms": 1e3 * self._solve_s / max(self._schedules, 1),
            "unproven_schedules": self._unproven,
            "overloaded_chargers": len(self._failures),
        }

    def warnings(self) -> list[str]:
        sentences = [self._failures[charger] for charger in sorted(self._failures)]
        if self._unproven:
            sentences.append(f"Schedules that are the best found, but not proven optimal: {self._unproven}.")
        return sentences


def _failure(charger: int, names: np.ndarray, lack_kwh: np.ndarray) -> str:
    short = [
        f"vehicle {name} lacks {kwh:.3g} kWh"
        for name, kwh in zip(names, lack_kwh, strict=True)
        if kwh > SERVED_WITHIN_KWH
    ]
    return (
        f"Charger {charger} cannot serve all of vehicles {', '.join(map(str, sorted(names)))}. "
        f"It gives what it can: {', '.join(short)}."
    )


class Early(Protocol):
    """As early as possible, and earlier arrivals first: (7) and (8)."""

    def signal_kw(self, load_kw: np.ndarray) -> np.ndarray:
        return np.zeros_like(load_kw)


class ValleyFilling(Protocol):
    """Where the structure's load is lowest so far: (8) and (10)."""

    def signal_kw(self, load_kw: np.ndarray) -> np.ndarray:
        return load_kw


class Augmented(Protocol):
    """Valley filling with the on-peak hours made dearer than any other: section 4.2.3."""

    def reset(self) -> None:
        super().reset()
        site = self.config.site
        avoided = site.on_peak
        if self.config.protocol.avoided_hours:
            start, end = self.config.protocol.avoided_hours
            hour = site.clock.hour_of_day
            avoided = (hour >= start) & (hour < end) if start <= end else (hour >= start) | (hour < end)
        self._added_kw = avoided * (site.output_kw.sum() + np.ptp(site.base_kw))

    def signal_kw(self, load_kw: np.ndarray) -> np.ndarray:
        return load_kw + self._added_kw
