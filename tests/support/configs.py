"""Tiny configs of each environment, far from its defaults. A seed gives one."""

import random

import evgym
from support.lots import EVERYTHING
from support.tariffs import picked_tariff

DAYS = ["2019-01-15", "2019-03-10", "2019-04-30", "2019-06-17", "2019-08-03", "2019-11-03", "2019-12-31"]
"""Each season, weekends, the ends of months and both changes of the clocks."""


def random_config(environment, seed):
    pick = random.Random(f"{environment} {seed}").choice
    settings = {"lot": _lot, "assignment": _assignment, "octopus": _octopus, "sharing": _sharing}[environment](pick)
    return evgym.load_config({"environment": environment, "timezone": "America/Los_Angeles", **settings})


def _tariff(pick, kw, kwh):
    kind = pick(["bundled", "one peak", "tiers"])
    if kind == "bundled":
        return pick(["pge-e19-2019", "quddus-2018", "sce-tou-gs3-2018", "sce-tou-gs3-2019"])
    if kind == "tiers":
        return picked_tariff(pick, kw, kwh)
    when = [{"hours": [pick(["08:00-12:00", "12:00-18:00", "16:00-21:00"])]}]
    energy = [
        {"name": "dear", "price_per_kwh": pick([0.1, 0.3, 0.6]), "when": when},
        {"name": "cheap", "price_per_kwh": pick([0, 0.05, 0.1])},
    ]
    demand = [{"name": "peak", "price_per_kw": pick([2, 25]), **pick([{}, {"periods": ["dear"]}])}]
    return {"name": kind, "energy": energy, "demand": pick([[], demand, demand])}


def _lot(pick):
    wiring = {key: EVERYTHING[key] for key in ("charger_groups", "circuits", "phase_limit_kw")}
    parts = ("building", "solar", "battery", "current", "vehicles", "vehicle_to_grid", "carbon", "export_price_per_kwh")
    extras = {key: EVERYTHING[key] for key in parts} | {"guarantee": {"kw": 1.5, "kwh": 6}}
    equipped = pick([False, True])
    return {
        "tariff": _tariff(pick, 20, 2000),
        "start": pick(DAYS),
        "days": 1,
        "step_minutes": pick([30, 60, 60]),
        "limit_kw": pick([8, 20, 60]),
        "arrivals": {"per_day": [pick([2, 5, 9])] * 7},
        "information": pick(["blind", "declared", "full"]),
        "unmet_price_per_kwh": pick([0.05, 0.3, 1, 10]),
        "scenario_mpc": {"scenarios": 2},
        **pick([{}, {}, {"driver_history": True}, {"driver_history": True, "drivers": {"regulars": 6}}]),
        **(wiring if equipped and pick([False, False, True]) else {"chargers": pick([1, 3, 8])}),
        **{key: value for key, value in extras.items() if equipped and pick([False, False, True])},
    }


def _assignment(pick):
    prices = [{"tariff": _tariff(pick, 30, 3000)}, {"price_per_kwh": pick([-0.02, 0.1]), "demand_price_per_kw": 15}]
    return {
        **pick([prices[0], *prices]),
        "start": pick(DAYS),
        "days": pick([1, 2, 3]),
        "chargers": pick([1, 2, 4]),
        "charger_kw": pick([3.3, 6.6, 11]),
        "start_hour": pick([6, 8, 13]),
        "hours": pick([4, 9]),
        "step_minutes": pick([30, 60]),
        "demand_charges": pick([True, True, False]),
        "smart_charging": pick([True, True, False]),
        "refusal_price_per_kwh": pick([0, 0.2, 1, 5]),
        "arrivals": {"per_day": pick([2, 5, 9]), "request_kwh": pick([6.6, 13.2, [3.3, 9.9, 33]])},
        "building": {"mean_kw": pick([0, 20, 400])},
    }


def _octopus(pick):
    models = [{}, {"rate_kw": 7.2, "battery_kwh": 60}, {"battery_kwh": 8}, {"rate_kw": 3.3, "initial_charge": 0.5}]
    return {
        "tariff": _tariff(pick, 15, 1000),
        "day": pick(DAYS),
        "step_minutes": pick([30, 60]),
        "vehicles": pick([1, 4, 9]),
        "chargers": [{"cables": pick([1, 4, 8]), "output_kw": pick([7.2, 11])}],
        "fleet": [pick(models), pick(models)],
        "partial_power": pick([False, False, True]),
        "information": pick(["ahead", "on-arrival"]),
        "unmet_price_per_kwh": pick([0.05, 0.3, 1, 10]),
        "flat_price_per_kwh": pick([0, 20]),
        "office_kw": pick([0, 10]),
        "oracle": {"time_limit_s": 1},
    }


def _sharing(pick):
    buildings, stations = pick([(1, 0), (0, 1), (1, 1), (1, 1), (2, 1)])
    return {
        "tariff": _tariff(pick, 150, 50_000),
        "start": pick(DAYS),
        "hours": pick([2, 6, 11]),
        "buildings": buildings,
        "stations": stations,
        "variability": pick([0, 0.15, 0.5]),
        "building": {
            "solar_kw": pick([0, 18, 300]),
            "import_limit_kw": pick([60, 200]),
            "generator": {"fuel_kw": pick([0, 281])},
            "battery": {"capacity_kwh": pick([0, 100]), "start_level": pick([0.2, 0.7])},
        },
        "station": {"swap_batteries": pick([0, 3, 10]), "traffic": pick([3.75, 15])},
        "link": {"limit_kw": pick([0, 20, 100])},
        "grid": pick([{}, {}, {"limit_kw": 90}]),
        "outages": pick([[], [], [{"start_hour": 1, "hours": 1}]]),
        "prices": {"shortage_per_kwh": pick([1, 5, 50]), "sell_share": pick([0, 0.6, 1])},
        "plan": {"scenarios": 2},
    }
