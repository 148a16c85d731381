"""A config of each environment whose episodes take milliseconds."""

import gymnasium

import evgym

SMALL = {
    "lot": {"days": 1, "chargers": 12, "arrivals.per_day": [14] * 7},
    "assignment": {"days": 2, "chargers": 5, "arrivals.per_day": 11},
    "octopus": {"vehicles": 12},
    "sharing": {"buildings": 2, "stations": 1},
}


def small_config(name):
    return evgym.load_config(name, SMALL[name])


def native(config, count=3, autoreset_mode="SameStep", **options):
    return gymnasium.make_vec(config.family.env_id, count, config=config, autoreset_mode=autoreset_mode, **options)
