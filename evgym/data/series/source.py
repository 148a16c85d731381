"""A time series as a setting of a config."""

from evgym.data.series.model import Quantity, Series
from evgym.data.series.options import SeriesOptions


class SeriesSource(SeriesOptions):
    """A time series in files. `"file.csv"` is short for a table with only `file`."""

    def read(self, quantity: Quantity, timezone: str) -> Series:
        """Prices in money a kWh, or power in kW, for a site in `timezone`."""
        from evgym.data.series.reader import read_series  # most configs have no file, and start sooner without it

        return read_series(self, quantity, timezone)
