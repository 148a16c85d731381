"""Limits on products of settings, which no one field can state."""

from evgym.core.errors import ConfigError


def check_size(key: str, size: int, what: str, most: int, fix: str) -> None:
    """Refuse what would end in a `MemoryError`. Each limit lies beyond what fits in 24 GB."""
    if size > most:
        raise ConfigError(f"'{key}': there are {size:,} {what}, and the limit is {most:,}. {fix}.")
