"""Calling a function objective, and working out the parts of its `Placement` that it asks for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pass_env.compiled import kernel
from pass_env.frames.candidates import Candidates
from pass_env.frames.frame import Frame
from pass_env.frames.propagation import Propagation
from pass_env.frames.rays import Radiators, Reception, part_of
from pass_env.frames.scenes import noise_amplitudes
from pass_env.model import geometry
from pass_env.model.libraries import Library
from pass_env.objectives import BaseObjective, Beams, Placement
from pass_env.physics.channel import HIDDEN, Scene
from pass_env.physics.system import System, without_scatter
from pass_env.physics.walking import instant_s
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array


def call_function(
    objective: BaseObjective,
    scenario: Scenario,
    candidates: Callable[[], Candidates],
    channels: Array,
    energy_j: Array,
    left_w: Array,
    context: Array | None = None,
) -> dict[str, Array]:
    """Return a function objective's results for B candidates, averaged over the instants in `channels` (B·n, K, M).

    `candidates` is called only if the function reads more than the channel, the budget and what it declared.
    """
    return results_of(objective, scenario, partial(part_for, candidates, channels), channels, energy_j, left_w, context)


def results_of(
    objective: BaseObjective,
    scenario: Scenario,
    part: Callable[[str], Any],
    channels: Array,
    energy_j: Array,
    left_w: Array,
    context: Array | None,
) -> dict[str, Array]:
    """Return a function objective's results, where `part` works out the rest of the `Placement`."""
    instants = len(channels) // len(energy_j)
    declared = objective.declared(scenario)
    if instants > 1:
        left_w = left_w.repeat(instants)
        energy_j = energy_j.repeat(instants)
    placement = Placement(scenario, channels, left_w, energy_j, part)
    if context is not None:
        context = context.repeat(instants, axis=0) if instants > 1 else context
        named = declared.named_context(context[:, declared.variables.size :])
        placement.variables = declared.variables.named(context)
        placement.variables |= {name: beams_in(placement, name) for name in declared.beams}
        placement.state = named["state"] or {}
        placement.inputs = named["inputs"] or {}
    results = objective.score(placement)
    return declared.by_frame(results, instants) if instants > 1 or declared.is_any or declared.percentiles else results


def beams_in(placement: Placement, name: str) -> Array:
    """Return the W (B, M, K) of a `Beams` variable."""
    is_exact = not (placement.scenario.has_hidden_channel or placement.scenario.instants_per_frame)
    channel = placement.channel if is_exact else placement.believed_channel
    return Beams.beamformers(
        name, placement.variables, channel / np.sqrt(placement.noise_w)[:, None], placement.budget_w
    )


def part_for(candidates: Callable[[], Candidates], channels: Array, name: str) -> Any:
    """Return the attribute or method `name` of these candidates' `Placement`."""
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
    return part_of(_radiators(given), partial(_reception, given), name)


def _radiators(given: Candidates) -> Radiators:
    scenario = given.propagation.scenario
    x = given.repeated(given.x)
    lib = Library()
    places = geometry.antenna_xyz_m(lib, scenario, x), geometry.from_feed_m(lib, scenario, x)
    return Radiators(scenario, *places, given.repeated(given.split), given.propagation.code)


def _reception(given: Candidates) -> Reception:
    scenario = given.propagation.scenario
    system = given.system
    seeds = given.repeated(given.scenes.seed[given.rows])
    ours = given._replace(propagation=Propagation(scenario))
    unit = noise_amplitudes(system)[..., None]
    users, whole = ours.sampled()
    points = geometry.user_xyz_m(Library(), scenario, users)
    is_belief = (seeds == HIDDEN).all()
    if scenario.rician_k_db is None or is_belief:  # a belief's gains all count as direct
        return Reception(points, whole * unit, None, None if is_belief else seeds)
    direct = ours._replace(system=without_scatter(system)).sampled()[1]
    return Reception(points, direct * unit, (whole - direct) * unit, seeds)


def _believed(given: Candidates, truth: Frame) -> Array:
    """Return the channels that a policy would believe these candidates to have.

    Where users walk, the belief has them go on at their observed velocity, and pilots say nothing of them.
    """
    system = given.system
    belief = given.propagation.belief(given.system, truth)
    rows = given.repeated(given.rows)
    users = belief.users[rows]
    ends = belief.ends[rows]
    anchors = belief.anchors[rows]
    if system.instants:
        parts = np.empty((len(given.rows), system.instants))
        _fill_parts(system, given.scenes.seed[given.rows], parts)
        users = users + (ends - users) * parts.reshape(-1, 1, 1)
        anchors = anchors[:, : 0 if given.propagation.scenario.has_walkers else None]
    scenes = Scene(users, np.ascontiguousarray(anchors), belief.seed[rows], users)
    return given.combined(given.propagation.links(system, scenes, np.arange(len(rows)), given.repeated(given.x)))


@kernel
def _fill_parts(system: System, seeds: Array, parts: Array) -> None:
    for i, s in np.ndindex(parts.shape):
        parts[i, s] = instant_s(system, int(seeds[i]), s) / system.frame_s
