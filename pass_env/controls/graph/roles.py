"""Whether an objective treats users by their place in the list, as secrecy does with the first."""

from functools import partial
from typing import Any

import numpy as np

from pass_env.frames.evaluation import candidates_of
from pass_env.frames.frame import Frame, preinstalled, sample_context
from pass_env.frames.placements import part_for
from pass_env.frames.scenes import noise_amplitudes
from pass_env.objectives import Placement, objective_of
from pass_env.objectives.declared import Declared
from pass_env.physics.system import with_instants
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts

_FRAMES = 8


def has_roles(scenario: Scenario, declared: Declared) -> bool:
    """Return whether the objective's results change when the users move on by one place in the list."""
    if objective_of(scenario).is_compiled or scenario.n_users == 1:
        return False
    first, second = (_results(scenario, declared, shift) for shift in (0, 1))
    return any(
        first[name].shape != second[name].shape or not np.allclose(_sorted(first[name]), _sorted(second[name]), 1e-4, 0)
        for name in first.keys() & second.keys()
    )


def _sorted(values: Array) -> Array:
    return np.sort(values.reshape(_FRAMES, -1) + 0.0, axis=1)


def _results(scenario: Scenario, declared: Declared, shift: int) -> dict[str, Array]:
    """Return the objective's results on a few fixed frames, with the users rolled by `shift` places."""

    def shifted(entries: Any) -> dict[str, Array]:
        per_user = (scenario.n_users,)
        return {
            name: np.roll(values, shift, 1) if values.shape[1:2] == per_user else values
            for name, values in (entries or {}).items()
        }

    rng = np.random.default_rng(2**58)
    x0, x1, y0, y1 = scenario.user_region_m
    x = preinstalled(scenario)
    users = np.roll(rng.uniform((x0, y0), (x1, y1), (_FRAMES, scenario.n_users, 2)), shift, axis=1)
    given = candidates_of(scenario, Frame(users, x), x, np.full_like(x, scenario.n_antennas**-0.5))
    given = given._replace(system=with_instants(given.system, 0))
    channel = given.channels() * noise_amplitudes(given.system)
    budget_w = np.full(_FRAMES, to_watts(scenario.power_budget_dbm))
    placement = Placement(scenario, channel.copy(), budget_w, 0 * budget_w, partial(part_for, lambda: given, channel))
    context = sample_context(declared, 2**58, _FRAMES)
    actions = rng.uniform(-1, 1, (_FRAMES, declared.variables.size))
    placement.variables = shifted(declared.variables.named(declared.values_of(actions)))
    placement.state = shifted(context.get("state"))
    placement.inputs = shifted(context.get("inputs"))
    return objective_of(scenario).score(placement)
