"""The settings of what a real lot has beyond the paper's. Each is off unless a config gives it."""

from typing import Annotated, Literal, Self

from pydantic import Field, NaiveDatetime, NonNegativeFloat, PositiveFloat, model_validator

from evgym.core.settings import Settings
from evgym.data.series.source import SeriesSource

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Profile = float | Annotated[tuple[float, ...], Field(min_length=24, max_length=24)] | SeriesSource
"""A constant, one value for each hour of the day, or a series from a file."""


class BuildingLoad(Settings):
    """A building behind the lot's meter and transformer. Give `mean_kw` or `series`."""

    mean_kw: PositiveFloat | None = None
    """The yearly mean of the bundled office's load, in kW."""
    series: SeriesSource | None = None
    """The measured load, in kW."""
    includes_chargers: bool | None = None
    """Whether `series` has the recorded charging in it, which is then taken out. Default: found from the data when
    the records are replayed by month, and otherwise no."""
    forecast_error: Share = 0.05
    """The forecast's standard error, as a share of the load."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.mean_kw is None) == (self.series is None):
            raise ValueError("give either mean_kw, for the bundled office, or series, for a measured load.")
        return self


class Solar(Settings):
    """Solar panels behind the meter."""

    capacity_kw: PositiveFloat | None = None
    """The panels' rating, in kW. With `series` it multiplies that, so leave it out for a measured output."""
    series: SeriesSource | None = None
    """The output in kW, or for each kW of panels, as EPW weather gives. Default: San Francisco's average days."""
    forecast_error: Share = 0.2
    """The forecast's standard error, as a share of the output."""

    @model_validator(mode="after")
    def _some_source(self) -> Self:
        if self.capacity_kw is None and self.series is None:
            raise ValueError("give capacity_kw, for the bundled shape, or series, for a measured output.")
        return self


class Battery(Settings):
    """A stationary battery. It adds one entry to the action, and starts each episode empty."""

    capacity_kwh: PositiveFloat
    """The usable energy, in kWh."""
    power_kw: PositiveFloat
    """The limit on charging and on discharging, in kW."""
    efficiency: Efficiency = 0.95
    """The share that is kept on the way in, and again on the way out."""
    wear_per_kwh: NonNegativeFloat = 0.0
    """Money for each kWh discharged."""


class ChargerGroup(Settings):
    """Some alike chargers. With groups, a vehicle takes the first free charger from a random place on."""

    count: Annotated[int, Field(ge=1, le=10_000)]
    """How many chargers, at most 10,000."""
    rating_kw: PositiveFloat | None = None
    """Each one's rating, in kW. Default: `charger_kw`."""
    dc: bool = False
    """DC chargers bypass the vehicle's own charger and the rules of `current`."""
    phases: Literal["rotating", "A", "B", "C", "three"] | None = None
    """One phase each in turn, one named phase, or all three. Default: `three` for DC, or else `rotating`."""
    circuit: str | None = None
    """The name of the circuit that feeds them. Default: the transformer."""


class Circuit(Settings):
    """A panel or circuit. Its limits apply to the sum of its chargers' power, in either direction."""

    name: str
    """What groups and other circuits call it."""
    limit_kw: PositiveFloat
    """Its limit, in kW."""
    phase_limit_kw: PositiveFloat | None = None
    """Its limit on each phase, in kW."""
    parent: str | None = None
    """The name of the circuit that feeds it. Default: the transformer."""


class Current(Settings):
    """The currents that an AC charger can offer. Other requests are rounded down."""

    minimum_amps: NonNegativeFloat = 6.0
    """A current is 0 or at least this, in A."""
    whole_amps: bool = False
    """Whether a current is a whole number of amperes."""
    volts: PositiveFloat = 208.0
    """The voltage across a phase, in V."""


class Vehicles(Settings):
    """The vehicles' own limits. A vehicle arrives as far below full as its need."""

    limit_kw: tuple[PositiveFloat, ...] = Field(default=(), max_length=100_000_000)
    """Up to 100 million ratings of on-board chargers, in kW. Each vehicle draws one; repeat one to weight it."""
    recorded_power: bool = False
    """Whether each vehicle of the records takes at most the power that they show. `limit_kw` replaces that on AC."""
    dc_limit_kw: PositiveFloat | None = None
    """The most that a vehicle takes from a DC charger, in kW."""
    battery_kwh: PositiveFloat = 60.0
    """The size of a vehicle's battery, in kWh, for the taper and for vehicle-to-grid."""
    taper_from: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of the battery above which the power falls in a straight line. 1 is no taper."""
    taper_to: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The share of the power that is left when the battery is full."""

    @property
    def tapers(self) -> bool:
        return self.taper_from < 1

    @property
    def taper_span_kwh(self) -> float:
        """Under the taper, the share of full power is (the battery's room + `taper_margin_kwh`) / this."""
        return (1 - self.taper_from) * self.battery_kwh / (1 - self.taper_to)

    @property
    def taper_margin_kwh(self) -> float:
        return self.taper_to * self.taper_span_kwh


class Guarantee(Settings):
    """After h hours a vehicle has at least the least of its need, `kw` × h and `kwh`, as far as the wiring allows."""

    kw: PositiveFloat = 1.5
    """The least mean power from its arrival on, in kW."""
    kwh: PositiveFloat = 6.0
    """The energy at which the guarantee is met, in kWh."""


class VehicleToGrid(Settings):
    """Vehicles that give energy back. A charger's action then runs from full discharge at -1 to full charge at 1."""

    share: Share = 0.3
    """The share of drivers who opt in. A vehicle that arrives below the floor takes no part."""
    floor: Share = 0.4
    """The share of a vehicle's battery that is never discharged."""
    efficiency: Efficiency = 0.9
    """The share of what a vehicle loses that reaches the site. It stands for the whole round trip."""
    wear_per_kwh: NonNegativeFloat = 0.05
    """Money for each kWh given back."""


class Carbon(Settings):
    """The carbon in imported energy. Exports earn no credit."""

    kg_per_kwh: Profile
    """In kg a kWh: a number, 24 hourly numbers, or a series. For a series in grams, set its `scale` to 0.001."""
    price_per_kg: NonNegativeFloat = 0.0
    """Money for each kg. It adds to the cost, not to the bill."""


class DemandResponse(Settings):
    """An event, announced ahead, that lowers the limit on the site's import."""

    start: NaiveDatetime
    """When it starts, on the site's clock, such as 2019-06-19T14:00:00."""
    hours: PositiveFloat
    """How long it lasts, in hours."""
    limit_kw: NonNegativeFloat
    """The limit while it lasts, in kW."""
