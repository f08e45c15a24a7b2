"""Turn an expert's frames into one example per antenna, and score the network on them.

A whole action cannot be regressed: any whole turn of phase is nearly as good, so targets average out.
Instead each antenna is shown among the expert's other antennas and must find the expert's choice for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from agents.networks.scorer.inference import CANDIDATES, STAY_PUT, TRAVEL_FEATURES, describe_travel, stride_m
from agents.networks.scorer.network import ScorerNetwork
from agents.networks.scorer.sites import SITE_FEATURES, fill_site_examples
from pass_env import Scenario, decode_action, decode_observation
from pass_env.compiled import Array, allocating
from pass_env.compiled.threads import over_rows
from pass_env.controls.per_antenna.draft import CONTEXT, FEATURES, Draft, balance, look, menu, new_view
from pass_env.controls.per_antenna.features import describe, split_metric
from pass_env.frames.actions import apply_action
from pass_env.frames.scenes import scenes_of
from pass_env.objectives import physics_of
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene
from pass_env.physics.motion import has_long_reach, project
from pass_env.physics.system import System

STAY = CANDIDATES // 2 - 1


class Examples(NamedTuple):
    """A row per antenna. The expert's position is always candidate STAY, which the scorer cannot see."""

    features: Array
    context: Array
    rivals: Array  # which candidates differ from the expert's position
    angle: Array  # arcsine of the expert's amplitude
    surroundings: Array
    travel: Array
    sites: Array  # these two have rows only where the reach is long
    site: Array


@allocating
def _fill(
    first: int,
    last: int,
    system: System,
    region: tuple,
    moves: Array,
    balanced: bool,
    scenes: Scene,
    start: Array,
    actions: Array,
    out: Examples,
) -> None:
    """Fill the examples of frames first..last from the expert's actions."""
    view = new_view(system, CANDIDATES)
    spare = np.empty((4, *start.shape[1:]))
    wish = spare[0]  # indexed one by one, since unpacking would lose their layout
    anchor = spare[1]
    x = spare[2]
    split = spare[3]
    for i in range(first, last):
        apply_action(system, actions[i], start[i], x, split)
        for j, (m, n) in enumerate(np.ndindex(x.shape)):
            move = x[m, n] - start[i, m, n]
            row = i * x.size + j
            heading = int(np.sign(move)) if abs(move) > 0.6 * system.reach_m else 0
            wish[m, n] = start[i, m, n] + heading * stride_m(system)
            out.travel[row] = STAY_PUT + heading
            if len(out.site):  # the sites take the place of travel
                wish[m, n] = x[m, n]
                out.travel[row] = STAY_PUT
            describe_travel(system, region, scenes.users[i], m, start[i, m, n], out.surroundings[row])
        project(system, start[i], wish, anchor)
        draft = Draft(scene_at(scenes, i), start[i], anchor, x, split)
        look(system, draft, view)
        balance(system, 12 * balanced, view)
        for j, (m, n) in enumerate(np.ndindex(x.shape)):
            describe(system, draft, m, n, moves, split_metric(system, m, view), view)
            row = i * x.size + j
            out.features[row] = view.features
            out.context[row] = view.context
            out.angle[row] = np.arcsin(min(split[m, n], 1.0))
            for c in range(CANDIDATES):
                out.rivals[row, c] = abs(view.places[c] - x[m, n]) > 0.01 * system.wavelength_m


def make_examples(scenario: Scenario, observations: Array, actions: Array, balanced: bool) -> Examples:
    """Return examples from PASS-v0 observations (B, size) and the expert's actions for them."""
    frames = decode_observation(scenario, observations)
    rows = frames.antenna_x_m.size
    system = physics_of(scenario)
    site_rows = rows * has_long_reach(system)
    examples = Examples(
        np.empty((rows, FEATURES, CANDIDATES), np.float32),
        np.empty((rows, CONTEXT), np.float32),
        np.empty((rows, CANDIDATES), bool),
        np.empty(rows, np.float32),
        np.empty((rows, scenario.n_users, TRAVEL_FEATURES), np.float32),
        np.empty(rows, np.int64),
        np.empty((site_rows, scenario.n_users + 1, SITE_FEATURES), np.float32),
        np.empty(site_rows, np.int64),
    )
    inputs = menu(system, CANDIDATES), balanced, scenes_of(system, frames), frames.antenna_x_m, actions.astype(float)
    over_rows(_fill, len(actions), 64, system, scenario.user_region_m, *inputs, examples)
    if site_rows:
        x = decode_action(scenario, frames.antenna_x_m, actions)[0]
        fill_site_examples(system, frames.users_xy_m, frames.antenna_x_m, x, examples.sites, examples.site)
    return examples


def joined(parts: Sequence[Examples]) -> Examples:
    """Return examples from several scenarios. Where one has fewer users, its missing ones are NaN."""
    if len(parts) == 1:
        return parts[0]
    users = max(part.surroundings.shape[1] for part in parts)

    def pad(values: Array, width: int) -> Array:
        return np.pad(values, ((0, 0), (0, width - values.shape[1]), (0, 0)), constant_values=np.nan)

    padded = [
        part._replace(surroundings=pad(part.surroundings, users), sites=pad(part.sites, users + 1)) for part in parts
    ]
    return Examples(*map(np.concatenate, zip(*padded, strict=True)))


def imitation_loss(network: ScorerNetwork, examples: Examples, rows: Array) -> Tensor:
    """Return cross-entropy to the expert's position and travel, plus the error in its amplitude."""
    features, context, rivals, angle, surroundings, travel = (torch.from_numpy(part[rows]) for part in examples[:6])
    scores, angles = network(features, context)
    rivals[:, STAY] = True
    position = cross_entropy(scores.masked_fill(~rivals, -torch.inf), torch.full_like(travel, STAY))
    amplitude = (angles[:, STAY] - angle).abs().mean()
    loss = position + 5 * amplitude + cross_entropy(network.travel(surroundings), travel)
    if not (len(examples.site) and hasattr(network, "site_input")):
        return loss
    sites, site = (torch.from_numpy(part[rows % len(examples.site)]) for part in examples[6:])
    return loss + cross_entropy(network.sites(sites), site)
