"""Where episodes come from: the generator, and records."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

import evgym
from evgym.core.seeds import TRAINING
from evgym.envs.lot.arrivals import Arrivals, Statements
from evgym.evaluation.rollout import run_episode
from support import SHARED_DATA, needs_shared_data
from support.lots import lot

TABLE_I_KWH = [5.56, 4.00, 12.91, 14.63, 15.79, 9.27, 7.41, 6.80, 7.14, 6.61, 6.78, 7.74]
TABLE_I_MINUTES = [278, 122, 232, 329, 362, 362, 675, 966, 987, 1399, 1554, 601]


def test_the_bundled_lot_states_table_i_and_equals_the_defaults():
    config = evgym.load_config("lot")
    assert list(config.arrivals.energy_kwh) == TABLE_I_KWH
    assert np.rint(60 * np.array(config.arrivals.stay_hours)).tolist() == TABLE_I_MINUTES
    assert config.model_dump(exclude={"description"}) == lot(days=7).model_dump(exclude={"description"})
    assert evgym.load_config("lot-declared").statements == config.statements


def test_fitting_recovers_the_model_that_drew_the_episodes():
    config = lot(
        days=70, start="2019-06-03", arrivals={"block_share": [1] * 12, "per_day": [900, 700, 0, 0, 0, 0, 200]}
    )
    scenario = config.make_env().simulator.draw(0)
    day, hour = np.divmod(scenario.arrival_hour, 24)
    fitted = Arrivals.fit(
        config.site.windows[0].weekdays, day.astype(int), hour, scenario.energy_kwh, scenario.stay_hours
    )
    for name in ("per_day", "energy_kwh", "stay_hours"):
        assert getattr(fitted, name) == pytest.approx(getattr(config.arrivals, name), rel=0.06)
    assert (np.mean(fitted.energy_spread), np.mean(fitted.stay_spread)) == pytest.approx((0.5, 0.35), rel=0.03)
    assert (hour % 2).mean() == pytest.approx(1, abs=0.02)
    stated = Statements.fit(
        scenario.stated_energy_kwh / scenario.energy_kwh, scenario.stated_stay_hours / scenario.stay_hours
    )
    assert stated.model_dump() == pytest.approx(config.statements.model_dump(), rel=0.03)


def test_the_generator_has_the_papers_status_quo():
    config = evgym.load_config("lot", {"days": 13})
    policy = evgym.make_policy("uncontrolled", config)
    assert np.mean([run_episode(config, policy, seed).totals["peak_kw"] for seed in range(20)]) == pytest.approx(
        169, rel=0.05
    )


def test_a_reset_without_a_seed_never_draws_an_evaluation_episode(monkeypatch):
    env, drawn = lot().make_env(), []
    draw = env.simulator.draw
    monkeypatch.setattr(env.simulator, "draw", lambda seed: drawn.append(seed) or draw(seed))
    for seed in (0, None, None):
        env.reset(seed=seed)
    assert [seed in TRAINING for seed in drawn] == [False, True, True]


def write_records(path, first, days, kwh=lambda day: 10):
    """Two vehicles on each weekday, in ACN-Data's CSV form."""
    rows = ["arrival,departure,requested_energy (kWh),delivered_energy (kWh),station_id,estimated_departure,claimed"]
    for day in (datetime.fromisoformat(f"{first}T00:00-07:00") + timedelta(days=n) for n in range(days)):
        for station, hour in (("A", 8), ("B", 13)) * (day.weekday() < 5):
            arrival, departure, stated = (day + timedelta(hours=hour + later) for later in (0, 6, 3))
            rows.append(f"{arrival},{departure},{2 * kwh(day)},{kwh(day)},{station},{stated},True")
    path.write_text("\n".join(rows))
    return path


@pytest.fixture
def records(tmp_path):
    return write_records(tmp_path / "site.csv", "2019-06-01", 92, lambda day: 20 if day.month == 8 else 10)


def test_the_last_month_is_replayed_and_only_earlier_dates_are_fitted_and_trained_on(records):
    config = evgym.load_config("lot-month", {"sessions": records})
    assert (config.site.chargers, config.distinct_episodes) == (2, 1)
    replayed = config.make_env().simulator.draw(0)
    assert (replayed.start, replayed.energy_kwh.tolist()) == (date(2019, 8, 1), [20] * 44)
    assert set(config.site.arrivals.energy_kwh) == {10}
    assert (config.site.statements.energy_bias, config.site.statements.stay_bias) == pytest.approx((2, 0.5))
    assert set(config.for_training().make_env().simulator.draw(0).energy_kwh) == {10}
    fitted = config.replace({"replay.episodes": "fitted"}).make_env().simulator.draw(0)
    assert fitted.energy_kwh == pytest.approx(np.full(len(fitted.energy_kwh), 10), rel=0.05)


def test_each_recorded_week_runs_once_and_what_is_left_over_is_noted(records):
    result = evgym.compare(evgym.load_config("lot", {"sessions": records}), ["uncontrolled"], episodes=10)
    assert result.episodes.query("policy == 'uncontrolled'")["delivered_kwh"].tolist() == pytest.approx([200] * 4)
    assert any("4 later sessions" in note for note in result.notes)
    assert any("hold 4 episodes" in note for note in result.notes)


@pytest.mark.parametrize(
    ("days", "start", "note"), [(12, date(2019, 6, 11), "fitted on"), (1, date(2019, 6, 3), "No records precede")]
)
def test_short_records_still_give_an_episode(tmp_path, days, start, note):
    config = evgym.load_config("lot-month", {"sessions": write_records(tmp_path / "few.csv", "2019-06-03", days)})
    assert config.site.windows[0].start == start
    assert any(note in each for each in config.notes())
    assert evgym.compare(config, ["mpc"]).table.loc["mpc", "delivered_kwh"] > 0


def test_a_replay_start_outside_the_records_is_refused(records):
    with pytest.raises(evgym.ConfigError, match=r"replay\.start.*2019-06-03 to 2019-08-30"):
        lot(sessions=records, replay={"start": "2020-01-01"}).make_env()


@needs_shared_data
def test_uncontrolled_replay_of_jpl_delivers_the_recorded_energy():
    config = evgym.load_config("lot-month", {"sessions": SHARED_DATA / "sessions" / "acn_jpl_2019_may_aug.csv.gz"})
    totals = run_episode(config, evgym.make_policy("uncontrolled", config)).totals
    assert config.site.chargers == 52 and totals["requested_kwh"] > 21_000
    assert totals["delivered_kwh"] >= 0.99 * totals["requested_kwh"]
