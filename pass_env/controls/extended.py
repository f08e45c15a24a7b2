"""Any control, with a function objective's variables after its action, and state and inputs after its observation."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pass_env.controls.base import Ask, Control
from pass_env.controls.reordering import has_user_entries, reordered_context, reordered_variables
from pass_env.frames.actions import action_size
from pass_env.frames.frame import Frame
from pass_env.frames.observations import decode_observation, observation_size, with_context
from pass_env.objectives import declared_in
from pass_env.objectives.declared import Declared
from pass_env.scenario import Scenario
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import Step
from pass_env.support.arrays import Array, checked
from pass_env.support.errors import InputError

LEVELS = 33  # of an entry that is no `Choice`, where the control's actions are whole numbers


def control_for(kind: type[Control], scenario: Scenario) -> Control:
    """Return a control as an environment of that scenario has it, with any variables and state."""
    return extended(kind(scenario), declared_in(scenario))


def extended(control: Control, declared: Declared, variable_order: str = "") -> Control:
    """Return the control with what the objective declares. `variable_order` replaces the scenario's."""
    return Extended(control, declared, variable_order) if declared.extends and not control.reads_state else control


def kind_of(control: Control) -> type[Control]:
    """Return a control's class, whether or not it has been extended."""
    return type(control.inner if isinstance(control, Extended) else control)


class Extended(Control):
    """A control with an objective's variables, state and inputs added to its spaces.

    The inner control sees none of the added entries. In a frame of several steps, the last variables count.

    Where it sorts the users, the added entries for each user follow that order.
    """

    _shown_order: Array | None = None  # of the users in the last observation

    def __init__(self, inner: Control, declared: Declared, variable_order: str = "") -> None:
        self.inner = inner
        self.declared = declared
        self.scenario = declared.scenario
        vars(self).update({name: getattr(inner, name) for name in ("name", "steps_per_frame", "scales_reward")})
        seen = inner.observation_space
        space = inner.action_space
        more = declared.variables.size
        low, high = declared.context_bounds()
        variable_order = variable_order or self.scenario.variable_order
        has_order = has_user_entries(declared) and type(inner).user_order is not Control.user_order
        self._reorders = has_order and variable_order == "observed"
        self.has_other_order = has_order and variable_order != self.scenario.variable_order
        if len(seen.shape) != 1 or (
            more and not (isinstance(space, spaces.Box | spaces.MultiDiscrete) and len(space.shape) == 1)
        ):
            raise InputError(
                f"{declared.who} extends observations and actions, so control={inner.name!r} needs a flat Box of "
                "observations, and a flat Box or MultiDiscrete of actions."
            )
        self.observation_space = spaces.Box(np.append(seen.low, low), np.append(seen.high, high), dtype=np.float32)
        self._seen = seen.shape[0]
        self._levels = None
        self.action_space = space
        if more and isinstance(space, spaces.Box):
            limits = np.ones(more, np.float32)
            self.action_space = spaces.Box(
                np.append(space.low, -limits), np.append(space.high, limits), dtype=np.float32
            )
        elif more:
            self._levels = declared.for_each_entry(lambda kind: kind.levels_in(self.scenario) or LEVELS)
            self.action_space = spaces.MultiDiscrete(np.append(space.nvec, self._levels))

    def stored(self) -> dict[str, str]:  # type: ignore[override]
        return self.inner.stored()

    def _split_observations(self, raw: Array) -> list[Array]:
        """Return the plain raw observations, and the state and inputs that follow them."""
        return [np.ascontiguousarray(part) for part in np.hsplit(raw, [observation_size(self.scenario)])]

    def _order(self, plain: Array) -> Array | None:
        """Return the users (B, K) as the inner control lists them, or None if no added entry has to follow."""
        return self.inner.user_order(plain) if self._reorders else None

    def _split_actions(self, actions: Array, order: Array | None) -> tuple[Array, Array]:
        """Return the inner control's actions, and the variables' part of the raw ones."""
        if not (more := self.declared.variables.size):
            return actions, np.empty((len(actions), 0))
        inner_actions = np.array(actions[:, :-more], order="C")
        entries = actions[:, -more:]
        if self._levels is not None:
            entries = 2 * entries / (self._levels - 1).clip(1) - 1
        if order is not None:
            entries = reordered_variables(self.declared, entries, order.argsort(axis=1))
        return inner_actions, entries

    def _with_context(self, obs: Array, context: Array, order: Array | None) -> Array:
        return with_context(obs, context if order is None else reordered_context(self.declared, context, order))

    def observe(self, raw: Array) -> Array:
        plain, context = self._split_observations(raw)
        return self._with_context(self.inner.observe(plain), context, self._order(plain))

    def act(self, raw: Array, actions: Array) -> Array:
        plain = self._split_observations(raw)[0]
        inner_actions, entries = self._split_actions(actions, self._order(plain))
        return np.hstack([self.inner.act(plain, inner_actions), entries], dtype=np.float32)

    def decide(self, raw: Array, ask: Ask) -> Array:
        plain, context = self._split_observations(raw)
        order = self._order(plain)
        entries = np.empty(0)

        def ask_all(obs: Array) -> Array:
            nonlocal entries
            inner_actions, entries = self._split_actions(
                np.asarray(ask(self._with_context(obs, context, order))), order
            )
            return inner_actions

        return np.hstack([self.inner.decide(plain, ask_all), entries], dtype=np.float32)

    def padded(self, actions: Array) -> Array:
        """Return the inner control's actions (..., size), with every variable in the middle of its range."""
        if not (more := self.declared.variables.size):
            return actions
        middle = np.zeros(more) if self._levels is None else self._levels // 2
        return np.concatenate([actions, np.tile(middle, (*actions.shape[:-1], 1))], axis=-1).astype(actions.dtype)

    def plain_action(self) -> Array:
        return self.padded(self.inner.plain_action())

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        plain = self._split_observations(raw)[0]
        placing, entries = np.hsplit(raw_actions, [action_size(self.scenario)])
        if (order := self._order(plain)) is not None:
            entries = reordered_variables(self.declared, entries, order)
        if self._levels is not None:
            entries = np.rint((entries + 1) / 2 * (self._levels - 1))
        return np.hstack([self.inner.nearest(plain, placing), entries]).astype(self.action_space.dtype)

    def could_be_observed(self, obs: Array) -> Array:
        return self.inner.could_be_observed(np.ascontiguousarray(obs[:, : self._seen]))

    def misfit(self, obs: Array, phases: bool = True) -> Array:
        return self.inner.misfit(np.ascontiguousarray(obs[:, : self._seen]), phases)

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        if not (more := self.declared.variables.size):
            return self.inner.checked_actions(actions, batch)
        values = checked(actions, (*batch, *self.action_space.shape), f"The action, with {more} entries for variables,")
        inner_actions = self.inner.checked_actions(values[..., :-more], batch)
        rest = values[..., -more:]
        if self._levels is not None and ((rest < 0) | (rest >= self._levels) | (rest != np.rint(rest))).any():
            raise InputError(
                f"The variables' entries of the action must be whole numbers below {self._levels.tolist()}."
            )
        return values.astype(inner_actions.dtype)

    def restart(self, simulator: Simulator, rows: Array) -> None:
        self.inner.restart(simulator, rows)

    def present(self, simulator: Simulator) -> Array:
        return self._with_present_context(simulator, self.inner.present(simulator))

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        assert simulator.ledger
        inner_actions, entries = self._split_actions(actions, self._shown_order)
        simulator.ledger.values = simulator.ledger.declared.values_of(entries)
        step = self.inner.step(simulator, inner_actions, active)
        simulator.ledger.advance(simulator.scores, step.served)  # only now, so that a step that fails changes nothing
        return step._replace(obs=self._with_present_context(simulator, step.obs))

    def _with_present_context(self, simulator: Simulator, obs: Array) -> Array:
        """Return the inner control's observations with the state and inputs, and note the users' order in them."""
        assert simulator.ledger
        context = simulator.ledger.context(simulator.world.frame)
        if self.declared.bounds:  # rounding may have left it a little outside
            context = context.clip(*self.declared.context_bounds())
        plain = getattr(self.inner, "_raw", obs)
        self._raw = with_context(plain, context)
        self._shown_order = self._order(plain)
        return self._with_context(obs, context, self._shown_order)


class ReadsState(Control):
    """A control that shows an objective's state in a way of its own. It steers through `_plain`, the raw control."""

    reads_state = True
    _plain: Control
    _decoded: tuple[Array, Frame] | None = None

    def _frames_of(self, raw: Array) -> Frame:
        """Decode raw observations. The simulator's own are decoded once, for observing and then for acting."""
        if raw is not getattr(self, "_raw", None):
            return decode_observation(self.scenario, raw)
        if not self._decoded or self._decoded[0] is not raw:
            self._decoded = raw, decode_observation(self.scenario, raw)
        return self._decoded[1]

    def present(self, simulator: Simulator) -> Any:
        """Return the `simulator`'s present observations."""
        self._raw = self._plain.present(simulator)
        return self.observe(self._raw)

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        """Return the `simulator`'s next step for checked `actions`, in the rows that are `active`. None is `reused`."""
        step = self._plain.step(simulator, self.act(self._raw, actions).astype(float), active)
        self._raw = step.obs
        return step._replace(obs=self.observe(step.obs), reward=np.where(active, self.reward(step.reward), 0.0))
