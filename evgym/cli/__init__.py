"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import importlib
import io
import json
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from evgym._version import __version__
from evgym.cli import commands
from evgym.core.collecting import collect_less
from evgym.core.errors import EvgymError, InputError

_OUT_OF_MEMORY = (
    "This run needs more memory than the machine has. "
    "Use fewer chargers, vehicles, sites, days, episodes or jobs, or longer steps."
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"evgym {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def root(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        """Electric-vehicle charging at workplaces: simulate it, control it, and compare the controllers."""

    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits with 2, and a solver's failure with 1, each with one message on standard error."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="replace")
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    collect_less()
    try:
        build_app()(arguments, prog_name="evgym")
    except (EvgymError, MemoryError) as error:
        message = _OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error)
        print(f"Error: {message}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": message}))
        sys.exit(2 if isinstance(error, InputError | MemoryError) else 1)
