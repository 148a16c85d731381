import pickle

import gymnasium
import pytest

import evgym
from evgym.core.errors import require_extra
from evgym.core.registry import bundled_configs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chargrs = 5", "'chargrs': unknown key. Did you mean 'chargers'"),
        ("[arrivals]\nstay_sprad = 1", "'arrivals.stay_sprad': unknown key. Did you mean 'stay_spread'"),
        ("chargers = 0", "'chargers': 0 is not allowed: it should be greater than or equal to 1"),
        ("chargers = true", "'chargers': true is not allowed"),
        ("limit_kw = nan", "'limit_kw': nan is not allowed: it should be a finite number"),
        ("limit_kw = 'big'", "'limit_kw': big is not allowed: it should be a valid number"),
        ("days = 'week'", "'days': week is not allowed.* or 'month'"),
        ("days = 99999", "'days': 99999 is not allowed: it should be less than or equal to 1100"),
        ("step_minutes = 7", "'step_minutes': 7 is not allowed: it should be 1, 2, 3, 5"),
        ("information = 'psychic'", "'information'.*'blind', 'declared' or 'full'"),
        ("[arrivals]\nper_day = [1, 2]", "'arrivals.per_day'.*at least 7 entries"),
        ("sessions = 'absent.csv'", "'sessions.*': there is no file .*absent.csv. Correct the path"),
        ("tariff = 'absent.toml'", "'tariff': .*absent.toml is neither a file nor a bundled tariff"),
        ("format = 2", "'format'.*Upgrade evgym"),
        ("extends = 'lots'", "'extends'.*Did you mean 'lot'"),
        ("days = ", "not valid TOML.*line 2"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(tmp_path, text, message):
    path = tmp_path / "site.toml"
    path.write_text(f"environment = 'lot'\n{text}\n")
    with pytest.raises(evgym.ConfigError, match=f"site.toml: .*{message}"):
        evgym.load_config(path)


def test_a_config_must_name_its_environment_and_fit_it():
    with pytest.raises(evgym.ConfigError, match="'environment': this key is required"):
        evgym.load_config({"days": 2})
    with pytest.raises(evgym.ConfigError, match="Make evgym/Octopus-v0"):
        gymnasium.make("evgym/WorkplaceLot-v0", config="octopus")


def test_paths_start_at_the_configs_folder_and_a_variant_can_be_registered(tmp_path, monkeypatch):
    (tmp_path / "flat.toml").write_text("name = 'flat'\n[[energy]]\nname = 'any'\nprice_per_kwh = 0.2")
    (tmp_path / "garage.toml").write_text("extends = 'lot-tight'\nchargers = 4\ntariff = 'flat.toml'")
    monkeypatch.chdir(tmp_path.parent)
    evgym.register("acme/Depot-v0", config=f"{tmp_path.name}/garage.toml")
    monkeypatch.chdir("/")
    config = gymnasium.make("acme/Depot-v0").unwrapped.config
    assert (config.tariff.name, config.limit_kw) == ("flat", 100)
    assert gymnasium.make_vec("acme/Depot-v0", 3).action_space.shape == (3, 4)


def test_overrides_reach_inside_and_leave_nothing_stale():
    config = evgym.load_config("lot")
    assert config.site.chargers == 57
    changed = config.replace({"arrivals.per_day.6": 9, "tariff.energy.0.price_per_kwh": 1}, chargers=3)
    assert (changed.arrivals.per_day[6], changed.site.windows[0].rates.price_per_kwh.max()) == (9, 1)
    assert config.model_copy(update={"chargers": 3}).site.chargers == 3
    with pytest.raises(evgym.ConfigError, match="no such place"):
        config.replace({"days.first": 1})


@pytest.mark.parametrize("name", bundled_configs())
def test_a_bundled_config_survives_json_and_pickle(name):
    config = evgym.load_config(name)
    assert evgym.load_config(config.model_dump(mode="json")) == config == pickle.loads(pickle.dumps(config))


def test_a_missing_extra_gives_the_install_command():
    with pytest.raises(ImportError, match=r'pip install "\.\[rl\]"'):
        require_extra("rl", "a_module_that_is_absent")


def test_configs_compare_by_their_settings_after_they_were_used():
    first, second, other = (evgym.load_config("lot", {"days": days}) for days in (1, 1, 2))
    for config in (first, second, other):
        config.make_env()
    assert first == second != other and hash(first.arrivals) == hash(second.arrivals)
