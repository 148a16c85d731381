"""What the headline advises, on figures that are made up for it and on a site's records."""

import numpy as np
import pytest

import evgym
from evgym.evaluation.result import Comparison
from evgym.wrappers import CostSignal
from support.lots import lot
from support.records import commuters, site


def result(months=(), **policies):
    """Each policy is (bills, unmet kWh, drivers with nothing), of a need of 1,000 kWh at 1 USD a missing one."""
    rows = [
        dict.fromkeys(lot().family.presentation.cost_parts, 0.0)
        | {"policy": name, "seed": seed, "cost": bill + unmet, "bill": bill, "unmet_kwh": unmet, "got_nothing": nothing}
        | {"delivered_share": 1 - unmet / 1000, "worst_share": 0.5, "decision_ms": 1, "peak_kw": 10}
        for name, (bills, unmet, nothing) in {"uncontrolled": ([900, 1100], 0, 0), **policies}.items()
        for seed, bill in enumerate(bills)
    ]
    return Comparison(lot(), rows, ["oracle"], [], months=list(months))


def headline(compared):
    return compared.report(pictures=False).headline


def test_the_cheapest_policy_that_serves_its_drivers_is_recommended():
    compared = result(
        oracle=([100, 100], 0, 0),
        idle=([0, 0], 400, 0),
        harsh=([400, 600], 10, 1),
        fair=([590, 810], 40, 0),
        dear=([800, 1000], 0, 0),
    )
    assert compared.recommended == compared.report(pictures=False).record()["recommended"] == "fair"
    assert "lowers the bill by 300 USD an episode" in headline(compared) and "saves 260 USD" in headline(compared)
    assert "idle costs less, but delivers only 60.0%" in headline(compared)
    assert "harsh costs less, but leaves 2 drivers with nothing in 2 episodes" in headline(compared)


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (([900, 1100], 0, 0), "nothing to save"),
        (([890, 1090], 30, 0), "nothing to save"),
        (([0, 0], 900, 0), "unmet_price_per_kwh"),
    ],
)
def test_no_policy_is_recommended_that_saves_nothing_or_does_not_charge(policy, words):
    assert result(cap=policy).recommended is None and words in headline(result(cap=policy))


def test_a_saving_that_rests_on_the_price_of_unmet_energy_says_so():
    assert "worth 1.50 USD (unmet_price_per_kwh" in headline(result(cap=([840, 1040], 40, 0)))
    assert "unmet_price_per_kwh" not in headline(result(cap=([400, 600], 40, 0)))


def test_the_price_is_not_blamed_for_a_poor_policy_nor_a_tight_limit_hidden():
    assert "decides" not in headline(result(poor=([0, 0], 200, 0), oracle=([400, 600], 10, 0)))
    starved = headline(result(uncontrolled=([900, 1100], 200, 0)))
    assert "uncontrolled charging delivers only 80.0%" in starved and "bill alone is 1,000 USD" in starved


def test_months_give_a_year_with_an_interval_and_the_seasons_not_seen():
    compared = result(["2024-06", "2024-07"], cap=([800, 980], 0, 0))
    year = compared.report(pictures=False).record()["yearly"]["cap"]
    # Savings of 100 and 120 have a standard error of 10, and Student's t is 12.706 for two months.
    assert [year[f"bill_saving{end}"] for end in ("", "_low", "_high")] == pytest.approx(
        [1320, -204.7, 2844.7], abs=0.1
    )
    assert "1,320 USD a year" in headline(compared) and "may be none" in headline(compared)
    assert "not seen August to May, nor the tariff's rates for winter" in headline(compared)
    assert "probably saves less" in headline(compared)


class Fitted(evgym.Policy):
    def act(self, observation):
        return np.ones(self.config.site.chargers)

    def diagnostics(self):
        return {"fitted_until": self.config.site.history.split.month}


def test_a_site_is_compared_month_by_month_and_its_answer_is_stored(tmp_path):
    config = site(tmp_path, commuters(), chargers=3)
    compared = evgym.compare(
        config,
        {"afresh": Fitted, "once": Fitted(config), "wrapped": evgym.wrapped(Fitted, CostSignal)},
        episodes=2,
        score=False,
    )
    by_policy = compared.episodes.groupby("policy").agg(list)
    assert compared.months == ["2024-05", "2024-06"]
    assert by_policy.loc[["afresh", "once", "wrapped"], "fitted_until"].tolist() == [[5, 6], [4, 4], [5, 6]]
    assert by_policy.loc["afresh", "cost"] == pytest.approx(by_policy.loc["once", "cost"])
    assert "43 of 172 drivers in 2 months are turned away" in headline(compared) and "stand-in" in headline(compared)
    compared.save(tmp_path / "out")
    assert "June 2024" in (tmp_path / "out" / "report.html").read_text()
    config.sessions.file.unlink()
    assert headline(Comparison.load(tmp_path / "out")) == headline(compared)


def test_doubts_about_the_file_reach_the_headline(tmp_path):
    table = commuters().assign(Site=lambda table: np.where(table["Station"] == "S0", "North", "South"))
    table["Energy (kWh)"] = table["Energy (kWh)"].where(table.index % 10 > 0)
    doubts = " ".join(site(tmp_path, table).doubts())
    assert "2 sites, which are taken as one" in doubts and "35 rows are unusable" in doubts
