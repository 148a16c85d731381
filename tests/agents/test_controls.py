import numpy as np
import pytest
import torch

import evgym
from evgym.agents.controls import REACH, controls_for
from evgym.agents.controls.lot_shares import URGENCY_GAIN
from evgym.agents.controls.lot_tables import calendar
from evgym.agents.imitation import demonstrations, imitate
from evgym.agents.modules import TorchActor
from evgym.agents.network import Actor
from evgym.agents.rollouts import make_vector_env, play, survey
from evgym.agents.settings import TrainSettings
from evgym.agents.sites import Sites
from evgym.agents.wrappers import flatten
from evgym.baselines.lot.power_cap import LaxityCap
from evgym.envs.lot.scenario import LotScenario
from support.lots import EVERYTHING, lot, vehicles
from support.records import commuters, site


def random_network(config, rows=1):
    controls, generator = controls_for(config), np.random.default_rng(0)
    network, _ = survey(Sites(config, TrainSettings(hidden=4), 0), generator)
    size = network.untrained(generator).size
    return controls, network, 0.3 * generator.standard_normal((rows, size), np.float32)


def steps_of(config, act, count=4):
    """Observations, actions and infos until the first episode ends."""
    envs = make_vector_env(config, count)
    observations, over = envs.reset(seed=0)[0], np.zeros(1, bool)
    while not over.any():
        actions = act(observations)
        later, _, over, _, info = envs.step(actions)
        yield observations, actions, info
        observations = later


def with_outputs(controls, *values):
    def act(observations):
        shapes = [(len(observations), group.members, len(group.outputs)) for group in controls.groups]
        outputs = [np.broadcast_to(value, shape).astype("f4", "C") for value, shape in zip(values, shapes, strict=True)]
        return controls.decode(observations, controls.encode(observations), outputs)

    return act


def test_the_compiled_network_and_the_torch_one_agree(config):
    controls, network, (weights,) = random_network(config)
    actor = Actor(controls, network, weights)
    rows = controls.encode(np.concatenate([observations for observations, *_ in steps_of(config, actor)]))
    expected, _ = TorchActor(controls.groups, network, weights)(torch.from_numpy(flatten(rows)))
    got = np.concatenate([outputs.reshape(len(outputs), -1) for outputs in actor.outputs(rows)], axis=1)
    assert got.std() > 0.1
    np.testing.assert_allclose(got, expected.detach().clamp(-REACH, REACH), atol=1e-4)


def test_candidates_in_one_batch_play_as_they_do_alone(config):
    controls, network, weights = random_network(config, rows=3)
    together = play(make_vector_env(config, 6), Actor(controls, network, weights), [0, 1] * 3).costs
    alone = [play(make_vector_env(config, 2), Actor(controls, network, row), [0, 1]).costs for row in weights]
    np.testing.assert_array_equal(together, np.concatenate(alone))
    assert len(set(together)) > 2


@pytest.mark.parametrize(
    ("name", "settings", "cuts"),
    [
        ("lot", {"limit_kw": 15}, ["cut_charger_kw", "cut_transformer_kw"]),
        ("lot", {"information": "declared"}, ["cut_charger_kw"]),
        ("assignment", {"chargers": 3}, ["cut_no_room"]),
        ("octopus", {}, ["cut_cable_kw", "cut_vehicle_kw", "cut_charger_kw"]),
        ("octopus", {"partial_power": True, "information": "on-arrival"}, ["cut_vehicle_kw", "cut_charger_kw"]),
        ("sharing", {}, ["cut_range", "cut_store_kw", "cut_batteries", "heat_shortage_kw"]),
    ],
)
def test_no_outputs_ask_for_what_the_hardware_would_cut(small, name, settings, cuts):
    config = small[name].replace(settings)
    for *_, info in steps_of(config, Actor(*random_network(config, rows=16)), count=16):
        assert {cut: info[cut].max() for cut in cuts} == pytest.approx(dict.fromkeys(cuts, 0), abs=0.01)


def lot_with_three_cars(small, **settings):
    config = small["lot"].replace(chargers=3, limit_kw=9.9, **settings)
    scenario = LotScenario.of(config.start, [0, 0, 0], [8, 8, 8], [20, 20, 20])
    return controls_for(config), config.make_env().reset(options={"scenario": scenario})[0][None]


@pytest.mark.parametrize(
    ("priorities", "power_kw"),
    [
        ([0, 0, 0], [3.3, 3.3, 3.3]),
        ([2, 1, 0], [6.6, 3.3, 0]),
        ([0, 0.125, 0.25], [1.65, 3.3, 4.95]),
        ([-0.25, -1, -1], [3.3, 0, 0]),  # nobody has to use the budget
    ],
)
def test_the_first_releases_agents_share_the_lots_budget_by_priority(small, priorities, power_kw):
    controls, observations = lot_with_three_cars(small)
    actions = with_outputs(controls.with_outputs(["priority"]), REACH, np.array(priorities)[:, None])(observations)
    np.testing.assert_allclose(3.3 * (actions[0] + 1), power_kw, atol=1e-5)


@pytest.mark.parametrize(
    ("weights", "power_kw"),
    [([1, 1, 1], [3.3, 3.3, 3.3]), ([1, 2, 3], [1.65, 3.3, 4.95]), ([1, 2, 30], [1.1, 2.2, 6.6])],
)
def test_the_lots_budget_is_shared_in_proportion_up_to_full_power(small, weights, power_kw):
    controls, observations = lot_with_three_cars(small)
    outputs = np.column_stack([np.log(weights) / URGENCY_GAIN, np.zeros(3)])
    np.testing.assert_allclose(3.3 * (with_outputs(controls, REACH, outputs)(observations)[0] + 1), power_kw, atol=1e-5)


def test_a_linear_network_imitates_a_spreading_cap_to_within_a_small_share_of_its_cost():
    config = evgym.load_config("lot-drivers", {"days": 3, "start": "2019-06-03"})
    teacher, generator = LaxityCap(config, [50, 90, 110, 0, 0], spread=True), np.random.default_rng(0)
    network, controls = survey(Sites(config, TrainSettings(hidden=0), 0), generator)[0], controls_for(config)
    untrained, shown = network.untrained(generator), demonstrations(config, teacher, [1, 2], np.inf)
    weights = imitate(controls, network, untrained, teacher, shown, generator, np.inf)
    acts = (teacher.act, Actor(controls, network, weights), Actor(controls, network, untrained))
    cap, imitated, before = (play(make_vector_env(config, 4), act, range(5, 9)).costs for act in acts)
    assert imitated == pytest.approx(cap, rel=0.01)
    assert before != pytest.approx(cap, rel=0.03)


@pytest.mark.parametrize(
    ("stored", "lend", "store", "vehicles_kw", "battery_kw"),
    [
        (0.5, -1, 0, 9.9, 0),
        (0.5, 0, 0, 12.9, -3),  # half its power is lent, and the meter stays at the limit
        (0.0, 1, 1, 9.9, 0),  # it has nothing to lend, and the vehicles leave no room to charge
        (0.5, -1, -1, 9.9, -6),
    ],
)
def test_the_lots_battery_works_under_the_same_budget(small, stored, lend, store, vehicles_kw, battery_kw):
    controls, observations = lot_with_three_cars(small, battery={"capacity_kwh": 20, "power_kw": 6})
    observations[:, controls.config.layout.slices["battery_kwh"]] = stored
    (action,) = with_outputs(controls, REACH, 0, [lend, store])(observations)
    assert (3.3 * (action[:3] + 1).sum(), 6 * action[3]) == pytest.approx((vehicles_kw, battery_kw), abs=1e-4)


def test_waiting_pays_only_for_a_vehicle_that_can_finish_in_the_cheaper_period():
    peak = {"name": "peak", "price_per_kwh": 0.4, "when": [{"hours": ["00:00-04:00"]}]}
    tariff = {"name": "A dear night", "energy": [peak, {"name": "off-peak", "price_per_kwh": 0.1}]}
    config = lot(chargers=3, tariff=tariff, driver_history=True)
    forecasts = np.ones((3, 3, 48)) * np.array([[12, 7, 1 / 48], [3, 7, 1 / 48], [6, 20, 1 / 48]])[..., None]
    scenario = vehicles((0, 12, 7), (0, 3, 7), (0, 6, 20), forecasts=forecasts)
    controls = controls_for(config)
    observations = config.make_env().reset(options={"scenario": scenario})[0][None]
    features = controls.encode(observations)[1].features[0]
    inputs = dict(zip(controls.groups[1].inputs, features.T, strict=True))
    assert inputs["waiting_is_free"] == pytest.approx([0.93, 0, 0], abs=0.02)
    assert np.exp(inputs["log_stay"]) == pytest.approx([12.25, 3.25, 6.25], rel=0.01)
    for patience, first_kw in ((0, 6.6 * 0.07), (-1, 6.6), (1, 0)):
        (action,) = with_outputs(controls, 0, [0, patience])(observations)
        assert 3.3 * (action + 1) == pytest.approx([first_kw, 6.6, 6.6], abs=0.15)


def test_a_replayed_month_takes_its_typical_power_from_the_weeks_before_it_alone(tmp_path):
    def typical_kw(doubled_from):
        table = commuters("2024-01-01", "2024-05-31", a_day=12, charging_time=False)
        table["Energy (kWh)"] = np.where(table["Start"] < doubled_from, 10.0, 20.0)
        config = site(tmp_path, table, **{"replay.start": "2024-04-01", "tariff.holidays": {}})
        return [calendar(config, window)["typical_kw"][0] for window in config.site.windows]

    assert typical_kw("2024-05-01") == pytest.approx([12, 12])  # 120 kWh a day in ten hours
    april_kw, may_kw = typical_kw("2024-04-01")
    # 22 of the 23 busiest days before May have 240 kWh, and so have 22 of the 65 working days.
    assert (april_kw, may_kw) == pytest.approx([12, 12 * 87 / 65 * 46 / 45])


def test_an_agent_runs_on_a_lot_with_every_kind_of_equipment(small):
    _, network, weights = random_network(small["lot"])
    config = evgym.load_config("lot", EVERYTHING)
    for actor in (Actor(controls_for(config), network, weights), Actor(*random_network(config))):
        assert all(np.abs(actions).max() <= 1 for _, actions, _ in steps_of(config, actor))


def test_sharing_sites_cover_an_outage_over_their_links(small):
    def shortage_kwh(config):
        act = with_outputs(controls_for(config), 0, 0)
        return sum(info["shortage_kw"].sum() for *_, info in steps_of(config, act))

    config = small["sharing"].replace(outages=[{"start_hour": 10, "hours": 6, "sites": ["building-1"]}])
    assert shortage_kwh(config) < 0.2 * shortage_kwh(config.replace({"link.limit_kw": 0}))


def test_on_a_wiring_the_controls_see_the_lines_and_stay_within_them():
    """Three vehicles ask for 96 A of a 40 A pod, and the fourth has a line to itself."""
    pods = {
        name: {"amps": 40, "chargers": [{"lines": "AB", "count": count, "whole_amps": True}]}
        for name, count in (("full", 3), ("free", 1))
    }
    config = lot(wiring={"volts": 208, "equipment": pods})
    controls, env = controls_for(config), config.make_env()
    observation, _ = env.reset(options={"scenario": vehicles(*[(0, 9, 99)] * 4)})
    act = with_outputs(controls, REACH, np.array([[0.0, 0], [2.0, 0], [1.0, 0], [0.0, 0]]))
    observation, _, _, _, info = env.step(act(observation[None])[0])
    assert env.simulator.trace()["charger_kw"][0] / 0.208 == pytest.approx([0, 32, 8, 32])
    assert info["cut_wiring_kw"] == 0
    inputs = dict(zip(controls.groups[1].inputs, controls.encode(observation[None])[1].features[0].T, strict=True))
    assert inputs["line_loading"] == pytest.approx([1, 1, 1, 0.8])
    assert inputs["line_shortage"] == pytest.approx([1 - 40 / 96] * 3 + [0])
