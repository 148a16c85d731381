"""Gymnasium environments for electric-vehicle charging at workplaces.

Importing the package registers the environments. Everything else loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from evgym._version import __version__
from evgym.core.errors import ActionError, ConfigError, DataError, EvgymError, InputError, SolverError
from evgym.core.registry import Family, register_family, resolve
from evgym.families import BUNDLED

if TYPE_CHECKING:
    from evgym.envs.common.config import load_config, register
    from evgym.evaluation.comparison import compare
    from evgym.evaluation.policy import Policy, make_policy, wrapped
    from evgym.evaluation.result import Comparison

__all__ = [
    "ActionError",
    "Comparison",
    "ConfigError",
    "DataError",
    "EvgymError",
    "Family",
    "InputError",
    "Policy",
    "SolverError",
    "__version__",
    "compare",
    "load_config",
    "make_policy",
    "register",
    "register_family",
    "wrapped",
]

_LAZY = {
    "Comparison": "evgym.evaluation.result",
    "Policy": "evgym.evaluation.policy",
    "compare": "evgym.evaluation.comparison",
    "load_config": "evgym.envs.common.config",
    "register": "evgym.envs.common.config",
    "make_policy": "evgym.evaluation.policy",
    "wrapped": "evgym.evaluation.policy",
}


def __getattr__(name: str) -> Any:
    if name == "wrappers":
        return importlib.import_module("evgym.wrappers")
    if name not in _LAZY:
        raise AttributeError(f"module 'evgym' has no attribute {name!r}")
    return resolve(f"{_LAZY[name]}:{name}")


for _family in BUNDLED.values():
    register_family(_family)
