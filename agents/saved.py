"""A trained agent as a policy, and its folder: weights as safetensors, the rest as JSON. Nothing is unpickled."""

import json
import os
import zipfile
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from pydantic import Field

from evgym.agents.controls import Controls
from evgym.agents.network import Actor, Network
from evgym.agents.sites import Ranges, outside
from evgym.core.errors import DataError, InputError, require_extra
from evgym.core.registry import resolve
from evgym.core.settings import Settings
from evgym.core.storage import package_versions, read_record, to_json, write_file
from evgym.envs.common.config import ConfigSource, EnvConfig, load_config
from evgym.evaluation.models import check_spaces
from evgym.evaluation.policy import Policy

AGENT_FORMAT = 1
AGENT_FILE, WEIGHTS_FILE = "agent.json", "weights.safetensors"
_SB3_CLASSES = {
    "sb3_contrib.common.maskable": "sb3_contrib:MaskablePPO",
    "sb3_contrib.common.recurrent": "sb3_contrib:RecurrentPPO",
    "sb3_contrib.ars": "sb3_contrib:ARS",
    "sb3_contrib.tqc": "sb3_contrib:TQC",
    "stable_baselines3.sac": "stable_baselines3:SAC",
    "stable_baselines3.td3": "stable_baselines3:TD3",
    "stable_baselines3.dqn": "stable_baselines3:DQN",
    "stable_baselines3.common": "stable_baselines3:PPO",  # A2C and TRPO have the same policy
}


def guarded_controls(config: EnvConfig, network: Network) -> Controls:
    """For a network as it is validated and run. It learns without the safeguards, so that it seldom needs them."""
    return network.controls(config).guarded({name for head in network.heads.values() for name in head.inputs})


class Agent(Policy):
    """A network on an environment's controls. It runs on any config of that environment, and needs no torch."""

    def __init__(
        self, config: EnvConfig, network: Network, weights: np.ndarray, site_ranges: Ranges | None = None
    ) -> None:
        super().__init__(config)
        self.network, self.weights = network, weights
        self._doubts = outside(site_ranges or {}, config)
        self.actor = Actor(guarded_controls(config, network), network, weights)
        """Acts on a batch of observations."""
        self.act(np.zeros(config.layout.size))  # loads the kernels now, so that no decision waits for them

    def act(self, observation: np.ndarray) -> Any:
        return self.actor(np.asarray(observation, np.float32)[None])[0]

    def doubts(self) -> list[str]:
        return self._doubts


class _Seen(Settings):
    site_ranges: Ranges = Field(default_factory=dict)


def save_agent(folder: Path, environment: str, network: Network, weights: np.ndarray, how: Mapping[str, Any]) -> None:
    """`how` says how it was trained. Loading reads only its `site_ranges`."""
    record = {"format": AGENT_FORMAT, "versions": package_versions(), "environment": environment, **how}
    write_file(folder / WEIGHTS_FILE, safetensors.numpy.save(network.split(weights)))
    write_file(folder / AGENT_FILE, to_json({**record, "network": network.model_dump()}))


def _read_agent(folder: Path, config: EnvConfig) -> tuple[Network, np.ndarray, Ranges]:
    if not (folder / AGENT_FILE).is_file():
        raise InputError(f"{folder} holds no {AGENT_FILE}. Give a folder that `evgym train` wrote.")
    record = read_record(folder / AGENT_FILE, AGENT_FORMAT)
    if record.get("environment") != config.environment:
        raise InputError(
            f"{folder} holds an agent for the {record.get('environment')} environment, not {config.environment}. "
            "Choose a config of that environment."
        )
    network = Network.parse(record.get("network") or {}, str(folder / AGENT_FILE))
    path = folder / WEIGHTS_FILE
    try:
        tensors = safetensors.numpy.load(path.read_bytes())
    except (OSError, KeyError, safetensors.SafetensorError) as error:
        raise DataError(f"{path} cannot be read: {error}. Copy the whole folder again.") from None
    if not tensors or {name: tensor.shape for name, tensor in tensors.items()} != network.shapes():
        raise DataError(f"{path} does not fit the network in {AGENT_FILE}. Take both from the same folder.")
    weights = network.join(tensors)
    if not np.isfinite(weights).all():
        raise DataError(f"{path} holds weights that are not finite. Train again with a lower learning_rate.")
    seen = _Seen.parse({"site_ranges": record.get("site_ranges", {})}, str(folder / AGENT_FILE))
    return network, weights, seen.site_ranges


def load_agent(path: str | os.PathLike[str], config: ConfigSource) -> Agent:
    """The agent in a training folder, set up for a config."""
    path, config = Path(path), load_config(config)
    if path.suffix == ".zip" and path.is_file():
        raise InputError(
            f"{path} is a Stable-Baselines3 zip. It holds pickles, which can run any code when loaded. "
            "If you trust where it came from, pass --allow-unsafe-pickle, or in Python give the loaded model."
        )
    return Agent(config, *_read_agent(path.parent if path.name in (AGENT_FILE, WEIGHTS_FILE) else path, config))


class Pretrained(Agent):
    """The agent that comes with evgym for a config. Its agent.json has the command that made it."""

    def __init__(self, config: EnvConfig) -> None:
        choose = config.family.pretrained_name
        name = resolve(choose)(config) if choose else config.environment
        folder = Path(str(files("evgym.agents"))) / "pretrained" / name
        super().__init__(config, *_read_agent(folder, config))


def unpickle_sb3_zip(path: Path, config: EnvConfig) -> Any:
    """Load a user's own Stable-Baselines3 model. This runs whatever code the file holds."""
    require_extra("rl", "stable_baselines3", "sb3_contrib")
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is not a model that Stable-Baselines3 saved: {error}.") from None
    algorithm = next((name for prefix, name in _SB3_CLASSES.items() if module.startswith(prefix)), None)
    if algorithm is None:
        raise InputError(f"{path} has a policy from {module}. Load it yourself, and name it as module:attribute.")
    model = resolve(algorithm).load(path, device="cpu")
    check_spaces(model, config.make_env(), str(path))
    return model
