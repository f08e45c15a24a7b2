"""What decisions cost, by the environment's rule, for one frame or for any batch of frames and candidates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_env.compiled import LANES, allocating
from pass_env.compiled.threads import over_rows
from pass_env.frames.frame import Frame, flattened
from pass_env.frames.scenes import gains_at, given_scenes, has_own_channel, noise_amplitudes, scenes_of
from pass_env.objectives import BaseObjective, Placement, objective_of, system_of
from pass_env.objectives.kernels import ENERGY, LOSS, copy_channel, load_lane, new_lanes, new_radio, score_lanes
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
        value: The objective's value.
        info: What the objective adds to an environment's `info`. A function objective solves no beamformer, so there
            `beamformers` is zero, `sinr_db` NaN, and the transmit power what motion leaves of the budget.
    """

    antenna_x_m: Array  # (M, N)
    radiation: Array  # (M, N)
    beamformers: Array  # (M, K), zero in an outage
    sinr_db: Array  # (K,), −inf in an outage
    outage: Any
    transmit_power_w: Any
    motion_energy_j: Any
    power_w: Any
    value: Any = field(default=None, kw_only=True)
    info: dict[str, Any] = field(default_factory=dict, kw_only=True)

    @property
    def rate_bps_hz(self) -> Array:
        """(K,), log₂(1 + SINR)."""
        return rates_of(self.sinr_db)


_LINKS_AT_ONCE = 2**18  # what one call of a function objective may be shown, which bounds its memory


class Candidates(NamedTuple):
    """B decisions, of which decision i is for the frame `rows[i]`."""

    system: System
    scenes: Scene
    start: Array  # (frames, M, N)
    rows: Array  # (B,)
    x: Array  # (B, M, N)
    split: Array  # (B, M, N)
    batch: tuple[int, ...] = ()  # the leading dimensions that B stands for


class Scored(NamedTuple):
    figures: Array  # (4, B), as in `Lanes`
    sinr_db: Array
    beamformers: Array  # this and the next have rows only if they are wanted
    channels: Array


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
    objective, given = objective_of(scenario), candidates_of(scenario, frame, antenna_x_m, radiation)
    objective.check(scenario)
    found, info = score(objective, scenario, given, with_beams=True)
    energy, needed, power_w, _ = found.figures

    def shaped(values: Array) -> Any:
        return values.reshape((*given.batch, *values.shape[1:])) if given.batch or values.ndim > 1 else values.item()

    fields = (
        given.x,
        given.split,
        found.beamformers,
        found.sinr_db,
        needed == np.inf,
        needed.clip(max=given.system.cap_w),
    )
    value = shaped(objective.value(info | {"power_w": power_w}))
    return Outcome(*map(shaped, (*fields, energy, power_w)), value=value, info={key: shaped(info[key]) for key in info})


def candidates_of(scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike) -> Candidates:
    """A caller's frames and decisions, checked and broadcast together."""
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
    return Candidates(system, scenes, frames.antenna_x_m, rows, x, split, batch)


def rows_at_once(system: System) -> int:
    return max(_LINKS_AT_ONCE // (system.targets.size * system.antenna_y_m.size), 1)


def chunks(system: System, count: int) -> Iterator[slice]:
    return (slice(first, first + rows_at_once(system)) for first in range(0, count, rows_at_once(system)))


def score(
    objective: BaseObjective, scenario: Scenario, given: Candidates, with_beams: bool = False
) -> tuple[Scored, dict[str, Array]]:
    """The figures of every candidate, and what the objective adds to its `info`."""
    system, (count, columns, _), users = given.system, given.x.shape, scenario.n_users
    beamformers, no_rows = (
        np.zeros((count * with_beams, columns, users), complex),
        np.empty((0, users, columns), complex),
    )
    found = Scored(np.empty((4, count)), np.empty((count, users)), beamformers, no_rows)
    if objective.is_compiled:
        over_rows(_score, count, 48, *given[:-1], found)
        return found, objective.extras(found.sinr_db)

    def called(part: slice) -> dict[str, Array]:
        own = given._replace(rows=given.rows[part], x=given.x[part], split=given.split[part])
        size = len(own.x)
        scored = Scored(
            np.empty((4, size)), np.empty((size, users)), no_rows, np.empty((size, users, columns), complex)
        )
        over_rows(_score, size, 512, *own[:-1], scored)
        found.figures[:, part], channel = scored.figures, scored.channels * noise_amplitudes(system)
        return objective.score(placement_of(scenario, lambda: own, channel, scored.figures[ENERGY]))

    parts = list(map(called, chunks(system, count)))
    info = {key: np.concatenate([one[key] for one in parts]) for key in parts[0]} if parts else {"value": np.empty(0)}
    found.figures[LOSS], found.sinr_db[:] = objective.loss(info["value"]), np.nan
    return found, info


def placement_of(
    scenario: Scenario,
    candidates: Callable[[], Candidates],
    channel: Array,
    energy_j: Array,
    left_w: Array | None = None,
) -> Placement:
    """For a function objective. `candidates` is called only if it reads more than the channel and the budget.

    `left_w` is the budget that motion leaves, if that is known already.
    """

    def part(name: str) -> Array:
        system, scenes, _, rows, x, split = candidates()[:6]
        if name == "gains":
            return gains_at(system, scenes, rows, x)
        return scenes.users[rows] if name == "users_xy_m" else x if name == "antenna_x_m" else split

    if left_w is None:
        left_w = np.maximum(10 ** (scenario.power_budget_dbm / 10 - 3) - energy_j / scenario.transmit_time_s, 0.0)
    return Placement(scenario, channel, left_w, energy_j, part)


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
            copy_channel(lanes, i - begin, out.channels, i)
