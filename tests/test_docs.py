"""The docs' examples run, their links lead somewhere, and the references of settings and names are whole."""

import ast
import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import griffe
import pytest
import typer
from PIL import Image
from release import measuring

import evgym
import evgym.extending
from evgym.cli import build_app
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
REFERENCE = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
UNIT_WORDS = {"_kw": "kW", "_kwh": "kWh", "_hours": "hour", "_minutes": "minute", "_kg": "kg"}
# The two entry-point groups, and the list of names itself.
NOT_NAMES = {"evgym.environments", "evgym.policies", "evgym.__all__"}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def evgym_commands(text):
    lines = (line.removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("evgym ")]


@each_page
def test_examples_run(page, cli):
    """A `console` block is too long to run or needs the reader's own files, so only its flags are checked.

    A TOML block that starts with a file's name in a comment is saved under it, for the blocks that follow.
    """
    shutil.copytree(ROOT / "examples", "examples")
    namespace, commands = {"__name__": "example"}, typer.main.get_command(build_app()).commands
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            values = tomllib.loads(text)
            if named := re.match(r"# (\S+\.toml)\n", text):
                Path(named[1]).write_text(text)
                if {"extends", "environment"} & values.keys():
                    evgym.load_config(named[1]).make_env()
        for command, *arguments in evgym_commands(text):
            if language == "sh":
                cli.text(command, *arguments)
            elif not command.startswith("-"):
                known = {flag for option in commands[command].params for flag in (*option.opts, *option.secondary_opts)}
                assert {word for word in arguments if word.startswith("--")} <= known


@each_page
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_reference_of_settings_is_current():
    assert REFERENCE["PAGE"].read_text() == REFERENCE["page"](), "Run `make reference`."


def test_every_setting_has_a_meaning_and_states_its_unit():
    rows = [row for table in REFERENCE["sections"]().values() for row in REFERENCE["rows"](table)]
    assert [key for key, _, meaning in rows if not meaning] == []
    assert [
        key for key, _, meaning in rows for end, word in UNIT_WORDS.items() if key.endswith(end) and word not in meaning
    ] == []


def stable_names():
    """Those that are exported, those of every release, and those that the pages import or give in full."""
    names = {f"{module.__name__}.{name}" for module in (evgym, evgym.extending) for name in module.__all__}
    for interface in (ROOT / "tests" / "release").glob("*/interface.json"):
        names |= set(json.loads(interface.read_text())["names"])
    for page in PAGES:
        names |= set(re.findall(r"(?<![\w/.])evgym(?:\.\w+)+", page.read_text()))
        for language, text in blocks(page):
            for node in ast.walk(ast.parse(text)) if language == "python" else ():
                if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "evgym":
                    names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return sorted(name for name in names - NOT_NAMES if not inspect.ismodule(measuring.find(name)))


@pytest.fixture(scope="module")
def definition(tmp_path_factory):
    """Finds where a name is defined, in the sources as the site's builder reads them."""
    folder = tmp_path_factory.mktemp("sources")
    runpy.run_path(str(ROOT / "docs" / "hooks.py"))["lay_out_sources"](folder)
    sources = griffe.load("evgym", search_paths=[folder], try_relative_path=False, allow_inspection=False)

    def find(name):
        if not name.startswith("evgym."):  # an attribute of an object in the examples, such as `lot_config.site`
            owner, _, attribute = name.rpartition(".")
            kind = type(measuring.find(owner))
            name = f"{kind.__module__}.{kind.__name__}.{attribute}"
        found = sources[name.removeprefix("evgym.")]
        return found.final_target if found.is_alias else found

    return find


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


def test_the_api_reference_shows_every_stable_name(definition, site):
    headings = re.findall(r'<h\d id="(evgym\.[\w.]+)"', (site / "api.html").read_text())
    shown = {definition(name).path for name in headings}
    documented = {name: found for name in stable_names() if (found := definition(name)).docstring}
    assert [name for name, found in documented.items() if found.path not in shown] == [], "Add them to docs/api.md."


def test_every_stable_name_has_a_docstring(definition):
    """So has each member that the reference asks for, which otherwise would be left out without a warning."""
    names, page = stable_names(), (ROOT / "docs" / "api.md").read_text()
    for name, members in re.findall(r"^::: (\S+)\n(?: +options: { members: \[(.*?)\])?", page, re.MULTILINE):
        names += [f"{name}.{member}" for member in re.findall(r"\w+", members)]
    missing = sorted({found.path for found in map(definition, names) if not found.docstring})
    assert not missing, "Write a docstring for:\n" + "\n".join(missing)


def test_the_site_loads_nothing_from_the_network(site):
    remote = re.compile(r"""(?:src=|<link [^>]*href=|url\(|@import )["']?(?:https?:)?//""")
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert [path.name for path in files if remote.search(path.read_text())] == []


def test_the_command_draws_the_readmes_picture(tmp_path):
    script = runpy.run_path(str(ROOT / "docs" / "make_picture.py"))
    script["draw"](tmp_path / "picture.png")
    with Image.open(tmp_path / "picture.png") as drawn, Image.open(script["PICTURE"]) as shown:
        assert drawn.size == shown.size
    assert f"docs/{script['PICTURE'].name}" in PAGES[0].read_text()


def test_the_readmes_scores_are_the_leaderboards():
    leaderboard = (ROOT / "docs" / "leaderboard.md").read_text()
    rows = re.findall(r"^\| `([\w-]+)` (\| \d.*) \| (\d\.\d\d) \|$", PAGES[0].read_text(), re.MULTILINE)
    assert rows
    for config, baselines, agent in rows:
        table = leaderboard.partition(f"\n### {config}\n")[2].partition("\n#")[0]
        scores = dict(re.findall(r"^\| \**`([\w-]+)`\** \| [\d,]+ \| (-?[\d.]+)", table, re.MULTILINE))
        for score, policy in [*re.findall(r"([\d.]+) \(`([\w-]+)`\)", baselines), (agent, "pretrained")]:
            assert float(score) == pytest.approx(float(scores[policy]), abs=0.0051), (config, policy)
