"""The model [BEV] of Quddus et al. (2018) as it is printed, equation by equation, in CVXPY.

It is the reference against which the tuned solver is checked, and is too slow for more than a few sites.
Where it departs from the paper, the comment says "amended"; docs/sharing.md gives the reasons.
"""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np

from evgym.baselines.sharing.commitments import CHARGE, DISCHARGE
from evgym.baselines.sharing.extensive import starts_empty
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.solver import own_scheduler
from evgym.core.errors import InputError, SolverError
from evgym.envs.sharing.actions import Dispatch
from evgym.envs.sharing.site import BACKWARD, BATTERY, FORWARD, HEAT_STORE, SharingSite


def _by_hour(values: Any, like: Any) -> np.ndarray:
    """Numbers for each site, or a column for each hour, in the shape of a variable."""
    return np.broadcast_to(values, like.shape)


def _times(values: Any, variable: Any) -> Any:
    return cp.multiply(_by_hour(values, variable), variable)


def _priced(prices: Any, variable: Any) -> Any:
    return cp.sum(_times(prices, variable))


class FirstStage:
    """The binary variables (47), by hour."""

    def __init__(self, network: SharingSite, valid_inequalities: bool) -> None:
        def switches(count: int) -> Any:
            return cp.Variable((len(network.hours), count), boolean=True)

        buildings, stations = len(network.buildings), len(network.stations)
        self.generator_on, self.boiler_on = switches(buildings), switches(buildings)
        self.charging = [switches(buildings), switches(buildings)]
        self.discharging = [switches(buildings), switches(buildings)]
        self.rack_charging, self.rack_discharging = switches(stations), switches(stations)
        self.buying, self.selling = switches(buildings + stations), switches(buildings + stations)
        self.forward, self.backward = switches(len(network.link_ends)), switches(len(network.link_ends))
        plant = network.buildings
        self.cost = _priced(plant.generator_cost, self.generator_on) + _priced(plant.boiler_cost, self.boiler_on)
        self.constraints = [
            self.forward + self.backward <= 1,  # Quddus (3)
            self.charging[BATTERY] + self.discharging[BATTERY] <= 1,  # Quddus (7)
            self.charging[HEAT_STORE] + self.discharging[HEAT_STORE] <= 1,  # Quddus (18)
            self.rack_charging + self.rack_discharging <= 1,  # Quddus (31)
            self.buying + self.selling <= 1,  # Quddus (41), (44)
            self.generator_on <= _by_hour(plant.generator_kw > 0, self.generator_on),
            self.boiler_on <= _by_hour(plant.boiler_kw > 0, self.boiler_on),
        ]
        if valid_inequalities:
            earlier = np.tri(len(network.hours), k=-1)
            for kind in (BATTERY, HEAT_STORE):  # Quddus (50), (51), amended: only for a store that starts empty
                applies = starts_empty(network.stores[:, kind], network.stores.start_kwh[:, kind])
                self.constraints.append(earlier @ self.charging[kind] >= _times(applies, self.discharging[kind]))
            self.constraints.append(earlier @ self.rack_discharging >= self.rack_charging)  # Quddus (52)

    def modes(self) -> np.ndarray:
        stores = [
            CHARGE * charging.value + DISCHARGE * discharging.value
            for charging, discharging in zip(self.charging, self.discharging, strict=True)
        ]
        ways = [self.rack_discharging.value, self.selling.value, self.backward.value]
        return np.hstack([self.generator_on.value, self.boiler_on.value, *stores, *ways]).round().astype(np.int8)


class SecondStage:
    """The variables (48) and (49) of one scenario, by hour."""

    def __init__(self, network: SharingSite, first: FirstStage, demand: Demand, valid_inequalities: bool) -> None:
        self.network, self.first, self.demand = network, first, demand
        self.prices = network.hours[:, None].view(np.recarray)
        self.constraints: list[Any] = []
        self.cost: Any = 0.0
        self._add_grid()
        self._add_links()
        self._add_buildings(valid_inequalities)
        self._add_stations()

    def _flow(self, count: int, whole: bool = False) -> Any:
        return cp.Variable((len(self.network.hours), count), integer=whole, bounds=[0, None])

    def _add_grid(self) -> None:
        network, first, prices, sites = self.network, self.first, self.prices, self.network.sites
        self.import_kw, self.export_kw = self._flow(len(network.names)), self._flow(len(network.names))
        self.shortage_kw, self.solar_kw, self.spill_kw = (self._flow(len(network.names)) for _ in range(3))
        self.constraints += [
            self.solar_kw <= sites.solar_kw,  # Quddus (6), (29)
            *(self.import_kw @ among <= limit_kw for among, limit_kw in network.grid_limits()),  # Quddus (38) to (40)
            self.import_kw <= _times(sites.import_limit_kw, first.buying),  # Quddus (42), (45)
            self.export_kw <= _times(sites.export_limit_kw, first.selling),  # Quddus (43), (46)
        ]
        self.cost += (
            _priced(prices.buy_price + prices.grid_tax, self.import_kw)
            - _priced(prices.sell_price, self.export_kw)
            + _priced(prices.shortage_price, self.shortage_kw)
            + prices.fixed.sum() * len(network.names)
        )
        for peak in network.rates.peaks():  # amended: the paper has no demand charge
            self.cost += peak.price_per_kw * cp.sum(cp.max(self.import_kw[peak.steps], axis=0))

    def _add_links(self) -> None:
        network = self.network
        self.forward_kw, self.backward_kw = self._flow(len(network.link_ends)), self._flow(len(network.link_ends))
        self.constraints += [
            self.forward_kw <= _times(network.link_limit_kw[..., FORWARD], self.first.forward),  # Quddus (2)
            self.backward_kw <= _times(network.link_limit_kw[..., BACKWARD], self.first.backward),  # Quddus (27)
        ]
        self.cost += _priced(self.prices.link_fee, self.forward_kw + self.backward_kw)
        start, end = np.eye(len(network.names))[network.link_ends.T]
        # What (1) and (26) have in common. Amended: a surplus that lowest rates force can be spilled.
        self.net_supply_kw = (self.import_kw - self.export_kw + self.solar_kw + self.shortage_kw - self.spill_kw) + (
            self.forward_kw - self.backward_kw
        ) @ (end - start)

    def _add_store(self, kind: int) -> tuple[Any, Any]:
        """Return what it draws and what it delivers. Amended: each way loses its own efficiency."""
        store = self.network.stores[:, kind].view(np.recarray)
        charging, discharging = self.first.charging[kind], self.first.discharging[kind]
        gain_kw, loss_kw, level_kwh = (self._flow(len(store)) for _ in range(3))
        before_kwh = cp.vstack([store.start_kwh[None], level_kwh[:-1]])
        self.constraints += [
            level_kwh >= _by_hour(store.min_kwh, level_kwh),  # Quddus (8), (19)
            level_kwh <= _by_hour(store.max_kwh, level_kwh),
            level_kwh - before_kwh == gain_kw - loss_kw,  # Quddus (9), (10), (20), (21)
            gain_kw >= _times(store.min_charge_kw, charging),  # Quddus (11), (22)
            gain_kw <= _times(store.max_charge_kw, charging),
            loss_kw >= _times(store.min_discharge_kw, discharging),  # Quddus (12), (23)
            loss_kw <= _times(store.max_discharge_kw, discharging),
        ]
        self.cost += store.refill_price @ cp.pos(store.start_kwh - level_kwh[-1])  # amended: the end condition
        self.store_kw.append(gain_kw - loss_kw)
        return _times(1 / store.charge_efficiency, gain_kw), _times(store.discharge_efficiency, loss_kw)

    def _add_buildings(self, valid_inequalities: bool) -> None:
        first, prices, plant, at = self.first, self.prices, self.network.buildings, self.network.at_buildings

        def flows(count: int) -> list[Any]:
            return [self._flow(len(plant)) for _ in range(count)]

        self.store_kw: list[Any] = []
        battery_drawn_kw, battery_delivered_kw = self._add_store(BATTERY)
        heat_drawn_kw, heat_delivered_kw = self._add_store(HEAT_STORE)
        generator_fuel_kw, boiler_fuel_kw, generator_to_building_kw = flows(3)
        generator_to_battery_kw, grid_to_battery_kw, building_to_battery_kw = flows(3)
        plant_to_cooling_kw, plant_to_heating_kw, plant_to_store_kw, store_to_cooling_kw, store_to_heating_kw = flows(5)
        heat_shortage_kw, heat_spill_kw = flows(2)

        self.generator_kw = generator_to_battery_kw + generator_to_building_kw
        most_generator_fuel_kw = _times(
            plant.fuel_per_kwh * plant.generator_kw + plant.idle_fuel_kw, first.generator_on
        )
        most_boiler_fuel_kw = _times(plant.boiler_kw / plant.boiler_efficiency, first.boiler_on)
        plant_heat_kw = plant_to_store_kw + plant_to_cooling_kw + plant_to_heating_kw
        cooling_heat_kw = self.demand.heat_kw[0] * self.network.sites.cooling_share[:, at]
        self.constraints += [
            # Quddus (1), amended: what the grid gives the battery passes the meter
            self.net_supply_kw[:, at] - grid_to_battery_kw + generator_to_building_kw + battery_delivered_kw
            == self.demand.electric_kw[0, :, at] + building_to_battery_kw,
            grid_to_battery_kw <= self.import_kw[:, at],
            plant_to_cooling_kw + store_to_cooling_kw == cooling_heat_kw,  # Quddus (4)
            plant_to_heating_kw + store_to_heating_kw == self.demand.heat_kw[0] - cooling_heat_kw,  # Quddus (5)
            # Quddus (13), amended: the charge, not the level, is the sum of its sources
            battery_drawn_kw == generator_to_battery_kw + grid_to_battery_kw + building_to_battery_kw,
            generator_fuel_kw <= most_generator_fuel_kw,  # Quddus (14)
            boiler_fuel_kw <= most_boiler_fuel_kw,  # Quddus (15)
            # Quddus (16)
            _times(plant.fuel_per_kwh, self.generator_kw)
            == generator_fuel_kw - _times(plant.idle_fuel_kw, first.generator_on),
            # Quddus (17), amended: heat can be short, at a penalty
            plant_heat_kw - heat_shortage_kw
            <= _times(plant.heat_recovery, generator_fuel_kw) + _times(plant.boiler_efficiency, boiler_fuel_kw),
            store_to_cooling_kw + store_to_heating_kw + heat_spill_kw == heat_delivered_kw,  # Quddus (24), amended
            heat_drawn_kw == plant_to_store_kw,  # Quddus (25)
        ]
        if valid_inequalities:
            self.constraints.append(  # Quddus (53)
                plant_heat_kw - heat_shortage_kw
                <= _times(plant.heat_recovery, most_generator_fuel_kw)
                + _times(plant.boiler_efficiency, most_boiler_fuel_kw)
            )
        self.cost += _priced(prices.fuel_price + prices.fuel_tax, generator_fuel_kw + boiler_fuel_kw)
        self.cost += _priced(prices.heat_shortage_price, heat_shortage_kw)

    def _add_stations(self) -> None:
        network, first, stations, at = self.network, self.first, self.network.stations, self.network.at_stations
        self.v2g_kw = self._flow(len(stations))
        stock, self.swaps, self.charges, self.discharges = (self._flow(len(stations), whole=True) for _ in range(4))
        after = stock - self.swaps - self.discharges + self.charges
        self.constraints += [
            # Quddus (26), amended: the batteries charge and discharge through the meter
            self.net_supply_kw[:, at]
            + self.v2g_kw
            + _times(stations.charge_kwh, self.swaps - self.charges)
            + _times(stations.discharge_kwh, self.discharges)
            == self.demand.electric_kw[0, :, at],
            self.swaps <= self.demand.swappable(network)[0],  # amended: only vehicles take swaps
            self.v2g_kw <= network.sites.v2g_kw[:, at],  # Quddus (28)
            stock[0] == stations.swap_batteries,  # Quddus (30)
            self.charges <= _times(stations.charge_plugs, first.rack_charging),  # Quddus (32)
            self.discharges <= _times(stations.discharge_plugs, first.rack_discharging),  # Quddus (33)
            after[:-1] == stock[1:],  # Quddus (34)
            self.charges[0] == 0,  # Quddus (35)
            self.charges <= _by_hour(stations.swap_batteries, stock) - stock,  # Quddus (36)
            self.swaps + self.discharges <= stock,  # Quddus (37)
        ]
        self.cost += _priced(self.prices.v2g_price, self.v2g_kw) + _priced(self.prices.stock_price, stock)
        self.cost += stations.refill_price @ (stations.swap_batteries - after[-1])  # amended: the end condition

    def dispatches(self) -> list[Dispatch]:
        """The solution as each hour's settings, for the environment to replay."""
        settings = Dispatch(
            generator_on=self.first.generator_on.value > 0.5,
            generator_kw=self.generator_kw.value,
            boiler_on=self.first.boiler_on.value > 0.5,
            store_kw=np.stack([each.value for each in self.store_kw], axis=-1),
            v2g_kw=self.v2g_kw.value,
            swaps=self.swaps.value.round(),
            rack=(self.charges - self.discharges).value.round(),
            link_kw=(self.forward_kw - self.backward_kw).value,
            import_limit_kw=self.import_kw.value,
            export_limit_kw=self.export_kw.value,
        )
        return [Dispatch(*hour) for hour in zip(*settings, strict=True)]


class Outcome(NamedTuple):
    objective: float
    """Infinite if the time limit passed before any point was found."""
    bound: float


class ReferenceModel:
    """The deterministic equivalent for a sample of equally likely scenarios."""

    def __init__(self, network: SharingSite, demand: Demand, valid_inequalities: bool = False) -> None:
        if not (len(network.buildings) and len(network.stations) and len(network.link_ends) and len(network.hours) > 1):
            raise InputError("The reference model needs a building, a station, a link and two hours at least.")
        self.first = FirstStage(network, valid_inequalities)
        self.scenarios = [SecondStage(network, self.first, each, valid_inequalities) for each in demand.each()]
        cost = self.first.cost + cp.sum([each.cost for each in self.scenarios]) / len(self.scenarios)
        constraints = [*self.first.constraints, *(row for each in self.scenarios for row in each.constraints)]
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self, gap: float = 1e-7, time_limit_s: float = np.inf) -> Outcome:
        with warnings.catch_warnings(), own_scheduler():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # CVXPY's word for a time limit
            self.problem.solve(cp.HIGHS, mip_rel_gap=gap, time_limit=time_limit_s, threads=1)
        if self.problem.status not in (cp.OPTIMAL, cp.USER_LIMIT):
            raise SolverError(f"HiGHS ended the reference model as {self.problem.status}.")
        info: Any = self.problem.solver_stats.extra_stats
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Outcome(np.inf, -np.inf)
        # HiGHS is not told the objective's constant.
        return Outcome(self.problem.value, self.problem.value - info.objective_function_value + info.mip_dual_bound)
