"""From open commitments to whole ones: round what the scenarios do on average, and let them answer."""

import numpy as np

from evgym.baselines.sharing.commitments import CHARGE, DISCHARGE, IDLE, OPEN, STORES, store_can_follow
from evgym.baselines.sharing.effort import Deadline
from evgym.baselines.sharing.recourse import Sample
from evgym.envs.sharing.site import BACKWARD, BATTERY, FORWARD

_USED_KW = 1e-6
_HEAT_ROUNDS_UP = 0.25
"""A heat store runs if the scenarios use this share of its lowest rate."""
_SHARES_A_ROUND = {
    "meter": (0.5, 1),
    "rack": (0.5, 1),
    "link": (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 0.9, 0.9, 1),
}
"""The share of the contested hours that each round decides, the clearest first."""


def round_generators(sample: Sample, hours: range, deadline: Deadline) -> None:
    sample.settle()
    for hour in hours:
        _decide(sample, "generator", hour, _largest(sample.mean(sample.model.generator_on[:, hour])))
        _settle(sample, deadline)


def round_devices(sample: Sample, hours: range, deadline: Deadline) -> None:
    """Decide the open generators, stores and boilers in `hours`.

    What one rounding gets wrong, the devices that are still open make up for. After the deadline they do not.
    """
    model, during = sample.model, slice(hours.start, hours.stop)
    round_generators(sample, hours, deadline)
    for hour in hours:
        for index, kind in enumerate(STORES):
            _decide(sample, kind, hour, _store_modes(sample, index, hour))
        _settle(sample, deadline)
    sample.settle()
    saved = sample.mean(model.boiler_kw) * model.prices.heat_shortage_price
    _decide(sample, "boiler", during, saved[during] > model.network.buildings.boiler_cost + _USED_KW)
    sample.settle()


def round_directions(sample: Sample, deadline: Deadline) -> None:
    """Decide the open meters, racks and links."""
    for kind, shares in _SHARES_A_ROUND.items():
        # Pools have no links to decide.
        for share in shares if any(gate.kind == kind for gate in sample.model.gates) else ():
            _round_contested(sample, kind, share)
            _settle(sample, deadline)
    sample.settle()


def _settle(sample: Sample, deadline: Deadline) -> None:
    if not deadline.passed:
        sample.settle()


def _decide(sample: Sample, kind: str, hours: int | slice, modes: np.ndarray) -> None:
    cells = hours, sample.model.columns[kind]
    sample.modes[cells] = np.where(sample.modes[cells] == OPEN, modes, sample.modes[cells])


def _largest(shares: np.ndarray) -> np.ndarray:
    """Linked devices stand in for each other, so as many are chosen as their shares add up to."""
    rank = np.argsort(np.argsort(-shares, kind="stable"))
    return rank < round(shares.clip(max=1).sum())


def _store_modes(sample: Sample, index: int, hour: int) -> np.ndarray:
    model = sample.model
    stores, columns = model.network.stores[:, index], model.columns[STORES[index]]
    gain_kw = sample.mean(model.gain_kw[index][:, hour]) - sample.mean(model.loss_kw[index][:, hour])
    modes = np.full(len(columns), IDLE)
    for mode, power_kw, least in ((CHARGE, gain_kw, "min_charge_kw"), (DISCHARGE, -gain_kw, "min_discharge_kw")):
        shares = power_kw.clip(min=0) / stores[least].clip(min=1e-3)
        for site in np.flatnonzero(shares > _USED_KW):
            so_far = sample.modes[:hour, columns[site]]
            shares[site] *= store_can_follow(stores[site], sample.store_kwh[site, index], np.append(so_far, mode))
        # Heat cannot be passed on, and too much of it is only spilled.
        modes[_largest(shares) if index == BATTERY else shares >= _HEAT_ROUNDS_UP] = mode
    return modes


def _round_contested(sample: Sample, kind: str, share: float) -> None:
    """Decide a share of the devices that the scenarios use both ways, the clearest first, or else all."""
    model = sample.model
    usual, other = (sample.mean(gate.variables) for gate in model.gates if gate.kind == kind)
    modes = 1 * (other > usual + _USED_KW)
    decided = sample.modes[:, model.columns[kind]]
    contested = (decided == OPEN) & (np.minimum(usual, other) > _USED_KW)
    lead = np.abs(usual - other)
    if kind == "link":
        # An idle link points at the site that is nearer its limit.
        ends = model.network.link_ends
        spare_kw = (model.sites.import_limit_kw - model.sites.electric_kw)[:, ends]
        modes = np.where(np.maximum(usual, other) > _USED_KW, modes, spare_kw[..., 0] < spare_kw[..., 1])
        # A site's last link gives it the direction that it lacks, so its links are decided one at a time.
        has_forward, has_backward, has_open = (
            _among_siblings(decided == mode, ends[:, 0]) for mode in (FORWARD, BACKWARD, OPEN)
        )
        modes = np.where(
            (has_forward ^ has_backward) & ~has_open & (contested | (lead <= _USED_KW)), has_forward, modes
        )
        rank = np.where(contested, lead + 1e-9 * np.arange(len(ends)), -1)
        best = np.full((len(rank), len(model.network.names)), -1.0)
        np.maximum.at(best.T, ends[:, 0], rank.T)
        contested &= rank >= best[:, ends[:, 0]]
    if share < 1 and contested.any():
        modes = np.where(contested & (lead >= np.quantile(lead[contested], 1 - share)), modes, OPEN)
    _decide(sample, kind, slice(None), modes)


def _among_siblings(marked: np.ndarray, first_end: np.ndarray) -> np.ndarray:
    """(hours, links) Whether another link with the same first end is marked."""
    counts = np.zeros((len(marked), first_end.max(initial=0) + 1), int)
    np.add.at(counts.T, first_end, marked.T)
    return counts[:, first_end] > marked
