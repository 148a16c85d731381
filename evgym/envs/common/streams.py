"""NumPy's default generator, continued in kernels: PCG64, and NumPy's own methods for three distributions.

Numba takes a `Generator` too, but only one to a call, and unpacking it takes as long as drawing a week of arrivals.

The methods are published ones, named below. To give NumPy's numbers, their constants, their use of each random bit and
their order of rounding are those of `numpy.random` (NumPy Developers, BSD 3-Clause). The ziggurat's tables are Numba's
copy of NumPy's. They are private, so `pyproject.toml` admits no Numba newer than the tested one.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_inv_r, ziggurat_nor_r

from evgym.core.compiling import kernel
from evgym.core.instructions import high_product
from evgym.core.records import record

STREAM = record(u8="high low increment_high increment_low")
"""The halves of PCG64's two 128-bit numbers."""

_FACTOR_HIGH, _FACTOR_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_MANY = 24
_PLACES = np.uint64(63)
_STIRLING = (
    *(-1.39243221690590, 1.796443723688307e-01, -2.955065359477124e-02, 6.410256410256410e-03),
    *(-1.917526917526918e-03, 8.417508417508418e-04, -5.952380952380952e-04, 7.936507936507937e-04),
    *(-2.777777777777778e-03, 8.333333333333333e-02),
)


def stream_of(generator: np.random.Generator) -> tuple[int, ...]:
    """The `STREAM` that goes on where a generator stands."""
    state = generator.bit_generator.state["state"]
    return (*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64))


def seeded(seeds: Sequence[int]) -> np.ndarray:
    """The stream of `np.random.default_rng(seed)` for each seed, in a tenth of the time where they are many."""
    if len(seeds) < _MANY or not 0 <= min(seeds) <= max(seeds) < 2**32:
        return np.array([stream_of(np.random.default_rng(seed)) for seed in seeds], STREAM)
    # NumPy's `SeedSequence`, which is O'Neill's `seed_seq_fe`, for all at once.
    factor = 0x43B0D7E5

    def hashed(words: np.ndarray, growth: int = 0x931E8875) -> np.ndarray:
        nonlocal factor
        words, factor = words ^ factor, factor * growth % 2**32
        words = words * factor
        return words ^ words >> 16

    entropy = np.array(seeds, np.uint32)
    pool = [hashed(entropy * (place == 0)) for place in range(4)]
    for source, target in itertools.permutations(range(4), 2):
        mixed = pool[target] * 0xCA01F9DD - hashed(pool[source]) * 0x4973F715
        pool[target] = mixed ^ mixed >> 16
    factor = 0x8B51F9DD
    words = np.stack([hashed(each, 0x58F38DED) for each in pool * 2], axis=1)
    streams = words.astype("<u4").view("<u8").astype(np.uint64).view(STREAM).ravel()
    _begin(streams)
    return streams


def catch_up(generator: np.random.Generator, stream: np.record) -> None:
    """Make a generator go on where a stream stands."""
    high, low, increment_high, increment_low = stream.item()  # a record's attributes are slow in Python
    state = {"state": high << 64 | low, "inc": increment_high << 64 | increment_low}
    generator.bit_generator.state = {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}


@kernel
def _begin(streams: np.ndarray) -> None:
    """Turn the words of a `SeedSequence` into PCG64's first state."""
    one = np.uint64(1)
    for stream in streams:
        stream.increment_high = stream.increment_high << one | stream.increment_low >> _PLACES
        stream.increment_low = stream.increment_low << one | one
        stream.low = np.add(stream.low, stream.increment_low)
        stream.high = np.add(np.add(stream.high, stream.increment_high), np.uint64(stream.low < stream.increment_low))
        _bits(stream)


@kernel
def _bits(stream: np.record) -> np.uint64:
    """O'Neill's PCG XSL RR 128/64."""
    # Sums and products wrap around by design. In plain Python the operators warn of that, and NumPy's functions do not.
    overflow = high_product(stream.low, _FACTOR_LOW)
    crossed = np.add(np.multiply(stream.high, _FACTOR_LOW), np.multiply(stream.low, _FACTOR_HIGH))
    low = np.add(np.multiply(stream.low, _FACTOR_LOW), stream.increment_low)
    high = np.add(np.add(crossed, stream.increment_high), overflow + np.uint64(low < stream.increment_low))
    stream.high, stream.low = high, low
    folded, turn = high ^ low, high >> np.uint64(58)
    return folded >> turn | folded << (np.uint64(64) - turn & _PLACES)


@kernel
def uniform(stream: np.record) -> float:
    return float(np.int64(_bits(stream) >> np.uint64(11)) * 2.0**-53)


@kernel
def normal(stream: np.record) -> float:
    """The ziggurat of Marsaglia and Tsang (2000)."""
    while True:
        bits = np.int64(_bits(stream) & np.uint64(2**61 - 1))
        layer, size = bits & 0xFF, bits >> 9
        value = float(size * wi_double[layer] * (1 - (bits >> 7 & 2)))
        if size < np.int64(ki_double[layer]):
            return value
        while layer == 0:
            beyond, height = -ziggurat_nor_inv_r * math.log1p(-uniform(stream)), -math.log1p(-uniform(stream))
            if height + height > beyond * beyond:
                return float((ziggurat_nor_r + beyond) * (1 - (size >> 7 & 2)))
        height = (fi_double[layer - 1] - fi_double[layer]) * uniform(stream) + fi_double[layer]
        if height < math.exp(-0.5 * value * value):
            return value


@kernel
def poisson(stream: np.record, mean: float) -> int:
    """By a product of uniform numbers, or from a mean of 10 by the transformed rejection of Hörmann (1993)."""
    if mean < 10:
        count, least, product = 0, math.exp(-mean), uniform(stream) if mean else 0.0
        while product > least:
            count, product = count + 1, product * uniform(stream)
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        margin = 0.5 - abs(u)
        count = math.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (margin >= 0.013 or v <= margin):
            height = math.log(v) + math.log(1.1239 + 1.1328 / (b - 3.4)) - math.log(a / (margin * margin) + b)
            if height <= -mean + count * math.log(mean) - _log_factorial(count):
                return count


@kernel
def _log_factorial(count: int) -> float:
    """Stirling's series, with the terms and the rounding of NumPy's `random_loggam`, which `math.lgamma` lacks."""
    if count < 2:
        return 0.0
    x, series = max(count + 1.0, 7.0), 0.0
    for term in _STIRLING:
        series = series * ((1 / x) * (1 / x)) + term
    logarithm = series / x + 0.5 * 1.8378770664093453 + (x - 0.5) * math.log(x) - x
    for factor in range(6, count, -1):
        logarithm -= math.log(factor)
    return logarithm
