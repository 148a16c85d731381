import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evgym.cli import options
from evgym.cli.output import default_folder, deliver
from evgym.core.errors import InputError

if TYPE_CHECKING:
    from evgym.reporting.report import Report


def command(
    config: options.Config,
    algo: Annotated[
        str | None, typer.Option(metavar="NAME", help="ars (the default), ppo, sac or maskable-ppo.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Environment steps for each seed. Repeatable to the bit.")] = None,
    minutes: Annotated[float | None, typer.Option(help="Minutes for all the training. Default: 2.")] = None,
    seeds: Annotated[int, typer.Option(help="How many agents to train, from --seed on.")] = 1,
    warm_start: Annotated[
        str | None, typer.Option(metavar="POLICY", help="Imitate this policy first, or none.")
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--param", metavar="KEY=VALUE", help="Override a training setting; repeatable.")
    ] = None,
    policies: options.Policies = None,
    episodes: options.Episodes = None,
    seed: Annotated[int, typer.Option(help="The first seed of training, and of the compared episodes.")] = 0,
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
    """Train an agent, compare it with the baselines, and write a report. After a stop, the same command resumes."""
    from evgym.agents.report import AGENT, training_report
    from evgym.agents.training import Training, best_run
    from evgym.core.seeds import evaluation_seeds
    from evgym.evaluation.comparison import choose_policies, prepare, prepare_others, run_comparison
    from evgym.evaluation.reuse import Reuse, bundled
    from evgym.parallel.executor import Executor

    loaded = options.configure(config, settings, sessions, tariff, timezone, columns)
    evaluation_seeds(seed, 1 if episodes is None else episodes)
    if months := list(loaded.months(seed, episodes).values()):  # the agent learns from the dates just before these
        loaded = loaded.for_months(months[0], months[-1])
    flags = {"algo": algo, "steps": steps, "minutes": minutes, "warm_start": warm_start}
    given = options.pairs(parameters, "--param") | {key: value for key, value in flags.items() if value is not None}
    typed = shlex.join(["evgym", *sys.argv[1:]]) if "train" in sys.argv[1:2] else None
    training = Training.of(loaded, given, range(seed, seed + seeds), typed)
    executor = Executor(jobs=jobs, progress=True, scheduler=scheduler)
    rivals = choose_policies(loaded, options.chosen_policies(policies, loaded, allow_unsafe_pickle), score)
    if AGENT in rivals:
        raise InputError(f"The name '{AGENT}' is kept for the new agent. Write ./{AGENT} for a folder of that name.")
    name = f"train-{Path(config).stem}"
    folder = out or next(filter(training.resumes_in, sorted(Path("runs").glob(f"{name}*"))), default_folder(name))

    def work(folder: Path) -> "Report":
        # Built first, so that a wrong name costs no training, and so that --force can replace a folder among them.
        ready, reuse = prepare_others(rivals, loaded, bool(months)), Reuse(cache)
        baselines = [] if months else [policy for policy in rivals.values() if bundled(policy, loaded)]
        reuse.tune([(policy, loaded) for policy in baselines], executor)  # a teacher among them is then tuned too
        for policy in baselines:
            prepare(policy, loaded, by_month=False)
        runs = training.run(folder, jobs or 1, scheduler, force, progress=True)
        compared = {AGENT: training.agent(best_run(runs)), **ready}
        return training_report(training, runs, run_comparison(loaded, compared, episodes, seed, executor, score, reuse))

    deliver(work, folder, name, force, as_json, executor)
    training.forget_checkpoints(folder)
