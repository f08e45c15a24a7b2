"""Compiled coordinate search over positions and radiation split."""

from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Restrictions
from experts.objective import Batch
from experts.search.descent import Plan, search
from pass_env import Frame
from pass_env.physics.system import System
from pass_env.threads import over_rows

_DENSE_STEPS = 112  # each way; beyond them candidates thin out, as every phase is on offer nearer by


class SearchOptions(Restrictions):
    effort: float = Field(default=1.0, gt=0, le=1000)


def plan_for(system: System, effort: float) -> Plan:
    """Effort multiplies the number of starts. Below a single start, it cuts that start's sweeps and range."""
    grid, reach, wanted = system.grid_step_m, system.reach_m, system.wavelength_m / 12
    step = grid * max(round(wanted / grid), 1) if grid else min(wanted, reach / 8) or wanted
    steps = int(reach / step + 1e-9)
    starts = effort * (32 if grid and steps <= 24 else 8)  # few stops: cheap sweeps, but many local optima
    dense = min(steps, round(_DENSE_STEPS * min(max(starts, 0.2), 1)))
    moves = step * np.arange(1, dense + 1)
    if steps > dense:
        moves = np.append(moves, np.linspace(dense * step, reach, min(steps - dense, 16) + 1)[1:])
    fine = np.arange(-8, 8) * max(step / 7, grid or 0)
    polishes = 0 if starts < 1 else 1 if step == grid else 2
    sweeps = max(round(6 * min(starts, 1)), 1)
    return Plan(max(round(starts), 1), sweeps, polishes, np.concatenate([-moves[::-1], [0.0], moves]), fine)


class Search(Expert):
    """Multi-start coordinate search. Batches are spread over the cores."""

    options_class = SearchOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._plan = plan_for(self.system, self.options.effort)

    def decide(self, frames: Frame) -> Decision:
        return self._search(self._batch(frames))

    def _search(self, batch: Batch) -> Decision:
        costs = np.full((len(batch.x), self._plan.starts + self._plan.polishes), np.inf)
        over_rows(search, len(batch.x), 1, self.system, batch, self._plan, costs)
        return Decision(batch.x, batch.split, histories=[{"power_w": row} for row in costs * self.system.duty])
