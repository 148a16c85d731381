"""The whitened search."""

import numpy as np
import pytest

from evgym.agents import checkpoint, learners
from evgym.agents.controls import controls_for
from evgym.agents.directions import Directions, uphill
from evgym.agents.network import Actor
from evgym.agents.rollouts import make_vector_env, survey
from evgym.agents.settings import settings_for
from evgym.agents.sites import Sites
from evgym.agents.training import train
from support.lots import BUSY_DAY, lot

DRIVERS = {**BUSY_DAY, "chargers": 8, "step_minutes": 60, "drivers": {"regulars": 20}, "driver_history": True}


def test_each_group_climbs_as_far_however_little_it_matters():
    generator, group = np.random.default_rng(0), np.arange(4000) % 2
    directions = generator.standard_normal((4000, 4)) * (group[:, None] == [0, 0, 1, 1])
    step = uphill(directions, group, directions @ [3000, -4000, 0.004, 0.003])
    assert step / 2 == pytest.approx([0.6, -0.8, 0.8, 0.6], abs=0.06)


def test_a_direction_moves_one_of_the_sites_groups_and_no_mix_of_inputs_much_more_than_another():
    config = lot(**DRIVERS, battery={"capacity_kwh": 20, "power_kw": 10})
    sites, generator = Sites(config, settings_for(config, {"episode_days": 1}), 0), np.random.default_rng(0)
    network, controls = survey(sites, generator)[0], controls_for(lot(**DRIVERS))
    directions, group = Directions.of(sites, network).draw(generator, 600, controls.groups)
    tensors = network.split(directions)
    for number, name in enumerate(network.heads):
        assert (tensors[f"{name}.output_weight"].any(axis=(1, 2)) == (group == number)).all()
    assert set(group) == {0, 1}

    envs, rows = make_vector_env(config, 8), []
    observations, idle = envs.reset(seed=0)[0], Actor(controls_for(config), network, 0 * directions[0])
    for _ in range(23):
        observations = envs.step(idle(observations))[0]
        rows.append(idle.controls.encode(observations)[0].features[:, 0])
    head = network.heads["site"]
    inputs = (np.concatenate(rows)[:, head.columns(controls.groups[0])] - head.mean) / head.spread
    moved = inputs @ tensors["site.output_weight"][group == 0, 0].T
    steepest = np.linalg.norm(moved, 2) ** 2 / moved.size
    assert steepest < 0.5 * np.linalg.norm(inputs, 2) ** 2 / len(inputs)


def test_short_episodes_come_first_and_a_resumed_run_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    config, days, play = lot(**{**DRIVERS, "days": 2}), [], learners.play
    monkeypatch.setattr(
        learners, "play", lambda envs, *more: days.append(envs.unwrapped.config.days) or play(envs, *more)
    )
    settings = {"steps": 1900, "envs": 4, "episode_days": 1, "validation_episodes": 2, "progress": False}
    settings["warm_start"] = "none"
    train(config, tmp_path / "unbroken", **settings)
    assert days == [1] * 7 + [2] * 7  # an update plays 96 steps a day

    def stop(run, folder, save=checkpoint.Run.save):
        save(run, folder)
        ends.append(run.weights[-1])
        if len(ends) == 4:
            raise KeyboardInterrupt

    ends = []
    monkeypatch.setattr(checkpoint.Run, "save", stop)
    with pytest.raises(KeyboardInterrupt):
        train(config, tmp_path / "broken", **settings)
    train(config, tmp_path / "broken", **settings)
    train(config, tmp_path / "again", **settings)
    np.testing.assert_array_equal(ends[5], ends[-1])
    assert (ends[5] != ends[3]).any()
