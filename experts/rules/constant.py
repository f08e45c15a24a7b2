"""One action in every frame. It shows how much of a learner's result is the work of its control's fixed step."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from experts.base import Expert, Options
from experts.controlled import ControlAgent
from pass_env import InputError, scenario_of
from pass_env.controls import Raw, control_named
from pass_env.controls.extended import extended
from pass_env.controls.travel import Travel
from pass_env.envs.stacks import control_of
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array
from pass_env.support.errors import validated


class ConstantOptions(Options):
    control: str | None = None  # by default the environment's, or travel for the raw one
    action: tuple[float, ...] | None = None  # by default the control's plain action
    repeat: bool = False  # whether `action` is repeated until it has the space's size, so that it fits a family


class Constant(ControlAgent, Expert):
    options_class = ConstantOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        options |= {"action": np.ravel(options["action"]).tolist()} if options.get("action") is not None else {}
        given = validated(ConstantOptions, options, "constant option")
        played = control_of(env)
        kind = control_named(given.control) if given.control else Travel if played is Raw else played
        scenario = scenario_of(env)
        control = extended(kind(scenario), objective_of(scenario).declared(scenario))
        action = control.plain_action() if given.action is None else np.array(given.action)
        space = control.action_space
        if not isinstance(space, spaces.Box):
            raise InputError(f"constant needs continuous actions, which control={kind.name!r} does not have.")
        action = np.resize(action, space.shape) if given.repeat else action
        # Made without an environment, it may be meant for other sizes than the default scenario's.
        super().__init__(env, kind, _Same(action.astype(np.float32), space, kind.name, env is not None))
        self.options = given
        self._set_maker(partial(Constant, **options))


class _Same:
    """A policy with one action."""

    def __init__(self, action: Array, space: spaces.Box, name: str, is_final: bool) -> None:
        self.action = action
        self._fault = ""
        if not space.contains(action):
            self._fault = (
                f"constant's action must be {space.low.size} values within the bounds of control={name!r}, {space}."
            )
        if self._fault and is_final:
            raise InputError(self._fault)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if self._fault:
            raise InputError(self._fault)
        flat = observation["system"] if isinstance(observation, dict) else observation
        return np.tile(self.action, (*np.shape(flat)[:-1], 1)), state
