from pathlib import Path
from typing import Annotated

import typer

from evgym.cli import options
from evgym.cli.output import deliver
from evgym.core.errors import InputError, suggest
from evgym.core.registry import families, resolve
from evgym.families import BUNDLED


def command(
    study: Annotated[str, typer.Argument(help=f"One of: {', '.join(BUNDLED)}.")],
    quick: Annotated[bool, typer.Option("--quick", help="A smaller study, with rougher figures.")] = False,
    prices: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Hourly prices for the assignment study: a file or a folder; repeatable."),
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Rerun a paper's study, beside its figures."""
    from evgym.parallel.executor import Executor

    studies = {name: family.study for name, family in families().items() if family.study}
    if study not in studies:
        raise InputError(f"'{study}' is not a study. {suggest(study, studies)}")
    if prices and study != "assignment":
        raise InputError(f"--prices does not apply to the {study} study. Leave it out.")
    reproduce = resolve(studies[study])
    inputs = {"prices": prices} if prices else {}
    executor = Executor(jobs=jobs, progress=True, scheduler=scheduler)
    deliver(lambda _: reproduce(quick, seed, executor, **inputs), out, f"reproduce-{study}", force, as_json, executor)
