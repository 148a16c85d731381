from pathlib import Path
from typing import Annotated

import typer

from evgym.cli import options
from evgym.cli.output import deliver
from evgym.core.errors import InputError
from evgym.core.registry import families, resolve

Tariffs = Annotated[
    list[str] | None,
    typer.Option(
        "--tariff", metavar="FILE", help="A tariff file, or a bundled tariff's name. For a lot, repeat it to rank more."
    ),
]


def command(
    config: options.Config,
    seed: options.Seed = 0,
    sessions: options.Sessions = None,
    columns: options.Columns = None,
    tariffs: Tariffs = None,
    timezone: options.Timezone = None,
    settings: options.Set = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find what to install: chargers, and for a lot also the connection, battery and solar."""
    from evgym.parallel.executor import Executor

    loaded = options.configure(config, settings, sessions, tariffs[0] if tariffs else None, timezone, columns)
    if loaded.family.sizing is None:
        sized = [name for name, family in families().items() if family.sizing]
        raise InputError(f"{config} is a {loaded.environment} config. Size takes one of: {', '.join(sized)}.")
    size = resolve(loaded.family.sizing)
    if tariffs and tariffs[1:]:
        if loaded.environment != "lot":
            raise InputError(f"Only a lot ranks tariffs, and {config} is not one. Give --tariff once.")
        loaded = loaded.replace({"sizing.other_tariffs": tariffs[1:]})
    if loaded.environment == "assignment" and "building.mean_kw" in options.changes(settings):
        loaded = loaded.replace({"sizing.keep_office": True})  # it is the user's, even if it equals the default
    executor = Executor(jobs=jobs, progress=True, scheduler=scheduler)
    deliver(lambda _: size(loaded, seed, executor), out, f"size-{Path(config).stem}", force, as_json, executor)
