"""SplitMix64, for episodes so short that building one of NumPy's generators would take longer than they do."""

import numpy as np

from evgym.core.compiling import inlined

_STRIDE = np.uint64(0x9E3779B97F4A7C15)

# Sums and products wrap around by design. In plain Python the operators warn of that, and NumPy's functions do not.


@inlined
def advanced(counter: np.uint64, draws: int) -> np.uint64:
    """The counter after this many draws."""
    return np.add(counter, np.multiply(np.uint64(draws), _STRIDE))


@inlined
def mixed(counter: np.uint64) -> np.uint64:
    """The 64 random bits that belong to a value of the counter."""
    bits = np.multiply(counter ^ (counter >> np.uint64(30)), np.uint64(0xBF58476D1CE4E5B9))
    bits = np.multiply(bits ^ (bits >> np.uint64(27)), np.uint64(0x94D049BB133111EB))
    return bits ^ (bits >> np.uint64(31))
