"""PPO in one file of plain PyTorch, to read and to change: python examples/single_file_ppo.py [MINUTES [SEED]]"""

import sys
import time
from dataclasses import dataclass
from functools import partial

import gymnasium
import numpy as np
import torch
from torch import nn

import evgym
from evgym.wrappers.vector import SimpleLot

FIRST_TRAINING_SEED = 2_000_000_000  # lower seeds are the episodes that `compare` scores, and those for validation
simplify = partial(SimpleLot, hold_steps=24)  # one cap on the meter for each six hours


@dataclass(frozen=True)
class Settings:
    envs: int = 64
    rollout_steps: int = 28
    epochs: int = 10
    batch_size: int = 128
    learning_rate: float = 1e-3
    discount: float = 1.0
    trace_decay: float = 0.9
    """The lambda of generalised advantage estimation."""
    clip: float = 0.2
    """How far one update may move an action's probability, as a share."""
    first_log_noise: float = -1.5
    reward_scale: float = 1 / 200
    """Rewards are in money, and networks learn best near 1."""


def network(inputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1))


class Agent(nn.Module):
    def __init__(self, sample: torch.Tensor, log_noise: float) -> None:
        """Features are centred and scaled by a `sample` of observations, once and for all."""
        super().__init__()
        self.register_buffer("centre", sample.mean(0))
        self.register_buffer("spread", sample.std(0).clamp(min=0.01))
        self.actor, self.critic = network(sample.shape[1]), network(sample.shape[1])
        self.actor[-1].weight.data *= 0.01
        self.actor[-1].bias.data.zero_()
        self.log_noise = nn.Parameter(torch.tensor(log_noise))

    def forward(self, observations: torch.Tensor) -> tuple[torch.distributions.Normal, torch.Tensor]:
        features = (observations - self.centre) / self.spread
        choice = torch.distributions.Normal(self.actor(features)[..., 0], self.log_noise.exp(), validate_args=False)
        return choice, self.critic(features)[..., 0]

    @torch.no_grad()
    def act(self, observation: np.ndarray) -> np.ndarray:
        return self(torch.as_tensor(observation))[0].mean[..., None].numpy()


@torch.no_grad()
def collect(
    agent: Agent, envs: gymnasium.vector.VectorEnv, observations: torch.Tensor, settings: Settings
) -> tuple[list[torch.Tensor], torch.Tensor]:
    """A rollout's observations, actions, log-probabilities, advantages and returns; and the next observations."""
    steps = []
    for _ in range(settings.rollout_steps):
        choice, values = agent(observations)
        actions = choice.sample()
        following, rewards, over, _, _ = envs.step(actions[:, None].numpy())  # the lot never truncates an episode
        earned = torch.as_tensor(rewards * settings.reward_scale).float()
        steps.append((observations, actions, choice.log_prob(actions), values, earned, torch.as_tensor(~over)))
        observations = torch.as_tensor(following)
    seen, actions, log_chances, values, earned, goes_on = map(torch.stack, zip(*steps, strict=True))
    later_values = torch.cat([values[1:], agent(observations)[1][None]])
    advantages = earned + settings.discount * goes_on * later_values - values
    for step in reversed(range(settings.rollout_steps - 1)):
        advantages[step] += settings.discount * settings.trace_decay * goes_on[step] * advantages[step + 1]
    rollout = (seen, actions, log_chances, advantages, advantages + values)
    return [each.flatten(0, 1) for each in rollout], observations


def improve(agent: Agent, optimiser: torch.optim.Optimizer, rollout: list[torch.Tensor], settings: Settings) -> None:
    for _ in range(settings.epochs):
        for batch in torch.randperm(len(rollout[0])).split(settings.batch_size):
            seen, actions, log_chances, advantages, returns = (each[batch] for each in rollout)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            choice, values = agent(seen)
            ratio = (choice.log_prob(actions) - log_chances).exp()
            gain = torch.minimum(ratio * advantages, ratio.clamp(1 - settings.clip, 1 + settings.clip) * advantages)
            optimiser.zero_grad()
            (0.5 * (values - returns).square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimiser.step()


def main(minutes: float = 5, seed: int = 0, episodes: int = 30, settings: Settings | None = None) -> evgym.Comparison:
    """Train for so many minutes of CPU time, and at least one update."""
    settings, deadline = settings or Settings(), time.process_time() + 60 * minutes
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    envs = simplify(gymnasium.make_vec("evgym/WorkplaceLot-v0", settings.envs, autoreset_mode="SameStep"))
    envs.reset(seed=FIRST_TRAINING_SEED + seed * settings.envs)
    sample = torch.tensor(np.array([envs.step(np.zeros((settings.envs, 1)))[0] for _ in range(28)]))  # a week
    agent, observations = Agent(sample.flatten(0, 1), settings.first_log_noise), sample[-1]
    optimiser = torch.optim.Adam(agent.parameters(), settings.learning_rate)
    while True:
        rollout, observations = collect(agent, envs, observations, settings)
        improve(agent, optimiser, rollout, settings)
        if time.process_time() >= deadline:
            return evgym.compare("lot", {"ppo": evgym.wrapped(agent.act, simplify)}, episodes=episodes)


if __name__ == "__main__":
    print(main(*(kind(word) for kind, word in zip((float, int), sys.argv[1:], strict=False))))
