"""The per-antenna control. Each choice earns the change in the frame's reward, and the last also the remainder."""

from functools import partial
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pass_env.compiled import Array, allocating, kernel
from pass_env.compiled.threads import over_rows
from pass_env.controls.base import Ask, Control
from pass_env.controls.per_antenna.draft import Draft, begin, new_view
from pass_env.controls.per_antenna.turns import (
    CANDIDATES,
    OBSERVATION_SIZE,
    ROUNDS,
    SHARES,
    Drafts,
    new_drafts,
    observe_turn,
    take_turn,
)
from pass_env.frames.actions import encode_action
from pass_env.frames.observations import decode_observation
from pass_env.frames.scenes import scenes_of
from pass_env.frames.scoring import losses_of, rewards_of
from pass_env.mobility.paths import SEEN_XY
from pass_env.objectives import physics_of
from pass_env.objectives.blocks import LOSS, FrameBlock, load_frame, new_block, score_block
from pass_env.objectives.kernels import Radio, new_radio, reward_of
from pass_env.physics.belief import believe, is_anchored, learns_from_pilots, scene_at
from pass_env.physics.channel import Scene
from pass_env.physics.linalg import copy_values
from pass_env.physics.motion import cut_overdraft
from pass_env.physics.split import make_legal
from pass_env.physics.system import ON_OFF, System
from pass_env.scenario import Scenario
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import ROWS_PER_THREAD, Step, World, sense, serve, truth_of
from pass_env.support.errors import InputError

_NO_PILOTS = np.empty((0, 0, 0, 0), complex)
_HEADROOM = 1e3  # drafts are valued up to this far above the cap, so that rewards lead out of an outage


class DraftRewards(NamedTuple):
    """What each of B drafts has earned."""

    value: Array  # (B,), the reward that the draft would earn if served now
    paid: Array  # (B,), the rewards given so far in this frame


@kernel
def _fill_served(system: System, drafted: Array, split: Array) -> None:
    """Fill `split` with a draft's amplitudes as the hardware can give them."""
    for m in range(len(split)):
        copy_values(drafted[m], split[m])
    if system.radiation == ON_OFF:
        make_legal(system, split)


@kernel
def _value(lenient: System, world: World, i: int, draft: Draft, split: Array, block: FrameBlock, radio: Radio) -> float:
    """Return the reward that a draft would earn if it were served now."""
    _fill_served(lenient, draft.split, split)
    load_frame(lenient, truth_of(world, i, radio), draft.start, draft.x, split, 0, block, radio.links)
    score_block(lenient, 1, block, radio.beams, None)
    return reward_of(lenient, block.figures[0, LOSS])


@allocating
def _draft_of(system: System, world: World, drafts: Drafts, pilots: Array, i: int, radio: Radio) -> Draft:
    """Return row i's draft, on the belief. `pilots` (B, K, M, N) are those of a user's channel model, or else empty."""
    start = world.antennas[i]
    seen = world.users[i, world.frame[i], SEEN_XY]
    if learns_from_pilots(system.impairments) and not len(pilots):
        sense(system, world, i, radio)
    scene = believe(system, system.impairments, seen, start, pilots[i] if len(pilots) else radio.links, radio.anchors)
    draft = Draft(scene, start, start, drafts.x[i], drafts.split[i])
    if drafts.turn[i] == 0:
        begin(system, draft)
    return draft


@allocating
def _advance(
    first: int,
    last: int,
    system: System,
    lenient: System,
    world: World,
    drafts: Drafts,
    rewards: DraftRewards,
    pilots: Array,
    actions: Array,
    active: Array,
    step: Step,
) -> None:
    """Take one turn in each active row, serve the frames whose last turn it was, and fill in `step`."""
    radio = new_radio(system)
    block = new_block(system, 1)
    view = new_view(system, CANDIDATES)
    spare = np.empty(world.antennas.shape[1:])
    for i in range(first, last):
        draft = _draft_of(system, world, drafts, pilots, i, radio)
        step.served[i] = active[i] and drafts.turn[i] == ROUNDS * draft.x.size - 1
        step.truncated[i] = False
        if active[i]:
            if drafts.turn[i] == 0:
                rewards.value[i] = _value(lenient, world, i, draft, spare, block, radio)
                rewards.paid[i] = 0.0
            take_turn(system, draft, drafts.moves, drafts.turn[i], actions[i], view)
            drafts.turn[i] = 0 if step.served[i] else drafts.turn[i] + 1
        if step.served[i]:
            step.info.antenna_x_m[i] = draft.x
            cut_overdraft(system, draft.start, step.info.antenna_x_m[i])
            _fill_served(system, draft.split, step.info.radiation[i])
            serve(system, world, i, i + 1, step, block, radio)
            step.reward[i] -= rewards.paid[i]
            draft = _draft_of(system, world, drafts, pilots, i, radio)
        elif active[i]:
            value = _value(lenient, world, i, draft, spare, block, radio)
            step.reward[i] = value - rewards.value[i]
            rewards.value[i] = value
            rewards.paid[i] += step.reward[i]
        observe_turn(system, draft, drafts.moves, drafts.turn[i], view, step.obs[i])


@allocating
def _draft_only(
    first: int, last: int, system: System, scenes: Scene, start: Array, drafts: Drafts, actions: Array, obs: Array
) -> None:
    """Take one turn in given frames, with no rewards and so no beamformer. With no actions, begin their drafts."""
    view = new_view(system, CANDIDATES)
    for i in range(first, last):
        draft = Draft(scene_at(scenes, i), start[i], start[i], drafts.x[i], drafts.split[i])
        if not len(actions):
            begin(system, draft)
        else:
            take_turn(system, draft, drafts.moves, drafts.turn[i], actions[i], view)
            drafts.turn[i] += 1
        observe_turn(system, draft, drafts.moves, drafts.turn[i], view, obs[i])


class PerAntenna(Control):
    """The control on which a policy revises one antenna in each step."""

    name = "per_antenna"
    env_id = "PASSPerAntenna-v0"
    fits_any_size = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.steps_per_frame = ROUNDS * scenario.n_waveguides * scenario.n_antennas
        self.observation_space = spaces.Box(-1, 1, (OBSERVATION_SIZE,), np.float32)
        self.action_space = spaces.MultiDiscrete([CANDIDATES, SHARES])

    def could_be_observed(self, obs: Array) -> Array:
        """Return whether each observation is consistent: a candidate's third feature is the norm of its first two."""
        in_phase, quadrature, size = obs[:, : 3 * CANDIDATES].reshape(-1, 3, CANDIDATES).swapaxes(0, 1)
        is_norm = np.abs(np.hypot(in_phase, quadrature).clip(max=1) - size).max(axis=1) < 1e-4
        return super().could_be_observed(obs) & size.any(axis=1) & is_norm

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        values = super().checked_actions(actions, batch)
        if ((values < 0) | (values >= (CANDIDATES, SHARES)) | (values != np.rint(values))).any():
            raise InputError(
                f"The action must be two whole numbers: a candidate below {CANDIDATES}, a share below {SHARES}."
            )
        return values.astype(np.int64)

    def decide(self, raw: Array, ask: Ask) -> Array:
        system = physics_of(self.scenario)
        frames = decode_observation(self.scenario, raw)
        start = frames.antenna_x_m
        obs = np.empty((len(raw), OBSERVATION_SIZE), np.float32)
        scenes = scenes_of(system, frames)
        drafts = new_drafts(system, start)
        for turn in range(1 + self.steps_per_frame):
            choices = self.checked_actions(ask(obs), (len(raw),)) if turn else np.empty((0, 2), np.int64)
            over_rows(_draft_only, len(raw), ROWS_PER_THREAD, system, scenes, start, drafts, choices, obs)
        return encode_action(self.scenario, start, drafts.x, drafts.split)

    def restart(self, simulator: Simulator, rows: Array) -> None:
        if not hasattr(self, "_drafts"):
            self._drafts = new_drafts(simulator.system, simulator.world.antennas)
            headroom = _HEADROOM if simulator.system.reward_in_db else 1
            self._lenient = simulator.system._replace(cap_w=simulator.system.cap_w * headroom)
            self._rewards = DraftRewards(np.zeros(simulator.size), np.zeros(simulator.size))
        self._drafts.turn[rows] = 0

    def present(self, simulator: Simulator) -> Array:
        return self.step(simulator, np.zeros((simulator.size, 2), np.int64), np.zeros(simulator.size, bool)).obs

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        step = reused or simulator.blank_step(OBSERVATION_SIZE)
        world = simulator.world
        lenient = simulator.stepped if simulator.propagation.code else self._lenient
        advance = partial(
            over_rows,
            _advance,
            len(active),
            ROWS_PER_THREAD,
            simulator.stepped,
            lenient,
            world,
            self._drafts,
            self._rewards,
        )
        if simulator.is_compiled:
            advance(_NO_PILOTS, actions, active, step)
            return step
        # The kernel values every draft at zero, and what the user's functions give is added here.
        changing = world.frame, world.antennas, *self._drafts, *self._rewards
        frames, start, *_ = saved = [part.copy() for part in changing]
        try:
            before = self._values(simulator, active)
            advance(_NO_PILOTS, actions, active, step)
            if active.any():
                simulator.score_served(step, frames, start)
            drafting = active & ~step.served
            step.reward[drafting] = (self._values(simulator, drafting) - before)[drafting]
            if simulator.propagation.code and is_anchored(simulator.system):
                shown = simulator.blank_step(0)._replace(obs=step.obs)
                advance(simulator.observed_links(), actions, np.zeros_like(active), shown)
        except BaseException:
            for part, values in zip(changing, saved, strict=True):
                part[:] = values
            raise
        step.reward[step.served] -= self._rewards.paid[step.served]
        self._rewards.paid[drafting] += step.reward[drafting]
        return step

    def _values(self, simulator: Simulator, mask: Array) -> Array:
        """Return the reward that each of these rows' drafts would earn under the user's functions."""
        world = simulator.world
        drafts = self._drafts
        values = np.zeros(len(mask))
        rows = np.flatnonzero(mask)
        if len(rows):
            given = simulator.candidates(world.frame, world.antennas, rows, drafts.x[rows], drafts.split[rows])
            if simulator.system.radiation == ON_OFF:
                for split in given.split:
                    _fill_served(simulator.system, split, split)
            losses = losses_of(simulator.objective, self.scenario, given._replace(system=self._lenient))
            values[rows] = rewards_of(self._lenient, losses)
        return values
