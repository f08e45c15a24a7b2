"""What decisions cost, by the environment's rule, for one frame or for any batch of frames and candidates."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_env.arrays import batched, common_shape, spread
from pass_env.compiled import Array, allocating
from pass_env.errors import InputError
from pass_env.frame import Frame, flattened, given_scenes, has_own_channel, scenes_of
from pass_env.objectives import rates_of
from pass_env.physics.beamforming import least_power
from pass_env.physics.belief import Scenes, scene_at
from pass_env.physics.motion import motion_energy
from pass_env.physics.power import (
    frame_power,
    is_three_user_power,
    loss_of,
    new_radio,
    over_transmit_time,
    served_power,
)
from pass_env.physics.system import System, system_of
from pass_env.scenario import Scenario
from pass_env.threads import over_rows


@dataclass(frozen=True)
class Outcome:
    """A decision as the environment scores it. For a batch, every field has its leading dimensions."""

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
    figures: Array  # (4, B): the transmit power needed, the energy, the frame's power and the objective's loss


def evaluate(scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike) -> Outcome:
    """Score positions and amplitudes (..., M, N) as given. `decode_action` gives ones that meet the constraints.

    Their leading dimensions broadcast with the frame's, and a large batch uses every core. The channel is the true
    one for a frame with a `channel_seed`, and else the belief that the frame's pilots or positions give.
    Without pilots, a `channel` of your own is used as it is, for antennas that stay where they are.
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
    needed, energy, power_w, _ = found.figures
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
    system: System, scenes: Scenes, start: Array, rows: Array, x: Array, split: Array, with_beams: bool = False
) -> Scored:
    """Decision i of x and split (B, M, N) is for the frame `rows[i]`."""
    count, users = len(x), len(system.targets)
    beamformers = np.zeros((count * with_beams, x.shape[1], users), complex)
    found = Scored(beamformers, np.empty((count, users)), np.empty((4, count)))
    over_rows(_score, count, 32 if system.budget else 256, system, scenes, start, rows, x, split, found)
    return found


@allocating
def _score(
    first: int,
    last: int,
    system: System,
    scenes: Scenes,
    start: Array,
    rows: Array,
    x: Array,
    split: Array,
    out: Scored,
) -> None:
    radio = new_radio(system)
    for i in range(first, last):
        energy = motion_energy(system, start[rows[i]], x[i])
        scene, motion_w = scene_at(scenes, rows[i]), over_transmit_time(system, energy)
        transmit = served_power(system, scene, x[i], split[i], motion_w, radio, out.sinr_db[i])
        power_w = frame_power(system, transmit, energy)
        out.figures[0, i], out.figures[1, i], out.figures[2, i] = transmit, energy, power_w
        out.figures[3, i] = loss_of(system.budget, power_w, radio.beams)
        if len(out.beamformers) and transmit < np.inf:
            if is_three_user_power(system):
                least_power(radio.channel, system.targets, np.inf, radio.beams)
            for k in range(len(system.targets)):
                for m in range(x.shape[1]):
                    out.beamformers[i, m, k] = radio.beams.directions[k, m] * math.sqrt(radio.beams.powers[k])
