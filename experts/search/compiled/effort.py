"""What an effort buys: the compiled search's starts, sweeps and candidates."""

import numpy as np

from experts.problem import can_pass
from experts.search.compiled.multistart import SearchSchedule
from pass_env.objectives import BaseObjective
from pass_env.physics.system import ON_OFF, System

_DENSE_STEPS = 112  # each way; every phase is on offer within them
_WIDE_STEPS = 1500
_FAR_CANDIDATES = 3072
_FAR_LINKS = 4_000_000  # bounds a table's memory


def schedule_for(system: System, effort: float, objective: BaseObjective) -> SearchSchedule:
    """Return the starts, sweeps and candidate moves that an effort buys.

    Effort multiplies the number of starts. Below a single start, it cuts that start's sweeps and range.
    """
    grid = system.grid_step_m
    reach = system.reach_m
    wanted = system.wavelength_m / 12
    step = grid * max(round(wanted / grid), 1) if grid else min(wanted, reach / 8) or wanted
    steps = int(reach / step + 1e-9)
    has_few_stops = (grid or not reach) and steps <= 24  # sweeps are then cheap, but local optima many
    starts = effort * (32 if has_few_stops else 8)
    starts *= 1.25 if objective.shares_target else 1  # a start that falls behind is then given up early
    dense = min(steps, round(_DENSE_STEPS * min(max(starts, 0.2), 1)))
    moves = step * np.arange(1, dense + 1)
    far = 0
    if steps > _DENSE_STEPS and starts >= 1:  # a coarse look over the whole reach, then a wide and dense one
        room = max(_FAR_LINKS // (system.home_x_m.size * system.targets.size), 2 * _DENSE_STEPS)
        far = min(2 * steps + 1, _FAR_CANDIDATES, room)
        moves = step * np.arange(1, min(steps, _WIDE_STEPS, room // 2) + 1)
    elif steps > dense:
        moves = np.append(moves, np.linspace(dense * step, reach, min(steps - dense, 16) + 1)[1:])
    fine = np.arange(-8, 8) * max(step / 7, grid or 0)
    polishes = 0 if starts < 1 else 1 if step == grid else 2
    sweeps = max(round(6 * min(starts, 1)), 1)
    coarse = np.concatenate([-moves[::-1], [0.0], moves])
    coarse = coarse[1:] if len(coarse) > 2 * _DENSE_STEPS else coarse  # a whole number of vectors
    return SearchSchedule(
        starts=max(round(starts), 1),
        sweeps=sweeps,
        polishes=polishes,
        follow_ups=objective.follow_ups,
        shares_target=objective.shares_target,
        coarse_m=coarse,
        far=far,
        passing=bool(far) and can_pass(system),
        fine_m=fine,
        is_seeded=system.radiation == ON_OFF,
    )
