import contextlib
import sys
from typing import Annotated

import typer

from evgym.cli import options
from evgym.core.errors import InputError


def command(
    config: options.Config,
    policy: Annotated[str, typer.Option(metavar="NAME", help="A name, module:attribute or a training folder.")],
    dataset: Annotated[str, typer.Option(metavar="ID", help="The data set's id, such as evgym/lot/mpc-v0.")],
    episodes: Annotated[int, typer.Option(help="How many episodes to record.")] = 10,
    seed: Annotated[int, typer.Option(help="The first episode, counted among those kept for training.")] = 0,
    sessions: options.Sessions = None,
    columns: options.Columns = None,
    tariff: options.Tariff = None,
    timezone: options.Timezone = None,
    settings: options.Set = None,
    allow_unsafe_pickle: options.AllowUnsafePickle = False,
    jobs: Annotated[int, typer.Option(help="How many processes work at once.")] = 1,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write a policy's episodes as a Minari data set, in MINARI_DATASETS_PATH or ~/.minari/datasets."""
    from evgym.core.storage import to_json
    from evgym.evaluation.recording import record
    from evgym.parallel.executor import Executor

    loaded = options.configure(config, settings, sessions, tariff, timezone, columns)
    chosen = list((options.chosen_policies(policy, loaded, allow_unsafe_pickle) or {}).values())
    if len(chosen) != 1:
        raise InputError(f"--policy is '{policy}'. Give one policy for each data set.")
    # What a user's policy prints must not break the JSON.
    with Executor(jobs=jobs, progress=True, scheduler=scheduler) as executor, contextlib.redirect_stdout(sys.stderr):
        found = record(loaded, chosen[0], dataset, episodes, seed, executor, force)
    if as_json:
        print(to_json(found), end="")
        return
    print(
        f"Wrote {found['steps']:,} steps to {found['folder']}. An episode cost {found['cost']:,.2f} {loaded.currency} "
        f'on average. Load them with minari.load_dataset("{dataset}").',
        *found["notes"],
        sep="\n",
    )
