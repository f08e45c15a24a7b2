"""What every stored checkpoint and shipped agent decides. `python tests/recording.py FILE` records it for a release.

Keys that are recorded already are left out.
"""

import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import agents
from agents.loading import model_file
from agents.networks.checkpoint import Checkpoint
from agents.pretrained import ABOUT

STORED = Path(__file__).parent / "data" / "stored"
# Beside the scenario that each trained on.
ELSEWHERE = {
    "pretrained:default": [{"config": "free"}, {"n_users": 4, "n_waveguides": 5, "objective": "sum_rate"}],
    "pretrained:walking_mixed": [{"config": "walking", "motor_power_w": 0.6, "n_users": 6}],
    "pretrained:gnn": [
        {"config": "walking"},
        {"config": "snapshot", "objective": "sum_rate"},
        {"config": "corridor"},
        {"config": "warehouse"},
    ],
    "pretrained:warehouse": [{"config": "warehouse_large"}],
}
# Where the weights lie that a shipped agent had when a folder was recorded.
RETRAINED = {
    ("actions-0.5", "pretrained:gnn"): "gnn-0.5/gnn.safetensors",
    ("actions-0.6", "pretrained:gnn"): "pretrained-0.5/gnn.safetensors",
    **{
        ("actions-0.4", f"pretrained:{name}"): f"pretrained-0.5/{name}.safetensors"
        for name in ("corridor", "walking", "walking_mixed", "warehouse")
    },
}
ELSEWHERE |= {stored: ELSEWHERE.get(name, ()) for (_, name), stored in RETRAINED.items()}


def source_of(key):
    name = key.partition("#")[0]
    return name if name.startswith("pretrained:") else STORED / name


def scenario_for(key):
    name, _, index = key.partition("#")
    home = {"config": Checkpoint.load(model_file(Path(source_of(key)))).about["scenario"]}
    elsewhere = [fields | {"overdraft": "free"} for fields in ELSEWHERE.get(name, ())]  # as they were recorded
    return [home, *elsewhere][int(index)]


def keys():
    names = [path.relative_to(STORED).as_posix() for path in sorted(STORED.rglob("*.safetensors"))]
    names = [name for name in names if not name.startswith("written-by-")]  # those folders hold their own decisions
    names += [f"pretrained:{name}" for name in ABOUT]
    return [f"{name}#{i}" for name in names for i in range(1 + len(ELSEWHERE.get(name, ())))]


def recorded():
    found = {}
    for path in STORED.glob("actions-*/actions.npz"):
        for key, values in np.load(path).items():
            name, mark, rest = key.partition("#")
            found[RETRAINED.get((path.parent.name, name), name) + mark + rest] = values
    return found


def agent_for(key):
    env = gym.make_vec("PASS-v0", 8, **scenario_for(key), episode_frames=12)
    with warnings.catch_warnings(action="ignore"):
        return agents.load(source_of(key), env), env


def record(key):
    """Observations at the start of eight episodes and ten frames on, and the actions for them."""
    agent, env = agent_for(key)
    first = later = env.reset(seed=77)[0]
    for _ in range(10):
        later = env.step(agent.predict(later)[0])[0]
    observations = np.concatenate([first, later])
    return {f"{key} observations": observations, f"{key} actions": agent.predict(observations)[0]}


if __name__ == "__main__":
    new = [key for key in keys() if f"{key} actions" not in recorded()]
    np.savez_compressed(sys.argv[1], **{name: values for key in new for name, values in record(key).items()})
