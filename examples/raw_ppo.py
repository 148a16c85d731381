"""PPO with its defaults on the lot's own spaces, which learns little: python examples/raw_ppo.py [MINUTES [SEED]]

train_ppo.py has a recipe that learns.
"""

import sys
import time

import gymnasium
import torch
from stable_baselines3 import PPO

import evgym
from evgym.agents.adapter import SB3VecEnv


def main(minutes: float = 2, seed: int = 0, episodes: int = 30) -> evgym.Comparison:
    torch.set_num_threads(1)
    deadline = time.process_time() + 60 * minutes
    envs = SB3VecEnv(gymnasium.make_vec("evgym/WorkplaceLot-v0", 8, autoreset_mode="SameStep"))
    model = PPO("MlpPolicy", envs, seed=seed, device="cpu")
    untrained = PPO("MlpPolicy", envs, seed=seed, device="cpu")
    model.learn(10**12, callback=lambda *_: time.process_time() < deadline)
    return evgym.compare("lot", {"raw-ppo": model, "untrained": untrained}, episodes=episodes)


if __name__ == "__main__":
    print(main(*(kind(word) for kind, word in zip((float, int), sys.argv[1:], strict=False))))
