"""Searching along a constraint's edge.

Where infeasible decisions rank last, one change at a time cannot slide along that edge, since each gain first crosses
it. So shortfalls are only priced at first, and the price then rises until almost none is left.
"""

from collections.abc import Callable, Sequence

import numpy as np

from experts.problem import Design
from experts.search.blackbox.coordinate import guess_designs
from experts.search.blackbox.joint import Joint
from experts.search.blackbox.margins import at_a_jump, margin_for
from experts.search.blackbox.probe import in_order
from pass_env.frames.scoring import score
from pass_env.objectives.declared import MARGINS, UNCONSTRAINED
from pass_env.support.arrays import Array

_GUESSES = 64
_SPARE = 1.5
Stage = Callable[[Joint], None]


class Edges:
    """The penalty method, for one frame's constraints.

    A price is in spreads of the value, for a shortfall of its margin's spread. Both are those of random guesses.
    """

    def __init__(self, joint: Joint) -> None:
        probe = joint.probe
        tuner = joint.tuner
        variables = tuner.with_context(tuner.rng.uniform(-1, 1, (_GUESSES, tuner.size)))
        results = score(
            probe.objective, probe.scenario, probe.candidates(*in_order(guess_designs(probe, _GUESSES)), variables)
        )[1]
        self.joint = joint
        self.spreads = results[MARGINS].std(axis=0)
        self._unit = (results[UNCONSTRAINED].std() or 1.0) / (self.spreads**2 + 1e-100)

    def follow(self, design: Design, actions: Array, stages: Sequence[tuple[float, Stage]]) -> None:
        """Offer what these stages make of a start, each under its price. The last is then repeated without any."""
        probe = self.joint.probe
        tuner = self.joint.tuner
        last = stages[-1][1]
        for penalty, stage in [*((price * self._unit, stage) for price, stage in stages), (None, last)]:
            priced = Joint(probe.softened(penalty), tuner.context, tuner.conjugates)
            priced.take(design, actions)
            if stage is last and not at_a_jump(priced.probe, design):  # a later step back would cost far more
                priced.probe.margin = np.maximum(probe.margin, _SPARE * margin_for(priced.probe, design))
                priced.lowest = priced.probe.losses(design)[0]
            stage(priced)
            design = priced.design
            actions = priced.actions
            self.joint.offer(design, *tuner.tuned(design, actions.copy(), 5, 0.5))  # the variables may close the gap
