"""Charging records as a setting of a config."""

import copy

from evgym.core.errors import DataError
from evgym.data.sessions.options import SessionOptions
from evgym.data.sessions.records import Sessions

MAX_CHARGERS = 10_000
_KEPT_READINGS = 2
_recent: dict[tuple[object, ...], Sessions] = {}


class SessionSource(SessionOptions):
    """A site's own charging records. `sessions = "file.csv"` is short for a table with only `file`."""

    def read(self, timezone: str | None, fallback_timezone: str) -> Sessions:
        """The site's zone is `timezone`, else the one that the file names, else the fallback."""
        if not self.file.is_file():  # a pipe, or an error that the reader words
            return self._read(timezone, fallback_timezone)
        # A comparison builds a config for each month, and each would read the file again.
        stat = self.file.stat()
        key = (self.model_dump_json(), self.file.resolve(), stat.st_size, stat.st_mtime_ns, timezone, fallback_timezone)
        recent = _recent.pop(key, None)
        sessions = _recent[key] = recent or self._read(timezone, fallback_timezone)
        for old in list(_recent)[:-_KEPT_READINGS]:
            _recent.pop(old, None)
        return copy.deepcopy(sessions)

    def _read(self, timezone: str | None, fallback_timezone: str) -> Sessions:
        # Most configs have no records, and start sooner without the reader.
        from evgym.data.sessions.reader import read_sessions

        sessions = read_sessions(self, timezone, fallback_timezone).sessions
        if sessions.chargers > MAX_CHARGERS:
            raise DataError(
                f"{self.file} shows {sessions.chargers:,} chargers, and the limit is {MAX_CHARGERS:,}. Choose one "
                "site with sessions.site, or check the station's column with `evgym sessions`."
            )
        return sessions
