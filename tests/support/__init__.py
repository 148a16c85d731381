"""What the tests share."""

import json
import shutil
from importlib.resources import files
from pathlib import Path

import pytest

from evgym.cli import main
from evgym.core.first_use import NOTICE

ROOT = Path(__file__).parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="../shared/data is absent")


def copy_package(site):
    """Lay evgym out in a folder as an installation does, without compiled code."""
    for package in ("evgym", "evgym.agents", "evgym.baselines", "evgym.configs"):
        skipped = shutil.ignore_patterns("__pycache__", "pretrained")
        shutil.copytree(files(package), site.joinpath(*package.split(".")), ignore=skipped, dirs_exist_ok=True)


def complaints(stderr):
    """Its lines, but for the notice that an empty cache brings."""
    return [line for line in stderr.splitlines() if not line.startswith(NOTICE)]


class CommandLine:
    """Runs `evgym` in this process, in a scratch folder."""

    def __init__(self, capsys):
        self.capsys = capsys

    def run(self, *arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code or 0, *self.capsys.readouterr()

    def text(self, *arguments):
        code, out, err = self.run(*arguments)
        assert code == 0, err
        return out

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def refusal(self, *arguments):
        code, _, err = self.run(*arguments)
        assert code == 2, err
        return err
