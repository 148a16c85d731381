"""Which column of charging records is which, from its header and from what it holds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from evgym.core.errors import DataError
from evgym.data.sessions.options import SessionColumns
from evgym.data.sessions.vocabulary import concepts
from evgym.data.tables.cells import words
from evgym.data.tables.quantities import is_number, parse_durations, unit_in_cells
from evgym.data.tables.table import Table
from evgym.data.tables.times import TimeColumns, time_kind
from evgym.data.tables.zones import is_zone

_TIME_CONCEPTS = {"start", "end", "plug in", "plug out", "created", "time"}
_NO_DURATION = {"start", "end", "plug out", "idle", "stated", "energy", "not energy", "bookkeeping"}
DRIVER = {"driver", "other id"}
_FEWEST_DRIVERS = 5
_FRACTION = re.compile(r"\d*[.,]\d*[1-9]")
RATING_IN_NAME = re.compile(r"(?<![\d.,])(\d{1,4}(?:[.,]\d{1,2})?)[ _-]?kw(?![ _-]?h\b|h)", re.I)


class ChargingChoice(NamedTuple):
    """The columns that say how a vehicle charged, each list from best to worst."""

    times: list[str]
    start: TimeColumns | None
    ends: list[TimeColumns]
    powers: list[str]
    ratings: list[str]


class Choice(NamedTuple):
    """The columns that are read. Where there is a list, the first is the best and the others check it."""

    arrival: TimeColumns
    departures: list[TimeColumns]
    departure_date: str | None
    """A departure without a time of day, which can only check a duration."""
    durations: list[str]
    other_times: list[str]
    energies: list[str]
    meters: tuple[str, str] | None
    zones: dict[str, str]
    """By side: start or end."""
    others: dict[str, str]
    """By role: station, port, site, session, driver and the statements."""
    charging: ChargingChoice


def side_of(header: str) -> str | None:
    said = concepts(header)
    if said & {"plug out", "end"}:
        return "end"
    return "start" if said & {"plug in", "start", "created"} else None


def rank_of(header: str) -> int:
    """Plugging in counts before a session's start, and that before the start of charging."""
    said = concepts(header)
    if said & {"plug in", "plug out"}:
        return 3
    if "total" in said:
        return 2
    return 0 if "created" in said else 1 if "charging" in said else 2


def _is_of_charging(header: str) -> bool:
    return bool(concepts(header) & {"charging", "of charging"}) and not concepts(header) & {"plug in", "plug out"}


class _Chooser:
    def __init__(self, table: Table, given: SessionColumns) -> None:
        self.table = table
        self.given = {role: name and table.require(name) for role, name in given if name is not None}
        self.sample = cache(table.sample)
        self.kind = cache(self._kind)
        self.free = [name for name in table.names if name not in self.given.values() and self.sample(name)]

    def _kind(self, name: str) -> str | None:
        speaks_of_time = bool(concepts(name) & _TIME_CONCEPTS) and not concepts(name) & {"meter", "energy", "value"}
        return time_kind(self.sample(name), speaks_of_time or name in self.given.values())

    def having(self, wanted: set[str], unwanted: Iterable[str] = ()) -> list[str]:
        return [name for name in self.free if concepts(name) & wanted and not concepts(name) & set(unwanted)]

    def is_numeric(self, name: str) -> bool:
        return 2 * sum(map(is_number, self.sample(name))) > len(self.sample(name))

    def is_duration(self, name: str) -> bool:
        return bool(self.is_numeric(name) or np.isfinite(parse_durations(self.sample(name))).mean() > 0.5)

    def take(self, role: str, candidates: list[str], merit: Callable[[str], object] | None = None) -> list[str]:
        """The user's choice if there is one, and else the candidates from best to worst."""
        if role in self.given:
            return [self.given[role]] if self.given[role] else []
        ranked = sorted(candidates, key=lambda name: name.count("."))  # the outer fields of JSON first
        ranked = sorted(ranked, key=merit, reverse=True) if merit else ranked  # type: ignore[arg-type]
        self.free = [name for name in self.free if name not in ranked[:1]]
        return ranked

    def times(self, kind: str, side: str | None) -> list[str]:
        usable = [name for name in self.free if not concepts(name) & {"stated", "bookkeeping"}]
        names = [name for name in usable if side_of(name) == side and self.kind(name) == kind]
        if kind == "clock":  # "Charging Time" and "Connected Time" look like times of day, but may be durations
            names = [name for name in names if "length" not in concepts(name)]
            names = [name for name in names if side or not concepts(name) & {"charging", "total", "idle"}]
            if side == "start" and not self.having({"plug out"}):
                names = [name for name in names if "start" in concepts(name)] or names
        return sorted(names, key=lambda name: (-rank_of(name), name.count(".")))

    def moments(self, role: str, side: str, own_date: str | None) -> list[TimeColumns]:
        """The ways to read an arrival or a departure, best first."""
        named, clock = self.given.get(role), self.given.get(f"{role}_time")
        if named == "":
            return []
        if named and self.kind(named) is None:
            raise self.table.error(
                f"'{named}' does not hold dates or times. Write them like 2024-06-01 08:15, or name another {role}."
            )
        if named and self.kind(named) == "instant":
            return [TimeColumns(named, clock or None)]
        if named and self.kind(named) == "clock":
            named, clock = None, named
        dates = [named] if named else self.times("date", side)
        clocks = [clock] if clock else [] if clock == "" else self.times("clock", side)
        instants = [] if named or clock else [TimeColumns(name) for name in self.times("instant", side)]
        if not instants:
            dates = dates or ([own_date] if own_date else self.times("date", None))
            clocks = clocks or ([] if own_date else self.times("clock", None))
        places = {name: place for place, name in enumerate(self.table.names)}

        def partner(date: str) -> str:
            return min(clocks, key=lambda name: (rank_of(name) != rank_of(date), abs(places[name] - places[date] - 1)))

        pairs = [TimeColumns(date, partner(date) if side_of(date) else clocks[0]) for date in dates if clocks]
        found = sorted(instants + pairs, key=lambda times: -rank_of(times.clock or times.date))
        if named and not found:
            raise self.table.error(
                f"'{named}' holds dates without a time of day. Name the time's column with --column {role}_time=NAME."
            )
        return found

    def durations(self) -> list[str]:
        names = list(filter(self.is_duration, self.having({"length", "maybe length"}, _NO_DURATION)))
        return self.take("duration", names, rank_of)

    def energies(self) -> tuple[list[str], tuple[str, str] | None]:
        numeric = [name for name in self.free if self.is_numeric(name) and "not energy" not in concepts(name)]
        numeric = [name for name in numeric if "stated" not in concepts(name)]
        readings = [name for name in numeric if concepts(name) & {"meter", "energy", "value"}]
        start, end = (
            self.take(f"meter_{side}", [name for name in readings if side in concepts(name)])
            for side in ("start", "end")
        )
        names = [
            name
            for name in numeric
            if ("energy" in concepts(name) or unit_in_cells(self.sample(name)) in ("wh", "kwh"))
            and not (concepts(name) & {"start", "end"} and start and end)
        ]
        # A lone meter reading is a running total, unless it is all there is.
        names = [name for name in names if "meter" not in concepts(name)] or ([] if start and end else names)
        if {"meter_start", "meter_end"} & {role for role, name in self.given.items() if name}:
            names = []
        energies = self.take("energy", names, lambda name: "total" in concepts(name))
        return energies, (start[0], end[0]) if start and end else None

    def identifier(self, role: str, unwanted: set[str], failing_that: str = "") -> list[str]:
        """Of several, the one that is filled in; then the finest, or for a site the coarsest; then a name."""
        unwanted = {"attribute", "driver", "time", *unwanted}
        names = self.having({role}, unwanted) or self.having({failing_that}, unwanted)
        names = [name for name in names if not self.kind(name)]

        def detail(name: str) -> tuple[float, int, bool]:
            cells = self.table.text(name)
            distinct = len(set(cells)) * (-1 if role == "site" else 1)
            return round(1 - cells.count("") / len(cells), 1), distinct, not self.is_numeric(name)

        return self.take(role, names, detail if len(names) > 1 else None)

    def drivers(self) -> list[str]:
        """Of several, the one in which the most ids recur. It may stand for the station too."""
        stations = [name for role, name in self.given.items() if role in ("station", "port") and name]
        unwanted = {"of a driver", "time", "length", "energy", "power", "stated", "site", "station", "port"}
        names = [name for name in self.free + stations if concepts(name) & DRIVER and not concepts(name) & unwanted]
        names = [name for name in names if not self.kind(name) and not any(map(_FRACTION.fullmatch, self.sample(name)))]
        names = [name for name in names if not concepts(name) & {"address"} or "mail" in words(name)]
        names = [name for name in names if "." not in name or "identity" in concepts(name.rpartition(".")[2])]
        recurring = {
            name: sum(count > 1 for count in Counter(filter(None, self.table.text(name))).values()) for name in names
        }
        # A few values are a category, such as the means of payment, unless the header says that they are ids.
        names = [name for name in names if recurring[name] >= (1 if "identity" in concepts(name) else _FEWEST_DRIVERS)]
        return self.take("driver", names, recurring.get)

    def zones(self) -> dict[str, str]:
        names = [name for name in self.having({"zone"}) if is_zone(self.sample(name)[0])]
        names = self.take("timezone", names)
        return {
            side: next((name for name in names if side_of(name) == side), names[0])
            for side in ("start", "end")
            if names
        }

    def charging(self, arrivals: list[TimeColumns], departures: list[TimeColumns]) -> ChargingChoice:
        """These may share a column with another role, as a rating does with a connector's name."""
        self.free = [name for name in self.table.names if self.sample(name)]
        times = [
            name
            for name in self.having({"length", "maybe length", "amount of time"}, _NO_DURATION | {"plug in"})
            if _is_of_charging(name) and self.is_duration(name) and name not in arrivals[0]
        ]
        ends = [*departures, *map(TimeColumns, self.times("instant", "end"))]
        ends = [end for end in dict.fromkeys(ends) if _is_of_charging(end.label)]
        if "charging_end" in self.given:
            ends = self.moments("charging_end", "end", arrivals[0].date)[:1]
            times = [] if ends else times
        starts = [*arrivals, *map(TimeColumns, self.times("instant", "start"))]
        start = next((each for each in starts if _is_of_charging(each.label)), None)

        def has_ratings(name: str) -> bool:
            return any(map(RATING_IN_NAME.search, self.sample(name)))

        numeric = [name for name in self.having({"power"}, {"energy", "not power", "stated"}) if self.is_numeric(name)]
        numeric = [name for name in numeric if not concepts(name) & {"start", "end", "length", "maybe length"}]
        numeric += [name for name in self.having({"rated"}, {"energy"}) if self.is_numeric(name) and has_ratings(name)]
        of_charger = [name for name in numeric if concepts(name) & {"rated", "station", "port", "device"}]
        powers = [name for name in numeric if name not in of_charger and name != self.given.get("rating")]
        names = self.having({"model", "port", "station", "device", "power", "rated"}, {"vehicle", "driver", "energy"})
        names = [name for name in names if name not in powers and has_ratings(name)]
        names.sort(key=lambda name: "port" not in concepts(name))
        ratings = [name for name in of_charger if "vehicle" not in concepts(name)] + names
        ratings = [name for name in ratings if name != self.given.get("power")]
        return ChargingChoice(
            times=self.take("charging_time", times),
            start=start,
            ends=[] if self.given.get("charging_time") and "charging_end" not in self.given else ends,
            powers=self.take("power", powers, lambda name: "highest" in concepts(name)),
            ratings=self.take("rating", ratings),
        )

    def missing(self, what: str, role: str) -> DataError:
        if not self.table.has_header:
            return self.table.error(
                f"it has no header, so the {what} is not known. Add a first row of names, or name columns by "
                f'their place: --column "{role}=column 1".'
            )
        headers = ", ".join(f"'{name[:40]}'" for name in self.table.names[:60])
        return self.table.error(
            " ".join([f"no column is recognised as the {what}. Name it with --column {role}=NAME.", *self.table.notes])
            + f" The columns are: {headers}."
        )


def choose_columns(table: Table, given: SessionColumns) -> Choice:
    chooser = _Chooser(table, given)
    arrivals = chooser.moments("arrival", "start", None) or [TimeColumns(n) for n in chooser.times("instant", None)[:1]]
    if not arrivals:
        raise chooser.missing("arrival (a date with a time of day)", "arrival")
    arrival = arrivals[0]
    chooser.free = [name for name in chooser.free if name not in arrival]
    departures = chooser.moments("departure", "end", arrival.date)
    end_dates = [] if departures else chooser.times("date", "end")
    chooser.free = [name for name in chooser.free if not any(name in times for times in departures)]
    other_times = [name for name in chooser.free if side_of(name) != "start" and chooser.kind(name) == "instant"]
    stated_times = [name for name in other_times if "stated" in concepts(name) and side_of(name) == "end"]
    zones = chooser.zones()
    durations = chooser.durations()
    if not (departures or durations):
        raise chooser.missing("departure (with a time of day) or the duration", "departure")
    stated_energies = [name for name in chooser.having({"stated"}, {"not energy"}) if "energy" in concepts(name)]
    energies, meters = chooser.energies()
    if not (energies or meters):
        raise chooser.missing("energy", "energy")
    others = {
        "port": chooser.identifier("port", set()),
        "station": chooser.identifier("station", {"address", "energy"}, failing_that="device"),
        "site": chooser.identifier("site", set(), failing_that="address"),
        "session": chooser.take("session", chooser.having({"session"}, {"driver", "length", "energy"})),
        "driver": chooser.drivers(),
        "stated_energy": chooser.take("stated_energy", stated_energies),
        "stated_departure": chooser.take("stated_departure", stated_times),
        "stated": chooser.take("stated", chooser.having({"claimed"})),
    }
    return Choice(
        arrival=arrival,
        departures=departures,
        departure_date=end_dates[0] if end_dates else None,
        durations=durations,
        other_times=[name for name in other_times if name not in stated_times],
        energies=energies,
        meters=meters,
        zones=zones,
        others={role: names[0] for role, names in others.items() if names},
        charging=chooser.charging(arrivals, departures),
    )
