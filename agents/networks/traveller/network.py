"""The traveller's features and forward pass, in NumPy."""

import math
from collections.abc import Mapping

import numpy as np

from pass_env.controls.assignment import assign_users
from pass_env.objectives.kernels import motion_budget_w
from pass_env.physics.system import GUIDE_Y, System
from pass_env.support.arrays import Array

FEATURES = 16
HIDDEN = 48
# Each layer's outputs and inputs. The three in the middle read what is pooled for a user, an antenna and a waveguide.
LAYERS = {"input": (HIDDEN, FEATURES)} | dict.fromkeys(
    ["pair", "user", "antenna", "waveguide", "mix"], (HIDDEN, HIDDEN)
)
LAYERS |= {"output": (2, HIDDEN)}
PRICED_LAYERS = LAYERS | {"input": (HIDDEN, FEATURES + 3)}  # with the inputs of `_conditions`


def _conditions(system: System) -> list[float]:
    """Return the part of a budget that a longest move takes, on two scales, and the users for each waveguide."""
    part = min(system.price_per_m * system.reach_m / motion_budget_w(system), 2.0)
    return [4 * part - 0.7, math.tanh(8 * part) * 3 - 2.6, math.log(len(system.gains) / len(system.home_x_m))]


def own_waveguides(system: System, users: Array, x: Array) -> Array:
    """Return (B, K, M, 1), which is 1 where the travel control's fixed step would give this user this waveguide."""
    served = assign_users(system, users, x).served[:, None, : x.shape[1], None]
    return (served == np.arange(users.shape[1])[:, None, None]).astype(np.float32)


def _features(system: System, users: Array, velocity: Array, x: Array, is_served: Array) -> tuple[Array, Array]:
    """Return the features (B, K, M, N, FEATURES), and each user's direction along x.

    Lengths are in heights, and mirrored so that the user walks forwards.
    """
    (user_x, user_y), (along, across) = (
        [part[:, :, axis, None, None] for axis in range(2)] for part in (users, velocity)
    )
    unit = 1 / system.height_m
    heading = np.where(along < 0, -np.ones_like(along), np.ones_like(along))
    ahead = (user_x - x[:, None]) * heading * unit
    beside = (user_y - np.asarray(system.guides[GUIDE_Y, :, :1], dtype=x.dtype)) * unit
    gain = 1 / (1 + ahead**2 + beside**2)
    strongest = np.amax(gain, 3)[..., None]
    assigned = (strongest * is_served).sum(2)[:, :, None]
    to_end = system.length_m / 2 - (user_x - system.length_m / 2) * heading
    to_side = system.width_m / 2 - user_y * np.sign(across)
    parts = [
        np.tanh(ahead),
        ahead / (abs(ahead) + 3),
        gain,
        np.log(gain) / 3 + 1,
        np.tanh(abs(beside) / 2),
        gain / strongest,
        gain / np.amax(strongest, 2)[:, :, None],
        is_served,
        is_served * gain / strongest,
        np.log(assigned + 1e-3) / 2 + 1,
        abs(along) * (3 * unit * system.frame_s),
        np.tanh(10 * unit * system.frame_s * across * beside),
        np.tanh(to_end * unit / 5),
        np.tanh(to_side * abs(along) * unit / (10 * abs(across) + 1e-3)),
        np.tanh((system.length_m / 2 - (x[:, None] - system.length_m / 2) * heading) * unit / 10),
        np.tanh(ahead / 8),
    ]
    return np.stack([np.broadcast_to(part, gain.shape) for part in parts], -1), heading


def paces(
    weights: Mapping[str, Array], system: System, users: Array, velocity: Array, x: Array, is_served: Array
) -> Array:
    """Return each antenna's move (B, M, N) as a part of the longest, for users and velocities (B, K, 2)."""

    def layer(name: str, inputs: Array) -> Array:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]
        return outputs.reshape(*inputs.shape[:-1], -1)

    features, heading = _features(system, users, velocity, x, is_served)
    if weights["input.weight"].shape[1] > FEATURES:
        conditions = np.asarray(_conditions(system), dtype=features.dtype)
        features = np.concatenate([features, np.broadcast_to(conditions, (*features.shape[:-1], len(conditions)))], -1)
    pairs = layer("input", features).clip(0)
    by_waveguide = np.amax(pairs, 3)
    context = (
        layer("user", np.amax(by_waveguide, 2))[:, :, None] + layer("waveguide", np.amax(by_waveguide, 1))[:, None]
    )
    pairs = (layer("pair", pairs) + context[:, :, :, None] + layer("antenna", np.amax(pairs, 1))[:, None]).clip(0)
    pulls = np.tanh(2 * layer("output", layer("mix", pairs).clip(0)) - 1.5)  # with the user, and against; −1 for none
    return ((pulls[..., 0] - pulls[..., 1]) * heading).sum(1).clip(-2, 2) / 2
