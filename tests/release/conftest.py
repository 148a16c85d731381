import shutil

import pytest


@pytest.fixture
def files(release, tmp_path, monkeypatch):
    """Work in a copy of the release's files, since resuming writes to them."""
    shutil.copytree(release / "files", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
