"""Made-up charging records, and today's load worked out from them minute by minute."""

import numpy as np
import pandas as pd

import evgym

ZONE = "America/Denver"


def commuters(first="2024-03-01", last="2024-06-30", a_day=4, seed=0, kw=(3.3, 6.0), charging_time=True):
    """Weekday sessions on `a_day` stations. Half of the vehicles take each power."""
    generator, days = np.random.default_rng(seed), pd.bdate_range(first, last).repeat(a_day)
    power_kw, hours = generator.choice(kw, len(days)), generator.uniform(1, 4, len(days))
    start = days + pd.to_timedelta(generator.integers(7 * 60, 10 * 60, len(days)), "min")
    charging = pd.to_timedelta(np.round(60 * hours), "min")
    table = pd.DataFrame(
        {
            "Station": [f"S{index % a_day}" for index in range(len(days))],
            "Start": start,
            "End": start + pd.to_timedelta(generator.integers(6 * 60, 9 * 60, len(days)), "min"),
            "Charging Time (min)": charging // pd.Timedelta("1min"),
            "Energy (kWh)": (power_kw * (charging / pd.Timedelta("1h"))).round(4),
        }
    )
    return table if charging_time else table.drop(columns="Charging Time (min)")


def quarter_hours_kw(start, charging_minutes, energy_kwh):
    """The load on a clock without a zone, each session at its mean power from its start."""
    minutes = pd.date_range(start.min().floor("D"), start.max().ceil("D") + pd.Timedelta("3D"), freq="min")
    load_kw = np.zeros(len(minutes))
    for first, length, kwh in zip(
        minutes.searchsorted(start.dt.round("min")), charging_minutes, energy_kwh, strict=True
    ):
        load_kw[first : first + length] += 60 * kwh / length
    return pd.Series(load_kw, minutes).resample("15min").mean()


def load_of(table):
    return quarter_hours_kw(table["Start"], table["Charging Time (min)"], table["Energy (kWh)"])


def site(folder, table, name="my-site", **settings):
    path = folder / f"records-{len(list(folder.iterdir()))}.csv"
    table.to_csv(path, index=False)
    return evgym.load_config(name, {"sessions": path, "timezone": ZONE, **settings})


def series_file(folder, values, name="kw"):
    path = folder / f"series-{len(list(folder.iterdir()))}.csv"
    values.rename(name).rename_axis("timestamp").to_csv(path)
    return str(path)
