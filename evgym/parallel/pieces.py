"""Finished pieces on disk, one JSON file each. They are data: reading one runs no code of its choosing."""

import base64
import contextlib
import dataclasses
import io
import json
import sys
import warnings
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from evgym.core.settings import Settings
from evgym.core.storage import write_file

NOT_A_PIECE = (OSError, ValueError, TypeError, LookupError, AttributeError, EOFError)
"""What reading a missing or damaged piece may raise."""
_PIECE_PATTERN = "[0-9a-f]" * 64 + ".json"
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_DATES: dict[str, Any] = {"date": date, "datetime": datetime}


class PieceStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.used: set[Path] = set()
        """The files that this run has written or read."""

    def save(self, key: str, result: Any) -> None:
        try:
            text = to_text(result)
        except (TypeError, ValueError) as error:
            warnings.warn(f"A finished piece is not saved, so a resumed run would repeat it: {error}", stacklevel=1)
            return
        write_file(path := self.folder / f"{key}.json", text)
        self.used.add(path)

    def load(self, keys: dict[int, str]) -> dict[int, Any]:
        """The results that are there, by index. A damaged piece counts as unfinished."""
        results = {}
        for index, key in keys.items():
            path = self.folder / f"{key}.json"
            with contextlib.suppress(*NOT_A_PIECE):
                results[index] = from_text(path.read_bytes())
                self.used.add(path)
        return results

    def clear(self, only_used: bool) -> None:
        for path in self.used if only_used else list(self.folder.glob(_PIECE_PATTERN)):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # it holds something else
            self.folder.rmdir()


def to_text(result: Any) -> str:
    return json.dumps(_encode(result))


def from_text(text: bytes) -> Any:
    return _decode(json.loads(text))


def _encode(value: Any) -> list[Any]:
    """A pair of a kind and its content, from which `_decode` gives back the same types and the same bits."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return ["plain", value]
    if kind in _COLLECTIONS.values():
        return [kind.__name__, [_encode(item) for item in value]]
    if kind is dict:
        return ["dict", [[_encode(key), _encode(item)] for key, item in value.items()]]
    if kind is bytes:
        return ["bytes", base64.b64encode(value).decode()]
    if kind is np.ndarray or isinstance(value, np.generic):
        np.save(buffer := io.BytesIO(), value, allow_pickle=False)
        return ["array" if kind is np.ndarray else "scalar", _encode(buffer.getvalue())]
    if kind is date or (kind is datetime and value.tzinfo is None):
        return [kind.__name__, value.isoformat()]
    if isinstance(value, Path):
        return ["path", str(value)]
    if kind.__module__.startswith("evgym.") and (names := _field_names(kind)) is not None:
        return ["record", [kind.__module__, kind.__name__, [_encode(getattr(value, name)) for name in names]]]
    raise TypeError(f"it holds a {kind.__qualname__}, which is not plain data.")


def _decode(encoded: list[Any]) -> Any:
    match encoded:
        case ["plain", value]:
            return value
        case [kind, items] if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(_decode, items))
        case ["dict", items]:
            return {_decode(key): _decode(item) for key, item in items}
        case ["bytes", text]:
            return base64.b64decode(text)
        case ["array" | "scalar" as kind, content]:
            array = np.load(io.BytesIO(_decode(content)), allow_pickle=False)
            return array if kind == "array" else array[()]
        case [kind, text] if kind in _DATES:
            return _DATES[kind].fromisoformat(text)
        case ["path", text]:
            return Path(text)
        case ["record", [str(module), name, values]] if module.startswith("evgym."):
            return _record(vars(sys.modules[module])[name], [_decode(value) for value in values])
    raise ValueError("This is not a piece.")


def _field_names(kind: Any) -> list[str] | None:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if issubclass(kind, Settings):
        return list(kind.model_fields)
    return list(kind._fields) if issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def _record(kind: Any, values: list[Any]) -> Any:
    """Fill in one of evgym's dataclasses, named tuples or settings, without calling its constructor."""
    names = _field_names(kind)
    if names is None or not kind.__module__.startswith("evgym."):
        raise ValueError("This is not one of evgym's records.")
    fields = dict(zip(names, values, strict=True))
    if issubclass(kind, Settings):
        return kind.model_construct(**fields)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values)
    record = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(record, name, value)
    return record
