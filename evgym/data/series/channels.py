"""From the channels of a utility's meter file, whose readings state their own lengths, to one load."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from evgym.core.errors import DataError, suggest
from evgym.data.series.intervals import MAX_YEARS, with_gaps
from evgym.data.series.model import Series
from evgym.data.series.net import EXPORT, IMPORT, Flow, net_load
from evgym.data.series.options import SeriesOptions
from evgym.data.tables.times import DAY_S

NET = "net"
LONGEST_READING_S = DAY_S + 3600
_WHERE_KEYS = {"meter": "meter", "nmi": "meter", "reading": "reading"}


@dataclass
class Channel:
    """Readings of one quantity. The arrays have an entry for each."""

    path: Path
    meter: str
    name: str
    sign: int
    """IMPORT, EXPORT, or 0 for what is no part of the load."""
    start_s: np.ndarray
    length_s: np.ndarray
    power_kw: np.ndarray
    estimated: np.ndarray
    lines: np.ndarray
    version: np.ndarray
    """Of two readings of one interval, that with the higher version counts."""
    reading: str = ""


@dataclass
class Download:
    channels: list[Channel] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """What the file also holds, and cannot be a load."""
    timezone: str = "UTC"
    notes: list[str] = field(default_factory=list)


def load_of(downloads: list[Download], source: SeriesOptions, name: str, timezone: str) -> Series:
    where = source.file[0]
    if unusable := [key for key in ("unit", "stamps", "time_column") if getattr(source, key)]:
        raise DataError(f"{where} states its own units and times. Remove the setting {unusable[0]}.")
    left_out = [each for download in downloads for each in download.left_out]
    notes = [note for download in downloads for note in download.notes]
    channels = _of_one_meter([each for download in downloads for each in download.channels], source, notes)
    used = _chosen(channels, source)
    left_out += [f"channel {each.name}" for each in channels if each.name not in {one.name for one in used}]
    listed = ", ".join(list(dict.fromkeys(left_out))[:10])
    if not used:
        raise DataError(
            f"{where} holds no interval readings of electricity" + f", only {listed}" * bool(listed) + ". Download "
            "the electricity meter's usage by the hour or finer, for a period that has some."
        )
    notes += [f"It also holds what is left out of the load: {listed}."] * bool(listed)
    groups: dict[tuple[str, str], list[Channel]] = {}
    for channel in sorted(used, key=lambda each: -each.sign):
        groups.setdefault((channel.meter, channel.name), []).append(channel)
    has_several = len({meter for meter, _ in groups}) > 1
    flows = []
    for (meter, channel_name), group in groups.items():
        label = f"{meter} {channel_name}" if has_several else channel_name
        edges_s, power_kw = _merged(group, label, notes)
        series = Series(name, edges_s, power_kw, timezone, file_timezone=downloads[0].timezone)
        flows.append(Flow(label, group[0].sign, series))
    load = net_load(flows)
    if (years := np.ptp(load.edges_s) / DAY_S / 365.25) > MAX_YEARS:
        raise DataError(f"{where} spans {years:.0f} years, and the limit is {MAX_YEARS}. Check its dates.")
    if np.isnan(load.values).all():
        raise DataError(f"{where} has no reading with a value. Download it again, for a period that has some.")
    return replace(load, file_notes=tuple(dict.fromkeys([*notes, *load.file_notes])))


def _of_one_meter(channels: list[Channel], source: SeriesOptions, notes: list[str]) -> list[Channel]:
    adds_all = False
    for key, wanted in source.where.items():
        if (label := _WHERE_KEYS.get(key.lower())) is None:
            raise DataError(f"{source.file[0]} has no '{key}' to choose by. Use where.meter.")
        names = list(dict.fromkeys(getattr(each, label) for each in channels))
        if label == "meter" and wanted.lower() == "all":
            adds_all = True
        elif not (channels := [each for each in channels if getattr(each, label).casefold() == wanted.casefold()]):
            raise DataError(f"{source.file[0]} has no {label} '{wanted}'. {suggest(wanted, names[:100])}")
        elif len(names) > 1:
            notes.append(f"Of its {len(names)} {label}s, only '{wanted}' is read.")
    meters = list(dict.fromkeys(each.meter for each in channels if each.sign))
    if len(meters) > 1 and not adds_all:
        raise DataError(
            f"{source.file[0]} holds {len(meters):,} meters: {', '.join(map(repr, meters[:20]))}. Choose one with "
            f"{source.fix('where.meter', 'NAME')}, or add them up with {source.fix('where.meter', 'all')}."
        )
    return channels


def _chosen(channels: list[Channel], source: SeriesOptions) -> list[Channel]:
    if source.column and channels:
        if not (named := [each for each in channels if each.name.casefold() == source.column.casefold()]):
            names = list(dict.fromkeys(each.name for each in channels))
            raise DataError(f"{source.file[0]} has no channel '{source.column}'. {suggest(source.column, names)}")
        return [replace(each, sign=IMPORT) for each in named]
    # A net channel repeats the other two, and says more than either alone.
    directed = {(each.meter, each.sign) for each in channels if each.name != NET}
    netted = {each.meter for each in channels if each.name == NET}
    netted = {meter for meter in netted if not {(meter, IMPORT), (meter, EXPORT)} <= directed}
    return [each for each in channels if each.sign and (each.name == NET) == (each.meter in netted)]


def _merged(group: list[Channel], label: str, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Edges and values, with each time counted once: by its finest reading, and of those the latest."""
    start_s, length_s, power_kw, estimated, lines, version = (
        np.concatenate([getattr(each, part) for each in group])
        for part in ("start_s", "length_s", "power_kw", "estimated", "lines", "version")
    )
    owner = np.repeat(np.arange(len(group)), [len(each.lines) for each in group])

    def clash(one: int, other: int, problem: str) -> DataError:
        first, second = group[owner[one]], group[owner[other]]
        fix = "Correct the file, or download it again"
        if first.reading != second.reading:
            fix = f"Choose one with --set where.reading={first.reading} or {second.reading}"
        place = f"line {lines[other]}" + f" of {second.path.name}" * (first.path != second.path)
        return DataError(f"{first.path}, line {lines[one]}: a reading of '{label}' in {place} {problem}. {fix}.")

    order = np.lexsort((-version, np.isnan(power_kw), length_s, start_s))
    repeats = np.append(False, (np.diff(start_s[order]) == 0) & (np.diff(length_s[order]) == 0))
    winner = order[np.maximum.accumulate(np.where(repeats, 0, np.arange(len(order))))]
    differs = np.isfinite(power_kw[order]) & ~np.isclose(power_kw[order], power_kw[winner])
    if (undecided := differs & (version[order] == version[winner])).any():
        raise clash(winner[undecided.argmax()], order[undecided.argmax()], "has the same time and another value")
    if repeats.any():
        notes.append(f"Readings of '{label}' that another repeats or revises, and are left out: {repeats.sum():,}.")
    kept = order[~repeats]

    middles_s = np.sort((start_s + length_s / 2)[kept])
    if (np.diff(start_s[kept]) < length_s[kept][:-1]).any():
        finest = kept[np.argsort((start_s + length_s / 2)[kept], kind="stable")]
        first, last = (np.searchsorted(middles_s, each[kept]) for each in (start_s, start_s + length_s))
        shortest_s = np.minimum.reduceat(np.append(length_s[finest], np.inf), np.c_[first, last].ravel())[::2]
        if (coarse := 2 * shortest_s <= length_s[kept]).any():
            notes.append(f"Readings of '{label}' whose time finer ones cover, and are left out: {coarse.sum():,}.")
        kept = kept[~coarse]
        if (overlaps := np.flatnonzero(np.diff(start_s[kept]) < length_s[kept][:-1])).size:
            raise clash(kept[overlaps[0]], kept[overlaps[0] + 1], "starts before this one ends")
    if guessed := int((estimated[kept] & np.isfinite(power_kw[kept])).sum()):
        notes.append(f"The utility marks {guessed:,} of {len(kept):,} readings of '{label}' as estimated or replaced.")
    return with_gaps(start_s[kept], length_s[kept], power_kw[kept])
