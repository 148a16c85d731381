"""The compiled cuts that keep an equipped lot's chargers within their currents and their limits in kW."""

import math

import numpy as np

from evgym.core.compiling import inlined, kernel, lean

TOLERANCE_KW = 1e-9
IMPORT, EXPORT = 1.0, -1.0
_ROUNDING_KW = 1e-5  # a float32 action that means exactly 6 A must not fall below it


@inlined
def allowed_kw(power_kw: float, port: np.record) -> float:
    """The highest power up to `power_kw` that a charger can offer."""
    if power_kw < port.minimum_kw - _ROUNDING_KW:
        return 0.0
    if port.listed:
        index = port.listed - 1
        while index and port.listed_kw[index] > power_kw + _ROUNDING_KW:
            index -= 1
        return port.listed_kw[index]
    if port.increment_kw > 0:
        return math.floor((power_kw + _ROUNDING_KW) / port.increment_kw) * port.increment_kw
    return power_kw


@inlined
def allowed_at_least_kw(power_kw: float, port: np.record) -> float:
    """The lowest power from `power_kw` up that a charger can offer, if its rating reaches so far."""
    power_kw = max(power_kw, port.minimum_kw)
    if port.listed:
        index = 0
        while index < port.listed - 1 and port.listed_kw[index] < power_kw - _ROUNDING_KW:
            index += 1
        return port.listed_kw[index]
    if port.increment_kw > 0:
        return math.ceil((power_kw - _ROUNDING_KW) / port.increment_kw) * port.increment_kw
    return power_kw


@inlined
def next_offer_kw(offer_kw: float, port: np.record) -> float:
    """The offer after this one. Where there are no steps between currents, it is the same."""
    return allowed_at_least_kw(offer_kw + 2 * _ROUNDING_KW * (port.increment_kw > 0), port)


@inlined
def kept_shares(load_kw: float, guaranteed_kw: float, limit_kw: float) -> tuple[float, float]:
    """To bring a load down to a limit: the shares kept of what is guaranteed, and of the rest, which is cut first."""
    if guaranteed_kw >= limit_kw:
        return limit_kw / max(guaranteed_kw, TOLERANCE_KW), 0.0
    return 1.0, (limit_kw - guaranteed_kw) / (load_kw - guaranteed_kw)


@inlined
def cut_draw(draw: np.record, kept: tuple[float, float]) -> None:
    extra_kw = draw.power_kw - draw.guaranteed_kw
    draw.guaranteed_kw *= kept[0]
    draw.power_kw = draw.guaranteed_kw + extra_kw * kept[1]


@inlined
def _load_kw(draws: np.ndarray, count: int, wiring: np.ndarray, limit: int) -> float:
    load_kw = 0.0
    for place in range(count):
        load_kw += wiring[limit, draws[place].charger] * abs(draws[place].power_kw)
    return load_kw


@lean
def cut_to_wiring(
    draws: np.ndarray, count: int, wiring: np.ndarray, wiring_limit_kw: np.ndarray, guarantees: bool
) -> float:
    """Scale the first `count` draws under each limit that they exceed, inner limits first. Return the power cut."""
    cut_kw = 0.0
    for limit in range(len(wiring)):
        load_kw = _load_kw(draws, count, wiring, limit)
        if load_kw > wiring_limit_kw[limit] + TOLERANCE_KW:
            guaranteed_kw = 0.0
            for place in range(count if guarantees else 0):
                guaranteed_kw += wiring[limit, draws[place].charger] * draws[place].guaranteed_kw
            kept = kept_shares(load_kw, guaranteed_kw, wiring_limit_kw[limit])
            for place in range(count):
                draw = draws[place]
                if wiring[limit, draw.charger]:
                    before_kw = draw.power_kw
                    cut_draw(draw, kept)
                    cut_kw += abs(before_kw - draw.power_kw)
    return cut_kw


@lean
def cut_to_site(draws: np.ndarray, count: int, battery_kw: float, room_kw: float, sign: float) -> tuple[float, float]:
    """Keep the net flow in the direction `sign` within `room_kw`. Return the battery's power, and the cut."""
    net_kw, cuttable_kw, guaranteed_kw = sign * battery_kw, 0.0, 0.0
    for place in range(count):
        net_kw += sign * draws[place].power_kw
        cuttable_kw += max(sign * draws[place].power_kw, 0.0)
    excess_kw = net_kw - max(room_kw, 0.0)
    if excess_kw <= TOLERANCE_KW:
        return battery_kw, 0.0
    from_battery_kw = min(excess_kw, max(sign * battery_kw, 0.0))
    if excess_kw > from_battery_kw:
        for place in range(count if sign == IMPORT else 0):
            guaranteed_kw += draws[place].guaranteed_kw
        kept = kept_shares(cuttable_kw, guaranteed_kw, max(cuttable_kw - (excess_kw - from_battery_kw), 0.0))
        for place in range(count):
            if sign * draws[place].power_kw > 0:
                cut_draw(draws[place], kept)
    return battery_kw - sign * from_battery_kw, excess_kw


@kernel
def round_after_cut(
    draws: np.ndarray, count: int, ports: np.ndarray, wiring: np.ndarray, wiring_limit_kw: np.ndarray
) -> float:
    """Round the draws that were cut down to allowed currents, and return the power lost.

    What that frees switches chargers back on at their least current, so that a crowded lot does not go dark.
    """
    freed_kw, switched_off = 0.0, False
    for place in range(count):
        draw, port = draws[place], ports[draws[place].charger]
        if 0 < draw.power_kw < draw.wanted_kw:
            rounded_kw = min(allowed_kw(draw.power_kw, port), draw.wanted_kw)
            freed_kw += draw.power_kw - rounded_kw
            draw.power_kw = rounded_kw
            switched_off |= rounded_kw == 0
    if not switched_off:
        return freed_kw
    room_kw = np.empty(len(wiring))
    for limit in range(len(wiring)):
        room_kw[limit] = wiring_limit_kw[limit] - _load_kw(draws, count, wiring, limit)
    for place in range(count):
        draw, port = draws[place], ports[draws[place].charger]
        least_kw = min(max(port.minimum_kw, port.increment_kw), draw.wanted_kw)
        if draw.power_kw != 0 or not 0 < least_kw <= freed_kw:
            continue
        fits = True
        for limit in range(len(wiring)):
            fits &= wiring[limit, draw.charger] * least_kw <= room_kw[limit] + TOLERANCE_KW
        if fits:
            draw.power_kw = least_kw
            freed_kw -= least_kw
            for limit in range(len(wiring)):
                room_kw[limit] -= wiring[limit, draw.charger] * least_kw
    return freed_kw
