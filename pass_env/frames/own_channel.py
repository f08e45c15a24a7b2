"""A channel model of the user's own: a NumPy function that changes our gains."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pass_env.model import geometry
from pass_env.model.libraries import Library
from pass_env.objectives.own_code import Definition, OwnCode, Shelf
from pass_env.objectives.rows import with_rows_checked
from pass_env.physics.fading import fill_own_noise
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, is_masked
from pass_env.support.errors import InputError

SHELF = Shelf("channel_model", Definition, "register_channel")


class Links:
    """B placements of the antennas, and the users whom they reach. Every array is the function's own copy.

    Attributes:
        scenario: The `Scenario`.
        gains: Our complex gains g (B, K, M, N), with every field of the scenario applied.
        distance_m: From each antenna to each user (B, K, M, N).
        from_feed_m: Along the waveguide to each antenna (B, M, N).
        antenna_xyz_m: The antennas (B, M, N, 3).
        user_xyz_m: The users (B, K, 3), or the points that `Placement.channel_to` was asked for.
        noise: Complex Gaussian numbers (B, K, M, N) of unit power, for fading of your own. The seed fixes them for each
            frame. They are zero in the belief.

    pass-gym makes these itself, from `antenna_x_m` and the frames' `seeds`, which a belief does not have. Antennas
    that are on no waveguide bring their `places`, which are `antenna_xyz_m` and `from_feed_m`.
    """

    def __init__(
        self,
        scenario: Scenario,
        gains: Array,
        user_xyz_m: Array,
        antenna_x_m: Array,
        seeds: Array | None,
        places: tuple[Array, Array] | None = None,
    ) -> None:
        self.scenario = scenario
        self.gains = gains
        self.user_xyz_m = user_xyz_m.copy()
        self._points = user_xyz_m
        self._x = antenna_x_m
        self._seeds = seeds
        self._shape = gains.shape
        self._places = places

    def __len__(self) -> int:
        return len(self._x)

    def _row(self, i: int) -> "Links":
        """Placement i alone."""
        seeds = None if self._seeds is None else self._seeds[[i]]
        places = self._places and (self._places[0][[i]], self._places[1][[i]])
        return Links(self.scenario, self.gains[[i]], self._points[[i]], self._x[[i]], seeds, places)

    @cached_property
    def antenna_xyz_m(self) -> Array:
        return np.array(self._xyz_m)

    @cached_property
    def _xyz_m(self) -> Array:
        return self._places[0] if self._places else geometry.antenna_xyz_m(Library(), self.scenario, self._x)

    @cached_property
    def from_feed_m(self) -> Array:
        return np.array(self._places[1] if self._places else geometry.from_feed_m(Library(), self.scenario, self._x))

    @cached_property
    def distance_m(self) -> Array:
        return geometry.distance_m(Library(), geometry.rays_m(self._points, self._xyz_m))

    @cached_property
    def noise(self) -> Array:
        noise = np.zeros(self._shape, complex)
        if self._seeds is not None:
            fill_own_noise(self._seeds, noise)
        return noise


def register_channel(name: str, function: Callable[..., Any]) -> None:
    """Make `channel_model=name` take its gains from a function of your own. Registering a name again replaces it.

    The name exists in this process, and in the workers of `collect`, `compare` and `study`.

    Args:
        name: Any name without a colon.
        function: Called as `function(links, **channel_options)` with the `Links` of B placements. It returns their
            gains (B, K, M, N), and must have no memory.
    """
    if not isinstance(name, str) or not name or ":" in name:
        raise InputError(f"{name!r} cannot name a channel model: it must be text, with no colon.")
    if not callable(function):
        raise InputError(f"register_channel takes a function of Links, not a {type(function).__name__}.")
    SHELF.registered[name] = Definition(function)


def own_gains(code: OwnCode, links: Links) -> Array:
    """Return what the function returns, checked."""
    if len(links) > 1 and code.is_unchecked(links.scenario):
        return with_rows_checked(code, lambda batch: {"gains": _returned(code, batch)}, links, links.gains)["gains"]
    return _returned(code, links)


def _returned(code: OwnCode, links: Links) -> Array:
    shape = links.gains.shape
    result = code.call(links, links.scenario.channel_options) if len(links) else links.gains
    try:
        gains = np.asarray(result)
    except ValueError:  # ragged
        gains = np.array(None)
    if gains.dtype.kind not in "iufc":
        cause = f"a {type(result).__name__} that is no array of numbers"
    elif gains.shape != shape:
        cause = f"the shape {gains.shape}, not {shape}: a gain for each placement, user, waveguide and antenna"
    elif is_masked(result) or not np.isfinite(gains).all():
        cause = "NaN, infinity or masked entries"
    else:
        return gains
    raise InputError(f"{code} returned {cause}.")
