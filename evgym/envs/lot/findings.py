"""What a reader must know of a replay of records: the notes, and the doubts that belong in the headline."""

from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from evgym.envs.common.history import History
from evgym.envs.lot.months import FITTED_DAYS, Month, listed
from evgym.envs.lot.recorded import RecordedPower

if TYPE_CHECKING:
    from evgym.envs.lot.config import LotConfig

_WORTH_A_NOTE = 0.01  # a share of the energy or of the peak
_ONE_DAY = timedelta(days=1)


def hardware_note(rating_kw: np.ndarray, timezone: str) -> str:
    ratings, counts = np.unique(rating_kw, return_counts=True)
    kinds = ", ".join(f"{count:,} of {rating:g} kW" for rating, count in zip(ratings, counts, strict=True))
    chargers = f"{len(rating_kw):,} chargers" + (f" of {ratings[0]:g} kW" if len(ratings) == 1 else f" ({kinds})")
    return f"The site has {chargers}, in {timezone}."


def power_notes(config: "LotConfig", power: RecordedPower) -> list[str]:
    notes = []
    if config.charger_kw == "records" and not config.charger_groups:
        notes.append(
            ("Ratings are those that the records state. Where they state none, a" if power.stated_ratings else "Each")
            + " charger's rating is the lowest usual one that its sessions allow. Set charger_kw if you know it."
        )
    if not config.vehicles.recorded_power or config.vehicles.limit_kw:
        return notes
    if power.measured.any():
        notes.append(
            f"For {power.measured.mean():.0%} of the sessions, the vehicle's power is the recorded one, from its "
            f"charging time or a power column (median {np.median(power.drawn_kw[power.measured]):.1f} kW). If the site "
            "manages charging already, its vehicles could take more, and today's practice includes that management. "
            "Set vehicles.limit_kw to simulate them at full power."
        )
    if too_fast := np.count_nonzero(power.measured & (power.vehicle_kw > 1.05 * power.charger_kw)):
        notes.append(
            f"{too_fast:,} sessions show a power above their charger's rating, and are replayed at the rating."
        )
    if not power.measured.all():
        notes.append(
            f"For {1 - power.measured.mean():.0%} of the sessions the records show no power, so the vehicle is assumed "
            f"to take a median of {np.median(power.drawn_kw[~power.measured]):g} kW from its arrival. Slower vehicles, "
            "or a site that manages charging already, have lower peaks today and less to save."
        )
    return notes


def power_doubts(config: "LotConfig", power: RecordedPower) -> list[str]:
    if not config.vehicles.recorded_power or config.vehicles.limit_kw or power.measured.mean() > 0.5:
        return []
    usual = " to ".join(f"{kw:g}" for kw in np.unique(np.quantile(power.drawn_kw, [0.1, 0.9], method="lower")))
    return [f"The records show no charging power, so today's peaks assume unmanaged charging at {usual} kW."]


def replay_notes(config: "LotConfig", history: History, end: date) -> list[str]:
    earlier, replayed = history.between(history.first, history.split), history.between(history.split, end)
    source = {
        "recorded": f"replay its {replayed.stop - replayed.start:,} sessions",
        "resampled": "are earlier days, drawn by weekday and laid on the dates",
        "fitted": "are drawn from the fitted model, on the dates",
    }[config.replay.episodes]
    notes = [
        f"Episodes {source} from {history.split} to {end - _ONE_DAY}.",
        f"Models of drivers are fitted on the {earlier.stop:,} sessions from {history.first} "
        f"to {history.split - _ONE_DAY}."
        if earlier.stop
        else "No records precede those dates, so controllers and training use the config's model of drivers.",
    ]
    if later := len(history.day) - replayed.stop:
        notes.append(f"{later:,} later sessions are not used.")
    return notes


def month_notes(months: list[Month]) -> list[str]:
    notes = [
        f"For each month, baselines are fitted and tuned on the {FITTED_DAYS} days before it. A stay that crosses into "
        "the next month has its energy split between the two as today's practice splits it."
    ]
    faults = {month.fault: [each for each in months if each.fault == month.fault] for month in months if month.fault}
    if faults:
        notes.append("Months left out: " + "; ".join(f"{listed(each)} ({why})" for why, each in faults.items()) + ".")
    return notes


def faulty_month_doubts(months: list[Month], start: date, end: date) -> list[str]:
    """For replayed dates that do not stand for a usual month."""
    return [
        f"The month {month} is {month.fault.replace('with ', 'one with ')}: it has {month.sessions:,} sessions, "
        "so these figures may not be typical."
        for month in months
        if month.fault and start.replace(day=1) <= month.start < end
    ]


def distortion_doubts(
    config: "LotConfig",
    history: History,
    end: date,
    rating_kw: np.ndarray,
    recorded: RecordedPower,
    peaks_kw: tuple[float, float],
) -> list[str]:
    """How far a rating that is not the records' takes the replay from them.

    `peaks_kw` is today's peak at the records' own powers, and with this config's rating and limit.
    """
    replayed, sessions = history.between(history.split, end), history.sessions
    energy_kwh, stay_hours = sessions.energy_kwh[replayed], (sessions.departure_s - sessions.arrival_s)[replayed] / 3600
    too_fast = (energy_kwh - rating_kw.max() * stay_hours).clip(min=0).sum() / max(energy_kwh.sum(), 1e-9)
    own_kw, simulated_kw = peaks_kw
    effects = []
    if too_fast > _WORTH_A_NOTE:
        effects.append(f"{too_fast:.0%} of the recorded energy came faster than {rating_kw.max():g} kW and is left out")
    if abs(simulated_kw - own_kw) > _WORTH_A_NOTE * own_kw:
        basis = "own charging times" if recorded.measured.mean() > 0.5 else "energies and stays"
        effects.append(
            f"today's charging peaks at about {simulated_kw:,.1f} kW, against {own_kw:,.1f} kW by the records' {basis}"
        )
    limit = "" if config.limit_kw == "unlimited" else f" and its {config.limit_kw:g} kW limit"
    return [
        f"The config's chargers of {rating_kw.max():g} kW{limit} are not taken from the records: "
        + ("; ".join(effects) or f"here that changes the energy and today's peak by under {_WORTH_A_NOTE:.0%}")
        + ". The config my-site takes the hardware from the records."
    ]
