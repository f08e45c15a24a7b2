"""The hand rule that learners are held against: the fixed step of `control="aim"` with nothing learned."""

import zlib
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from experts.base import Expert, Options
from experts.controlled import RuleAgent
from pass_env import Scenario, scenario_of
from pass_env.controls.aim import Aim
from pass_env.objectives import physics_of
from pass_env.support.arrays import Array
from pass_env.support.errors import validated


class RuleOptions(Options):
    rule: Literal["rank", "zero", "random"] = "rank"
    falloff: float = Field(default=0.6, ge=0, le=1)  # of a user's weight, for each rank from the waveguide's own
    clearance: float = Field(default=0.0, ge=-1, le=1)
    travel: float = Field(default=0.0, ge=-1, le=1)


class AimRule(RuleAgent, Expert):
    """A rule in which each waveguide favours the user of its rank in y."""

    options_class = RuleOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        given = validated(RuleOptions, options, "aim option")
        super().__init__(env, Aim, _Unlearned(scenario_of(env), given))
        self.options = given
        self._set_maker(partial(AimRule, **options))
        if given.rule != "rank":
            self._refuse_unused({"falloff", "clearance", "travel"}, "they belong to rule=rank")


def seeded_actions(rows: Array, size: int) -> list[Array]:
    """Return random actions, seeded by each observation so that results do not depend on the order of episodes."""
    return [np.random.default_rng(zlib.crc32(row.tobytes())).uniform(-1, 1, size) for row in rows]


class _Unlearned:
    """The rule's actions on the aim control."""

    def __init__(self, scenario: Scenario, options: RuleOptions) -> None:
        m = scenario.n_waveguides
        k = scenario.n_users
        places = (scenario.spans_m.mean(axis=1), scenario.waveguide_y_m)[physics_of(scenario).order_axis]
        rank = (np.argsort(np.argsort(places)) + 0.5) * k / m - 0.5
        apart = np.abs(rank[:, None] - np.arange(k))
        weights = options.falloff ** (apart - apart.min(axis=1, keepdims=True))
        action = np.hstack([weights, np.tile([options.clearance, options.travel], (m, 1))]).ravel()
        self.action = action * (options.rule == "rank")
        self.random = options.rule == "random"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        rows = np.atleast_2d(observation)
        actions = seeded_actions(rows, self.action.size) if self.random else [self.action] * len(rows)
        return np.array(actions, np.float32).reshape(*np.shape(observation)[:-1], -1), state
