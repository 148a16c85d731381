"""The options that commands share, and what they turn into."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evgym.core.errors import InputError
from evgym.core.registry import resolve

if TYPE_CHECKING:
    from evgym.envs.common.config import EnvConfig

Config = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A bundled name (see `evgym list`), a TOML file or an environment's id.")
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting; repeatable.")]
Sessions = Annotated[Path | None, typer.Option(metavar="FILE", help="The site's own charging records.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="MEANING=HEADER", help="Name a column of the records, such as arrival=Start."),
]
Tariff = Annotated[str | None, typer.Option(metavar="FILE", help="A tariff file, or a bundled tariff's name.")]
Timezone = Annotated[str | None, typer.Option(metavar="ZONE", help="The site's zone, such as America/Denver.")]
Policies = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Names, module:attribute or training folders. Default: the usual baselines."),
]
AllowUnsafePickle = Annotated[
    bool,
    typer.Option(
        "--allow-unsafe-pickle", help="Load Stable-Baselines3 zips among the policies. They can run any code."
    ),
]
Episodes = Annotated[
    int | None,
    typer.Option(help="How many episodes each policy runs. Default: 10, or for my-site the latest 12 months."),
]
Seed = Annotated[int, typer.Option(help="The first episode's seed.")]
Jobs = Annotated[
    int | None,
    typer.Option(help="How many processes work at once. Default: up to one a core, if the work is worth it."),
]
Cache = Annotated[
    bool,
    typer.Option(
        envvar="EVGYM_CACHE", help="Keep and reuse bundled baselines' tuning and episodes in the user's cache."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers then do the work.")
]
Score = Annotated[bool, typer.Option(help="Also run the oracle, which the score needs.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: a new folder under runs/.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite what is there.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def _value(text: str) -> Any:
    """A TOML value. Text needs no quotes, and `none` clears a setting."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None if text.lower() == "none" else text


def pairs(items: list[str] | None, option: str) -> dict[str, str]:
    """Repeated `KEY=VALUE` options as a mapping."""
    for item in items or ():
        if "=" not in item:
            raise InputError(f"{option} {item}: write it as KEY=VALUE.")
    return {key.strip(): value.strip() for key, value in (item.split("=", 1) for item in items or ())}


def configure(
    source: str,
    settings: list[str] | None,
    sessions: Path | None = None,
    tariff: str | None = None,
    timezone: str | None = None,
    columns: list[str] | None = None,
) -> "EnvConfig":
    from evgym.envs.common.config import load_config

    config = load_config(source)
    flags = {"sessions.file": sessions, "tariff": tariff, "timezone": timezone}
    overrides: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    for flag in {key.partition(".")[0] for key in overrides} - type(config).model_fields.keys():
        raise InputError(f"--{flag} does not apply to the {config.environment} environment. Leave it out.")
    # A report's title must not describe what the flags have replaced.
    subject = f"The records in {sessions.name}" if sessions else config.description
    changed = changes(settings)
    overrides["description"] = f"{subject} (changed: {', '.join(changed)})" if subject and changed else subject
    overrides |= {f"sessions.columns.{meaning}": header for meaning, header in pairs(columns, "--column").items()}
    return load_config(config, overrides | changed)


def changes(settings: list[str] | None) -> dict[str, Any]:
    """The values of `--set` by dotted key."""
    return {key: _value(text) for key, text in pairs(settings, "--set").items()}


def chosen_policies(text: str | None, config: "EnvConfig", allow_unsafe_pickle: bool) -> dict[str, Any] | None:
    """The policies of `--policies` by name."""
    if text is None:
        return None
    policies: dict[str, Any] = {name: name for name in map(str.strip, text.split(",")) if name}
    for name in policies:
        if allow_unsafe_pickle and name.endswith(".zip"):
            policies[name] = resolve("evgym.agents.saved:unpickle_sb3_zip")(Path(name), config)
    return policies
