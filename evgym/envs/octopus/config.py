"""The parking structure's settings."""

from collections.abc import Callable
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_serializer, field_validator, model_validator

from evgym.core.clock import MINUTES_A_DAY
from evgym.core.errors import suggest
from evgym.core.settings import Settings, TimezoneName
from evgym.data.series.source import SeriesSource
from evgym.data.sessions.source import SessionSource
from evgym.data.travel import TripSource
from evgym.envs.common.config import EnvConfig
from evgym.envs.common.observation import Layout
from evgym.envs.common.sizes import check_size
from evgym.envs.octopus.assignment import RULES, rule_of
from evgym.envs.octopus.commuters import Commuters
from evgym.envs.octopus.observation import octopus_layout
from evgym.envs.octopus.site import OctopusSite, build_site
from evgym.tariffs.loading import TariffSetting

_Share = Annotated[float, Field(ge=0, le=1)]
_Hour = Annotated[float, Field(ge=0, le=24)]


class Chargers(Settings):
    """Chargers of one kind."""

    cables: Annotated[int, Field(ge=1, le=32)] = 4
    """How many cables each charger has, at most 32."""
    output_kw: PositiveFloat = 3.6
    """The most that each charger gives over all its cables, in kW."""
    count: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """How many, at most 100,000. Default, for the last kind only: the fewest that give every vehicle a cable."""


class VehicleModel(Settings):
    """Vehicles of one kind. The defaults are the paper's 2017 Nissan Leaf."""

    share: PositiveFloat = 1.0
    """Its part of the fleet, in any unit."""
    battery_kwh: PositiveFloat = 30.0
    """The battery's capacity, in kWh."""
    rate_kw: PositiveFloat = 3.6
    """What it draws while it charges, in kW."""
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of the energy drawn that reaches the battery."""
    kwh_per_mile: PositiveFloat = 0.3
    """What driving takes from the battery, in kWh a mile."""
    initial_charge: _Share = 1.0
    """The state of charge on leaving home, from 0 to 1."""
    desired_charge: _Share = 1.0
    """The state of charge wanted at the last departure, from 0 to 1. It is raised to cover the drive home."""


class ProtocolSettings(Settings):
    """The policies `early`, `valley-filling` and `augmented`."""

    slot_minutes: Literal[5, 10, 15, 20, 30, 60] = 60
    """The length of a timeslot before arrivals and departures split it, in minutes. At least one step is used."""
    avoided_hours: tuple[_Hour, _Hour] | None = None
    """From when to when `augmented` avoids charging, in hours after midnight. Default: the day's dearest period."""


class OracleSettings(Settings):
    """The policy `oracle`, and `central` where plans are known ahead."""

    gap: _Share = 0.002
    """The oracle stops when its cost is proven to be within this share of the optimum."""
    time_limit_s: PositiveFloat = 20.0
    """The most seconds for which the oracle rounds and branches. It then reports the gap that it has proven."""


class SizingSettings(Settings):
    """`evgym size`."""

    days: Annotated[int, Field(ge=1, le=10_000)] = 10
    """On how many days, drawn like episodes, a number of chargers is chosen, at most 10,000."""
    check_days: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """On how many fresh days it is then checked, at most 100,000. Default: ten times `days`."""
    reliability: Annotated[float, Field(gt=0, le=1)] | None = None
    """The least share of the days on which everyone must be served. Default: all, or with records 0.97."""
    charger_cost_per_day: NonNegativeFloat = 0.603
    """Money a day for a charger with one cable."""
    cable_cost_per_day: NonNegativeFloat = 0.1
    """Money a day for each of a charger's cables after the first."""


class OctopusConfig(EnvConfig):
    """The settings of a parking structure with octopus chargers."""

    environment: Literal["octopus"] = "octopus"
    tariff: Annotated[TariffSetting, Field(validate_default=True)] = "sce-tou-gs3-2018"  # type: ignore[assignment]
    """A bundled tariff's name, a file, or the tariff as a table."""
    timezone: TimezoneName | None = None
    """The site's IANA zone. Default: the tariff's."""
    day: Annotated[date, Field(ge=date(1971, 1, 1), le=date(2199, 1, 1))] = date(2018, 7, 17)
    """The date whose rates and base load apply. An episode is the 24 hours from 04:00."""
    days_per_month: Annotated[float, Field(gt=0, le=31)] = 21.0
    """How many days like the episode's the monthly bill counts."""
    step_minutes: Literal[1, 5, 10, 15, 30, 60] = 15
    """The length of a step, in minutes."""
    vehicles: Annotated[int, Field(ge=1, le=100_000)] = 100
    """How many vehicles come, at most 100,000."""
    max_stays: Annotated[int, Field(ge=1, le=12)] = 3
    """The most stays that a vehicle makes in a day, at most 12. The observation has room for this many."""
    chargers: tuple[Chargers, ...] = Field(default_factory=lambda: (Chargers(),), min_length=1, max_length=1_000_000)
    """Up to a million kinds, with at most 40 million cables in all, and 3 billion cables × steps."""
    fleet: tuple[VehicleModel, ...] = Field(
        default_factory=lambda: (VehicleModel(),), min_length=1, max_length=1_000_000
    )
    """Up to a million kinds of vehicle."""
    shared_output: bool = True
    """Whether a charger's cables share its output. If not, each cable is a charger of its own, as in `uncontrolled`."""
    partial_power: bool = False
    """Whether a vehicle can charge at less than its full rate."""
    information: Literal["ahead", "on-arrival"] = "ahead"
    """When a driver's plan for the day becomes known: before the day starts, or at the first arrival."""
    assignment: str | Callable[..., Any] | None = None
    """`sorted-balance`, `greedy-balance`, `module:function` or a function. Default: sorted if known ahead."""
    unmet_price_per_kwh: NonNegativeFloat = 1.0
    """Money for each kWh of a vehicle's need that the structure does not deliver."""
    least_delivered_share: _Share = 0.95
    """The share of the need that a policy must deliver to be recommended."""
    flat_price_per_kwh: NonNegativeFloat = 20.0
    """Money, on top of `unmet_price_per_kwh`, for each kWh that a vehicle lacks to finish its next drive."""
    base_load: SeriesSource | None = None
    """A series of the other load behind the same meter, of which `day` is used."""
    office_kw: NonNegativeFloat = 0.0
    """The yearly mean, in kW, of a further base load with the shape of an office's."""
    trips: TripSource | None = None
    """An NHTS trip file, whose vehicles' days replace the generator's."""
    sessions: SessionSource | None = None
    """For `evgym size` only: charging records, whose days replace the generator's and `vehicles`."""
    commuters: Commuters = Field(default_factory=Commuters)
    protocol: ProtocolSettings = Field(default_factory=ProtocolSettings)
    oracle: OracleSettings = Field(default_factory=OracleSettings)
    sizing: SizingSettings = Field(default_factory=SizingSettings)

    @field_validator("assignment")
    @classmethod
    def _known_rule(cls, rule: Any) -> Any:
        if isinstance(rule, str) and rule not in RULES and ":" not in rule:
            raise ValueError(f"'{rule}' is neither a rule nor module:function. {suggest(rule, RULES)}")
        return rule

    @field_serializer("assignment", when_used="json")
    def _rule_by_name(self, rule: Any) -> Any:
        return f"{rule.__module__}:{getattr(rule, '__qualname__', type(rule).__name__)}" if callable(rule) else rule

    def named_code(self) -> tuple[object, ...]:
        return (rule_of(self),)

    @model_validator(mode="after")
    def _check_hardware(self) -> Self:
        if any(kind.count is None for kind in self.chargers[:-1]):
            raise ValueError("'chargers': only the last kind may leave out 'count'. Give the others one.")
        if (count := self.chargers[-1].count) is not None and count < self.fewest_chargers:
            raise ValueError(
                f"'chargers': {self.vehicles} vehicles need a cable each. "
                f"Raise the last kind's count from {count} to at least {self.fewest_chargers}, or leave it out."
            )
        rate_kw, output_kw = max(model.rate_kw for model in self.fleet), min(kind.output_kw for kind in self.chargers)
        if rate_kw > output_kw and self.shared_output and not self.partial_power:
            raise ValueError(
                f"'chargers': an output of {output_kw:g} kW cannot charge a vehicle at its full {rate_kw:g} kW. "
                "Raise output_kw, lower the fleet's rate_kw, or set partial_power."
            )
        if self.information == "on-arrival" and self.assignment == "sorted-balance":
            raise ValueError("'assignment': sorted-balance needs the plans ahead. Use greedy-balance.")
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        counts, steps = self.charger_counts, MINUTES_A_DAY // self.step_minutes
        cables = sum(count * kind.cables for count, kind in zip(counts, self.chargers, strict=True))
        outputs = len({kind.output_kw for kind in self.chargers})
        check_size("'chargers'", cables, "cables", 40_000_000, "Use fewer chargers.")
        check_size("'chargers'", cables * steps, "cables × steps", 3_000_000_000, "Use fewer, or raise 'step_minutes'.")
        check_size("'chargers'", sum(counts) * outputs, "chargers × distinct outputs", 1_500_000_000, "Use fewer.")
        return self

    @property
    def charger_counts(self) -> list[int]:
        """How many there are of each kind."""
        return [self.fewest_chargers if kind.count is None else kind.count for kind in self.chargers]

    @property
    def fewest_chargers(self) -> int:
        """How many of the last kind it takes to give every vehicle a cable."""
        others = sum(kind.cables * (kind.count or 0) for kind in self.chargers[:-1])
        return max(-((others - self.vehicles) // self.chargers[-1].cables), 0)

    @cached_property
    def site(self) -> OctopusSite:
        """The chargers and their cables, the day's rates and the base load."""
        return build_site(self)

    @property
    def structure(self) -> OctopusSite:
        """Another name for `site`."""
        return self.site

    @cached_property
    def layout(self) -> Layout:
        """The names, units and scales of the observation."""
        return octopus_layout(self)

    @property
    def currency(self) -> str:
        return self.tariff.currency

    def notes(self) -> list[str]:
        return list(self.site.notes)
