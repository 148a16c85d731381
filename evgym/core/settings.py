"""The base of every table of settings: frozen, checked, and with errors that name the key and the fix."""

import tomllib
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from evgym.core.errors import ConfigError, suggest
from evgym.core.text import read_text


class Settings(BaseModel):
    """Each field's docstring is its entry in the config reference, so it states the unit."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        for key, value in values.items() if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                problem = f"unknown key. {suggest(str(key), cls.model_fields)}"
            elif isinstance(value, bool) and "bool" not in str(cls.model_fields[key].annotation):
                problem = f"{str(value).lower()} is not allowed: this setting is not a switch."
            else:
                continue
            raise PydanticCustomError("key", "{problem}", {"key": key, "problem": problem})
        return values

    @classmethod
    def parse(cls, values: Mapping[str, Any], origin: str, folder: Path | None = None) -> Self:
        """Check `values`. Errors name `origin`, and relative paths start at `folder`."""
        return cls._parse(values, origin, {"folder": folder})

    @classmethod
    def parse_stored(cls, values: Mapping[str, Any], origin: str) -> Self:
        """Check settings that were stored with a result, whose files may have moved since."""
        return cls._parse(values, origin, {"stored": True})

    @classmethod
    def _parse(cls, values: Mapping[str, Any], origin: str, context: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(values, context=context)
        except ValidationError as error:
            raise ConfigError(f"{origin}: {_explain(error.errors(), values)}") from None

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A checked copy with changes. A key with dots, such as `arrivals.stay_spread`, reaches inside."""
        values, changes = self.model_dump(), {**(changes or {}), **more}
        # A table that is given by a name or a path must be loaded before a key can reach inside it.
        named = tuple(f"{key}." for key, value in changes.items() if isinstance(value, str | Path))
        inside = {key: changes.pop(key) for key in list(changes) if key.startswith(named)}
        for key, value in changes.items():
            _assign(values, key, value)
        changed = self.parse(values, "setting")
        return changed.replace(inside) if inside else changed

    def named_code(self) -> tuple[object, ...]:
        """The functions that its settings give by name, on whose code a result rests too."""
        return ()

    def __eq__(self, other: object) -> bool:
        # Pydantic would also compare what was derived and cached, which holds arrays.
        names = type(self).model_fields
        return type(other) is type(self) and all(getattr(self, name) == getattr(other, name) for name in names)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # A plain copy would carry over what was derived from the old values and cached.
        return self.replace(update)


def _assign(values: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    table: Any = values
    try:
        for part in parents:
            if isinstance(table, dict):
                inner = table.get(part)
                table[part] = table = list(inner) if isinstance(inner, tuple) else inner or {}
            else:
                table = table[int(part)]
        table[last if isinstance(table, dict) else int(last)] = value
    except (TypeError, ValueError, IndexError):
        raise ConfigError(f"setting: '{key}': there is no such place in the config.") from None


def _key_of(error: ErrorDetails, values: Any) -> str:
    """The dotted key of an error, without the names that pydantic gives to the branches of a union."""
    parts = []
    for part in error["loc"]:
        try:
            values = values[part]
        except (KeyError, IndexError, TypeError):
            if error["type"] != "missing" or part != error["loc"][-1]:
                continue
        parts.append(str(part))
    if error["type"] == "key":
        parts.append(str(error["ctx"]["key"]))
    return ".".join(parts)


def _explain(errors: list[ErrorDetails], values: Any) -> str:
    # Of a union's branches, the one that took the value's type has the most useful complaint.
    alike = [error for error in errors if _key_of(error, values).startswith(_key_of(errors[0], values))]
    first = min(alike, key=lambda error: error["type"].endswith(("_type", "_parsing")))
    key = _key_of(first, values)
    if first["type"] == "missing":
        problem = "this key is required. Add it."
    elif first["type"] in ("key", "value_error"):
        problem = first["msg"].removeprefix("Value error, ")
    else:
        fitting = [first] if first["type"].startswith(("too_", "greater", "less")) else alike
        rules = [error["msg"].removeprefix("Input should be ") for error in fitting if _key_of(error, values) == key]
        verb = "it should be " if first["msg"].startswith("Input should be ") else ""
        if first["type"] in ("too_short", "too_long"):
            bound = first["ctx"].get("min_length", first["ctx"].get("max_length"))
            rules = [f"it needs {'at least' if first['type'] == 'too_short' else 'at most'} {bound} entries"]
        problem = f"{str(first['input'])[:60]} is not allowed: {verb}{' or '.join(rules)}."
    return f"'{key}': {problem}" if key else problem


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: this is not valid TOML: {error}.") from None


def locate(path: str | Path, info: ValidationInfo) -> Path:
    """A path in a config, taken as relative to the config's file."""
    folder = (info.context or {}).get("folder") or Path.cwd()
    return (folder / Path(path).expanduser()).resolve()


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    found = locate(path, info)
    if not found.is_file() and not (info.context or {}).get("stored"):
        raise ValueError(f"there is no file {found}. Correct the path; in a config it starts at the config's folder.")
    return found


def check_timezone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ConfigError(
            f"'{name}' is not a time zone. Use an IANA name, such as America/Los_Angeles or Europe/Oslo."
        ) from None
    return name


ExistingFile = Annotated[Path, AfterValidator(_existing_file)]
TimezoneName = Annotated[str, AfterValidator(check_timezone)]
