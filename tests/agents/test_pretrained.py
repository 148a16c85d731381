"""The agents that come with evgym, away from their default configs."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym.agents.controls import REACH, controls_for
from evgym.agents.rollouts import make_vector_env, play
from evgym.agents.sites.lot_service import pretrained_name
from evgym.core.seeds import VALIDATION

RELEASED = Path(__file__).parents[1] / "release" / "0a41de7" / "files" / "trained" / "octopus"
FAR = {"commuters.one_way_miles": [30, 80]}


def total(config, act, name, episodes):
    """The sum of an entry of `info`, over the first episode of each sub-environment."""
    envs = make_vector_env(config, episodes)
    observations, running, found = envs.reset(seed=list(VALIDATION[:episodes]))[0], np.ones(episodes, bool), 0.0
    while running.any():
        observations, _, over, _, info = envs.step(act(observations))
        found += info[name][running].sum()
        running &= ~over
    return found


def shipped(config):
    return evgym.make_policy("pretrained", config).actor


@pytest.mark.parametrize(
    "settings",
    [
        {"vehicles": 1},
        {"vehicles": 1, "step_minutes": 60, "fleet": [{"rate_kw": 22}], "chargers": [{"output_kw": 22}], **FAR},
        {"vehicles": 3, "partial_power": True, "information": "on-arrival", "unmet_price_per_kwh": 0},
    ],
)
def test_the_octopus_agent_strands_nobody_at_a_small_structure(settings):
    config = evgym.load_config("octopus", settings)
    assert total(config, shipped(config), "flat_kwh", 200) == 0


def test_the_safeguard_rescues_drivers_from_a_network_that_never_charges():
    config = evgym.load_config("octopus", {"vehicles": 4, "chargers": [{"cables": 2, "output_kw": 7.2}], **FAR})

    def flat_kwh(controls):
        outputs = [np.full((50, group.members, 1), -REACH, np.float32) for group in controls.groups]
        return total(config, lambda seen: controls.decode(seen, controls.encode(seen), outputs), "flat_kwh", 50)

    assert flat_kwh(shipped(config).controls) == 0 < flat_kwh(controls_for(config))


def test_a_released_octopus_agent_runs_without_the_safeguard():
    config = evgym.load_config("octopus", {"vehicles": 1, **FAR})
    assert total(config, evgym.make_policy(RELEASED, config).actor, "flat_kwh", 50) > 0


@pytest.mark.parametrize(
    ("name", "price", "lack", "settings"),
    [
        ("lot", "unmet_price_per_kwh", "unmet_kwh", {"days": 2}),
        ("octopus", "unmet_price_per_kwh", "unmet_kwh", {"vehicles": 4}),
        ("assignment", "refusal_price_per_kwh", "unmet_kwh", {"days": 2, "chargers": 5, "arrivals.per_day": 14}),
    ],
)
def test_an_agent_delivers_more_where_a_missing_kwh_costs_more(name, price, lack, settings):
    cheap, dear = (evgym.load_config(name, {**settings, price: each}) for each in (0.5, 10))
    assert total(dear, shipped(dear), lack, 100) < 0.95 * total(cheap, shipped(cheap), lack, 100)


def test_where_service_is_dear_the_lots_second_agent_runs_and_costs_less_than_the_first():
    config = evgym.load_config("lot-drivers", {"unmet_price_per_kwh": 10, "days": 5, "start": "2019-06-03"})
    first = evgym.make_policy(Path(str(files("evgym.agents"))) / "pretrained" / "lot", config).actor
    costs = [play(make_vector_env(config, 16), each, range(16)).costs.mean() for each in (shipped(config), first)]
    assert costs[0] < costs[1]


@pytest.mark.parametrize("unit", [0.3, 1, 150])
@pytest.mark.parametrize("own_price", [False, True])
@pytest.mark.parametrize(("price", "name"), [(1.79, "lot"), (1.81, "lot-dear")])
def test_the_lots_agent_is_chosen_alike_in_any_unit_of_money(unit, own_price, price, name):
    # A steady kWh costs 0.1 for energy, and 72 / 720 = 0.1 for demand in June. Nine times that is 1.8.
    tariff = {
        "name": "Flat",
        "energy": [{"name": "all day", "price_per_kwh": 0 if own_price else 0.1 * unit}],
        "demand": [{"name": "demand", "price_per_kw": 72 * unit}],
    }
    config = evgym.load_config("lot", {"days": 1, "start": "2019-06-03"}).replace(
        tariff=tariff, unmet_price_per_kwh=price * unit, price_per_kwh=0.1 * unit if own_price else None
    )
    expected = evgym.make_policy(Path(str(files("evgym.agents"))) / "pretrained" / name, config)
    assert np.array_equal(evgym.make_policy("pretrained", config).weights, expected.weights)


@pytest.mark.parametrize(("start", "name"), [("2019-01-07", "lot-dear"), ("2019-07-08", "lot")])
def test_the_lots_agent_is_chosen_by_the_season_and_the_tier_that_the_site_pays(start, name):
    tariff = {
        "name": "A tier out of reach, and a demand charge in summer",
        "seasons": {"summer": ["06-01", "09-30"]},
        "energy": [{"name": "all day", "price_per_kwh": 0.4, "tiers": [{"up_to_kwh": 1e6, "price_per_kwh": 0.1}]}],
        "demand": [{"name": "demand", "price_per_kw": 57, "when": [{"season": "summer"}]}],
    }
    assert pretrained_name(evgym.load_config("lot", {"days": 1, "start": start}).replace(tariff=tariff)) == name


@pytest.mark.parametrize("name", ["assignment-small", "octopus-500", "sharing-sf"])
def test_bundled_configs_are_within_what_the_agents_have_seen(name):
    assert evgym.make_policy("pretrained", name).doubts() == []


def test_a_wiring_is_not():
    (doubt,) = evgym.make_policy("pretrained", "lot-caltech").doubts()
    assert "the number of wired transformers and panels is 3 (trained on 0 to 0)" in doubt


def test_a_far_larger_structure_is_not():
    (doubt,) = evgym.make_policy("pretrained", evgym.load_config("octopus", {"vehicles": 2000})).doubts()
    assert "the number of vehicles is 2,000 (trained on 1 to 600)" in doubt
