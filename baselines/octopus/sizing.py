"""The fewest chargers that serve everyone: section 6.1 of Ramos Muñoz and Jabbari."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evgym.core.seeds import evaluation_seeds
from evgym.envs.octopus.config import OctopusConfig
from evgym.envs.octopus.render import who_charges_when
from evgym.envs.octopus.vehicles import SERVED_WITHIN_KWH
from evgym.evaluation.policy import make_policy
from evgym.evaluation.rollout import run_episode
from evgym.parallel.executor import Executor
from evgym.reporting.pages import Column, Table
from evgym.reporting.report import Report

REFERENCE = "uncontrolled"
METHODS = (REFERENCE, "first-come", "early", "valley-filling", "augmented")


def with_chargers(config: OctopusConfig, count: int) -> OctopusConfig:
    """The same structure with `count` chargers of the last kind."""
    return config.replace({f"chargers.{len(config.chargers) - 1}.count": count})


def serves_everyone(config: OctopusConfig, method: str, seed: int) -> bool:
    """Steps the environment, and stops as soon as a vehicle leaves short or a charger knows that one will."""
    env, policy = config.make_env(), make_policy(method, config)
    observation, over = env.reset(seed=seed)[0], False
    policy.reset()
    while not over:
        observation, _, over, _, info = env.step(policy.act(observation))
        if info["unmet_kwh"] > SERVED_WITHIN_KWH and env.simulator.summary(0)["unserved"]:
            return False
        if policy.diagnostics().get("overloaded_chargers"):
            return False
    return not info["summary"]["unserved"]


def least_chargers(config: OctopusConfig, method: str, seeds: Sequence[int], most: int | None = None) -> int | None:
    """The fewest of the last kind that serve everyone on all these days, or None if `most` are too few.

    Every count is tried in turn: one more charger deals the vehicles out anew, and can fail where fewer did not.
    """
    days = list(seeds)
    for count in range(config.fewest_chargers, (config.vehicles if most is None else most) + 1):
        trial = with_chargers(config, count)
        failed = next((seed for seed in days if not serves_everyone(trial, method, seed)), None)
        if failed is None:
            return count
        days.insert(0, days.pop(days.index(failed)))  # the likeliest to fail again
    return None


def _sized(config: OctopusConfig, method: str, seeds: Sequence[int]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """A method's figures, and its trace of the first day."""
    if method == REFERENCE:
        chargers = cables = config.vehicles
    elif (count := least_chargers(config, method, seeds)) is None:
        return {"chargers": None, "daily_cost": None}, None
    else:
        config = with_chargers(config, count)
        chargers, cables = len(config.site.cables), int(config.site.cables.sum())
    policy = make_policy(method, config)
    episodes = [run_episode(config, policy, seed, keep_trace=seed == seeds[0]) for seed in seeds]
    bill, peak_kw = (float(np.mean([each.totals[key] for each in episodes])) for key in ("bill", "peak_kw"))
    hardware = chargers * config.sizing.charger_cost_per_day + (cables - chargers) * config.sizing.cable_cost_per_day
    electricity = bill / config.days_per_month
    figures = {
        "chargers": chargers,
        "cables": cables,
        "daily_cost": hardware + electricity,
        "hardware_cost": hardware,
        "electricity_cost": electricity,
        "bill": bill,
        "peak_kw": peak_kw,
    }
    return figures, episodes[0].trace


def size(config: OctopusConfig, seed: int, executor: Executor) -> Report:
    seeds = list(evaluation_seeds(seed, config.sizing.days))
    results = dict(zip(METHODS, executor.map(_sized, [(config, m, seeds) for m in METHODS], "Methods"), strict=True))
    methods = {name: figures for name, (figures, _) in results.items()}
    shared = {name: figures for name, figures in methods.items() if name != REFERENCE and figures["chargers"]}
    others = sum(kind.count or 0 for kind in config.chargers[:-1])
    days = "the day" if len(seeds) == 1 else f"all {len(seeds)} days"
    report = Report(
        title="How many octopus chargers" + (f": {config.description}" if config.description else ""),
        headline=f"No number of chargers of the last kind serves all {config.vehicles} vehicles on {days}.",
        parts=[_table(config, methods, days)],
        data={"methods": methods, "seeds": seeds, "config": config.model_dump(mode="json")},
        notes=[
            f"It takes {others + config.fewest_chargers} chargers to give every vehicle a cable.",
            f"A charger costs {config.sizing.charger_cost_per_day:g} {config.currency} a day, and each further cable "
            f"{config.sizing.cable_cost_per_day:g}: set your own under [sizing].",
            *([f"Only the last kind of charger was varied; the counts include the other {others}."] if others else []),
            *config.notes(),
        ],
        csv_files={"methods.csv": [{"method": name, **figures} for name, figures in methods.items()]},
    )
    if shared:
        best = min(shared, key=lambda name: (shared[name]["chargers"], shared[name]["daily_cost"]))
        report.headline = (
            f"{shared[best]['chargers']} chargers serve all {config.vehicles} vehicles on {days} with {best}, for "
            f"{shared[best]['daily_cost']:,.2f} {config.currency} a day. A single-cable charger for each vehicle "
            f"costs {methods[REFERENCE]['daily_cost']:,.2f}."
        )
        sized = with_chargers(config, shared[best]["chargers"] - others)
        report.parts.append(who_charges_when(sized, {best: results[best][1] or {}}))
    return report


def _table(config: OctopusConfig, methods: dict[str, dict[str, Any]], days: str) -> Table:
    columns = [
        Column("method", "Method"),
        Column("chargers", "Chargers", ",d"),
        Column("cables", "Cables", ",d"),
        Column("peak_kw", "Peak (kW)", ",.0f"),
        Column("hardware_cost", "Hardware"),
        Column("electricity_cost", "Electricity"),
        Column("daily_cost", f"Daily cost ({config.currency})"),
    ]
    caption = (
        f"Costs are means over the days. Electricity is the monthly bill over {config.days_per_month:g} days. "
        f"{REFERENCE} has a single-cable charger for each vehicle."
    )
    rows = [{"method": name, **figures} for name, figures in methods.items()]
    return Table(f"The fewest chargers that serve everyone on {days}", columns, rows, caption)
