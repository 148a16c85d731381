"""The gap, time and memory of `evgym plan` on two cores. All the cases take about half an hour.

python benchmarks/sharing_plan.py [CASE ...]
"""

import contextlib
import json
import math
import statistics
import sys
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL
from typing import NamedTuple

import psutil
from timing import against, print_table


class Case(NamedTuple):
    arguments: str
    most_gap: float | None = None
    most_s: float | None = None
    most_gb: float | None = None


def _linked(config: str, stations: int, buildings: int, hours: int, gap: float, most_s: int) -> Case:
    """A size of Table 2 of Quddus et al., which links every building to every station."""
    sizes = {"stations": stations, "buildings": buildings, "hours": hours, "links": stations}
    settings = " ".join(f"--set {key}={value}" for key, value in sizes.items())
    return Case(f"{config} {settings} --gap {gap} --time-limit {most_s}", gap, most_s, most_gb=8)


CASES = {
    "small": Case("sharing", most_gap=0.01, most_s=120),
    "case-study": Case("sharing-sf", most_gap=0.02, most_s=600, most_gb=4),
    "linked": Case("sharing-sf --set links=11", most_gap=0.0038, most_s=540, most_gb=8),
    "day": _linked("sharing-sf", 11, 43, 24, 0.0038, 200),
    "three-days": _linked("sharing-sf", 12, 48, 72, 0.0044, 600),
    "week": _linked("sharing-sf", 15, 60, 168, 0.0063, 1200),
    "fifteen-days": _linked("sharing-sf", 25, 100, 360, 0.0164, 3600),
    "demand-charges": _linked("sharing", 15, 60, 168, 0.05, 1200),
}


def _shown(value: float, style: str, most: float | None) -> str:
    return format(value, style) + ("" if most is None else f" ({against(f'≤ {most:{style}}', value <= most)})")


def _row(case: Case) -> list[str]:
    started, peak_bytes, cpu_s, loads = time.monotonic(), 0, {}, []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "evgym", "plan", *case.arguments.split(), "--jobs", "2", "--out", folder]
        process = psutil.Popen(command, stdout=DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):  # a worker may end while it is read
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
                cpu_s |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            loads.append(psutil.getloadavg()[0])
            time.sleep(0.5)
        result = json.loads((Path(folder) / "results.json").read_text())
    return [
        f"`{case.arguments}`",
        *(f"{result[key]:,.0f}" for key in ("lower_bound", "upper_bound")),
        _shown(result["gap"], ".2%", case.most_gap),
        f"{result['gap_limit']:.2%}",
        f"{result['possible_saving']:.1%}",
        f"{result['gap_of_saving'] or math.nan:.0%}",
        f"{result['replications']}, {result['evaluation_scenarios']:,}",
        _shown(time.monotonic() - started, ".0f", case.most_s),
        f"{sum(cpu_s.values()):.0f}",
        _shown(peak_bytes / 1e9, ".1f", case.most_gb),
        f"{statistics.mean(loads):.1f}",
        result["stopped"] or "",
    ]


if __name__ == "__main__":
    header = ["Arguments", "Lower bound", "Upper bound", "Gap", "95% limit", "Possible saving", "Gap of that"]
    header += ["M, N'", "Seconds", "CPU seconds", "GB", "Load", "Stopped"]
    print_table("evgym plan", header, (_row(CASES[name]) for name in sys.argv[1:] or CASES))
