"""The second stage in the compact form that the solvers use. `reference.py` has the printed form.

Solar output, spill and the routes of heat need no variables here: a balance only has to be covered.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evgym.baselines.bills import BillTerms
from evgym.baselines.sharing.commitments import (
    BUY,
    CHARGE,
    DISCHARGE,
    ON,
    RACK_CHARGE,
    RACK_DISCHARGE,
    SELL,
    STORES,
    device_columns,
)
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.solver import INFINITY, Program
from evgym.envs.sharing.actions import Dispatch
from evgym.envs.sharing.site import BACKWARD, FORWARD, SharingSite, State
from evgym.tariffs.episode import EpisodeBill
from evgym.tariffs.rates import Peak

Billing = Literal["marginal", "hull", "exact"]
"""How a tariff that needs a settlement is priced: by the running meter's prices, by the convex hull of the whole bill,
or by the whole bill with binary switches. The last two give lower bounds, and are for whole episodes only."""


def tightest_billing(demand: Demand) -> Billing:
    """Jensen's bound needs a convex cost, and many scenarios would have too many switches."""
    return "exact" if demand.whole_vehicles and demand.scenarios == 1 else "hull"


class Gate(NamedTuple):
    """Variables that lie from `least` to `most` in one mode of a kind of device, and are 0 in its others."""

    kind: str
    mode: int
    variables: np.ndarray
    least: np.ndarray
    most: np.ndarray
    """(hours, devices)"""


class Transfer(NamedTuple):
    """Variables for power between sites, with the two ends of each. A pool is -1."""

    flow_kw: np.ndarray
    senders: np.ndarray
    receivers: np.ndarray


class Model:
    """The mean cost of some scenarios from `state` on, with every gate open.

    Variables are index arrays of (scenarios, hours, ...). `Recourse` shuts gates by their bounds, and
    `Extensive` ties them to binary variables. `toll` is a further price on imports, by scenario, hour and site.
    `pooled` relaxes a network in which each link joins a building to a station: see `_add_pools`.
    """

    def __init__(
        self,
        network: SharingSite,
        demand: Demand,
        state: State | None = None,
        whole_stock: bool = False,
        toll: np.ndarray | float = 0.0,
        billing: Billing = "marginal",
        pooled: bool = False,
    ) -> None:
        self.network, self.demand, self.state = network, demand, state or network.start_state()
        self.hours = demand.electric_kw.shape[1]
        self.during = slice(self.state.hour, self.state.hour + self.hours)
        self.prices = network.hours[self.during, None].view(np.recarray)
        self.sites = network.sites[self.during].view(np.recarray)
        self.columns = device_columns(network)
        self.gates: list[Gate] = []
        self.carried: list[np.ndarray] = []
        """The rows that carry each kind of store from one hour to the next."""
        self.program = Program()
        self.electric = self.program.constraints(
            "electricity balance", demand.electric_kw.shape, demand.electric_kw - self.sites.solar_kw
        )
        self.heat = self.program.constraints("heat balance", demand.heat_kw.shape, demand.heat_kw)
        self._add_meters(toll, billing)
        self.pooled = pooled
        self.transfers = self._add_pools() if pooled else self._add_links()
        self._add_plant()
        self._add_stores()
        self._add_stations(whole_stock)

    def variables(
        self,
        shape: tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = INFINITY,
        price: ArrayLike = 0.0,
        whole: bool = False,
    ) -> np.ndarray:
        """A copy for each scenario, priced by its probability."""
        count = self.demand.scenarios
        return self.program.variables((count, *shape), lower, upper, np.divide(price, count), whole)

    def _gated(
        self, kind: str, mode: int, most: ArrayLike, price: ArrayLike = 0.0, least: ArrayLike = 0.0
    ) -> np.ndarray:
        shape = (self.hours, len(self.columns[kind]))
        variables = self.variables(shape, 0.0, most, price)
        self.gates.append(Gate(kind, mode, variables, np.broadcast_to(least, shape), np.broadcast_to(most, shape)))
        return variables

    def add(self, rows: np.ndarray, *terms: tuple[np.ndarray, ArrayLike]) -> np.ndarray:
        for variables, coefficients in terms:
            self.program.add(rows, variables, coefficients)
        return rows

    def at_most(self, name: str, upper: ArrayLike, *terms: tuple[np.ndarray, ArrayLike]) -> np.ndarray:
        shape = np.broadcast_shapes(*(variables.shape for variables, _ in terms))
        return self.add(self.program.constraints(name, shape, upper=upper), *terms)

    def _add_meters(self, toll: np.ndarray | float, billing: Billing) -> None:
        prices, sites = self.prices, self.sites
        bill = None if billing == "marginal" else self.network.bill
        buy_price, sell_price = (0.0, 0.0) if bill else (prices.buy_price, prices.sell_price)
        self.import_kw = self._gated("meter", BUY, sites.import_limit_kw, buy_price + prices.grid_tax + toll)
        self.export_kw = self._gated("meter", SELL, sites.export_limit_kw, -sell_price)
        self.shortage_kw = self.variables(sites.shape, price=prices.shortage_price)
        self.add(self.electric, (self.import_kw, 1), (self.export_kw, -1), (self.shortage_kw, 1))
        self.peaks: list[tuple[Peak, np.ndarray, np.ndarray]] = []
        if bill:
            self._add_bills(bill, whole=billing == "exact")
        else:
            self._add_running_charges()
        self.grid_limits = []
        for among, limit_kw in self.network.grid_limits():  # Quddus (38) to (40)
            rows = self.program.constraints("grid limit", self.import_kw.shape[:2], upper=limit_kw[self.during])
            self.program.add(rows[..., None], self.import_kw[..., among])
            self.grid_limits.append(rows)

    def _add_running_charges(self) -> None:
        state, rates = self.state, self.network.rates
        self.program.constant += self.prices.fixed.sum() * len(self.network.names)
        for peak in rates.peaks(self.during.start, self.during.stop):
            paid_kw = np.where(peak.month == rates.month[state.hour], state.peak_kw[:, peak.charge], peak.free_kw)
            rise_kw = self.variables((1, len(paid_kw)), price=peak.price_per_kw)
            watched_kw = self.import_kw[:, peak.steps - state.hour]
            self.at_most("import within the peak", paid_kw, (watched_kw, 1), (rise_kw, -1))
            self.peaks.append((peak, paid_kw, rise_kw))

    def _add_bills(self, bill: EpisodeBill, whole: bool) -> None:
        """The ranges are the meters' limits, which hold for any demand that is put in later."""
        count, sites = self.demand.scenarios, self.sites
        for scenario, site in np.ndindex(count, sites.shape[1]):
            flows = self.import_kw[scenario, :, site], self.export_kw[scenario, :, site]
            limits_kw = -sites.export_limit_kw[:, site], sites.import_limit_kw[:, site]
            BillTerms(self.program, bill, *flows, *limits_kw, weight=1 / count, whole=whole)

    def _add_links(self) -> list[Transfer]:
        limit_kw, ends = self.network.link_limit_kw[self.during], self.network.link_ends
        flows_kw = [self._gated("link", way, limit_kw[..., way], self.prices.link_fee) for way in (FORWARD, BACKWARD)]
        for way, flow in enumerate(flows_kw):
            self.program.add(self.electric[..., ends[:, way]], flow, -1)
            self.program.add(self.electric[..., ends[:, 1 - way]], flow, 1)
        return [Transfer(flow, ends[:, way], ends[:, 1 - way]) for way, flow in enumerate(flows_kw)]

    def _add_pools(self) -> list[Transfer]:
        """One pool takes from the buildings and gives to the stations, and another runs the other way.

        Any flows on the links are flows through the pools at the same fees, with two variables a site, not a link.
        """
        network, sites = self.network, np.arange(len(self.network.names))
        most_kw = np.zeros((2, len(sites), self.hours))
        for way, end in np.ndindex(2, 2):
            np.add.at(most_kw[int(way != end)], network.link_ends[:, end], network.link_limit_kw[self.during, :, way].T)
        sent_kw = self.variables(self.sites.shape, upper=most_kw[0].T)
        received_kw = self.variables(self.sites.shape, upper=most_kw[1].T, price=self.prices.link_fee)
        self.add(self.electric, (sent_kw, -1), (received_kw, 1))
        pools = self.program.constraints("pool's balance", (*sent_kw.shape[:2], 2), 0, 0)
        is_station = 1 * (sites >= len(network.buildings))
        self.program.add(pools[..., is_station], sent_kw)
        self.program.add(pools[..., 1 - is_station], received_kw, -1)
        pool = np.full(len(sites), -1)
        return [Transfer(sent_kw, sites, pool), Transfer(received_kw, pool, sites)]

    def _add_plant(self) -> None:
        plant, fuel_price = self.network.buildings, self.prices.fuel_price + self.prices.fuel_tax
        shape = self.heat.shape[1:]
        has_generator, has_boiler = 1.0 * (plant.generator_kw > 0), 1.0 * (plant.boiler_kw > 0)
        running_cost = plant.generator_cost + fuel_price * plant.idle_fuel_kw
        self.generator_on = self._gated("generator", ON, has_generator, running_cost, least=has_generator)
        self.boiler_on = self._gated("boiler", ON, has_boiler, plant.boiler_cost, least=has_boiler)
        self.generator_kw = self.variables(shape, upper=plant.generator_kw, price=fuel_price * plant.fuel_per_kwh)
        self.boiler_kw = self.variables(shape, upper=plant.boiler_kw, price=fuel_price / plant.boiler_efficiency)
        self.heat_shortage_kw = self.variables(shape, price=self.prices.heat_shortage_price)
        # Quddus (14), (15)
        self.at_most("generator's rating", 0, (self.generator_kw, 1), (self.generator_on, -plant.generator_kw))
        self.at_most("boiler's rating", 0, (self.boiler_kw, 1), (self.boiler_on, -plant.boiler_kw))
        self.add(self.electric[..., self.network.at_buildings], (self.generator_kw, 1))
        self.add(  # Quddus (16), (17)
            self.heat,
            (self.generator_kw, plant.heat_recovery * plant.fuel_per_kwh),
            (self.generator_on, plant.heat_recovery * plant.idle_fuel_kw),
            (self.boiler_kw, 1),
            (self.heat_shortage_kw, 1),
        )

    def _levels(self, start: np.ndarray, low: ArrayLike, high: ArrayLike, price: ArrayLike, whole: bool) -> np.ndarray:
        """What is held at the start of each hour, and after the last."""
        first = (np.arange(self.hours + 1) == 0)[:, None]
        shape = (self.hours + 1, len(start))
        return self.variables(shape, np.where(first, start, low), np.where(first, start, high), price, whole)

    def _add_stores(self) -> None:
        self.gain_kw, self.loss_kw, self.level_kwh = [], [], []
        self.refills: list[tuple[np.ndarray, np.ndarray]] = []
        """For each kind of store, what it lacks after the last hour, and the rows that say of which level."""
        for index, balance in enumerate((self.electric[..., self.network.at_buildings], self.heat)):
            store = self.network.stores[:, index].view(np.recarray)
            span_kwh = store.max_kwh - store.min_kwh
            gain = self._gated(STORES[index], CHARGE, store.max_charge_kw.clip(max=span_kwh), 0, store.min_charge_kw)
            loss = self._gated(
                STORES[index], DISCHARGE, store.max_discharge_kw.clip(max=span_kwh), 0, store.min_discharge_kw
            )
            level = self._levels(self.state.store_kwh[:, index], store.min_kwh, store.max_kwh, 0.0, False)
            # Quddus (9), (10), (20), (21)
            carried = self.program.constraints("store's energy balance", gain.shape, 0, 0)
            self.carried.append(self.add(carried, (level[:, 1:], 1), (level[:, :-1], -1), (gain, -1), (loss, 1)))
            refill_kwh = self.variables(store.shape, price=store.refill_price)
            rows = self.at_most("refill to the starting level", -store.start_kwh, (level[:, -1], -1), (refill_kwh, -1))
            self.refills.append((refill_kwh, rows))
            self.add(balance, (gain, -1 / store.charge_efficiency), (loss, store.discharge_efficiency))
            self.gain_kw.append(gain)
            self.loss_kw.append(loss)
            self.level_kwh.append(level)

    def _add_stations(self, whole_stock: bool) -> None:
        """Only the stock need be whole: `dispatch` nets its changes into swaps, charges and discharges."""
        network, stations, at = self.network, self.network.stations, self.network.at_stations
        shape = (self.hours, len(stations))
        self.v2g_kw = self.variables(shape, upper=self.sites.v2g_kw[:, at], price=self.prices.v2g_price)
        self.swaps = self.variables(shape, upper=self.demand.swappable(network))
        self.charges = self._gated("rack", RACK_CHARGE, stations.charge_plugs)
        self.discharges = self._gated("rack", RACK_DISCHARGE, stations.discharge_plugs)
        price = np.vstack([np.broadcast_to(self.prices.stock_price, shape), -stations.refill_price])
        self.program.constant += stations.refill_price @ stations.swap_batteries
        self.stock = self._levels(self.state.stock, 0.0, stations.swap_batteries, price, whole_stock)
        carried = self.program.constraints("swap stock balance", self.swaps.shape, 0, 0)  # Quddus (34)
        self.add(carried, (self.stock[:, 1:], 1), (self.stock[:, :-1], -1))
        self.carried.append(self.add(carried, (self.charges, -1), (self.discharges, 1), (self.swaps, 1)))
        self.add(
            self.electric[..., at],
            (self.v2g_kw, 1),
            (self.swaps, stations.charge_kwh),
            (self.charges, -stations.charge_kwh),
            (self.discharges, stations.discharge_kwh),
        )

    def pooled_kw(self, values: np.ndarray) -> np.ndarray:
        """(hours, sites) What each site gets from the pools in the first scenario, less what it gives."""
        sent, received = self.transfers
        return values[received.flow_kw[0]] - values[sent.flow_kw[0]]

    def dispatch(self, values: np.ndarray, demand: Demand, hour: int) -> Dispatch:
        """The first scenario's settings in one of the model's hours, from a solution with a whole stock.

        With pools the links are left idle, for a `Router` to fill in.
        """

        def value(variables: np.ndarray) -> np.ndarray:
            return values[variables[0, hour]]

        gained = (values[self.stock[0, hour + 1]] - value(self.stock)).round()
        swaps = (-gained).clip(0, demand.swappable(self.network)[0, hour])
        store_kw = [value(gain) - value(loss) for gain, loss in zip(self.gain_kw, self.loss_kw, strict=True)]
        forward, backward = (transfer.flow_kw for transfer in self.transfers)
        return Dispatch(
            generator_on=value(self.generator_on) > 0.5,
            generator_kw=value(self.generator_kw),
            boiler_on=value(self.boiler_on) > 0.5,
            store_kw=np.column_stack(store_kw),
            v2g_kw=value(self.v2g_kw),
            swaps=swaps,
            rack=gained + swaps,
            link_kw=np.zeros(len(self.network.link_ends)) if self.pooled else value(forward) - value(backward),
            import_limit_kw=np.where(value(self.shortage_kw) > 1e-6, value(self.import_kw), np.inf),
            export_limit_kw=value(self.export_kw),
        )
