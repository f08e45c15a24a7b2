"""A compiled MLP on the per-antenna control, which takes all of a frame's turns in one call."""

from typing import Any

import numpy as np

from agents.networks.mlp.actor import Mlp, MlpActor, forward
from experts.controlled import ControlAgent
from pass_env import Control, decode_observation, encode_action
from pass_env.compiled import Array, allocating
from pass_env.compiled.threads import over_rows
from pass_env.controls import Raw
from pass_env.controls.per_antenna.draft import Draft, begin, menu, new_view
from pass_env.controls.per_antenna.turns import CANDIDATES, ROUNDS, SHARES, observe_turn, take_turn
from pass_env.frames.scenes import scenes_of
from pass_env.objectives import physics_of
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene
from pass_env.physics.numerics import argmin
from pass_env.physics.system import System


@allocating
def _take_turns(
    first: int, last: int, system: System, mlp: Mlp, moves: Array, scenes: Scene, start: Array, x: Array, split: Array
) -> None:
    """Fill `x` and `split` for frames `first` to `last`, by letting the network take every turn."""
    view = new_view(system, CANDIDATES)
    work = np.empty((2, mlp.sizes.max()), np.float32)
    action = np.empty(2, np.int64)
    for i in range(first, last):
        draft = Draft(scene_at(scenes, i), start[i], start[i], x[i], split[i])
        begin(system, draft)
        for turn in range(ROUNDS * draft.x.size):
            observe_turn(system, draft, moves, turn, view, work[0])
            logits = work[forward(mlp, work)]
            for j in range(CANDIDATES + SHARES):
                logits[j] = -logits[j]
            action[0] = argmin(logits[:CANDIDATES])
            action[1] = argmin(logits[CANDIDATES : CANDIDATES + SHARES])
            take_turn(system, draft, moves, turn, action, view)


class CompiledTurns(ControlAgent):
    """A per-antenna MLP whose deterministic decisions are one compiled call."""

    def __init__(self, env: Any, control: type[Control], policy: MlpActor) -> None:
        super().__init__(env, control, policy)
        self._mlp = policy.mlp
        self._moves = menu(self.system, CANDIDATES)
        self.home = Raw  # the control on which validation chose it

    def _answer(self, raw: Array, state: Any, episode_start: Any, deterministic: bool) -> tuple[Array, Any]:
        if not deterministic:
            return super()._answer(raw, state, episode_start, False)
        frames = decode_observation(self.scenario, raw)
        system = physics_of(self.scenario)
        start = frames.antenna_x_m
        x, split = np.empty((2, *frames.antenna_x_m.shape))
        over_rows(
            _take_turns, len(start), 4, system, self._mlp, self._moves, scenes_of(system, frames), start, x, split
        )
        return encode_action(self.scenario, start, x, split), state
