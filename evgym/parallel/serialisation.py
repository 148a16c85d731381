"""How a piece of work travels to a worker."""

import contextlib
import importlib
import io
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import cloudpickle

from evgym._version import __version__
from evgym.core.errors import InputError
from evgym.core.settings import Settings
from evgym.parallel.own_code import own_modules

Value = TypeVar("Value")

_THIS_PROCESS = uuid.uuid4()


@dataclass(frozen=True)
class Sender:
    process: uuid.UUID
    call: uuid.UUID
    folder: str
    """Its working folder, where a worker looks for modules that did not travel."""
    version: str


@dataclass(frozen=True)
class Payload:
    pickled: bytes
    sender: Sender


_last_sender: Sender | None = None


@contextlib.contextmanager
def _by_value(names: list[str]) -> Iterator[None]:
    """Pickle the code of these modules itself, not just its name."""
    modules = [sys.modules[name] for name in set(names) - cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class Serialiser:
    """Serialises pieces with the user's own code, so that a worker runs it as it is now, without having its files."""

    def __init__(self) -> None:
        self._own = own_modules()
        self._sender = Sender(_THIS_PROCESS, uuid.uuid4(), str(Path.cwd()), __version__)

    def dump(self, function: Callable[..., Any], task: tuple[Any, ...]) -> Payload:
        return Payload(self._pickle((function, task)), self._sender)

    def _pickle(self, piece: object) -> bytes:
        # A module that holds something like an open file cannot travel, but a worker may be able to import it.
        with contextlib.suppress(Exception), _by_value(self._own):
            return bytes(cloudpickle.dumps(piece))
        try:
            return bytes(cloudpickle.dumps(piece))
        except Exception as error:
            raise InputError(
                f"The work cannot be sent to other processes: {error}. "
                "Let the policy build such objects in reset(), or use one job."
            ) from error

    def copy(self, value: Value) -> Value:
        """What a worker would be given, so that a piece in this process cannot leave state for the next one either.

        What cannot be pickled is used as it is.
        """
        kept: list[object] = []

        # Settings are frozen. Unpickling a class where it was defined would rebind its methods to copied globals.
        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                if not issubclass(type(part), (type, ModuleType, Settings)):
                    return None
                kept.append(part)
                return len(kept) - 1

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> object:
                return kept[index]

        buffer = io.BytesIO()
        try:
            with _by_value(self._own):
                Pickler(buffer).dump(value)
            buffer.seek(0)
            return cast(Value, Unpickler(buffer).load())
        except Exception:
            return value


def run_payload(payload: Payload) -> Any:
    """What a worker does."""
    if payload.sender != _last_sender and payload.sender.process != _THIS_PROCESS:
        _serve(payload.sender)
    try:
        function, task = pickle.loads(payload.pickled)
    except ImportError as error:
        raise InputError(f"A worker cannot load its work: {error}. Install that module where it runs.") from error
    return function(*task)


def _serve(sender: Sender) -> None:
    """Workers outlive edits to the user's files, so each call imports those afresh."""
    global _last_sender
    if sender.version != __version__:
        raise InputError(f"A worker has evgym {__version__}, not {sender.version}. Install the same release on all.")
    if _last_sender:
        with contextlib.suppress(ValueError):
            sys.path.remove(_last_sender.folder)
        for name in own_modules():
            sys.modules.pop(name, None)
    sys.path.append(sender.folder)
    importlib.invalidate_caches()
    _last_sender = sender
