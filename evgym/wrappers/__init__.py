"""What a researcher puts between an environment and a learner. `evgym.wrappers.vector` has the same names."""

from evgym.wrappers import vector
from evgym.wrappers.single import CostSignal, DictObservation, ReweightCosts, SimpleLot

__all__ = ["CostSignal", "DictObservation", "ReweightCosts", "SimpleLot", "vector"]
