"""Named exceptions, and the wording that their messages share."""

import difflib
import importlib.util
from collections.abc import Iterable


class EvgymError(Exception):
    """The base of every error that evgym raises on purpose."""


class InputError(EvgymError, ValueError):
    """Something the user gave cannot be used. The command line exits with 2."""


class ConfigError(InputError):
    """A setting is unknown, impossible or missing."""


class KeywordError(ConfigError, TypeError):
    """An environment was made with an unknown keyword. Libraries such as TorchRL probe for this, as a TypeError."""


class DataError(InputError):
    """A file of records, rates or readings cannot be understood."""


class ActionError(InputError):
    """An action has the wrong shape or is not a number."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class SolverError(EvgymError, RuntimeError):
    """A solver ended without a feasible point."""


class InfeasibleError(SolverError):
    """A solver proved that no feasible point exists."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest choice, or all of them."""
    known = list(choices)
    if near := difflib.get_close_matches(word, known, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(known)}."


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the install command unless the modules of an optional extra are there."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"This needs '{module}', from the extra '{extra}'. "
                f'Install it in a checkout of evgym with: pip install ".[{extra}]"'
            )
