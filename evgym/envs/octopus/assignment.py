"""Which charger each vehicle gets for the day: sections 3 and 7.1 of Ramos Muñoz and Jabbari."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.compiling import threaded
from evgym.core.errors import ConfigError
from evgym.core.registry import resolve_users
from evgym.envs.octopus.site import OctopusSite
from evgym.envs.octopus.vehicles import Vehicles

if TYPE_CHECKING:
    from evgym.envs.octopus.config import OctopusConfig

Rule = Callable[[Vehicles, OctopusSite], ArrayLike]
"""Gives each vehicle's charger. With plans known on arrival, it should use only those of earlier vehicles."""


def sorted_balance(vehicles: Vehicles, site: OctopusSite, days: int = 1) -> np.ndarray:
    """The least flexible vehicle first, each to the least loaded charger that has a free cable."""
    workload = vehicles.inverse_flexibility
    return _in_order_of(-workload, workload, site, days)


def greedy_balance(vehicles: Vehicles, site: OctopusSite, days: int = 1) -> np.ndarray:
    """The same in order of arrival, so that nothing need be known ahead."""
    return _in_order_of(vehicles.arrival_step[:, 0], vehicles.inverse_flexibility, site, days)


RULES: dict[str, Callable[..., np.ndarray]] = {"sorted-balance": sorted_balance, "greedy-balance": greedy_balance}
"""These also take the vehicles of several `days` of one size, end to end."""


def _in_order_of(key: np.ndarray, workload: np.ndarray, site: OctopusSite, days: int) -> np.ndarray:
    chosen = np.empty((days, len(key) // days), np.int64)
    order = key.reshape(chosen.shape).argsort(kind="stable")
    _balance(chosen, order, workload.reshape(chosen.shape), site.cables, site.output_kw, site.outputs_kw)
    return chosen.ravel()


@threaded
def _balance(
    chosen: np.ndarray,
    order: np.ndarray,
    workload: np.ndarray,
    cables: np.ndarray,
    output_kw: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Give each vehicle in `order` the least loaded charger. Where outputs differ, loads are compared for each kW."""
    # A tournament tree for each output keeps this at n log n: node i holds the less loaded of nodes 2i and 2i + 1.
    leaves = 1
    while leaves < len(cables):
        leaves *= 2
    padding = len(cables)  # a charger that is never chosen, for the unused leaves
    load, free = np.empty(padding + 1), np.empty(padding, np.int64)
    winners = np.empty((len(outputs), 2 * leaves), np.int64)
    load[padding] = np.inf
    for day in range(len(order)):
        winners.fill(padding)
        for kind in range(len(outputs)):
            for charger in range(len(cables)):
                if output_kw[charger] == outputs[kind]:
                    winners[kind, leaves + charger], load[charger], free[charger] = charger, 0.0, cables[charger]
            for node in range(leaves - 1, 0, -1):
                winners[kind, node] = min(winners[kind, 2 * node], winners[kind, 2 * node + 1])
        for vehicle in order[day]:
            best, lowest = 0, np.inf
            for kind in range(len(outputs)):
                after = (load[winners[kind, 1]] + workload[day, vehicle]) / outputs[kind]
                if after < lowest:
                    best, lowest = kind, after
            winner = chosen[day, vehicle] = winners[best, 1]
            free[winner] -= 1
            least = load[winner] = load[winner] + workload[day, vehicle] if free[winner] else np.inf
            node = leaves + winner
            while node > 1:  # without branches, which no processor could foresee here
                rival = winners[best, np.uint64(node ^ 1)]
                rival_load = load[np.uint64(rival)]
                beaten = (rival_load < least) | ((rival_load == least) & (node & 1 == 1))
                winner, least, node = winner + beaten * (rival - winner), min(least, rival_load), node >> 1
                winners[best, np.uint64(node)] = winner


def rule_of(config: "OctopusConfig") -> Rule:
    rule = config.assignment or ("sorted-balance" if config.information == "ahead" else "greedy-balance")
    if not isinstance(rule, str):
        return rule
    if rule in RULES:
        return RULES[rule]
    try:
        found: Rule = resolve_users(rule)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(f"'assignment': '{rule}' cannot be loaded: {error}. Write module:function.") from None
    if not callable(found):
        raise ConfigError(f"'assignment': '{rule}' is not a function. Write module:function.")
    return found


def connect(rule: Rule, vehicles: Vehicles, site: OctopusSite) -> np.ndarray:
    """(cables,) Each cable's vehicle, or -1. A charger's cables are taken in order of first arrival."""
    chargers = np.asarray(rule(vehicles, site))
    if chargers.shape != vehicles.rate_kw.shape or (chargers.size and chargers.dtype.kind not in "iu"):
        raise ConfigError(
            f"'assignment': the rule gave {chargers.dtype} values of shape {chargers.shape}. "
            f"Return one charger's number for each of the {len(vehicles.rate_kw)} vehicles."
        )
    return plug(chargers.astype(np.int64, copy=False)[None], vehicles, site)[0]


def plug(chargers: np.ndarray, vehicles: Vehicles, site: OctopusSite) -> np.ndarray:
    """(days, cables) From the charger of each day's vehicles."""
    on_cable = np.full((len(chargers), len(site.charger_of_cable)), -1, np.int64)
    if (refused := _plug(on_cable, chargers, vehicles.arrival_step, site.first_cable)) >= 0:
        count, charger = len(site.cables), chargers.flat[refused]
        problem = "which has no free cable" if 0 <= charger < count else f"but they run from 0 to {count - 1}"
        raise ConfigError(f"'assignment': the rule gave vehicle {refused} charger {charger}, {problem}.")
    return on_cable


@threaded
def _plug(on_cable: np.ndarray, chargers: np.ndarray, arrival_step: np.ndarray, first_cable: np.ndarray) -> int:
    """Sort the vehicles onto their chargers' cables. Returns the first that finds no cable, or -1."""
    taken = np.empty(len(first_cable) - 1, np.int64)
    for day in range(len(chargers)):
        taken.fill(0)
        first = day * chargers.shape[1]
        for vehicle in range(chargers.shape[1]):
            charger, comes = chargers[day, vehicle], arrival_step[first + vehicle, 0]
            if not 0 <= charger < len(taken) or first_cable[charger] + taken[charger] == first_cable[charger + 1]:
                return first + vehicle
            cable = first_cable[charger] + taken[charger]
            taken[charger] += 1
            while cable > first_cable[charger] and arrival_step[first + on_cable[day, cable - 1], 0] > comes:
                on_cable[day, cable] = on_cable[day, cable - 1]
                cable -= 1
            on_cable[day, cable] = vehicle
    return -1
