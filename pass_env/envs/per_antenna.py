"""The simulator behind PASSPerAntenna-v0: a frame is drafted antenna by antenna, then served."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pass_env.compiled import Array, allocating, kernel
from pass_env.draft import Draft, begin, new_view
from pass_env.envs.simulator import Simulator
from pass_env.envs.stepping import ROWS_PER_THREAD, Step, World, reward_of, sense, serve, truth_of
from pass_env.envs.turns import (
    CANDIDATES,
    ROUNDS,
    Drafts,
    checked_choices,
    new_drafts,
    observe_turn,
    per_antenna_spaces,
    steps_per_frame,
    take_turn,
)
from pass_env.mobility.paths import SEEN_XY
from pass_env.physics.belief import believe, learns_from_pilots
from pass_env.physics.motion import motion_energy
from pass_env.physics.power import Radio, new_radio, over_transmit_time, transmit_power
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.threads import over_rows

_HEADROOM = 1e3  # drafts are valued up to this far above the cap, so that rewards lead out of an outage


class Rewards(NamedTuple):
    value: Array  # (B,), the reward that the draft would earn if served now
    paid: Array  # (B,), the rewards given so far in this frame


@kernel
def _value(system: System, world: World, i: int, draft: Draft, radio: Radio) -> float:
    truth, ceiling = truth_of(world, i, radio), system.cap_w * (_HEADROOM if world.reward_in_db else 1)
    energy = motion_energy(system, draft.start, draft.x)
    transmit = transmit_power(system, truth, draft.x, draft.split, over_transmit_time(system, energy), ceiling, radio)
    return reward_of(system, system.duty * min(transmit, ceiling) + energy / system.frame_s, world.reward_in_db, radio)


@allocating
def _draft_of(system: System, world: World, drafts: Drafts, i: int, radio: Radio) -> Draft:
    start, seen = world.antennas[i], world.users[i, world.frame[i], SEEN_XY]
    if learns_from_pilots(system.impairments):
        sense(system, world, i, radio)
    scene = believe(system, system.impairments, seen, start, radio.links, radio.anchors)
    return Draft(scene, start, start, drafts.x[i], drafts.split[i])


@allocating
def _advance(
    first: int,
    last: int,
    system: System,
    world: World,
    drafts: Drafts,
    rewards: Rewards,
    actions: Array,
    active: Array,
    step: Step,
) -> None:
    radio, view = new_radio(system), new_view(system, CANDIDATES)
    for i in range(first, last):
        draft = _draft_of(system, world, drafts, i, radio)
        step.served[i] = False
        if drafts.turn[i] == 0:
            begin(draft)
        if active[i]:
            if drafts.turn[i] == 0:
                rewards.value[i], rewards.paid[i] = _value(system, world, i, draft, radio), 0.0
            take_turn(system, draft, drafts.moves, drafts.turn[i], actions[i], view)
            drafts.turn[i] += 1
            if drafts.turn[i] < ROUNDS * draft.x.size:
                value = _value(system, world, i, draft, radio)
                step.reward[i], rewards.value[i] = value - rewards.value[i], value
                rewards.paid[i] += step.reward[i]
            else:
                step.info.antenna_x_m[i], step.info.radiation[i] = draft.x, draft.split
                step.reward[i] = serve(system, world, i, step.info, radio) - rewards.paid[i]
                step.served[i], drafts.turn[i] = True, 0
                draft = _draft_of(system, world, drafts, i, radio)
                begin(draft)
        step.truncated[i] = world.frame[i] == world.users.shape[1] - 1
        observe_turn(system, draft, drafts.moves, drafts.turn[i], view, step.obs[i])


class PerAntennaSimulator(Simulator):
    """Each choice earns the change in the frame's reward; the last also earns the remainder, so they add up."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        super().__init__(scenario, size)
        self.steps_per_frame = steps_per_frame(scenario)
        self.drafts = new_drafts(self.system, self.world.antennas)
        self.rewards = Rewards(np.zeros(size), np.zeros(size))

    def _spaces(self) -> tuple[spaces.Box, spaces.Space]:
        return per_antenna_spaces()

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        return checked_choices(actions, batch)

    def reset(
        self,
        rows: Array,
        rngs: Sequence[np.random.Generator],
        users: Array | None = None,
        antennas: Array | None = None,
    ) -> None:
        super().reset(rows, rngs, users, antennas)
        self.drafts.turn[rows] = 0

    def step(self, actions: Array, active: Array, reused: Step | None = None) -> Step:
        step = reused or self._blank_step()
        state = (self.system, self.world, self.drafts, self.rewards)
        over_rows(_advance, self.size, ROWS_PER_THREAD, *state, actions, active, step)
        return step
