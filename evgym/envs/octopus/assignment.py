"""Which charger each vehicle gets for the day: sections 3 and 7.1 of Ramos Muñoz and Jabbari."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.compiling import kernel
from evgym.core.errors import ConfigError
from evgym.core.registry import resolve_users
from evgym.envs.octopus.site import OctopusSite
from evgym.envs.octopus.vehicles import Vehicles

if TYPE_CHECKING:
    from evgym.envs.octopus.config import OctopusConfig

Rule = Callable[[Vehicles, OctopusSite], ArrayLike]
"""Gives each vehicle's charger. With plans known on arrival, it should use only those of earlier vehicles."""


def sorted_balance(vehicles: Vehicles, site: OctopusSite) -> np.ndarray:
    """The least flexible vehicle first, each to the least loaded charger that has a free cable."""
    workload = vehicles.inverse_flexibility
    return _in_order_of(-workload, workload, site)


def greedy_balance(vehicles: Vehicles, site: OctopusSite) -> np.ndarray:
    """The same in order of arrival, so that nothing need be known ahead."""
    return _in_order_of(vehicles.arrival_step[:, 0], vehicles.inverse_flexibility, site)


RULES: dict[str, Rule] = {"sorted-balance": sorted_balance, "greedy-balance": greedy_balance}


def _in_order_of(key: np.ndarray, workload: np.ndarray, site: OctopusSite) -> np.ndarray:
    chosen = np.empty(len(key), np.int64)
    _balance(chosen, key.argsort(kind="stable"), workload, site.cables, site.output_kw, site.outputs_kw)
    return chosen


@kernel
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
    load, free = np.zeros(padding + 1), cables.copy()
    load[padding] = np.inf
    winners = np.full((len(outputs), 2 * leaves), padding)
    for kind in range(len(outputs)):
        for charger in range(len(cables)):
            if output_kw[charger] == outputs[kind]:
                winners[kind, leaves + charger] = charger
        for node in range(leaves - 1, 0, -1):
            winners[kind, node] = min(winners[kind, 2 * node], winners[kind, 2 * node + 1])
    for vehicle in order:
        best, lowest = 0, np.inf
        for kind in range(len(outputs)):
            after = (load[winners[kind, 1]] + workload[vehicle]) / outputs[kind]
            if after < lowest:
                best, lowest = kind, after
        charger = chosen[vehicle] = winners[best, 1]
        free[charger] -= 1
        load[charger] = load[charger] + workload[vehicle] if free[charger] else np.inf
        node = (leaves + charger) // 2
        while node:
            left, right = winners[best, 2 * node], winners[best, 2 * node + 1]
            winners[best, node] = left if load[left] <= load[right] else right
            node >>= 1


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
    on_cable = np.empty(len(site.charger_of_cable), np.int64)
    refused = _plug(on_cable, chargers.astype(np.int64, copy=False), vehicles.arrival_step, site.first_cable)
    if refused >= 0:
        count, charger = len(site.cables), chargers[refused]
        problem = "which has no free cable" if 0 <= charger < count else f"but they run from 0 to {count - 1}"
        raise ConfigError(f"'assignment': the rule gave vehicle {refused} charger {charger}, {problem}.")
    return on_cable


@kernel
def _plug(on_cable: np.ndarray, chargers: np.ndarray, arrival_step: np.ndarray, first_cable: np.ndarray) -> int:
    """Sort the vehicles onto their chargers' cables. Returns the first that finds no cable, or -1."""
    on_cable.fill(-1)
    next_cable = first_cable[:-1].copy()
    for vehicle, charger in enumerate(chargers):
        if not 0 <= charger < len(next_cable) or next_cable[charger] == first_cable[charger + 1]:
            return vehicle
        cable = next_cable[charger]
        next_cable[charger] += 1
        while cable > first_cable[charger] and arrival_step[on_cable[cable - 1], 0] > arrival_step[vehicle, 0]:
            on_cable[cable] = on_cable[cable - 1]
            cable -= 1
        on_cable[cable] = vehicle
    return -1
