"""The pretrained agents beside those of a release and a cheap baseline, on bundled configs and on others.

Usage: python benchmarks/travelling.py [--release COMMIT] [--episodes N] [ENVIRONMENT ...]
"""

import argparse
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from timing import print_table

import evgym
from evgym.agents.saved import AGENT_FILE, WEIGHTS_FILE

ROOT = Path(__file__).resolve().parents[1]
BASELINES = {"assignment": "room-fit", "octopus": "valley-filling", "sharing": "rule-based"}

# Each is a bundled config and the changes to it. Only the one-vehicle structure was looked at while the agents
# were designed, and on validation seeds.
SITES: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "assignment": {
        "`assignment`": ("assignment", {}),
        "`assignment-energy`": ("assignment-energy", {}),
        "`assignment-small`": ("assignment-small", {}),
        "15 chargers, often full": ("assignment", {"chargers": 15}),
        "30 chargers, E-19, own meter": (
            "assignment",
            {"chargers": 30, "tariff": "pge-e19-2019", "building.mean_kw": 0},
        ),
        "16 chargers, refusals at 0.6 USD": ("assignment", {"chargers": 16, "refusal_price_per_kwh": 0.6}),
        "6 chargers of 11 kW, large requests": (
            "assignment",
            {
                "chargers": 6,
                "charger_kw": 11,
                "tariff": "sce-tou-gs3-2019",
                "arrivals": {"per_day": 13, "request_kwh": 30, "max_request_kwh": 70},
            },
        ),
    },
    "octopus": {
        "`octopus`": ("octopus", {}),
        "`octopus-realtime`": ("octopus-realtime", {}),
        "`octopus-500`": ("octopus-500", {}),
        "1 vehicle": ("octopus", {"vehicles": 1}),
        "6 vehicles, on arrival": ("octopus", {"vehicles": 6, "information": "on-arrival"}),
        "Winter, on arrival": ("octopus-realtime", {"day": "2019-01-15", "tariff": "pge-e19-2019"}),
        "No demand charge": ("octopus", {"tariff": "quddus-2018"}),
        "Evening peak, 150 kW office": ("octopus-realtime", {"tariff": "sce-tou-gs3-2019", "office_kw": 150}),
        "40 vehicles of 7.2 kW, unmet at 5 USD": (
            "octopus",
            {
                "vehicles": 40,
                "unmet_price_per_kwh": 5,
                "chargers": [{"cables": 4, "output_kw": 7.2}],
                "fleet": [{"battery_kwh": 60, "rate_kw": 7.2, "initial_charge": 0.8}],
            },
        ),
    },
    "sharing": {
        "`sharing`": ("sharing", {}),
        "`sharing-sf`": ("sharing-sf", {}),
        "Winter": ("sharing", {"start": "2019-01-15"}),
        "Evening peak, 3 days": ("sharing", {"tariff": "sce-tou-gs3-2019", "hours": 72}),
        "2 buildings, no generators": ("sharing", {"buildings": 2, "stations": 1, "building.generator.fuel_kw": 0}),
        "Large solar and batteries": ("sharing", {"building.solar_kw": 120, "building.battery.capacity_kwh": 250}),
        "Dear fuel, an outage": (
            "sharing",
            {"prices.fuel_per_kwh": 0.07, "outages": [{"start_hour": 17, "hours": 3}]},
        ),
    },
}


def released_agent(commit: str, environment: str, folder: Path) -> Path:
    for name in (AGENT_FILE, WEIGHTS_FILE):
        shown = ["git", "show", f"{commit}:agents/pretrained/{environment}/{name}"]
        (folder / name).write_bytes(subprocess.run(shown, cwd=ROOT, check=True, capture_output=True).stdout)
    return folder


def row(name: str, changes: dict[str, Any], baseline: str, released: Path, episodes: int) -> list[str]:
    policies = {"pretrained": "pretrained", "released": released, baseline: baseline}
    result = evgym.compare(evgym.load_config(name, changes), policies, episodes=episodes, score=False, progress=False)
    cost = result.table["cost"]["pretrained"]
    digits = 0 if cost >= 100 else 2
    differences = (result.difference(other, "pretrained") for other in ("released", baseline))
    return [
        f"{cost:,.{digits}f}",
        *(f"{mean:+,.{digits}f} ± {(high - low) / 2:,.{digits}f}" for mean, low, high in differences),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("environments", nargs="*", default=list(SITES), metavar="ENVIRONMENT")
    parser.add_argument("--release", default="0a41de7")
    parser.add_argument("--episodes", type=int, default=30)
    arguments = parser.parse_args()
    if unknown := set(arguments.environments) - SITES.keys():
        parser.error(f"there are no sites for {', '.join(sorted(unknown))}. Choose from {', '.join(SITES)}.")
    for environment in arguments.environments:
        with tempfile.TemporaryDirectory() as folder:
            released, baseline = released_agent(arguments.release, environment, Path(folder)), BASELINES[environment]
            rows = (
                [label, *row(name, changes, baseline, released, arguments.episodes)]
                for label, (name, changes) in SITES[environment].items()
            )
            print_table(environment, ["Site", "`pretrained` (USD)", "One-site agent", f"`{baseline}`"], rows)


if __name__ == "__main__":
    main()
