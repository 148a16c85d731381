"""Gymnasium's record of how an environment was made, kept in a form that JSON can hold."""

import dataclasses
import json
from enum import Enum
from typing import Any

from gymnasium.envs.registration import EnvSpec

from evgym.envs.common.config import EnvConfig


class PortableSpec:
    """Gymnasium sets `spec` with the keywords as they were given. Minari stores it as JSON, to make the same again."""

    config: EnvConfig
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec if spec is None or _is_json(spec.kwargs) else self._with_whole_config(spec)

    def _with_whole_config(self, spec: EnvSpec) -> EnvSpec:
        others = {
            key: value.value if isinstance(value, Enum) else value
            for key, value in spec.kwargs.items()
            if key.partition(".")[0] not in type(self.config).model_fields
        }
        return dataclasses.replace(spec, kwargs={**others, "config": self.config.model_dump(mode="json")})


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True
