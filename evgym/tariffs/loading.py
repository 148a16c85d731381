"""Finding a tariff by name or path."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from evgym.core.errors import ConfigError, suggest
from evgym.core.registry import bundled_tariffs
from evgym.core.settings import locate, read_toml
from evgym.core.text import MEGABYTE, read_text
from evgym.tariffs.model import Tariff
from evgym.tariffs.urdb import from_urdb
from evgym.tariffs.urdb_records import choose_record

MAX_URDB_BYTES = 50 * MEGABYTE
STAND_IN = "stand-in"
"""The name of the tariff that a config has until it is given the site's own."""


def load_tariff(source: str | Path) -> Tariff:
    """Load a bundled tariff by name, a TOML file, or URDB JSON. `rates.json#2` is the second record of several."""
    if source == STAND_IN:
        return load_tariff("pge-e19-2019").replace(stand_in=True)
    bundled = bundled_tariffs()
    path, record = bundled.get(str(source), Path(source)), None
    if "#" in path.name and not path.is_file():
        name, _, record = str(path).rpartition("#")
        path = Path(name)
    if not path.is_file():
        raise ConfigError(f"{source} is neither a file nor a bundled tariff. {suggest(path.name, bundled)}")
    text = read_text(path, MAX_URDB_BYTES)
    if not text.strip():
        raise ConfigError(f"{path} is empty. Download or write the tariff again.")
    if path.suffix.lower() == ".json" or re.match(r"\s*(\{|\[\s*[{\]]|\[\s*\[\s*[\[{])", text):
        return from_urdb(choose_record(path, text, record))
    if record is not None:
        raise ConfigError(f"{source}: only a URDB file has records to choose from. Leave out '#{record}'.")
    return Tariff.parse(read_toml(path), str(source))


def _from_name_or_path(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str | Path):
        return value
    return load_tariff(value if value in (STAND_IN, *bundled_tariffs()) else locate(value, info))


TariffSetting = Annotated[Tariff, BeforeValidator(_from_name_or_path)]
"""In a config: a bundled name, a path, or the tariff itself as a table."""
