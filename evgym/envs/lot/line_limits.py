"""The compiled cuts that keep each line of a wiring within its amperes.

Currents add as phasors, so lowering one charger can raise another line's current. Powers are therefore raised from
nothing, which passes through no overload, and the lines are checked again after every other cut.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from evgym.core.compiling import inlined, lean
from evgym.core.records import filled, record
from evgym.envs.lot.limits import EXPORT, IMPORT, TOLERANCE_KW, allowed_kw, cut_to_site, next_offer_kw
from evgym.envs.lot.lines import Lines

CUT_AT, FULL_AT = "cut_kw: ", "full_hours: "
"""Before a name of equipment: its key in a step's `info`, and in the summary."""
FULL_LOADING = 0.95
"""Equipment counts as full in a step if it cut the action, or if a line of it carried this share of its limit."""
_OVERLOAD = 1 + 1e-9
_ATTEMPTS = 7
_OWED_AND_OFF, _OWED, _SWITCHED_OFF, _LOWERED = range(4)
_TURN_STRIDE = (math.sqrt(5) - 1) / 2  # of the way round: any run of steps then spreads its turns over all vehicles
_TAP = record(u8="line", c16="per_kw")
_BRANCH = record(u8="first_tap stop_tap", i8="held_by", f8="power_kw share")


class Network(NamedTuple):
    """`Lines` for kernels. A tap is what one kW on a branch adds to a line's loading, where 1 is the limit."""

    branch_of: np.ndarray  # (chargers,)
    taps: np.ndarray  # by branch
    owner: np.ndarray  # (lines,)
    branches: np.ndarray  # their taps, and room for the cuts' sums
    loading: np.ndarray
    rise: np.ndarray  # (lines,) each: complex, and also room for sums

    @classmethod
    def of(cls, lines: Lines | None, chargers: int) -> Self:
        per_kw = lines.loading_per_kw if lines else np.empty((0, 1), complex)
        branch, line = np.nonzero(per_kw.T)
        edges = np.searchsorted(branch, np.arange(per_kw.shape[1] + 1))
        return cls(
            (lines.branch if lines else np.zeros(chargers)).astype(np.uint64),
            filled(_TAP, line=line, per_kw=per_kw[line, branch]),
            (lines.owner if lines else line).astype(np.uint64),
            filled(_BRANCH, first_tap=edges[:-1], stop_tap=edges[1:], held_by=0, power_kw=0, share=0),
            *(np.zeros(len(per_kw), complex) for _ in range(2)),
        )

    def for_slots(self, slots: int) -> tuple[np.ndarray, ...]:
        """With a row of sums for each slot, so that each thread has its own."""
        sums = (np.tile(each, (slots, 1)) for each in (self.branches, self.loading, self.rise))
        return self.branch_of, self.taps, self.owner, *sums


@inlined
def squared(phasor: complex) -> float:
    return phasor.real * phasor.real + phasor.imag * phasor.imag


@inlined
def reach(loading: complex, direction: complex, most: float) -> float:
    """How many times `direction` can be added before the loading's magnitude passes `most`, or grows beyond it."""
    along, size = loading.real * direction.real + loading.imag * direction.imag, squared(direction)
    if size == 0:
        return math.inf
    return max((math.sqrt(along * along + size * max(most * most - squared(loading), 0.0)) - along) / size, 0.0)


@inlined
def add_load(loading: np.ndarray, taps: np.ndarray, branch: np.record, power_kw: float) -> None:
    for index in range(branch.first_tap, branch.stop_tap):
        tap = taps[index]
        loading[tap.line] += complex(tap.per_kw.real * power_kw, tap.per_kw.imag * power_kw)


@inlined
def headroom_kw(loading: np.ndarray, taps: np.ndarray, branch: np.record) -> float:
    """How much more a branch can draw."""
    most_kw = math.inf
    for index in range(branch.first_tap, branch.stop_tap):
        most_kw = min(most_kw, reach(loading[taps[index].line], taps[index].per_kw, 1.0))
    return most_kw


@lean
def cut_wired(
    draws: np.ndarray,
    count: int,
    ports: np.ndarray,
    network: Network,
    battery_kw: float,
    room_kw: tuple[float, float],
    turn: int,
    cut_at_kw: np.ndarray,
) -> tuple[float, float, float, float]:
    """Cut the draws to the lines, the site's room for import and export, and the chargers' currents.

    Return the battery's power, and those three cuts. Each piece of equipment adds its own to `cut_at_kw`, and
    `network.loading` is left as it results. `turn` decides who is offered first what rounding frees.
    """
    cut_lines_kw = cut_site_kw = rounded_kw = 0.0
    overloaded = _load(draws, count, network)
    for attempt in range(_ATTEMPTS + 1):
        if overloaded:  # a margin that doubles ends any to and fro between the cuts
            cut_lines_kw += _cut_to_lines(draws, count, network, 1 - (2**attempt - 1) / (2**_ATTEMPTS - 1), cut_at_kw)
        battery_kw, cut_import_kw = cut_to_site(draws, count, battery_kw, room_kw[0], IMPORT)
        was_cut = overloaded or cut_import_kw > 0
        if was_cut:
            rounded_kw += _round(draws, count, ports, network, turn)
        battery_kw, cut_export_kw = cut_to_site(draws, count, battery_kw, room_kw[1], EXPORT)
        cut_site_kw += cut_import_kw + cut_export_kw
        if not (was_cut or cut_export_kw > 0):
            break
        overloaded = _load(draws, count, network)
        if not overloaded:
            break
    return battery_kw, cut_lines_kw, cut_site_kw, rounded_kw


@lean
def _load(draws: np.ndarray, count: int, network: Network) -> bool:
    """Set the loading that the draws cause, and return whether any line is overloaded."""
    branches, loading = network.branches, network.loading
    for branch in range(len(branches)):
        branches[branch].power_kw = 0.0
    for place in range(count):
        branches[network.branch_of[draws[place].charger]].power_kw += draws[place].power_kw
    loading[:] = 0.0
    for branch in range(len(branches)):
        if branches[branch].power_kw != 0:
            add_load(loading, network.taps, branches[branch], branches[branch].power_kw)
    highest = 0.0
    for line in range(len(loading)):
        highest = max(highest, squared(loading[line]))
    return highest > _OVERLOAD


@inlined
def _cut_to_lines(draws: np.ndarray, count: int, network: Network, most: float, cut_at_kw: np.ndarray) -> float:
    """Give what is guaranteed as far as the lines carry it, and then the rest up to a loading of `most`."""
    branches, cut_kw, guarantees = network.branches, 0.0, False
    network.loading[:] = 0.0
    for place in range(count):
        draw = draws[place]
        draw.guaranteed_kw = min(draw.guaranteed_kw, max(draw.power_kw, 0.0))
        guarantees |= draw.guaranteed_kw > 0
    for stage in range(0 if guarantees else 1, 2):
        for index in range(len(branches)):
            branches[index].power_kw = 0.0
        for place in range(count):
            draw = draws[place]
            part_kw = draw.power_kw - draw.guaranteed_kw if stage else draw.guaranteed_kw
            branches[network.branch_of[draw.charger]].power_kw += part_kw
        _raise_together(network, most if stage else 1.0)
        for place in range(count):
            draw = draws[place]
            branch = branches[network.branch_of[draw.charger]]
            if branch.share < 1 or most <= 0:
                part_kw = draw.power_kw - draw.guaranteed_kw if stage else draw.guaranteed_kw
                lost_kw = part_kw * (1 - branch.share) if most > 0 else part_kw
                draw.power_kw -= lost_kw
                draw.guaranteed_kw -= 0.0 if stage else lost_kw
                cut_at_kw[network.owner[network.taps[branch.held_by].line]] += abs(lost_kw)
                cut_kw += abs(lost_kw)
    return cut_kw


@lean
def _raise_together(network: Network, most: float) -> None:
    """Give all branches the same share of their powers, and more to those whose lines are not yet full."""
    branches, taps, loading, rise = network.branches, network.taps, network.loading, network.rise
    for index in range(len(branches)):
        branches[index].share, branches[index].held_by = 1.0, branches[index].first_tap
    level, full = 0.0, -1
    for _ in range(len(loading) + 1):
        rise[:] = 0.0
        for index in range(len(branches)):
            branch = branches[index]
            if branch.power_kw != 0:
                for tap in range(branch.first_tap, branch.stop_tap):
                    if np.int64(taps[tap].line) == full:
                        branch.share, branch.held_by, branch.power_kw = level, tap, 0.0
                add_load(rise, taps, branch, branch.power_kw)
        step, full = 1 - level, -1
        for line in range(len(loading)):
            if squared(loading[line] + step * rise[line]) > most * most:
                times = reach(loading[line], rise[line], most)
                if times < step:
                    step, full = times, line
        for line in range(len(loading)):
            loading[line] += step * rise[line]
        level += step
        if full < 0:
            break


@inlined
def _claim(draw: np.record) -> int:
    if draw.power_kw < draw.guaranteed_kw - TOLERANCE_KW:
        return _OWED_AND_OFF if draw.power_kw == 0 else _OWED
    return _SWITCHED_OFF if draw.power_kw == 0 else _LOWERED


@inlined
def _round(draws: np.ndarray, count: int, ports: np.ndarray, network: Network, turn: int) -> float:
    """Round the draws that were cut down to allowed currents, and return the power lost.

    What that frees raises others by one current each where the lines allow: first those that lost a part of what
    is guaranteed, then those that were switched off.
    """
    freed_kw, first = 0.0, _SWITCHED_OFF
    for place in range(count):
        draw = draws[place]
        if 0 < draw.power_kw < draw.wanted_kw:
            rounded_kw = min(allowed_kw(draw.power_kw, ports[draw.charger]), draw.wanted_kw)
            freed_kw += draw.power_kw - rounded_kw
            draw.power_kw = rounded_kw
            first = min(first, _claim(draw))
    if freed_kw <= TOLERANCE_KW:
        return freed_kw
    _load(draws, count, network)
    loading, taps = network.loading, network.taps
    for claim in range(first, _LOWERED + 1):
        place = int(turn * _TURN_STRIDE % 1 * count)
        for _ in range(count):
            draw, place = draws[place], place + 1 if place + 1 < count else 0
            if not 0 <= draw.power_kw < draw.wanted_kw or _claim(draw) != claim:
                continue
            more_kw = min(next_offer_kw(draw.power_kw, ports[draw.charger]), draw.wanted_kw) - draw.power_kw
            branch, fits = network.branches[network.branch_of[draw.charger]], 0 < more_kw <= freed_kw + TOLERANCE_KW
            tap = branch.first_tap
            while fits and tap < branch.stop_tap:
                fits = squared(loading[taps[tap].line] + more_kw * taps[tap].per_kw) <= _OVERLOAD
                tap += np.uint64(1)
            if fits:
                add_load(loading, taps, branch, more_kw)
                draw.power_kw += more_kw
                freed_kw -= more_kw
    return freed_kw
