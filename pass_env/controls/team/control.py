"""The team control, as functions of the raw observation. The graph control's fixed step finishes each frame."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pass_env.compiled.threads import over_rows
from pass_env.controls.assignment import midway
from pass_env.controls.extended import ReadsState, extended
from pass_env.controls.graph.acting import Actor
from pass_env.controls.graph.observing import budget_share_per_m, moves_freely
from pass_env.controls.raw import Raw
from pass_env.controls.scale import sampled_scale
from pass_env.controls.stretches import floor_for
from pass_env.controls.team import features
from pass_env.controls.team.credit import TEAM_SHARES, added_bits
from pass_env.controls.team.features import BOUND, FEATURES, FIRST_FEATURES, PACES, UNIT_BITS, column
from pass_env.controls.team.meetings import fill_meetings
from pass_env.controls.team.view import Ruler, TeamFrames, fill_views
from pass_env.frames.frame import Frame, velocities_mps
from pass_env.objectives import objective_of, physics_of, system_of
from pass_env.objectives.declared import Declared
from pass_env.objectives.delay import ARRIVALS, BACKLOG, has_backlogs
from pass_env.physics.system import typical_power_w
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked
from pass_env.support.errors import InputError
from pass_env.support.units import to_watts

_ANY_BITS = 64.0  # more than any link carries
_HIGHEST_CAP_DBM = 60.0  # counted for a higher cap, or for none


class Team(ReadsState):
    """Each antenna sees a strip of its own waveguide, and chooses one of a few paces. There is a row for each.

    Args:
        scenario: The scenario that it is to steer in. Its antennas need motors, and its objective no variables.
        sizes: M, N and K. The rows are padded to that M·N; by default to the scenario's own.
    """

    name = "team"
    fits_any_size = True
    pads = True
    has_agents = True
    version = 2
    features = FEATURES

    def __init__(self, scenario: Scenario, sizes: tuple[int, int, int] | None = None) -> None:
        self.scenario = scenario
        declared = objective_of(scenario).declared(scenario)
        _refuse_unserved(scenario, declared)
        self._plain = extended(Raw(scenario), declared)
        self._system = system = physics_of(scenario)
        self._actor = Actor(scenario)
        self._has_queues = has_backlogs(declared, scenario)
        self._has_arrivals = declared.inputs.shapes.get(ARRIVALS) == (scenario.n_users,)
        self._streams = min(scenario.n_users, scenario.n_waveguides)
        most_dbm = scenario.power_budget_dbm if scenario.has_budget else min(scenario.max_power_dbm, _HIGHEST_CAP_DBM)
        self._most_power_w = float(to_watts(most_dbm))
        self._ruler = Ruler(
            stride_m=float(max(system.reach_m, system.height_m / 2)),
            region_m=np.array(scenario.user_region_m, float),
            snr=self._most_power_w / self._streams * system.gains**2,
            places=features.PLACES,
            frames_ahead=features.FRAMES_AHEAD,
            knots=features.KNOTS,
        )
        self._floor = floor_for(system, scenario.user_region_m, self._ruler.stride_m)
        self._constant_rows = self._constant_features()

        self.n_agents = scenario.n_waveguides * scenario.n_antennas
        rows = max(sizes[0] * sizes[1], self.n_agents) if sizes else self.n_agents
        self.observation_space = spaces.Box(-BOUND, BOUND, (rows, len(self.features)), np.float32)
        self.action_space = self._action_space(rows)

    @classmethod
    def agent_spaces(cls) -> tuple[spaces.Box, spaces.Space]:
        """Return one antenna's observation space and action space, which are the same in every scenario."""
        return spaces.Box(-BOUND, BOUND, (len(cls.features),), np.float32), spaces.Discrete(len(PACES))

    def policy_spaces(self) -> tuple[spaces.Box, spaces.Space]:
        return self.agent_spaces()

    def _action_space(self, rows: int) -> spaces.Space:
        return spaces.MultiDiscrete(np.full(rows, len(PACES)))

    def _paces(self, actions: Array) -> Array:
        """Return the moves (B, rows) of checked actions, in reaches and in the way that each antenna faces."""
        return PACES[actions]

    def _actions_for(self, paces: Array) -> Array:
        """Return the actions that come nearest to `paces` (B, rows)."""
        return np.abs(paces[..., None] - PACES).argmin(axis=-1)

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        choices = checked(actions, (*batch, *self.action_space.shape), "The action")
        if ((choices < 0) | (choices >= len(PACES)) | (choices != np.rint(choices))).any():
            raise InputError(
                f"Each antenna's action must be a whole number from 0 to {len(PACES) - 1}. For moves of any length, "
                "give continuous_actions=True."
            )
        return choices.astype(np.int64)

    def plain_action(self) -> Array:
        return self._actions_for(np.zeros((1, self.action_space.shape[0])))[0]

    def observe(self, raw: Array) -> Array:
        return self._padded(self.view(self._frames_of(raw)))

    def act(self, raw: Array, actions: Array) -> Array:
        frames = self._frames_of(raw)
        return self.finish_frame(frames, self.wishes(frames, actions))

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        frames = self._frames_of(raw)
        moves = self._actor.nearest_moves(frames, frames.antenna_x_m, raw_actions)
        return self._actions_for(self._padded((moves * self._facing(frames)).reshape(len(raw), -1)))

    def could_be_observed(self, obs: Array) -> Array:
        is_sound = np.isclose(obs[..., column("present")], 1) | ~obs.any(axis=-1)
        return np.asarray(is_sound.reshape(len(obs), -1).all(axis=1))

    def view(self, frames: Frame) -> Array:
        """Return the antennas' observations (B, M·N, features) in B frames, without padding."""
        users = midway(self._system, frames)
        queues = self._queues(frames)
        parts = TeamFrames(
            users=users,
            walks=velocities_mps(frames) * self.scenario.frame_s,
            x=frames.antenna_x_m,
            facing=self._facing(frames),
            demands=queues / UNIT_BITS if self._has_queues else np.ones(queues.shape),
            most_bits=queues,
        )
        parts = TeamFrames(*(np.array(part, float, order="C") for part in parts))
        rows = np.tile(self._constant_rows, (len(users), 1, 1, 1))
        rows[..., column("mean_demand")] = np.sqrt(parts.demands.mean(axis=1))[:, None, None]
        over_rows(fill_views, len(users), 32, self._system, self._ruler, parts, rows)
        rows = rows.reshape(len(users), self.n_agents, -1)
        if self.version > 1:
            over_rows(fill_meetings, len(users), 32, self._system, self._floor, parts, rows)
        return rows

    def wishes(self, frames: Frame, actions: ArrayLike) -> Array:
        """Return where the `actions` (B, rows, ...) send the antennas (B, M, N), which may then be out of order."""
        start = frames.antenna_x_m
        paces = self._paces(self.checked_actions(actions, (len(start),)))[:, : self.n_agents]
        return start + paces.reshape(start.shape) * self._facing(frames) * self.scenario.reaches_m

    def finish_frame(self, frames: Frame, wishes: Array) -> Array:
        """Return the raw actions for antennas that wish to go to `wishes` (B, M, N)."""
        return self._actor.towards(frames, wishes)

    def credit(self, before: Frame, after: Frame, moved_m: Array, rewards: Array, info: dict[str, Any]) -> Array:
        """Return the antennas' training rewards (B, M, N), by the rule in `credit.py`.

        Args:
            before: The B frames as they were observed.
            after: The next ones.
            moved_m: How far each antenna went (B, M, N), in the order in which they now stand.
            rewards: The environment's own (B,).
            info: What else the batch's step gave.
        """
        served_bits = self._queues(before)
        if self._has_queues:
            served_bits = (served_bits - (after.state or {})[BACKLOG]).clip(0, _ANY_BITS)
        users = np.array(midway(self._system, before), float, order="C")
        x = np.array(after.antenna_x_m, float, order="C")
        own_bits = added_bits(self._system, self._ruler.snr, users, x, served_bits)

        # Spending a part p of the frame's energy on a move is like losing p/ln 2 bits on every stream.
        power_w = self._most_power_w if self.scenario.has_budget else info["power_w"]
        energy_j = np.reshape(power_w, (-1, 1, 1)) * self.scenario.frame_s
        motion_bits = self._streams / math.log(2) * moved_m * self.scenario.joules_per_m / energy_j
        team_bits = served_bits.sum(axis=1) if self._has_queues else self._doublings(rewards, info)
        return (own_bits - motion_bits + TEAM_SHARES * team_bits[:, None, None] / self.n_agents) / UNIT_BITS

    def _doublings(self, rewards: Array, info: dict[str, Any]) -> Array:
        """Return by how many factors of two in power each frame beats a typical one, which is about bits on a link."""
        if objective_of(self.scenario).has_targets:  # whatever the reward's unit
            return np.log2(typical_power_w(self.scenario, self._system.targets, self._system.gains) / info["power_w"])
        typical, per_doubling = self._reward_scale
        return (rewards - typical) / per_doubling

    @cached_property
    def _reward_scale(self) -> tuple[float, float]:
        scenario = self.scenario
        return objective_of(scenario).reward_scale(scenario, system_of(scenario)) or sampled_scale(Raw(scenario))

    def _queues(self, frames: Frame) -> Array:
        """Return the bits (B, K) that each user could use."""
        if not self._has_queues:
            return np.full(frames.users_xy_m.shape[:2], _ANY_BITS)
        arrivals = (frames.inputs or {})[ARRIVALS] if self._has_arrivals else 0
        return np.clip((frames.state or {})[BACKLOG] + arrivals, 0, None, dtype=float)

    def _facing(self, frames: Frame) -> Array:
        """Return ±1 (B, M, N). Facing the waveguide's further end makes a policy the same in a mirrored hall."""
        return np.where(frames.antenna_x_m <= self.scenario.spans_m.mean(axis=1, keepdims=True), 1.0, -1.0)

    def _padded(self, rows: Array) -> Array:
        """Return `rows` (B, M·N, ...) with zeros for the antennas that this scenario lacks."""
        missing = self.observation_space.shape[0] - self.n_agents
        return np.pad(rows, [(0, 0), (0, missing), *[(0, 0)] * (rows.ndim - 2)]) if missing else rows

    def _constant_features(self) -> Array:
        """Return rows (M, N, features) that hold what follows from the scenario, and zeros elsewhere."""
        scenario = self.scenario
        stride_m = self._ruler.stride_m
        values: dict[str, Any] = {
            "off_centre": np.abs(scenario.waveguide_y_m)[:, None] / (scenario.width_m / 2),
            "price": math.log10(1 + 10 * budget_share_per_m(scenario) * stride_m),
            "has_queues": self._has_queues,
            "users_per_waveguide": math.log(scenario.n_users / scenario.n_waveguides),
            "antennas_per_waveguide": math.log(scenario.n_antennas),
            "reach": scenario.reaches_m / stride_m,
            "present": 1,
        }
        rows = np.zeros((scenario.n_waveguides, scenario.n_antennas, len(self.features)), np.float32)
        for name, value in values.items():
            rows[..., column(name)] = value
        return rows


class ContinuousTeam(Team):
    """The team control with `continuous_actions=True`: an action from −1 to 1 moves up to a reach either way."""

    name = "team_continuous"
    dead_zone = 1 / 3  # of actions that hold still. Without one, a policy never quite stops, and pays for that.

    @classmethod
    def agent_spaces(cls) -> tuple[spaces.Box, spaces.Space]:
        return super().agent_spaces()[0], spaces.Box(-1, 1, (1,), np.float32)

    def _action_space(self, rows: int) -> spaces.Space:
        return spaces.Box(-1, 1, (rows, 1), np.float32)

    def _paces(self, actions: Array) -> Array:
        pushes = actions[..., 0].clip(-1, 1)
        return (pushes - pushes.clip(-self.dead_zone, self.dead_zone)) / (1 - self.dead_zone)

    def _actions_for(self, paces: Array) -> Array:
        pushes = np.sign(paces) * self.dead_zone + paces * (1 - self.dead_zone)
        return pushes[..., None].clip(-1, 1).astype(np.float32)

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        return checked(actions, (*batch, *self.action_space.shape), "The action")


class TeamV1(Team):
    """The team control without the stretches, as the models and datasets that name no version saw it."""

    name = "team_v1"
    version = 1
    features = FIRST_FEATURES


class ContinuousTeamV1(TeamV1, ContinuousTeam):
    """The same with continuous actions, which had no dead zone."""

    name = "team_continuous_v1"
    dead_zone = 0.0


def _refuse_unserved(scenario: Scenario, declared: Declared) -> None:
    if declared.variables.size:
        raise InputError(
            f"control='team' sets no variables, and objective = {scenario.objective!r} declares "
            f"{list(declared.kinds)}. Use control='graph'."
        )
    if not scenario.reach_m or moves_freely(scenario):
        how = "go anywhere at no cost" if scenario.reach_m else "cannot move"
        raise InputError(
            f"control='team' is for antennas that travel, and with movement = {scenario.movement!r} and a reach of "
            f"{scenario.reach_m:g} m these {how}. Use control='graph'."
        )
