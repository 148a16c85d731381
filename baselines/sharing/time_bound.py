"""A lower bound from each stretch on its own: Lagrangian relaxation of what ties the stretches together.

A stretch buys its stores' first levels and sells their last, and pays a share of each demand charge. The prices cancel
in any real plan and the shares add up to 1, so all prices and shares give a bound. Within a stretch each scenario is a
linear program, and at its duals `bound_plants` adds what whole, common modes cost each building.
"""

import contextlib

import numpy as np

from evgym.baselines.sharing.decomposition import Duals, bound_by_site
from evgym.baselines.sharing.effort import Deadline, Effort
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.peaks import Peaks
from evgym.baselines.sharing.plant_bound import bound_plants
from evgym.baselines.sharing.plant_prices import PlantPrices, plant_prices
from evgym.baselines.sharing.pooling import can_pool
from evgym.baselines.sharing.recourse import Recourse, Sample
from evgym.baselines.sharing.relaxation import Relaxation
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.stretches import WarmStarts, fresh_state, stretches
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, SharingSite

Worth = dict[int, list[np.ndarray]]
"""By the hour at which a day begins, the price of a unit in each battery, each heat store and each stock."""


def bound_by_stretch(network: SharingSite, demand: Demand, worth: Worth, deadline: Deadline) -> float:
    """On the sample's optimum. If time runs out, one scenario gets a crude bound, and several get none."""
    with contextlib.suppress(TimeoutError):
        if network.bill:
            return float(np.mean([_bound_of_bills(network, scenario, worth, deadline) for scenario in demand.each()]))
        peaks, starts = Peaks(network), WarmStarts()
        return sum(_bound(network, demand, span, worth, peaks, starts, deadline) for span in stretches(network))
    return crude_bound(network, demand) if demand.scenarios == 1 else -np.inf


def _bound(
    network: SharingSite,
    demand: Demand,
    span: slice,
    worth: Worth,
    peaks: Peaks,
    starts: WarmStarts,
    deadline: Deadline,
) -> float:
    own, costs, priced = demand.select(hours=span), [], []
    first, last = _prices_at(network, worth, span.start), _prices_at(network, worth, span.stop)
    for scenario in own.each():
        program = Relaxation(network, scenario, fresh_state(network, span.start), deadline)
        peaks.split(program)
        constant = _price_ends(program, first, last)
        costs.append(starts.solve(program) + constant)
        priced += [plant_prices(program)] if len(network.buildings) else []
    if not priced:
        return float(np.mean(costs))
    prices, paid = zip(*priced, strict=True)
    ends = (prices_there[HEAT_STORE] if prices_there else None for prices_there in (first, last))
    whole = bound_plants(network, span, own.heat_kw, PlantPrices.join(list(prices)), *ends)
    return float(np.mean(costs) + (whole - np.mean(paid, axis=0)).clip(min=0).sum())


def _prices_at(network: SharingSite, worth: Worth, hour: int) -> list[np.ndarray] | None:
    """None at the episode's ends. A day that was not reached takes the prices of the last that was."""
    if hour in (0, len(network.hours)):
        return None
    nothing = [np.zeros(len(each)) for each in (network.buildings, network.buildings, network.stations)]
    return worth.get(hour) or worth.get(max(worth, default=0), nothing)


def _price_ends(program: Recourse, first: list[np.ndarray] | None, last: list[np.ndarray] | None) -> float:
    """Return what that adds to the program's constant."""
    model, network = program.model, program.model.network
    levels, stations = [*model.level_kwh, model.stock], network.stations
    if first:
        ranges = [*((store["min_kwh"], store["max_kwh"]) for store in network.stores.T), (0, stations.swap_batteries)]
        holding = 0, 0, network.hours.stock_price[model.during.start]
        for level, limits, price, own_price in zip(levels, ranges, first, holding, strict=True):
            program.limit(level[:, 0], *limits)
            program.reprice(level[:, 0], price + own_price)
    if not last:
        return 0.0
    for level, price in zip(levels, last, strict=True):
        program.reprice(level[:, -1], -price)
    for refill_kwh, _ in model.refills:
        program.reprice(refill_kwh, 0.0)
    return float(-stations.refill_price @ stations.swap_batteries)


def _bound_of_bills(network: SharingSite, scenario: Demand, worth: Worth, deadline: Deadline) -> float:
    """A settled bill does not split by time. So the stretches only price the links, and each site is bounded whole."""
    peaks, starts, duals = Peaks(network), WarmStarts(), []
    for span in stretches(network):
        model = Model(network, scenario.select(hours=span), fresh_state(network, span.start), pooled=can_pool(network))
        program = Recourse(model, deadline=deadline)
        peaks.split(program)
        _price_ends(program, _prices_at(network, worth, span.start), _prices_at(network, worth, span.stop))
        starts.solve(program)
        duals.append(Duals.of(Sample([program])))
    joined = Duals(*(np.concatenate(each, axis=1) for each in zip(*duals, strict=True)))
    return max(bound_by_site(network, scenario, joined, Effort(), deadline).bound, crude_bound(network, scenario))


def crude_bound(network: SharingSite, demand: Demand) -> float:
    """All electricity at the lowest price of any source. It needs no solver, except for a settled bill."""
    hours, sites, plant, stations = network.hours, network.sites, network.buildings, network.stations
    by_generator = (hours.fuel_price + hours.fuel_tax).min() * plant.fuel_per_kwh
    price = min((hours.buy_price + hours.grid_tax).min(), hours.v2g_price.min(), by_generator.min(initial=np.inf))
    if network.bill:
        tolls = np.zeros((*demand.electric_kw.shape[:2], len(network.grid_limits())))
        duals = Duals(np.full(demand.electric_kw.shape, price), tolls)
        return bound_by_site(network, demand, duals, Effort(), Deadline()).bound
    stored_kwh = network.stores.start_kwh[:, BATTERY].sum() + stations.swap_batteries @ stations.charge_kwh
    needed_kwh = demand.electric_kw.sum() / demand.scenarios - sites.solar_kw.sum() - stored_kwh
    sales = (hours.sell_price - price).clip(min=0) @ sites.export_limit_kw.sum(axis=1)
    return float(hours.fixed.sum() * len(network.names) + price * needed_kwh - sales)
