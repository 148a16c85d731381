"""One scenario with open commitments, as a linear program that is close to the one with whole commitments.

In the plain program a tenth of a generator, at a tenth of its hourly cost, covers a building's small loads. The
inequalities here say that others cover them for the rest of the hour. Whole commitments always meet them.
"""

import numpy as np

from evgym.baselines.sharing.effort import Deadline
from evgym.baselines.sharing.model import Model
from evgym.baselines.sharing.pooling import can_pool
from evgym.baselines.sharing.recourse import Recourse
from evgym.baselines.sharing.sampling import Demand
from evgym.envs.sharing.site import BATTERY, HEAT_STORE, SharingSite, State


class Relaxation(Recourse):
    """Demands are coefficients in it, so it can take no other scenario."""

    def __init__(self, network: SharingSite, scenario: Demand, state: State, deadline: Deadline) -> None:
        model = Model(network, scenario, state, pooled=can_pool(network))
        self.supply_rows = _supply_without_generator(model)
        _heat_without_generator(model)
        super().__init__(model, deadline=deadline)


def _supply_without_generator(model: Model) -> np.ndarray:
    at = model.network.at_buildings
    need_kw = (model.demand.electric_kw - model.sites.solar_kw)[..., at].clip(min=0)
    rows = model.add(
        model.program.constraints("electricity while the generator is off", need_kw.shape, need_kw),
        (model.generator_on, need_kw),
        (model.import_kw[..., at], 1),
        (model.shortage_kw[..., at], 1),
        (model.loss_kw[BATTERY], model.network.stores.discharge_efficiency[:, BATTERY]),
    )
    for flow_kw, _, receivers in model.transfers:
        to_building = (receivers >= 0) & (receivers < at.stop)
        model.program.add(rows[..., receivers[to_building]], flow_kw[..., to_building])
    return rows


def _heat_without_generator(model: Model) -> None:
    need_kw, store = model.demand.heat_kw, model.network.stores[:, HEAT_STORE]
    # What a store's lowest rate gives beyond the need is spilled.
    useful = np.minimum(store["discharge_efficiency"], need_kw / store["min_discharge_kw"].clip(min=1e-9))
    for boiler in ((model.boiler_kw, 1), (model.boiler_on, need_kw)):
        model.add(
            model.program.constraints("heat while the generator is off", need_kw.shape, need_kw),
            (model.generator_on, need_kw),
            (model.heat_shortage_kw, 1),
            (model.loss_kw[HEAT_STORE], useful),
            boiler,
        )
