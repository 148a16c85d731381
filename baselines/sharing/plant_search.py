"""The modes of generators, boilers and heat stores, by a beam search through the hours of each building.

Heat stays in its building, so at given prices for electricity each building is a problem of its own. A partial plan
carries its store's level in every scenario. Of those with about the same mean level, only the cheapest goes on.
"""

from typing import NamedTuple

import numpy as np

from evgym.baselines.sharing.commitments import CHARGE, DISCHARGE, IDLE, OPEN
from evgym.baselines.sharing.plant_prices import PlantPrices
from evgym.envs.sharing.site import HEAT_STORE, SharingSite, State

_WIDTH = 10
"""How many partial plans a building keeps."""
_CHOICES = np.array(
    [
        (generator, boiler, mode, fill)
        for generator in (0, 1)
        for boiler in (0, 1)
        for mode, fill in ((IDLE, 0), (DISCHARGE, 0), (CHARGE, 0), (CHARGE, 0.6), (CHARGE, 1))
        if generator or boiler or mode != CHARGE
    ]
).T
"""An hour's modes, and the share of the store's range up to which it charges even if the heat costs something."""
_WITHIN_KWH = 1e-10


class PlantModes(NamedTuple):
    """(hours, buildings)"""

    generator: np.ndarray
    boiler: np.ndarray
    heat_store: np.ndarray


def search_plants(
    network: SharingSite,
    state: State,
    need_kw: np.ndarray,
    prices: PlantPrices,
    generator: np.ndarray,
    among: np.ndarray,
) -> PlantModes:
    """For the buildings `among`, the modes with a low mean cost of `need_kw`, which is (scenarios, hours, buildings).

    `generator` has the modes that are decided already.
    """
    # Arrays run over (buildings, partial plans, choices, scenarios).
    tables = network.buildings, network.stores[:, HEAT_STORE]
    plant, store = (table[among, None, None, None].view(np.recarray) for table in tables)
    on, boils, mode, fill = _CHOICES[..., None]
    charges, discharges = mode == CHARGE, mode == DISCHARGE
    span_kwh = store.max_kwh - store.min_kwh
    least_kw = charges * store.min_charge_kw - discharges * store.max_discharge_kw
    most_kw = charges * store.max_charge_kw - discharges * store.min_discharge_kw
    drawn = np.where(charges, 1 / store.charge_efficiency, store.discharge_efficiency)
    barred = ((boils > 0) & (plant.boiler_kw <= 0)) | ((mode != IDLE) & (span_kwh <= 0))
    # Among equally good plans, a store rests.
    fixed_cost = np.where(barred, np.inf, boils * plant.boiler_cost + 1e-6 * (mode != IDLE))
    mean_prices = PlantPrices(*(each.mean(axis=0)[:, among, None, None, None] for each in prices))

    held_kwh = state.store_kwh[among, HEAT_STORE, None, None, None] - store.min_kwh
    lowest_kwh = highest_kwh = held_kwh  # what the modes so far allow, whatever the demand
    cost, steps, each = np.zeros(held_kwh.shape), [], np.arange(len(among))[:, None]
    for hour in range(need_kw.shape[1]):
        now = network.hours[state.hour + hour]
        off_cost, on_cost, free_kw, spare_kw, spare_price = (part[hour] for part in mean_prices)
        lacking_kw = need_kw[:, hour, among].T[:, None, None] - on * free_kw
        wanted_kw = np.maximum(-lacking_kw / drawn, np.where(charges, fill * span_kwh - held_kwh, -held_kwh))
        wanted_kw = np.minimum(wanted_kw, span_kwh - held_kwh).clip(least_kw, most_kw)
        after_kwh = held_kwh + wanted_kw
        # A store that is too low for its lowest rate must have given less before, and one that is too high, more.
        overdrawn_kwh = (-after_kwh).clip(min=0) * store.discharge_efficiency
        boiler_price = (now["fuel_price"] + now["fuel_tax"]) / plant.boiler_efficiency
        sources = (on * spare_kw, spare_price), (boils * plant.boiler_kw, boiler_price)
        heat_cost = cost_of_heat(lacking_kw + drawn * wanted_kw, *sources, now["heat_shortage_price"])
        heat_cost += now["heat_shortage_price"] * overdrawn_kwh
        cost = cost + fixed_cost + np.where(on, on_cost, off_cost) + heat_cost.mean(axis=-1, keepdims=True)
        lowest_kwh, highest_kwh = (lowest_kwh + least_kw).clip(min=0), np.minimum(highest_kwh + most_kw, span_kwh)
        decided = generator[hour, among, None, None, None]
        cost[(lowest_kwh > highest_kwh + _WITHIN_KWH) | ((decided != OPEN) & (decided != on))] = np.inf
        after_kwh = after_kwh.clip(0, span_kwh)

        filled = after_kwh.mean(axis=-1, keepdims=True) / span_kwh.clip(min=1e-9)
        rank = (cost - 1e-3 * filled).reshape(len(among), 1, -1)
        slot = (filled * (_WIDTH - 1)).round().reshape(rank.shape)
        kept = np.where(slot == np.arange(_WIDTH)[:, None], rank, np.inf).argmin(axis=-1)
        plans, choices = np.divmod(kept, len(on))
        steps.append((plans, choices))
        held_kwh, cost, lowest_kwh, highest_kwh = (
            part[each, plans, choices, None] for part in (after_kwh, cost, lowest_kwh, highest_kwh)
        )
    refill_kwh = (store.start_kwh - store.min_kwh - held_kwh).clip(min=0).mean(axis=-1, keepdims=True)
    best, chosen = (cost + store.refill_price * refill_kwh).reshape(len(among), -1).argmin(axis=1)[:, None], []
    for plans, choices in reversed(steps):
        chosen.append(choices[each, best][:, 0])
        best = plans[each, best]
    return PlantModes(*_CHOICES[:3, chosen[::-1]].astype(np.int8))


Source = tuple[np.ndarray, np.ndarray]
"""kW of heat, and their price."""


def cost_of_heat(heat_kw: np.ndarray, one: Source, other: Source, shortage_price: np.ndarray | float) -> np.ndarray:
    """From the cheaper source first. What both leave is short."""
    swap = one[1] > other[1]
    first_kw, first_price = (np.where(swap, *pair) for pair in zip(other, one, strict=True))
    first_price, second_price = np.minimum(first_price, shortage_price), np.maximum(one[1], other[1])
    second_price = np.minimum(second_price, shortage_price)
    return (
        first_price * heat_kw.clip(min=0)
        + (second_price - first_price) * (heat_kw - first_kw).clip(min=0)
        + (shortage_price - second_price) * (heat_kw - (one[0] + other[0])).clip(min=0)
    )
