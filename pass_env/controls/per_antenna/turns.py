"""The actions and observations of PASSPerAntenna-v0, shared by its simulator and by agents trained in it."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, kernel
from pass_env.controls.per_antenna.draft import CONTEXT, FEATURES, Draft, View, choose, list_candidates, look, menu
from pass_env.controls.per_antenna.features import describe, split_metric
from pass_env.physics.system import System

ROUNDS = 3
CANDIDATES = 32
SHARES = 12
SHARE_ANGLES = (np.arange(SHARES) + 0.25) * (np.pi / 2 / SHARES)  # amplitude = sin(angle)
SCORER_INPUTS = FEATURES * CANDIDATES + CONTEXT
OBSERVATION_SIZE = SCORER_INPUTS + 4


class Drafts(NamedTuple):
    """A draft for each of B frames."""

    x: Array  # (B, M, N)
    split: Array  # (B, M, N)
    turn: Array  # (B,), choices made so far in this frame
    moves: Array  # (CANDIDATES − 1,)


@kernel
def take_turn(system: System, draft: Draft, moves: Array, turn: int, action: Array, view: View) -> None:
    """Apply (candidate, share level) to the antenna whose turn it is."""
    m, n = divmod(turn % draft.x.size, draft.x.shape[1])
    look(system, draft, view)
    list_candidates(system, draft, m, n, moves, view)
    choose(system, draft, m, n, action[0], math.sin(SHARE_ANGLES[action[1]]), view)


@kernel
def observe_turn(system: System, draft: Draft, moves: Array, turn: int, view: View, obs: Array) -> None:
    """Fill `obs` with the candidates' features and context, the antenna's amplitude and index, and the progress."""
    m, n = divmod(turn % draft.x.size, draft.x.shape[1])
    look(system, draft, view)
    describe(system, draft, m, n, moves, split_metric(system, m, view), view)
    for f in range(FEATURES):
        for c in range(CANDIDATES):
            obs[f * CANDIDATES + c] = view.features[f, c]
    for f in range(CONTEXT):
        obs[FEATURES * CANDIDATES + f] = view.context[f]
    obs[SCORER_INPUTS] = min(draft.split[m, n], 1.0)
    obs[SCORER_INPUTS + 1] = n / draft.x.shape[1]
    obs[SCORER_INPUTS + 2] = turn / (ROUNDS * draft.x.size)
    obs[SCORER_INPUTS + 3] = turn == ROUNDS * draft.x.size - 1


def new_drafts(system: System, start: Array) -> Drafts:
    return Drafts(start.copy(), np.zeros_like(start), np.zeros(len(start), np.int64), menu(system, CANDIDATES))
