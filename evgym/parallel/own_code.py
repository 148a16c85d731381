"""Telling the user's own modules, which change between runs and which workers may lack, from installed ones."""

import sys
import sysconfig
from functools import cache
from importlib import metadata
from types import ModuleType

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


def source_file(module: object) -> str | None:
    # Not getattr: a lazy module would load.
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return file if isinstance(file, str) and file.endswith(".py") else None


def in_library(file: str) -> bool:
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file


@cache
def _is_installed(package: str) -> bool:
    return package == "evgym" or any(metadata.distributions(name=package))


def is_own(name: str) -> bool:
    """Whether the loaded module `name` is a loose file of the user's."""
    file = source_file(sys.modules.get(name))
    return file is not None and not in_library(file) and not _is_installed(name.partition(".")[0])


def own_modules() -> list[str]:
    """The user's loaded modules, without the main script."""
    return [
        name for name, module in list(sys.modules.items()) if is_own(name) and module.__name__ == name != "__main__"
    ]
