"""A rule with no search: give each waveguide a user, gather its antennas there, and line up their phases."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Options
from pass_env import Frame, decode_action
from pass_env.compiled import Array, allocating
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.threads import over_rows
from pass_env.controls.assignment import midway
from pass_env.controls.graph.acting import Actor
from pass_env.controls.travel import Travel
from pass_env.objectives import physics_of
from pass_env.physics.motion import cut_overdraft, gather, project, reachable
from pass_env.physics.path_gains import assign, favourite, path_gain
from pass_env.physics.system import System

SHORT_LOOPS = True


class MatchOptions(Options):
    budget_share: float = Field(default=0.25, ge=0, le=1)  # the most of a power budget that gathering may take
    step: Literal["travel", "graph"] = "travel"  # the control whose fixed step finishes the frame
    fairness: float = Field(default=0, ge=-1, le=1)  # with the graph's step, these entries of its action
    avoid: float = Field(default=0, ge=-1, le=1)


class Match(Expert):
    """Gathers each waveguide's antennas at one user. Any variables stay in the middle of their ranges."""

    options_class = MatchOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._travel = Travel(self.scenario)
        self._graph = Actor(self.scenario) if self.options.step == "graph" else None
        if not self._graph:
            self._refuse_unused({"fairness", "avoid"}, "only step=graph has them")
        self._gathering = physics_of(self.scenario)._replace(reach_m=self._travel.stride_m)
        if self.objective.has_targets and env is not None:
            self._refuse_unused({"budget_share"}, "least power has no budget")
        if self.scenario.joules_per_m and not self.objective.has_targets:
            limit_m = self.options.budget_share * self.scenario.affordable_m
            self._gathering = self._gathering._replace(travel_limit_m=limit_m)

    def decide(self, frames: Frame) -> Decision:
        self._refuse_own_gains(frames)
        start = np.array(frames.antenna_x_m, float, order="C")
        users = np.array(midway(self.system, frames), float, order="C")
        x = np.empty_like(start)
        over_rows(_gather_all, len(start), 256, self._gathering, users, start, x)
        if self._graph:
            actions = self._graph.towards(frames, x, self.options.fairness, self.options.avoid)
        else:
            actions = self._travel.arrive(frames, x - start)
        return Decision(*decode_action(self.scenario, start, actions), variables=self.declared.plain_variables(len(x)))


@allocating
def _gather_all(first: int, last: int, system: System, users: Array, start: Array, x: Array) -> None:
    """Gather antennas at the users, assigned for the largest product of the path gains within this frame's reach."""
    count = users.shape[1]
    waveguides, antennas = start.shape[1:]
    gains = empty((count, waveguides), 0.0)
    served = empty(max(count, waveguides), 0)
    wishes = empty((waveguides, antennas), 0.0)
    for i in range(first, last):
        gains.fill(0.0)
        for m in range(waveguides):
            for n in range(antennas):
                low, high = reachable(system, m, start[i, m, n])
                for k in range(count):
                    nearest = min(max(users[i, k, 0], low), high)
                    gains[k, m] = max(gains[k, m], path_gain(system, m, nearest, users[i], k))
        assign(gains, served)
        for m in range(waveguides):
            gather(system, m, users[i, favourite(gains, served, m), 0], 5.0, wishes)
        project(system, start[i], wishes, x[i])
        cut_overdraft(system, start[i], x[i])
