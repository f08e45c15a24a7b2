"""A batch's state, and the kernels that play one frame of it."""

from typing import NamedTuple

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import prefetch
from pass_env.compiled.sharing import take_rows
from pass_env.frames.actions import apply_action
from pass_env.frames.observations import observe
from pass_env.mobility.paths import NEXT_XY, SEEN_XY, TRUE_XY, VELOCITY
from pass_env.objectives.blocks import (
    ENERGY,
    LOSS,
    OUTAGE,
    POWER,
    TRANSMIT,
    FrameBlock,
    copy_channels,
    fill_sinr_db,
    frames_at_once,
    load_frame,
    new_block,
    score_block,
)
from pass_env.objectives.kernels import Radio, new_radio, reward_of
from pass_env.physics.channel import Scene, fill_observed_links
from pass_env.physics.numerics import mixed
from pass_env.physics.system import System
from pass_env.physics.walking import instant_s

SHORT_LOOPS = True
ROWS_PER_THREAD = 128  # fewer do not repay waking a thread


class World(NamedTuple):
    """The state of B episodes."""

    frame: Array  # (B,)
    antennas: Array  # (B, M, N)
    users: Array  # (B, frames + 1, parts, K, 2), with the parts from TRUE_XY on
    seeds: Array  # (B,), from which each frame's channel seed follows
    speed_unit: float


class Served(NamedTuple):
    """A frame's `info`, with a row per episode."""

    power_w: Array
    transmit_power_w: Array
    motion_energy_j: Array
    outage: Array
    sinr_db: Array
    antenna_x_m: Array
    radiation: Array
    users_xy_m: Array
    instants_s: Array  # with no columns where users stand still


class Step(NamedTuple):
    """What one step of a batch gives."""

    obs: Array
    reward: Array
    truncated: Array
    info: Served
    served: Array  # the rows that finished a frame; only they have an `info`
    channels: Array  # (B·n, K, M) for a function objective, and else empty


@inlined
def truth_of(world: World, i: int, radio: Radio) -> Scene:
    """Return episode i's present channel."""
    parts = world.users[i, world.frame[i]]
    seed = mixed(world.seeds[i], world.frame[i])
    return Scene(parts[TRUE_XY], radio.anchors[:0], seed, parts[NEXT_XY if len(parts) > NEXT_XY else TRUE_XY])


@inlined
def sense(system: System, world: World, i: int, radio: Radio) -> None:
    """Put the links that episode i's observation shows into `radio`."""
    seen = world.users[i, world.frame[i], SEEN_XY]
    fill_observed_links(system, system.impairments, truth_of(world, i, radio), seen, world.antennas[i], radio.links)


@inlined
def _close_variants(
    system: System, variants: bool | None, seed: int, i: int, f: int, block: FrameBlock, step: Step
) -> None:
    """Store the instants of a walk, and the channels for a function objective."""
    if variants is not None:
        for s in range(system.instants):
            step.info.instants_s[i, s] = instant_s(system, seed, s)
        copy_channels(system, block, f, step.channels, i)


@inlined
def _close_frame(system: System, world: World, i: int, truth: Scene, f: int, block: FrameBlock, step: Step) -> None:
    """Fill in episode i's reward and `info` from the block's frame f, and go on to the next frame."""
    out = step.info
    figures = block.figures[f]
    x = step.info.antenna_x_m[i]
    out.motion_energy_j[i] = figures[ENERGY]
    out.power_w[i] = figures[POWER]
    out.transmit_power_w[i] = figures[TRANSMIT]
    out.outage[i] = figures[OUTAGE] > 0
    fill_sinr_db(block, f, out.sinr_db[i])
    for k in range(len(truth.users)):
        out.users_xy_m[i, k, 0] = truth.users[k, 0]
        out.users_xy_m[i, k, 1] = truth.users[k, 1]
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            world.antennas[i, m, n] = x[m, n]
    _close_variants(system, system.variants, truth.seed, i, f, block, step)
    step.reward[i] = reward_of(system, figures[LOSS])
    world.frame[i] += 1


@inlined
def serve(system: System, world: World, first: int, last: int, step: Step, block: FrameBlock, radio: Radio) -> None:
    """Play a frame of those of a block's episodes that are marked `served`, as their `info` places the antennas."""
    out = step.info
    count = 0
    for i in range(first, last):
        if step.served[i]:
            truth = truth_of(world, i, radio)
            load_frame(
                system, truth, world.antennas[i], out.antenna_x_m[i], out.radiation[i], count, block, radio.links
            )
            count += 1
    score_block(system, count, block, radio.beams, None)
    f = 0
    for i in range(first, last):
        if step.served[i]:
            _close_frame(system, world, i, truth_of(world, i, radio), f, block, step)
            f += 1
        step.truncated[i] = world.frame[i] == world.users.shape[1] - 1


@kernel
def _play(
    first: int,
    last: int,
    system: System,
    world: World,
    actions: Array,
    active: Array,
    step: Step,
    block: FrameBlock,
    radio: Radio,
) -> None:
    """Apply the actions of episodes first..last, serve their frames, and write their observations."""
    out = step.info
    frame_size = world.users[0, 0].size
    for i in range(first, last):
        # Each episode's users lie far from the last one's in memory, so they are fetched well before they are read.
        for offset in range(0, min(2 * frame_size + 7, 64), 8):
            prefetch(world.users, (i * world.users.shape[1] + world.frame[i]) * frame_size + offset)
        step.served[i] = active[i]
        if active[i]:
            apply_action(system, actions[i], world.antennas[i], out.antenna_x_m[i], out.radiation[i])
    serve(system, world, first, last, step, block, radio)
    for i in range(first, last):
        sense(system, world, i, radio)
        seen = world.users[i, world.frame[i], SEEN_XY]
        velocity = world.users[i, world.frame[i], VELOCITY]
        observe(system, world.speed_unit, seen, velocity, world.antennas[i], radio.links, step.obs[i])


@allocating
def advance(
    counters: Array, leads: bool, system: System, world: World, actions: Array, active: Array, step: Step
) -> None:
    """Step the `active` episodes and observe them all, with any other threads that share `counters`."""
    size = min(frames_at_once(system), len(active))
    first = 0
    last = 0
    radio = new_radio(system)
    block = new_block(system, size)
    while True:
        first, last = take_rows(counters, len(active), size, last - first, leads)
        if first == last:
            return
        _play(first, last, system, world, actions, active, step, block, radio)
