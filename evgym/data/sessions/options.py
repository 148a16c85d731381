"""The settings that say where charging records are, and how they are written."""

from typing import ClassVar, Literal

from evgym.core.settings import ExistingFile, Settings, TimezoneName
from evgym.data.tables.options import TableOptions


class SessionColumns(Settings):
    """The header of each column, where it is not recognised or the wrong one is chosen. `""` means there is none."""

    arrival: str | None = None
    """When the vehicle was plugged in."""
    arrival_time: str | None = None
    """Its time of day, if `arrival` holds only the date."""
    departure: str | None = None
    """When the vehicle was unplugged."""
    departure_time: str | None = None
    """Its time of day, if `departure` holds only the date."""
    duration: str | None = None
    """How long the vehicle was plugged in."""
    energy: str | None = None
    """The energy that was delivered."""
    meter_start: str | None = None
    """The charger's meter before the session."""
    meter_end: str | None = None
    """The charger's meter after the session."""
    charging_time: str | None = None
    """How long the vehicle drew power."""
    charging_end: str | None = None
    """When the vehicle stopped drawing power."""
    power: str | None = None
    """The session's highest or mean charging power, in kW or W."""
    rating: str | None = None
    """The charger's rated power, as a number or inside a name such as `22kW Dual Outlet`."""
    station: str | None = None
    """The charger's name or number."""
    port: str | None = None
    """The outlet, where a station has several."""
    site: str | None = None
    """The site's name or number."""
    session: str | None = None
    """The session's number, which helps to find duplicates."""
    driver: str | None = None
    """Who charged: a user's, card's or vehicle's id. It only tells which sessions belong together."""
    timezone: str | None = None
    """The name or abbreviation of the time zone."""
    stated_energy: str | None = None
    """The energy that the driver asked for."""
    stated_departure: str | None = None
    """When the driver expected to leave."""
    stated: str | None = None
    """False where the two statements are defaults, and not the driver's."""


class SessionOptions(TableOptions):
    key_prefix: ClassVar[str] = "sessions."

    file: ExistingFile
    """The export of charging sessions."""
    columns: SessionColumns = SessionColumns()
    site: str | None = None
    """Keep only the sessions of this site. Default: all sites, as if they were one."""
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None
    """The unit of the energy. Default: the one that the file names, or else the one that fits the numbers."""
    duration_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    """The unit of a duration that is a bare number. Default: the one that the header names."""
    timezone: TimezoneName | None = None
    """The IANA zone of times without an offset, such as UTC. Default: the one that the file names, or the site's."""
