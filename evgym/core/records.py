"""Arrays of records, whose fields a kernel reads by name, compiled or not."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np


@cache  # Numba recognises a type of record quickly only if it is the very same object
def record(**names_by_type: str) -> np.dtype:
    """A type of record, as in `record(f8="power_kw need_kwh", bool="plugged")`.

    Its elements have their fields as attributes in plain Python too, so kernels run under `NUMBA_DISABLE_JIT=1`.
    """
    fields = [(name, kind) for kind, names in names_by_type.items() for name in names.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def filled(kind: np.dtype, **values: Any) -> np.ndarray:
    """An array of records from one array, or one number, for each field."""
    if odd := values.keys() ^ set(kind.names or ()):
        raise KeyError(f"These are missing, or are not fields of the record: {sorted(odd)}.")
    table = np.zeros(max(np.size(value) for value in values.values()), kind)
    for name, value in values.items():
        table[name] = value
    return table


def floats(names: Iterable[str]) -> np.dtype:
    """A record of floats. `table.view(float)` of such records is a plain array with a column for each name."""
    return record(f8=" ".join(names))
