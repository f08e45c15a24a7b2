"""Whether something has scaled a graph observation, told from features that obey an exact rule."""

import numpy as np

from pass_env.controls.graph.features import column
from pass_env.controls.graph.layout import Graph
from pass_env.support.arrays import Array

_OBJECTIVES = [column("system", name) for name in ("least_power", "sum_rate", "least_rate", "function")]


def scaled_parts(graph: Graph) -> list[str]:
    """Return the keys of a batch of observations whose values the graph control cannot have given."""
    if masks := [key for key in ("user_mask", "antenna_mask") if not _is_mask(graph[key])]:
        return masks
    has_user = graph["user_mask"] > 0
    has_antenna = graph["antenna_mask"].reshape(len(has_user), -1) > 0
    users = graph["users"][has_user]
    pairs = graph["pairs"][has_user[:, :, None] & has_antenna[:, None]]
    is_sound = {
        "system": _is_mask(graph["system"][:, _OBJECTIVES]),
        "users": np.allclose(np.abs(users[:, column("users", "y")]), users[:, column("users", "off_centre")], 0, 1e-6),
        "antennas": _has_inner_places(graph["antennas"], graph["antenna_mask"]),
        "pairs": np.all(np.abs(pairs[:, column("pairs", "side")]) == 1),
    }
    return [key for key, holds in is_sound.items() if not holds]


def _is_mask(values: Array) -> bool:
    """Return whether every row holds only zeros and ones, and at least one of the latter."""
    return bool(np.isin(values, (0, 1)).all() and values.reshape(len(values), -1).any(axis=1).all())


def _has_inner_places(antennas: Array, mask: Array) -> bool:
    """Return whether the first antenna's `inner` is the 1/N that it always is."""
    return np.allclose(antennas[:, 0, column("antennas", "inner")], 1 / mask[:, 0].sum(axis=1), 0, 1e-6)
