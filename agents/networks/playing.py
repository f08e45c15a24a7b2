"""From a name to a model's file, and from one of our checkpoints to the policy that plays it."""

from functools import partial
from pathlib import Path
from typing import Any

from agents import pretrained
from agents.networks.checkpoint import BEST, Checkpoint
from agents.networks.experience import trained_in, warn_outside
from agents.networks.kinds import kind_named
from agents.networks.origin import Origin
from pass_env import InputError, Policy, Scenario, scenario_of
from pass_env.scenario.stored import restored_scenario


def model_file(path: Path) -> Path:
    """Return the file behind `pretrained:NAME`, a run folder, or an SB3 model's name without its `.zip`."""
    if str(path).startswith(pretrained.PREFIX) and not path.exists():
        return pretrained.checkpoint_of(str(path).removeprefix(pretrained.PREFIX))
    zipped = Path(f"{path}.zip")
    if path.is_dir() and not (path / BEST).exists():
        if zipped.is_file():  # RL Zoo keeps a folder of settings under its model's name
            return zipped
        if zips := sorted(path.glob("*.zip")):  # a pickle is opened only when the user names it
            raise InputError(
                f"{path} is a folder of SB3 models, such as RL Zoo or a callback writes. Name one of them: "
                f"{', '.join(map(str, zips[:4]))}."
            )
    if path.is_dir():
        return path / BEST
    return zipped if zipped.is_file() and not path.exists() else path


def agent_of(checkpoint: Checkpoint, name: str, env: Any) -> Policy:
    """Return the policy of a checkpoint. Without an environment, it takes the scenario that it is played in."""
    maker = partial(_make_agent, checkpoint, name)
    if env is not None:
        return maker(env)
    policy: Any = _make_agent(checkpoint, name, restored_scenario(checkpoint.about["scenario"]), is_at_home=True)
    policy._unbind(maker)
    return policy


def _make_agent(checkpoint: Checkpoint, name: str, env: Any, is_at_home: bool = False) -> Policy:
    policy: Any = policy_of(checkpoint, env)
    policy.training_frames = checkpoint.about.get("training_frames")
    policy.weights_sha256 = checkpoint.about.get("sha256")
    policy.origin = Origin.of(checkpoint.about)
    policy._set_maker(partial(_make_agent, checkpoint, name))
    if not is_at_home:
        families = checkpoint.about.get("families", ())
        warn_outside(f"The agent {name!r}", trained_in(checkpoint.about), scenario_of(env), families)
    return policy


def policy_of(checkpoint: Checkpoint, scenario: Scenario) -> Policy:
    """Return the policy that runs a `checkpoint` in a `scenario`, which may also be an environment."""
    return kind_named(checkpoint.about["kind"]).load(checkpoint, scenario)
