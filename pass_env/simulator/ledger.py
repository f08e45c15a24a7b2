"""What a batch of episodes holds for a function objective that declares variables, state, inputs or an end."""

from collections.abc import Mapping, Sequence

import numpy as np

from pass_env.objectives.declared import Declared
from pass_env.support.arrays import Array, OwnsArrays


class Ledger(OwnsArrays):
    """Each episode's state, inputs, variables and end."""

    def __init__(self, declared: Declared, size: int) -> None:
        self.declared = declared
        self.state = np.zeros((size, declared.state.size))
        self.inputs = np.zeros((size, declared.scenario.episode_frames + 1, declared.inputs.size))
        self.values = np.zeros((size, declared.variables.size))  # of the step that is being played
        self.ended = np.zeros(size, bool)  # by the last step

    def restart(self, rows: Array, seeds: Sequence[int]) -> None:
        if self.declared.inputs.size:
            for i, seed in zip(rows, seeds, strict=True):
                self.inputs[i] = self.declared.episode_inputs(seed)
        self.state[rows] = self.declared.first_state

    def context(self, frames: Array) -> Array:
        return np.hstack([self.state, self.inputs[np.arange(len(frames)), frames]])

    def variables_and_context(self, frames: Array) -> Array:
        """Return what the function is shown of each episode, as in `Candidates.variables`."""
        return np.hstack([self.values, self.context(frames)])

    def advance(self, results: Mapping[str, Array], served: Array) -> None:
        """Take over what the function returned for the rows that were `served`."""
        declared = self.declared
        self.ended = np.zeros(len(served), bool)
        if not served.any():
            return
        for name, part in declared.state.slices.items():
            self.state[served, part] = results[name][served].reshape(-1, part.stop - part.start)
        if declared.ends:
            self.ended = served & results[declared.ends]
