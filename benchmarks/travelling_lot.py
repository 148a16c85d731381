"""Score the lot's `pretrained` agent, untouched, beside a `power-cap` that is tuned on each real site.

    python benchmarks/travelling_lot.py FOLDER [--agent TRAINING_FOLDER] [--rank 2] [--price 3] [--site JPL]

FOLDER holds the sites' records. Each site's busiest usable month of summer and of winter is replayed under
three tariffs, or with `--rank 2` its second busiest. `--price` is that of a missing kWh, and `--site`, which can be
repeated, leaves out the others. The baselines' costs are kept in runs/travelling-lot.json.
"""

import argparse
import json
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

import evgym
from evgym.core.storage import to_json, write_file
from evgym.envs.lot.config import LotConfig
from evgym.evaluation.rollout import run_episode

KEPT = Path("runs/travelling-lot.json")
PACIFIC = "America/Los_Angeles"
SITES = {
    "JPL": ("acn_jpl_drivers_2018_2019.csv.gz", PACIFIC),
    "JPL, unnamed drivers": ("acn_jpl_2019_may_aug.csv.gz", PACIFIC),
    "Caltech": ("acn_caltech_2019_may_aug.csv.gz", PACIFIC),
    "ACN office": ("acn_office1.json", PACIFIC),
    "Workplaces": ("asensio_workplace.csv", "America/New_York"),
    "Boulder": ("boulder.csv", "America/Denver"),
    "Dundee": ("dundee_2018.csv", "Europe/London"),
    "Apartments": ("norway_apartments.csv", "Europe/Oslo"),
    "Palo Alto": ("palo_alto_chargepoint.csv", PACIFIC),
}
SEASONS = {"summer": (6, 7, 8, 9), "winter": (12, 1, 2, 3)}
EVENING_PEAK = {
    "name": "An evening peak, and no demand charge",
    "energy": [
        {"name": "peak", "price_per_kwh": 0.4, "when": [{"hours": ["16:00-21:00"]}]},
        {"name": "off-peak", "price_per_kwh": 0.12},
    ],
}
FLAT = {
    "name": "One price, and one demand charge",
    "energy": [{"name": "all day", "price_per_kwh": 0.11}],
    "demand": [{"name": "demand", "price_per_kw": 20}],
}
TARIFFS = {"E-19": "pge-e19-2019", "flat": FLAT, "evening": EVENING_PEAK}
LEAST_SAVING = 0.01
USUAL_PRICE = 1.0
BASELINES = ("uncontrolled", "power-cap", "oracle")


def kept_name(case: tuple[str, str, str], price: float) -> str:
    return " / ".join(case if price == USUAL_PRICE else (*case, f"{price!r} USD"))


def cases(
    folder: Path, sites: Iterable[str], rank: int, price: float
) -> Iterator[tuple[tuple[str, str, str], LotConfig]]:
    for site in sites:
        file, zone = SITES[site]
        settings = {"sessions": folder / file, "timezone": zone, "unmet_price_per_kwh": price}
        config = evgym.load_config("my-site", settings)
        sessions = {
            window: config.site.history.between(*window) for window in ((w.start, w.end) for w in config.site.windows)
        }
        for season, months in SEASONS.items():
            counts = {start: each.stop - each.start for (start, _), each in sessions.items() if start.month in months}
            for name, tariff in TARIFFS.items() if len(counts) >= rank and config.site.by_month else ():
                month = sorted(counts, key=counts.get, reverse=True)[rank - 1]
                yield (site, f"{season}, {month:%Y-%m}", name), config.for_months(month, month).replace(tariff=tariff)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--agent", default="pretrained")
    parser.add_argument("--rank", type=int, choices=range(1, 5), default=1)
    parser.add_argument("--price", type=float, default=USUAL_PRICE)
    parser.add_argument("--site", action="append", choices=SITES, metavar="SITE")
    arguments, rows = parser.parse_args(), {}
    if not 0 <= arguments.price < math.inf:
        parser.error(f"--price is {arguments.price}. Give a finite price that is not negative.")
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    for case, config in cases(arguments.folder, arguments.site or SITES, arguments.rank, arguments.price):

        def totals(policy: str, config: LotConfig = config) -> dict[str, float]:
            return run_episode(config, evgym.make_policy(policy, config)).totals

        if (key := kept_name(case, arguments.price)) not in kept:
            kept[key] = {policy: totals(policy)["cost"] for policy in BASELINES}
            KEPT.parent.mkdir(exist_ok=True)
            write_file(KEPT, to_json(kept))
        (usual, cap, oracle), agent = (kept[key][policy] for policy in BASELINES), totals(arguments.agent)
        possible = usual - oracle if usual - oracle > LEAST_SAVING else math.nan
        rows[case] = {
            "possible saving": usual - oracle,
            "power-cap": (usual - cap) / possible,
            "agent": (usual - agent["cost"]) / possible,
            "agent costs more by": agent["cost"] - cap,
            "cap costs more than uncontrolled by": cap - usual,
            "delivered": agent["delivered_share"],
        }
        print(key, {name: round(value, 3) for name, value in rows[case].items()}, file=sys.stderr)
    if not rows:
        parser.error("these sites have too few usable months. Choose other sites, or a lower --rank.")
    table = pd.DataFrame(rows).T
    allowed = (0.03 * table["possible saving"]).clip(lower=LEAST_SAVING)
    above_cap, cap_loses = table["agent costs more by"], table.pop("cap costs more than uncontrolled by")
    print(table.assign(close=above_cap <= allowed).round(3).to_string())
    for claim, holds in {
        "The agent's score is within 0.03 of the cap's, or above it,": above_cap <= allowed,
        "Uncontrolled charging passes that test": -cap_loses <= allowed,
        "The agent passes it against the cheaper of those two": above_cap + cap_loses.clip(lower=0) <= allowed,
    }.items():
        print(f"{claim} in {holds.sum()} of {len(table)} cases.")


if __name__ == "__main__":
    main()
