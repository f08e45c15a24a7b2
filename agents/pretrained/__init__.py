"""The agents that ship with pass-gym. `python -m agents.pretrained` trains them again."""

from pathlib import Path

from pass_env.support.errors import unknown

PREFIX = "pretrained:"
FOLDER = Path(__file__).parent
ABOUT = {
    "gnn": "one graph network for every task: queues, travel, least power and rates, at any size",
    "default": "one agent for any size, target and channel",
    "hotspot": "travels towards its users, in long episodes",
    "factory": "for loss, obstacles, scatter and pilots",
}


def checkpoint_of(name: str) -> Path:
    if name not in ABOUT:
        raise unknown("pretrained agent", name, ABOUT)
    return FOLDER / f"{name}.safetensors"
