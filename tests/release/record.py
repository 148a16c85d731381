"""Records a release's fixtures, in a folder beside this file that is named after its commit.

Install the release with all its extras from a clean checkout, and run this with that installation's Python:

    git worktree add ../released COMMIT
    make -C ../released install
    cd tests && ../../released/.venv/bin/python -m release.record ../../released

The tests find the new folder by themselves. First add to the lists below what the release has added. Never record
an earlier release's folder with later code: it would then hold nothing.
"""

import ast
import contextlib
import csv
import inspect
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from unittest import mock

import pydantic
import safetensors

import evgym
from evgym.cli import main

from . import measuring

NO_TIME_LIMIT_S = 1e6
SMALL = {
    "lot": {"days": 1, "chargers": 8, "limit_kw": 30, "step_minutes": 30, "arrivals.per_day": [10] * 7},
    "assignment": {"days": 2, "chargers": 4, "arrivals.per_day": 8},
    "octopus": {"vehicles": 12, "oracle.time_limit_s": NO_TIME_LIMIT_S},
    "sharing": {
        "buildings": 2,
        "stations": 1,
        "hours": 8,
        "plan.scenarios": 4,
        "plan.replications": 2,
        "plan.selection_scenarios": 4,
        "plan.evaluation_scenarios": 8,
        "plan.time_limit_s": NO_TIME_LIMIT_S,
    },
}
OWN_RECORDS = {"sessions.file": "examples/sessions.csv", "tariff": "examples/tariff.json", "timezone": "America/Denver"}
EQUIPPED = {
    "days": 2,
    "limit_kw": 90,
    "phase_limit_kw": 25,
    "export_price_per_kwh": 0.04,
    "arrivals.per_day": [16] * 7,
    "building": {"mean_kw": 25},
    "solar": {"capacity_kw": 60},
    "battery": {"capacity_kwh": 40, "power_kw": 20, "wear_per_kwh": 0.01},
    "charger_groups": [
        {"count": 6, "circuit": "east"},
        {"count": 4, "rating_kw": 11, "phases": "three", "circuit": "panel"},
        {"count": 1, "rating_kw": 50, "dc": True},
    ],
    "chargers": 11,
    "circuits": [
        {"name": "panel", "limit_kw": 25, "phase_limit_kw": 10},
        {"name": "east", "limit_kw": 12, "parent": "panel"},
    ],
    "current": {"minimum_amps": 6, "whole_amps": True},
    "vehicles": {"limit_kw": [3.3, 7.2, 11], "dc_limit_kw": 30, "taper_from": 0.8},
    "vehicle_to_grid": {"share": 0.5},
    "carbon": {"kg_per_kwh": 0.22, "price_per_kg": 0.05},
    "demand_response": [{"start": "2019-06-17T14:00:00", "hours": 2, "limit_kw": 15}],
}
# What no bundled config turns on. One effect alone shows whether the lot picks the kernel that models it.
VARIANTS = {
    "lot-equipped": ("lot", EQUIPPED),
    "lot-equipped-full": ("lot", EQUIPPED | {"information": "full", "penalty": "logarithmic"}),
    "lot-full": ("lot", {"days": 2, "information": "full", "penalty": "logarithmic"}),
    "lot-taper": ("lot", {"days": 1, "vehicles.taper_from": 0.7}),
    "lot-vehicle-to-grid": ("lot", {"days": 1, "vehicle_to_grid.share": 0.5}),
    "lot-phases": ("lot", {"days": 1, "phase_limit_kw": 12}),
    "lot-records": ("lot", OWN_RECORDS),
    "assignment-records": ("assignment", OWN_RECORDS | {"days": 5}),
    "assignment-uncontrolled": ("assignment", {"days": 2, "smart_charging": False}),
    "octopus-partial": ("octopus", {"vehicles": 24, "partial_power": True, "office_kw": 20}),
    "sharing-outage": ("sharing", {"hours": 48, "outages": [{"start_hour": 16, "hours": 4}], "grid.limit_kw": 500}),
}
# Policies whose plan is one of a solver's equally good answers.
SOLVED = {
    "base-schedule",
    "scenario-mpc",
    "mpc",
    "oracle",
    "early",
    "valley-filling",
    "augmented",
    "expected-value",
    "saa",
}

# Names that the docs give without their module, or as attributes of an object.
NAMES_IN_PROSE = [
    *(f"evgym.Comparison.{name}" for name in ("difference", "episodes", "load", "save", "table")),
    *(f"evgym.Policy.{name}" for name in ("act", "clairvoyant", "diagnostics", "foresee", "reset", "warnings")),
    "evgym.envs.assignment.scenario.AssignmentScenario",
    "evgym.envs.assignment.scenario.AssignmentScenario.of",
    "evgym.envs.lot.scenario.LotScenario.of",
    "evgym.envs.octopus.scenario.OctopusScenario.of",
    "evgym.envs.sharing.env.SharingEnv",
    "evgym.envs.sharing.scenario.SharingScenario",
    "evgym.data.series.SeriesSource.read",
    "evgym.tariffs.clock.Clock.of_days",
    *(f"{name}_config.{attribute}" for name in SMALL for attribute in ("layout.view", "replace")),
    *(f"{name}_env.{attribute}" for name in SMALL for attribute in ("config", "scenario", "view")),
    "assignment_env.action_masks",
    "lot_config.site.rating_kw",
    "octopus_config.structure.cables",
    "octopus_config.structure.first_cable",
    "sharing_config.network",
    "parallel_env.state",
    "parallel_env.view",
    "vector_env.config",
]
ENTRY_POINT_GROUPS = {"evgym.environments", "evgym.policies"}
# The reference lists shared tables once, and does not mark the lists that may also be a number.
SHARED_TABLES = {"Records": "sessions.", "Series": "building.series.", "Tariff": "tariff."}
COUNTS_OR_LISTS = r"^(buildings|stations|links)\."
# Examples that start processes, which takes seconds. Their imports and signatures are held all the same.
SLOW_EXAMPLES = ("jobs=2",)


def run(command):
    arguments, printed = shlex.split(command), io.StringIO()
    with mock.patch("sys.argv", ["evgym", *arguments]), contextlib.redirect_stdout(printed):
        try:
            main(arguments)
        except SystemExit as ended:
            if ended.code:
                raise RuntimeError(f"`evgym {command}` exited with {ended.code}.") from None
    return printed.getvalue()


def run_json(command):
    return json.loads(run(f"{command} --json"))


def json_keys(command):
    """Those inside the config are the same for every command, so only `compare` holds them."""
    keys = measuring.key_paths(run_json(command))
    return sorted(key for key in keys if command.startswith("compare") or not key.startswith("config."))


def small(environment):
    """A small config, as arguments of a command."""
    return shlex.join([environment, *(f"--set={key}={value}" for key, value in SMALL[environment].items())])


def episodes(environments):
    bundled = {name: (name, {}) for listed in environments.values() for name in listed["configs"]}
    cases = {}
    for name, (source, settings) in (bundled | VARIANTS).items():
        config = evgym.load_config(source, settings)
        env_id = environments[config.environment]["id"]
        modes = ["NextStep", "SameStep"] if name in environments else ["NextStep"]
        cases[name] = {
            "id": env_id,
            "config": source,
            "settings": settings,
            "single": measuring.play_single(env_id, config),
            "vector": {mode: measuring.play_vector(env_id, config, mode) for mode in modes},
        }
    return cases


def baselines(environments):
    sites = {name: (name, SMALL[name], listed["policies"]) for name, listed in environments.items()}
    sites["lot-equipped"] = ("lot", EQUIPPED | {"days": 1, "step_minutes": 60}, environments["lot"]["policies"])
    # The exact dynamic programme needs requests from a short list.
    sites["assignment"] = (*sites["assignment"][:2], [name for name in sites["assignment"][2] if name != "exact-dp"])
    sites["assignment-small"] = ("assignment-small", {"days": 1, "chargers": 3, "arrivals.per_day": 5}, ["exact-dp"])
    solvers = {name: metadata.version(name) for name in ("highspy", "clarabel")}
    return {
        site: {
            "config": source,
            "settings": settings,
            "costs": {policy: measuring.cost_of(policy, evgym.load_config(source, settings)) for policy in policies},
            "solved": sorted(SOLVED.intersection(policies)),
            "solvers": solvers,
        }
        for site, (source, settings, policies) in sites.items()
    }


def configs(environments):
    Path("configs").mkdir()
    for name in [*environments, "sce-tou-gs3-2019"]:
        run(f"init {name} --out configs")
    cases = {name: (f"configs/{name}.toml", {}) for name in environments}
    cases["tariff"] = ("lot", {"tariff": "configs/sce-tou-gs3-2019.toml"})
    recorded = {}
    for name, (source, settings) in cases.items():
        config = evgym.load_config(source, settings)
        env_id = environments[config.environment]["id"]
        cost = measuring.play_single(env_id, config)["cost"]
        recorded[name] = {"id": env_id, "config": source, "settings": settings, "cost": cost}
    return recorded


def training_command(environment, folder, algo="ars"):
    steps = {"lot": 2500, "assignment": 800, "octopus": 5000, "sharing": 400}[environment] if algo == "ars" else 120
    parameters = "--param envs=4 --param validation_episodes=2 --param hidden=2"
    return (
        f"train {small(environment)} --algo {algo} --steps {steps} {parameters} "
        f"--policies pretrained --episodes 2 --no-score --out {folder}"
    )


def folders(environments):
    cases = {}
    for name in environments:
        run(f"compare {small(name)} --policies pretrained --episodes 2 --out results/{name}")
        run(training_command(name, f"trained/{name}"))
        for kind in ("results", "trained"):
            table = evgym.Comparison.load(f"{kind}/{name}").table.filter(regex="^(cost|score|saving)").dropna(axis=1)
            cases[f"{kind}-{name}"] = {"folder": f"{kind}/{name}", "table": table.to_dict("index")}
    return cases


def agents(environments):
    return {
        name: {
            "folder": f"trained/{name}",
            "config": name,
            "settings": SMALL[name],
            "cost": measuring.cost_of(f"trained/{name}", evgym.load_config(name, SMALL[name])),
        }
        for name in environments
    }


def stop_after_some_learning(command):
    """Press Ctrl-C as the third checkpoint is about to replace the second."""
    replace, checkpoints = Path.replace, []

    def interrupted(path, target):
        if Path(target).name == "checkpoint.safetensors":
            checkpoints.append(target)
            if len(checkpoints) == 3:
                path.unlink()
                raise KeyboardInterrupt
        return replace(path, target)

    with mock.patch.object(Path, "replace", interrupted), contextlib.suppress(RuntimeError):
        run(command)
    with safetensors.safe_open(checkpoints[2], "numpy") as opened:
        return json.loads(opened.metadata()["run"])["rounds"]


def unfinished(environments):
    cases = {}
    # PPO's checkpoint also holds a critic and an optimiser's moments, under the names of torch's modules.
    for name, algo in [*((name, "ars") for name in environments), ("sharing", "ppo")]:
        folder = f"unfinished/{name}-{algo}"
        command = training_command(name, folder, algo)
        keys = json_keys(command)
        with Path(folder, "learning.csv").open(newline="") as file:
            steps = [int(row["steps"]) for row in csv.DictReader(file)]
        shutil.rmtree(folder)
        cases[f"{name}-{algo}"] = {
            "command": command,
            "folder": folder,
            "rounds": stop_after_some_learning(command),
            "steps_when_finished": steps,
            "keys": keys,
        }
    return cases


def commands(environments):
    quick = {
        "list": "list",
        "init": "init lot --out scratch/lot.toml",
        "sessions": "sessions examples/sessions.csv --timezone America/Denver",
        "bill": "bill examples/load.csv --tariff examples/tariff.json --timezone America/Denver",
        "size-assignment": "size assignment-small --set sizing.months=1 --out scratch/size-assignment",
        "size-octopus": "size octopus --set vehicles=12 --set sizing.days=2 --out scratch/size-octopus",
        "plan": f"plan {small('sharing')} --jobs 1 --out scratch/plan",
    }
    for name in environments:
        quick[f"compare-{name}"] = f"compare {small(name)} --policies oracle --episodes 1 --out scratch/{name}"
    return {name: {"command": command, "keys": json_keys(command)} for name, command in quick.items()}


def blocks_of(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def examples(pages):
    cases = {}
    for name, text in pages.items():
        blocks = [
            (language, code)
            for language, code in blocks_of(text)
            if (language == "python" and not any(mark in code for mark in SLOW_EXAMPLES))
            or (language == "toml" and re.match(r"# \S+\.toml\n", code))
        ]
        if blocks:
            cases[name] = blocks
    return cases


def documented_names(pages):
    names = {f"evgym.{name}" for name in evgym.__all__} | set(NAMES_IN_PROSE)
    for text in pages.values():
        names |= set(re.findall(r"(?<![\w/.])evgym(?:\.\w+)+", text))
        for language, code in blocks_of(text):
            for node in ast.walk(ast.parse(code)) if language == "python" else ():
                if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "evgym":
                    names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return sorted(names - ENTRY_POINT_GROUPS)


def documented_settings(reference, environments):
    by_id = {listed["id"]: name for name, listed in environments.items()}
    settings = {name: [] for name in environments}
    for section in reference.split("\n## ")[1:]:
        title = section.partition("\n")[0]
        environment, prefix = (by_id[title], "") if title in by_id else ("lot", SHARED_TABLES[title])
        keys = re.findall(r"^\| `(\S+)` \|", section, re.MULTILINE)
        settings[environment] += [prefix + re.sub(COUNTS_OR_LISTS, r"\1[].", key) for key in keys]
    return settings


def interface(pages, environments, tariffs):
    found = {name: measuring.find(name) for name in documented_names(pages)}
    classes = {name: value for name, value in found.items() if inspect.isclass(value)}
    errors = {name: value for name, value in classes.items() if issubclass(value, Exception)}
    # Users never build a Comparison, and the keys of a table of settings are held with the settings.
    unsigned = {*errors, "evgym.Comparison", *(name for name in classes if issubclass(found[name], pydantic.BaseModel))}
    names_of_commands = re.findall(r"^  (\w+)  ", run("--help").partition("Commands:")[2], re.MULTILINE)
    training_table = pages["training.md"].partition("| Setting | Meaning |")[2].partition("\n\n")[0]
    return {
        "all": evgym.__all__,
        "names": list(found),
        "signatures": {
            name: measuring.parameters_of(value)
            for name, value in found.items()
            if callable(value) and name not in unsigned
        },
        "errors": {name: [base.__name__ for base in error.__mro__] for name, error in errors.items()},
        "flags": {name: sorted(measuring.flags_in(run(f"{name} --help"))) for name in ["", *names_of_commands]},
        "settings": documented_settings(pages["settings.md"], environments),
        "training_settings": re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", training_table, re.MULTILINE))),
        "environments": {name: {**listed, "configs": list(listed["configs"])} for name, listed in environments.items()},
        "tariffs": list(tariffs),
    }


def to_text(value, indent=""):
    """JSON with each list and innermost table on one line, which keeps the files small."""
    if not isinstance(value, dict) or (indent and not any(isinstance(item, dict) for item in value.values())):
        return json.dumps(value, separators=(",", ":"))
    lines = [f"{indent} {json.dumps(key)}: {to_text(item, indent + ' ')}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def record(checkout):
    def git(*arguments):
        return subprocess.check_output(["git", "-C", checkout, *arguments], text=True).strip()

    if not Path(evgym.__file__).is_relative_to(checkout) or git("status", "--porcelain", "--untracked-files=no"):
        sys.exit(f"evgym must be installed from {checkout}, with no changes. This one is {evgym.__file__}.")
    release = Path(__file__).resolve().parent / git("rev-parse", "--short=7", "HEAD")
    if release.exists():
        sys.exit(f"{release} is already recorded. Delete it to record it again.")
    paths = [checkout / "README.md", *sorted((checkout / "docs").glob("*.md"))]
    pages = {path.name: path.read_text(encoding="utf-8") for path in paths}
    files = release / "files"
    (files / "examples").mkdir(parents=True)
    for name in ("load.csv", "sessions.csv", "tariff.json"):
        shutil.copy(checkout / "examples" / name, files / "examples")

    with contextlib.chdir(files):
        listed = run_json("list")
        tables = {"examples": examples(pages), "interface": interface(pages, **listed)}
        for table in (episodes, baselines, configs, folders, agents, unfinished, commands):
            tables[table.__name__] = table(listed["environments"])
    for name, table in tables.items():
        (release / f"{name}.json").write_text(to_text(table) + "\n", encoding="utf-8")

    for folder in [files / "scratch", *files.glob("trained/*/seed-0")]:  # one seed's folder repeats the agent
        shutil.rmtree(folder)
    for path in [*files.rglob("report.html"), *files.rglob("events.out.tfevents.*")]:  # large, and never read back
        path.unlink()
    for path in filter(Path.is_file, release.rglob("*")):
        if any(str(place).encode() in path.read_bytes() for place in (checkout, release)):
            sys.exit(f"{path} holds an absolute path, and would not work elsewhere.")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
