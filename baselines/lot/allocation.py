"""Sharing out a budget of power within the chargers' currents and their wiring."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evgym.baselines.lot import beliefs
from evgym.core.compiling import inlined, kernel
from evgym.envs.lot.config import LotConfig
from evgym.envs.lot.hardware import Hardware
from evgym.envs.lot.limits import TOLERANCE_KW, allowed_at_least_kw, allowed_kw
from evgym.envs.lot.line_limits import Network, add_load, headroom_kw, reach

_NEGLIGIBLE_KW, _NO_WEIGHT = 1e-6, 1e-12


class _Lot(NamedTuple):
    """One lot that is being filled."""

    power_kw: np.ndarray  # (chargers,) given so far
    room_kw: np.ndarray  # (limits,) still free
    loading: np.ndarray  # (lines,)
    shares: np.ndarray  # (limits, chargers)
    ports: np.ndarray
    network: Network


def allocate(
    hardware: Hardware,
    wanted_kw: np.ndarray,
    budget_kw: ArrayLike,
    rank: np.ndarray,
    evenly: bool = False,
    least_kw: np.ndarray | None = None,
) -> np.ndarray:
    """Serve the lowest `rank` first, or `evenly`, where the rank only decides who gets the least current.

    Leading batch axes are kept. A vehicle may be offered more than it wants, to reach an allowed current.
    `least_kw` is given first, even beyond the budget, as the environment would. A negative one only loads the lines.
    """
    chargers = wanted_kw.shape[-1]
    wanted, rank = (np.ascontiguousarray(each, float).reshape(-1, chargers) for each in (wanted_kw, rank))
    power_kw = np.zeros(wanted.shape) if least_kw is None else np.array(least_kw, float).reshape(-1, chargers)
    room_kw = np.empty((len(wanted), 1 + len(hardware.wiring)))  # the budget is one more limit
    room_kw[:, 0] = np.ravel(budget_kw)
    if evenly or is_wired(hardware):
        shares, room_kw[:, 1:] = np.vstack([np.ones(chargers), hardware.wiring]), hardware.wiring_limit_kw
        wanted = np.minimum(wanted, hardware.rating_kw)
        _fill(power_kw, wanted, rank, room_kw, shares, hardware.ports, tuple(hardware.network), evenly)
    else:
        _fill_budget(power_kw, wanted, rank, room_kw, hardware.ports)
    return power_kw.reshape(wanted_kw.shape)


def in_proportion(weights: np.ndarray, most_kw: np.ndarray, budget_kw: ArrayLike) -> np.ndarray:
    """Share out each lot's budget by the weights. What one cannot take goes to the others."""
    rows, shares_kw = (-1, weights.shape[-1]), np.zeros(weights.shape)
    budgets_kw = np.broadcast_to(budget_kw, weights.shape[:-1]).astype(float).ravel()
    _each_in_proportion(shares_kw.reshape(rows), weights.reshape(rows), most_kw.reshape(rows), budgets_kw)
    return shares_kw


@kernel
def _each_in_proportion(power_kw: np.ndarray, weights: np.ndarray, most_kw: np.ndarray, budget_kw: np.ndarray) -> None:
    size = weights.shape[1]
    chargers, own_weights, room_kw = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for lot in range(len(weights)):
        count = 0
        for charger in range(size):
            chargers[count], room_kw[count] = charger, most_kw[lot, charger]
            own_weights[count] = weights[lot, charger] + _NO_WEIGHT
            count += most_kw[lot, charger] > 0
        add_in_proportion(power_kw[lot], chargers, own_weights, room_kw, count, budget_kw[lot])


@inlined
def add_in_proportion(
    power_kw: np.ndarray, chargers: np.ndarray, weights: np.ndarray, room_kw: np.ndarray, count: int, budget_kw: float
) -> None:
    """One lot's, among the first `count` entries of the three lists, which it overwrites."""
    while count and budget_kw > 0:  # each round fills those whose part is more than they can take
        kw_per_weight, left = budget_kw / weights[:count].sum(), 0
        for index in range(count):
            if weights[index] * kw_per_weight < room_kw[index]:
                chargers[left], weights[left], room_kw[left] = chargers[index], weights[index], room_kw[index]
                left += 1
            else:
                power_kw[chargers[index]] += room_kw[index]
                budget_kw -= room_kw[index]
        if left == count:
            for index in range(count):
                power_kw[chargers[index]] += weights[index] * kw_per_weight
            break
        count = left


def is_wired(hardware: Hardware) -> bool:
    """Whether anything but the meter limits several chargers together."""
    return bool(hardware.wiring.size or hardware.lines)


def has_plain_vehicles(config: LotConfig) -> bool:
    """Whether a plan bounds vehicles only by their needs, a fixed power and the meter, and values each kWh alike."""
    bounded = is_wired(config.site.hardware) or config.guarantee or config.vehicles.tapers or config.vehicle_to_grid
    return config.penalty == "linear" and not bounded


def order_matters(hardware: Hardware, wanted_kw: np.ndarray, budget_kw: np.ndarray) -> bool:
    """Whether any lot may have to choose between its vehicles."""
    if is_wired(hardware) or hardware.has_current_rule:
        return True
    return bool(((budget_kw > 0) & (wanted_kw.sum(axis=-1) > budget_kw - _NEGLIGIBLE_KW)).any())


@kernel
def _fill_budget(
    power_kw: np.ndarray, wanted_kw: np.ndarray, rank: np.ndarray, room_kw: np.ndarray, ports: np.ndarray
) -> None:
    """`_fill` under the budget alone, as in most lots. It runs and compiles several times as fast."""
    queue = np.zeros(len(ports), np.int64)
    for row in range(len(rank)):
        left_kw = room_kw[row, 0]
        for charger in range(len(ports)):
            least_kw = power_kw[row, charger]
            if least_kw:
                least_kw = allowed_at_least_kw(least_kw, ports[charger]) if least_kw > _NEGLIGIBLE_KW else 0.0
                power_kw[row, charger] = least_kw
                left_kw -= least_kw
        for place in range(_line_up(queue, wanted_kw[row], rank[row]) if left_kw > 0 else 0):
            charger = queue[place]
            port, had_kw = ports[charger], power_kw[row, charger]
            offer_kw = min(allowed_at_least_kw(min(wanted_kw[row, charger], port.rating_kw), port), had_kw + left_kw)
            power_kw[row, charger] = max(allowed_kw(offer_kw, port), had_kw)
            left_kw -= power_kw[row, charger] - had_kw
            if left_kw <= 0:
                break


@kernel
def _fill(
    power_kw: np.ndarray,
    wanted_kw: np.ndarray,
    rank: np.ndarray,
    room_kw: np.ndarray,
    shares: np.ndarray,
    ports: np.ndarray,
    lines: tuple,
    evenly: bool,
) -> None:
    network = Network(*lines)
    places = np.zeros(len(ports), np.int64)
    for row in range(len(rank)):
        lot = _Lot(power_kw[row], room_kw[row], np.zeros_like(network.loading), shares, ports, network)
        for charger in range(len(ports)):
            least_kw, lot.power_kw[charger] = lot.power_kw[charger], 0.0
            if least_kw > _NEGLIGIBLE_KW:
                _set_power(lot, charger, allowed_at_least_kw(least_kw, ports[charger]))
            elif least_kw < 0:
                add_load(lot.loading, network.taps, network.branches[network.branch_of[charger]], least_kw)
        queue = places[: _line_up(places, wanted_kw[row], rank[row])]
        if evenly:
            _fill_evenly(lot, wanted_kw[row], queue)
        for charger in queue:
            offer_kw, port = wanted_kw[row, charger], ports[charger]
            if evenly and port.increment_kw > 0:
                offer_kw = min(offer_kw, lot.power_kw[charger] + port.increment_kw)
            offer_kw = min(allowed_at_least_kw(offer_kw, port), lot.power_kw[charger] + _headroom_kw(lot, charger))
            _set_power(lot, charger, max(allowed_kw(offer_kw, port), lot.power_kw[charger]))


@kernel
def _line_up(queue: np.ndarray, wanted_kw: np.ndarray, rank: np.ndarray) -> int:
    """Put the chargers that want power at the head of `queue`, by rank and then by number, and count them.

    Shell's sort is quick on short queues, and quicker to compile than Numba's own.
    """
    count = 0
    for charger in range(len(queue)):
        queue[count] = charger
        count += wanted_kw[charger] > _NEGLIGIBLE_KW
    gap = count
    while gap > 1:
        gap = gap // 4 | 1
        for last in range(gap, count):
            charger, place = queue[last], last
            while place >= gap and (rank[queue[place - gap]], queue[place - gap]) > (rank[charger], charger):
                queue[place], place = queue[place - gap], place - gap
            queue[place] = charger
    return count


@inlined
def _headroom_kw(lot: _Lot, charger: int) -> float:
    network = lot.network
    most_kw = headroom_kw(lot.loading, network.taps, network.branches[network.branch_of[charger]])
    for limit in range(len(lot.room_kw)):
        if lot.shares[limit, charger] > 0:
            most_kw = min(most_kw, lot.room_kw[limit] / lot.shares[limit, charger])
    return max(most_kw, 0.0)


@inlined
def _set_power(lot: _Lot, charger: int, power_kw: float) -> None:
    network, more_kw = lot.network, power_kw - lot.power_kw[charger]
    for limit in range(len(lot.room_kw)):
        lot.room_kw[limit] -= lot.shares[limit, charger] * more_kw
    add_load(lot.loading, network.taps, network.branches[network.branch_of[charger]], more_kw)
    lot.power_kw[charger] = power_kw


@kernel
def _fill_evenly(lot: _Lot, wanted_kw: np.ndarray, queue: np.ndarray) -> None:
    """Switch on as many as fit, raise them alike until each is satisfied or meets a limit, then round down."""
    power_kw, ports, network = lot.power_kw, lot.ports, lot.network
    rising = []
    for charger in queue:
        if _headroom_kw(lot, charger) >= ports[charger].minimum_kw:
            _set_power(lot, charger, max(power_kw[charger], ports[charger].minimum_kw))
            rising.append(charger)
    for _ in range(len(rising) + len(lot.loading)):
        rise_kw, direction = np.inf, np.zeros_like(lot.loading)
        for limit in range(len(lot.room_kw)):
            users = sum([lot.shares[limit, charger] for charger in rising])
            rise_kw = min(rise_kw, lot.room_kw[limit] / users) if users > 0 else rise_kw
        for charger in rising:
            add_load(direction, network.taps, network.branches[network.branch_of[charger]], 1.0)
            rise_kw = max(min(rise_kw, wanted_kw[charger] - power_kw[charger]), 0.0)
        for line in range(len(direction)):
            rise_kw = min(rise_kw, reach(lot.loading[line], direction[line], 1.0))
        for charger in rising:
            _set_power(lot, charger, power_kw[charger] + rise_kw)
        rising = [
            each for each in rising if min(wanted_kw[each] - power_kw[each], _headroom_kw(lot, each)) > TOLERANCE_KW
        ]
        if not rising:
            break
    for charger in queue:
        _set_power(lot, charger, allowed_kw(power_kw[charger], ports[charger]))


def within_currents(
    config: LotConfig,
    view: SimpleNamespace,
    planned_kw: np.ndarray,
    owed_kw: np.ndarray | None = None,
    spare_kw: float = 0.0,
) -> np.ndarray:
    """A plan for one step, moved onto allowed currents. Discharging is left as it is.

    What the guarantee gives comes first, and then those who are owed most. By default that is what was planned.
    The total rises only by what the guarantee adds to that, and by up to `spare_kw` to give what is owed.
    """
    if not config.site.hardware.has_current_rule:
        return planned_kw
    owed_kw = np.where(planned_kw < 0, 0.0, planned_kw if owed_kw is None else owed_kw)
    given_back_kw, total_kw = planned_kw.clip(max=0), planned_kw.clip(min=0).sum() + _NEGLIGIBLE_KW
    total_kw += np.clip(owed_kw.clip(min=0).sum() - total_kw, 0, spare_kw)
    first_kw = given_back_kw
    if (guaranteed_kw := beliefs.guaranteed_kw(config, view)) is not None:
        first_kw = np.where(planned_kw < 0, planned_kw, guaranteed_kw)
        total_kw += (first_kw - owed_kw.clip(min=0)).clip(min=0).sum()
    return allocate(config.site.hardware, owed_kw, total_kw, -owed_kw, least_kw=first_kw) + given_back_kw
