"""An expert of raw actions on another control, as the nearest actions of that control."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experts.binding import refuse_changed_spaces
from pass_env import Control, InputError, scenario_of
from pass_env.envs.restarts import Restarts
from pass_env.envs.rollout import fitted
from pass_env.envs.stacks import control_of, own_copy
from pass_env.support.arrays import Array

_PROBED_EPISODES = 3
_NO_ACTION = 1e-4  # an entry below it is the rounding of float32 observations


class Nearest:
    """A policy of raw actions on another control, as far as that control's actions can follow it.

    It reads the raw observation from the environment, since the control's own may hold less.
    """

    def __init__(self, policy: Any, env: Any) -> None:
        self.source = policy
        self.controls = (control_of(env).name,)
        self._core = env.unwrapped
        self.privileged = getattr(policy, "privileged", False)
        self.policy = policy

    def for_env(self, env: Any) -> "Nearest":
        refuse_changed_spaces(self.source, env)
        self._core = env.unwrapped
        self.policy = self.source.for_env(own_copy(scenario_of(env)))
        return self

    def watch(self, env: Any) -> None:
        self.policy.watch(env)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        control = self._core.simulator.control
        actions, state = self.policy.predict(control._raw, state, episode_start, deterministic)
        self.raw_actions = actions
        return control.nearest(control._raw, actions)[0], state


def refuse_lost_moves(nearest: Nearest, env: Any, seeds: range) -> None:
    """Refuse an expert of whose decisions the control keeps nothing, as where all its moves only turn phases."""
    frames: list[_Kept] = []
    for seed in seeds[:_PROBED_EPISODES]:
        with Restarts(env, seeds[0]).episode(seed) as played:
            for frame in _kept_in_episode(nearest, played, seed):
                if frame.keeps_moves:
                    return
                frames.append(frame)
    seen = _Kept(*np.any(frames, axis=0))
    if seen.has_moved or (seen.has_acted and not seen.keeps_any):
        raise InputError(
            f"The nearest actions of control={control_of(env).name!r} keep none of this expert's moves, since the "
            "fixed step sets the phases and the split itself. Record it on the raw control, which `train` reads too."
        )


class _Kept(NamedTuple):
    """What an expert did in one frame, and what its nearest action keeps of that."""

    has_moved: bool
    has_acted: bool
    keeps_moves: bool
    keeps_any: bool


def _kept_in_episode(nearest: Nearest, env: Any, seed: int) -> Iterator[_Kept]:
    obs = env.reset(seed=seed)[0]
    nearest = fitted(nearest, env)
    control = env.unwrapped.simulator.control
    antennas = control.scenario.n_waveguides * control.scenario.n_antennas
    state = None
    for step in itertools.count():
        action, state = nearest.predict(obs, state, np.array([step == 0]))
        wished = nearest.raw_actions
        standing = np.hstack([0 * wished[:, :antennas], wished[:, antennas:]])
        yield _Kept(
            has_moved=bool(np.abs(wished[:, :antennas]).max() > _NO_ACTION),
            has_acted=bool(np.abs(wished).max() > _NO_ACTION),
            keeps_moves=not np.allclose(action, control.nearest(control._raw, standing)[0], atol=_NO_ACTION),
            keeps_any=not np.allclose(action, control.nearest(control._raw, 0 * wished)[0], atol=_NO_ACTION),
        )
        obs, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            return


def on_control(policy: Any, env: Any) -> Any:
    """The policy itself, or its `Nearest` if it lacks the environment's control and that control has such actions."""
    control = control_of(env)
    is_foreign = control.name not in getattr(policy, "controls", [control.name])
    return Nearest(policy, env) if is_foreign and control.nearest is not Control.nearest else policy
