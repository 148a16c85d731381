"""The same seeds give the same episodes, observations and costs as in each release."""

import re
from importlib import metadata

import pytest

import evgym
from evgym.agents.rollouts import make_vector_env, play

from . import each_case, measuring

pytestmark = pytest.mark.usefixtures("files")
TOLERANCE = 1e-6  # some ten times the rounding of a float32
OTHER_SOLVER_TOLERANCE = 0.05
# What a release got wrong, by the lot's tariff. All else of such a case still holds.
CORRECTED = {
    # Its demand tier was left out of the bill. tests/envs/lot/test_tariffs.py holds the right one.
    "examples/tariff.json": r"/(cost|bill|demand_cost|rewards):",
}
# Baselines' costs that replace a release's, by config.
CORRECTED_COSTS = {
    # It committed for a fractional swap stock, and cost more than mpc.
    "sharing": {"oracle": 161.5109899532489},
}
# A release's cost and today's, where `scenario-mpc` takes another of its equally good plans. Its mean cost is lower.
OTHER_OPTIMA = {56.21981078377185: 56.561844285754574, 221.2461675393054: 218.74534451343237}
# The release's `pretrained` over seeds 0 to 499. On one episode, two equally good agents differ by a tenth of this.
MEAN_COSTS = {"lot": 57.48966615706404}


def pretrained_mean_cost(config):
    return play(make_vector_env(config, 500), evgym.make_policy("pretrained", config).actor, range(500)).costs.mean()


def differences(recorded, measured, where=""):
    """What is lost or changed. New keys are welcome."""
    if isinstance(recorded, dict):
        lost = [f"{where}/{key} is gone" for key in recorded if key not in measured]
        kept = [key for key in recorded if key in measured]
        return lost + [found for key in kept for found in differences(recorded[key], measured[key], f"{where}/{key}")]
    if isinstance(recorded, list):  # a digest, whose projection can be near 0 by chance
        expected = pytest.approx(recorded, abs=TOLERANCE * max(recorded[0], 1))
    elif isinstance(recorded, float):
        expected = pytest.approx(recorded, rel=TOLERANCE, abs=TOLERANCE, nan_ok=True)
    else:
        expected = recorded
    return [] if measured == expected else [f"{where}: {recorded} became {measured}"]


def uncorrected(case, found):
    corrected = CORRECTED.get(case["settings"].get("tariff")) if case["config"] == "lot" else None
    return [difference for difference in found if not (corrected and re.search(corrected, difference))]


def config_of(case):
    return evgym.load_config(case["config"], case["settings"])


@each_case("episodes")
def test_a_random_policy_meets_the_same_episode(case):
    assert uncorrected(case, differences(case["single"], measuring.play_single(case["id"], config_of(case)))) == []


@each_case("episodes")
def test_the_vector_environment_runs_the_same_past_an_autoreset(case):
    measured = {mode: measuring.play_vector(case["id"], config_of(case), mode) for mode in case["vector"]}
    assert uncorrected(case, differences(case["vector"], measured)) == []


@each_case("baselines")
def test_baselines_cost_the_same(case):
    config = config_of(case)
    # Another version of a solver may pick another of the equally good plans.
    same_solvers = all(metadata.version(name) == version for name, version in case["solvers"].items())
    loose = [] if same_solvers else case["solved"]
    costs = {policy: measuring.cost_of(policy, config) for policy in case["costs"]}
    if "pretrained" in costs:  # it may be trained again, but is then no worse on these small sites
        released = case["costs"]["pretrained"]
        no_worse = case["config"] in MEAN_COSTS and pretrained_mean_cost(config) <= MEAN_COSTS[case["config"]]
        costs["pretrained"] = released if no_worse else max(costs["pretrained"], released)
    assert costs == {
        policy: pytest.approx(
            OTHER_OPTIMA.get(cost, cost), rel=OTHER_SOLVER_TOLERANCE if policy in loose else TOLERANCE
        )
        for policy, cost in (case["costs"] | CORRECTED_COSTS.get(case["config"], {})).items()
    }


@each_case("configs")
def test_a_file_from_init_means_the_same(case):
    assert measuring.play_single(case["id"], config_of(case))["cost"] == pytest.approx(case["cost"], rel=TOLERANCE)


@each_case("folders")
def test_saved_results_open_with_the_same_figures(case):
    result = evgym.Comparison.load(case["folder"])
    assert differences(case["table"], result.table.to_dict("index")) == []
    assert all(policy in str(result) for policy in case["table"])


@each_case("agents")
def test_a_trained_agent_costs_the_same(case):
    assert measuring.cost_of(case["folder"], config_of(case)) == pytest.approx(case["cost"], rel=TOLERANCE)
