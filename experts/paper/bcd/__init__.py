"""The paper's Algorithm 2: block coordinate descent for discrete movement."""

from typing import Any

import numpy as np
from pydantic import Field

from experts.paper.bcd.default import COLUMNS, BcdSchedule, bcd
from experts.paper.steps.iterative import Iterates, Iterative, VariantOptions
from experts.problem import Design, Log, Problem, new_log
from pass_env import InputError
from pass_env.compiled.threads import over_rows

PRINTED_LMI_LIMIT = 64
_OWN_STOPS = 40  # each way, on a continuous scenario


class BcdOptions(VariantOptions):
    starts: int = Field(default=16, ge=1, le=10_000)  # the printed variant has one
    iterations: int = Field(default=30, ge=1, le=10_000)
    penalty: float = Field(default=0.02, gt=0)  # ζ; in watts when printed, else a fraction of the transmit power
    tolerance: float = Field(default=1e-3, ge=0)
    grid_step_m: float | None = Field(default=None, gt=0)  # on a continuous scenario; by default 1/40 of the reach


class Bcd(Iterative):
    """The paper's BCD. On a continuous scenario it lays its own grid around where each antenna stands."""

    options_class = BcdOptions
    columns = COLUMNS

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        scenario = self.scenario
        given = self.options
        if given.grid_step_m and scenario.grid_step_m not in (None, given.grid_step_m):
            raise InputError(f"bcd's grid_step_m conflicts with the scenario's, which is {scenario.grid_step_m:g}.")
        step = scenario.grid_step_m or given.grid_step_m or scenario.reach_m / _OWN_STOPS or 1.0
        scenario.replace(grid_step_m=step)  # applies the scenario's limits on a grid
        steps = int(scenario.reach_m / step + 1e-9)
        self.schedule = BcdSchedule(
            given.starts, given.penalty, given.tolerance, step, step * np.arange(-steps, steps + 1)
        )
        side = scenario.n_waveguides * scenario.n_antennas * (2 * steps + 2) + scenario.n_users
        if given.variant == "printed" and side > PRINTED_LMI_LIMIT:
            raise InputError(
                f"The printed BCD needs an LMI of side {side} here, and holds at most {PRINTED_LMI_LIMIT}. Use a "
                "larger grid_step_m, fewer antennas, or the default variant."
            )

    def _run_default(self, problems: Problem, designs: Design) -> Log:
        log = new_log(len(designs.x), self.options.iterations, len(COLUMNS))
        over_rows(bcd, len(designs.x), 1, self.system, problems, designs, self.schedule, log)
        return log

    def _build_printed(self, solver: Any) -> Iterates:
        from experts.paper.bcd.printed import PrintedBcd  # CVXPY is slow to import

        return PrintedBcd(self.system, self.schedule, self.options.iterations, solver)
