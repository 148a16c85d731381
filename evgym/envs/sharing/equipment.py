"""The settings of a building, a station and a link. Symbols in brackets are those of Quddus et al."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from evgym.core.settings import Settings
from evgym.data.series.source import SeriesSource

MAX_HOURS = 26_400

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Count = Annotated[int, Field(ge=0, le=10_000)]
Hourly = NonNegativeFloat | Annotated[tuple[NonNegativeFloat, ...], Field(max_length=MAX_HOURS)]
"""One number, 24 numbers for the hours of each day, or one for each hour of the episode."""
Profile = Hourly | SeriesSource
"""The same, or a file of readings."""


class Store(Settings):
    """A battery or a heat store. Levels and rates count the energy inside it."""

    capacity_kwh: NonNegativeFloat = 100.0
    """Its size in kWh; 0 for none."""
    min_level: Share = 0.2
    """The lowest level, as a share of the capacity."""
    max_level: Share = 0.9
    """The highest level, as a share of the capacity."""
    start_level: Share | None = None
    """The level when an episode starts, as a share of the capacity. Default: the lowest."""
    min_charge_rate: Share = 0.2
    """The least that it gains in an hour of charging, as a share of the capacity."""
    max_charge_rate: Share = 0.9
    """The most that it gains in an hour, as a share of the capacity."""
    min_discharge_rate: Share = 0.2
    """The least that it loses in an hour of discharging, as a share of the capacity."""
    max_discharge_rate: Share = 0.9
    """The most that it loses in an hour, as a share of the capacity."""
    charge_efficiency: Efficiency = 0.9
    """kWh stored for each kWh drawn."""
    discharge_efficiency: Efficiency = 0.9
    """kWh delivered for each kWh lost."""


class Generator(Settings):
    """The power generation unit, with its heat recovery."""

    fuel_kw: NonNegativeFloat = 281.0
    """The most fuel that it burns, in kW; 0 for none."""
    idle_fuel_kw: NonNegativeFloat = 12.0
    """The fuel that it burns whenever it is on, in kW (b)."""
    fuel_per_kwh: Annotated[float, Field(ge=1)] = 3.0
    """Further kWh of fuel for each kWh of electricity (a)."""
    heat_recovery: Share = 0.5
    """kWh of heat for each kWh of fuel."""
    cost_per_hour: NonNegativeFloat = 1.0
    """Money for each hour that it is on."""


class Boiler(Settings):
    """The auxiliary boiler."""

    fuel_kw: NonNegativeFloat = 300.0
    """The most fuel that it burns, in kW; 0 for none."""
    efficiency: Efficiency = 0.9
    """kWh of heat for each kWh of fuel."""
    cost_per_hour: NonNegativeFloat = 0.5
    """Money for each hour that it is on."""


class Facility(Settings):
    """What buildings and stations both have: a name, solar panels and a meter."""

    name: str = ""
    """How links, outages and results refer to it. Default: its kind and number, such as `building-1`."""
    solar_kw: NonNegativeFloat = 0.0
    """The rating of its panels, in kW."""
    import_limit_kw: Hourly = 200.0
    """The most that it draws from the grid, in kW."""
    export_limit_kw: Hourly = 100.0
    """The most that it sells to the grid, in kW."""


class Building(Facility):
    """A commercial building. A load given as one number is a year's mean, and follows an office's shape."""

    solar_kw: NonNegativeFloat = 18.0
    """The rating of its panels, in kW."""
    electric_kw: Profile = 100.0
    """The expected electric load, in kW."""
    cooling_kw: Profile = 18.0
    """The expected cooling load, in kW."""
    heating_kw: Profile = 5.0
    """The expected heating load, in kW."""
    cooling_efficiency: PositiveFloat = 0.7
    """kWh of cooling for each kWh of heat that the absorption chiller takes."""
    heating_efficiency: Efficiency = 0.85
    """kWh of heating for each kWh of heat that the exchanger takes."""
    generator: Generator = Field(default_factory=Generator)
    boiler: Boiler = Field(default_factory=Boiler)
    battery: Store = Field(default_factory=Store)
    heat_store: Store = Field(default_factory=Store)


class Station(Facility):
    """A charging station with a stock of batteries to swap."""

    solar_kw: NonNegativeFloat = 13.5
    """The rating of its panels, in kW."""
    import_limit_kw: Hourly = 250.0
    """The most that it draws from the grid, in kW."""
    traffic: Hourly = 3.75
    """Electric vehicles that pass in an hour (f). One number is the day's mean, and follows a road's shape."""
    charging_share: Hourly = 0.4
    """The expected share of passing vehicles that charge (delta)."""
    discharging_share: Hourly = 0.05
    """The share of passing vehicles that offer energy (beta)."""
    charge_kwh: PositiveFloat = 25.7
    """What a vehicle or a swap battery takes, in kWh (lambda)."""
    discharge_kwh: NonNegativeFloat = 25.7
    """What a vehicle or a swap battery gives back, in kWh (gamma)."""
    swap_batteries: Count = 10
    """How many swap batteries it owns (u), at most 10,000. All are full when an episode starts."""
    charge_plugs: Count = 4
    """How many swap batteries can charge at once, at most 10,000."""
    discharge_plugs: Count = 4
    """How many swap batteries can discharge at once, at most 10,000."""


class Link(Settings):
    """A cable between two sites. In any hour it carries power one way."""

    between: tuple[str, str] | None = None
    """The names of its two sites. Forward is from the first to the second."""
    limit_kw: Hourly = 100.0
    """The most that it carries, in kW."""
    backward_limit_kw: Hourly | None = None
    """The most that it carries backward, in kW. Default: `limit_kw`."""


class Outage(Settings):
    """Hours in which sites can neither buy nor sell. It is announced before the episode."""

    start_hour: Annotated[int, Field(ge=0, le=MAX_HOURS)]
    """Its first hour, counted from 0 at the episode's start. It lies within the episode."""
    hours: Annotated[int, Field(ge=1, le=10**12)]
    """How many hours it lasts. It ends with the episode at the latest, so any number up to 10^12 will do."""
    sites: Annotated[tuple[str, ...], Field(max_length=10_000_000)] | None = None
    """The names of the sites that it strikes, up to 10 million. Default: all."""
