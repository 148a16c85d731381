"""What follows from a lot's config: its size, its calendar, its rates and its model of drivers."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from evgym.core.clock import Clock, midnight_s, next_month
from evgym.core.errors import ConfigError
from evgym.envs.common.config import site_timezone
from evgym.envs.common.history import History, weekdays_of
from evgym.envs.lot.arrivals import Arrivals, Statements, fit_drivers
from evgym.envs.lot.hardware import Hardware
from evgym.envs.lot.signals import Signals, SignalSource, steps_during
from evgym.tariffs.rates import Rates

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

PAPER_CHARGERS = 57
_WORTH_A_NOTE = 0.01  # a share of the energy


@dataclass(frozen=True)
class EpisodeWindow:
    """The dates of an episode."""

    start: date
    end: date
    signals: Signals
    weekdays: np.ndarray
    """(days,) Monday is 0, and a holiday is a Sunday."""
    day_start_hour: np.ndarray
    """(days,) Add a local time of day to get hours from the episode's start, also when clocks change."""

    @property
    def rates(self) -> Rates:
        return self.signals.rates

    @property
    def clock(self) -> Clock:
        return self.rates.clock


@dataclass(frozen=True)
class LotSite:
    """A lot's chargers, the dates of its episodes, and its model of drivers."""

    hardware: Hardware
    windows: tuple[EpisodeWindow, ...]
    arrivals: Arrivals
    statements: Statements
    highest_load_kw: float
    notes: tuple[str, ...]
    history: History | None
    """For drawing episodes. It holds the replayed dates too, so a policy must not read it."""

    @property
    def chargers(self) -> int:
        return len(self.hardware.rating_kw)

    @property
    def rating_kw(self) -> np.ndarray:
        """(chargers,) The most that each can offer, in kW."""
        return self.hardware.rating_kw

    def window_index(self, start: date) -> int:
        starts = [window.start for window in self.windows]
        if start not in starts:
            known = ", ".join(map(str, starts))
            raise ConfigError(f"The scenario starts on {start}, but this config's episodes start on {known}.")
        return starts.index(start)

    def window_from(self, start: date) -> EpisodeWindow:
        return self.windows[self.window_index(start)]


def build_site(config: "LotConfig") -> LotSite:
    timezone = site_timezone(config.timezone, config.tariff)
    arrivals, statements = config.arrivals, config.statements
    history, chargers = None, PAPER_CHARGERS
    spans = [(config.start, end_of(config, config.start))]
    if config.sessions:
        sessions = config.sessions.read(config.timezone, timezone)
        history = History.of(sessions, config.tariff, config.replay.start)
        timezone, chargers, spans = sessions.timezone, sessions.chargers, _replayed_spans(config, history)
        if history.split > history.first:
            arrivals, statements = fit_drivers(history)
    hardware = Hardware.of(config, config.chargers or chargers)
    notes = _replay_notes(config, history, hardware, spans[-1][1]) if history else []
    signals = SignalSource(config)
    windows = tuple(_window(signals, start, end, timezone) for start, end in spans)
    notes += dict.fromkeys(signals.notes)
    for event in config.demand_response:
        if not any(steps_during(event, window.clock).any() for window in windows):
            notes.append(f"The demand-response event of {event.start} lies outside every episode.")
    return LotSite(hardware, windows, arrivals, statements, signals.highest_load_kw, tuple(notes), history)


def end_of(config: "LotConfig", start: date) -> date:
    return next_month(start) if config.days == "month" else start + timedelta(days=config.days)


def _replayed_spans(config: "LotConfig", history: History) -> list[tuple[date, date]]:
    """As many whole episodes as fit. Records too short for one give one shorter episode."""
    spans, start = [], history.split
    while (end := end_of(config, start)) <= history.end:
        spans.append((start, end))
        start = end
    return spans or [(history.split, history.end)]


def _window(signals: SignalSource, start: date, end: date, timezone: str) -> EpisodeWindow:
    config, days = signals.config, (end - start).days
    clock = Clock.of_days(start, days, config.step_minutes, timezone)
    day_ends_s = np.array([midnight_s(start + timedelta(days=day + 1), timezone) for day in range(days)])
    day_start_hour = (day_ends_s - clock.start_s) / 3600 - 24
    return EpisodeWindow(start, end, signals.on(clock), weekdays_of(config.tariff, start, days), day_start_hour)


def _replay_notes(config: "LotConfig", history: History, hardware: Hardware, end: date) -> list[str]:
    sessions, one_day = history.sessions, timedelta(days=1)
    earlier, replayed = history.between(history.first, history.split), history.between(history.split, end)
    count = replayed.stop - replayed.start
    source = {
        "recorded": f"replay its {count:,} sessions",
        "resampled": "are earlier days, drawn by weekday and laid on the dates",
        "fitted": "are drawn from the fitted model, on the dates",
    }[config.replay.episodes]
    ratings = " and ".join(f"{rating:g}" for rating in np.unique(hardware.rating_kw))
    fastest_kw = hardware.rating_kw.max()
    notes = [
        *sessions.notes,
        f"The site has {len(hardware.rating_kw)} chargers of {ratings} kW, in "
        f"{sessions.timezone}. Episodes {source} from {history.split} to {end - one_day}, and each starts empty.",
        f"Models of drivers are fitted on the {earlier.stop:,} sessions from {history.first} "
        f"to {history.split - one_day}."
        if earlier.stop
        else "No records precede those dates, so controllers and training use the config's model of drivers.",
    ]
    if later := len(history.day) - replayed.stop:
        notes.append(f"{later:,} later sessions do not fill an episode and are not used.")
    energy_kwh = sessions.energy_kwh[replayed]
    stay_hours = (sessions.departure_s - sessions.arrival_s)[replayed] / 3600
    too_fast_kwh = (energy_kwh - fastest_kw * stay_hours).clip(min=0).sum()
    if too_fast_kwh > _WORTH_A_NOTE * energy_kwh.sum():
        notes.append(
            f"{too_fast_kwh / energy_kwh.sum():.0%} of the recorded energy was delivered faster than "
            f"{fastest_kw:g} kW, and is left out of the need. Set charger_kw to the site's rating."
        )
    if config.information == "declared" and np.isnan(sessions.stated_energy_kwh).all():
        notes.append("The records hold no statements by drivers, so declared information is the same as blind.")
    return notes
