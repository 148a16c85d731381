"""What the rules cost in given scenarios, since no plan may be worse than they are."""

import numpy as np

from evgym.baselines.sharing.heuristics import NoSharing
from evgym.baselines.sharing.sampling import Demand
from evgym.baselines.sharing.solve import Evaluation
from evgym.envs.sharing.observation import sharing_layout
from evgym.envs.sharing.scenario import SharingScenario
from evgym.envs.sharing.simulator import BareConfig, SharingSimulator
from evgym.envs.sharing.site import MAX_FACTOR, SharingSite


def run_rule(rule: type[NoSharing], network: SharingSite, demand: Demand, replayed: int = 0) -> Evaluation:
    """The rule learns the demand hour by hour, as in any episode."""
    config = BareConfig(network, sharing_layout(network))
    policy, simulator = rule(config), SharingSimulator(config, 1, keep_trace=True)
    forecast_kw, total_kw = network.sites.electric_kw + network.sites.heat_kw, demand.electric_kw.copy()
    total_kw[..., network.at_buildings] += demand.heat_kw
    factors = np.divide(total_kw, forecast_kw, out=np.ones(total_kw.shape), where=forecast_kw > 0).clip(0, MAX_FACTOR)

    def episode(factor: np.ndarray) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        observation = simulator.load(0, SharingScenario(factor))
        for _ in network.hours:
            observation = simulator.step(policy.act(observation)[None])[0][0]
        return simulator.summary(0), simulator.trace()

    return Evaluation.of(map(episode, factors), replayed)
