"""What users of a release rely on, held by fixtures that the release itself made. See `record.py`.

Everything here goes through documented names or the command line, so that internal modules are free to move.
"""

import json
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def read(release, table):
    return json.loads((release / f"{table}.json").read_text(encoding="utf-8"))


def each_case(table):
    """Run a test on every entry of this table, in every release."""
    cases = [
        pytest.param(release, case, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, case in read(release, table).items()
    ]
    return pytest.mark.parametrize(("release", "case"), cases)
