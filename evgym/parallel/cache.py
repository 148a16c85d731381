"""Results that outlive a run, in the user's cache. It is only ever a short cut, so no fault in it stops anything."""

import contextlib
import hashlib
import os
import re
import sys
import zlib
from pathlib import Path
from typing import Any

import platformdirs

from evgym.core.errors import InputError
from evgym.core.storage import write_file
from evgym.parallel.pieces import NOT_A_PIECE, from_text, to_text

FOLDER_VARIABLE = "EVGYM_CACHE_DIR"
MOST_BYTES = 200_000_000
_SUFFIX = ".json.z"
_ENTRY = "[0-9a-f]{64}" + re.escape(_SUFFIX)
_OWN_FILE = re.compile(rf"{_ENTRY}|\.{_ENTRY}\.\d+\.tmp")  # with the temporary files of runs that were killed


class Cache:
    """One file for each fingerprint: a checksum, then the compressed JSON of a piece."""

    def __init__(self) -> None:
        self.folder = Path(os.environ.get(FOLDER_VARIABLE) or platformdirs.user_cache_dir("evgym"))
        self._writable = True

    def load(self, key: str) -> Any:
        """Raises `KeyError` if the entry is missing or damaged."""
        path = self.folder / (key + _SUFFIX)
        with contextlib.suppress(zlib.error, *NOT_A_PIECE):
            checksum, _, packed = path.read_bytes().partition(b"\n")
            if checksum == _checksum(key, packed):
                with contextlib.suppress(OSError):
                    os.utime(path)  # the entries that were used longest ago go first
                return from_text(zlib.decompress(packed))
        raise KeyError(key)

    def save(self, key: str, result: Any) -> None:
        if not self._writable:
            return
        packed = zlib.compress(to_text(result).encode())
        try:
            write_file(self.folder / (key + _SUFFIX), _checksum(key, packed) + b"\n" + packed)
        except InputError:
            self._writable = False
            print(f"Nothing is cached: {self.folder} cannot be written. Set {FOLDER_VARIABLE}.", file=sys.stderr)

    def trim(self) -> None:
        """Remove the entries that were used longest ago, down to `MOST_BYTES`."""
        entries = []
        with contextlib.suppress(OSError):
            for path in (each for each in self.folder.iterdir() if _OWN_FILE.fullmatch(each.name)):
                with contextlib.suppress(OSError):  # another run has just removed it
                    entries.append((path.stat(), path))
        total = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            total += status.st_size
            if total > MOST_BYTES:
                with contextlib.suppress(OSError):
                    path.unlink()


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).hexdigest().encode()
