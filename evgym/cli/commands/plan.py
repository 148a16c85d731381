from pathlib import Path
from typing import Annotated

import typer

from evgym.cli import options
from evgym.cli.output import deliver
from evgym.core.errors import InputError


def command(
    config: options.Config,
    seed: Annotated[int, typer.Option(help="The seed of the samples.")] = 0,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="When to stop with the best plan so far.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Stop once the gap is at most this, such as 0.01 for 1%.")
    ] = None,
    tariff: options.Tariff = None,
    timezone: options.Timezone = None,
    settings: options.Set = None,
    jobs: Annotated[
        int | None, typer.Option(help="How many processes work at once. Default: one a core, up to 8.")
    ] = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Commit a sharing network's devices a day ahead, with bounds on the cost. Ctrl-C keeps the best plan so far."""
    from evgym.baselines.sharing.plan_report import plan_report
    from evgym.baselines.sharing.saa import plan
    from evgym.parallel.executor import Executor
    from evgym.parallel.spare_cores import usable_cores

    loaded = options.configure(config, settings, None, tariff, timezone)
    if loaded.environment != "sharing":
        raise InputError(f"{config} is a {loaded.environment} config. Plan takes a sharing config, such as 'sharing'.")
    if time_limit is not None:
        loaded = loaded.replace({"plan.time_limit_s": time_limit})
    if gap is not None:
        loaded = loaded.replace({"plan.gap": gap})
    if jobs is None:
        jobs = 1 if scheduler else usable_cores()
    executor = Executor(jobs=jobs, progress=True, scheduler=scheduler)
    name = f"plan-{Path(config).stem}"
    deliver(lambda _: plan_report(plan(loaded, seed, executor)), out, name, force, as_json, executor)
