"""Writing results: whole files or none, no silent overwriting, and users' text kept as text."""

import csv
import io
import json
import math
import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from evgym._version import __version__
from evgym.core.errors import DataError, InputError

RESULTS_FORMAT = 1
RESULTS_FILE = "results.json"
_RESULT_FILES = (RESULTS_FILE, "report.html", "episodes.csv")
_PACKAGES = ("numpy", "numba", "gymnasium", "highspy", "clarabel", "cvxpy", "stable-baselines3", "torch")


def write_file(path: Path, content: str | bytes) -> None:
    """Write under a temporary name, then rename, so that a reader never sees half a file."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None


def claim_folder(folder: Path, force: bool) -> None:
    """Make the output folder, before the work that would fill it. Earlier results need `force`."""
    if not force and any((folder / name).exists() for name in _RESULT_FILES):
        raise InputError(f"{folder} already holds results. Choose another folder, or overwrite them with --force.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be used as a folder: {error.strerror}. Choose another.") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON: arrays become lists, and a number that is not defined becomes null."""
    return json.dumps(_plain(value), indent=2, default=str) + "\n"


def read_record(path: Path, known_format: int) -> dict[str, Any]:
    """Read a JSON file that evgym wrote, and refuse one from a later release."""
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        newer = record["format"] > known_format
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{path} cannot be read as a file that evgym wrote: {error}.") from None
    if newer:
        raise DataError(f"{path} has format {record['format']}; this release reads {known_format}. Upgrade evgym.")
    return record


def _cell(value: Any) -> Any:
    value = _plain(value)
    # A spreadsheet would run such text as a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def to_csv(rows: Sequence[Mapping[str, Any]], columns: Iterable[str] | None = None) -> str:
    keys = list(columns or dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, keys))
    writer.writerows([_cell(row.get(key)) for key in keys] for row in rows)
    return text.getvalue()


def package_versions() -> dict[str, str]:
    versions = {"evgym": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for installed in metadata.distributions(name=package):
            versions.setdefault(package, installed.version)
    return versions
