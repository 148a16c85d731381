"""The package as users get it: built, installed elsewhere, and used in a project with folders of the same names."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import gymnasium

from support import ROOT

SOURCE = ("evgym", "agents", "baselines", "configs")
PROGRAM = """
import json, sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None  # as if the extra were not installed
import agents, baselines, gymnasium
env = gymnasium.make("evgym:evgym/WorkplaceLot-v0", config="lot-tight", days=1)
env.reset(seed=0)
env.step(env.action_space.sample())
import evgym
result = evgym.compare(env.unwrapped.config, ["oracle"], episodes=1)
result.save("out")
print(json.dumps([evgym.__file__, agents.MINE, baselines.MINE, result.table.loc["oracle", "score"]]))
"""


FIFTH = """
import json, gymnasium
envs = gymnasium.make_vec("evgym_depot:example/Depot-v0", 3)
print(json.dumps(envs.reset(seed=0)[0].shape))
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_wheel_built_from_a_git_url_is_whole_and_works_in_another_project(tmp_path):
    repository, site, project = (tmp_path / name for name in ("repository", "site", "project"))
    for folder in SOURCE:
        shutil.copytree(ROOT / folder, repository / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, repository)
    identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    for step in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "Source")):
        run("git", *step, cwd=repository)
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, f"git+{repository.as_uri()}")
    (wheel,) = tmp_path.glob("*.whl")

    expected = {
        ("" if folder == "evgym" else "evgym/") + path.relative_to(repository).as_posix()
        for folder in SOURCE
        for path in (repository / folder).rglob("*")
        if path.is_file()
    }
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected

    run(*pip, "install", "--no-deps", "--no-compile", "--target", site, wheel)
    for folder in ("agents", "baselines"):
        (project / folder).mkdir(parents=True)
        (project / folder / "__init__.py").write_text("MINE = True")
    # -S leaves out the editable install's hook, so that only the wheel can supply evgym.
    paths = {"PYTHONPATH": os.pathsep.join([str(site), str(Path(gymnasium.__file__).parents[1])])}
    output = run(sys.executable, "-S", "-c", PROGRAM, cwd=project, env=os.environ | paths)
    assert json.loads(output) == [str(site / "evgym" / "__init__.py"), True, True, 1]
    assert (project / "out" / "report.html").is_file()

    depot = shutil.copytree(ROOT / "examples" / "evgym-depot", tmp_path / "depot")
    run(*pip, "install", "--no-deps", "--no-build-isolation", "--target", site, depot)

    def python(*arguments):
        return json.loads(run(sys.executable, "-S", *arguments, cwd=project, env=os.environ | paths))

    listed = python("-m", "evgym", "list", "--json")["environments"]["depot"]
    assert (list(listed["configs"]), listed["policies"]) == (["depot"], ["uncontrolled", "cheapest-hours", "oracle"])
    compared = python("-m", "evgym", "compare", "depot", "--jobs", "2", "--json")["policies"]
    assert 0 < compared["cheapest-hours"]["score"] < compared["oracle"]["score"] == 1
    assert python("-c", FIFTH) == [3, 3]
