import csv
import json
from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from scipy import stats

import evgym
from evgym.evaluation import policy as policy_module
from evgym.evaluation import statistics
from support.lots import BUSY_DAY, lot

CONFIG = lot(**BUSY_DAY, chargers=8)


def half_power(observation):
    return np.zeros(8)


class Agent:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        return np.zeros(8), None


class HalfPower(evgym.Policy):
    def act(self, observation):
        return np.zeros(self.config.site.chargers)


@pytest.fixture(scope="module")
def result():
    return evgym.compare(CONFIG, {"<b>=half</b>": half_power, "=1+1": "least-laxity"}, episodes=5, seed=10)


def test_every_kind_of_policy_runs_on_the_same_episodes():
    kinds = [half_power, lambda _: np.zeros(8), lambda _: np.zeros(8), Agent(), HalfPower, HalfPower(CONFIG)]
    table = evgym.compare(CONFIG, kinds, episodes=2, score=False).table
    assert list(table.index) == [
        "uncontrolled",
        "half_power",
        "<lambda>",
        "<lambda>-2",
        "Agent",
        "HalfPower",
        "HalfPower-2",
    ]
    assert table["cost"].nunique() == 2 and table["score"].isna().all()


def test_another_package_adds_a_policy_by_an_entry_point(monkeypatch):
    entry = EntryPoint("acme", "evgym.baselines.lot.heuristics:FirstCome", "evgym.policies")
    monkeypatch.setattr(policy_module, "entry_points", lambda group: [entry] * (group == entry.group))
    assert type(evgym.make_policy("acme", CONFIG)).__name__ == "FirstCome"


@pytest.mark.parametrize(
    ("command", "flag", "value", "limit"),
    [
        ("compare", "--episodes", 900_000_000, "100,000"),
        ("compare", "--jobs", 1_000_000, "1,024"),
        ("train", "--episodes", 900_000_000, "100,000"),
        ("train", "--seeds", 10**30, "1,000"),
        ("train", "--param", "warm_start_episodes=900000000", "10000"),
        ("train", "--param", "rollout_steps=900000000", "100000"),
    ],
)
def test_a_size_beyond_its_limit_is_refused(cli, command, flag, value, limit):
    assert limit in cli.refusal(command, "lot", flag, value)


def test_the_score_and_the_paired_interval(result):
    costs = result.episodes.pivot(index="seed", columns="policy", values="cost")
    reference, ours, oracle = (costs[name] for name in ("uncontrolled", "<b>=half</b>", "oracle"))
    row = result.table.loc["<b>=half</b>"]
    assert row["score"] == pytest.approx((reference.mean() - ours.mean()) / (reference.mean() - oracle.mean()))
    assert (row["saving_low"], row["saving_high"]) == pytest.approx(
        stats.ttest_rel(reference, ours).confidence_interval()
    )
    assert result.table.loc[["uncontrolled", "oracle"], "score"].tolist() == [0, 1]
    assert result.seeds == [10, 11, 12, 13, 14]


def test_the_scores_interval_covers_the_truth_95_times_in_100():
    generator, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        possible = generator.normal(100, 15, 20)
        _, low, high = statistics.score(-0.6 * possible + generator.normal(0, 10, 20), np.zeros(20), -possible)
        covered += low < 0.6 < high
    assert 930 < covered < 970


def test_saved_results_open_whole_and_keep_text_as_text(result, tmp_path):
    result.save(tmp_path)
    loaded = evgym.Comparison.load(tmp_path)
    assert loaded.table.equals(result.table) and loaded.config == CONFIG
    record = json.loads((tmp_path / "results.json").read_text())
    assert (record["format"], record["seeds"], record["versions"]["evgym"]) == (1, result.seeds, evgym.__version__)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;=half" in page and "<b>" not in page and "oracle *" in page
    assert "http" not in page.replace("base64", " ").split("<img")[0] and "<script" not in page
    with (tmp_path / "episodes.csv").open() as rows:
        assert "'=1+1" in {row["policy"] for row in csv.DictReader(rows)}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["episodes.csv", "report.html", "results.json"]
    with pytest.raises(evgym.InputError, match="already holds results"):
        result.save(tmp_path)


def test_results_of_a_later_format_are_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format": 99}')
    with pytest.raises(evgym.DataError, match="Upgrade evgym"):
        evgym.Comparison.load(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": ["mpcc"]}, "Did you mean 'mpc'"),
        ({"policies": ["nowhere:policy"]}, "cannot be loaded"),
        ({"policies": [3]}, "not a policy"),
        ({"policies": {"oracle": half_power}}, "kept for the baseline"),
        ({"policies": [lambda _: np.zeros(3)]}, "<lambda>.*shape"),
        ({"episodes": 0}, "at least 1"),
        ({"seed": 2_000_000_000}, "kept for training"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(evgym.InputError, match=message):
        evgym.compare(CONFIG, **arguments)


def test_a_score_exists_where_the_references_hardware_beats_the_oracle():
    config = evgym.load_config("octopus", {"vehicles": 16, "fleet": [{"initial_charge": 0.5}]})
    result = evgym.compare(config, ["early"], episodes=1)
    cost, score = result.table["cost"], result.table["score"]
    assert cost["uncontrolled"] < cost["oracle"] and "So first-come scores 0" in str(result)
    assert score["early"] == pytest.approx((cost["first-come"] - cost["early"]) / (cost["first-come"] - cost["oracle"]))
    assert result.table["delivered_share"]["oracle"] < 0.9 and "pays not to charge" not in str(result)


def test_an_oracles_gap_is_given_as_a_share_of_the_scores_range(result):
    saved = result.table.loc["oracle", "saving"]
    rows = [row | {"lower_bound": row["cost"] - saved / 4} if row["policy"] == "oracle" else row for row in result.rows]
    assert "gap is 25% of the range" in str(replace(result, rows=rows)) and "gap is" not in str(result)
