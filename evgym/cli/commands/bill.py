from pathlib import Path
from typing import Annotated

import typer

from evgym.cli import options
from evgym.cli.output import show
from evgym.core.errors import InputError


def command(
    load: Annotated[
        Path, typer.Argument(metavar="LOAD", help="A table such as timestamp,kw, Green Button, NEM12, or a folder.")
    ],
    tariff: Annotated[str, typer.Option(metavar="FILE", help="A URDB or TOML file, or a bundled tariff's name.")],
    timezone: options.Timezone = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The header or channel of the load.")] = None,
    prorate: Annotated[bool, typer.Option(help="A part of a month pays that part of the monthly charges.")] = True,
    settings: options.Set = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write a report, and the bill as CSV.")] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Price a load series, month by month.

    --set takes unit, stamps, time_column, where.HEADER, scale, date_order, swapped_dates, decimal, timezone,
    encoding and sheet. Of several meters in a Green Button or NEM12 file, where.meter chooses one.
    """
    from dataclasses import replace

    from evgym.core.settings import check_timezone
    from evgym.data.series.source import SeriesSource
    from evgym.reporting.bill import bill_report
    from evgym.tariffs.loading import load_tariff

    source = SeriesSource.parse({"file": load, "column": column}, "setting").replace(options.changes(settings))
    rates = load_tariff(tariff)
    zone = check_timezone(timezone) if timezone else rates.timezone
    series = source.read("power", zone or "UTC")
    if zone is None and series.file_timezone == "UTC":
        raise InputError(f"{load} is in UTC, and the tariff's hours are local. Give the site's zone with --timezone.")
    if zone is None:  # times without any zone are the site's own clock, which is all that a bill needs
        series = replace(series, timezone=series.file_timezone or "UTC")
    show(lambda: bill_report(rates, source, series, prorate), out, force, as_json)
