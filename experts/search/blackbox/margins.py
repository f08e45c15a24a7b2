"""How much of each constraint to keep in hand, since observations and actions are rounded to float32."""

from typing import Any

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe, in_order
from pass_env.frames.scoring import score
from pass_env.objectives.declared import MARGINS
from pass_env.physics.channel import Scene
from pass_env.support.arrays import Array

_JITTERS = 24
_SAFETY = 2.0
_ROUNDING = 2.0**-23  # of float32, relative to a value's range
_COARSER = 8
_NEGLIGIBLE = 1e-9


def margin_for(probe: Probe, design: Design, rounding: float = _ROUNDING) -> Array:
    """Return how far each constraint (C,) moves under the float32 rounding of observations and actions."""
    rng = np.random.default_rng(5)
    system = probe.system
    given = probe.candidates(*in_order(design))
    rows = np.zeros(_JITTERS, np.int64)
    side = max(system.length_m, system.width_m)

    def jittered(values: Array, size: Any) -> Array:
        """Return copies of `values`, all but the first with an error of up to `rounding` times `size`."""
        noise = rng.uniform(-1, 1, values[rows].shape) * (np.arange(_JITTERS) > 0).reshape(-1, *[1] * (values.ndim - 1))
        return values[rows] + rounding * size * noise

    users = jittered(probe.scenes.users, side / 2)
    scenes = Scene(*(part[rows] for part in probe.scenes))
    if system.instants:  # it seeds the belief's draws for walking users, and other draws are no rounding
        users[:, 0, 0] = scenes.users[:, 0, 0]
    scenes = scenes._replace(users=users, ends=scenes.ends + users - scenes.users)
    start = jittered(given.start, side / 2)
    variables = None if given.variables is None else jittered(given.variables, np.abs(given.variables))
    declared = probe.objective.declared(probe.scenario)
    if variables is not None and (
        size := declared.variables.size
    ):  # they are rounded as actions, and stay in their ranges
        actions = declared.actions_of(declared.variables.named(variables[:1, :size]))
        variables[:, :size] = declared.values_of(jittered(actions, 0.5).clip(-1, 1))
    moves = given.x - given.start
    x = start + jittered(moves, np.abs(moves))
    split = jittered(given.split, given.split > 0)
    given = given._replace(
        scenes=scenes, start=start, rows=np.arange(_JITTERS), x=x, split=split, variables=variables, known=None
    )
    margins = score(probe.objective, probe.scenario, given)[1][MARGINS]
    return _SAFETY * np.abs(margins - margins[0]).max(axis=0)


def at_a_jump(probe: Probe, design: Design) -> bool:
    """Return whether a constraint jumps at this design. A smooth one moves in proportion to the rounding."""
    if not probe.system.reach_m:
        return False
    near, far = (margin_for(probe, design, factor * _ROUNDING) for factor in (2, 2 * _COARSER))
    return bool((near > far / 2 + _NEGLIGIBLE).any())
