"""The one way in which kernels are compiled and cached.

Numba's own cache checks only the file of the kernel itself. Here an entry is keyed on all that goes into the
machine code: the functions that the kernel calls, the constants that they read, and the fields of its arguments.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from evgym.core.first_use import announce

Function = TypeVar("Function", bound=Callable[..., Any])
_LIBRARIES = {"builtins", "math", "numba", "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where that is possible."""
    return _compile(function)


def threaded(function: Function) -> Function:
    """A kernel that lets go of Python's lock, so that threads can run it side by side."""
    return _compile(function, nogil=True)


def lean(function: Function) -> Function:
    """A `threaded` kernel that makes and returns no arrays. Counting no references, it compiles and starts faster."""
    return _compile(function, nogil=True, _nrt=False)


def reordered(function: Function) -> Function:
    """A `threaded` kernel whose sums may be taken in any order, so that the processor takes several at once."""
    return _compile(function, nogil=True, fastmath=dict.fromkeys(("reassoc", "nsz", "arcp", "contract"), True))


def inlined(function: Function) -> Function:
    """A part of a kernel, pasted into its caller so that passing arrays costs nothing."""
    return _compile(function, inline="always")


def _compile(function: Function, **options: Any) -> Function:
    # A kernel that is not told `_nrt` takes it from its first caller.
    options = {"_nrt": True, "no_cfunc_wrapper": True} | options
    compiled = numba.njit(error_model="numpy", **options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        announce(compiled)
        with contextlib.suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written
            compiled._cache = _Cache(compiled)
    return cast(Function, compiled)


class _Cache(FunctionCache):
    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._compiled = compiled

    def _index_key(self, signature: Any, codegen: Any) -> tuple[str, Any]:
        # Text only, since an index that pickled a class could not be opened once the class is renamed.
        parts = [np.__version__, str(signature), *_fields(signature), *_ingredients(self._compiled, set())]
        return hashlib.sha256("\0".join(parts).encode()).hexdigest(), codegen.magic_tuple()


def _fields(types: Any) -> Iterator[str]:
    """The fields of named tuples among the arguments, which the text of a signature leaves out."""
    for each in getattr(types, "args", types):
        if isinstance(each, numba.types.NamedTuple | numba.types.NamedUniTuple):
            yield f"{each.instance_class.__module__}{each.fields}"
        if isinstance(each, numba.types.BaseTuple):
            yield from _fields(each)


def _ingredients(value: Any, seen: set[object], names: tuple[str, ...] = ()) -> Iterator[str]:
    """Text that changes with what Numba makes of `value`. Of a module, only the attributes in `names` count."""
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            yield from _ingredients([vars(value)[name] for name in names if name in vars(value)], seen, names)
    elif hasattr(value, "py_func"):
        yield repr(sorted(value.targetoptions.items()))
        yield from _ingredients(value.py_func, seen)
    elif isinstance(value, FunctionType) and value.__module__.partition(".")[0] not in _LIBRARIES:
        if value not in seen:
            seen.add(value)
            names = _names_in(value.__code__)
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [value.__globals__[name] for name in names if name in value.__globals__]
            yield from _ingredients([value.__code__, value.__defaults__, closure, used], seen, names)
    elif isinstance(value, CodeType):
        yield from _ingredients([value.co_code, value.co_names, value.co_varnames, value.co_consts], seen)
    elif isinstance(value, tuple | list | frozenset):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _ingredients(item, seen, names)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.tolist()))
    elif callable(value):  # a class or a library's function, whose repr may hold an address
        members = [getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__")]
        yield f"{getattr(value, '__name__', '')}{members}"
    else:
        yield repr(value)


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return sum(inner, code.co_names)
