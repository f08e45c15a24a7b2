"""Calling a function objective, and working out the parts of its `Placement` that it asks for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pass_env.compiled import kernel
from pass_env.frames.candidates import Candidates
from pass_env.frames.frame import Frame
from pass_env.frames.scenes import noise_amplitudes
from pass_env.objectives import BaseObjective, Placement
from pass_env.physics.channel import Scene
from pass_env.physics.system import System
from pass_env.physics.walking import instant_s
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched
from pass_env.support.errors import InputError


def call_function(
    objective: BaseObjective,
    scenario: Scenario,
    candidates: Callable[[], Candidates],
    channels: Array,
    energy_j: Array,
    left_w: Array,
    own: Array | None = None,
) -> dict[str, Array]:
    """A function objective's results for B candidates, as the mean over the n instants in `channels` (B·n, K, M).

    `candidates` is called only if the function reads more than the channel, the budget and what it declared.
    """
    instants, part = len(channels) // len(energy_j), partial(_part, candidates, channels)
    if instants > 1:
        left_w, energy_j = left_w.repeat(instants), energy_j.repeat(instants)
    placement, declared = Placement(scenario, channels, left_w, energy_j, part), objective.declared(scenario)
    if own is not None:
        own = own.repeat(instants, axis=0) if instants > 1 else own
        placement.variables, context = (
            declared.variables.named(own),
            declared.named_context(own[:, declared.variables.size :]),
        )
        placement.state, placement.inputs = context["state"] or {}, context["inputs"] or {}
    found = objective.score(placement)
    return declared.settled(found, instants) if instants > 1 or declared.is_any or declared.percentiles else found


def _part(candidates: Callable[[], Candidates], channels: Array, name: str) -> Any:
    given = candidates()
    match name:
        case "antenna_x_m":
            return given.repeated(given.x)
        case "radiation":
            return given.repeated(given.split)
        case "users_xy_m":
            return given.sampled()[0] if given.system.instants else given.scenes.users[given.rows]
        case "gains":
            return given.sampled()[1] * noise_amplitudes(given.system)[..., None]
        case "believed_channel":
            return channels if given.truth is None else _believed(given, given.truth) * noise_amplitudes(given.system)
    return partial(_channel_to, given)


def _channel_to(given: Candidates, points_xyz_m: Any) -> Array:
    x, points = given.repeated(given.x), batched(points_xyz_m, (3,), "points_xyz_m")
    if points.ndim < 2 or points.shape[:-2] not in ((), (1,), (len(x),)):
        raise InputError(f"points_xyz_m must have shape (P, 3) or ({len(x)}, P, 3), not {points.shape}.")
    return given.combined(given.propagation.gains_to(np.broadcast_to(points, (len(x), *points.shape[-2:])), x))


def _believed(given: Candidates, truth: Frame) -> Array:
    """Where users walk, the belief has them go on at their observed velocity, and pilots say nothing of them."""
    system, belief = given.system, given.propagation.belief(given.system, truth)
    rows = given.repeated(given.rows)
    users, ends, anchors = belief.users[rows], belief.ends[rows], belief.anchors[rows]
    if system.instants:
        parts = np.empty((len(given.rows), system.instants))
        _fill_parts(system, given.scenes.seed[given.rows], parts)
        users, anchors = (
            users + (ends - users) * parts.reshape(-1, 1, 1),
            anchors[:, : 0 if given.propagation.scenario.has_walkers else None],
        )
    scenes = Scene(users, np.ascontiguousarray(anchors), belief.seed[rows], users)
    return given.combined(given.propagation.links(system, scenes, np.arange(len(rows)), given.repeated(given.x)))


@kernel
def _fill_parts(system: System, seeds: Array, parts: Array) -> None:
    for i, s in np.ndindex(parts.shape):
        parts[i, s] = instant_s(system, int(seeds[i]), s) / system.frame_s
