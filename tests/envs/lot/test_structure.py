"""What keeps a change to the lot from going wrong unnoticed, and a config from exhausting the memory."""

import copy
import pickle

import gymnasium
import pytest

import evgym
from evgym.baselines.lot import oracle
from evgym.envs.lot import sizes
from evgym.envs.lot.config import PLAIN_KERNEL_SETTINGS, LotConfig
from evgym.envs.lot.equipment import Vehicles
from support.layouts import check_features_go_by_name
from support.lots import BUSY_DAY, EVERYTHING, lot
from support.sizes import unlimited_sizes


@pytest.mark.parametrize("settings", [BUSY_DAY, EVERYTHING], ids=["plain", "equipped"])
def test_features_go_by_name(settings, monkeypatch):
    check_features_go_by_name(lot(**settings, information="declared"), monkeypatch)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_reports_its_own_steps(duplicate):
    env = lot(**EVERYTHING).make_env()
    env.reset(seed=0)
    other, action = duplicate(env), env.action_space.high
    assert [other.step(action)[4] for _ in range(96)] == [env.step(action)[4] for _ in range(96)]


def test_a_new_setting_selects_the_equipped_kernel():
    class ColdVehicles(Vehicles):
        heating_kw: float = 0.0

    class ColdLot(LotConfig):
        cable_loss: float = 0.0
        vehicles: ColdVehicles = ColdVehicles()

    assert not ColdLot().is_equipped
    assert ColdLot(vehicles={"heating_kw": 1}).is_equipped
    assert "cut_wiring_kw" in ColdLot(cable_loss=0.02).make_env().simulator.info_names


def test_each_piece_of_equipment_selects_the_equipped_kernel_and_nothing_else_does():
    for key in EVERYTHING.keys() - PLAIN_KERNEL_SETTINGS - {"arrivals"} - {"circuits", "charger_groups"}:
        assert lot(**{key: EVERYTHING[key]}).is_equipped, key
    assert lot(charger_groups=[{"count": 2}]).is_equipped
    assert not lot(vehicles={"battery_kwh": 80, "taper_to": 0.5}, price_per_kwh=1, export_price_per_kwh=1).is_equipped


def test_every_count_and_list_has_a_limit():
    assert unlimited_sizes(LotConfig) == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arrivals": {"per_day": [1e9] * 7}}, r"'arrivals.per_day.0'.*less than or equal to 150000000"),
        ({"arrivals": {"per_day": [1e6] * 7}, "days": 1000}, "'arrivals.per_day' and 'days'.*150,000,000. Lower"),
        ({"charger_groups": [{"count": 10_000}] * 7}, "'charger_groups'.*65,535. Lower"),
        (
            {"charger_groups": [{"count": 10_000}] * 6, "circuits": [{"name": "a", "limit_kw": 1}] * 30_000},
            "'circuits'.*1,500,000,000. Use fewer",
        ),
    ],
)
def test_too_large_a_config_is_refused(settings, message):
    with pytest.raises(evgym.ConfigError, match=message):
        lot(**settings)


def test_a_large_config_loads():
    assert lot(days=1100, step_minutes=1, chargers=10_000, arrivals={"per_day": [100_000] * 7})


def test_too_large_a_run_is_refused(monkeypatch):
    with pytest.raises(evgym.ConfigError, match=r"'step_minutes'.*3,000,000,000. Use fewer"):
        lot(days=40, step_minutes=1, charger_groups=[{"count": 10_000}] * 6).make_env()
    monkeypatch.setattr(oracle, "MOST_VARIABLES", 100)
    with pytest.raises(evgym.ConfigError, match="variables for the oracle"):
        evgym.make_policy("oracle", lot()).foresee(lot().make_env().simulator.draw(0))
    monkeypatch.setattr(sizes, "MOST_VEHICLES", 100)
    with pytest.raises(evgym.ConfigError, match="num_envs"):
        gymnasium.make_vec("evgym/WorkplaceLot-v0", 8, days=1).reset(seed=0)
