"""Three ranges of episode seeds that never meet, so that nothing is tuned or trained on what scores it."""

from evgym.core.errors import InputError

EVALUATION = range(1_000_000_000)
VALIDATION = range(1_000_000_000, 2_000_000_000)
TRAINING = range(2_000_000_000, 4_000_000_000)
MAX_EPISODES = 100_000


def evaluation_seeds(first: int, count: int) -> range:
    if not 1 <= count <= MAX_EPISODES:
        raise InputError(f"episodes is {count:,}. Ask for at least 1, and at most {MAX_EPISODES:,}.")
    if first < 0 or first + count > EVALUATION.stop:
        raise InputError(
            f"seed is {first}. Use one from 0 to {EVALUATION.stop - count}: higher seeds are kept for training."
        )
    return range(first, first + count)
