"""Sharing out a budget of power within the chargers' currents and their wiring."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.compiling import kernel
from evgym.envs.lot.hardware import Hardware
from evgym.envs.lot.limits import TOLERANCE_KW, allowed_kw

_NEGLIGIBLE_KW = 1e-6
_NEGLIGIBLE_AMPS = 1e-4


class _Allocation(NamedTuple):
    """A batch of lots that are being filled."""

    power_kw: np.ndarray  # (lots, chargers) given so far
    wanted_kw: np.ndarray  # (lots, chargers)
    queues: np.ndarray  # (lots, chargers) in order of service
    room_kw: np.ndarray  # (lots, limits) still free
    shares: np.ndarray  # (limits, chargers)
    minimum_kw: np.ndarray
    increment_kw: np.ndarray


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
    `least_kw` is given first, even beyond the budget, as the environment would.
    """
    chargers = wanted_kw.shape[-1]
    wanted = np.minimum(np.where(wanted_kw > _NEGLIGIBLE_KW, wanted_kw, 0.0), hardware.rating_kw).reshape(-1, chargers)
    queues = np.argsort(rank, kind="stable").reshape(-1, chargers)
    shares = np.vstack([np.ones(chargers), hardware.wiring])  # the budget is one more limit
    room_kw = np.empty((len(wanted), len(shares)))
    room_kw[:, 0], room_kw[:, 1:] = np.ravel(budget_kw), hardware.wiring_limit_kw
    power_kw = np.zeros(wanted.shape)
    if least_kw is not None:
        power_kw += np.where(least_kw > _NEGLIGIBLE_KW, np.maximum(least_kw, hardware.minimum_kw), 0).reshape(
            -1, chargers
        )
        room_kw -= power_kw @ shares.T
    batch = _Allocation(power_kw, wanted, queues, room_kw, shares, hardware.minimum_kw, hardware.increment_kw)
    if evenly:
        _fill_evenly(batch)
        np.minimum(wanted, power_kw + np.where(hardware.increment_kw > 0, hardware.increment_kw, np.inf), out=wanted)
    _fill_in_order(batch)
    return power_kw.reshape(wanted_kw.shape)


@kernel
def _headroom_kw(shares: np.ndarray, room_kw: np.ndarray, charger: int) -> float:
    headroom_kw = np.inf
    for limit in range(len(room_kw)):
        if shares[limit, charger] > 0:
            headroom_kw = min(headroom_kw, room_kw[limit] / shares[limit, charger])
    return max(headroom_kw, 0.0)


@kernel
def _set_power(power_kw: np.ndarray, charger: int, value_kw: float, shares: np.ndarray, room_kw: np.ndarray) -> None:
    for limit in range(len(room_kw)):
        room_kw[limit] -= shares[limit, charger] * (value_kw - power_kw[charger])
    power_kw[charger] = value_kw


@kernel
def _fill_in_order(batch: _Allocation) -> None:
    shares, minimum_kw, increment_kw = batch.shares, batch.minimum_kw, batch.increment_kw
    for lot in range(len(batch.queues)):
        power_kw, wanted_kw, room_kw = batch.power_kw[lot], batch.wanted_kw[lot], batch.room_kw[lot]
        for charger in batch.queues[lot]:
            if wanted_kw[charger] > 0:
                offer_kw, step_kw = max(wanted_kw[charger], minimum_kw[charger]), increment_kw[charger]
                if step_kw > 0:
                    offer_kw = math.ceil(offer_kw / step_kw - _NEGLIGIBLE_AMPS) * step_kw
                offer_kw = min(offer_kw, power_kw[charger] + _headroom_kw(shares, room_kw, charger))
                _set_power(power_kw, charger, allowed_kw(offer_kw, minimum_kw[charger], step_kw), shares, room_kw)


@kernel
def _fill_evenly(batch: _Allocation) -> None:
    """Switch on as many as fit, raise them alike until each is satisfied or meets a limit, then round down."""
    shares, minimum_kw, increment_kw = batch.shares, batch.minimum_kw, batch.increment_kw
    for lot in range(len(batch.queues)):
        power_kw, wanted_kw, room_kw = batch.power_kw[lot], batch.wanted_kw[lot], batch.room_kw[lot]
        rising = []
        for charger in batch.queues[lot]:
            if wanted_kw[charger] > 0 and _headroom_kw(shares, room_kw, charger) >= minimum_kw[charger]:
                _set_power(power_kw, charger, max(power_kw[charger], minimum_kw[charger]), shares, room_kw)
                rising.append(charger)
        while rising:
            rise_kw = np.inf
            for limit in range(len(room_kw)):
                users = sum([shares[limit, charger] for charger in rising])
                rise_kw = min(rise_kw, room_kw[limit] / users) if users > 0 else rise_kw
            for charger in rising:
                rise_kw = max(min(rise_kw, wanted_kw[charger] - power_kw[charger]), 0.0)
            for charger in rising:
                _set_power(power_kw, charger, power_kw[charger] + rise_kw, shares, room_kw)
            rising = [
                charger
                for charger in rising
                if min(wanted_kw[charger] - power_kw[charger], _headroom_kw(shares, room_kw, charger)) > TOLERANCE_KW
            ]
        for charger in batch.queues[lot]:
            rounded_kw = allowed_kw(power_kw[charger], minimum_kw[charger], increment_kw[charger])
            _set_power(power_kw, charger, rounded_kw, shares, room_kw)


def within_currents(hardware: Hardware, planned_kw: np.ndarray, owed_kw: np.ndarray | None = None) -> np.ndarray:
    """A plan for one step, moved onto allowed currents without raising its total. Discharging is left as it is.

    Those who are owed most go first. By default a charger is owed what was planned.
    """
    if not hardware.has_current_rule:
        return planned_kw
    owed_kw = np.where(planned_kw < 0, 0.0, planned_kw if owed_kw is None else owed_kw)
    offered_kw = allocate(hardware, owed_kw, planned_kw.clip(min=0).sum() + _NEGLIGIBLE_KW, -owed_kw)
    return offered_kw + planned_kw.clip(max=0)
