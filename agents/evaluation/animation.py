"""One policy's episode as a GIF."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image

from agents.evaluation.policies import method_of
from experts.jobs import Progress, silent
from experts.runs.identity import identity
from experts.runs.play import Play
from experts.runs.run_folder import run_file
from pass_env import InputError, Policy, rollout, scenario_of
from pass_env.envs.restarts import Restarts
from pass_env.envs.stacks import own_copy
from pass_env.files.atomic import replacing
from pass_env.scenario import limits


def animate(
    policy: Any, out: str | Path, env: Any = None, seed: int = 0, force: bool = False, progress: Progress = silent
) -> Path:
    """Draw one episode as a GIF.

    Args:
        policy: What `compare` takes for one policy.
        out: A .gif file, or a run folder for episode.gif.
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        seed: The episode's seed.
        force: Whether to replace what is in `out`.
        progress: Called with "frames", the frames drawn and the total.

    Returns:
        The GIF's path.
    """
    out = Path(out)
    world = own_copy(env)
    frames = scenario_of(world).episode_frames
    method = method_of(str(policy), policy, world, seed)
    if frames > limits.GIF_FRAMES:
        raise InputError(f"episode_frames = {frames} is over the limit of {limits.GIF_FRAMES} for a GIF.")
    if len(method.works) > 1 or not isinstance(method.works[0], Play):
        raise InputError(f"{policy!r} is not one policy with antennas to draw.")
    settings = identity(world) | {"policy": method.identities, "seed": seed}
    play = method.works[0]
    with (
        run_file(out, "episode.gif", [".gif"], "render", settings, force) as file,
        Restarts(own_copy(play.env, render_mode="rgb_array"), seed).episode(seed) as drawn,
    ):
        _write_gif(file, drawn, play.policy, seed, lambda done: progress("frames", done, frames))
    return file


def _write_gif(path: Path, env: gym.Env, policy: Policy, seed: int, on_frame: Callable[[int], None]) -> None:
    """Play one episode of an `rgb_array` environment, and save it as an animation."""
    pictures: list[Image.Image] = []

    def snap() -> None:
        pictures.append(Image.fromarray(np.asarray(env.render())).quantize(128, Image.Quantize.FASTOCTREE))
        on_frame(len(pictures))

    rollout(env, policy, seed, snap)
    with replacing(path) as temporary:
        duration = 1000 / env.metadata["render_fps"]
        pictures[0].save(temporary, "GIF", save_all=True, append_images=pictures[1:], duration=duration, loop=0)
