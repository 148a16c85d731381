"""Time series of prices, loads and solar output."""

from evgym.data.series.model import Series
from evgym.data.series.source import SeriesSource

__all__ = ["Series", "SeriesSource"]
