from pathlib import Path

from evgym.cli import options
from evgym.cli.output import deliver


def command(
    config: options.Config,
    policies: options.Policies = None,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    score: options.Score = True,
    sessions: options.Sessions = None,
    columns: options.Columns = None,
    tariff: options.Tariff = None,
    timezone: options.Timezone = None,
    settings: options.Set = None,
    allow_unsafe_pickle: options.AllowUnsafePickle = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: options.Cache = True,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run policies on the same episodes, and write a report."""
    from evgym.evaluation.comparison import run_comparison
    from evgym.evaluation.reuse import Reuse
    from evgym.parallel.executor import Executor

    loaded = options.configure(config, settings, sessions, tariff, timezone, columns)
    executor = Executor(jobs=jobs, progress=True, scheduler=scheduler)
    names = options.chosen_policies(policies, loaded, allow_unsafe_pickle)
    deliver(
        lambda _: run_comparison(loaded, names, episodes, seed, executor, score, Reuse(cache)).report(),
        out,
        f"compare-{Path(config).stem}",
        force,
        as_json,
        executor,
    )
