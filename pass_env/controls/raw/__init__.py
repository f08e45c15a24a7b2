"""`control="raw"`: every move and amplitude, as the experts decide them."""

import numpy as np

from pass_env.controls.base import Control
from pass_env.frames.misfit import gap_to_model, is_checkable
from pass_env.frames.observations import could_be_observed, decode_observation
from pass_env.frames.propagation import Propagation
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import Step
from pass_env.support.arrays import Array


class Raw(Control):
    """The control that passes the simulator's observations and actions through."""

    def could_be_observed(self, obs: Array) -> Array:
        return could_be_observed(self.scenario, obs)

    def misfit(self, obs: Array, phases: bool = True) -> Array:
        if not is_checkable(self.scenario):
            return np.zeros(len(obs))
        return gap_to_model(Propagation(self.scenario), decode_observation(self.scenario, obs), phases)

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        return simulator.play(actions, active, reused)
