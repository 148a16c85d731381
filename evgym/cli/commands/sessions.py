from pathlib import Path
from typing import Annotated

import typer

from evgym.cli import options
from evgym.cli.output import show


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An operator's export: CSV, JSON or xlsx.")],
    timezone: options.Timezone = None,
    columns: options.Columns = None,
    settings: options.Set = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write a report, and the kept and dropped rows as CSV.")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Read charging records, and say what was understood.

    --set takes sessions.site, .date_order, .swapped_dates, .decimal, .energy_unit, .duration_unit, .timezone,
    .encoding and .sheet.
    """
    from evgym.core.settings import check_timezone
    from evgym.data.sessions.reader import read_sessions
    from evgym.data.sessions.source import SessionSource
    from evgym.reporting.records import records_report

    source = SessionSource.parse({"file": file, "columns": options.pairs(columns, "--column")}, "setting")
    # The keys are those of a config's [sessions], so that the same --set works with compare, train and size.
    source = source.replace({key.removeprefix("sessions."): value for key, value in options.changes(settings).items()})
    zone = timezone and check_timezone(timezone)
    show(lambda: records_report(source, read_sessions(source, zone, "UTC"), with_rows=bool(out)), out, force, as_json)
