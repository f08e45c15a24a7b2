"""A wrapped environment as each episode of a run meets it, whichever episodes were played before, and wherever.

The wrappers of episode i are a copy of the given ones that has been reset for episodes 0 to i − 1. So a wrapper that
draws or counts in `reset` gives what it would in the user's own loop, and gives the same to every policy.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pass_env.envs.stacks import rewrapped, wrappers_of
from pass_env.support.contents import SHARED_DATA, content_of, is_generator, refill, reseed, state_key
from pass_env.support.reads import containers_in, reads_of


class _Moment(NamedTuple):
    """All that wrappers may have changed before the episode of this seed."""

    seed: int
    env: gym.Env  # only copies of it are played
    contents: list[Any]  # of what the wrappers share with other code
    simulators: tuple[Any, Any]  # the running one and the next, after any `set_scenario`


class Restarts:
    """Restores the wrappers of `env`, a copy of our own, for any episode of a run that began with `first_seed`."""

    def __init__(self, env: gym.Env, first_seed: int) -> None:
        self.env = env
        self.first_seed = first_seed
        self._shared: list[Any] | None = None
        self._latest: _Moment | None = None

    def __reduce__(self) -> tuple:
        return Restarts, (self.env, self.first_seed)

    @contextmanager
    def episode(self, seed: int) -> Iterator[gym.Env]:
        """Return the environment to reset with this seed. Afterwards, all that it shares with others is as it was."""
        core: Any = self.env.unwrapped
        if not wrappers_of(self.env):
            yield core
            return
        with SHARED_DATA, self._wrapped(seed) as env:
            yield env

    @contextmanager
    def _wrapped(self, seed: int) -> Iterator[gym.Env]:
        core: Any = self.env.unwrapped
        if self._shared is None:
            self.env, self._shared = _tied(self.env)
        given = self._moment(self.first_seed, self.env)
        try:
            unused = set(map(state_key, self._resumed(given)[1]))
            latest = self._latest if self._latest and self._latest.seed <= seed else given
            env = self._resumed(latest)[0]
            for earlier in range(latest.seed, seed):
                core.np_random = np.random.default_rng([earlier, 1])
                env.reset(seed=earlier)
            self._latest = self._moment(seed, env)
            env, generators = self._resumed(self._latest)
            core.np_random = np.random.default_rng([seed, 1])  # for a wrapper that draws from it before the reset
            for generator in generators:
                # If no reset draws from it, every episode would repeat its steps.
                if seed != self.first_seed and state_key(generator) in unused:
                    reseed(generator, seed)
            yield env
        finally:
            self._put_back(given, given.contents)

    def _moment(self, seed: int, env: Any) -> _Moment:
        core = env.unwrapped
        return _Moment(seed, env, list(map(content_of, self._shared or ())), (core.simulator, core._next_simulator))

    def _resumed(self, moment: _Moment) -> tuple[gym.Env, list[Any]]:
        """Return an environment in that state, and its wrappers' generators."""
        known = {id(value): value for value in self._shared or ()}
        env = rewrapped(wrappers_of(moment.env), moment.env.unwrapped, known)
        self._put_back(moment, copy.deepcopy(moment.contents, known))
        return env, list(filter(is_generator, known.values()))

    def _put_back(self, moment: _Moment, contents: list[Any]) -> None:
        core: Any = self.env.unwrapped
        core.simulator, core._next_simulator = moment.simulators
        for value, content in zip(self._shared or (), contents, strict=True):
            refill(value, content)


def _tied(env: Any) -> tuple[gym.Env, list[Any]]:
    """Return the environment with its wrappers tied to this process's data, and the data that they do not own.

    That is what they share with the scenario's functions, and any generator that their code reads from outside.
    """
    core = env.unwrapped
    wrappers = wrappers_of(env)
    own_code = env.unwrapped.simulator.own_code
    roots = [value for code in own_code for value in code.reads().values()]
    stand_ins = {key: original for code in own_code for key, (_, original) in code.stand_ins.items()}
    env = rewrapped(wrappers, core, containers_in(tuple(roots), {}) | stand_ins)
    held: dict[int, Any] = {}
    rewrapped(wrappers_of(env), core, held)
    code = [
        part
        for wrapper in wrappers_of(env)
        for part in (*vars(type(wrapper)).values(), *vars(wrapper).values())
        if callable(part)
    ]
    outside = tuple(value for part in code for value in reads_of(part).values())
    reached = held.keys() | containers_in(outside, {}).keys()
    shared = {id(value): value for value in outside if is_generator(value)}
    for root in roots:
        if (inside := containers_in(root, {})).keys() & reached:
            shared |= inside
    return env, list(shared.values())
