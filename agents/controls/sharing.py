"""The network as three numbers for each site, which a merit order turns into settings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, read
from evgym.agents.controls.merit_order import SETPOINT, MeritOrder, read_peaks
from evgym.core.compiling import kernel
from evgym.envs.sharing.actions import ENTRIES, action_slices
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.site import SharingSite
from evgym.evaluation.policy import Policy
from evgym.tariffs.meter import paid_peak_kw

LEVEL_GAIN = 0.1
WORTH_GAIN = 0.25
_AHEAD_HOURS, _HIGHEST_HOURS, _OUTAGE_NOTICE_HOURS = 24, 12, 6
_SHAVED_HOURS = 6
"""A kW off the peak is weighed against the energy of so many hours."""
_PRICE_CHANGE = 0.05
"""The least share of the prices' range that counts as a rise or a fall."""
_MOST_SHAVED = 3
"""The level, in the site's highest loads, where no demand charge applies."""

_CALENDAR = ("price", "demand_price", "dearer_ahead", "cheaper_ahead", "price_rises", "price_falls", "ends_soon")
_PROSPECTS = (
    *("gain_from_storing", "gain_from_spending", "gain_from_refill", "refill_at_the_end", "making_margin"),
    *("demand_weight", "demand_rises", "store_size", "over_limit_ahead", "surplus_ahead", "variability"),
)
_INPUTS = ("shaved", "paid", "stored", "load", "surprise", "network_surprise", "outage_ahead", *_CALENDAR, *_PROSPECTS)
_OUTPUTS = ("level", "worth", "store")


class _Tables(NamedTuple):
    sites: np.ndarray
    size_kw: np.ndarray
    """(sites,) The others are by hour."""
    calendar: np.ndarray
    prospects: np.ndarray
    demand_price_per_kw: np.ndarray
    forecast_kw: np.ndarray
    own_kw: np.ndarray
    """What solar panels, the generator and vehicles can supply."""
    highest_ahead_kw: np.ndarray
    outage_ahead: np.ndarray


def _calendar(network: SharingSite) -> np.ndarray:
    price, demand_price = network.hours.buy_price, network.rates.demand_price_per_kw.sum(axis=1)
    rank = (price - price.min()) / (np.ptp(price) or 1.0)
    hours = np.arange(len(rank))
    ahead = rank[(hours[:, None] + np.arange(1, _AHEAD_HOURS)).clip(max=len(rank) - 1)] - rank[:, None]
    rises, falls = ahead > _PRICE_CHANGE, ahead < -_PRICE_CHANGE
    columns = {
        "price": rank,
        "demand_price": demand_price / (demand_price.max() or 1.0),
        "dearer_ahead": rises.any(axis=1),
        "cheaper_ahead": falls.any(axis=1),
        "price_rises": rises[:, 0],
        "price_falls": falls[:, 0],
        "ends_soon": 1 / (len(rank) - hours),
    }
    return np.column_stack([columns[name] for name in _CALENDAR])


def _most_ahead(values: np.ndarray, hours: int) -> np.ndarray:
    """The greatest of the next hours' values, along the first axis. The last hour has its own."""
    most, now = np.full(values.shape, -np.inf), np.arange(len(values))
    for lead in range(1, hours + 1):
        np.maximum(most, values[(now + lead).clip(max=len(values) - 1)], out=most)
    return most


def _prospects(config: SharingConfig, sites: np.ndarray, own_kw: np.ndarray, size_kw: np.ndarray) -> np.ndarray:
    """(hours, sites, `_PROSPECTS`) How large the stakes are, which the ranks in the calendar do not say."""
    network, hours = config.site, config.site.hours
    price = (hours.buy_price + hours.grid_tax)[:, None]
    demand_price = network.rates.demand_price_per_kw.sum(axis=1, keepdims=True)
    usual_price, kept = np.abs(price).mean() or 1.0, sites["charge_efficiency"] * sites["discharge_efficiency"]
    making_price = np.empty(own_kw.shape)
    making_price[:, network.at_buildings] = np.outer(hours.fuel_price + hours.fuel_tax, network.buildings.fuel_per_kwh)
    making_price[:, network.at_stations] = hours.v2g_price[:, None]
    refill = np.tanh((config.prices.refill_per_kwh * sites["charge_efficiency"] - price) / usual_price)
    load_kw = network.sites.electric_kw
    columns = {
        "gain_from_storing": np.tanh((kept * _most_ahead(price, _AHEAD_HOURS) - price).clip(min=0) / usual_price),
        "gain_from_spending": np.tanh((kept * price + _most_ahead(-price, _AHEAD_HOURS)).clip(min=0) / usual_price),
        "gain_from_refill": refill,
        "refill_at_the_end": refill / np.arange(len(price), 0, -1)[:, None],
        "making_margin": np.tanh((price - making_price) / usual_price),
        "demand_weight": demand_price / (demand_price + _SHAVED_HOURS * usual_price),
        "demand_rises": (_most_ahead(demand_price, _HIGHEST_HOURS) - demand_price) / (demand_price.max() or 1.0),
        "store_size": np.tanh((sites["max_kwh"] - sites["min_kwh"]) / size_kw),
        "over_limit_ahead": _most_ahead(load_kw - own_kw - network.rationed_kw(), _HIGHEST_HOURS).clip(min=0) / size_kw,
        "surplus_ahead": np.tanh(_most_ahead(network.sites.solar_kw - load_kw, _HIGHEST_HOURS).clip(min=0) / size_kw),
        "variability": config.variability,
    }
    return np.stack([np.broadcast_to(columns[name], own_kw.shape) for name in _PROSPECTS], axis=-1, dtype=np.float32)


def _highest_ahead(network: SharingSite, net_kw: np.ndarray) -> np.ndarray:
    """(hours, sites, charges, k) The sum of the k highest later loads that a charge watches, or -inf."""
    hours, watched = len(net_kw), network.rates.demand_price_per_kw > 0
    sums = np.full((*net_kw.shape, watched.shape[1], _HIGHEST_HOURS + 1), -np.inf, np.float32)
    sums[..., 0] = 0
    for hour in range(hours - 1):
        later = slice(hour + 1, hour + _AHEAD_HOURS)
        loads = np.where(watched[later, None], net_kw[later, :, None], -np.inf).transpose(1, 2, 0)
        highest = -np.sort(-loads)[..., :_HIGHEST_HOURS]
        sums[hour, ..., 1 : 1 + highest.shape[-1]] = highest.cumsum(axis=-1)
    return sums


class SharingControls(Controls):
    """Each building and each station says what it is willing to import, pay and keep.

    `level` shifts the import that `MeritOrder` defends, from the one to which the site's store could shave its
    forecast. `worth` is a premium on the price, for generators and vehicle-to-grid. `store` is how full the battery
    or the stock should be, from its starting level.
    """

    def __init__(self, config: SharingConfig) -> None:
        network = self.network = config.site
        self.groups = (
            Group("building", len(network.buildings), _INPUTS, _OUTPUTS),
            Group("station", len(network.stations), _INPUTS, _OUTPUTS),
        )
        self._layout = config.layout
        self._order = MeritOrder(config)
        forecast_kw, own_kw = np.array(network.sites.electric_kw), network.sites.solar_kw + network.sites.v2g_kw
        own_kw[:, network.at_buildings] += network.buildings.generator_kw
        self._size_kw = forecast_kw.max(axis=0).clip(min=1.0)
        outage = network.sites.import_limit_kw == 0
        outage_ahead = [outage[hour + 1 :][:_OUTAGE_NOTICE_HOURS].any(axis=0) for hour in range(len(outage))]
        tables = _Tables(
            sites=self._order.sites,
            size_kw=self._size_kw,
            calendar=_calendar(network),
            prospects=_prospects(config, self._order.sites, own_kw, self._size_kw),
            demand_price_per_kw=network.rates.demand_price_per_kw,
            forecast_kw=forecast_kw,
            own_kw=own_kw,
            highest_ahead_kw=_highest_ahead(network, forecast_kw - own_kw),
            outage_ahead=np.array(outage_ahead),
        )
        self._arrays = tuple(map(np.ascontiguousarray, tables))

    def _hour(self, observations: np.ndarray) -> np.ndarray:
        step = read(self._layout, observations, "step")[:, 0]
        return np.minimum((step + 0.5).astype(np.int64), len(self.network.hours) - 1)

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        features = np.empty((len(observations), len(self._size_kw), len(_INPUTS)), np.float32)
        _encode(features, observations, self._hour(observations), self._arrays)
        kinds = (features[:, self.network.at_buildings], features[:, self.network.at_stations])
        return [Rows(np.ascontiguousarray(each), np.ones(each.shape[:2], bool)) for each in kinds]

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        output = dict(zip(_OUTPUTS, np.concatenate(outputs, axis=1, dtype=float).transpose(2, 0, 1), strict=True))
        shaved = np.concatenate([each.features[..., _INPUTS.index("shaved")] for each in rows], axis=1)
        setpoints = np.empty(shaved.shape, SETPOINT)
        setpoints["level_kw"] = self._size_kw * (shaved + LEVEL_GAIN * output["level"])
        setpoints["price_factor"], setpoints["store_share"] = np.exp(WORTH_GAIN * output["worth"]), output["store"]
        return self._order(observations, self._hour(observations), setpoints)

    def targets(
        self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray, teacher: Policy
    ) -> Sequence[np.ndarray]:
        """Only `store` can be read from an action: it is where the store ends the hour."""

        def entry(kind: str, name: str) -> np.ndarray:
            return actions[:, action_slices(self.network)[kind]][:, ENTRIES[kind].index(name) :: len(ENTRIES[kind])]

        sites, battery_or_rack = self._order.sites, np.hstack([entry("building", "battery"), entry("station", "rack")])
        most_loss_kw = sites["max_discharge_kw"] + sites["plugs"] * sites["unit_kwh"]
        gain_kw = battery_or_rack * np.where(battery_or_rack > 0, sites["max_charge_kw"], most_loss_kw)
        stations = self.network.at_stations
        gain_kw[:, stations] -= entry("station", "swaps").clip(min=0) * sites["max_kwh"][stations]
        stored_kwh = observations[:, sites["stored_at"]] * sites["stored_scale"] + gain_kw
        wanted = np.full((*gain_kw.shape, len(_OUTPUTS)), np.nan)
        span_kwh = (sites["max_kwh"] - sites["min_kwh"]).clip(min=1e-9)
        wanted[..., _OUTPUTS.index("store")] = (stored_kwh - sites["start_kwh"]) / span_kwh
        return wanted[:, self.network.at_buildings], wanted[:, stations]


@kernel
def _encode(features: np.ndarray, observations: np.ndarray, hours_now: np.ndarray, table_arrays: tuple) -> None:
    """Work out `_INPUTS`, in their order."""
    tables = _Tables(*table_arrays)
    sites, size_kw, forecast_kw, highest = tables.sites, tables.size_kw, tables.forecast_kw, tables.highest_ahead_kw
    demand_price_per_kw = tables.demand_price_per_kw
    peaks_kw = np.empty((len(sites), demand_price_per_kw.shape[1]))
    for row, hour in enumerate(hours_now):
        read_peaks(peaks_kw, observations, row, sites)
        surprise_kw = 0.0
        for index in range(len(sites)):
            surprise_kw += observations[row, sites[index].load_at] * sites[index].load_scale - forecast_kw[hour, index]
        for index in range(len(sites)):
            site, size = sites[index], size_kw[index]
            load_kw = observations[row, site.load_at] * site.load_scale
            stored_kwh = observations[row, site.stored_at] * site.stored_scale
            usable_kwh = (stored_kwh - site.min_kwh) * site.discharge_efficiency
            net_kw, shaved_kw = load_kw - tables.own_kw[hour, index], math.inf
            for charge in range(demand_price_per_kw.shape[1]):
                if demand_price_per_kw[hour, charge] > 0:
                    # The store shaves the k highest hours to their mean less its energy over k; the worst k binds.
                    level_kw = peaks_kw[index, charge]
                    for k in range(1, _HIGHEST_HOURS + 1):
                        total_kw = max(highest[hour, index, charge, k], highest[hour, index, charge, k - 1] + net_kw)
                        level_kw = max(level_kw, (total_kw - usable_kwh) / k)
                    shaved_kw = min(shaved_kw, level_kw)
            shaved_kw = min(shaved_kw, _MOST_SHAVED * size)
            values = (
                shaved_kw / size,
                min(paid_peak_kw(peaks_kw, index, demand_price_per_kw, hour) - shaved_kw, 0.0) / size,
                usable_kwh / max(site.max_kwh - site.min_kwh, 1.0),
                load_kw / size,
                (load_kw - forecast_kw[hour, index]) / size,
                surprise_kw / size_kw.sum(),
                1.0 * tables.outage_ahead[hour, index],
            )
            for column, value in enumerate(values):
                features[row, index, column] = value
            for column in range(tables.calendar.shape[1]):
                features[row, index, len(values) + column] = tables.calendar[hour, column]
            for column in range(len(_PROSPECTS)):
                features[row, index, len(values) + len(_CALENDAR) + column] = tables.prospects[hour, index, column]
