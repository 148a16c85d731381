"""Compiled code follows its source, wherever in the package that changes."""

import json
import os
import subprocess
import sys

import pytest

from evgym.core.first_use import NOTICE
from support import copy_package

FILES = {
    "rates.py": "import numpy as np\nPRICE = 3.0\nTAXES = np.array([1.0])\nFEE = 0.0\n",
    "parts.py": """
from typing import NamedTuple
from evgym.core.compiling import inlined
from rates import PRICE, TAXES
import rates

class Load(NamedTuple):
    kw: float
    hours: float

@inlined
def energy_cost(kwh, rebate=0.0):
    return PRICE * kwh * TAXES[0] + rates.FEE - rebate
""",
    "bill.py": """
from evgym.core.compiling import kernel
from parts import energy_cost

@kernel
def bill(load):
    return energy_cost(load.kw * 2)
""",
}
BILL = """
import parts
from bill import bill
(Load,) = (each for each in vars(parts).values() if hasattr(each, "_fields"))
print([bill(Load(5.0, 1.0)), len(bill.stats.cache_hits)])
"""
WORKERS = """
from evgym.core.compiling import kernel
from evgym.parallel.executor import Executor

@kernel
def twice(x): return 2 * x

def work(x): return twice(x)

def in_workers():
    with Executor(jobs=2) as executor:
        return executor.map(work, [(1,), (1.5,)], "")
"""
DEMAND_COST = """
import os, gymnasium, evgym
env = gymnasium.make("evgym/WorkplaceLot-v0", days=1)
env.reset(seed=0)
over = False
while not over:
    *_, over, _, info = env.step(env.action_space.high)
print([info["summary"]["demand_cost"], int(evgym.__file__.startswith(os.getcwd()))])
"""


def run(code, folder):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_every_ingredient_of_a_kernel_renews_its_cache(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert [run(BILL, tmp_path) for _ in range(2)] == [[30, 0], [30, 1]]
    for name, old, new, right in [
        ("rates.py", "PRICE = 3.0", "PRICE = 4.0", 40),
        ("rates.py", "[1.0]", "[1.5]", 60),
        ("rates.py", "FEE = 0.0", "FEE = 7.0", 67),
        ("parts.py", "rebate=0.0", "rebate=2.0", 65),
        ("parts.py", "kw: float\n    hours: float", "hours: float\n    kw: float", 17),
        ("parts.py", "class Load", "class Use", 17),
    ]:
        edit(tmp_path / name, old, new)
        assert run(BILL, tmp_path) == [right, 0], new


def test_compiling_is_announced_once_for_all_workers_and_loading_is_not(tmp_path):
    (tmp_path / "small.py").write_text(WORKERS)
    for call, printed, notices in [("in_workers(), small.twice(1j)", "[2, 3.0] 2j", 1), ("twice(1j)", "2j", 0)]:
        command = [sys.executable, "-c", f"import small; print(small.{call})"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (done.stdout.strip(), done.stderr.count(NOTICE)) == (printed, notices)


def test_a_change_to_the_meter_reaches_the_lot(tmp_path):
    copy_package(tmp_path)
    before, from_the_copy = run(DEMAND_COST, tmp_path)
    edit(tmp_path / "evgym" / "tariffs" / "meter.py", "cost += price *", "cost += 2 * price *")
    assert from_the_copy and before > 0
    assert run(DEMAND_COST, tmp_path)[0] == pytest.approx(2 * before)
