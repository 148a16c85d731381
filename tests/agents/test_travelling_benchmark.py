"""The script behind the docs' table of the lot's `pretrained` agent on real sites."""

import json
import re

import pandas as pd
import pytest

import evgym
from evgym.evaluation.rollout import run_episode
from support import ROOT

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT)
    from benchmarks import travelling_lot

SESSIONS_A_DAY = {4: 3, 5: 3, 6: 2, 7: 4, 8: 3}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    rows = [
        f"C{charger},{day:%F} 08:{charger}0,{day:%F} 16:00,{8 + charger}"
        for day in pd.date_range("2019-04-01", "2019-08-31")
        for charger in range(SESSIONS_A_DAY[day.month])
    ]
    (tmp_path / "site.csv").write_text("\n".join(["charger,arrival,departure,energy_kwh", *rows]))
    monkeypatch.setattr(travelling_lot, "SITES", {"Site": ("site.csv", "UTC")})
    monkeypatch.setattr(travelling_lot, "TARIFFS", {"flat": travelling_lot.FLAT})
    monkeypatch.setattr(travelling_lot, "KEPT", tmp_path / "kept.json")
    return tmp_path


@pytest.mark.parametrize(("rank", "month"), [(1, "2019-07"), (2, "2019-08")])
def test_months_are_ranked_by_their_sessions(folder, rank, month):
    ((case, config),) = travelling_lot.cases(folder, ["Site"], rank, 5.0)
    assert case == ("Site", f"summer, {month}", "flat")
    assert [f"{window.start:%Y-%m}" for window in config.site.windows] == [month]
    assert config.unmet_price_per_kwh == 5


@pytest.mark.parametrize(
    ("usual", "cap", "oracle", "passes"),
    [(900, -29, -100, "101"), (900, -31, -100, "000"), (-31, 500, -1031, "110"), (-29, 500, -1029, "111")],
)
def test_close_is_within_three_hundredths_of_the_possible_saving(
    folder, monkeypatch, capsys, usual, cap, oracle, passes
):
    ((case, config),) = travelling_lot.cases(folder, ["Site"], 1, 1.0)
    cost = run_episode(config, evgym.make_policy("pretrained", config)).totals["cost"]
    baselines = {"uncontrolled": cost + usual, "power-cap": cost + cap, "oracle": cost + oracle}
    travelling_lot.KEPT.write_text(json.dumps({travelling_lot.kept_name(case, 1.0): baselines}))
    monkeypatch.setattr("sys.argv", ["travelling_lot.py", str(folder)])
    travelling_lot.main()
    assert re.findall(r"in (\d) of 1 cases", capsys.readouterr().out) == list(passes)
