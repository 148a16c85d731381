"""The families of environments, each with lazy references to its parts."""

import importlib
import re
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, reduce
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

import gymnasium

from evgym.core.errors import ConfigError, InputError, suggest

ENTRY_POINT_GROUP = "evgym.environments"
_OWN_CONFIGS = "evgym.configs"


def resolve(reference: str) -> Any:
    """Import `module:attribute`."""
    module, _, attribute = reference.partition(":")
    return reduce(getattr, attribute.split("."), importlib.import_module(module))


def resolve_users(reference: str) -> Any:
    """Import a user's `module:attribute`, which may be in the working folder."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # a console script does not look in the working folder
    return resolve(reference)


@dataclass(frozen=True, kw_only=True)
class Family:
    """One environment with its configs and baselines.

    Parts are given as `module:attribute`, and are imported when they are first used.
    """

    name: str
    """What a config's `environment` says. It is also the name of the default config."""
    env_id: str
    """The Gymnasium id."""
    entry_point: str
    """The `SimulatorEnv` class."""
    vector_entry_point: str
    """The `SimulatorVectorEnv` class."""
    config_entry_point: str
    """The `EnvConfig` class."""
    presentation_entry_point: str
    """The `Presentation`, which says how results are shown."""
    configs: str = _OWN_CONFIGS
    """The package whose TOML files are the bundled configs."""
    policies: Mapping[str, str]
    """The baselines by name. Scores need one named `oracle`."""
    reference_policy: str
    """The name of the baseline that stands for today's practice."""
    same_hardware_policy: str | None = None
    """Where the reference has other hardware: the plain baseline that scores 0 if the oracle does not beat that."""
    on_request: tuple[str, ...] = ()
    """The names of the baselines that a comparison runs only when they are asked for."""
    controls: str | None = None
    """The `Controls` class through which `evgym train` learns."""
    random_config: str | None = None
    """The function of a config and a NumPy generator that draws a site for the training setting `sites`."""
    site_facts: str | None = None
    """The function that gives a config's size and prices by name, of which an agent records the ranges it has seen."""
    pretrained_name: str | None = None
    """Where several agents come with evgym: the function that names the one for a config."""
    sizing: str | None = None
    """The function behind `evgym size`."""
    study: str | None = None
    """The function behind `evgym reproduce`."""

    def __post_init__(self) -> None:
        if unknown := {self.reference_policy, *self.on_request} - self.policies.keys():
            raise InputError(f"The family '{self.name}' names {sorted(unknown)}. Add them to its policies.")

    @property
    def config_class(self) -> Any:
        """The class that `config_entry_point` names."""
        return resolve(self.config_entry_point)

    @property
    def presentation(self) -> Any:
        """The object that `presentation_entry_point` names."""
        return resolve(self.presentation_entry_point)

    @property
    def usual_policies(self) -> list[str]:
        """The baselines that a comparison runs unless it is given others."""
        return [name for name in self.policies if name not in self.on_request]


_REGISTERED: dict[str, Family] = {}


def register_family(family: Family) -> None:
    """Make a family known to evgym, and its id to Gymnasium. Registering the same one again does nothing."""
    if _REGISTERED.get(family.name) == family:
        return
    if family.name in _REGISTERED or any(family.env_id == other.env_id for other in _REGISTERED.values()):
        raise InputError(f"The name '{family.name}' or the id {family.env_id} belongs to another family. Change it.")
    register_id(family.env_id, family)
    _REGISTERED[family.name] = family


def register_id(env_id: str, family: Family, **kwargs: Any) -> None:
    gymnasium.register(env_id, family.entry_point, vector_entry_point=family.vector_entry_point, kwargs=kwargs)


def registered_as(env_id: str) -> tuple[Family, dict[str, Any]] | None:
    """The family and the keywords behind a Gymnasium id, which may start with a `module:` that registers it."""
    module, _, name = env_id.rpartition(":")
    if name not in gymnasium.registry and not re.search(r"-v\d+$", name):
        return None
    known = families()
    if module:
        try:
            resolve_users(f"{module}:__name__")
        except (ImportError, TypeError) as error:
            raise ConfigError(f"'{env_id}': the module '{module}' cannot be imported: {error}.") from None
    if (spec := gymnasium.registry.get(name)) is None:
        points = {family.entry_point for family in known.values()}
        ids = [key for key, each in gymnasium.registry.items() if each.entry_point in points]
        raise ConfigError(
            f"'{env_id}' is neither a file nor a registered id. {suggest(name, ids)} "
            f"If a module of yours registers it, write module:{name}."
        )
    for family in known.values():
        if spec.entry_point == family.entry_point or spec.entry_point is resolve(family.entry_point):
            if spec.additional_wrappers or spec.max_episode_steps:
                raise ConfigError(
                    f"'{env_id}' is registered with wrappers or a time limit, which a config cannot hold. "
                    f"Use {family.env_id} or a config, and give the wrappers with evgym.wrapped(policy, wrapper)."
                )
            return family, {key: value for key, value in spec.kwargs.items() if key != "render_mode"}
    raise ConfigError(f"'{env_id}' is not one of evgym's environments. Register a variant with evgym.register.")


def families() -> Mapping[str, Family]:
    """Every family by name, with those of other installed packages."""
    _load_plugins()
    return _REGISTERED


def find_family(name: str) -> Family | None:
    """Other packages are searched only for a name that is not yet known, since that takes time."""
    return _REGISTERED.get(name) or families().get(name)


@cache
def _load_plugins() -> None:
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            if not isinstance(family := entry.load(), Family):
                raise TypeError("it is not an evgym.Family")
            register_family(family)
        except Exception as error:  # one broken package must not take the other environments with it
            warnings.warn(f"The environment '{entry.name}' ({entry.value}) is left out: {error}", stacklevel=1)


def _toml_files(package: str, folder: str = "") -> dict[str, Path]:
    root = Path(str(files(package))) / folder
    return {path.stem: path for path in sorted(root.glob("*.toml"), key=lambda path: path.stem)}


def bundled_tariffs() -> dict[str, Path]:
    return _toml_files(_OWN_CONFIGS, "tariffs")


def bundled_configs() -> dict[str, Path]:
    """The TOML files of every family by name. Where two have the same name, evgym's own wins."""
    found: dict[str, Path] = {}
    for package in dict.fromkeys(family.configs for family in families().values()):
        found |= {name: path for name, path in _toml_files(package).items() if name not in found}
    return found


def find_config(name: str) -> Path | None:
    return _toml_files(_OWN_CONFIGS).get(name) or bundled_configs().get(name)
