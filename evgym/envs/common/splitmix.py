"""SplitMix64, for episodes so short that building one of NumPy's generators would take longer than they do."""

import numpy as np

from evgym.core.compiling import inlined

STRIDE = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mixed(bits: np.uint64) -> np.uint64:
    """64 random bits from a counter that advances by `STRIDE`."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
