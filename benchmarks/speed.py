"""Measure the figures of docs/speed.md, and print them as Markdown. It takes about 21 minutes.

python benchmarks/speed.py [PART ...]
"""

import argparse
import os
from pkgutil import resolve_name

PARTS = {
    "steps": "stepping:steps",
    "release": "against_release:steps",
    "threads": "stepping:threads",
    "growth": "stepping:growth",
    "memory": "stepping:memory",
    "start-up": "commands:start_up",
    "first-use": "against_release:first_use",
    "training": "training:training",
    "learning": "training:learning",
    "parallel": "commands:parallel",
    "baselines": "solving:baselines",
    "compare": "comparing:compare",
    "oracle": "comparing:oracle",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of: {', '.join(PARTS)}. Default: all.")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - PARTS.keys():
        parser.error(f"There is no part {', '.join(unknown)}. Choose from: {', '.join(PARTS)}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # before NumPy loads
    os.environ["EVGYM_CACHE"] = "0"  # the user's cache is left alone
    for part in parts:
        resolve_name(PARTS[part])()


if __name__ == "__main__":
    main()
