"""The stable classes from which another package builds an environment. `evgym.Family` then describes it."""

from evgym.core.settings import Settings
from evgym.envs.common.config import EnvConfig
from evgym.envs.common.env import SimulatorEnv
from evgym.envs.common.observation import Feature, Layout
from evgym.envs.common.presentation import Presentation
from evgym.envs.common.simulator import Simulator
from evgym.envs.common.vector import SimulatorVectorEnv
from evgym.reporting.pages import Column, Picture, Table

__all__ = [
    "Column",
    "EnvConfig",
    "Feature",
    "Layout",
    "Picture",
    "Presentation",
    "Settings",
    "Simulator",
    "SimulatorEnv",
    "SimulatorVectorEnv",
    "Table",
]
