"""The report of `evgym sessions`."""

from typing import Any

import numpy as np

from evgym.data.sessions.charging import OWN_CHARGING_HEADER
from evgym.data.sessions.reader import KEPT, REASONS, Reading
from evgym.data.sessions.records import Sessions
from evgym.data.sessions.source import SessionSource
from evgym.data.tables.cells import factorize
from evgym.data.tables.zones import iso, offsets_s
from evgym.reporting.pages import Column, Table
from evgym.reporting.report import Report

_SHOWN_LINES = 5
_SHOWN_PLACES = 200
_PERCENTILES = (10, 50, 90)
_LABELS = {
    "arrival_hour": "Hour of arrival",
    "stay_hours": "Hours plugged in",
    "energy_kwh": "kWh",
    "charging_hours": "Hours charging",
    "power_kw": "Charging kW",
    "rating_kw": "Charger's rating, kW",
}


def records_report(source: SessionSource, reading: Reading, with_rows: bool) -> Report:
    sessions = reading.sessions
    energy_kwh = float(sessions.energy_kwh.sum())
    first, last = (iso(seconds, sessions.timezone) for seconds in sessions.arrival_s[[0, -1]])
    dropped = {name: np.flatnonzero(reading.reason == list(REASONS).index(name)) for name in sessions.dropped}
    dropped_kwh = {name: float(np.nansum(reading.energy_kwh[rows])) for name, rows in dropped.items()}
    spread = _spread(sessions)
    places = {role: _by_place(reading, role) for role in ("site", "station") if role in reading.places}
    parts = [
        Table(
            "Columns",
            [Column("role", "Meaning"), Column("header", "Header", "s")],
            [{"role": role, "header": header} for role, header in reading.columns.items()],
            "Change one with --column MEANING=HEADER.",
        ),
        Table(
            "Dropped rows",
            [Column("why", "Reason"), Column("rows", "Rows", ",d"), Column("kwh", "kWh"), Column("at", "Lines", "s")],
            [
                {"why": REASONS[name], "rows": len(rows), "kwh": dropped_kwh[name], "at": _some(reading.lines[rows])}
                for name, rows in dropped.items()
            ],
            "With --out, dropped.csv lists every one.",
        ),
        Table(
            "Kept sessions",
            [Column("of", ""), *map(Column, map(str, _PERCENTILES), ("10%", "Median", "90%"))],
            [
                {"of": _LABELS[name], **dict(zip(map(str, _PERCENTILES), each, strict=True))}
                for name, each in spread.items()
            ],
        ),
        *(
            Table(
                f"{role.capitalize()}s",
                [Column("name", "Name"), Column("sessions", "Sessions", ",d"), Column("energy_kwh", "kWh", ",.0f")],
                rows,
                f"The {_SHOWN_PLACES} busiest." * (len(rows) == _SHOWN_PLACES),
                printed=role == "site" and len(rows) > 1,
            )
            for role, rows in places.items()
        ),
    ]
    return Report(
        title=f"The charging records in {source.file.name}",
        headline=f"{len(reading.kept):,} of {sessions.rows:,} rows are usable: {energy_kwh:,.1f} kWh at "
        f"{sessions.chargers:,} chargers, from {first[:10]} to {last[:10]} in {sessions.timezone}.",
        parts=[part for part in parts if part.rows],
        data={
            "rows": sessions.rows,
            "kept": len(reading.kept),
            "dropped": sessions.dropped,
            "energy_kwh": round(energy_kwh, 6),
            "dropped_kwh": dropped_kwh,
            "dropped_lines": {name: reading.lines[rows] for name, rows in dropped.items()},
            "first_arrival": first,
            "last_arrival": last,
            "timezone": sessions.timezone,
            "chargers": sessions.chargers,
            "overlaps": reading.overlaps,
            "with_statements": int(np.isfinite(np.fmax(sessions.stated_energy_kwh, sessions.stated_departure_s)).sum()),
            "drivers": int(sessions.driver.max()) + 1,
            "with_driver": int((sessions.driver >= 0).sum()),
            "with_charging_time": int(np.isfinite(sessions.charging_s).sum()),
            "with_power": int(np.isfinite(sessions.power_kw).sum()),
            "with_rating": int(np.isfinite(sessions.rating_kw).sum()),
            "columns": reading.columns,
            "percentiles": {"at": _PERCENTILES, **spread},
            **{f"{role}s": rows for role, rows in places.items()},
            "config": source.model_dump(mode="json"),
        },
        notes=[note.removeprefix(f"{source.file.name}: ") for note in sessions.notes[1:]],
        csv_files={"sessions.csv": _kept_rows(reading), "dropped.csv": _dropped_rows(reading)} if with_rows else {},
    )


def _spread(sessions: Sessions) -> dict[str, list[float]]:
    local_s = sessions.arrival_s + offsets_s(sessions.arrival_s, sessions.timezone)
    values = (
        local_s / 3600 % 24,
        (sessions.departure_s - sessions.arrival_s) / 3600,
        sessions.energy_kwh,
        sessions.charging_s / 3600,
        sessions.power_kw,
        sessions.rating_kw,
    )
    return {
        name: np.nanpercentile(each, _PERCENTILES).round(3).tolist()
        for name, each in zip(_LABELS, values, strict=True)
        if np.isfinite(each).any()
    }


def _some(lines: np.ndarray) -> str:
    return ", ".join(map(str, lines[:_SHOWN_LINES])) + ", …" * (len(lines) > _SHOWN_LINES)


def _by_place(reading: Reading, role: str) -> list[dict[str, Any]]:
    codes, names = factorize(reading.places[role])
    counts, kwh = (np.bincount(codes[reading.kept], each, len(names)) for each in (None, reading.sessions.energy_kwh))
    busiest = sorted(np.flatnonzero(counts), key=lambda code: (-counts[code], names[code]))[:_SHOWN_PLACES]
    return [{"name": names[code], "sessions": int(counts[code]), "energy_kwh": round(kwh[code], 6)} for code in busiest]


def _kept_rows(reading: Reading) -> list[dict[str, Any]]:
    """In a form that is read back as it is, but for the drivers, of whom no output tells."""
    sessions, zone = reading.sessions, reading.sessions.timezone
    columns: dict[str, list[Any]] = {
        "arrival": [iso(seconds, zone) for seconds in sessions.arrival_s.tolist()],
        "departure": [iso(seconds, zone) for seconds in sessions.departure_s.tolist()],
        "energy_kwh": sessions.energy_kwh.round(6).tolist(),
        **{role: [names[row] for row in reading.kept.tolist()] for role, names in reading.places.items()},
    }
    optional = {
        OWN_CHARGING_HEADER: (sessions.charging_s / 3600).round(9),
        "power_kw": sessions.power_kw,
        "rating_kw": sessions.rating_kw,
        "stated_energy_kwh": sessions.stated_energy_kwh,
    }
    columns |= {name: values.tolist() for name, values in optional.items() if np.isfinite(values).any()}
    if np.isfinite(sessions.stated_departure_s).any():
        columns["stated_departure"] = [iso(s, zone) if np.isfinite(s) else None for s in sessions.stated_departure_s]
    columns["line"] = reading.lines[reading.kept].tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _dropped_rows(reading: Reading) -> list[dict[str, Any]]:
    reasons = list(REASONS)
    return [
        {"line": reading.lines[row], "reason": reasons[reading.reason[row]], "energy_kwh": reading.energy_kwh[row]}
        for row in np.flatnonzero(reading.reason != KEPT)
    ]
