"""Placing the antennas together with a function objective's variables, under its constraints.

Many rough placements each get their own best variables, since the two often suit only one another. From the best pair,
the optimizer's own method for the antennas alternates with the search for the variables.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from experts.base import Decision, Expert
from experts.blackbox.probe import Probe, in_order, legalise
from experts.blackbox.variables import Tuner
from experts.problem import Design, Problem
from pass_env import Frame
from pass_env.frames.frame import context_of
from pass_env.frames.scoring import INFEASIBLE, score
from pass_env.objectives.declared import MARGINS
from pass_env.physics.channel import Scene
from pass_env.physics.motion import has_long_reach
from pass_env.support.arrays import Array

_JITTERS, _SAFETY = 24, 2.0
_ROUNDING = 2.0**-23  # of float32, relative to a value's range
_SHIFTS, _ZOOMS = 12, 4


class Joint:
    """One frame's best design and variables so far. `actions` are the variables' entries of the action (1, size)."""

    def __init__(self, probe: Probe, context: Array) -> None:
        self.probe, self.tuner, self.history = probe, Tuner(probe, context), list[float]()
        self.design, self.actions, self.lowest = probe.held(), np.zeros((1, self.tuner.size)), np.inf
        probe.own = self.tuner.own(self.actions)[0]

    def offer(self, designs: Design, actions: Array, losses: Array) -> None:
        if losses[i := losses.argmin()] < self.lowest:
            self.design, self.actions, self.lowest = Design(designs.x[[i]], designs.split[[i]]), actions[[i]], losses[i]
            self.probe.own = self.tuner.own(self.actions)[0]
        self.history.append(self.lowest)

    def tune(self, designs: Design | None = None, rounds: int = 4, width: float = 1.0) -> None:
        """Offer these designs, by default the best one, each with its own best variables."""
        designs = designs or self.design
        self.offer(designs, *self.tuner.tuned(designs, self.actions.repeat(len(designs.x), axis=0), rounds, width))

    def slide(self) -> None:
        """Move a waveguide's antennas together by ever shorter ways, while the variables follow."""
        probe, rng = self.probe, self.tuner.rng
        for zoom in range(_ZOOMS if self.tuner.size and has_long_reach(probe.system) else 0):
            wishes, legal = (Design(*(part.repeat(_SHIFTS, axis=0) for part in self.design)) for _ in "ab")
            shifts = np.linspace(-1, 1, _SHIFTS) * probe.system.height_m / 4**zoom
            wishes.x[np.arange(_SHIFTS), rng.integers(len(probe.start), size=_SHIFTS)] += shifts[:, None]
            legalise(probe.system, probe.start, wishes, legal)
            self.tune(legal, 3, 0.5**zoom)

    def widen_margin(self) -> bool:
        """Ask of each constraint as much as rounding could take from it. True if the best is then short of that."""
        if not self.tuner.declared.constraints:
            return False
        self.probe.margin = np.maximum(self.probe.margin, margin_for(self.probe, self.design))
        earlier, self.lowest = self.lowest, self.probe.losses(self.design)[0]
        return bool(self.lowest >= INFEASIBLE > earlier)

    def secure(self, polish: Callable[["Joint"], None] | None = None) -> None:
        """Step back from any constraint that rounding could break."""
        for _ in range(3):
            if not self.widen_margin():
                return
            self.probe.margin = 1.5 * self.probe.margin  # so that the next check, a little way on, asks for no more
            self.lowest = self.probe.losses(self.design)[0]
            self.tune(rounds=5, width=0.02)
            if polish:
                polish(self)


def variables_alone(joint: Joint) -> None:
    """For antennas that stay as they are."""
    joint.tune(rounds=6)
    joint.secure()


def margin_for(probe: Probe, design: Design) -> Array:
    """How far each constraint (C,) moves under the float32 rounding of observed users, antennas, state and inputs."""
    rng, system, given = np.random.default_rng(5), probe.system, probe.candidates(*in_order(design))
    rows, side = np.zeros(_JITTERS, np.int64), max(system.length_m, system.width_m)

    def jittered(values: Array, size: Any) -> Array:
        noise = rng.uniform(-1, 1, values[rows].shape) * (np.arange(_JITTERS) > 0).reshape(-1, *[1] * (values.ndim - 1))
        return values[rows] + _ROUNDING * size * noise

    users, scenes = jittered(probe.scenes.users, side / 2), Scene(*(part[rows] for part in probe.scenes))
    if system.instants:  # it seeds the belief's draws for walking users, and other draws are no rounding
        users[:, 0, 0] = scenes.users[:, 0, 0]
    scenes = scenes._replace(users=users, ends=scenes.ends + users - scenes.users)
    start, own = jittered(given.start, side / 2), None if given.own is None else jittered(given.own, np.abs(given.own))
    moves = given.x - given.start
    x, split = start + jittered(moves, np.abs(moves)), jittered(given.split, given.split > 0)
    given = given._replace(scenes=scenes, start=start, rows=np.arange(_JITTERS), x=x, split=split, own=own)
    margins = score(probe.objective, probe.scenario, given)[1][MARGINS]
    return _SAFETY * np.abs(margins - margins[0]).max(axis=0)


def decide_jointly(
    expert: Expert, frames: Frame, problems: Problem, solve: Callable[[Joint], None], later: Sequence[Any] = ()
) -> Decision:
    """`solve` improves one frame's `Joint`. `later` may hold each frame's `Probe.later`."""
    objective, declared = expert.objective, expert.objective.declared(expert.scenario)
    decision, actions = Decision(*np.empty((2, *problems.start.shape))), []
    for i, context in enumerate(context_of(declared, frames)):
        probe = Probe(expert, problems, i)
        probe.later = later[i] if later else None
        solve(joint := Joint(probe, context))
        (decision.x[i : i + 1], decision.split[i : i + 1]), losses = in_order(joint.design), np.array(joint.history)
        actions.append(joint.actions[0])
        values = np.where(losses < INFEASIBLE, objective.loss(losses), declared.outage_value)
        decision.histories.append({objective.value_key: values})
        decision.statuses.append("ok" if joint.lowest < INFEASIBLE else "infeasible")
    decision.variables = declared.variables.named(declared.values_of(np.array(actions)))
    return decision
