"""What a site's records say of its power: each charger's rating, each vehicle's power, and today's load."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from evgym.core.clock import Clock
from evgym.data.sessions.records import Sessions

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

USUAL_RATINGS_KW = np.array(
    [3.7, 6.6, 7.4, 9.6, 11, 16.5, 19.2, 22, 43, 50, 75, 100, 120, 150, 200, 250, 350, 500, 1000]
)
FASTEST_AC_KW = 22.0
_SINGLE_PHASE_KW = 7.4  # what most vehicles take from a faster AC charger
_WITHIN_RATING = 1.01
_MISTIMED_SHARE = 0.02  # of a charger's sessions, whose charging times may be too short to be true
_MISREAD_SHARE = 0.003  # of a charger's energy, which may lie above its rating because of a wrong time or reading


@dataclass(frozen=True)
class RecordedPower:
    rating_kw: np.ndarray
    """(chargers,) From the lowest to the highest."""
    charger_kw: np.ndarray
    """(sessions,) The rating of the charger that each used."""
    vehicle_kw: np.ndarray
    """(sessions,) The most that each vehicle takes."""
    measured: np.ndarray
    """(sessions,) Whether its power or its charging time is recorded."""
    stated_ratings: bool

    @classmethod
    def of(cls, config: "LotConfig", sessions: Sessions) -> Self:
        """An explicit setting wins over the records."""
        stay_hours = (sessions.departure_s - sessions.arrival_s) / 3600
        shown_kw = sessions.energy_kwh / (sessions.charging_s / 3600)
        shown_kw = np.where(np.isnan(shown_kw), sessions.power_kw, shown_kw)
        measured = np.isfinite(shown_kw)
        least_kw = np.fmax(shown_kw, sessions.energy_kwh / stay_hours)
        outlet = np.where(sessions.outlet >= 0, sessions.outlet, len(sessions.ports))  # the unnamed are one outlet
        by_outlet_kw = _ratings_kw(outlet, len(sessions.ports) + 1, shown_kw, sessions)
        rating_kw = np.repeat(by_outlet_kw, [*sessions.ports, sessions.chargers - sessions.ports.sum()])
        charger_kw = by_outlet_kw[outlet]
        # Without a measured power, a vehicle at a DC charger takes its rating, and one at an AC charger one phase.
        fast = np.where(sessions.outlet >= 0, charger_kw, least_kw) > FASTEST_AC_KW
        assumed_kw = np.where(fast, charger_kw, np.maximum(_rounded_up_kw(least_kw), _SINGLE_PHASE_KW))
        if config.charger_kw != "records":
            rating_kw[:] = charger_kw[:] = assumed_kw[:] = config.charger_kw
        if config.chargers:  # as many of each rating, in proportion
            rating_kw = np.quantile(
                rating_kw, (np.arange(config.chargers) + 0.5) / config.chargers, method="inverted_cdf"
            )
        vehicle_kw = np.where(measured, least_kw, assumed_kw) if config.vehicles.recorded_power else charger_kw
        return cls(np.sort(rating_kw), charger_kw, vehicle_kw, measured, bool(np.isfinite(sessions.rating_kw).any()))

    @property
    def drawn_kw(self) -> np.ndarray:
        """(sessions,) What each draws when nothing holds it back."""
        return np.minimum(self.vehicle_kw, self.charger_kw)

    def since(self, first: int) -> Self:
        later = slice(first, None)
        return replace(
            self, charger_kw=self.charger_kw[later], vehicle_kw=self.vehicle_kw[later], measured=self.measured[later]
        )


def _rounded_up_kw(power_kw: np.ndarray) -> np.ndarray:
    return USUAL_RATINGS_KW[np.searchsorted(USUAL_RATINGS_KW[:-1], power_kw)]


def _ratings_kw(outlet: np.ndarray, outlets: int, shown_kw: np.ndarray, sessions: Sessions) -> np.ndarray:
    """For each outlet: its stated rating, or else the lowest usual one that its sessions allow."""
    energy_kwh = np.bincount(outlet, sessions.energy_kwh, outlets)
    stay_hours, counts = (sessions.departure_s - sessions.arrival_s) / 3600, np.bincount(outlet, minlength=outlets)

    def too_low(rating_kw: float) -> np.ndarray:
        lost_kwh = np.bincount(outlet, (sessions.energy_kwh - rating_kw * stay_hours).clip(min=0), outlets)
        faster = np.bincount(outlet, shown_kw > _WITHIN_RATING * rating_kw, outlets)
        return (lost_kwh > _MISREAD_SHARE * energy_kwh) | (faster > _MISTIMED_SHARE * counts)

    rating_kw = USUAL_RATINGS_KW[np.sum([too_low(each) for each in USUAL_RATINGS_KW[:-1]], axis=0)]
    # A charger that only slow vehicles or long stays have used is taken to be like its neighbours.
    common_kw = rating_kw[outlet][rating_kw[outlet] <= FASTEST_AC_KW]
    if common_kw.size:
        rating_kw = rating_kw.clip(min=min(np.quantile(common_kw, 0.75, method="higher"), _SINGLE_PHASE_KW))
    stated_kw = np.zeros(outlets)
    np.fmax.at(stated_kw, outlet, sessions.rating_kw)
    rating_kw = np.where(stated_kw > 0, stated_kw, rating_kw)
    if not energy_kwh[-1]:  # chargers that only overlapping sessions reveal
        rating_kw[-1] = np.quantile(rating_kw[outlet], 0.5, method="higher")
    return rating_kw


@dataclass(frozen=True)
class TodaysCharging:
    """Every recorded vehicle charging from its arrival, at its full power, with no limit on the site."""

    times_s: np.ndarray
    energy_kwh: np.ndarray
    """What has been delivered by each of those times."""

    @classmethod
    def of(cls, sessions: Sessions, drawn_kw: np.ndarray) -> Self:
        done_s = np.minimum(sessions.arrival_s + 3600 * sessions.energy_kwh / drawn_kw, sessions.departure_s)
        return cls.between(sessions.arrival_s, done_s, drawn_kw)

    @classmethod
    def between(cls, start_s: np.ndarray, done_s: np.ndarray, drawn_kw: np.ndarray) -> Self:
        times_s = np.concatenate([start_s, done_s])
        order = np.argsort(times_s, kind="stable")
        load_kw = np.concatenate([drawn_kw, -drawn_kw])[order].cumsum().clip(min=0)
        return cls(times_s[order], np.append(0, (load_kw[:-1] * np.diff(times_s[order])).cumsum() / 3600))

    def between_kw(self, edges_s: np.ndarray) -> np.ndarray:
        """The mean power from each of these instants to the next."""
        return 3600 * np.diff(np.interp(edges_s, self.times_s, self.energy_kwh)) / np.diff(edges_s)

    def todays_load_kw(self, clock: Clock) -> np.ndarray:
        """(steps,)"""
        return self.between_kw(clock.start_s + 60.0 * clock.step_minutes * np.arange(clock.steps + 1))
