"""What a wrapper needs of the environment inside it."""

from typing import Any

from evgym.core.errors import InputError
from evgym.envs.common.config import EnvConfig
from evgym.envs.common.simulator import Simulator


def simulator_of(env: Any, wrapper: object) -> Simulator:
    simulator = getattr(env.unwrapped, "simulator", None)
    if not isinstance(simulator, Simulator):
        raise InputError(
            f"{type(wrapper).__name__} needs one of evgym's environments, not {type(env.unwrapped).__name__}. "
            "Use gymnasium.make, or gymnasium.make_vec without a vectorization_mode."
        )
    return simulator


def plain_config(env: Any, wrapper: object) -> EnvConfig:
    """The config of an environment whose observations no other wrapper has changed."""
    simulator_of(env, wrapper)
    if env.observation_space != env.unwrapped.observation_space:
        raise InputError(f"{type(wrapper).__name__} reads the plain observation. Put the other wrappers outside it.")
    config: EnvConfig = env.unwrapped.config
    return config
