"""A weighted sum of the entries of a step's `info`."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from evgym.core.errors import InputError, suggest


class WeightedSum:
    def __init__(self, weights: Mapping[str, float], known: Sequence[str], kind: str) -> None:
        if not weights:
            raise InputError(f"Give a weight for at least one of: {', '.join(known)}.")
        for name, weight in weights.items():
            if name not in known:
                raise InputError(f"'{name}' is not {kind} here. {suggest(name, known)}")
            if not isinstance(weight, Real) or not math.isfinite(weight):
                raise InputError(f"The weight of '{name}' is {weight!r}. Give a finite number.")
        self.weights = dict(weights)

    def __call__(self, info: Mapping[str, Any]) -> Any:
        return sum(weight * info[name] for name, weight in self.weights.items())


def added_cost(weights: Mapping[str, float], info_names: Sequence[str]) -> WeightedSum:
    """What these weights add to a step's cost, in which every part already counts once."""
    added = WeightedSum(weights, [name for name in info_names if name.endswith("_cost")], "a part of the cost")
    added.weights = {name: weight - 1 for name, weight in weights.items()}
    return added


def signal(weights: Mapping[str, float], info_names: Sequence[str]) -> WeightedSum:
    return WeightedSum(weights or {"unmet_kwh": 1}, info_names, "an entry of the step's info")
