"""The chargers and their wiring, as arrays."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from evgym.core.errors import ConfigError, suggest
from evgym.envs.lot.equipment import ChargerGroup, Circuit
from evgym.envs.lot.ratings import FASTEST_AC_KW

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

_PHASES = "ABC"


@dataclass(frozen=True)
class Hardware:
    rating_kw: np.ndarray
    """(chargers,) The most that each can offer."""
    minimum_kw: np.ndarray
    """(chargers,) The least, other than 0."""
    increment_kw: np.ndarray
    """(chargers,) The power of one ampere where currents are whole, or else 0."""
    dc: np.ndarray
    wiring: np.ndarray
    """(limits, chargers) The share of each charger's power that counts against each limit; inner limits first."""
    wiring_limit_kw: np.ndarray

    @classmethod
    def of(cls, config: "LotConfig", usual_kw: np.ndarray) -> Self:
        """`usual_kw` has each charger's rating, unless the config gives groups."""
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
            ampere_kw = ~dc * current.volts * np.count_nonzero(phase_share, axis=0) / 1000
            minimum_kw = ampere_kw * (np.ceil(current.minimum_amps) if current.whole_amps else current.minimum_amps)
            if current.whole_amps:
                increment_kw = ampere_kw
                rating_kw[~dc] = np.floor(rating_kw[~dc] / ampere_kw[~dc] + 1e-9) * ampere_kw[~dc]
            if (rating_kw < np.maximum(minimum_kw, increment_kw)).any():
                raise ConfigError("'current': the least current is above a charger's rating. Lower it, or the volts.")
        return cls(rating_kw, minimum_kw, increment_kw, dc, *_limits(config, each, phase_share))

    @property
    def has_current_rule(self) -> bool:
        return bool(self.minimum_kw.any() or self.increment_kw.any())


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
