"""Today's package offers all that each release's docs did."""

import shlex
import shutil

import gymnasium

import evgym

from . import each_case, each_release, measuring, read


@each_release
def test_documented_names_are_there(release):
    interface = read(release, "interface")
    assert set(interface["all"]) - set(evgym.__all__) == set()
    for name in interface["names"]:
        measuring.find(name)


@each_release
def test_documented_calls_still_fit(release):
    for name, then in read(release, "interface")["signatures"].items():
        now = measuring.parameters_of(measuring.find(name))
        assert now["by_position"][: len(then["by_position"])] == then["by_position"], name
        assert set(now["by_keyword"]) >= set(then["by_keyword"]), name
        assert set(now["required"]) <= set(then["required"]), name
        assert now["any_keyword"] >= then["any_keyword"], name


@each_release
def test_errors_are_caught_by_the_same_clauses(release):
    for name, bases in read(release, "interface")["errors"].items():
        assert set(bases) <= {base.__name__ for base in measuring.find(name).__mro__}, name


@each_release
def test_commands_keep_their_flags(release, cli):
    for command, flags in read(release, "interface")["flags"].items():
        assert set(flags) - measuring.flags_in(cli.text(*command.split(), "--help")) == set(), command


@each_release
def test_configs_keep_their_keys(release):
    for environment, keys in read(release, "interface")["settings"].items():
        assert [key for key in keys if not measuring.knows_setting(environment, key)] == []
        # A wrong key must be noticed in each table, or the line above proves nothing.
        tables = {key[: key.rfind(".") + 1] for key in keys}
        assert [table for table in tables if measuring.knows_setting(environment, f"{table}no_such_key")] == []


@each_release
def test_training_keeps_its_settings(release, cli):
    assert "unknown key" in cli.refusal("train", "lot", "--param", "no_such_key=-1")
    for key in read(release, "interface")["training_settings"]:
        assert "unknown key" not in cli.refusal("train", "lot", "--param", f"{key}=-1")


@each_release
def test_ids_configs_policies_and_tariffs_keep_their_names(release, cli):
    interface, listed = read(release, "interface"), cli.json("list")
    assert set(interface["tariffs"]) - set(listed["tariffs"]) == set()
    for name, then in interface["environments"].items():
        assert then["id"] in gymnasium.registry
        for kind in ("configs", "policies"):
            assert set(then[kind]) - set(listed["environments"][name][kind]) == set()


@each_case("commands")
def test_commands_keep_their_json_keys(case, files, cli):
    assert set(case["keys"]) - measuring.key_paths(cli.json(*shlex.split(case["command"]))) == set()


@each_case("examples")
def test_the_examples_of_the_docs_run(case, files):
    shutil.copytree("trained/sharing", "runs/first")  # a command on the page about training makes it
    measuring.run_examples(case)
