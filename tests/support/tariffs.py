"""Tariffs with every part that needs a settlement, and the bill of a simulated load as `evgym bill` gives it."""

import json

import numpy as np
from hypothesis import strategies as st

import evgym
from evgym.data.series.model import Series
from evgym.tariffs.billing import bill_months
from evgym.tariffs.loading import load_tariff
from evgym.tariffs.model import Tariff
from support import SHARED_DATA

AFTERNOON = [{"hours": ["11:20-17:00"]}]  # it starts within a step


def whole_tariff(kw, kwh, **changes):
    """One of each part, for a meter with about this peak and this energy in a month."""
    falling = [{"up_to_kwh": kwh / 4, "price_per_kwh": 0.2}, {"up_to_kwh_per_kw": kwh / kw / 2, "price_per_kwh": 0.15}]
    values = {
        "name": "everything",
        "energy": [
            {"name": "day", "price_per_kwh": 0.14, "tiers": falling, "export_price_per_kwh": 0.03, "when": AFTERNOON},
            {"name": "night", "price_per_kwh": 0.07, "tiers": [{"up_to_kwh": kwh / 4, "price_per_kwh": 0.13}]},
        ],
        "demand": [
            {
                "name": "all",
                "price_per_kw": 9,
                "tiers": [{"up_to_kw": kw / 5, "price_per_kw": 0}],
                "ratchet_on": "overall",
            },
            {"name": "day", "price_per_kw": 3, "tiers": [{"up_to_kw": kw / 3, "price_per_kw": 8}], "periods": ["day"]},
        ],
        "ratchet": {"share": 0.9},
        "fixed_per_day": 1,
        "minimum_per_month": kwh / 10,
        "demand_window_minutes": 60,
    }
    return Tariff.parse(values | changes, "test")


@st.composite
def tariffs(draw, kw, kwh):
    return picked_tariff(lambda options: draw(st.sampled_from(options)), kw, kwh)


def picked_tariff(pick, kw, kwh):
    """Tiers that rise or fall, and end around this peak and this energy in a month. `pick` chooses from a list."""
    shares, prices = [0.1, 0.3, 0.6, 1.5], [0.02, 0.08, 0.15, 0.3]

    def energy_tier():
        daily, kinds = pick([False, True]), pick(["kwh", "kwh_per_kw", "kwh kwh_per_kw"])
        size = {"kwh": kwh, "kwh_per_kw": kwh / kw}
        limits = {f"up_to_{kind}": pick(shares) * size[kind] / (30 if daily else 1) for kind in kinds.split()}
        return {"price_per_kwh": pick(prices), "daily": daily, **limits}

    def period(name, **when):
        tiers = [energy_tier() for _ in range(pick([0, 1, 2]))]
        export = pick([None, 0.0, 0.05, 0.4])
        return {"name": name, "price_per_kwh": pick(prices), "tiers": tiers, "export_price_per_kwh": export, **when}

    def charge(name, ratchet_on, **when):
        daily = pick([False, True])
        price = [price / (30 if daily else 1) for price in (0, 4, 15)]
        tiers = [{"up_to_kw": pick(shares) * kw, "price_per_kw": pick(price)} for _ in range(pick([0, 1, 2]))]
        return {
            "name": name,
            "price_per_kw": pick(price),
            "tiers": tiers,
            "daily": daily,
            "ratchet_on": ratchet_on,
            **when,
        }

    span, days = pick([("day", 1), ("month", 30), ("year", 365)])
    values = {
        "name": "generated",
        "energy": [period("day", when=AFTERNOON), period("night")],
        "demand": [
            charge("all", "overall"),
            charge("day", pick(["own", "overall", None]), periods=["day"]),
        ],
        "ratchet": {"share": pick([0.5, 1.0])},
        "fixed_per_month": 20,
        f"minimum_per_{span}": pick([0, 0.1, 1]) * kwh * days / 30,
        "demand_window_minutes": pick([10, 15, 30, 60]),
    }
    return Tariff.parse(values, "generated")


def shared_tariffs():
    """Every record of every file."""
    for path in sorted((SHARED_DATA / "tariffs").glob("*.json")):
        content = json.loads(path.read_text())
        records = content if isinstance(content, list) else content.get("items", [content])
        for number in range(1, len(records) + 1):
            yield load_tariff(f"{path}#{number}" if len(records) > 1 else path)


def monthly_bills(tariff, clock, power_kw):
    edges_s = clock.start_s + 60 * clock.step_minutes * np.arange(len(power_kw) + 1)
    return bill_months(tariff, Series("load", edges_s, np.asarray(power_kw, float), clock.timezone))


def played(config, seed=0):
    """An episode of random actions: its summary and its trace. Each step's parts must add up to its reward."""
    env, over, paid = config.make_env(), False, 0.0
    parts = config.family.presentation.cost_parts
    env.reset(seed=seed)
    generator = np.random.default_rng(seed)
    while not over:
        observation, reward, over, _, info = env.step(generator.uniform(-1, 1, env.action_space.shape))
        assert abs(sum(info[part] for part in parts) + reward) < 1e-6 and np.abs(observation).max() <= 1
        paid -= reward
    summary = info["summary"]
    np.testing.assert_allclose([paid, sum(summary[part] for part in parts)], summary["cost"], atol=1e-6)
    return summary, env.simulator.trace()


def assert_the_oracle_bounds(config, rivals):
    """It pays what it planned, and neither it nor a rival gets under its bound. Return its figures."""
    rows = evgym.compare(config, ["oracle", *rivals], episodes=1, progress=False).episodes.set_index("policy")
    oracle = rows.loc["oracle"]
    slack = 1e-4 * abs(oracle["cost"])
    assert abs(oracle["cost"] - oracle["objective"]) <= slack
    assert min(*rows.loc[["oracle", *rivals], "cost"], played(config)[0]["cost"]) >= oracle["lower_bound"] - slack
    return oracle
