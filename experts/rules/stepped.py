"""What hand rules share that say only where antennas go. The graph control's fixed step does the rest."""

from typing import Any

from pydantic import Field

from experts.base import Decision, Expert, Options
from pass_env import Frame, decode_action
from pass_env.controls.graph.acting import Actor
from pass_env.support.arrays import Array


class StepOptions(Options):
    """Constant entries of the graph control's action."""

    fairness: float = Field(default=0, ge=-1, le=1)
    avoid: float = Field(default=0, ge=-1, le=1)
    price: float = Field(default=0, ge=-1, le=1)


class SteppedRule(Expert):
    """A rule that only places antennas.

    Any variables stay in the middle of their ranges. Options may be columns (B, 1, 1), to try many at once.
    """

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._actor = Actor(self.scenario)

    def _towards(self, frames: Frame, x: Array) -> Decision:
        self._refuse_own_gains(frames)
        actions = self._actor.towards(frames, x, self.options.fairness, self.options.avoid, self.options.price)
        variables = self.declared.plain_variables(len(x))
        return Decision(*decode_action(self.scenario, frames.antenna_x_m, actions), variables=variables)

    @property
    def _stride_m(self) -> float:
        """How far all antennas can move at once, within their reach and the budget."""
        scenario = self.scenario
        if self.objective.has_targets:
            return scenario.reach_m
        return min(scenario.reach_m, scenario.affordable_m / (scenario.n_waveguides * scenario.n_antennas))
