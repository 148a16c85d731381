"""Starting Python on today's evgym and on a release's, with the same libraries."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "0a41de7"


class Python(NamedTuple):
    command: list[str]
    environment: dict[str, str]


def _installed(commit: str) -> Path:
    target = ROOT / ".releases" / commit
    if not target.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
        subprocess.run([*pip, "--target", target, f"git+{ROOT.as_uri()}@{commit}"], check=True)
    return target


def today_and_release(commit: str = RELEASE) -> tuple[Python, Python]:
    libraries = [path for path in sys.path if path.endswith(Path(sysconfig.get_path("purelib")).name)]
    paths = os.pathsep.join([str(_installed(commit)), *libraries])
    released = Python([sys.executable, "-S"], os.environ | {"PYTHONPATH": paths})  # -S: no editable hook
    return Python([sys.executable], dict(os.environ)), released
