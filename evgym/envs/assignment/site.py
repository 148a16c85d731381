"""What follows from a config: the number of chargers, the episodes' dates and rates, and the model of drivers."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

from evgym.core.clock import Clock
from evgym.core.errors import ConfigError, DataError
from evgym.data.series.model import Series
from evgym.envs.assignment.arrivals import Drivers
from evgym.envs.assignment.calendar import BillingWindow, build_windows, tariff_of
from evgym.envs.assignment.recorded import RecordedDays
from evgym.envs.common.config import site_timezone
from evgym.envs.common.history import History

if TYPE_CHECKING:
    from evgym.envs.assignment.config import AssignmentConfig

PAPER_CHARGERS = 19
USUAL_START = date(2019, 1, 1)
_ONE_DAY = timedelta(days=1)


@dataclass(frozen=True)
class AssignmentSite:
    chargers: int
    windows: tuple[BillingWindow, ...]
    drivers: Drivers
    currency: str
    timezone: str
    notes: tuple[str, ...]
    recorded: RecordedDays | None
    """For drawing episodes. It holds the replayed dates too, so a policy must not read it."""

    @property
    def charges(self) -> int:
        """The most demand charges that apply in one month."""
        return len(self.windows[0].target_kw)

    @cached_property
    def _index_by_start(self) -> dict[date, int]:
        return {window.start: index for index, window in enumerate(self.windows)}

    def window_index(self, start: date) -> int:
        if start not in self._index_by_start:
            known = ", ".join(str(window.start) for window in self.windows[:12]) + ", ..." * (len(self.windows) > 12)
            raise ConfigError(f"The scenario starts on {start}, but this config's episodes start on {known}.")
        return self._index_by_start[start]


def build_site(config: "AssignmentConfig") -> AssignmentSite:
    tariff = tariff_of(config)
    timezone = site_timezone(config.timezone, tariff)
    chargers, drivers, recorded, replayed, notes = PAPER_CHARGERS, config.arrivals.drivers(), None, None, []
    if config.sessions:
        sessions = config.sessions.read(config.timezone, timezone)
        history = History.of(sessions, tariff, config.replay.start)
        timezone, chargers, recorded = sessions.timezone, sessions.chargers, RecordedDays.of(config, history)
        fitted = recorded.fit()
        drivers = fitted or drivers
        notes = [*sessions.notes, *recorded.notes, _replay_note(config, history, fitted is not None)]
        if config.replay.episodes != "year":
            replayed = history.split, history.end
        elif fitted is None:
            raise DataError(
                f"{config.sessions.file}: no session in the working day precedes {history.split}, so there is "
                "nothing to draw a year from. Give more days of records, or a later replay.start."
            )
        if fitted is None and config.replay.episodes == "resampled":
            recorded = None
    elif drivers.request_kwh.values[-1] > config.capacity_kwh + 1e-9:
        notes.append(f"Some requests exceed a charger's {config.capacity_kwh:g} kWh a day, and are always refused.")

    prices = config.prices.read("price", timezone) if config.prices else None
    if config.prices and prices and not (config.timezone or tariff.timezone or config.sessions):
        # The working day is then on the clock of the market.
        if prices.file_timezone and prices.file_timezone not in (timezone, "UTC"):
            timezone = prices.file_timezone
            prices = config.prices.read("price", timezone)
        notes.append(f"{prices.name}: the working day is taken to be in {timezone}. Set timezone to change that.")
    load = config.building.load.read("power", timezone) if config.building.load else None
    start, end = replayed or _year(config, prices or load)
    span = Clock.of_days(start, (end - start).days, config.step_minutes, timezone)
    windows = tuple(build_windows(config, tariff, span, prices, load))
    notes += [note for series in (prices, load) if series for note in series.notes(span)]
    notes += [*_price_notes(config, windows[0]), *(config.tariff.caveats if config.tariff else ())]
    currency = (prices and prices.currency) or tariff.currency
    if currency != tariff.currency:
        if config.tariff:
            raise ConfigError(f"'prices' are in {currency}, but the tariff is in {tariff.currency}. Give one currency.")
        notes.append(f"Prices are in {currency}, so every other amount in the config is read as {currency} too.")
    return AssignmentSite(config.chargers or chargers, windows, drivers, currency, timezone, tuple(notes), recorded)


def _year(config: "AssignmentConfig", series: Series | None) -> tuple[date, date]:
    """Twelve months. Without a `start`, they begin with the series, and end with it if it is shorter."""
    start, last = config.start or USUAL_START, date.max
    if series and not config.start and not series.typical_year:
        first_s, last_s = series.edges_s[[0, -1]]
        start = date.fromisoformat(series.show(first_s - 1)[:10]) + _ONE_DAY
        last = date.fromisoformat(series.show(last_s)[:10])
        if last <= start:
            raise DataError(f"{series.name} covers no whole day in {series.timezone}. Give a longer series.")
    return start, min(date(start.year + 1, start.month, 1), last)


def _replay_note(config: "AssignmentConfig", history: History, fitted: bool) -> str:
    earlier, later = f"{history.first} to {history.split - _ONE_DAY}", f"{history.split} to {history.end - _ONE_DAY}"
    unused = len(history.day) - int(history.between(history.first, history.end).stop)
    note = f"Episodes are whole recorded days from {earlier}, drawn by weekday."
    if config.replay.episodes == "recorded":
        note = f"Episodes replay the records from {later}."
        note += f" Policies learn only from {earlier}." * fitted
    if not fitted:
        note = f"Nobody came before {later}, so policies and training use the config's arrivals."
    return note + f" The {unused:,} sessions after {history.end - _ONE_DAY} are not used." * (unused > 0)


def _price_notes(config: "AssignmentConfig", window: BillingWindow) -> list[str]:
    notes, building = [], config.building
    if config.sessions and not (config.tariff or config.prices):
        notes.append("No tariff is given, so prices are the config's price_per_kwh and demand_price_per_kw.")
    if config.tariff and (config.tariff.fixed_per_day or config.tariff.fixed_per_month):
        notes.append("The tariff's fixed charges are left out: they do not depend on the chargers.")
    if config.tariff and config.tariff.demand and not config.demand_charges:
        notes.append("The tariff's demand charges are left out, because demand_charges is false.")
    if not window.target_kw.size:
        return notes
    if (own := building.load or building.hourly_kw) or building.mean_kw:
        load = "the building" if own else f"an assumed office with a mean load of {building.mean_kw:g} kW"
        notes.append(
            f"The chargers share a meter with {load}. Demand is charged only above a target, which starts at the "
            f"peak that the building alone stays under in {1 - building.epsilon:.0%} of months."
            + " Give your own as building.load or building.mean_kw, or 0 for a separate meter."
            * (not own)
        )
    if config.days != "month":
        notes.append("Each episode starts from a month's first target, and pays the whole demand price above it.")
    return notes
