"""Limits on products of settings, which no one field can state."""

from evgym.core.errors import ConfigError


def check_size(keys: str, count: float, what: str, most: int, fix: str) -> None:
    """Refuse what would end in a `MemoryError`. Each limit lies beyond what fits in 24 GB."""
    if count > most:
        raise ConfigError(f"{keys}: that makes {count:,.0f} {what}, and the limit is {most:,}. {fix}")
