"""The four algorithms behind one face: seed a round, make an update, give and take the state."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.wrappers.vector import TransformReward
from sb3_contrib import ARS, MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from evgym.agents import policies
from evgym.agents.adapter import SB3VecEnv
from evgym.agents.checkpoint import Run
from evgym.agents.controls import Controls
from evgym.agents.directions import Directions, uphill
from evgym.agents.modules import TorchActor
from evgym.agents.network import Actor
from evgym.agents.rollouts import make_vector_env, play, training_seeds
from evgym.agents.settings import TrainSettings
from evgym.agents.wrappers import UseControls
from evgym.envs.common.config import EnvConfig

_LAST_RATE_SHARE = 0.1
_REPLAY_BYTES = 500e6


@contextmanager
def own_state() -> Iterator[None]:
    """Put back the global generators, which SB3 seeds, and torch's threads.

    These networks are too small to gain from threads, and one thread makes the weights repeatable.
    """
    threads, python_state, numpy_state = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


class PairedARS(ARS):
    """Augmented random search (Mania, Guy and Recht 2018) with all candidates in one vector environment.

    A direction and its opposite play the same episode, and only the difference of their costs counts. That
    takes out the luck of the episode, which is far larger than the effect of a small change in the weights.
    """

    stage: tuple[Any, Controls]
    """The environments in which the next update plays, and their controls."""
    directions: Directions | None = None

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        self._episodes = np.random.default_rng(seed)

    def evaluate_candidates(self, candidate_weights: torch.Tensor, callback: Any, async_eval: Any) -> torch.Tensor:
        shared: TorchActor = self.policy_kwargs["shared"]
        envs, controls = self.stage
        actor = Actor(controls, shared.network, candidate_weights.numpy())
        costs, steps = play(envs, actor, np.tile(training_seeds(self._episodes, self.n_delta), 2))
        self.num_timesteps += steps
        self.logger.record("rollout/ep_rew_mean", -costs.mean())
        pairs = costs.reshape(2, -1)
        return torch.tensor((pairs.mean(axis=0) - pairs).ravel(), dtype=torch.float32)

    def _do_one_update(self, callback: Any, async_eval: Any) -> None:
        if self.directions is None:
            super()._do_one_update(callback, async_eval)
            return
        directions, group = self.directions.draw(self._episodes, self.n_delta, self.stage[1].groups)
        noise = torch.from_numpy(self.delta_std_schedule(1) * directions)
        weights: Any = self.weights
        returns = self.evaluate_candidates(torch.cat([weights + noise, weights - noise]), callback, None)
        step = uphill(directions, group, returns[: self.n_delta].numpy())
        self.weights = weights + self.lr_schedule(1) * torch.from_numpy(step)
        self.policy.load_from_vector(self.weights)


class Learner:
    """Trains a run's latest weights."""

    def __init__(
        self, config: EnvConfig, settings: TrainSettings, run: Run, log_folder: Path, directions: Directions | None
    ) -> None:
        self.settings = settings
        self._rate = settings.learning_rate
        count = 1 if settings.algo == "ars" else settings.envs  # ARS takes only the spaces, and plays on its `stage`
        envs = make_vector_env(config, count, settings.unmet_weight, autoreset_mode="SameStep")
        if settings.algo != "ars":
            horizon = min(run.episode_steps, 1 / max(1 - settings.discount, 1e-9))
            gain = 10 / (horizon * run.step_cost or 1.0)  # values near 10, whatever the currency and the site's size
            envs = TransformReward(envs, lambda money: gain * money)
        envs = UseControls(envs, keep_actions=settings.algo == "maskable-ppo", all_inputs=True, network=run.network)
        self._shared = TorchActor(envs.controls.groups, run.network, run.weights[-1])
        self.model = self._make_model(SB3VecEnv(envs), run.seed)
        if settings.algo == "ars":
            self.model.stage, self.model.directions = self._stage(config), directions
        self.model.set_logger(Logger(None, [TensorBoardOutputFormat(str(log_folder))]))

    def _stage(self, config: EnvConfig) -> tuple[Any, Controls]:
        """Without SameStep's autoreset, which would draw an episode that ARS never plays."""
        envs = make_vector_env(config, self.settings.envs, self.settings.unmet_weight)
        return envs, self._shared.network.controls(config)

    def _make_model(self, envs: SB3VecEnv, seed: int) -> Any:
        settings = self.settings
        options: dict[str, Any] = {
            "learning_rate": lambda _: self._rate,
            "policy_kwargs": {"shared": self._shared},
            "seed": seed,
            "device": "cpu",
        }
        policy: Any
        if settings.algo == "ars":
            policy = policies.SharedARSPolicy
            return PairedARS(policy, envs, settings.envs // 2, delta_std=settings.noise, zero_policy=False, **options)
        options["policy_kwargs"]["noise"] = settings.noise
        options["gamma"] = settings.discount
        if settings.algo == "sac":
            row_bytes = 8 * int(np.prod(envs.observation_space.shape or ()))
            return SAC(
                policies.SharedSACPolicy,
                envs,
                buffer_size=int(min(_REPLAY_BYTES / row_bytes, 200_000)),
                learning_starts=0,
                train_freq=settings.rollout_steps,
                gradient_steps=max(settings.rollout_steps // 2, 1),
                tau=0.02,
                ent_coef=1e-3,
                **options,
            )
        options |= {"n_steps": settings.rollout_steps, "n_epochs": 4}
        options["batch_size"] = max(settings.envs * settings.rollout_steps // 2, 2)
        if settings.algo == "ppo":
            return PPO(policies.SharedPPOPolicy, envs, **options)
        return MaskablePPO(policies.SharedMaskablePolicy, envs, **options)

    @property
    def weights(self) -> np.ndarray:
        return self._shared.weights.detach().numpy().copy()

    def begin_round(self, seed: int, steps: int) -> None:
        """Start fresh episodes and fresh noise from `seed`, so that a resumed run repeats an unbroken one."""
        self.model.set_random_seed(seed)
        self.model.num_timesteps, self.model._last_obs = steps, None

    def update(self, spent: float, site: EnvConfig | None = None) -> int:
        """Gather experience and learn from it once, with this share of the budget gone. Return the steps so far.

        ARS can do so on another `site`.
        """
        if site is not None and site is not self.model.stage[0].unwrapped.config:
            self.model.stage = self._stage(site)
        self._rate = self.settings.learning_rate * (1 - (1 - _LAST_RATE_SHARE) * spent)
        self.model.learn(1, reset_num_timesteps=False)
        return int(self.model.num_timesteps)

    def log(self, name: str, value: float) -> None:
        self.model.logger.record(name, value)
        self.model.logger.dump(self.model.num_timesteps)

    def close(self) -> None:
        self.model.logger.close()

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [module.optimizer for module in self.model.policy.modules() if hasattr(module, "optimizer")]

    def state(self) -> dict[str, np.ndarray]:
        """The networks and their optimisers' moments. SAC's replay buffer is too large to keep."""
        tensors = {f"policy.{name}": tensor for name, tensor in self.model.policy.state_dict().items()}
        for number, optimiser in enumerate(self._optimisers()):
            for index, moments in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser.{number}.{index}.{name}": tensor for name, tensor in moments.items()}
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        def under(prefix: str) -> dict[str, torch.Tensor]:
            return {name.removeprefix(prefix): torch.tensor(state[name]) for name in state if name.startswith(prefix)}

        self.model.policy.load_state_dict(under("policy."))
        for number, optimiser in enumerate(self._optimisers()):
            whole = optimiser.state_dict()
            whole["state"] = {
                index: moments
                for index in whole["param_groups"][0]["params"]
                if (moments := under(f"optimiser.{number}.{index}."))
            }
            optimiser.load_state_dict(whole)
