from pathlib import Path
from typing import Annotated

import typer

from evgym.cli import options
from evgym.core.errors import InputError, suggest


def command(
    name: Annotated[str, typer.Argument(help="A bundled config or tariff (see `evgym list`).")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write. Default: NAME.toml.")] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Copy a bundled config or tariff to a file, to edit."""
    from evgym.core.registry import bundled_configs, bundled_tariffs
    from evgym.core.storage import to_json, write_file

    bundled = bundled_configs() | bundled_tariffs()
    if name not in bundled:
        raise InputError(f"'{name}' is not a bundled config or tariff. {suggest(name, bundled)}")
    path = out or Path()
    if path.is_dir():
        path /= f"{name}.toml"
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another file with --out, or overwrite it with --force.")
    write_file(path, bundled[name].read_bytes())
    use = f"evgym compare {path}" if name in bundled_configs() else f"evgym compare lot --tariff {path}"
    print(to_json({"file": path}).strip() if as_json else f"Wrote {path}. Edit it, then run: {use}")
