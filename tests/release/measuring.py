"""The measurements that `record.py` takes of a release, and the tests take again of today's package."""

import inspect
import pkgutil
import re
from functools import cache, reduce
from pathlib import Path

import gymnasium
import numpy as np

import evgym

SEED = 7
STEPS_AFTER_AUTORESET = 40
# A config reports one error, so a table that lacks these would hide an unknown key further in.
REQUIRED_KEYS = {
    "sessions": {"file": __file__},
    "tariff": {"name": "flat", "energy": [{"name": "all", "price_per_kwh": 0.1}]},
    "energy[]": {"name": "all", "price_per_kwh": 0.1},
    "demand[]": {"name": "peak", "price_per_kw": 1},
}


def digest(values):
    """The length of the values as one vector, and its projection on a random one.

    The projection changes when any entry changes or moves. Unlike a hash, it barely feels rounding in the last bit.
    """
    flat = np.asarray(values, float).ravel()
    weights = np.random.RandomState(0).uniform(-1, 1, flat.size)  # NumPy has frozen this generator's stream
    return [float(f"{figure:.9g}") for figure in (np.sqrt(np.square(flat).sum()), (flat * weights).sum())]


def describe_space(space):
    described = {"kind": type(space).__name__, "shape": str(space.shape), "dtype": str(space.dtype)}
    bounds = [name for name in ("low", "high", "start", "n", "nvec") if hasattr(space, name)]
    return described | {name: digest(getattr(space, name)) for name in bounds}


def random_action(space, generator):
    # Not `space.sample()`, whose draws may change with Gymnasium's version.
    if isinstance(space, gymnasium.spaces.Box):
        return generator.uniform(space.low, space.high).astype(space.dtype)
    return generator.randint(space.nvec if space.shape else space.n)


def play_single(env_id, config):
    """One episode of a random policy."""
    env, generator = gymnasium.make(env_id, config=config), np.random.RandomState(SEED)
    observations, rewards, infos, over = [env.reset(seed=SEED)[0]], [], [], False
    while not over:
        observation, reward, terminated, truncated, info = env.step(random_action(env.action_space, generator))
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
        over = terminated or truncated
    features = vars(env.unwrapped.view(np.stack(observations)))
    return {
        "observation_space": describe_space(env.observation_space),
        "action_space": describe_space(env.action_space),
        "steps": len(rewards),
        "terminated": bool(terminated),
        "features": {name: digest(values) for name, values in features.items()},
        "observations": digest(observations),
        "cost": -sum(rewards),
        "rewards": digest(rewards),
        "summary": {name: float(value) for name, value in info.pop("summary").items()},
        "info": {name: digest([each[name] for each in infos]) for name in info},
    }


def play_vector(env_id, config, autoreset_mode):
    """Two sub-environments under a random policy, until both are well into a later episode."""
    envs = gymnasium.make_vec(env_id, num_envs=2, config=config, autoreset_mode=autoreset_mode)
    generator = np.random.RandomState(SEED)
    observations, rewards, ends, infos, summaries = [envs.reset(seed=SEED)[0]], [], [], [], {}
    steps_left = STEPS_AFTER_AUTORESET
    while steps_left:
        observation, reward, terminated, truncated, info = envs.step(random_action(envs.action_space, generator))
        observations.append(observation)
        rewards.append(reward)
        ends.append([terminated, truncated])
        infos.append(info)
        for slot in np.flatnonzero(terminated | truncated):
            summary = info.get("final_info", info)["summary"]
            totals = {name: float(values[slot]) for name, values in summary.items() if not name.startswith("_")}
            if "final_obs" in info:
                totals["final_obs"] = digest(info["final_obs"][slot])
            summaries.setdefault(f"slot {slot}", totals)
        steps_left -= len(summaries) == envs.num_envs
    names = [name for name in infos[0] if not name.startswith("_")]
    return {
        "observation_space": describe_space(envs.observation_space),
        "action_space": describe_space(envs.action_space),
        "steps": len(rewards),
        "ends": digest(ends),
        "observations": digest(observations),
        "rewards": digest(rewards),
        "summaries": summaries,
        # An entry means nothing where its mask is off.
        "info": {name: digest([np.where(each[f"_{name}"], each[name], 0) for each in infos]) for name in names},
    }


def cost_of(policy, config):
    result = evgym.compare(config, {policy: policy}, episodes=1, seed=SEED, score=False, progress=False)
    return float(result.table.loc[policy, "cost"])


def key_paths(value, prefix=""):
    """Every key in some JSON, as in `rows[].paper`. Which packages' versions are listed depends on the machine."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{prefix}[]")}
    if not isinstance(value, dict) or prefix == "versions":
        return set()
    paths = {f"{prefix}.{key}".removeprefix("."): item for key, item in value.items()}
    return set(paths).union(*(key_paths(item, path) for path, item in paths.items()))


def flags_in(help_text):
    """Those in the left column, not those that a description mentions."""
    return {
        flag for column in re.findall(r"^  (-\S+(?: \S+)*)", help_text, re.M) for flag in re.findall(r"-[\w-]+", column)
    }


@cache
def _instances():
    from evgym.envs.multiagent import parallel_env

    configs = {f"{name}_config": evgym.load_config(name) for name in ("lot", "assignment", "octopus", "sharing")}
    envs = {name.replace("config", "env"): config.make_env() for name, config in configs.items()}
    for env in envs.values():
        env.reset(seed=0)
    return {
        **configs,
        **envs,
        "parallel_env": parallel_env("octopus", vehicles=4),
        "vector_env": gymnasium.make_vec("evgym/WorkplaceLot-v0", days=1),
    }


def find(name):
    """A dotted name under `evgym`, or under one of the objects that the docs' examples hold, such as `lot_config`."""
    root, *attributes = name.split(".")
    return pkgutil.resolve_name(name) if root == "evgym" else reduce(getattr, attributes, _instances()[root])


def parameters_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "by_position": [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD],
        "by_keyword": [
            each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        ],
        "required": [
            each.name
            for each in parameters
            if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ],
        "any_keyword": any(each.kind is each.VAR_KEYWORD for each in parameters),
    }


def knows_setting(environment, key):
    """Whether a config may hold a key such as `circuits[].name`. Its value may be refused, but not the key."""
    values = None
    for part in reversed(key.split(".")):
        if values:
            values = REQUIRED_KEYS.get(part, {}) | values
        values = {part.removesuffix("[]"): [values] if part.endswith("[]") and values else values}
    try:
        evgym.load_config({"environment": environment, **values})
    except evgym.ConfigError as error:
        return "unknown key" not in str(error)
    return True


def run_examples(blocks):
    """The blocks of one page. A TOML block starts with the name under which later blocks read it."""
    namespace, registered = {"__name__": "example"}, set(gymnasium.registry)
    try:
        for language, text in blocks:
            if language == "toml":
                Path(text.split()[1]).write_text(text, encoding="utf-8")
            else:
                exec(compile(text, "example", "exec"), namespace)
    finally:
        for env_id in set(gymnasium.registry) - registered:
            del gymnasium.registry[env_id]
