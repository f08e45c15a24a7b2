"""From frames of one scenario to graphs."""

import math

import numpy as np

from pass_env.compiled import allocating
from pass_env.compiled.threads import over_rows
from pass_env.controls.assignment import midway
from pass_env.controls.graph.features import ANTENNAS, BOUND, PAIRS, SYSTEM, USERS, column
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.controls.graph.pairs import GraphInputs, Lengths, fill_pair_features
from pass_env.controls.graph.roles import has_roles
from pass_env.controls.graph.watching import fill_stretch_features
from pass_env.controls.stretches import Floor, floor_for
from pass_env.frames.frame import Frame, context_of, preinstalled, velocities_mps
from pass_env.frames.observations import speed_unit_mps
from pass_env.objectives import objective_of, physics_of, system_of
from pass_env.objectives.declared import Declared
from pass_env.objectives.kernels import motion_budget_w
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array

_CONSTANT = column("users", "need")  # from here on, a user's features are the same in every frame
_FIRST_COLUMNS = len(PAIRS)
_PAIRS_PER_THREAD = 500  # fewer do not repay waking one


def moves_freely(scenario: Scenario) -> bool:
    """Return whether antennas go anywhere at no cost, so that where they stand says nothing."""
    return not scenario.joules_per_m and scenario.reach_m >= np.ptp(scenario.spans_m, axis=1).max()


class Observer:
    """Turns frames of one scenario into graphs."""

    def __init__(self, scenario: Scenario, declared: Declared, version: int) -> None:
        self.scenario = scenario
        self.declared = declared
        self.layout = Layout.of(scenario, declared, version=version)
        self._system = system = physics_of(scenario)
        self._home = preinstalled(scenario) if moves_freely(scenario) else None
        hop_m = system.height_m if has_long_reach(system) or not system.reach_m else system.reach_m
        frame_m = speed_unit_mps(scenario) * scenario.frame_s
        self._lengths = Lengths(hop_m, frame_m, sum(scenario.user_region_m[:2]) / 2)
        self._floor = floor_for(system, scenario.user_region_m, hop_m)
        self._users = _constant_user_features(scenario, declared)
        self._antennas = _antenna_features(scenario)
        self._whole = _system_features(scenario, declared)
        # The columns of a frame's context that belong to each user (K, entries), and the others.
        names = declared.named_context(np.arange(declared.observed, dtype=float))
        columns = [names[part][name] for part, _, name in (entry.partition(".") for entry in self.layout.user_entries)]
        self._user_columns = np.array(columns, int).reshape(-1, scenario.n_users).T
        self._other_columns = np.setdiff1d(np.arange(declared.observed), self._user_columns)

    def origins(self, frames: Frame) -> Array:
        """Return where the antennas (B, M, N) count as standing, for the features and the action's moves."""
        return frames.antenna_x_m if self._home is None else np.broadcast_to(self._home, frames.antenna_x_m.shape)

    def __call__(self, frames: Frame, padded_to: Layout | None = None) -> Graph:
        """Return the graphs of B frames. Zeros stand for any further users and antennas that `padded_to` has."""
        layout = padded_to or self.layout
        features = layout.features
        x = np.array(self.origins(frames), float, order="C")
        count, m, n = x.shape
        k = self.scenario.n_users
        antennas = (count, layout.n_waveguides, layout.n_antennas)
        by_user = np.zeros((count, layout.n_users, len(features["users"])), np.float32)
        by_antenna = np.zeros((*antennas, len(ANTENNAS)), np.float32)
        pairs = np.zeros((*antennas, layout.n_users, len(features["pairs"])), np.float32)
        whole = np.empty((count, len(features["system"])), np.float32)
        user_mask = np.zeros(by_user.shape[:2], np.float32)
        antenna_mask = np.zeros(antennas, np.float32)

        user_mask[:, :k] = 1
        antenna_mask[:, :m, :n] = 1
        by_user[:, :k, _CONSTANT : len(USERS)] = self._users
        by_antenna[:, :m, :n] = self._antennas
        by_antenna[:, :m, :n, 0] = x / (self.scenario.area_m / 2) - 1
        whole[:, : len(SYSTEM)] = self._whole
        loads = np.zeros((count, k))
        if self.declared.observed:
            context = context_of(self.declared, frames)
            entries = context[:, self._user_columns]
            entries.sum(axis=2, out=loads)
            _fill_entry_features(entries, by_user[:, :k, len(USERS) :])
            _fill_entry_features(context[:, self._other_columns], whole[:, len(SYSTEM) :])

        users = np.array(midway(self._system, frames), float, order="C")
        velocity = np.divide(velocities_mps(frames), speed_unit_mps(self.scenario), dtype=float, order="C")
        inputs = GraphInputs(users, velocity, loads, x)
        grain = -(-_PAIRS_PER_THREAD // (k * m * n))
        over_rows(_fill_features, count, grain, self._system, self._lengths, self._floor, inputs, by_user, pairs)
        return {
            "antenna_mask": antenna_mask,
            "antennas": by_antenna.reshape(count, -1, len(ANTENNAS)),
            "pairs": pairs.reshape(count, -1, *pairs.shape[3:]).swapaxes(1, 2),
            "system": whole.clip(-BOUND, BOUND),
            "user_mask": user_mask,
            "users": by_user.clip(-BOUND, BOUND),
        }


@allocating
def _fill_features(
    first: int,
    last: int,
    system: System,
    lengths: Lengths,
    floor: Floor,
    inputs: GraphInputs,
    by_user: Array,
    pairs: Array,
) -> None:
    fill_pair_features(first, last, system, lengths, inputs, by_user, pairs)
    if pairs.shape[-1] > _FIRST_COLUMNS:
        fill_stretch_features(first, last, system, floor, lengths.frame_m, inputs, pairs)


def _fill_entry_features(entries: Array, out: Array) -> None:
    """Write each entry's two features side by side into `out`."""
    if entries.size:
        out[..., 0::2] = np.copysign(np.log1p(np.abs(entries)), entries)
        out[..., 1::2] = entries.clip(-7, 7) / 3.5


def _constant_user_features(scenario: Scenario, declared: Declared) -> Array:
    """Return the users' features that are the same in every frame."""
    system = physics_of(scenario)
    order = np.arange(scenario.n_users)
    need = np.log10(system.targets / system.gains**2)
    roles = np.column_stack([order == 0, order == order[-1], order / max(order[-1], 1)])
    return np.column_stack([need - need.mean(), roles * has_roles(scenario, declared)])


def budget_share_per_m(scenario: Scenario) -> float:
    """Return the part of the budget, or of about what the SINR targets take, that a move of one metre costs."""
    return system_of(scenario).price_per_m / motion_budget_w(system_of(scenario))


def _antenna_features(scenario: Scenario) -> Array:
    """Return the antennas' features (M, N, ·). Only their x changes from frame to frame."""
    count = scenario.n_antennas
    height = scenario.clearance_m
    y = np.array(scenario.waveguide_y_m)[:, None] / (scenario.width_m / 2)
    values = {
        "x": 0.0,
        "waveguide_y": y,
        "waveguide_off_centre": np.abs(y),
        "inner": 1 - np.abs(2 * (np.arange(count) + 0.5) / count - 1),
        "reach": np.log10(scenario.reaches_m / height + 1e-3),
        "price": np.log10(1 + 10 * budget_share_per_m(scenario) * height),
    }
    columns = [np.broadcast_to(values[name], (scenario.n_waveguides, count)) for name in ANTENNAS]
    return np.stack(columns, axis=-1).clip(-BOUND, BOUND).astype(np.float32)


def _system_features(scenario: Scenario, declared: Declared) -> Array:
    """Return the system's features that follow from the scenario."""
    system = physics_of(scenario)
    objective = objective_of(scenario)
    price = min(budget_share_per_m(scenario) * system.reach_m, 2.0)
    stride_m = scenario.reaches_m.max()
    walk = np.mean(scenario.user_speed_mps) * scenario.frame_s / system.height_m
    values = {
        "scale": min(system.height_m / stride_m, 1.0) if stride_m else 0.0,
        "long_reach": has_long_reach(system),
        "snr": np.log10(system.targets).mean() / 10,
        "least_power": objective.has_targets,
        "sum_rate": objective.drops_users,
        "least_rate": objective.shares_target,
        "function": not objective.is_compiled,
        "stateful": declared.state.size > 0,
        "walking": scenario.has_walkers,
        "moving": {"static": 0.0, "independent": 1.0}.get(scenario.mobility, walk / (1 + walk)),
        "price": 2 * price,
        "small_price": 2 * math.tanh(8 * price) - 1,
        "fixed_split": scenario.radiation_model != "free",
        "shadows": bool(scenario.boxes or scenario.obstacles),
        "users_per_waveguide": math.log(scenario.n_users / scenario.n_waveguides),
        "waveguides": math.log(scenario.n_waveguides) - 1,
        "antennas": math.log(scenario.n_antennas) / 2 - 0.5,
    }
    return np.array([values[name] for name in SYSTEM], float)
