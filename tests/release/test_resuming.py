"""A training run that a release left unfinished goes on under the same command.

A checkpoint holds the whole config and all training settings of its day. So this fails if a setting that was added,
renamed or given another default makes the run look like another's.
"""

import csv
import shlex
from pathlib import Path

import pytest

from . import each_case, measuring


@each_case("unfinished")
def test_the_same_command_resumes(case, files, cli):
    printed = cli.json(*shlex.split(case["command"]))
    with Path(case["folder"], "learning.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    # A fresh start would reach the same costs, but not at the same seconds.
    for row, recorded in zip(rows, case["rounds"], strict=False):
        assert {key: float(row[key]) for key in recorded} == pytest.approx(recorded, rel=1e-9)
    # The later costs are not held: torch's random numbers differ between processors.
    assert [int(row["steps"]) for row in rows] == case["steps_when_finished"]
    assert set(case["keys"]) - measuring.key_paths(printed) == set()
