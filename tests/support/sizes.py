"""Finds the counts and lists of an environment's own settings that have no upper limit."""

import typing
from typing import Annotated

from evgym.core.settings import Settings


def unlimited_sizes(table, prefix=""):
    table.model_rebuild()
    fields = {name: field for name, field in table.model_fields.items() if name != "format"}
    return [key for name, field in fields.items() for key in _within(field.annotation, field.metadata, prefix + name)]


def _within(annotation, limits, key):
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _within(arguments[0], [each for field in arguments[1:] for each in getattr(field, "metadata", ())], key)
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return unlimited_sizes(annotation, f"{key}.") if annotation.__module__.startswith("evgym.envs") else []
    limited = any(hasattr(limit, "le") or hasattr(limit, "max_length") for limit in limits)
    unlimited = [key] if (annotation is int or origin is tuple) and not limited else []
    return unlimited + [each for argument in arguments for each in _within(argument, (), key)]
