"""What every control says about itself."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pass_env.frames.actions import action_size
from pass_env.frames.observations import observation_bounds
from pass_env.scenario import Scenario
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import Step
from pass_env.support.arrays import Array, OwnsArrays, checked

Ask = Callable[[Array], Array]  # a policy's actions for a batch of the control's observations


class Control(OwnsArrays):
    """A way to steer: what a policy observes, and how its action becomes a raw one.

    By default it passes everything through. A subclass sets `observation_space` and `action_space` in its constructor,
    overrides `observe`, `act` or `reward`, and is named with `register_control`.

    Args:
        scenario: The scenario that it is to steer in.
    """

    name = "raw"
    env_id = "PASS-v0"  # under which recipes and checkpoints record it
    version = 1  # of its observation's columns
    steps_per_frame = 1
    fits_any_size = False  # whether a network for it can play other M, N and K
    pads = False  # whether its constructor also takes sizes (M, N, K), to which it pads its spaces
    has_agents = False  # whether its spaces have a row for each antenna, all of which one policy answers
    reads_state = False  # whether it shows an objective's state in a way of its own, so that none is appended
    scales_reward = False  # whether a reward of 1 is worth about a factor of two in power

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        bounds = observation_bounds(scenario)
        self.observation_space: Any = spaces.Box(-bounds, bounds)
        self.action_space: Any = spaces.Box(-1, 1, (action_size(scenario),), np.float32)

    def policy_spaces(self) -> tuple[Any, Any]:
        """Return the observation space and the action space of a network that plays this control."""
        return self.observation_space, self.action_space

    def observe(self, raw: Array) -> Array:
        """Return this control's float32 observations (B, size) for raw ones (B, raw size)."""
        return raw

    def act(self, raw: Array, actions: Array) -> Array:
        """Return the raw actions (B, 2·M·N) for this control's `actions` (B, size), given the `raw` observations."""
        return actions

    def reward(self, raw: Array) -> Array:
        """Return this control's rewards (B,) for the raw ones (B,)."""
        return raw

    def user_order(self, raw: Array) -> Array | None:
        """Return the users (B, K) as the observations for `raw` list them, or None if that is their own order.

        An objective's variables, state and inputs for each user then come in that order too.
        """
        return None

    def plain_action(self) -> Array:
        """Return the action (size,) that one would try first, without looking at any observation."""
        return np.zeros(self.action_space.shape, self.action_space.dtype)

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        """Return the actions (B, size) that come closest to `raw_actions` on the `raw` observations.

        A control that overrides this can record any expert.
        """
        raise NotImplementedError

    def could_be_observed(self, obs: Array) -> Array:
        """Return for each row of `obs` (B, size) whether some scenario of these sizes could give it."""
        return np.all((obs >= self.observation_space.low - 1e-3) & (obs <= self.observation_space.high + 1e-3), axis=1)

    def misfit(self, obs: Array, phases: bool = True) -> Array:
        """Return how far each row of `obs` (B, size) lies from this scenario's channel; up to 1 is rounding.

        Without `phases`, only the gains' magnitudes count.
        """
        return np.zeros(len(obs))

    def is_observed(self, obs: Array) -> Array:
        """Return for each row of `obs` (B, size) whether this very scenario could give it."""
        return self.could_be_observed(obs) & (self.misfit(obs) < 1)

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        """Return `actions` as a fresh array with the leading dimensions `batch`, or raise `InputError`."""
        return checked(actions, (*batch, *self.action_space.shape), "The action")

    def decide(self, raw: Array, ask: Ask) -> Array:
        """Return the raw actions that answer `raw` observations (B, size), given a policy `ask` for this control."""
        return self.act(raw, ask(self.observe(raw)))

    def restart(self, simulator: Simulator, rows: Array) -> None:
        """Take note that these `rows` of the `simulator` begin new episodes."""

    def present(self, simulator: Simulator) -> Array:
        """Return the `simulator`'s present observations (B, size)."""
        still = np.zeros((simulator.size, action_size(self.scenario)))
        self._raw = simulator.play(still, np.zeros(simulator.size, bool)).obs
        return self.observe(self._raw)

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        """Return the `simulator`'s next step for checked `actions`, in the rows that are `active`.

        It may write over a `reused` step.
        """
        # A row that has restarted since the last observation is never active, so its stale one does no harm.
        raw_actions = checked(self.act(self._raw, actions), (len(active), action_size(self.scenario)), "The raw action")
        step = simulator.play(raw_actions, active)
        self._raw = step.obs
        return step._replace(obs=self.observe(step.obs), reward=np.where(active, self.reward(step.reward), 0.0))

    @classmethod
    def stored(cls) -> dict[str, str]:
        """Return the keys by which a recipe, checkpoint or dataset names it."""
        is_named = cls.name != "raw" and cls.env_id == "PASS-v0"
        return {"env": cls.env_id} | ({"control": cls.name} if is_named else {})
