"""What decisions cost, by the environment's rule, for one frame or for any batch of frames and candidates."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_env.compiled import LANES, allocating
from pass_env.compiled.threads import over_rows
from pass_env.frames.frame import Frame, flattened
from pass_env.frames.scenes import given_scenes, has_own_channel, scenes_of
from pass_env.objectives import system_of
from pass_env.objectives.kernels import load_lane, new_lanes, new_radio, score_lanes
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched, common_shape, spread
from pass_env.support.errors import InputError
from pass_env.support.units import rates_of


@dataclass(frozen=True)
class Outcome:
    """A decision as the environment scores it. For a batch, every field has the batch's leading dimensions.

    Attributes:
        antenna_x_m: The antennas' positions (M, N), in metres.
        radiation: Their amplitudes (M, N).
        beamformers: W (M, K) in √W, with a column for each user; zero in an outage.
        sinr_db: Each user's SINR (K,); −inf in an outage.
        outage: Whether the SINR targets could not be met.
        transmit_power_w: The power while transmitting; the cap in an outage.
        motion_energy_j: The energy spent on moving.
        power_w: The frame's average power, with motion.
    """

    antenna_x_m: Array  # (M, N)
    radiation: Array  # (M, N)
    beamformers: Array  # (M, K), zero in an outage
    sinr_db: Array  # (K,), −inf in an outage
    outage: Any
    transmit_power_w: Any
    motion_energy_j: Any
    power_w: Any

    @property
    def rate_bps_hz(self) -> Array:
        """(K,), log₂(1 + SINR)."""
        return rates_of(self.sinr_db)


class Scored(NamedTuple):
    beamformers: Array
    sinr_db: Array
    figures: Array  # (4, B): as in `Lanes`


def evaluate(scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike) -> Outcome:
    """Score decisions by the environment's rule. A large batch uses every core.

    The decisions are taken as given; `decode_action` gives ones that meet the constraints. The leading dimensions of
    the frame and of both arrays broadcast together.

    Args:
        scenario: The system and its objective.
        frame: The users, and where the antennas stood. A frame with a `channel_seed`, such as
            `env.unwrapped.true_frame()`, is scored on the true channel. Any other is scored on the channel estimate
            that its positions and pilots give. Without pilots, a `channel` of your own is used as it is, for
            antennas that stay where they are.
        antenna_x_m: The antennas' new positions (..., M, N), in metres.
        radiation: Their amplitudes (..., M, N), with unit norm on each waveguide.

    Returns:
        An `Outcome` with the powers, SINRs and beamformers, whose fields have the leading dimensions.
    """
    system, layout = system_of(scenario), (scenario.n_waveguides, scenario.n_antennas)
    x, split = batched(antenna_x_m, layout, "antenna_x_m"), batched(radiation, layout, "radiation")
    frames, frame_batch = flattened(scenario, frame)
    batch = common_shape({"frame": frame_batch, "antenna_x_m": x.shape[:-2], "radiation": split.shape[:-2]})
    rows = spread(np.arange(len(frames.users_xy_m)).reshape(frame_batch), batch, ())
    x, split = spread(x, batch, layout), spread(split, batch, layout)
    if not has_own_channel(scenario, frames):
        scenes = scenes_of(system, frames)
    elif frames.channel_seed is None and np.array_equal(x, frames.antenna_x_m[rows]):
        system, scenes = given_scenes(system, frames)
    else:
        raise InputError(
            "The frame's channel is not the one that the scenario's model gives at its positions, so it holds only for "
            "antennas that stay where they are, and without a channel_seed. Give channel=None to use the model."
        )
    found = score(system, scenes, frames.antenna_x_m, rows, x, split, with_beams=True)
    energy, needed, power_w, _ = found.figures
    fields = (
        x,
        split,
        found.beamformers,
        found.sinr_db,
        needed == np.inf,
        needed.clip(max=system.cap_w),
        energy,
        power_w,
    )
    shaped = (field.reshape((*batch, *field.shape[1:])) for field in fields)
    return Outcome(*(field if field.ndim else field.item() for field in shaped))


def score(
    system: System, scenes: Scene, start: Array, rows: Array, x: Array, split: Array, with_beams: bool = False
) -> Scored:
    """Decision i of x and split (B, M, N) is for the frame `rows[i]`."""
    count, users = len(x), len(system.targets)
    beamformers = np.zeros((count * with_beams, x.shape[1], users), complex)
    found = Scored(beamformers, np.empty((count, users)), np.empty((4, count)))
    over_rows(_score, count, 48, system, scenes, start, rows, x, split, found)
    return found


@allocating
def _score(
    first: int,
    last: int,
    system: System,
    scenes: Scene,
    start: Array,
    rows: Array,
    x: Array,
    split: Array,
    out: Scored,
) -> None:
    radio, lanes = new_radio(system), new_lanes(system)
    for begin in range(first, last, LANES):
        end = min(begin + LANES, last)
        for i in range(begin, end):
            load_lane(system, scene_at(scenes, rows[i]), start[rows[i]], x[i], split[i], i - begin, lanes, radio)
        score_lanes(system, end - begin, lanes, radio.beams, out.beamformers[begin:end])
        for i in range(begin, end):
            for j in range(len(out.figures)):
                out.figures[j, i] = lanes.figures[j, i - begin]
            for k in range(len(system.targets)):
                out.sinr_db[i, k] = lanes.sinr_db[i - begin, k]
