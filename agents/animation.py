"""One policy's episode as a GIF."""

from pathlib import Path
from typing import Any

from agents.comparison.policies import method_of
from experts.collect import Play
from experts.identity import identity
from experts.jobs import Progress, silent
from pass_env import InputError, limits, scenario_of
from pass_env.envs.stacks import own_copy
from pass_env.files.run_folder import prepare_file
from pass_env.render import write_gif


def animate(
    policy: Any, out: str | Path, env: Any = None, seed: int = 0, force: bool = False, progress: Progress = silent
) -> Path:
    """Write to `out` if it ends in .gif, and otherwise to episode.gif in that run folder."""
    out, world = Path(out), own_copy(env)
    frames, found = scenario_of(world).episode_frames, method_of(str(policy), policy, world)
    if frames > limits.GIF_FRAMES:
        raise InputError(f"episode_frames = {frames} is over the limit of {limits.GIF_FRAMES} for a GIF.")
    if len(found.works) > 1 or not isinstance(found.works[0], Play):
        raise InputError(f"{policy!r} is not one policy with antennas to draw.")
    settings = identity(world) | {"policy": found.identities, "seed": seed}
    out = prepare_file(out, "episode.gif", [".gif"], "render", settings, force)
    play = found.works[0]
    write_gif(
        out,
        own_copy(play.env, render_mode="rgb_array"),
        play.policy,
        seed,
        lambda done: progress("frames", done, frames),
    )
    return out
