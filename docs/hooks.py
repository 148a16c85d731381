"""MkDocs hooks: the README as the site's first page, and the sources laid out for the API reference."""

import shutil
import tempfile
import tomllib
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
LINKED_FROM_THE_README = ("LICENSE", "CITATION.cff")
_SOURCES = tempfile.TemporaryDirectory(prefix="evgym-sources-")


def lay_out_sources(folder: Path) -> None:
    """Copy the sources as the wheel has them. A static loader does not see that `agents/` is `evgym.agents`."""
    shutil.rmtree(folder, ignore_errors=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    for package, source in project["tool"]["setuptools"]["package-dir"].items():
        target = folder.joinpath(*package.split("."))
        shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)


@event_priority(100)  # before mkdocstrings, which reads its search path at the same event
def on_config(config: MkDocsConfig) -> None:
    lay_out_sources(Path(_SOURCES.name))
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_SOURCES.name]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    for name in LINKED_FROM_THE_README:  # as .txt, which a browser shows and does not download
        readme = readme.replace(f"]({name})", f"]({name}.txt)")
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", content=readme))
    return files
