"""The sharing network's settings."""

from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SerializationInfo,
    ValidationInfo,
    field_serializer,
    model_validator,
)

from evgym.core.settings import Settings, TimezoneName
from evgym.envs.common.config import EnvConfig
from evgym.envs.common.observation import Layout
from evgym.envs.common.sizes import check_size
from evgym.envs.sharing.equipment import MAX_HOURS, Building, Count, Hourly, Link, Outage, Profile, Share, Station
from evgym.envs.sharing.observation import sharing_layout
from evgym.envs.sharing.site import SharingSite, build_site
from evgym.tariffs.loading import TariffSetting

_Listed = Field(max_length=10_000_000)


class Prices(Settings):
    """What the tariff does not price."""

    sell_share: Share = 0.6
    """The selling price as a share of the energy price, unless the tariff prices exports. 1 is net metering."""
    sell_per_kwh: Hourly | None = None
    """Money for each kWh sold. It replaces `sell_share` and the tariff's price for exports."""
    link_fee_per_kwh: Hourly = 0.01
    """Money for each kWh that crosses a link, paid by the receiver."""
    v2g_per_kwh: Hourly = 0.15
    """Money for each kWh bought from vehicles."""
    stock_per_hour: Hourly = 0.02
    """Money for holding one full swap battery for an hour."""
    fuel_per_kwh: NonNegativeFloat = 0.03
    """Money for each kWh of fuel."""
    carbon_per_kg: NonNegativeFloat = 0.03
    """The carbon tax: money for each kg of CO2."""
    grid_kg_per_kwh: NonNegativeFloat = 0.25
    """kg of CO2 for each kWh bought from the grid."""
    fuel_kg_per_kwh: NonNegativeFloat = 0.18
    """kg of CO2 for each kWh of fuel."""
    shortage_per_kwh: Hourly = 5.0
    """Money for each kWh of electricity that a site lacks."""
    heat_shortage_per_kwh: Hourly = 1.0
    """Money for each kWh of heat that a building lacks."""
    refill_per_kwh: NonNegativeFloat = 0.25
    """Money for each kWh by which a battery or a swap stock ends below its start. The paper has 0."""
    heat_refill_per_kwh: NonNegativeFloat = 0.08
    """Money for each kWh by which a heat store ends below its start. The paper has 0."""


class Grid(Settings):
    """Limits on what the sites draw together. None applies by default."""

    limit_kw: Hourly | None = None
    """The most that all sites draw together, in kW."""
    buildings_limit_kw: Hourly | None = None
    """The most that all buildings draw together, in kW."""
    stations_limit_kw: Hourly | None = None
    """The most that all stations draw together, in kW."""


class Planning(Settings):
    """Sample average approximation, for `evgym plan` and the policy `saa`.

    A part of the network is what links or shared limits tie together. A sample of one has at most 20 million
    scenarios × hours × sites. It has at most 30,000 sites and links, where a fully linked part's links do not count.
    """

    scenarios: Annotated[int, Field(ge=1, le=1000)] = 20
    """The paper's N: scenarios in the sample of each replication, at most 1,000."""
    replications: Annotated[int, Field(ge=2, le=100)] = 3
    """The paper's M: independent samples, each of which gives a candidate and a bound. At most 100."""
    selection_scenarios: Annotated[int, Field(ge=2, le=1000)] = 100
    """Scenarios on which the best candidate is chosen and then improved, at most 1,000."""
    evaluation_scenarios: Annotated[int, Field(ge=4, le=1_000_000)] = 1000
    """The paper's N': fresh scenarios on which that candidate's cost is estimated, at most a million."""
    sampling: Literal["latin", "independent"] = "latin"
    """Scenarios come as Latin hypercubes of mirrored pairs, or `independent` as in the paper. Both are unbiased."""
    valid_inequalities: bool = True
    """Whether a network that is planned at once gets the paper's inequalities (50) and (51), where they are valid."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """The level of the gap's one-sided interval."""
    branching_s: NonNegativeFloat = 0.0
    """Seconds of branch and bound after the tuned solver, for the oracle too, where sites × hours are at most 2,000."""
    gap: Annotated[float, Field(gt=0, le=1)] | None = None
    """The paper's stopping rule: `evgym plan` stops once the gap's limit is at most this share, such as 0.01."""
    time_limit_s: PositiveFloat = 540.0
    """When `evgym plan` stops with the best plan so far, in seconds."""


class SharingConfig(EnvConfig):
    """The settings of a network of buildings and charging stations."""

    environment: Literal["sharing"] = "sharing"
    tariff: Annotated[TariffSetting, Field(validate_default=True)] = "pge-e19-2019"  # type: ignore[assignment]
    """Every meter's tariff: a bundled name, a file, or the tariff as a table."""
    timezone: TimezoneName | None = None
    """The network's IANA zone. Default: the tariff's."""
    start: Annotated[date, Field(ge=date(1971, 1, 1), le=date(2199, 1, 1))] = date(2019, 6, 17)
    """An episode starts at the midnight that begins this day."""
    hours: Annotated[int, Field(ge=1, le=MAX_HOURS)] = 24
    """The length of an episode, in hours: at most 26,400, 100 million sites × hours and 400 million links × hours."""
    variability: Annotated[float, Field(ge=0, le=1)] = 0.15
    """The standard deviation of each hour's demand, as a share of its forecast."""
    solar_output: Profile | None = None
    """kW for each kW of panels, or an EPW weather file. Default: San Francisco's mean for the month."""
    buildings: Count | Annotated[tuple[Building, ...], _Listed] = 8
    """How many buildings to generate from `building` (at most 10,000), or what each changes in it (10 million)."""
    stations: Count | Annotated[tuple[Station, ...], _Listed] = 2
    """How many stations to generate from `station` (at most 10,000), or what each changes in it (10 million)."""
    links: Count | Annotated[tuple[Link, ...], _Listed] = 2
    """To how many of its nearest stations each building is linked (at most 10,000), or a list (10 million)."""
    size_spread: Annotated[float, Field(ge=0, lt=1)] = 0.4
    """Generated sites' demands lie evenly within this share above and below that of their template."""
    building: Building = Field(default_factory=Building)
    station: Station = Field(default_factory=Station)
    link: Link = Field(default_factory=Link)
    outages: Annotated[tuple[Outage, ...], _Listed] = ()
    """Up to 10 million."""
    grid: Grid = Field(default_factory=Grid)
    prices: Prices = Field(default_factory=Prices)
    plan: Planning = Field(default_factory=Planning)

    @field_serializer("buildings", "stations", "links")
    def _only_changes(self, entries: int | tuple[Settings, ...], info: SerializationInfo) -> Any:
        """An entry that was written out in full would no longer follow its template."""
        if isinstance(entries, int):
            return entries
        return [entry.model_dump(mode=info.mode, exclude_unset=True) for entry in entries]

    @model_validator(mode="after")
    def _check_network(self, info: ValidationInfo) -> Self:
        buildings, stations, links = (
            each if isinstance(each, int) else len(each) for each in (self.buildings, self.stations, self.links)
        )
        if isinstance(self.links, int):
            links = buildings * min(links, stations)
        sites = buildings + stations
        check_size("'hours'", sites * self.hours, "sites × hours", 100_000_000, "Lower it, 'buildings' or 'stations'.")
        check_size("'links'", links, "links", 100_000_000, "Link each building to fewer stations.")
        check_size("'links'", links * self.hours, "links × hours", 400_000_000, "Use fewer links, or lower 'hours'.")
        if not (info.context or {}).get("stored"):
            _ = self.site
        return self

    @cached_property
    def site(self) -> SharingSite:
        """The network's equipment, links, forecasts and prices, as arrays."""
        return build_site(self)

    @property
    def network(self) -> SharingSite:
        """Another name for `site`."""
        return self.site

    @cached_property
    def layout(self) -> Layout:
        """The names, units and scales of the observation."""
        return sharing_layout(self.site)

    @property
    def currency(self) -> str:
        return self.tariff.currency

    def notes(self) -> list[str]:
        return list(self.site.notes)
