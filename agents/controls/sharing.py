"""The network as three numbers for each site, which a merit order turns into settings."""

import math
from collections.abc import Sequence

import numpy as np

from evgym.agents.controls import Controls, Group, Rows, read
from evgym.agents.controls.merit_order import MeritOrder, paid_kw
from evgym.core.compiling import kernel
from evgym.envs.sharing.config import SharingConfig
from evgym.envs.sharing.site import Network

LEVEL_GAIN = 0.1
WORTH_GAIN = 0.25
_AHEAD_HOURS, _HIGHEST_HOURS = 24, 12

_CALENDAR = ("price", "demand_price", "dearer_ahead", "cheaper_ahead", "price_rises", "price_falls", "ends_soon")
_INPUTS = ("shaved", "paid", "stored", "load", "surprise", "network_surprise", "outage_ahead", *_CALENDAR)
_OUTPUTS = ("level", "worth", "store")


def _calendar(network: Network) -> np.ndarray:
    price, demand_price = network.hours.buy_price, network.rates.demand_price_per_kw.sum(axis=1)
    rank = (price - price.min()) / (np.ptp(price) or 1.0)
    hours = np.arange(len(rank))
    ahead = rank[(hours[:, None] + np.arange(1, _AHEAD_HOURS)).clip(max=len(rank) - 1)] - rank[:, None]
    return np.column_stack(
        [
            *(rank, demand_price / (demand_price.max() or 1.0), ahead.max(axis=1) > 0.05, ahead.min(axis=1) < -0.05),
            *(ahead[:, 0] > 0.05, ahead[:, 0] < -0.05, 1 / (len(rank) - hours)),
        ]
    )


def _highest_ahead(network: Network, net_kw: np.ndarray) -> np.ndarray:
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
        network = self.network = config.network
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
        outage_ahead = np.array([outage[hour + 1 : hour + 7].any(axis=0) for hour in range(len(outage))])
        self._tables = (
            *(self._order.sites, _calendar(network), np.array(network.rates.demand_price_per_kw), forecast_kw, own_kw),
            *(_highest_ahead(network, forecast_kw - own_kw), outage_ahead, self._size_kw),
        )

    def _hour(self, observations: np.ndarray) -> np.ndarray:
        return np.minimum(
            (read(self._layout, observations, "step")[:, 0] + 0.5).astype(np.int64), len(self.network.hours) - 1
        )

    def encode(self, observations: np.ndarray) -> Sequence[Rows]:
        features = np.empty((len(observations), len(self._size_kw), len(_INPUTS)), np.float32)
        _encode(features, observations, self._hour(observations), *self._tables)
        kinds = (features[:, self.network.at_buildings], features[:, self.network.at_stations])
        return [Rows(np.ascontiguousarray(each), np.ones(each.shape[:2], bool)) for each in kinds]

    def decode(self, observations: np.ndarray, rows: Sequence[Rows], outputs: Sequence[np.ndarray]) -> np.ndarray:
        wishes = np.concatenate(outputs, axis=1, dtype=float)
        shaved = np.concatenate([each.features[..., 0] for each in rows], axis=1)
        wishes[..., 0] = self._size_kw * (shaved + LEVEL_GAIN * wishes[..., 0])
        wishes[..., 1] = np.exp(WORTH_GAIN * wishes[..., 1])
        return self._order(observations, self._hour(observations), wishes)

    def targets(self, observations: np.ndarray, rows: Sequence[Rows], actions: np.ndarray) -> Sequence[np.ndarray]:
        """Only `store` can be read from an action: it is where the store ends the hour."""
        sites = self._order.sites
        battery_or_rack, swaps = actions[:, sites["action_at"] + 2], actions[:, sites["action_at"] + 1].clip(min=0)
        most_loss_kw = sites["max_discharge_kw"] + sites["plugs"] * sites["unit_kwh"]
        gain_kw = battery_or_rack * np.where(battery_or_rack > 0, sites["max_charge_kw"], most_loss_kw)
        gain_kw -= swaps * sites["max_kwh"] * (sites["unit_kwh"] > 0)
        stored_kwh = observations[:, sites["stored_at"]] * sites["stored_scale"] + gain_kw
        wanted = np.full((*gain_kw.shape, len(_OUTPUTS)), np.nan)
        wanted[..., 2] = (stored_kwh - sites["start_kwh"]) / (sites["max_kwh"] - sites["min_kwh"]).clip(min=1e-9)
        return wanted[:, self.network.at_buildings], wanted[:, self.network.at_stations]


@kernel
def _encode(
    features: np.ndarray,
    observations: np.ndarray,
    hours_now: np.ndarray,
    sites: np.ndarray,
    calendar: np.ndarray,
    demand_price_per_kw: np.ndarray,
    forecast_kw: np.ndarray,
    own_kw: np.ndarray,
    highest: np.ndarray,
    outage_ahead: np.ndarray,
    size_kw: np.ndarray,
) -> None:
    for row, hour in enumerate(hours_now):
        surprise_kw = 0.0
        for index in range(len(sites)):
            surprise_kw += observations[row, sites[index].load_at] * sites[index].load_scale - forecast_kw[hour, index]
        for index in range(len(sites)):
            site, size = sites[index], size_kw[index]
            load_kw = observations[row, site.load_at] * site.load_scale
            usable_kwh = (
                observations[row, site.stored_at] * site.stored_scale - site.min_kwh
            ) * site.discharge_efficiency
            net_kw, shaved_kw = load_kw - own_kw[hour, index], math.inf
            for charge in range(demand_price_per_kw.shape[1]):
                if demand_price_per_kw[hour, charge] > 0:
                    # The store shaves the k highest hours to their mean less its energy over k; the worst k binds.
                    level_kw = observations[row, site.peak_at + charge] * site.peak_scale
                    for k in range(1, _HIGHEST_HOURS + 1):
                        total_kw = max(highest[hour, index, charge, k], highest[hour, index, charge, k - 1] + net_kw)
                        level_kw = max(level_kw, (total_kw - usable_kwh) / k)
                    shaved_kw = min(shaved_kw, level_kw)
            shaved_kw = min(shaved_kw, 3 * size)
            values = (
                shaved_kw / size,
                min(paid_kw(observations, row, site, demand_price_per_kw, hour) - shaved_kw, 0.0) / size,
                usable_kwh / max(site.max_kwh - site.min_kwh, 1.0),
                load_kw / size,
                (load_kw - forecast_kw[hour, index]) / size,
                surprise_kw / size_kw.sum(),
                1.0 * outage_ahead[hour, index],
            )
            for column, value in enumerate(values):
                features[row, index, column] = value
            for column in range(calendar.shape[1]):
                features[row, index, len(values) + column] = calendar[hour, column]
