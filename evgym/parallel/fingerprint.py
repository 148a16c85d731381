"""A name for a piece of work that is the same in every process, and changes with anything that its result rests on.

A pickle would not serve: it varies with the order of sets and with what is cached, and it leaves out the
code of a policy and the contents of a config's files.
"""

import contextlib
import copyreg
import hashlib
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from evgym.core.settings import Settings
from evgym.core.storage import package_versions
from evgym.parallel.own_code import in_library, is_own, source_file

# What Python adds to a class by itself, and its methods do not read.
_CLASS_MACHINERY = ("__dict__", "__weakref__", "__slotnames__", "_abc_impl", "__dataclass_fields__", "__annotations__")
# Results rest on these too, though a report does not list them.
_OTHER_LIBRARIES = ("scipy", "pandas", "holidays", "tzdata")


def fingerprints(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> dict[int, str]:
    """The name of each task, by index. A task that cannot be looked into has none, and is never reused."""
    hasher, names = _Hasher(), {}
    for index, task in enumerate(tasks):
        with contextlib.suppress(Exception):
            names[index] = _join([_installation(), *map(hasher.digest_once, (function, *task))]).hex()
    return names


def _join(parts: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


def _contents(paths: Iterable[Path]) -> bytes:
    parts = []
    for path in sorted(filter(Path.is_file, paths)):
        with path.open("rb") as file:
            parts += [path.name.encode(errors="replace"), hashlib.file_digest(file, "sha256").digest()]
    return _join(parts)


@cache
def _sources() -> set[Path]:
    folders = [Path(str(files(f"evgym{part}"))) for part in ("", ".agents", ".baselines", ".configs")]
    return {path for folder in folders for pattern in ("*.py", "*.toml") for path in folder.rglob(pattern)}


@cache
def _started() -> float:
    """When this process started; where the system does not say, when it was first asked."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):
        return time.time()


def edited_since_start() -> bool:
    """Whether evgym's files may differ from the code that this process and its workers run."""
    started, now = _started(), time.time()
    try:
        return any(started < path.stat().st_mtime <= now for path in _sources())
    except OSError:
        return True


@cache
def _installation() -> bytes:
    """The versions of the libraries, and evgym's own source and bundled files, which an editable install changes."""
    others = [found.version for name in _OTHER_LIBRARIES for found in metadata.distributions(name=name)]
    return _join([repr((package_versions(), others, platform.machine())).encode(), _contents(_sources())])


class _Hasher:
    def __init__(self) -> None:
        self._arguments: dict[int, tuple[object, bytes]] = {}
        self._seen: dict[int, tuple[object, bytes]] = {}
        self._sources: dict[str, bytes] = {}

    def digest_once(self, argument: object) -> bytes:
        """Tasks share their large arguments. Holding each object keeps its id from being reused."""
        if id(argument) not in self._arguments:
            self._seen = {}
            self._arguments[id(argument)] = argument, self._digest(argument)
        return self._arguments[id(argument)][1]

    def _digest(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value).encode()
        if type(value) is bytes:
            return b"bytes" + value
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle"
            parts = map(self._digest, self._parts(value))
            self._seen[id(value)] = value, _join([type(value).__qualname__.encode(), *parts])
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if type(value) in (set, frozenset):
            return sorted(map(self._digest, value))
        if type(value) is np.ndarray:
            return _array_parts(value)
        if isinstance(value, Path):
            return str(value), _contents(value.iterdir() if value.is_dir() else [value])
        if isinstance(value, Settings):  # its fields, without what it has cached
            return type(value), *(getattr(value, name) for name in type(value).model_fields), *value.named_code()
        if isinstance(value, ModuleType | type | FunctionType | CodeType):
            return self._code_parts(value)
        return _object_parts(value)

    def _code_parts(self, value: ModuleType | type | FunctionType | CodeType) -> Iterator[Any]:
        """Installed code is known by its name and its file. The user's own is followed into all that it refers to."""
        if isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
            return
        module = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
        name = getattr(value, "__qualname__", "")
        yield from (module, name, self._source(module))
        own = module == "__main__" or module not in sys.modules or is_own(module)
        if isinstance(value, FunctionType):
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield [cell.cell_contents for cell in value.__closure__ or ()]
            if own:
                yield {key: value.__globals__.get(key) for key in sorted(_names_in(value.__code__))}
        elif own and isinstance(value, type):
            yield value.__bases__
            yield {key: part for key, part in vars(value).items() if key not in _CLASS_MACHINERY}
        elif own:
            yield {key: part for key, part in vars(value).items() if not key.startswith("__")}

    def _source(self, module: str) -> bytes:
        """Outside a library the files beside it count too: a function may import them only when it runs."""
        file = source_file(sys.modules.get(module))
        if file is None or module.partition(".")[0] == "evgym":
            return b""
        if file not in self._sources:
            self._sources[file] = _contents([Path(file)] if in_library(file) else Path(file).parent.glob("*.py"))
        return self._sources[file]


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _array_parts(array: np.ndarray) -> Iterable[Any]:
    if array.dtype.names:  # the padding between fields holds anything
        return [(name, array[name]) for name in array.dtype.names]
    return array.dtype.str, array.shape, array.tolist() if array.dtype.hasobject else array.tobytes()


def _object_parts(value: Any) -> Iterable[Any]:
    """What pickle would keep of an object."""
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):  # its pickle holds an address
        return [value.detach().cpu().numpy()]
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return [value.func]
    if hasattr(value, "__wrapped__"):  # a static or class method, or a cached or compiled function
        return [value.__wrapped__]
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
