"""A lower bound on what each building pays at given prices, with whole modes that the scenarios share.

It is a dynamic program over the heat store's *mean* level. That relaxes the problem in three ways, so it is a bound:
only the mean must stay in the store's range; an hour's cost is taken from below, by tangents; and a step between two
cells of the level is priced at the least gain that it can stand for.
"""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evgym.baselines.sharing.plant_prices import PlantPrices
from evgym.baselines.sharing.plant_search import cost_of_heat
from evgym.envs.sharing.site import HEAT_STORE, SharingSite

_CELLS = 140
_SLOPES = (0.0, 0.05, 0.15, 0.4, 1.0, 2.0, 6.0)
"""Of the tangents, as multiples of what the boiler's heat costs. The price of a shortage is one more."""


def bound_plants(
    network: SharingSite,
    span: slice,
    need_kw: np.ndarray,
    prices: PlantPrices,
    start_price: np.ndarray | None,
    end_price: np.ndarray | None,
) -> np.ndarray:
    """(buildings,) For `need_kw`, which is (scenarios, hours, buildings).

    A store buys its first level at `start_price` and sells its last at `end_price`. None stands for the episode's end.
    """
    store = network.stores[:, HEAT_STORE].view(np.recarray)
    cell_kwh = (store.max_kwh - store.min_kwh)[:, None] / _CELLS
    floor_kwh = store.min_kwh[:, None] + cell_kwh * np.arange(_CELLS + 1)
    ceiling_kwh = np.minimum(floor_kwh + cell_kwh, store.max_kwh[:, None])
    if end_price is None:
        value = store.refill_price[:, None] * (store.start_kwh[:, None] - ceiling_kwh).clip(min=0)
    else:
        value = np.minimum(-end_price[:, None] * floor_kwh, -end_price[:, None] * ceiling_kwh)
    for cost in _step_costs(network, span, need_kw, prices, cell_kwh)[::-1]:
        value = (sliding_window_view(cost, _CELLS + 1, axis=1)[:, ::-1] + value[:, None]).min(axis=-1)
    if start_price is not None:
        return (value + np.minimum(start_price[:, None] * floor_kwh, start_price[:, None] * ceiling_kwh)).min(axis=1)
    start_kwh = store.start_kwh[:, None]
    return np.where((floor_kwh <= start_kwh + 1e-9) & (start_kwh - 1e-9 <= ceiling_kwh), value, np.inf).min(axis=1)


def _step_costs(
    network: SharingSite, span: slice, need_kw: np.ndarray, prices: PlantPrices, cell_kwh: np.ndarray
) -> np.ndarray:
    """(hours, buildings, steps) The least that an hour costs in which the mean level moves by a number of cells."""
    plant, store = network.buildings, network.stores[:, HEAT_STORE].view(np.recarray)
    hours = network.hours[span, None].view(np.recarray)
    boiler_price = (hours.fuel_price + hours.fuel_tax) / plant.boiler_efficiency
    shortage_price = hours.heat_shortage_price + 0 * boiler_price
    slopes = [*(np.minimum(share * boiler_price, shortage_price) for share in _SLOPES), shortage_price]
    span_kwh, steps = store.max_kwh - store.min_kwh, np.arange(-_CELLS, _CELLS + 1)
    ways = (
        (store.min_charge_kw, np.minimum(store.max_charge_kw, span_kwh), 1 / store.charge_efficiency),
        (-np.minimum(store.max_discharge_kw, span_kwh), -store.min_discharge_kw, store.discharge_efficiency),
    )
    least = np.full((*boiler_price.shape, len(steps)), np.inf)
    for on, boils in product((0, 1), repeat=2):
        fixed = (prices.on_cost if on else prices.off_cost).mean(axis=0) + boils * plant.boiler_cost
        sources = (on * prices.spare_kw, prices.spare_price), (boils * plant.boiler_kw, boiler_price)
        lacking_kw = need_kw - on * prices.free_kw
        idle = fixed + cost_of_heat(lacking_kw, *sources, shortage_price).mean(axis=0)
        least[..., _CELLS] = np.minimum(least[..., _CELLS], idle)
        for least_kw, most_kw, drawn in ways:
            gain_kw = np.maximum((steps - 1) * cell_kwh, least_kw[:, None])
            cost = np.full(least.shape, -np.inf)
            for slope in slopes:
                # Each scenario takes heat up to where it costs the slope.
                cheap_kw = sum(size_kw * (price < slope) for size_kw, price in sources)
                taken_kw = (cheap_kw - lacking_kw).clip(drawn * least_kw, drawn * most_kw)
                net = cost_of_heat(lacking_kw + taken_kw, *sources, shortage_price) - slope * taken_kw
                np.maximum(cost, (fixed + net.mean(axis=0))[..., None] + (slope * drawn)[..., None] * gain_kw, out=cost)
            possible = (gain_kw <= most_kw[:, None]) & ((steps + 1) * cell_kwh >= least_kw[:, None])
            np.minimum(least, cost + np.where(possible, 0.0, np.inf), out=least)
    return least
