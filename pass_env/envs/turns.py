"""The actions and observations of PASSPerAntenna-v0, shared by its simulator and by agents trained in it."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pass_env.arrays import checked
from pass_env.compiled import Array, allocating, kernel
from pass_env.draft import CONTEXT, FEATURES, Draft, View, begin, choose, list_candidates, look, menu, new_view
from pass_env.envs.stepping import ROWS_PER_THREAD
from pass_env.errors import InputError
from pass_env.features import describe, split_metric
from pass_env.physics.belief import Scenes, scene_at
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.threads import over_rows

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


def steps_per_frame(scenario: Scenario) -> int:
    return ROUNDS * scenario.n_waveguides * scenario.n_antennas


def per_antenna_spaces() -> tuple[spaces.Box, spaces.Space]:
    """The observation and action spaces, which are the same for every scenario."""
    return spaces.Box(-1, 1, (OBSERVATION_SIZE,), np.float32), spaces.MultiDiscrete([CANDIDATES, SHARES])


@kernel
def take_turn(system: System, draft: Draft, moves: Array, turn: int, action: Array, view: View) -> None:
    """Apply (candidate, share level) to the antenna whose turn it is."""
    m, n = divmod(turn % draft.x.size, draft.x.shape[1])
    look(system, draft, view)
    list_candidates(system, draft, m, n, moves, view)
    choose(draft, m, n, action[0], math.sin(SHARE_ANGLES[action[1]]), view)


@kernel
def observe_turn(system: System, draft: Draft, moves: Array, turn: int, view: View, obs: Array) -> None:
    """The candidates' features, their context, the antenna's amplitude and index, progress, and a last-turn flag."""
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


def checked_choices(actions: ArrayLike, batch: tuple[int, ...]) -> Array:
    values = checked(actions, (*batch, 2), "The action")
    if ((values < 0) | (values >= (CANDIDATES, SHARES)) | (values != np.rint(values))).any():
        raise InputError(
            f"The action must be two whole numbers: a candidate below {CANDIDATES}, a share below {SHARES}."
        )
    return values.astype(np.int64)


@allocating
def _draft_only(
    first: int, last: int, system: System, scenes: Scenes, start: Array, drafts: Drafts, actions: Array, obs: Array
) -> None:
    view = new_view(system, CANDIDATES)
    for i in range(first, last):
        draft = Draft(scene_at(scenes, i), start[i], start[i], drafts.x[i], drafts.split[i])
        if not len(actions):
            begin(draft)
        else:
            take_turn(system, draft, drafts.moves, drafts.turn[i], actions[i], view)
            drafts.turn[i] += 1
        observe_turn(system, draft, drafts.moves, drafts.turn[i], view, obs[i])


class Drafter:
    """The same turns for given frames (B, ...), with no rewards and so no beamformer."""

    def __init__(self, system: System, scenes: Scenes, start: Array) -> None:
        self.drafts = new_drafts(system, start)
        self.obs = np.empty((len(start), OBSERVATION_SIZE), np.float32)
        self._frames = (system, scenes, start)
        self._apply(np.empty((0, 2), np.int64))

    def take(self, actions: ArrayLike) -> None:
        self._apply(checked_choices(actions, (len(self.obs),)))

    def _apply(self, actions: Array) -> None:
        over_rows(_draft_only, len(self.obs), ROWS_PER_THREAD, *self._frames, self.drafts, actions, self.obs)


def is_turn(obs: Array) -> Array:
    """For each row of (B, size), whether it is an observation of a turn: the third feature is the first two's norm."""
    inside = (np.abs(obs) <= 1 + 1e-3).all(axis=1)
    in_phase, quadrature, size = obs[:, : 3 * CANDIDATES].reshape(-1, 3, CANDIDATES).swapaxes(0, 1)
    return inside & size.any(axis=1) & (np.abs(np.hypot(in_phase, quadrature).clip(max=1) - size).max(axis=1) < 1e-4)
