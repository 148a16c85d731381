"""Charging records as a setting of a config."""

from evgym.core.errors import DataError
from evgym.data.sessions.options import SessionOptions
from evgym.data.sessions.records import Sessions

MAX_CHARGERS = 10_000


class SessionSource(SessionOptions):
    """A site's own charging records. `sessions = "file.csv"` is short for a table with only `file`."""

    def read(self, timezone: str | None, fallback_timezone: str) -> Sessions:
        """The site's zone is `timezone`, else the one that the file names, else the fallback."""
        from evgym.data.sessions.reader import (
            read_sessions,  # most configs have no records, and start sooner without it
        )

        sessions = read_sessions(self, timezone, fallback_timezone).sessions
        if sessions.chargers > MAX_CHARGERS:
            raise DataError(
                f"{self.file} shows {sessions.chargers:,} chargers, and the limit is {MAX_CHARGERS:,}. Choose one "
                "site with sessions.site, or check the station's column with `evgym sessions`."
            )
        return sessions
