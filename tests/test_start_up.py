"""What makes starting quick: light imports, and compiled code that is kept. Times are measured in benchmarks/."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import gymnasium
import pytest

from evgym.families import BUNDLED
from support import complaints, copy_package

# numba itself loads scipy.linalg, to look for BLAS.
HEAVY = {"cvxpy", "distributed", "highspy", "joblib", "matplotlib", "pandas", "torch"} | {
    f"scipy.{part}" for part in ("optimize", "sparse", "special", "stats")
}

FIRST_STEPS = """
import json, sys
import gymnasium, evgym
from numba.core import event

with event.install_recorder("numba:compile") as recorder:
    for env_id in sys.argv[1:]:
        env = gymnasium.make(env_id)
        env.action_space.seed(0)
        env.reset(seed=0)
        observation = env.step(env.action_space.sample())[0]
compiled = sorted({each.data["dispatcher"].__name__ for _, each in recorder.buffer})
print(json.dumps(dict(compiled=compiled, modules=list(sys.modules), file=evgym.__file__, last=observation.tolist())))
"""

# Root ignores permissions, so the script refuses writes as a read-only disk does.
READ_ONLY = """
import errno, os, sys

def refuse_writes(event, arguments):
    opens_to_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if (opens_to_write or event == "os.mkdir") and str(arguments[0]).startswith({folders}):
        raise OSError(errno.EROFS, "Read-only file system")

sys.addaudithook(refuse_writes)
"""


def run(code, *arguments, **options):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, **options)
    assert (done.returncode, complaints(done.stderr)) == (0, [])
    return json.loads(done.stdout.splitlines()[-1])


def test_help_loads_only_the_command_line():
    loaded = run(
        "import atexit, json, sys; atexit.register(lambda: print(json.dumps(list(sys.modules))))\n"
        "from evgym.cli import main; main(['--help'])"
    )
    assert "evgym.cli.commands.compare" in loaded
    assert not (HEAVY | {"holidays", "numba", "pydantic", "scipy"}) & set(loaded)


@pytest.fixture(scope="module")
def second_start():
    env_ids = [family.env_id for family in BUNDLED.values()]
    run(FIRST_STEPS, *env_ids)
    return run(FIRST_STEPS, *env_ids)


def test_making_and_stepping_load_no_heavy_library(second_start):
    assert not HEAVY & set(second_start["modules"])


def test_compiled_code_is_kept(second_start):
    assert second_start["compiled"] == []


@pytest.fixture
def read_only(tmp_path):
    """A copy of the package that cannot be written to, with an empty home beside it."""
    site, home = tmp_path / "site", tmp_path / "home"
    copy_package(site)
    home.mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}

    def run_there(code, *arguments, writable_home):
        guard = READ_ONLY.format(folders=(str(site if writable_home else tmp_path),))
        answer = run(guard + code, *arguments, cwd=site, env=environment | {"HOME": str(home)})
        assert not list(site.rglob("__pycache__")) and any(home.iterdir()) == writable_home
        return answer

    return SimpleNamespace(site=site, run=run_there)


def test_a_read_only_install_works_without_a_home(read_only):
    env = gymnasium.make(BUNDLED["lot"].env_id)
    env.action_space.seed(0)
    env.reset(seed=0)
    start = read_only.run(FIRST_STEPS, env.spec.id, writable_home=False)
    assert start["file"].startswith(str(read_only.site)) and "step_lots" in start["compiled"]
    assert not {"step_equipped_lots", "_with_errors", "_look_out"} & set(start["compiled"])
    assert start["last"] == env.step(env.action_space.sample())[0].tolist()


def test_a_read_only_install_keeps_compiled_code_in_the_home(read_only):
    (read_only.site / "small.py").write_text(
        "from evgym.core.compiling import kernel\n@kernel\ndef twice(x): return 2 * x"
    )
    code = "from small import twice; print([twice(2), len(twice.stats.cache_hits)])"
    assert [read_only.run(code, writable_home=True) for _ in range(2)] == [[4, 0], [4, 1]]
