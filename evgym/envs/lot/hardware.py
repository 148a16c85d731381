"""The chargers and their wiring, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from evgym.core.errors import ConfigError, suggest
from evgym.core.records import record
from evgym.envs.lot.equipment import ChargerGroup, Circuit
from evgym.envs.lot.line_limits import Network
from evgym.envs.lot.lines import Lines, ampere_kw
from evgym.envs.lot.ratings import FASTEST_AC_KW
from evgym.envs.lot.wiring import MOST_CURRENTS, WiredChargers, Wiring

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

_PHASES = "ABC"
PORT = record(f8="rating_kw minimum_kw increment_kw", i8="listed", **{f"({MOST_CURRENTS},)f8": "listed_kw"})
"""A charger offers 0, or from `minimum_kw` to `rating_kw`. An `increment_kw` above 0 is the step between its offers.

If it offers only the first `listed` of `listed_kw`, the increment is the widest step between those.
"""


@dataclass(frozen=True)
class Hardware:
    rating_kw: np.ndarray
    """(chargers,) The most that each can offer."""
    minimum_kw: np.ndarray
    """(chargers,) The least, other than 0."""
    increment_kw: np.ndarray
    """(chargers,) The widest step between its offers, or 0 where any current will do."""
    dc: np.ndarray
    wiring: np.ndarray
    """(limits, chargers) The share of each charger's power that counts against each limit in kW; inner limits first."""
    wiring_limit_kw: np.ndarray
    lines: Lines | None = None
    """The limits in amperes. A lot with these has none of the above."""
    listed_kw: tuple[np.ndarray, ...] = ()
    """With `lines`, each charger's offers if they are a list."""

    @classmethod
    def of(cls, config: "LotConfig", usual_kw: np.ndarray) -> Self:
        """`usual_kw` has each charger's rating, unless the config gives groups or a wiring."""
        if config.wiring:
            return cls._wired(config.wiring)
        kinds = zip(*np.unique(usual_kw, return_counts=True), strict=True)
        groups = config.charger_groups or tuple(
            ChargerGroup(count=count, rating_kw=kw, dc=config.charger_kw == "records" and bool(kw > FASTEST_AC_KW))
            for kw, count in kinds
        )
        each = [group for group in groups for _ in range(group.count)]
        dc = np.array([group.dc for group in each])
        median_kw = np.quantile(usual_kw, 0.5, method="lower")
        rating_kw = np.array([group.rating_kw or median_kw for group in each])
        phase_share = _phase_shares(each)
        minimum_kw, increment_kw = np.zeros((2, len(each)))
        if current := config.current:
            one_amp_kw = ~dc * current.volts * np.count_nonzero(phase_share, axis=0) / 1000
            minimum_kw = one_amp_kw * (np.ceil(current.minimum_amps) if current.whole_amps else current.minimum_amps)
            if current.whole_amps:
                increment_kw = one_amp_kw
                rating_kw[~dc] = np.floor(rating_kw[~dc] / one_amp_kw[~dc] + 1e-9) * one_amp_kw[~dc]
            if (rating_kw < np.maximum(minimum_kw, increment_kw)).any():
                raise ConfigError("'current': the least current is above a charger's rating. Lower it, or the volts.")
        return cls(rating_kw, minimum_kw, increment_kw, dc, *_limits(config, each, phase_share))

    @classmethod
    def _wired(cls, wiring: Wiring) -> Self:
        groups = [(group, ampere_kw(group.lines, wiring.volts_at(name))) for name, group in wiring.groups()]
        each = [(group, kw) for group, kw in groups for _ in range(group.size)]
        rating_kw, minimum_kw, increment_kw = np.array([_offered_amps(group) * kw for group, kw in each]).T.copy()
        dc, listed_kw = np.array([group.dc for group, _ in each]), (np.unique(g.currents) * kw for g, kw in each)
        no_limits = np.empty((0, len(each))), np.empty(0)
        return cls(rating_kw, minimum_kw, increment_kw, dc, *no_limits, Lines.of(wiring), tuple(listed_kw))

    @cached_property
    def ports(self) -> np.ndarray:
        """(chargers,) `PORT` records, for kernels."""
        ports = np.zeros(len(self.rating_kw), PORT)
        ports["rating_kw"], ports["minimum_kw"] = self.rating_kw, self.minimum_kw
        ports["increment_kw"] = self.increment_kw
        for port, listed_kw in zip(ports, self.listed_kw, strict=False):
            port["listed"], port["listed_kw"][: len(listed_kw)] = len(listed_kw), listed_kw
        return ports

    @cached_property
    def network(self) -> Network:
        """`lines` for kernels."""
        return Network.of(self.lines, len(self.rating_kw))

    @cached_property
    def has_current_rule(self) -> bool:
        return bool(self.minimum_kw.any() or self.increment_kw.any())


def _offered_amps(group: WiredChargers) -> np.ndarray:
    """The most, the least, and the widest step."""
    if group.currents:
        currents = np.unique(group.currents)
        return np.array([currents[-1], currents[0], np.diff(currents, prepend=0).max()])
    if group.whole_amps:
        return np.array([np.floor(group.most_amps), np.ceil(group.minimum_amps), 1])
    return np.array([group.most_amps, 0 if group.dc else group.minimum_amps, 0])


def _phase_shares(chargers: list[ChargerGroup]) -> np.ndarray:
    """(phases, chargers)"""
    shares = np.zeros((3, len(chargers)))
    for index, group in enumerate(chargers):
        phases = group.phases or ("three" if group.dc else "rotating")
        if phases == "three":
            shares[:, index] = 1 / 3
        else:
            shares[index % 3 if phases == "rotating" else _PHASES.index(phases), index] = 1
    return shares


def feeders(circuits: tuple[Circuit, ...], name: str | None) -> list[str]:
    """The circuits from `name` up to the transformer."""
    parents = {circuit.name: circuit.parent for circuit in circuits}
    path: list[str] = []
    while name is not None:
        if name not in parents:
            advice = suggest(name, parents) if parents else "Add it under [[circuits]]."
            raise ConfigError(f"there is no circuit '{name}'. {advice}")
        if name in path:
            raise ConfigError(f"the circuit '{name}' feeds itself. Correct its parent.")
        path.append(name)
        name = parents[name]
    return path


def _limits(config: "LotConfig", each: list[ChargerGroup], phase_share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    paths = [feeders(config.circuits, group.circuit) for group in each]
    limits: list[tuple[np.ndarray, float]] = []
    for circuit in sorted(config.circuits, key=lambda circuit: -len(feeders(config.circuits, circuit.name))):
        fed = np.array([circuit.name in path for path in paths], float)
        if circuit.phase_limit_kw:
            limits += [(fed * share, circuit.phase_limit_kw) for share in phase_share]
        limits.append((fed, circuit.limit_kw))
    if config.phase_limit_kw:
        limits += [(share, config.phase_limit_kw) for share in phase_share]
    return np.array([row for row, _ in limits]).reshape(-1, len(each)), np.array([kw for _, kw in limits], float)
