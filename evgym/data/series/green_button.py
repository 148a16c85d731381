"""Green Button XML (NAESB's ESPI): which blocks of readings are electricity, whose they are, and in what unit."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from evgym.core.errors import DataError
from evgym.data.series.channels import LONGEST_READING_S, NET, Channel, Download
from evgym.data.series.feed import READING_PARTS, Resource, read_feed
from evgym.data.series.net import EXPORT, IMPORT
from evgym.data.tables.zones import zone_with_offsets

_WH, _W = 72, 38
_OTHER_UNITS = {42: "m³", 61: "VA", 63: "VAr", 71: "VAh", 73: "VArh", 119: "ft³", 128: "gallons", 169: "therms"}
_FLOWS = {0: ("import", IMPORT), 1: ("import", IMPORT), 19: ("export", EXPORT), 4: (NET, IMPORT)}
_OTHER_SERVICES = {1: "gas", 2: "water", 4: "heat"}
_ELECTRIC_COMMODITIES = {0, 1, 2, 26}
_REGISTERS = {1, 2, 3, 9, 13, 14}  # the accumulation behaviours that are running totals
_EXTREMES = {8, 9}  # the data qualifiers maximum and minimum
_LAST_START_S = 7e9


def read_green_button(path: Path, text: str) -> Download:
    resources = read_feed(path, text)
    if not resources:
        raise DataError(f"{path} is XML, but not Green Button data. Export it as CSV, JSON or xlsx.")
    feed = _Feed(path, resources)
    download = Download()
    groups: dict[tuple[int, int], tuple[Resource | None, Resource, list[Resource]]] = {}
    for point, kind, block in feed.blocks():
        groups.setdefault((id(point), id(kind)), (point, kind, []))[2].append(block)
    names = _meter_names(feed.of_kind("usagepoint"))
    in_watts: list[Channel] = []
    for number, (point, kind, blocks) in enumerate(groups.values(), 1):
        readings = np.concatenate([feed.readings(block, kind) for block in blocks])
        if problem := feed.why_no_load(point, kind, readings):
            download.left_out.append(problem)
            continue
        start_s, length_s, value, quality, lines = readings.T
        name, sign = _FLOWS[feed.code(kind, "flowdirection")]
        is_energy = feed.code(kind, "uom") == _WH
        if abs(exponent := feed.code(kind, "poweroftenmultiplier")) > 12:
            raise feed.error(kind, f"a powerOfTenMultiplier of {exponent} is not between -12 and 12")
        power_kw = value * 10.0**exponent / 1000 * (3600 / length_s if is_energy else 1)
        meter = names.get(id(point), "1")
        channel = Channel(
            path,
            meter,
            name,
            sign,
            start_s,
            length_s,
            power_kw,
            quality > 0,
            lines.astype(int),
            np.zeros(len(lines)),
            str(number),
        )
        (download.channels if is_energy else in_watts).append(channel)
    measured = {(each.meter, each.name) for each in download.channels}
    download.left_out += ["demand in W" for each in in_watts if (each.meter, each.name) in measured]
    download.channels += [each for each in in_watts if (each.meter, each.name) not in measured]
    if download.channels:
        download.timezone = feed.timezone(download.channels[0].start_s[0])
    return download


def _meter_names(points: list[Resource]) -> dict[int, str]:
    """The usage points' titles if those differ, else the ends of their addresses, else their numbers."""
    options = (
        [point.entry.title for point in points],
        [next(iter(point.entry.links.get("self", ())), "").rpartition("/")[2] for point in points],
        [str(number) for number in range(1, len(points) + 1)],
    )
    names = next(each for each in options if all(each) and len(set(each)) == len(each))
    return dict(zip(map(id, points), names, strict=True))


class _Feed:
    def __init__(self, path: Path, resources: list[Resource]) -> None:
        self.path, self.resources = path, resources
        self._links: dict[tuple[str, str, str], Resource | None] = {}
        for each in resources:
            for relation, hrefs in each.entry.links.items():
                for key in ((each.kind, relation, href) for href in hrefs if href and each.kind != "intervalblock"):
                    other = self._links.get(key, each)
                    # A link that two different resources have tells nothing, but feeds do repeat an entry.
                    is_same = other and (other.fields, other.entry.links) == (each.fields, each.entry.links)
                    self._links[key] = other if is_same else None

    def of_kind(self, kind: str) -> list[Resource]:
        own = (each for each in self.resources if each.kind == kind)
        return [each for each in own if (self._linked(kind, "self", each.entry.links.get("self", [])) or each) is each]

    def error(self, resource: Resource, problem: str) -> DataError:
        return DataError(f"{self.path}, line {resource.line}: {problem}. Download the file again, or as CSV.")

    def code(self, resource: Resource, name: str) -> int:
        """0 if it is not given."""
        if not re.fullmatch(r"[-+]?\d{1,12}", text := resource.fields.get(name, "0")):
            raise self.error(resource, f"the {name} '{text[:30]}' is no whole number")
        return int(text)

    def _linked(self, kind: str, relation: str, hrefs: list[str]) -> Resource | None:
        return next(filter(None, (self._links.get((kind, relation, href)) for href in hrefs)), None)

    def _parent(self, kind: str, child: Resource) -> Resource | None:
        hrefs = [href for relation in ("up", "self") for href in child.entry.links.get(relation, ())]
        above = [href.rsplit("/", steps)[0] for href in hrefs for steps in range(1, 6)]
        return self._linked(kind, "related", hrefs) or self._linked(kind, "self", above)

    def blocks(self) -> list[tuple[Resource | None, Resource, Resource]]:
        """Each block of readings, after its usage point and its reading type. Where links fail, the order tells."""
        only = {kind: found[0] for kind in ("usagepoint", "readingtype") if len(found := self.of_kind(kind)) == 1}
        unclear = {kind for kind in ("usagepoint", "readingtype") if kind not in only and not self._alternates(kind)}
        latest: dict[str, Resource] = {}
        blocks = []
        for each in self.resources:
            latest[each.kind] = self._linked(each.kind, "self", each.entry.links.get("self", [])) or each
            if not each.readings:
                continue
            reading = self._parent("meterreading", each)
            point = (reading and self._parent("usagepoint", reading)) or self._parent("usagepoint", each)
            kind = reading and self._linked("readingtype", "self", reading.entry.links.get("related", []))
            for name, linked in (("UsagePoint", point), ("ReadingType", kind)):
                if not linked and name.lower() in unclear:
                    raise self.error(each, f"no link says which {name} this IntervalBlock belongs to")
            if not (kind := kind or only.get("readingtype") or latest.get("readingtype")):
                raise self.error(each, "no ReadingType gives the unit of this IntervalBlock")
            blocks.append((point or only.get("usagepoint") or latest.get("usagepoint"), kind, each))
        return blocks

    def _alternates(self, kind: str) -> bool:
        """Whether each resource of this kind, if there is any, is followed by blocks of its own."""
        order = "".join(
            "k" if each.kind == kind else "b" for each in self.resources if each.kind in (kind, "intervalblock")
        )
        return "k" not in order or (order[0] + order[-1] == "kb" and "kk" not in order)

    def readings(self, block: Resource, kind: Resource) -> np.ndarray:
        """(readings, READING_PARTS). Those without times follow each other from the start of their block."""
        readings = np.array(block.readings).reshape(-1, len(READING_PARTS))
        start_s, length_s, _, _, lines = readings.T
        length_s[np.isnan(length_s)] = self.code(kind, "intervallength")
        if (untimed := np.isnan(start_s)).any():
            start_s[untimed] = (self.code(block, "start") or np.nan) + (length_s.cumsum() - length_s)[untimed]
        if (wrong := ~((start_s > 0) & (start_s < _LAST_START_S) & (length_s >= 0))).any():
            raise DataError(
                f"{self.path}, line {lines[wrong.argmax()]:.0f}: the reading has no valid start and duration in "
                "seconds. Download the file again."
            )
        return readings

    def why_no_load(self, point: Resource | None, kind: Resource, readings: np.ndarray) -> str | None:
        """What these readings are, if they are not a load of electricity."""
        start_s, length_s, value, _, lines = readings.T
        if point and (service := self.code(point, "kind")):
            return _OTHER_SERVICES.get(service, f"service {service}")
        if not (unit := self.code(kind, "uom")):
            raise self.error(kind, "the ReadingType has no uom, so the unit is not known")
        if unit not in (_WH, _W):
            return f"readings in {_OTHER_UNITS.get(unit, f'unit {unit}')}"
        if (commodity := self.code(kind, "commodity")) not in _ELECTRIC_COMMODITIES:
            return "gas" if commodity == 7 else f"commodity {commodity}"
        if (flow := self.code(kind, "flowdirection")) not in _FLOWS:
            return f"readings with flowDirection {flow}"
        if self.code(kind, "dataqualifier") in _EXTREMES:
            return "highest or lowest readings"
        # Some utilities give this behaviour to the energy of intervals too, so the values decide.
        if self.code(kind, "accumulationbehaviour") in _REGISTERS and (np.diff(value[start_s.argsort()]) >= 0).all():
            return "a register's running totals"
        if np.median(length_s) > LONGEST_READING_S:
            return "readings of more than a day"
        if (length_s == 0).any():
            raise DataError(
                f"{self.path}, line {lines[length_s.argmin()]:.0f}: the reading has no duration. Download it again."
            )
        return None

    def timezone(self, some_s: float) -> str:
        """A zone with the feed's offsets in January and July."""
        year = datetime.fromtimestamp(some_s, UTC).year
        times_s = np.array([datetime(year, month, 15, tzinfo=UTC).timestamp() for month in (1, 7)])
        for local in self.of_kind("localtimeparameters")[:1]:
            standard_s, shift_s = self.code(local, "tzoffset"), self.code(local, "dstoffset")
            shift_s *= local.fields.get("dststartrule", "").upper() != "FFFFFFFF"  # which switches summer time off
            for summer in ([0, 1], [1, 0]) if standard_s or shift_s else ():
                if zone := zone_with_offsets(times_s, standard_s + shift_s * np.array(summer), ()):
                    return zone
        return "UTC"
