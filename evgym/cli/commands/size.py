from pathlib import Path

from evgym.cli import options
from evgym.cli.output import deliver
from evgym.core.errors import InputError
from evgym.core.registry import families, resolve


def command(
    config: options.Config,
    seed: options.Seed = 0,
    sessions: options.Sessions = None,
    columns: options.Columns = None,
    tariff: options.Tariff = None,
    timezone: options.Timezone = None,
    settings: options.Set = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find how many chargers to install."""
    from evgym.parallel.executor import Executor

    loaded = options.configure(config, settings, sessions, tariff, timezone, columns)
    if loaded.family.sizing is None:
        sized = [name for name, family in families().items() if family.sizing]
        raise InputError(f"{config} is a {loaded.environment} config. Size takes one of: {', '.join(sized)}.")
    size = resolve(loaded.family.sizing)
    executor = Executor(jobs=jobs, progress=True, scheduler=scheduler)
    deliver(lambda _: size(loaded, seed, executor), out, f"size-{Path(config).stem}", force, as_json, executor)
