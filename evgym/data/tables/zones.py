"""From the times that a file shows to instants: offsets, named zones, and the hours at which clocks change."""

import re
import zoneinfo
from collections.abc import Iterable
from datetime import datetime
from functools import cache
from typing import NamedTuple

import numpy as np

from evgym.core.clock import local_minutes
from evgym.data.tables.cells import factorize, words
from evgym.data.tables.times import DAY_S

# Each zone's usual names: in winter or all year, and in summer.
_ZONES = {
    "UTC": ("utc|gmt|z|zulu|coordinated universal", ""),
    "America/Los_Angeles": ("pst|pt|pacific", "pdt"),
    "America/Denver": ("mst|mountain", "mdt"),
    "America/Chicago": ("cst|central(?! europe)", "cdt"),
    "America/New_York": ("est|eastern(?! europe)", "edt"),
    "America/Halifax": ("ast", "adt"),
    "America/Anchorage": ("akst", "akdt"),
    "America/Phoenix": ("arizona", ""),
    "Pacific/Honolulu": ("hst", ""),
    "Europe/London": ("gmt standard", "bst"),
    "Europe/Brussels": ("cet|mez|central european?|w europe|romance", "cest|mesz"),
    "Europe/Helsinki": ("eet|eastern european", "eest"),
    "Europe/Lisbon": ("wet", "west"),
    "Asia/Tokyo": ("jst", ""),
    "Asia/Seoul": ("kst", ""),
    "Australia/Sydney": ("aest", "aedt"),
    "Australia/Adelaide": ("acst", "acdt"),
    "Australia/Perth": ("awst", ""),
    "Pacific/Auckland": ("nzst", "nzdt"),
}
_IN_HEADER = re.compile(r"\b(utc|gmt|cet|mez|eet|wet|pst|mst|cst|est$|(?:pacific|mountain|central|eastern) time)\b")
_OFFSET = re.compile(r"\(?(?:utc|gmt)? ?([-+])(\d\d?)(?::?(\d\d))?(?:\).*)?", re.I)


class Instants(NamedTuple):
    """Seconds since 1970 in UTC. The two differ only in the hour that comes twice in autumn."""

    early_s: np.ndarray
    late_s: np.ndarray
    skipped: np.ndarray
    """The time lies in the hour that clocks skip in spring, and is read as if they had not yet changed."""


def iso(seconds: float, timezone: str) -> str:
    return datetime.fromtimestamp(round(seconds), zoneinfo.ZoneInfo(timezone)).isoformat()


def offsets_s(utc_s: np.ndarray, timezone: str) -> np.ndarray:
    return 60 * (local_minutes(utc_s, timezone) - utc_s // 60)


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def zone_named(label: str, site_zone: str | None = None) -> str | None:
    """The zone that a name or an abbreviation means. CST is China's if the site is there."""
    if "/" in label and label.lower() in _iana_names():
        return _iana_names()[label.lower()]
    if site_zone:
        own = {datetime(2020, month, 1, tzinfo=zoneinfo.ZoneInfo(site_zone)).tzname() for month in (1, 7)}
        if label.upper() in own - {"GMT"}:
            return site_zone
    text = words(label)
    for zone, names in reversed(_ZONES.items()):
        if re.match(rf"(?:{'|'.join(filter(None, names))})\b", text) and not _OFFSET.fullmatch(label):
            return zone
    return None


def zone_in_header(header: str) -> str:
    """The zone's label in a header such as `Start (UTC)`, or an empty string."""
    named = re.search(r"[A-Z][a-z]+/[A-Z]\w+|(?:UTC|GMT) ?[-+]\d\d?(?::\d\d)?", header)
    if named and (_OFFSET.fullmatch(named[0]) or zone_named(named[0])):
        return named[0]
    return match[0] if (match := _IN_HEADER.search(words(header))) else ""


def is_zone(label: str, site_zone: str | None = None) -> bool:
    return bool(_OFFSET.fullmatch(label) or zone_named(label, site_zone))


def zone_with_offsets(utc_s: np.ndarray, offset_s: np.ndarray, preferred: Iterable[str]) -> str | None:
    """A zone whose clocks show these offsets at these instants."""
    every = max(len(utc_s) // 2000, 1)
    for zone in (*preferred, *_ZONES, "Asia/Shanghai", "Asia/Kolkata", "Asia/Dubai", "America/Sao_Paulo"):
        if np.mean(offsets_s(utc_s[::every], zone) == offset_s[::every]) > 0.99:
            return zone
    hours = set(offset_s / 3600)
    return _iana_names().get(f"etc/gmt{-hours.pop():+g}") if len(hours) == 1 else None


def _localize(wall_s: np.ndarray, timezone: str) -> Instants:
    before, after = offsets_s(wall_s - DAY_S, timezone), offsets_s(wall_s + DAY_S, timezone)
    early_s, late_s, skipped = wall_s - before, wall_s - after, np.zeros(len(wall_s), bool)
    near = np.flatnonzero(before != after)
    old, new = early_s[near], late_s[near]
    old_fits, new_fits = offsets_s(old, timezone) == before[near], offsets_s(new, timezone) == after[near]
    early_s[near], late_s[near] = np.where(new_fits & ~old_fits, new, old), np.where(new_fits, new, old)
    skipped[near] = ~(old_fits | new_fits)
    return Instants(early_s, late_s, skipped)


def to_instants(wall_s: np.ndarray, offset_s: np.ndarray, labels: np.ndarray, site_zone: str) -> Instants:
    """A time's own offset counts first, then the zone that its label names, then the site's zone."""
    instants = Instants(wall_s - offset_s, wall_s - offset_s, np.zeros(len(wall_s), bool))
    naive = np.flatnonzero(np.isfinite(wall_s) & np.isnan(offset_s))
    codes, names = factorize(labels[naive].tolist())
    for code, label in enumerate(names):
        if label and not is_zone(label, site_zone):
            continue
        rows = naive[codes == code]
        if match := _OFFSET.fullmatch(label):
            shift_s = (3600 * int(match[2]) + 60 * int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
            early_s = late_s = wall_s[rows] - shift_s
        else:
            # Exports write PST or CET all year, so an abbreviation gives the region and settles only the double hour.
            early_s, late_s, instants.skipped[rows] = _localize(wall_s[rows], zone_named(label, site_zone) or site_zone)
            if any(summer and re.fullmatch(summer, label.lower()) for _, summer in _ZONES.values()):
                late_s = early_s
            elif re.fullmatch("[A-Z]{3,4}", label):
                early_s = late_s
        instants.early_s[rows], instants.late_s[rows] = early_s, late_s
    return instants
