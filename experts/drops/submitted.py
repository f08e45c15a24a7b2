"""The work of scoring a solutions file on its drops."""

from pathlib import Path

import numpy as np

from experts.base import Decision
from experts.drops.claims import examine_claims
from experts.drops.drops import Drops
from experts.drops.works import Scoring
from pass_env import Frame, InputError, Outcome
from pass_env.envs.rollout import Episode
from pass_env.files.drop_layouts import USERS, UserArray
from pass_env.files.solutions import BEAMS, CLAIMED, PLACES, RADIATION, SECONDS, read_solutions
from pass_env.frames.given_beams import checked_beams
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array

STATED_TIME = "_stated_time"  # marks a batch whose time its author gave, so that no compiling is in it
_SAME_PLACE_M = 1e-4


class Submitted(Scoring):
    """Takes its decisions from a solutions file. `source` says what was read."""

    def __init__(self, drops: Drops, source: str | Path) -> None:
        self.drops = drops
        self.arrays, users, self.source = read_solutions(source, drops.scenario, drops.count, drops.whole_count)
        if BEAMS in self.arrays:
            checked_beams(drops.scenario, self.arrays[BEAMS][:1])
        if users is not None and not self._are_our_drops(users):
            raise InputError(f"{source} solves other drops than these: its {USERS} differ.")

    @property
    def has_our_beams(self) -> bool:
        """Whether it is scored with beams that we solve, since it brings none."""
        return objective_of(self.drops.scenario).is_compiled and BEAMS not in self.arrays

    def _are_our_drops(self, saved: Array) -> bool:
        """Return whether the file's own users, in any order of axes, are those of every drop."""
        drops = self.drops
        users = np.concatenate([drops.users_of(batch) for batch in drops.batches])
        array = UserArray(USERS, saved.real)
        layouts = array.layouts(drops.scenario.n_users)
        for layout in (*layouts.values(), *array.row_layouts(drops.scenario.n_users).values()):
            # The relative part lets through the five digits that csvwrite keeps.
            is_as_long = len(layout) in (drops.count, drops.whole_count)
            if is_as_long and np.allclose(layout[: drops.count, :, :2], users, rtol=1e-4, atol=_SAME_PLACE_M):
                return True
        return False

    def decide(self, batch: int, truth: Frame) -> tuple[Decision, float]:
        scenario = self.drops.scenario
        arrays = {name: values[self.drops.rows(batch)] for name, values in self.arrays.items()}
        variables = {name: arrays[name] for name in objective_of(scenario).declared(scenario).kinds}
        split = arrays.get(RADIATION, np.ones_like(arrays[PLACES]))
        decision = Decision(arrays[PLACES], split, variables=variables, beamformers=arrays.get(BEAMS))
        return decision, float(np.mean(arrays.get(SECONDS, np.nan)))

    def extra_results(self, batch: int, truth: Frame, decision: Decision, outcome: Outcome) -> Episode:
        claimed = self.arrays[CLAIMED][self.drops.rows(batch)] if CLAIMED in self.arrays else None
        results = examine_claims(self.drops.scenario, truth, decision, outcome, claimed)
        return results | {STATED_TIME: np.array(True)} | super().extra_results(batch, truth, decision, outcome)
