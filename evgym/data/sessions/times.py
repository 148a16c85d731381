"""The times in charging records as instants, and the site's zone."""

from collections import Counter

import numpy as np

from evgym.data.sessions.columns import Choice
from evgym.data.sessions.options import SessionOptions
from evgym.data.tables.dates import decide_date_order, read_stamps
from evgym.data.tables.options import DateOrder
from evgym.data.tables.swaps import find_swap, note_swap
from evgym.data.tables.table import Table
from evgym.data.tables.times import DAY_S, Stamps, TimeColumns
from evgym.data.tables.zones import Instants, offsets_s, to_instants, zone_in_header, zone_named, zone_with_offsets


class SessionTimes:
    """Reads any column of times with the file's one date order and the site's zone."""

    def __init__(self, table: Table, choice: Choice, source: SessionOptions, timezone: str | None, fallback: str):
        self.table, self.choice, self.source = table, choice, source
        self._stamps: dict[TimeColumns, Stamps] = {}
        main = [choice.arrival, *choice.departures[:1]]
        self.order = decide_date_order(table, {times.date: self.stamps(times) for times in main}, self._odd_stays)
        self.timezone = timezone or self._zone_of_file(fallback)
        self.arrival = self.instants(choice.arrival, "start")
        self._check_zone(timezone)
        self._check_swaps(main)
        if "year 00YY" in self.stamps(choice.arrival).traits:
            table.note("Years are written like 0014, and are read as 2014.")

    def stamps(self, times: TimeColumns) -> Stamps:
        if times not in self._stamps:
            self._stamps[times] = read_stamps(self.table, times)
        return self._stamps[times]

    def instants(self, times: TimeColumns, side: str) -> Instants:
        stamps = self.stamps(times)
        wall_s = stamps.wall_s(self.order)
        if not times.clock:
            wall_s = np.where(np.isnan(stamps.clock_s) & (np.isfinite(stamps.clock_s).mean() < 0.5), np.nan, wall_s)
        elif side == "end" and times.date == self.choice.arrival.date:  # one date for both: it may end the next day
            wall_s = wall_s + DAY_S * (wall_s < self.stamps(self.choice.arrival).wall_s(self.order))
        return to_instants(wall_s, stamps.offset_s, self._labels(times, side), self.source.timezone or self.timezone)

    def _check_swaps(self, main: list[TimeColumns]) -> None:
        swaps = (find_swap(self.table, times.date, self.stamps(times).days(self.order)) for times in main)
        if arrival := next(swaps):
            note_swap(self.table, arrival)
        elif departure := next(swaps, None):  # the setting would swap the sound arrivals too
            note_swap(self.table, departure._replace(fix="Export the file again, and open it in no spreadsheet"))

    def _odd_stays(self, order: DateOrder) -> int:
        if not self.choice.departures:
            return 0
        start, end = (self.stamps(times).days(order) for times in (self.choice.arrival, self.choice.departures[0]))
        return int(((end < start) | (end - start > 20)).sum())

    def _labels(self, times: TimeColumns, side: str) -> np.ndarray:
        """Each row's zone, as its cell, the header or a column of zones names it."""
        labels = self.stamps(times).zone
        if self.source.timezone:
            return labels
        if in_header := zone_in_header(times.label):
            return np.where(labels == "", in_header, labels)
        if side in self.choice.zones:
            return np.where(labels == "", np.array(self.table.text(self.choice.zones[side]), object), labels)
        return labels

    def _named_zones(self, site_zone: str | None) -> list[str]:
        """The zones that the file names, commonest first. UTC says nothing of where a site is."""
        labels = Counter(self._labels(self.choice.arrival, "start").tolist())
        if self.choice.zones:
            labels.update(self.table.sample(self.choice.zones["start"]))
        zones = (zone_named(label, site_zone) for label, _ in labels.most_common(20) if label)
        return [zone for zone in dict.fromkeys(zones) if zone and not zone.endswith(("UTC", "GMT"))]

    def _own_offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The instants of the arrivals that state an offset, and those offsets. None if all are in UTC."""
        stamps = self.stamps(self.choice.arrival)
        utc_s = stamps.wall_s(self.order) - stamps.offset_s
        known = np.isfinite(utc_s) & np.nan_to_num(stamps.offset_s).any()
        return utc_s[known], stamps.offset_s[known]

    def _zone_of_file(self, fallback: str) -> str:
        fix = "Give --timezone if the site is elsewhere."
        if named := self._named_zones(fallback):
            if len(named) > 1:
                self.table.note(f"It names several zones ({', '.join(named)}). The site is taken to be in the first.")
            return named[0]
        utc_s, offset_s = self._own_offsets()
        if utc_s.size and (zone := zone_with_offsets(utc_s, offset_s, [fallback])):
            if zone != fallback:
                self.table.note(f"The site is taken to be in {zone}, which has the file's offsets. {fix}")
            return zone
        self.table.doubt(f"It does not say where the site is, so the zone is taken to be {fallback}. {fix}")
        return fallback

    def _check_zone(self, given: str | None) -> None:
        known = np.isfinite(self.arrival.early_s)
        some_s = self.arrival.early_s[known][:: known.sum() // 500 + 1]
        named = self._named_zones(self.timezone)
        if given and named and (offsets_s(some_s, named[0]) != offsets_s(some_s, given)).any():
            self.table.note(f"It names the zone {named[0]}, but the site is set to be in {given}. Check --timezone.")
        offset_s = self.stamps(self.choice.arrival).offset_s[known]
        column = self.choice.zones.get("start")
        if column and named and offset_s.size and (offset_s == 0).all() and "/" not in self.table.sample(column)[0]:
            self.table.note(
                f"The times in '{self.choice.arrival.date}' are marked as UTC, but '{column}' says "
                f"{self.table.sample(column)[0]}. They are read as UTC, at a site in {self.timezone}."
            )
