"""Whether a batch fits in the memory that this process may use."""

import math
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from pass_env.frames.observations import observation_size
from pass_env.mobility.paths import NEXT_XY
from pass_env.objectives import objective_of
from pass_env.scenario import Scenario, limits
from pass_env.support.errors import InputError, TooLargeError

_GENERATOR_BYTES = 1000
_ALWAYS_FITS_BYTES = 50_000_000
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_batch(scenario: Scenario, size: int, observed: int = 0) -> None:
    """Refuse a batch past the limit or the free memory. `observed` is a control's size, if that is not the raw one.

    Every episode's paths are drawn at its reset, and a step's observations are held beside the last ones.
    """
    user_frames = size * (scenario.episode_frames + 1) * scenario.n_users
    if not 1 <= user_frames <= limits.BATCH_USER_FRAMES:
        raise InputError(
            f"num_envs × episode_frames × n_users must be between 1 and the limit of "
            f"{limits.BATCH_USER_FRAMES}, not {user_frames}."
        )
    observed = max(observed, observation_size(scenario))
    frame_bytes = 16 * (NEXT_XY + bool(scenario.instants_per_frame)) * scenario.n_users
    frame_bytes += 8 * objective_of(scenario).declared(scenario).inputs.size
    needed = size * ((scenario.episode_frames + 1) * frame_bytes + 8 * observed + _GENERATOR_BYTES)
    text = f"{size} environments of {scenario.episode_frames} frames take about {needed / 1e9:.1f} GB of memory"
    if needed > min(_ALWAYS_FITS_BYTES, limits.QUIET_BATCH_BYTES) and needed > (free := _free_bytes()):
        raise TooLargeError(f"{text}, and {free / 1e9:.1f} GB are free. Lower num_envs or episode_frames.")
    if needed > limits.QUIET_BATCH_BYTES:
        warnings.warn(f"{text}. Lower num_envs or episode_frames to use less.", stacklevel=2)


def _free_bytes() -> float:
    """Return the memory that the machine has free, or what `ulimit` or a container leaves of that."""
    import psutil

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available]
    if sys.platform != "win32":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
            limit = resource.getrlimit(kind)[0]
            free.append(math.inf if limit == resource.RLIM_INFINITY else limit - taken)
    for file in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # the latter for "max"
            free.append(int(Path(file).read_text("ascii")) - used.rss)
    return max(min(free), 0)
