"""What a policy sees of the parking structure."""

from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from evgym.core.records import record
from evgym.envs.common.observation import Feature, Layout
from evgym.envs.octopus.vehicles import Vehicles

if TYPE_CHECKING:
    from evgym.envs.octopus.config import OctopusConfig

PRICE_LEADS_HOURS = (1, 2, 4)
_ENTRY = record(u4="column", f4="value")


def calendar_features(config: "OctopusConfig") -> dict[str, np.ndarray]:
    """Those that are the same in every episode, by step, with one after the last."""
    site = config.site
    rates, clock = site.rates, site.clock
    step = np.arange(clock.steps + 1)
    now = step.clip(max=clock.steps - 1)
    later = (now[:, None] + np.array(PRICE_LEADS_HOURS) * 60 // clock.step_minutes).clip(max=clock.steps - 1)
    price_per_kwh = rates.price_per_kwh / config.days_per_month
    demand_price_per_kw = rates.demand_price_per_kw.sum(axis=1)
    return {
        "step": step,
        "hour": clock.hour_of_day[now],
        "base_kw": site.base_kw[now],
        "price_per_kwh": price_per_kwh[now],
        "later_price_per_kwh": price_per_kwh[later],
        "demand_price_per_kw": demand_price_per_kw[now],
        "later_demand_price_per_kw": demand_price_per_kw[later],
    }


def octopus_layout(config: "OctopusConfig") -> Layout:
    """No scale clips a plan, so policies can read it back exactly."""
    site = config.site
    cables, steps = len(site.charger_of_cable), site.clock.steps
    rate_kw = max(model.rate_kw for model in config.fleet)
    day_kwh = 24 * rate_kw
    power_kw = config.vehicles * rate_kw + np.abs(site.base_kw).max()
    each_cable = {
        "plugged": 1.0,
        "room_kwh": day_kwh,
        "need_kwh": day_kwh,
        "hours_left": 24.0,
        "rate_kw": rate_kw,
        "vehicle": config.vehicles,
    }
    each_stay = {"arrival_step": steps, "departure_step": steps, "most_kwh": day_kwh, "least_kwh": day_kwh}
    return Layout(
        [
            *(Feature(name, scale, (cables,), per="cable") for name, scale in each_cable.items()),
            *(Feature(name, scale, (cables, config.max_stays), per="cable") for name, scale in each_stay.items()),
            Feature("power_kw", power_kw, signed=True),
            Feature("paid_kw", power_kw),
            Feature("peak_kw", power_kw, (len(config.tariff.demand),)),
            *(
                Feature(name, np.abs(values).max() or 1.0, values.shape[1:], signed=bool(values.min() < 0))
                for name, values in calendar_features(config).items()
            ),
        ]
    )


def calendar_table(layout: Layout, features: dict[str, np.ndarray]) -> np.ndarray:
    """(steps + 1, entries) The scaled `value` of each entry of these features, and its `column` in the observation."""
    values = np.column_stack([values / layout.features[name].scale for name, values in features.items()])
    table = np.empty(values.shape, _ENTRY)
    table["value"], table["column"] = values, np.r_[*(layout.slices[name] for name in features)]
    return table


def exact_rates_kw(config: "OctopusConfig", view: SimpleNamespace) -> np.ndarray:
    """Each cable's rate without the observation's rounding, since sums of rates are compared with an output."""
    rates_kw = np.array(sorted({0.0, *(model.rate_kw for model in config.fleet)}))
    return rates_kw[np.searchsorted((rates_kw[:-1] + rates_kw[1:]) / 2, view.rate_kw)]


def remaining_plans(config: "OctopusConfig", view: SimpleNamespace) -> Vehicles:
    """The rest of the day of each cable's vehicle, as far as it is known, with energy counted from now."""
    step = round(view.step)
    arrival, departure = (
        np.rint(steps).astype(np.int64).clip(min=step) for steps in (view.arrival_step, view.departure_step)
    )
    received_kwh = (view.most_kwh[:, -1] - view.need_kwh)[:, None]
    most_kwh, least_kwh = (
        (kwh - received_kwh).clip(min=0) * (departure > step) for kwh in (view.most_kwh, view.least_kwh)
    )
    return Vehicles(exact_rates_kw(config, view), arrival, departure, most_kwh, least_kwh, config.step_minutes / 60)
