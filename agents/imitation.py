"""A warm start: fit the network to what another policy does on training episodes."""

import time
from collections.abc import Sequence

import numpy as np
import torch

from evgym.agents.controls import REACH, Controls, Rows
from evgym.agents.modules import TorchActor
from evgym.agents.network import Network
from evgym.agents.wrappers import flatten
from evgym.envs.common.config import EnvConfig
from evgym.evaluation.policy import Policy

_UPDATES, _BATCH, _RATE = 400, 256, 0.01
_RIDGE = 1e-4


def demonstrations(
    config: EnvConfig, teacher: Policy, seeds: Sequence[int], deadline: float
) -> tuple[np.ndarray, np.ndarray]:
    """The teacher's observations and actions, until the episodes end or `time.monotonic()` passes the deadline."""
    env, observations, actions = config.make_env(), [], []
    for seed in seeds:
        observation, over = env.reset(seed=seed)[0], False
        teacher.reset()
        if teacher.clairvoyant:
            teacher.foresee(env.scenario)
        while not over:
            observations.append(observation)
            actions.append(np.array(teacher.act(observation)))
            if time.monotonic() > deadline:
                return np.array(observations), np.array(actions)
            observation, _, over, _, _ = env.step(actions[-1])
    return np.array(observations), np.array(actions)


def imitate(
    controls: Controls,
    network: Network,
    weights: np.ndarray,
    teacher: Policy,
    shown: tuple[np.ndarray, np.ndarray],
    generator: np.random.Generator,
    deadline: float,
) -> np.ndarray:
    """Weights whose outputs are near, by least squares, to those that would give the actions shown."""
    observations, actions = shown
    rows = controls.encode(observations)
    by_group = [
        np.where(present[..., None], target, np.nan).clip(-REACH, REACH)
        for target, (_, present) in zip(controls.targets(observations, rows, actions, teacher), rows, strict=True)
    ]
    if not any(head.hidden for head in network.heads.values()):
        return _least_squares(controls, network, weights, rows, by_group)
    wanted = [target.reshape(len(target), -1) for target in by_group]
    features = torch.from_numpy(flatten(rows))
    targets = torch.tensor(np.concatenate(wanted, axis=1), dtype=torch.float32)
    actor = TorchActor(controls.groups, network, weights)
    optimiser = torch.optim.Adam(actor.parameters(), _RATE)
    for _ in range(_UPDATES):
        if time.monotonic() > deadline:
            break
        batch = torch.from_numpy(generator.integers(len(features), size=_BATCH))
        errors = (actor(features[batch])[0] - targets[batch].nan_to_num()) * targets[batch].isfinite()
        optimiser.zero_grad()
        errors.square().mean().backward()
        optimiser.step()
    return actor.weights.detach().numpy()


def _least_squares(
    controls: Controls, network: Network, weights: np.ndarray, rows: Sequence[Rows], targets: Sequence[np.ndarray]
) -> np.ndarray:
    """A linear network's exact fit. The small ridge keeps alike inputs from getting large, opposite weights."""
    tensors = network.split(weights.copy())
    for group, (features, _), target in zip(controls.groups, rows, targets, strict=True):
        if (head := network.heads.get(group.name)) is None:
            continue
        for output in range(len(group.outputs)):
            known = np.isfinite(target[..., output])
            inputs = np.pad(head.normalised(group, features[known]), ((0, 0), (0, 1)), constant_values=1)
            ridge = _RIDGE * max(len(inputs), 1) * np.eye(inputs.shape[1])
            fitted = np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ target[..., output][known])
            tensors[f"{group.name}.output_weight"][output] = fitted[:-1]
            tensors[f"{group.name}.output_bias"][output] = fitted[-1]
    return network.join(tensors)
