"""For kernels: instructions of the processor that Python has no words for. Arrays are contiguous, and indices flat."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, overload

unsigned = cast(Callable[[Any], int], np.uint32)
"""An index that spares Numba's test for negative ones."""
signed = cast(Callable[[Any], int], np.int64)


def latest(counts: np.ndarray, index: int) -> int:
    """An entry that another thread writes. The compiler would move a plain read out of its loop."""
    return int(counts.flat[index])


def prefetch(array: np.ndarray, index: int) -> None:
    """Start to bring an entry into the cache. An index beyond the array does no harm."""


def high_product(one: np.uint64, other: np.uint64) -> np.uint64:
    """The upper half of a product's 128 bits."""
    return np.uint64(int(one) * int(other) >> 64)


@intrinsic
def _high_product(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = cgutils.ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), values[0].type)

    return numba.uint64(numba.uint64, numba.uint64), generate


_call_high_product: Any = _high_product  # without the first argument, which Numba supplies


def _emit_latest(builder: Any, address: Any) -> Any:
    return builder.load_atomic(address, "acquire", 8)


def _emit_prefetch(builder: Any, address: Any) -> Any:
    pointer, word = cgutils.voidptr_t, cgutils.int32_t
    kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, word, word, word])
    to_read, into_all_levels, as_data = word(0), word(3), word(1)
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(function, [builder.bitcast(address, pointer), to_read, into_all_levels, as_data])
    return pointer(None)


def _compile_as(function: Callable[..., Any], result: Any, emit: Callable[[Any, Any], Any]) -> None:
    @intrinsic
    def at_address(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:]))

        return result(array, numba.intp), generate

    call: Any = at_address  # without the first argument, which Numba supplies
    overload(function)(lambda array, index: lambda array, index: call(array, index))


_compile_as(latest, numba.int64, _emit_latest)
_compile_as(prefetch, numba.void, _emit_prefetch)
overload(high_product)(lambda one, other: lambda one, other: _call_high_product(one, other))
