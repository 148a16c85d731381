"""Judge the forecasts of stays and needs on later dates, beside simpler models and a quantile regression forest.

    python benchmarks/forecasts.py FOLDER_OF_RECORDS

The forest needs scikit-learn, and is left out without it. The last table sets `lot-drivers` beside JPL's records.
"""

import argparse
import importlib.util
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import evgym
from evgym.core.clock import midnight_s
from evgym.data.sessions.source import SessionSource
from evgym.envs.lot.arrivals import Arrivals
from evgym.envs.lot.forecasts import NEED, SAMPLES, STAY, WEIGHT, Visited, block_forecasts, forecast
from evgym.envs.lot.scenario import ScenarioSource

JPL, PACIFIC = "acn_jpl_drivers_2018_2019.csv.gz", "America/Los_Angeles"
SITES = {  # file, zone, and the judged dates. Without them, the later half of the sessions.
    "JPL, March and April": (JPL, PACIFIC, (date(2019, 3, 1), date(2019, 5, 1))),
    "JPL, May to August": (JPL, PACIFIC, (date(2019, 5, 1), date(2019, 9, 1))),
    "Workplaces": ("asensio_workplace.csv", "America/New_York", None),
    "Apartments": ("norway_apartments.csv", "Europe/Oslo", None),
    "Palo Alto": ("palo_alto_chargepoint.csv", PACIFIC, None),
    "Dundee": ("dundee_2018.csv", "Europe/London", None),
    "ACN office": ("acn_office1.json", PACIFIC, None),
}
REFITS = 4
BANDWIDTHS = (0.04, 0.06, 0.09, 0.13, 0.2, 0.3)


def quantile(forecasts: np.ndarray, part: int, level: float) -> np.ndarray:
    order = np.argsort(forecasts[:, part], axis=1)
    values, weights = (np.take_along_axis(forecasts[:, each], order, 1) for each in (part, WEIGHT))
    return values[np.arange(len(values)), (weights.cumsum(axis=1) < level).sum(axis=1).clip(max=SAMPLES - 1)]


def log_likelihood(forecasts: np.ndarray, truth: np.ndarray) -> float:
    """Of the logarithms of stay and need. Each model's sample gets the Cauchy kernels that suit it best."""
    misses = np.log(forecasts[:, :WEIGHT] / truth.T[..., None])
    stays, needs = ([-np.log(np.pi * w * (1 + (misses[:, p] / w) ** 2)) for w in BANDWIDTHS] for p in (STAY, NEED))
    return max(logsumexp(stay + need, 1, forecasts[:, WEIGHT]).mean() for stay in stays for need in needs)


def judged(forecasts: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    figures, weights = {"log-likelihood": log_likelihood(forecasts, truth)}, forecasts[:, WEIGHT]
    for part, name in ((STAY, "stay"), (NEED, "need")):
        values = forecasts[:, part]
        low, median, high = (quantile(forecasts, part, level) for level in (0.05, 0.5, 0.95))
        spread = np.einsum("ni,nj,nij->n", weights, weights, abs(values[:, None] - values[..., None]))
        figures[f"{name} error"] = abs(median - truth[part]).mean()
        figures[f"{name} CRPS"] = ((weights * abs(values - truth[part][:, None])).sum(axis=1) - spread / 2).mean()
        figures[f"{name} within 90%"] = ((low <= truth[part]) & (truth[part] <= high)).mean()
    return figures


def by_block(visited: Visited, first: int, stop: int) -> np.ndarray:
    earlier = visited.arrival_hour[:first] > visited.arrival_hour[first] - 91 * 24
    sessions = (each[:first][earlier] for each in (visited.hour_of_day, visited.energy_kwh, visited.stay_hours))
    arrivals = Arrivals.fit(np.zeros(1, int), np.zeros(earlier.sum(), int), *sessions)
    return block_forecasts(arrivals, visited.hour_of_day[first:stop])


def forest_inputs(visited: Visited) -> np.ndarray:
    """The hour and the weekday, and the driver's absence, last sessions and quantiles. -1 where there are none."""
    ends, rows = visited.arrival_hour + visited.stay_hours, []
    for now, (hour, clock) in enumerate(zip(visited.arrival_hour, visited.hour_of_day, strict=True)):
        own = np.flatnonzero((visited.driver == visited.driver[now]) & (visited.driver >= 0) & (ends <= hour))[-30:]
        row = [clock, round((hour - clock) / 24) % 7, len(own)]
        if own.size:
            stay, need = visited.stay_hours[own], visited.energy_kwh[own]
            until = visited.hour_of_day[own] + stay - clock
            row += [hour - ends[own[-1]], stay[-1], need[-1], need[-5:].mean(), clock - visited.hour_of_day[own].mean()]
            row += np.quantile([stay, need, until], (0.1, 0.5, 0.9), axis=1).ravel().tolist()
        rows.append(row + [-1] * (17 - len(row)))
    return np.array(rows)


def by_forest(visited: Visited, inputs: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Meinshausen (2006): the earlier sessions that share a leaf with the arrival."""
    from sklearn.ensemble import RandomForestRegressor

    known = np.flatnonzero(visited.arrival_hour + visited.stay_hours <= visited.arrival_hour[first])
    outcomes = np.column_stack([visited.stay_hours, visited.energy_kwh])[known]
    forest = RandomForestRegressor(100, min_samples_leaf=8, max_features=0.4, random_state=0)
    forest.fit(inputs[known], np.sqrt(outcomes) / np.sqrt(outcomes).std(axis=0))
    order = np.argsort(outcomes[:, 1])
    leaves, forecasts = forest.apply(inputs[known])[order], np.full((stop - first, 3, SAMPLES), 1 / SAMPLES)
    for sample, own in zip(forecasts, forest.apply(inputs[first:stop]), strict=True):
        shared = leaves == own
        reached = (shared @ (1 / shared.sum(axis=0))).cumsum()
        sample[:WEIGHT] = outcomes[
            order[np.searchsorted(reached, reached[-1] * (np.arange(SAMPLES) + 0.5) / SAMPLES)]
        ].T
    return forecasts


def models(visited: Visited, first: int, stop: int) -> dict[str, np.ndarray]:
    edges = np.linspace(first, stop, REFITS + 1).astype(int)
    spans = list(pairwise(edges))
    made = {
        "two-hour block": np.concatenate([by_block(visited, *span) for span in spans]),
        "site's sessions": forecast(visited._replace(driver=np.full_like(visited.driver, -1)), first, stop),
        "driver's sessions": forecast(visited, first, stop),
    }
    if importlib.util.find_spec("sklearn"):
        inputs = forest_inputs(visited)
        made["forest"] = np.concatenate([by_forest(visited, inputs, *span) for span in spans])
    return made


def described(hour: np.ndarray, truth: np.ndarray, forecasts: np.ndarray, days: float) -> dict[str, object]:
    spread = {"hour of arrival": hour, "stay": truth[STAY], "need": truth[NEED]}
    return {
        "sessions a week": round(7 * len(hour) / days),
        **{f"{name}: 10%, 50%, 90%": np.quantile(each, (0.1, 0.5, 0.9)).round(1) for name, each in spread.items()},
        **{name: round(float(value), 2) for name, value in judged(forecasts, truth).items()},
    }


def generated_beside(visited: Visited, first: int, stop: int) -> pd.DataFrame:
    source = ScenarioSource(evgym.load_config("lot-drivers"))
    drawn = [source.draw(seed) for seed in range(8)]
    hour, *truth, forecasts = (
        np.concatenate([getattr(each, name) for each in drawn])
        for name in ("arrival_hour", "stay_hours", "energy_kwh", "forecasts")
    )
    real = np.array([visited.stay_hours, visited.energy_kwh])[:, first:stop]
    days = np.ptp(visited.arrival_hour[first:stop]) / 24
    return pd.DataFrame(
        {
            "JPL": described(visited.hour_of_day[first:stop], real, forecast(visited, first, stop), days),
            "lot-drivers": described(hour % 24, np.array(truth), forecasts, 30 * len(drawn)),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("records", type=Path)
    folder, figures, read = parser.parse_args().records, {}, {}
    for site, (file, zone, dates) in SITES.items():
        sessions = SessionSource(file=folder / file).read(zone, zone)
        visited, count = Visited.recorded(sessions), len(sessions.driver)
        edges = np.searchsorted(sessions.arrival_s, [midnight_s(day, zone) for day in dates or ()])
        first, stop = edges if dates else (count // 2, count)
        truth, read[site] = np.array([visited.stay_hours, visited.energy_kwh])[:, first:stop], (visited, first, stop)
        figures |= {(site, name): judged(each, truth) for name, each in models(visited, first, stop).items()}
    print(pd.DataFrame(figures).T.round(2).to_string())
    print(generated_beside(*read["JPL, March and April"]).to_string())


if __name__ == "__main__":
    main()
