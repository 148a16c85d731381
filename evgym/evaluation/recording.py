"""A policy's episodes as a Minari data set, for offline RL and imitation."""

import contextlib
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from evgym._version import __version__
from evgym.core.errors import InputError, require_extra
from evgym.core.seeds import MAX_EPISODES, TRAINING
from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import Policy, make_policy, name_of
from evgym.evaluation.rollout import play
from evgym.parallel.executor import Executor

MAX_ID_LENGTH = 200
_DATASET_ID = re.compile(r"(\w[-\w]+/)*\w[-\w]*-v\d+")
_ROOT_VARIABLE = "MINARI_DATASETS_PATH"
_BATCH_EPISODES = 256
"""Only so many episodes' actions are held at once."""


def record(
    config: EnvConfig, policy: Any, dataset_id: str, episodes: int, seed: int, executor: Executor, force: bool = False
) -> dict[str, Any]:
    """Write the data set where Minari keeps its own, and say what it holds.

    The episodes are training ones, so that an agent that learns from them has not seen what scores it.
    """
    require_extra("offline", "minari", "h5py", "PIL")
    import minari
    from minari.namespace import create_namespace, list_local_namespaces

    seeds, folder = _training_seeds(seed, episodes), _free_folder(dataset_id, force)
    scored, config = config, config.for_training()
    built = make_policy(policy, config)
    env = gymnasium.make(config.family.env_id, config=built.site(config))
    # Minari writes in place, so a run that stops would leave half a data set under the real name.
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=_folder_of("")) as unfinished:
        with _minari_writing_in(unfinished), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                [],
                env=env,
                eval_env=gymnasium.make(config.family.env_id, config=scored),
                algorithm_name=name_of(policy),
                description=f"{name_of(policy)} on evgym's {config.environment} environment."
                + " The policy saw each episode's future." * built.clairvoyant,
                requirements=[f"evgym>={__version__}"],
            )
        cost, notes = 0.0, []
        for each, actions, said in _played(config, built, seeds, executor):
            buffer = _replay(env, each, actions)
            dataset.update_dataset_from_buffer([buffer])
            cost -= sum(buffer.rewards)
            notes += [f"seed {each}: {text}" for text in said]
        steps = int(dataset.total_steps)
        if (namespace := dataset_id.rpartition("/")[0]) and namespace not in list_local_namespaces():
            create_namespace(namespace)
        if folder.exists():
            shutil.rmtree(folder)
        shutil.move(Path(unfinished, dataset_id), folder)
    figures = {"episodes": episodes, "steps": steps, "first_seed": seeds[0], "cost": cost / episodes}
    return {"dataset": dataset_id, "folder": folder, **figures, "notes": notes}


@contextlib.contextmanager
def _minari_writing_in(folder: str) -> Iterator[None]:
    """Minari takes its folder from the environment only."""
    before, os.environ[_ROOT_VARIABLE] = os.environ.get(_ROOT_VARIABLE), folder
    try:
        yield
    finally:
        del os.environ[_ROOT_VARIABLE]
        os.environ.update({} if before is None else {_ROOT_VARIABLE: before})


def _training_seeds(first: int, count: int) -> range:
    if not 1 <= count <= MAX_EPISODES:
        raise InputError(f"episodes is {count:,}. Ask for at least 1, and at most {MAX_EPISODES:,}.")
    if not 0 <= first <= len(TRAINING) - count:
        raise InputError(f"seed is {first}. Use one from 0 to {len(TRAINING) - count}.")
    return TRAINING[first : first + count]


def _folder_of(dataset_id: str) -> Path:
    from minari.storage import get_dataset_path

    try:
        return Path(get_dataset_path(dataset_id))
    except OSError as error:
        raise InputError(f"Minari's folder cannot be made: {error}. Set MINARI_DATASETS_PATH to another.") from None


def _free_folder(dataset_id: str, force: bool) -> Path:
    if len(dataset_id) > MAX_ID_LENGTH or not _DATASET_ID.fullmatch(dataset_id):
        raise InputError(
            f"'{dataset_id[:MAX_ID_LENGTH]}' is not a Minari id. "
            f"Write one like evgym/lot/mpc-v0, in at most {MAX_ID_LENGTH} characters."
        )
    folder = _folder_of(dataset_id)
    if folder.exists() and not (folder / "data" / "metadata.json").is_file():
        raise InputError(f"{folder} exists, and is not a data set. Choose another id.")
    if folder.exists() and not force:
        raise InputError(f"The data set {dataset_id} exists in {folder}. Choose another id, or give --force.")
    return folder


def _actions(config: EnvConfig, policy: Policy, seed: int) -> tuple[int, np.ndarray, list[str]]:
    episode, actions = play(config, policy, seed)
    return seed, np.array(actions), episode.warnings


def _played(
    config: EnvConfig, policy: Policy, seeds: range, executor: Executor
) -> Iterator[tuple[int, np.ndarray, list[str]]]:
    for start in range(0, len(seeds), _BATCH_EPISODES):
        tasks = [(config, policy, seed) for seed in seeds[start : start + _BATCH_EPISODES]]
        yield from executor.map(_actions, tasks, "Episodes")


def _replay(env: gymnasium.Env, seed: int, actions: np.ndarray) -> Any:
    """The actions are put into the action space first, so the stored ones give exactly the stored transitions."""
    from minari.data_collector import EpisodeBuffer

    space = env.action_space
    actions = (actions.clip(space.low, space.high) if isinstance(space, gymnasium.spaces.Box) else actions).astype(
        space.dtype
    )
    first, first_info = env.reset(seed=seed)
    observations, rewards, terminations, truncations, infos = zip(*map(env.step, actions), strict=True)
    stored: dict[str, Any] = {
        "observations": np.array([first, *observations]),
        "actions": actions,
        "infos": {name: np.array([info[name] for info in (first_info, *infos)]) for name in first_info},
    }
    return EpisodeBuffer(
        seed=seed, rewards=list(rewards), terminations=list(terminations), truncations=list(truncations), **stored
    )
