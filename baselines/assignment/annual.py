"""Figure 4 of Ferguson et al.: what Next Fit saves in a year of real prices, without a demand charge."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from evgym.baselines.assignment.sizing import trial_figures
from evgym.baselines.assignment.sweep import percent_saved, run_sweep
from evgym.baselines.assignment.trials import UNCONTROLLED
from evgym.core.errors import DataError
from evgym.envs.assignment.config import AssignmentConfig
from evgym.envs.common.config import load_config
from evgym.parallel.executor import Executor
from evgym.reporting.pages import Column, Table

PAPER_LIMIT = "under 5"


def node_configs(paths: Sequence[Path]) -> list[AssignmentConfig]:
    """One config for each series. If the files are not one series, those whose names differ only in digits are."""
    try:
        return [_config_for(paths)]
    except DataError:
        groups: dict[str, list[Path]] = {}
        for path in paths:
            for file in sorted(path.glob("[!.~]*")) if path.is_dir() else [path]:
                groups.setdefault(re.sub(r"\d+", "", file.name), []).append(file)
        if len(groups) < 2:
            raise
    return [_config_for(files) for files in groups.values()]


def _config_for(paths: Sequence[Path]) -> AssignmentConfig:
    config = cast(AssignmentConfig, load_config("assignment-energy", {"prices": {"file": list(paths)}}))
    return config.replace({"sizing.months": len(config.site.windows)})


def annual_saving(config: AssignmentConfig, seed: int, executor: Executor) -> dict[str, Any]:
    """Against the status quo without smart charging, each with its cheapest reliable number of chargers."""
    sweep = run_sweep(config, seed, executor, (UNCONTROLLED, "next-fit"))
    status_quo, next_fit = (sized.best for sized in sweep.methods.values())
    files, days = config.prices.file if config.prices else (), len(status_quo.served)
    name = files[0].name + f" and {len(files) - 1} more" * (len(files) > 1)
    return {
        "prices": name,
        "start": str(sweep.config.site.windows[0].start),
        "days": days,
        "saving": percent_saved(next_fit.daily_cost, status_quo.daily_cost),
        "saving_a_year": 365 * (status_quo.daily_cost - next_fit.daily_cost),
        "currency": sweep.config.currency,
        "methods": {trial.design.method: trial_figures(trial) for trial in (status_quo, next_fit)},
        "notes": sweep.config.notes() + [f"{name} has only {days} days, which stand for the year."] * (days < 365),
        "config": config.model_dump(mode="json"),
    }


def annual_table(nodes: list[dict[str, Any]]) -> Table:
    rows = [
        {
            **node,
            **{method: "{daily_cost:,.2f} ({chargers})".format(**row) for method, row in node["methods"].items()},
            "money": "{saving_a_year:,.0f} {currency}".format(**node),
        }
        for node in nodes
    ]
    columns = [
        Column("prices", "Prices"),
        Column("start", "From"),
        Column("days", "Days", "d"),
        Column(UNCONTROLLED, "Status quo"),
        Column("next-fit", "Next Fit"),
        Column("saving", "Saving (%)"),
        Column("money", "Saving a year"),
    ]
    caption = f"Total cost a day, with the chargers in brackets. The paper saves {PAPER_LIMIT}% at every node."
    return Table("Figure 4: the annual saving of Next Fit", columns, rows, caption)
