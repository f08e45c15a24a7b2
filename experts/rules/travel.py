"""The hand rule that learners on `control="travel"` are held against: the same fixed step, with nothing learned."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from experts.base import Expert, Options
from experts.controlled import RuleAgent
from experts.rules.aim import seeded_actions
from pass_env import scenario_of
from pass_env.controls.travel import Travel
from pass_env.support.arrays import Array
from pass_env.support.errors import validated


class ChaseOptions(Options):
    rule: Literal["assigned", "nearest", "all", "zero", "random"] = "assigned"  # which waveguides a user pulls on
    near_m: float = Field(default=0.5, ge=0)  # the dead band
    pace: float = Field(default=1.0, gt=0, le=1)
    retreat: float | None = Field(default=None, ge=-4, le=4)  # chase only users who move away faster than this


class TravelRule(RuleAgent, Expert):
    """A rule in which an antenna chases its user, beyond a dead band."""

    options_class = ChaseOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        given = validated(ChaseOptions, options, "travel option")
        super().__init__(env, Travel, _Chase(Travel(scenario_of(env)), given))
        self.options = given
        self._set_maker(partial(TravelRule, **options))
        if given.rule in ("zero", "random"):
            self._refuse_unused(set(ChaseOptions.model_fields) - {"rule"}, "they belong to the rules that chase")


class _Chase:
    """The rule's actions on the travel control."""

    def __init__(self, control: Travel, options: ChaseOptions) -> None:
        self.control = control
        self.options = options

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        rows = np.atleast_2d(observation)
        given = self.options
        control = self.control
        gaps, retreats, strengths = control.pair_features(rows)
        pulls = ((gaps - given.near_m) / (control.stride_m or 1)).clip(0, given.pace) * (given.rule != "zero")
        pulls *= retreats > (-np.inf if given.retreat is None else given.retreat)
        if given.rule == "assigned":
            pulls *= np.eye(*gaps.shape[1:])
        elif given.rule == "nearest":
            pulls *= strengths == strengths.max(axis=2, keepdims=True)
        actions = seeded_actions(rows, gaps[0].size) if given.rule == "random" else pulls
        return np.array(actions, np.float32).reshape(*np.shape(observation)[:-1], -1), state
