"""A batch of episodes advanced a frame at a time. A single environment is a batch of one."""

import operator
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pass_env.compiled.threads import SharedRows
from pass_env.frames.candidates import Candidates
from pass_env.frames.frame import Frame, blurred, checked_antennas, checked_users, preinstalled
from pass_env.frames.observations import observation_size, show_own_links, speed_unit_mps
from pass_env.frames.placements import call_function
from pass_env.frames.propagation import propagation_of
from pass_env.frames.scenes import noise_amplitudes
from pass_env.frames.scoring import rewards_of, score
from pass_env.mobility import model_of
from pass_env.mobility.paths import NEXT_XY, SEEN_XY, TRUE_XY, VELOCITY, RecordedPaths
from pass_env.mobility.synthetic import Synthetic
from pass_env.objectives import objective_of, system_of
from pass_env.objectives.declared import MARGINS, NOTHING, UNCONSTRAINED
from pass_env.objectives.kernels import NO_BEAMS, Budget, without_beams
from pass_env.objectives.own_code import OwnCode
from pass_env.physics.numerics import mixed
from pass_env.physics.system import System, plainest
from pass_env.scenario import Scenario
from pass_env.simulator.ledger import Ledger
from pass_env.simulator.memory import check_batch
from pass_env.simulator.stepping import ROWS_PER_THREAD, Served, Step, World, advance
from pass_env.support.arrays import Array, OwnsArrays
from pass_env.support.errors import InputError, check_keys, memory_for

_DRAWN_AT_ONCE = 2**20  # frames of one user, which bounds the memory that a reset needs beside the paths


class Simulator(OwnsArrays):
    """The state of `size` episodes. They are steered through `control`, a `pass_env.Control`."""

    ledger: Ledger | None = None
    returned: Collection[str] = ()  # the names of a function objective's last results

    def __init__(self, scenario: Scenario, size: int, control: Any) -> None:
        frames = scenario.episode_frames + 1
        k = scenario.n_users
        check_batch(scenario, size)
        self.scenario = scenario
        self.size = size
        self.system = system_of(scenario)
        self._advance = SharedRows(advance, max(ROWS_PER_THREAD // self.system.samples, 1))
        self.control = control
        self.mobility = model_of(scenario)
        self.find_code()
        self.is_compiled = not self.own_code  # whether the kernels' step is the whole of it
        # Under a user's channel model they only move the antennas, and value every frame at zero.
        idle = self.system._replace(goal=Budget(0.0, NO_BEAMS), reward_in_db=False)
        self.stepped = idle if self.propagation.code else self.system
        self.scores: dict[str, Array] = {}  # a function objective's part of the last step's `info`
        self._noise_amplitudes = noise_amplitudes(self.system) * np.ones((1, 1, scenario.n_waveguides), complex)
        self._home = preinstalled(scenario)
        with memory_for(f"{size} environments of {scenario.episode_frames} frames", "num_envs or episode_frames"):
            self.world = World(
                frame=np.zeros(size, np.int64),
                antennas=np.tile(self._home, (size, 1, 1)),
                users=np.zeros((size, frames, NEXT_XY + bool(self.system.instants), k, 2)),
                seeds=np.zeros(size, np.int64),
                speed_unit=speed_unit_mps(scenario),
            )

    @cached_property
    def _plainest(self) -> System:
        if not self.is_compiled:
            return without_beams(self.stepped)
        return plainest(self.system) if self.objective.has_targets else self.system

    def find_code(self) -> None:
        """Look up the scenario's functions, reading any file of theirs as it is now."""
        self.objective = objective_of(self.scenario)
        self.propagation = propagation_of(self.scenario)
        self.objective.check(self.scenario)
        self.propagation.check()
        declared = self.objective.declared(self.scenario)
        self.ledger = Ledger(declared, self.size) if declared.extends else None
        self._definitions = [code.definition for code in self.own_code]

    def follow_registrations(self) -> None:
        """Take up a function whose name has been registered again, as every run and expert does."""
        now = [code.definition for code in self.own_code]
        if all(map(operator.is_, now, vars(self).setdefault("_definitions", now))):
            return
        self.objective.check(self.scenario)
        self.propagation.check()
        declared = self.objective.declared(self.scenario)
        if declared.spaces != (self.ledger.declared if self.ledger else NOTHING).spaces:
            raise InputError(
                f"The objective {self.objective.name!r} has been registered again with other variables, state, inputs "
                "or end. That changes the spaces, so make a new environment."
            )
        if self.ledger:
            self.ledger.declared = declared
        code = next(
            code for code, old in zip(self.own_code, self._definitions, strict=True) if code.definition is not old
        )
        warnings.warn(f"{code} has been registered again, and this environment now plays the new one.", stacklevel=4)
        self._definitions = now

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_definitions"}

    def checked_options(self, options: dict[str, Any] | None) -> tuple[Array | None, Array | None]:
        """Return the users and antennas that `reset`'s options ask for."""
        options = options or {}
        check_keys("reset option", options.keys() - {"minari_autoseed"}, ["users", "antennas"])  # Minari passes that on
        users = options.get("users")
        antennas = options.get("antennas")
        return (
            None if users is None else checked_users(self.scenario, users),
            None if antennas is None else checked_antennas(self.scenario, antennas),
        )

    def reset(
        self,
        rows: Array,
        rngs: Sequence[np.random.Generator],
        users: Array | None = None,
        antennas: Array | None = None,
    ) -> None:
        """Start these episodes afresh, each from its own generator."""
        self.follow_registrations()
        scenario = self.scenario
        tracks = self.world.users
        if isinstance(self.mobility, Synthetic):
            count = max(_DRAWN_AT_ONCE // (tracks.shape[1] * scenario.n_users), 1)
            for part in (slice(first, first + count) for first in range(0, len(rows), count)):
                self.mobility.fill(scenario, rngs[part], users, rows[part], tracks)
                self._lay_walks(rows[part])
        else:
            for i, rng in zip(rows, rngs, strict=True):
                xy, tracks[i, :, VELOCITY] = paths = self.mobility(scenario, rng, users)
                tracks[i, :, TRUE_XY] = tracks[i, :, SEEN_XY] = xy
                self._lay_walks(i, paths.joins[1:, :, None] if isinstance(paths, RecordedPaths) else False)
        # Drawn even when unused, so that no error or scatter ever changes the paths of later episodes.
        seeds = [rng.bit_generator.random_raw() for rng in rngs]
        if scenario.position_error_m:
            for i, seed in zip(rows, seeds, strict=True):
                tracks[i, :, SEEN_XY] = blurred(scenario, tracks[i, :, TRUE_XY], seed)
        if self.ledger:
            self.ledger.restart(rows, [seed >> 11 for seed in seeds])
        self.world.antennas[rows] = self._home if antennas is None else antennas
        self.world.frame[rows] = 0
        self.world.seeds[rows] = [seed >> 11 for seed in seeds]
        self.control.restart(self, rows)

    def forget(self) -> None:
        """Drop all that was drawn for the present episodes."""
        for part in (self.world.users, self.world.seeds, self.world.frame):
            part.fill(0)

    def _lay_walks(self, rows: Any, stays: Any = False) -> None:
        """Note where each frame's walk ends. A user who is about to hand over to another `stays`."""
        if self.system.instants:
            tracks = self.world.users
            xy = self.world.users[rows, :, TRUE_XY]
            tracks[rows, :-1, NEXT_XY] = np.where(stays, xy[..., :-1, :, :], xy[..., 1:, :, :])
            tracks[rows, -1, NEXT_XY] = xy[..., -1, :, :]

    @property
    def own_code(self) -> list[OwnCode]:
        """The user's functions that a step calls."""
        return [part.code for part in (self.objective, self.propagation) if part.code]

    @property
    def episode_steps(self) -> int:
        return self.scenario.episode_frames * self.control.steps_per_frame

    def at_rest(self) -> Served:
        """Return the `info` that follows a reset: where everything stands, with nothing spent and nobody served."""
        info = self.blank_step(0).info
        info.antenna_x_m[:] = self.world.antennas
        info.sinr_db[:] = -np.inf
        info.users_xy_m[:] = self.world.users[np.arange(self.size), self.world.frame, TRUE_XY]
        return info

    def named(self, info: Served) -> dict[str, Array]:
        """Return a batch's `info` by key."""
        values = info._asdict()
        if not info.instants_s.shape[1]:
            del values["instants_s"]
        return self.objective.completed(values)

    def variables(self) -> dict[str, Array]:
        """Return the last step's variables by name."""
        return self.ledger.declared.variables.named(self.ledger.values) if self.ledger else {}

    def rewind(self, frame: int | Array, antennas: Array) -> None:
        """Go back to this frame of the same episodes, with the antennas (B, M, N) here."""
        self.world.frame[:] = frame
        self.world.antennas[:] = antennas

    def true_frames(self, frames: Array | None = None) -> Frame:
        """Return each episode as it really is in its frame of `frames` (B,), or in the present one."""
        world = self.world
        frames = self.world.frame if frames is None else frames
        seeds = np.array([mixed(seed, frame) for seed, frame in zip(world.seeds, frames, strict=True)])
        parts = np.ascontiguousarray(world.users[np.arange(self.size), frames].swapaxes(0, 1))
        ends = parts[NEXT_XY] if self.system.instants else None
        context = self.ledger.declared.named_context(self.ledger.context(frames)) if self.ledger else {}
        return Frame(
            parts[TRUE_XY], world.antennas.copy(), parts[VELOCITY], None, seeds, ends, parts[SEEN_XY], **context
        )

    def coming_users(self, frames_ahead: Array) -> Array:
        """Return where the users will really be (B, J, K, 2), so many frames (J,) from now.

        The number need not be whole.
        """
        world = self.world
        rows = np.arange(self.size)[:, None]
        frames = (world.frame[:, None] + frames_ahead.astype(int)).clip(max=self.scenario.episode_frames)
        xy, ends = (world.users[rows, frames, part] for part in (TRUE_XY, NEXT_XY if self.system.instants else TRUE_XY))
        return xy + (ends - xy) * (frames_ahead % 1)[:, None, None]

    def coming_inputs(self, count: int) -> dict[str, Array]:
        """Return the objective's inputs (B, count, ...) from the present frame on.

        After the episode's end they are zero.
        """
        assert self.ledger
        frames = self.world.frame[:, None] + np.arange(count)
        last = self.scenario.episode_frames - 1
        rows = self.ledger.inputs[np.arange(self.size)[:, None], frames.clip(max=last)]
        return self.ledger.declared.inputs.named(rows * (frames <= last)[..., None])

    def candidates(self, frames: Array, start: Array, rows: Array, x: Array, split: Array) -> Candidates:
        """Return these rows' decisions on the true channel, with episodes in `frames` and antennas at `start`."""
        truth = replace(self.true_frames(frames), antenna_x_m=start)
        scenes = self.propagation.scenes(self.system, truth)
        context = self.ledger.variables_and_context(frames)[rows] if self.ledger else None
        return Candidates(self.system, scenes, start, rows, x, split, self.propagation, truth, variables=context)

    def observed_links(self) -> Array:
        return self.propagation.observed(self.system, self.true_frames())

    def observe(self) -> Array:
        """Return every episode's present observation, as the control shows it."""
        return self.control.present(self)

    def play(self, actions: Array, active: Array, reused: Step | None = None) -> Step:
        """Advance the `active` episodes, none of which may have ended, by raw actions. The others are only observed.

        `actions` are float64 and `active` boolean, both fresh arrays: their types are not checked again. The result is
        written over an earlier one if that is `reused`.
        """
        step = reused or self.blank_step(observation_size(self.scenario))
        if self.is_compiled:
            self._advance(self.size, self._plainest, self.world, actions, active, step)
            return step
        before = self.world.frame.copy(), self.world.antennas.copy()
        self._advance(self.size, self._plainest, self.world, actions, active, step)
        try:
            self.score_served(step, *before)
            if self.propagation.code:
                show_own_links(self.system, self.observed_links(), step.obs)
        except BaseException:
            self.rewind(*before)
            raise
        return step

    def score_served(self, step: Step, frames: Array, start: Array) -> None:
        """Let the user's functions score the frames just served, which were `frames` with the antennas at `start`."""
        count = np.count_nonzero(step.served)
        info = step.info
        self.scores = {}
        rows = slice(None) if count == self.size else step.served

        def candidates() -> Candidates:
            return self.candidates(
                frames, start, np.arange(self.size)[rows], info.antenna_x_m[rows], info.radiation[rows]
            )

        if not count:
            return
        if self.propagation.code:
            scored, results = score(self.objective, self.scenario, candidates())
            _, info.transmit_power_w[rows], info.power_w[rows], losses, info.outage[rows] = scored.figures.T
            step.reward[rows] = rewards_of(self.system, losses)
            info.sinr_db[rows] = scored.sinr_db
            results = {} if self.objective.is_compiled else results
        else:
            given = step.channels * self._noise_amplitudes, info.motion_energy_j, info.transmit_power_w
            if count < self.size:
                given = given[0][step.served.repeat(self.system.samples)], given[1][rows], given[2][rows]
            context = self.ledger.variables_and_context(frames)[rows] if self.ledger else None
            results = call_function(self.objective, self.scenario, candidates, *given, context)
            if "outage" in results:
                info.outage[rows] = results.pop("outage")
            step.reward[rows] = results["value"] if self.objective.maximise else -results["value"]
        results = {key: values for key, values in results.items() if key not in (MARGINS, UNCONSTRAINED)}
        if self.ledger:
            self.ledger.declared.check_bounds({name: results[name] for name in self.ledger.declared.state.shapes})
        self.returned = tuple(results)
        if "transmit_power_w" in results:
            motion_w = info.motion_energy_j[rows] / self.scenario.frame_s
            results["power_w"] = self.system.duty * results["transmit_power_w"] + motion_w
        self.scores = results if count == self.size else {key: _scattered(results[key], step.served) for key in results}

    def blank_step(self, obs_size: int) -> Step:
        size = self.size
        k = self.scenario.n_users
        layout = self.world.antennas.shape
        info = Served(
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size, bool),
            np.zeros((size, k)),
            np.zeros(layout),
            np.zeros(layout),
            np.zeros((size, k, 2)),
            np.zeros((size, self.system.instants)),
        )
        obs = np.empty((size, obs_size), np.float32)
        channels = np.empty((0 if self.objective.is_compiled else size * self.system.samples, k, layout[1]), complex)
        return Step(obs, np.zeros(size), np.zeros(size, bool), info, np.zeros(size, bool), channels)


def _scattered(values: Array, mask: Array) -> Array:
    whole = np.zeros((len(mask), *values.shape[1:]), values.dtype)
    whole[mask] = values
    return whole
