"""Score checked candidates: by the compiled rule, and then by the objective's function if it is one."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import allocating, inlined
from pass_env.compiled.threads import over_rows
from pass_env.frames.candidates import Candidates
from pass_env.frames.placements import call_function
from pass_env.frames.scenes import noise_amplitudes
from pass_env.objectives import BaseObjective
from pass_env.objectives.blocks import (
    ENERGY,
    FIGURES,
    LOSS,
    OUTAGE,
    TRANSMIT,
    FrameBlock,
    copy_channels,
    fill_sinr_db,
    frames_at_once,
    load_frame,
    new_block,
    score_block,
)
from pass_env.objectives.declared import MARGINS
from pass_env.objectives.kernels import new_radio
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import HIDDEN, Scene, fill_channel
from pass_env.physics.linalg import copy_values
from pass_env.physics.motion import motion_energy
from pass_env.physics.system import System, with_instants
from pass_env.physics.walking import BELIEVED_INSTANTS, fill_expected_links, fill_moved, instant_s
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError
from pass_env.support.units import to_dbm

SHORT_LOOPS = True
INFEASIBLE = 1e50  # the least loss of a candidate that `ranked` finds short
_LINKS_AT_ONCE = 2**18  # what one call of a function objective may be shown, which bounds its memory


class Scored(NamedTuple):
    """What the compiled rule gives for B candidates."""

    figures: Array  # (B, FIGURES), as in a `FrameBlock`
    sinr_db: Array
    instants_s: Array  # (B, n)
    beamformers: Array  # (B·n, M, K); this and the next have rows only if they are wanted
    channels: Array  # (B·n, K, M)


def rows_at_once(system: System) -> int:
    return max(_LINKS_AT_ONCE // (system.targets.size * system.home_x_m.size * system.samples), 1)


def chunks(system: System, count: int) -> Iterator[slice]:
    return (slice(first, first + rows_at_once(system)) for first in range(0, count, rows_at_once(system)))


def score(
    objective: BaseObjective, scenario: Scenario, given: Candidates, with_beams: bool = False
) -> tuple[Scored, dict[str, Array]]:
    """Return the figures of every candidate, and what the objective adds to its `info`."""
    if given.system.instants and (given.scenes.seed == HIDDEN).all():
        given = given._replace(system=with_instants(given.system, BELIEVED_INSTANTS))
    system = given.system
    count, columns, _ = given.x.shape
    users = scenario.n_users
    samples = given.system.samples
    beamformers = np.zeros((count * samples * with_beams, columns, users), complex)
    no_rows = np.empty((0, users, columns), complex)
    whole = Scored(
        np.empty((count, FIGURES)), np.empty((count, users)), np.empty((count, system.instants)), beamformers, no_rows
    )
    grain = max(128 // samples, 1) if objective.is_compiled else 512
    parts = []
    is_compiled = objective.is_compiled and not given.propagation.code
    has_own = given.propagation.code or given.known is not None
    for part in [slice(0, count)] if is_compiled else chunks(system, count):
        chunk = given._replace(rows=given.rows[part], x=given.x[part], split=given.split[part])
        chunk = chunk if given.variables is None else chunk._replace(variables=given.variables[part])
        chunk = chunk if given.known is None else chunk._replace(known=given.known[part])
        channels = no_rows if objective.is_compiled else np.empty((len(chunk.x) * samples, users, columns), complex)
        beams = beamformers[part.start * samples : part.stop * samples * objective.is_compiled]
        scored = Scored(whole.figures[part], whole.sinr_db[part], whole.instants_s[part], beams, channels)
        over_rows(_score, len(chunk.x), grain, *chunk[:6], chunk.channels() if has_own else no_rows, scored)
        if not objective.is_compiled:
            spent = scored.figures[:, ENERGY], scored.figures[:, TRANSMIT]
            parts.append(
                call_function(
                    objective,
                    scenario,
                    partial(Candidates, *chunk),
                    channels * noise_amplitudes(system),
                    *spent,
                    chunk.variables,
                )
            )
    if objective.is_compiled:
        return whole, objective.extras(whole.sinr_db)
    info = _concatenated(objective, parts) if parts else {"value": np.empty(0)}
    whole.figures[:, LOSS] = objective.loss(info["value"])
    whole.sinr_db[:] = np.nan
    whole.figures[:, OUTAGE] = info.pop("outage", False)
    return whole, info


def _concatenated(objective: BaseObjective, parts: list[dict[str, Array]]) -> dict[str, Array]:
    shapes = [{name: values.shape[1:] for name, values in part.items()} for part in parts]
    if odd := {name for shape in shapes for name, _ in shape.items() ^ shapes[0].items()}:
        raise InputError(f"{objective.code} must return {min(odd)!r} in every call, and with the same width.")
    return {key: np.concatenate([results[key] for results in parts]) for key in parts[0]}


def losses_of(objective: BaseObjective, scenario: Scenario, given: Candidates) -> Array:
    """Return what the objective minimises, for every candidate."""
    return score(objective, scenario, given)[0].figures[:, LOSS]


def ranked(losses: Array, results: Mapping[str, Array], margin: Any = 0.0) -> Array:
    """Return losses in which a candidate with constraints under `margin` comes after all others, by how much."""
    if MARGINS not in results:
        return losses
    shortfall = np.hypot.reduce(np.maximum(margin - results[MARGINS], 0), axis=1)
    return np.where(shortfall > 0, INFEASIBLE * 1e100 * shortfall.clip(1e-100, 1e100), losses)


def rewards_of(system: System, losses: Array) -> Array:
    return -to_dbm(losses) if system.reward_in_db else -losses


@inlined
def _load_expected(
    system: System, scene: Scene, start: Array, x: Array, split: Array, f: int, block: FrameBlock, links: Array
) -> None:
    """Load a frame as `load_frame` does, for a belief about walking users."""
    for s in range(system.instants):
        fill_moved(system, scene, s, block.moved)
        fill_expected_links(system, scene, s, x, split, block.moved, links)
        fill_channel(links, split, block.jobs.channels[f * system.instants + s])
    block.figures[f, ENERGY] = motion_energy(system, start, x)


@inlined
def _load_own(system: System, channels: Array, start: Array, x: Array, f: int, block: FrameBlock) -> None:
    for s, k, m in np.ndindex(channels.shape):
        block.jobs.channels[f * system.samples + s, k, m] = channels[s, k, m]
    block.figures[f, ENERGY] = motion_energy(system, start, x)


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
    given_channels: Array,
    out: Scored,
) -> None:
    """Score candidates first..last.

    `given_channels` (B·n, K, M) are those of a user's model or of the caller, or else empty.
    """
    size = frames_at_once(system)
    count = system.samples
    radio = new_radio(system)
    block = new_block(system, size)
    for begin in range(first, last, size):
        end = min(begin + size, last)
        for i in range(begin, end):
            scene = scene_at(scenes, rows[i])
            if len(given_channels):
                _load_own(system, given_channels[i * count : (i + 1) * count], start[rows[i]], x[i], i - begin, block)
            elif system.instants and scene.seed == HIDDEN:
                _load_expected(system, scene, start[rows[i]], x[i], split[i], i - begin, block, radio.links)
            else:
                load_frame(system, scene, start[rows[i]], x[i], split[i], i - begin, block, radio.links)
            for s in range(system.instants):
                out.instants_s[i, s] = instant_s(system, scene.seed, s)
        beamformers = out.beamformers[begin * count : end * count]
        score_block(system, end - begin, block, radio.beams, beamformers)
        for j in range(len(beamformers)):
            if block.jobs.watts[j] == np.inf:
                beamformers[j].fill(0.0)
        for i in range(begin, end):
            copy_values(block.figures[i - begin], out.figures[i])
            fill_sinr_db(block, i - begin, out.sinr_db[i])
            copy_channels(system, block, i - begin, out.channels, i)
