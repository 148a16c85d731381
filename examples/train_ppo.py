"""Stable-Baselines3's PPO on the lot, beside its untrained self: python examples/train_ppo.py [MINUTES [SEED]]"""

import sys
import time
from functools import partial

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import evgym
from evgym.agents.adapter import SB3VecEnv
from evgym.wrappers.vector import SimpleLot

# Noise on every step would set the week's peak, so one cap on the meter is held for six hours.
simplify = partial(SimpleLot, hold_steps=24)


def new_model(seed: int, deadline: float, minutes: float) -> PPO:
    envs = simplify(gymnasium.make_vec("evgym/WorkplaceLot-v0", 64, autoreset_mode="SameStep"))
    return PPO(
        "MlpPolicy",
        VecNormalize(SB3VecEnv(envs), gamma=1, clip_reward=100),  # SB3VecEnv keeps seeds off the scored episodes
        learning_rate=lambda _: 1e-3 * max(deadline - time.process_time(), 0) / max(60 * minutes, 1),
        n_steps=28,  # a week
        batch_size=128,
        gamma=1,
        gae_lambda=0.9,
        policy_kwargs={"log_std_init": -1.5},
        seed=seed,
        device="cpu",
    )


def main(minutes: float = 5, seed: int = 0, episodes: int = 30) -> evgym.Comparison:
    """Train for so many minutes of CPU time."""
    torch.set_num_threads(1)
    deadline = time.process_time() + 60 * minutes
    untrained, model = new_model(seed, deadline, minutes), new_model(seed, deadline, minutes)
    model.learn(10**12, callback=lambda *_: time.process_time() < deadline)
    policies = {"ppo": evgym.wrapped(model, simplify), "untrained": evgym.wrapped(untrained, simplify)}
    return evgym.compare("lot", policies, episodes=episodes)


if __name__ == "__main__":
    print(main(*(kind(word) for kind, word in zip((float, int), sys.argv[1:], strict=False))))
