"""The drops of a run, in the batches in which they are played and stored."""

import hashlib
import logging
import math
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from experts import needs
from experts.jobs import Progress
from pass_env import Frame, InputError, Scenario
from pass_env.envs.stacks import refuse_wrappers
from pass_env.files.drops import read_drops
from pass_env.frames.frame import blurred, preinstalled
from pass_env.frames.propagation import propagation_of
from pass_env.frames.scenes import noise_amplitudes
from pass_env.mobility import model_of
from pass_env.mobility.registry import synthetic_of
from pass_env.mobility.synthetic import Synthetic
from pass_env.objectives import objective_of, physics_of
from pass_env.objectives.declared import joined
from pass_env.scenario import limits
from pass_env.scenario.family import refuse_family
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.arrays import Array

LOG = logging.getLogger("pass_env.drops")  # says what was read, at the level INFO
_BATCHES = 64  # so many let slow policies share cores
_LEAST = 16  # drops in a batch, like the next
_MOST = 2**14
_USERS, _CHANNELS, _ERRORS = range(3)  # the streams of random numbers


class Drops:
    """Independent frames of `scenario`, each from the antennas' initial positions. `seed` draws all that is not given.

    `shared` holds the users of a run's other drops, so that equal ones take memory only once. For drops from a file,
    the attribute `source` says what was read.
    """

    def __init__(
        self, source: Any, scenario: Scenario, seed: int = 0, offset_m: Any = None, shared: list[Array] | None = None
    ) -> None:
        needs.require(scenario, "A drop", needs.STANDING)
        self.scenario = one_frame(scenario)
        self.seed = episode_seeds("test", seed, 1)[0]
        self.users: Array | None = None
        self.source = ""
        if not isinstance(source, Real):
            self.users, self.source = read_drops(source, scenario, offset_m)
        if self.users is None and (isinstance(source, bool) or not 1 <= source <= limits.DROPS or source % 1):
            raise InputError(f"The number of drops must be a whole number from 1 to {limits.DROPS}, not {source}.")
        if self.users is None and offset_m is not None:
            raise InputError("drops_offset_m shifts drops that you give, and these are drawn.")
        if self.users is not None and shared is not None:
            self.users = next((users for users in shared if np.array_equal(users, self.users)), self.users)
            shared.append(self.users)
        self.count = int(source) if self.users is None else len(self.users)
        self.whole_count = self.count  # in a trial, of all the drops of which these are the first
        self.size = min(max(math.ceil(self.count / _BATCHES), _LEAST), _MOST)

    @property
    def batches(self) -> range:
        return range(math.ceil(self.count / self.size))

    @cached_property
    def identity(self) -> dict[str, Any]:
        digest = {} if self.users is None else {"sha256": hashlib.sha256(self.users.data).hexdigest()}
        return {"count": self.count, **digest}

    def rows(self, batch: int) -> slice:
        return slice(batch * self.size, min((batch + 1) * self.size, self.count))

    def users_of(self, batch: int) -> Array:
        """Return a batch's users (B, K, 2). Drawn ones stand where the mobility model starts its users."""
        rows = self.rows(batch)
        scenario = self.scenario
        if self.users is not None:
            return np.array(self.users[rows])
        rng = np.random.default_rng([self.seed, batch, _USERS])
        count = rows.stop - rows.start
        if not synthetic_of(scenario) or type(model_of(scenario)) is not Synthetic:
            model = model_of(scenario)
            return np.array([model(scenario, rng, None).xy_m[0] for _ in range(count)])
        x0, x1, y0, y1 = scenario.user_region_m
        return rng.random((count, scenario.n_users, 2)) * (x1 - x0, y1 - y0) + (x0, y0)

    def frames(self, batch: int) -> Frame:
        """Return a batch's true frames."""
        scenario = self.scenario
        users = self.users_of(batch)
        seeds = np.random.default_rng([self.seed, batch, _CHANNELS]).integers(2**53, size=len(users))
        frames = Frame(users, np.tile(preinstalled(scenario), (len(users), 1, 1)), channel_seed=seeds)
        if scenario.position_error_m:
            frames = replace(frames, seen_xy_m=blurred(scenario, users, [self.seed, batch, _ERRORS]))
        if not (declared := objective_of(scenario).declared(scenario)).observed:
            return frames
        inputs = np.array([declared.episode_inputs(seed)[0] for seed in seeds])
        return replace(frames, **declared.named_context(joined(declared.first_state, inputs)))


def one_frame(scenario: Scenario) -> Scenario:
    return scenario.replace(episode_frames=1)


def known_of(scenario: Scenario, truth: Frame) -> Frame:
    """Return what a policy may know of true frames."""
    users = truth.users_xy_m if truth.seen_xy_m is None else truth.seen_xy_m
    gains = None
    if scenario.pilot_error_db is not None:
        system = physics_of(scenario)
        gains = propagation_of(scenario).observed(system, truth) * noise_amplitudes(system)[..., None]
    context: Any = {
        key: part and {name: values.copy() for name, values in part.items()}
        for key, part in (("state", truth.state), ("inputs", truth.inputs))
    }
    return Frame(users.copy(), truth.antenna_x_m.copy(), np.zeros(users.shape), gains, **context)


def check_arguments(env: Any, command: str, drops: Any, offset_m: Any, episodes: int | None) -> None:
    """Refuse what cannot go with drops, or without them."""
    if drops is None:
        if offset_m is not None:
            raise InputError("drops_offset_m shifts drops, and none are given.")
        return
    if episodes is not None:
        raise InputError("Give either episodes or drops. Each drop is a frame of its own.")
    refuse_family(env, f"{command} with drops")
    refuse_wrappers(env, f"{command} with drops", "Give the environment without them.")


def in_batches(progress: Progress) -> Progress:
    """Return a `Progress` that calls a store's episodes batches of drops."""
    return lambda _, done, total: progress("batches of drops", done, total)
