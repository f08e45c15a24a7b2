"""The hand rule that learners on `control="dispatch"` are held against: the same fixed step, with nothing learned."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Expert, Options
from experts.controlled import RuleAgent
from pass_env import scenario_of
from pass_env.controls.dispatch import Dispatch
from pass_env.controls.dispatch.step import CLEAR, CROWD, DRIFT, LEAD, PACE, QUEUE, TRIP
from pass_env.support.arrays import Array
from pass_env.support.errors import validated

_EMPTY = 1e-3  # bit/Hz


class DispatchOptions(Options):
    """A pair's index is (queue + crowd·the queues at the same stop)^power/(offset + trip), times the factors below."""

    power: float = Field(default=0.827, ge=0, le=10)
    crowd: float = Field(default=0.42, ge=0, le=10)
    offset: float = Field(default=5.41, gt=0, le=1e6)  # in reaches, as the trip is
    hidden: float = Field(default=0.198, gt=0, le=10)  # for a user whom no antenna could see now
    moving: float = Field(default=0.932, gt=0, le=10)  # for one at full speed along x
    leaving: float = Field(default=1.08, gt=0, le=10)  # further, if it moves away; its inverse if it comes closer
    lead: float = Field(default=2.47, gt=0, le=100)  # if every other antenna is much further; its inverse if nearer


class DispatchRule(RuleAgent, Expert):
    """A rule that sends antennas to long queues nearby."""

    options_class = DispatchOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        given = validated(DispatchOptions, options, "dispatch option")
        world = "warehouse" if env is None else env
        super().__init__(world, Dispatch, _Index(Dispatch(scenario_of(world)), given))
        self.options = given
        self._set_maker(partial(DispatchRule, **options))


def priorities(features: Array, given: Any) -> Array:
    """Return each pair's priority from the control's `pair_features`. Options may be columns (B, 1), to try many."""
    queue = np.expm1(2 * features[QUEUE])
    crowd = np.expm1(2 * features[CROWD])
    trip = np.expm1(features[TRIP])
    index = given.power * np.log(queue + given.crowd * crowd + _EMPTY) - np.log(given.offset + trip)
    index += np.log(given.hidden) * (1 - features[CLEAR].clip(max=1)) + np.log(given.moving) * features[PACE]
    index += np.log(given.leaving) * features[DRIFT] + np.log(given.lead) * features[LEAD]
    return (index / (1 + np.abs(index))).astype(np.float32)


class _Index:
    """The rule's actions on the dispatch control."""

    def __init__(self, control: Dispatch, options: DispatchOptions) -> None:
        self.control = control
        self.options = options

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        actions = priorities(self.control.pair_features(np.atleast_2d(observation)), self.options)
        return actions.reshape(*np.shape(observation)[:-1], -1), state
