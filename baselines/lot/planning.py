"""The lot as a linear program. The oracle solves it on the truth, and `mpc` on expectations.

A vehicle's power is what it gets *if it is still there*, so its load and its energy are weighted by the
chance of that. With certain departures the program is exact, but for the currents that a charger can offer
and the polygons that stand for a wiring's lines.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from evgym.baselines.bills import BillTerms
from evgym.baselines.lot.beliefs import guaranteed_kwh
from evgym.baselines.lot.horizon import Horizon
from evgym.baselines.lot.polygons import LineLimits, Powers
from evgym.baselines.solver import Program, Solution
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.lines import Lines
from evgym.envs.lot.observation import can_export
from evgym.envs.lot.visits import tapered_share
from evgym.tariffs.episode import EpisodeBill
from evgym.tariffs.rates import Peak

LEAST_CHANCE = 0.02
"""A vehicle is left out of a block in which it is less likely than this to be there."""
_BROKEN_GUARANTEE_PRICE_PER_KWH = 1e3
_NEGLIGIBLE_KW = 1e-5


@dataclass(frozen=True)
class Fleet:
    """One entry for each vehicle, or for each class of expected vehicles."""

    count: np.ndarray
    charger: np.ndarray
    """-1 where it is not yet known."""
    limit_kw: np.ndarray
    need_kwh: np.ndarray
    room_kwh: np.ndarray
    """What its battery lacks, which sets the taper."""
    delivered_kwh: np.ndarray
    spare_kwh: np.ndarray
    """What it may give back; negative for a vehicle that takes no part."""
    hours_plugged: np.ndarray


@dataclass(frozen=True)
class Stays:
    """One entry for each vehicle in each block in which it may be there, by vehicle and then by block."""

    vehicle: np.ndarray
    block: np.ndarray
    available: np.ndarray
    """The share of the block in which it may be there."""
    presence: np.ndarray
    """The chance that it then is."""
    guaranteed_kwh: np.ndarray | None = None
    """What it must have gained by the block's end. Default: what the guarantee is expected to owe it."""

    @classmethod
    def of(cls, available: np.ndarray, expected: np.ndarray) -> Self:
        """From (vehicles, blocks) shares of each block: in which it may be there, and is expected to be."""
        vehicle, block = np.nonzero(expected > LEAST_CHANCE * available)
        return cls(vehicle, block, available[vehicle, block], expected[vehicle, block] / available[vehicle, block])


def join(first: Fleet, second: Fleet) -> Fleet:
    return Fleet(*(np.concatenate([getattr(first, f.name), getattr(second, f.name)]) for f in fields(Fleet)))


PeakTiers = Callable[[Peak], tuple[float, np.ndarray, np.ndarray]]
"""For a peak: the kW that are free, then the widths in kW and the rising prices of the tiers above that."""


def as_billed(peak: Peak) -> tuple[float, np.ndarray, np.ndarray]:
    return peak.free_kw, np.array([np.inf]), np.array([peak.price_per_kw])


class Plan:
    """Builds the program; `solve` gives its `Solution`, to be read with the variables below."""

    def __init__(
        self,
        config: LotConfig,
        horizon: Horizon,
        fleet: Fleet,
        stays: Stays,
        load_kw: np.ndarray,
        battery_kwh: float = 0.0,
        peak_tiers: PeakTiers = as_billed,
        delay_price_per_kwh_hour: float = 0.0,
        bill: EpisodeBill | None = None,
        outer: bool = False,
    ) -> None:
        """`load_kw` is the building less solar. `delay_price_per_kwh_hour` is an artificial price on charging later.

        `bill` replaces the marginal prices, for a horizon of all the episode's single steps and for certain stays.
        With the `outer` polygons of a wiring's lines, the optimum is a bound, and the plan may overload them a little.
        """
        self.config, self.horizon, self.fleet, self.stays = config, horizon, fleet, stays
        self.program = Program()
        self._hours = horizon.hours
        self._delay_price = delay_price_per_kwh_hour * (self._hours.cumsum() - self._hours)
        # uses - import + export = -load
        self._balance = self.program.constraints("power balance", len(load_kw), -load_kw, -load_kw)
        self._add_meter(load_kw, priced=bill is None)
        self._terms = self._add_bill(bill, load_kw) if bill else None
        if not bill:
            self._add_running_charges(peak_tiers)
        self._add_vehicles()
        self._add_circuits()
        self._lines = self._add_lines(config.site.hardware.lines) if config.site.hardware.lines else None
        if self._lines:
            self._lines.add_sides(outer)
        self.battery_in_kw = self.battery_out_kw = np.empty(0, int)
        if config.battery:
            self._add_battery(battery_kwh)

    def solve(self) -> Solution:
        if self._terms is None:
            return self.program.solve(presolve="off")
        if self.config.penalty == "logarithmic":  # a conic program cannot branch, and keeps the convex hull
            return self._terms.priced(self.program.solve())
        return self._terms.priced(self._terms.search(self.program.to_highs(presolve="off")))

    def solve_within_lines(self) -> Solution:
        """After a solve on the outer polygons, the best plan on the inner ones."""
        assert self._lines is not None
        self._lines.add_sides(outer=False)
        return self.solve() if self._terms else self.program.solve_again()

    def vehicle_kw(self, solution: Solution) -> np.ndarray:
        """For each entry of the stays: the power that changes the vehicle's energy as planned."""
        stored_kw = solution[self.charge_kw]
        stored_kw[self._gives] -= self._loss * solution[self.discharge_kw]
        return np.maximum(stored_kw, stored_kw / self._loss)

    def battery_kw(self, solution: Solution) -> np.ndarray:
        """For each block, likewise."""
        if not self.config.battery:
            return np.zeros(len(self._hours))
        efficiency = self.config.battery.efficiency
        stored_kw = efficiency * solution[self.battery_in_kw] - solution[self.battery_out_kw] / efficiency
        return np.maximum(stored_kw / efficiency, stored_kw * efficiency)

    def is_relaxed(self, solution: Solution) -> bool:
        """Whether it wastes energy in a way that no action can, as pays at negative prices."""
        pairs = [(self.charge_kw[self._gives], self.discharge_kw), (self.battery_in_kw, self.battery_out_kw)]
        if self._terms and self.config.carbon:  # the plan's bill is priced afresh, but not its carbon
            pairs.append((self.import_kw, self._export_kw))
        both_ways = any((np.minimum(solution[into], solution[out]) > _NEGLIGIBLE_KW).any() for into, out in pairs)
        curtailed = solution[self._curtailed_kw] > _NEGLIGIBLE_KW
        return both_ways or bool(
            (solution[self._export_kw][curtailed] < self.config.site.limit_kw - _NEGLIGIBLE_KW).any()
        )

    def _add_meter(self, load_kw: np.ndarray, priced: bool) -> None:
        config, horizon, program, blocks = self.config, self.horizon, self.program, len(load_kw)
        signals, mean = horizon.window.signals, horizon.mean_of_window
        price = priced * mean(signals.rates.price_per_kwh)
        if config.carbon:
            price = price + config.carbon.price_per_kg * mean(signals.carbon_kg_per_kwh)
        self.import_kw = program.variables(
            blocks, upper=np.maximum(mean(signals.limit_kw), load_kw), cost=price * self._hours
        )
        program.add(self._balance, self.import_kw, -1)
        self._export_kw = self._curtailed_kw = np.empty(0, int)
        if can_export(config) or not priced:
            earned = priced * mean(signals.export_price_per_kwh) * self._hours
            self._export_kw = program.variables(blocks, upper=config.site.limit_kw * can_export(config), cost=-earned)
            self._curtailed_kw = program.variables(blocks, upper=(-load_kw - config.site.limit_kw).clip(min=0))
            program.add(self._balance, [self._export_kw, self._curtailed_kw])

    def _add_bill(self, bill: EpisodeBill, load_kw: np.ndarray) -> BillTerms:
        """The tighter the range of the load, the less there is to branch on."""
        config, fleet, stays = self.config, self.fleet, self.stays
        vehicle_kw, gives = fleet.limit_kw[stays.vehicle] * stays.available, fleet.spare_kwh[stays.vehicle] >= 0
        battery_kw = config.battery.power_kw if config.battery else 0.0
        drawn_kw, given_kw = (
            battery_kw + np.bincount(stays.block, kw, len(load_kw)) for kw in (vehicle_kw, vehicle_kw * gives)
        )
        most_kw = np.minimum(load_kw + drawn_kw, np.maximum(self.horizon.window.signals.limit_kw, load_kw))
        least_kw, most_kw = (kw.clip(min=-config.site.limit_kw) for kw in (load_kw - given_kw, most_kw))
        # What is stored and given back can be bought any number of times.
        most_kwh = np.inf if given_kw.any() else fleet.need_kwh.sum() + load_kw.clip(min=0) @ self._hours
        return BillTerms(self.program, bill, self.import_kw, self._export_kw, least_kw, most_kw, most_kwh)

    def _add_running_charges(self, peak_tiers: PeakTiers) -> None:
        horizon, program = self.horizon, self.program
        program.constant += float(horizon.window.rates.fixed[horizon.start : horizon.stop].sum())
        for peak in horizon.peaks():
            free_kw, widths_kw, prices = peak_tiers(peak)
            watched = horizon.blocks_of(peak)
            peak_kw = program.variables()
            below = program.constraints("import under the peak", len(watched), upper=0)
            program.add(below, self.import_kw[watched])
            program.add(below, peak_kw, -1)
            in_tiers = program.constraints("peak within its tiers", upper=free_kw)
            program.add(in_tiers, peak_kw)
            program.add(in_tiers, program.variables(len(prices), upper=widths_kw, cost=prices), -1)

    def _add_vehicles(self) -> None:
        config, program, fleet, stays = self.config, self.program, self.fleet, self.stays
        vehicle, hours, two_way = stays.vehicle, self._hours[stays.block], config.vehicle_to_grid
        weight, most_kw = fleet.count[vehicle] * stays.presence, fleet.limit_kw[vehicle] * stays.available
        self._gives = gives = np.flatnonzero(fleet.spare_kwh[vehicle] >= 0)
        self._loss = 1 / two_way.efficiency if two_way else 1.0
        linear = config.penalty == "linear"
        worth = weight * hours * (linear * config.unmet_price_per_kwh - self._delay_price[stays.block])
        self.charge_kw = program.variables(len(vehicle), upper=most_kw, cost=-worth)
        program.add(self._balance[stays.block], self.charge_kw, weight)
        self.discharge_kw = np.empty(0, int)
        if gives.size:
            cost = self._loss * worth + (two_way.wear_per_kwh if two_way else 0.0) * weight * hours
            self.discharge_kw = program.variables(len(gives), upper=most_kw[gives], cost=cost[gives])
            program.add(self._balance[stays.block[gives]], self.discharge_kw, -weight[gives])
        self._add_stored(program.constraints("need", len(fleet.count), upper=fleet.need_kwh)[vehicle], hours)
        self._add_levels()
        if linear:
            program.constant += config.unmet_price_per_kwh * float(fleet.count @ fleet.need_kwh)
        else:
            self._add_logarithmic_penalty()

    def _add_stored(self, rows: np.ndarray, hours: np.ndarray) -> None:
        """Add the energy that each entry of the stays stores to its row, if that is not -1."""
        used, gives = rows >= 0, self._gives
        self.program.add(rows[used], self.charge_kw[used], hours[used])
        if gives.size:
            self.program.add(rows[gives], self.discharge_kw, -self._loss * hours[gives])

    def _add_levels(self) -> None:
        """Follow the energy in each vehicle that tapers or gives back, or that the guarantee still owes something."""
        program, fleet, stays, vehicles = self.program, self.fleet, self.stays, self.config.vehicles
        tracked = np.arange(len(stays.vehicle)) if vehicles.tapers else self._gives
        if self.config.guarantee and len(stays.vehicle):
            owed_kwh = self._expected_guarantee_kwh() if stays.guaranteed_kwh is None else stays.guaranteed_kwh
            last_rise = np.full(len(fleet.count), -1)
            rises = np.flatnonzero(owed_kwh > self._before(owed_kwh).clip(min=0))
            np.maximum.at(last_rise, stays.vehicle[rises], rises)
            tracked = np.union1d(tracked, np.flatnonzero(np.arange(len(owed_kwh)) <= last_rise[stays.vehicle]))
        if not tracked.size:
            return
        vehicle, hours = stays.vehicle[tracked], self._hours[stays.block]
        level_kwh = program.variables(len(tracked), -fleet.spare_kwh[vehicle].clip(min=0), fleet.need_kwh[vehicle])
        follows = np.flatnonzero(vehicle[1:] == vehicle[:-1]) + 1
        rows = np.full(len(stays.vehicle), -1)
        rows[tracked] = chain = program.constraints("vehicle's energy", len(tracked), 0, 0)
        self._add_stored(rows, hours)
        program.add(chain, level_kwh, -1)
        program.add(chain[follows], level_kwh[follows - 1])
        if self.config.guarantee:
            guarantee = program.constraints("guarantee", len(tracked), lower=owed_kwh[tracked])
            program.add(guarantee, level_kwh)
            if stays.guaranteed_kwh is None:  # the limits may not allow what is only expected
                program.add(guarantee, program.variables(len(tracked), cost=_BROKEN_GUARANTEE_PRICE_PER_KWH))
        if vehicles.tapers:
            share = tapered_share(fleet.limit_kw[vehicle] * hours * stays.available, vehicles.taper_span_kwh)
            taper = program.constraints(
                "taper", len(tracked), upper=share * (fleet.room_kwh[vehicle] + vehicles.taper_margin_kwh)
            )
            program.add(taper, self.charge_kw, hours)
            program.add(taper[follows], level_kwh[follows - 1], share[follows])

    def _before(self, values: np.ndarray) -> np.ndarray:
        """For each entry of the stays, the value of the vehicle's entry before it, or 0."""
        return np.append(0, values[:-1] * (self.stays.vehicle[1:] == self.stays.vehicle[:-1]))

    def _expected_guarantee_kwh(self) -> np.ndarray:
        fleet, stays, vehicle = self.fleet, self.stays, self.stays.vehicle
        summed = np.append(0, np.cumsum(stays.available * self._hours[stays.block]))
        hours = summed[1:] - summed[np.searchsorted(vehicle, vehicle)]
        owed_kwh = guaranteed_kwh(self.config, fleet.hours_plugged[vehicle] + hours, fleet.delivered_kwh[vehicle])
        return np.minimum(owed_kwh, np.minimum(fleet.need_kwh[vehicle], fleet.limit_kw[vehicle] * hours))

    def _add_logarithmic_penalty(self) -> None:
        """Tucker (1a), continued in a straight line where a vehicle leaves with less than it brought."""
        program, fleet, stays = self.program, self.fleet, self.stays
        weights, vehicles = self.config.utility_weight * fleet.count, len(fleet.count)
        argument = program.variables(vehicles, lower=1)
        below_zero = program.variables(vehicles, cost=weights)
        rows = program.constraints("energy at departure", vehicles, -1 - fleet.delivered_kwh, -1 - fleet.delivered_kwh)
        self._add_stored(rows[stays.vehicle], self._hours[stays.block] * stays.presence)
        program.add(rows, argument, -1)
        program.add(rows, below_zero)
        program.reward_logarithm(argument, weights)
        program.constant += float(weights @ np.log1p((fleet.delivered_kwh + fleet.need_kwh).clip(min=0)))

    def _add_circuits(self) -> None:
        hardware, stays, gives = self.config.site.hardware, self.stays, self._gives
        charger, weight = self.fleet.charger[stays.vehicle], self.fleet.count[stays.vehicle] * stays.presence
        for shares, limit_kw in zip(hardware.wiring, hardware.wiring_limit_kw, strict=True):
            load = np.append(shares, shares.mean())[charger] * weight  # an unknown charger is an average one
            rows = self.program.constraints("wiring", len(self._hours), upper=limit_kw)[stays.block]
            self.program.add(rows[load > 0], self.charge_kw[load > 0], load[load > 0])
            self.program.add(rows[gives], self.discharge_kw, load[gives])

    def _add_lines(self, lines: Lines) -> LineLimits:
        fleet, stays, gives = self.fleet, self.stays, self._gives
        weight = fleet.count[stays.vehicle] * stays.presence
        entries = np.append(np.arange(len(weight)), gives)
        powers = Powers(
            variable=np.append(self.charge_kw, self.discharge_kw),
            block=stays.block[entries],
            charger=fleet.charger[stays.vehicle[entries]],
            weight=np.append(weight, -weight[gives]),
            most_kw=(fleet.limit_kw[stays.vehicle] * stays.available)[entries],
        )
        return LineLimits(self.program, lines, powers, len(self._hours))

    def _add_battery(self, level_kwh: float) -> None:
        battery, program, hours = self.config.battery, self.program, self._hours
        assert battery is not None
        self.battery_in_kw = program.variables(len(hours), upper=battery.power_kw)
        self.battery_out_kw = program.variables(len(hours), upper=battery.power_kw, cost=battery.wear_per_kwh * hours)
        kept = np.diff(self._delay_price, append=self._delay_price[-1])  # it also rewards a reserve
        self.level_kwh = program.variables(len(hours), upper=battery.capacity_kwh, cost=-kept)
        before_kwh = np.append(level_kwh, np.zeros(len(hours) - 1))
        chain = program.constraints("battery's energy", len(hours), before_kwh, before_kwh)
        program.add(chain, self.level_kwh)
        program.add(chain[1:], self.level_kwh[:-1], -1)
        program.add(chain, self.battery_in_kw, -battery.efficiency * hours)
        program.add(chain, self.battery_out_kw, hours / battery.efficiency)
        program.add(self._balance, self.battery_in_kw)
        program.add(self._balance, self.battery_out_kw, -1)
