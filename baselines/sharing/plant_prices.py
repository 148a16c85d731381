"""What a building's generator is worth, at the prices that a linear program puts on the rest of the network."""

from typing import NamedTuple, Self

import numpy as np

from evgym.baselines.sharing.relaxation import Relaxation
from evgym.envs.sharing.site import BATTERY, HEAT_STORE

_AMPLE_KW = 1e9
_SAME_PRICE = 1e-9


class PlantPrices(NamedTuple):
    """(scenarios, hours, buildings) All that the heat side of a building needs to know of its electricity."""

    off_cost: np.ndarray
    on_cost: np.ndarray
    """Of the building's electricity, with the generator off, and at its best output."""
    free_kw: np.ndarray
    """The heat that comes with that output."""
    spare_kw: np.ndarray
    spare_price: np.ndarray
    """How much more heat the generator can give, and the least that a kWh of it costs."""

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def plant_prices(program: Relaxation) -> tuple[PlantPrices, np.ndarray]:
    """From a solved program. Also what each building pays in its solution, at the same prices."""
    model, solution = program.model, program.highs.getSolution()
    at, plant = model.network.at_buildings, model.network.buildings
    values, reduced, duals = (np.array(each) for each in (solution.col_value, solution.col_dual, solution.row_dual))
    lp = program.highs.getLp()
    cost, upper = np.array(lp.col_cost_), np.array(lp.col_upper_).clip(max=_AMPLE_KW)

    variables, per_unit, share = _ways_to_balance(program)
    worth = duals[model.electric[0, :, at]][..., None] + (per_unit > 0) * duals[program.supply_rows[0]][..., None]
    price = worth + share * reduced[variables] / per_unit
    size_kw = upper[variables] * np.abs(per_unit) * (share > 0)
    paid = (price * per_unit * values[variables] * (share > 0)).sum(axis=(0, 2))
    heat_side = (model.generator_on, model.generator_kw, model.boiler_on, model.boiler_kw, model.heat_shortage_kw)
    for own in (*heat_side, model.level_kwh[HEAT_STORE], model.refills[HEAT_STORE][0][:, None]):
        paid += (cost[own[0]] * values[own[0]]).sum(axis=0)

    # A use of power is taken in full, and then bought back like any supply. What pays for itself is taken too.
    used_kw, gift_kw = size_kw * (per_unit < 0), size_kw * (price < 0)
    need_kw = (model.demand.electric_kw[0] - model.sites.solar_kw)[:, at] + (used_kw - gift_kw).sum(axis=-1)
    constant = (price * (gift_kw - used_kw)).sum(axis=-1)
    order = price.argsort(axis=-1)
    price, size_kw = (np.take_along_axis(each, order, -1) for each in (price, size_kw - gift_kw))
    before_kw = size_kw.cumsum(axis=-1) - size_kw

    def bought_kw(output_kw: np.ndarray | float) -> np.ndarray:
        return ((need_kw - output_kw)[..., None] - before_kw).clip(0, size_kw)

    running_price = cost[model.generator_kw[0]]
    cheaper_kw = (size_kw * (price < running_price[..., None] - _SAME_PRICE)).sum(axis=-1)
    output_kw = (need_kw - cheaper_kw).clip(0, plant.generator_kw)
    on_kw, heat_per_kwh = bought_kw(output_kw), plant.heat_recovery * plant.fuel_per_kwh
    displaced_price = (price * (on_kw > 1e-6)).max(axis=-1).clip(min=0)
    on_cost = constant + (price * on_kw).sum(axis=-1) + cost[model.generator_on[0]] + running_price * output_kw
    prices = (
        constant + (price * bought_kw(0.0)).sum(axis=-1),
        np.where(plant.generator_kw > 0, on_cost, np.inf),
        heat_per_kwh * output_kw + plant.heat_recovery * plant.idle_fuel_kw,
        heat_per_kwh * (plant.generator_kw - output_kw),
        (running_price - displaced_price).clip(min=0) / heat_per_kwh.clip(min=1e-9),
    )
    return PlantPrices(*(each[None] for each in prices)), paid


def _ways_to_balance(program: Relaxation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variables in each building's electric balance, but for its generator, as (hours, buildings, ways).

    With them come (buildings, ways) the kW that a unit supplies, and the building's share of the variable: a half
    of a link to another building, and 0 where it has fewer ways than others.
    """
    model = program.model
    battery, buildings = model.network.stores[:, BATTERY], len(model.network.buildings)
    ways: list[list[tuple[np.ndarray, float, float]]] = [
        [
            (model.import_kw[0, :, site], 1, 1),
            (model.export_kw[0, :, site], -1, 1),
            (model.shortage_kw[0, :, site], 1, 1),
            (model.loss_kw[BATTERY][0, :, site], battery["discharge_efficiency"][site], 1),
            (model.gain_kw[BATTERY][0, :, site], -1 / battery["charge_efficiency"][site], 1),
        ]
        for site in range(buildings)
    ]
    for flow_kw, senders, receivers in model.transfers:
        for index, ends in enumerate(zip(senders.tolist(), receivers.tolist(), strict=True)):
            own = [(site, sign) for site, sign in zip(ends, (-1, 1), strict=True) if 0 <= site < buildings]
            for site, sign in own:
                ways[site].append((flow_kw[0, :, index], sign, 1 / len(own)))
    most = max(map(len, ways))
    padded = [own + [(own[0][0], 1, 0)] * (most - len(own)) for own in ways]
    variables, per_unit, share = (np.array([[way[part] for way in own] for own in padded]) for part in range(3))
    return variables.transpose(2, 0, 1), per_unit, share
