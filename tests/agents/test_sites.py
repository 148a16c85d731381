import dataclasses
import json

import numpy as np
import pytest

import evgym
from evgym.agents import learners
from evgym.agents.controls import controls_for
from evgym.agents.network import Actor
from evgym.agents.rollouts import make_vector_env, play
from evgym.agents.settings import TrainSettings, settings_for
from evgym.agents.sites import Sites, facts_of
from evgym.agents.training import train
from evgym.core import registry
from evgym.core.seeds import VALIDATION


@pytest.fixture(scope="module")
def trained(small, tmp_path_factory):
    """The folder, the agent, and the site of each update."""
    folder, played = tmp_path_factory.mktemp("trained"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learners, "play", lambda envs, *rest: played.append(envs.config) or play(envs, *rest))
        agent = train(small["sharing"], folder, steps=1500, sites=2, envs=8, validation_episodes=8, progress=False)
    return folder, agent, played


def test_random_sites_follow_the_seed_and_validation_has_its_own(config):
    first, other = (Sites(config, TrainSettings(sites=2), seed) for seed in (0, 1))
    assert first.at_turn(1) == first.at_turn(4)
    assert first.for_validation(1) == other.for_validation(1)
    drawn = [first.at_turn(1), first.at_turn(2), other.at_turn(1), first.for_validation(1), config]
    assert len({tuple(facts_of(site).values()) for site in drawn}) == len(drawn)


def test_with_history_the_search_starts_from_the_cap_unless_it_is_over_random_sites():
    config = evgym.load_config("lot-drivers")
    usual, *others = (settings_for(config, given) for given in ({}, {"sites": 2}, {"warm_start": "none"}))
    assert usual.warm_start == "laxity-cap"
    assert all(each.warm_start is None and each.learning_rate > usual.learning_rate for each in others)


def test_an_agent_with_history_learns_the_true_price_only_where_a_guarantee_protects_the_drivers():
    config = evgym.load_config("lot-drivers")
    assert [settings_for(each, {}).unmet_weight for each in (config, config.replace(guarantee=None))] == [1, 1.25]


@pytest.mark.parametrize(("price", "all_dear"), [(1.5, False), (1.6, True)])
def test_a_lot_whose_service_is_dear_draws_only_such_sites(price, all_dear):
    sites = Sites(evgym.load_config("lot", {"unmet_price_per_kwh": price}), TrainSettings(sites=20), 0)
    assert all(site.unmet_price_per_kwh >= price for site in sites.surveyed()) == all_dear


def test_updates_take_turns_and_their_ranges_are_recorded(small, trained):
    folder, _, played = trained
    assert played[0] == small["sharing"] != played[1] != played[2] != played[0]
    assert played[3:5] == played[:2]
    seen = [site.variability for site in played]
    ranges = json.loads((folder / "agent.json").read_text())["site_ranges"]
    assert ranges["the variability of demand"] == pytest.approx([min(seen), max(seen)], rel=0.005)


def test_validation_takes_each_sites_cost_relative_to_the_untrained_agents(small, trained):
    folder, agent, _ = trained
    sites, percents = Sites(small["sharing"], TrainSettings(sites=2), 0), []
    for number in (0, 1):
        site = sites.for_validation(number)
        actor = Actor(controls_for(site), agent.network, np.stack([agent.weights, 0 * agent.weights]))
        costs = play(make_vector_env(site, 8), actor, [*VALIDATION[number:8:2]] * 2).costs
        percents.append(100 * costs[:4].sum() / costs[4:].sum())
    chosen = json.loads((folder / "agent.json").read_text())["chosen"]
    assert 100 > chosen["validation_cost"] == pytest.approx(np.mean(percents))


def test_the_headline_says_once_that_a_site_is_outside_the_ranges(small, trained):
    def headline(config):
        return evgym.compare(config, {"mine": trained[0]}, episodes=2, score=False).report(pictures=False).headline

    assert "trained on" not in headline(small["sharing"])
    text = headline(small["sharing"].replace(variability=0.9))
    assert text.count("mine: this site is unlike") == 1
    assert "the variability of demand is 0.9 (trained on 0." in text


@pytest.mark.parametrize(
    ("settings", "message"), [({"sites": 2, "algo": "ppo"}, "needs the algorithm ars"), ({"sites": 10**6}, "100,?000")]
)
def test_sites_that_cannot_be_trained_over_are_refused(tmp_path, settings, message):
    with pytest.raises(evgym.InputError, match=message):
        train("sharing", tmp_path, **settings)


def test_an_environment_without_random_sites_says_so(small, tmp_path, monkeypatch):
    monkeypatch.setitem(registry._REGISTERED, "lot", dataclasses.replace(small["lot"].family, random_config=None))
    with pytest.raises(evgym.InputError, match="has no random sites"):
        train(small["lot"], tmp_path, sites=2)


def test_the_lots_pretrained_agent_delivers_more_where_a_missing_kwh_is_dearer():
    def unmet_kwh(price):
        config = evgym.load_config("lot", {"unmet_price_per_kwh": price})
        return evgym.compare(config, ["pretrained"], episodes=2, score=False, progress=False).table["unmet_kwh"].iloc[1]

    assert unmet_kwh(10) < 0.5 * unmet_kwh(1)
