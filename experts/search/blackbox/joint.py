"""Placing the antennas together with a function objective's variables, under its constraints.

Many rough placements each get their own best variables, since the two often suit only one another. From the best pair,
the optimizer's own method for the antennas alternates with the search for the variables.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from experts.base import Decision, Expert
from experts.problem import Design, Problem
from experts.search.blackbox.annealing import Chains, is_piecewise_constant, needs_annealing
from experts.search.blackbox.following import Carrier, carrier_from
from experts.search.blackbox.margins import at_a_jump, margin_for
from experts.search.blackbox.probe import Probe, in_order, repeated
from experts.search.blackbox.structured import sinrs_of
from experts.search.blackbox.variables import ProbeTuner
from pass_env import Frame
from pass_env.frames.frame import context_of
from pass_env.frames.scoring import INFEASIBLE
from pass_env.physics.motion import has_long_reach
from pass_env.support.arrays import Array

_NUDGES = np.geomspace(2e-4, 2e-2, 48)  # in wavelengths
_SHIFTS = 12
_ZOOMS = 4
_ITERATIONS = 150  # of a gradient method
_SCANNED = 4096  # random values of the variables, at an effort of 1


class Joint:
    """One frame's best design and variables so far. `actions` are the variables' entries of the action (1, size)."""

    def __init__(self, probe: Probe, context: Array, conjugates: bool | None = None) -> None:
        self.probe = probe
        self.tuner = ProbeTuner(probe, context)
        self.history = list[float]()
        self.design = probe.held()
        self.actions = np.zeros((1, self.tuner.size))
        self.lowest = np.inf
        self._carry: Carrier | None = None
        probe.variables = self.tuner.with_context(self.actions)[0]
        probe.follow = None
        self.tuner.conjugates = self.tuner.takes_conjugates(self.design) if conjugates is None else conjugates

    def offer(self, designs: Design, actions: Array, losses: Array) -> None:
        """Take the best of these designs and actions, if it beats the best so far."""
        if losses[i := losses.argmin()] < self.lowest:
            self.design = Design(designs.x[[i]], designs.split[[i]])
            self.actions = actions[[i]]
            self.lowest = losses[i]
            self._anchor()
        self.history.append(self.lowest)

    def _anchor(self) -> None:
        """Give the probe the best variables, to keep or to carry along while it tries other placements."""
        tuner = self.tuner
        self.probe.variables = tuner.with_context(self.actions)[0]
        if not (tuner.carried or tuner.declared.beams) or (channels := tuner.channels(self.design)) is None:
            return
        channel = tuner.scaled(channels[0])
        if tuner.declared.beams:
            tuner.sinrs = sinrs_of(tuner.declared, channel, self.actions[0])
        if tuner.carried:
            self._carry = carry = carrier_from(tuner.carried, channel, self.actions[0])
            self.probe.follow = lambda channels: tuner.with_context(carry(tuner.scaled(channels)))

    @property
    def follows(self) -> bool:
        """Whether some variables follow the channel, so that one placement's suit another."""
        return bool(self._carry) or self.tuner.sinrs is not None

    def rival(self, design: Design, actions: Array, budget: float = 1.0) -> "Joint":
        """Return another search of this frame, from a design and its actions (1, size), with a part of the budget."""
        rival = Joint(self.probe.dimmed(budget), self.tuner.context, self.tuner.conjugates)
        rival.take(design, actions)
        return rival

    def take(self, design: Design, actions: Array) -> None:
        """Offer one design with these actions (1, size), rounded as an environment gets them."""
        actions = self.tuner.legal(actions)
        self.offer(design, actions, self.tuner.losses(design, actions[None])[0])

    def carried_to(self, designs: Design) -> Array:
        """Return the best variables' actions (S, size), as they follow to each of these designs."""
        if self._carry and (channels := self.tuner.channels(designs)) is not None:
            return self._carry(self.tuner.scaled(channels))
        return self.actions.repeat(len(designs.x), axis=0)

    def descend(self, moves_antennas: bool = True, iterations: int = _ITERATIONS) -> None:
        """Offer the local optimum that is nearest to the best decision."""
        probe = self.probe if moves_antennas and not self.probe.system.instants else None
        self.take(*self.tuner.descended(self.design, self.actions[0], iterations, probe))

    def tune(self, designs: Design | None = None, rounds: int = 4, width: float = 1.0) -> None:
        """Offer these designs, by default the best one, each with its own best variables."""
        designs = designs or self.design
        self.offer(designs, *self.tuner.tuned(designs, self.carried_to(designs), rounds, width))

    def begin_at(self, decision: Decision) -> None:
        """Offer this frame's row of a decision, with its variables tuned nearby. Without any, they start midway."""
        row = slice(self.probe.i, self.probe.i + 1)
        if decision.variables:
            self.actions = self.tuner.declared.actions_of(
                {name: values[row] for name, values in decision.variables.items()}
            )
        self.tune(Design(decision.x[row], decision.split[row]), rounds=5, width=0.5)

    def scan(self, effort: float = 1.0) -> None:
        """Try the variables all over their ranges, since sweeps find only the nearest optimum."""
        if self.tuner.size:
            actions, losses = self.tuner.scanned(self.design, math.ceil(_SCANNED * effort))
            self.offer(repeated(self.design, len(losses)), actions, losses)

    def anneal(self, effort: float = 1.0, moves_antennas: bool = False) -> None:
        """Anneal where there are several choices, or the value counts. Smooth problems are left to the sweeps."""
        counts = moves_antennas and is_piecewise_constant(self.probe, self.tuner, self.design, self.actions)
        if counts or needs_annealing(self.tuner, self.design, self.actions):
            self.offer(*Chains(self.tuner, self.design, self.actions, self.probe if counts else None).anneal(effort))

    def slide(self) -> None:
        """Move a waveguide's antennas together by ever shorter ways, while the variables follow."""
        probe = self.probe
        rng = self.tuner.rng
        if not self.tuner.size or not has_long_reach(probe.system):
            return
        for zoom in range(_ZOOMS):
            wishes = repeated(self.design, _SHIFTS)
            shifts = np.linspace(-1, 1, _SHIFTS) * probe.system.height_m / 4**zoom
            wishes.x[np.arange(_SHIFTS), rng.integers(len(probe.start), size=_SHIFTS)] += shifts[:, None]
            self.tune(probe.nearest_legal(wishes), rounds=3, width=0.5**zoom)

    def widen_margin(self) -> bool:
        """Ask of each constraint as much as rounding could take from it. True if the best is then short of that."""
        if not self.tuner.declared.constraints:
            return False
        if at_a_jump(self.probe, self.design):
            self._leave_jump()
        self.probe.margin = np.maximum(self.probe.margin, margin_for(self.probe, self.design))
        earlier = self.lowest
        self.lowest = self.probe.losses(self.design)[0]
        return bool(self.lowest >= INFEASIBLE > earlier)

    def _leave_jump(self) -> None:
        """Step aside from a jump in a constraint, as where two users swap in a decoding order.

        No margin covers that.
        """
        probe = self.probe
        wishes = repeated(self.design, len(_NUDGES))
        wishes.x[:] += self.tuner.rng.normal(size=wishes.x.shape) * probe.system.wavelength_m * _NUDGES[:, None, None]
        legal = probe.nearest_legal(wishes)
        for i in probe.losses(legal).argsort()[: len(_NUDGES) // 2]:
            if not at_a_jump(probe, design := Design(legal.x[[i]], legal.split[[i]])):
                self.lowest = np.inf
                return self.tune(design, rounds=5, width=0.1)

    def secure(self, polish: Callable[["Joint"], None] | None = None) -> None:
        """Step back from any constraint that rounding could break."""
        is_aside = self.tuner.declared.constraints and at_a_jump(self.probe, self.design)  # polishing would lead back
        for _ in range(3):
            if not self.widen_margin():
                return
            self.probe.margin = 1.5 * self.probe.margin  # so that the next check, a little way on, asks for no more
            self.lowest = self.probe.losses(self.design)[0]
            self.tune(rounds=5, width=0.02)
            if polish and not is_aside:
                polish(self)


def variables_alone(joint: Joint, effort: float = 1.0) -> None:
    """Optimize the variables, for antennas that stay as they are."""
    if joint.tuner.size > joint.tuner.guessed:
        joint.scan(effort)
    joint.anneal(effort)
    joint.tune(rounds=6)
    joint.descend(moves_antennas=False)
    joint.secure()


def decide_jointly(
    expert: Expert, frames: Frame, problems: Problem, solve: Callable[[Joint], None], later: Sequence[Any] = ()
) -> Decision:
    """Decide B frames, where `solve` improves each one's `Joint`. `later` may hold each frame's `Probe.later`."""
    objective = expert.objective
    declared = expert.objective.declared(expert.scenario)
    decision = Decision(*np.empty((2, *problems.start.shape)))
    actions = []
    for i, context in enumerate(context_of(declared, frames)):
        probe = Probe(expert, problems, i)
        probe.later = later[i] if later else None
        solve(joint := Joint(probe, context))
        decision.x[i : i + 1], decision.split[i : i + 1] = in_order(joint.design)
        losses = np.array(joint.history)
        actions.append(joint.actions[0])
        values = np.where(losses < INFEASIBLE, objective.loss(losses), declared.outage_value)
        decision.histories.append({objective.value_key: values})
        decision.statuses.append("ok" if joint.lowest < INFEASIBLE else "infeasible")
    decision.variables = declared.variables.named(declared.values_of(np.array(actions)))
    return decision
