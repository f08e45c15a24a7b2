"""What a function objective is given."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts

_PARTS = ("gains", "antenna_x_m", "antenna_xyz_m", "from_feed_m", "radiation", "users_xy_m", "believed_channel")


class Placement:
    """B candidate decisions, in physical units. They may belong to one frame, or each to a frame of its own.

    Every array is the function's own copy, and the last seven are worked out only if they are read.

    Attributes:
        scenario: The `Scenario`.
        channel: H (B, K, M), complex. User k receives `H[k] @ w` from a beamformer w (M,) in √W.
        noise_w: Each user's noise power (K,), in watts.
        budget_w: The transmit power (B,) that motion leaves of `power_budget_dbm`, in watts.
        motion_energy_j: The energy (B,) spent on moving, in joules.
        variables: The declared variables by name, each (B, ...).
        state: The state before this frame, by name, each (B, ...).
        inputs: This frame's row of each input, by name, each (B, ...).
        gains: The gain g (B, K, M, N) of each antenna, so that H is the sum of `radiation * gains` over N.
        antenna_x_m: The antennas' positions (B, M, N), in metres.
        antenna_xyz_m: The same in space (B, M, N, 3).
        from_feed_m: Along the waveguide to each antenna (B, M, N).
        radiation: Their amplitudes (B, M, N).
        users_xy_m: The users' positions (B, K, 2), in metres.
        believed_channel: H (B, K, M) as a policy estimates it. Compute beams on this, and score them on `channel`. For
            an optimizer, which knows only the estimate, the two are equal.

    pass-gym makes these itself, with a `part` that works out any of the last seven attributes and the methods, by name.
    """

    def __init__(
        self, scenario: Scenario, channel: Array, budget_w: Array, motion_energy_j: Array, part: Callable[[str], Any]
    ) -> None:
        self.scenario = scenario
        self.channel = np.ascontiguousarray(channel)
        self.budget_w = budget_w.copy()
        self.noise_w = _powers(scenario.noise_dbm, scenario.n_users).copy()
        self._energy_j = motion_energy_j
        self._part = part
        self.variables: dict[str, Array] = {}
        self.state: dict[str, Array] = {}
        self.inputs: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self._energy_j)

    def _row(self, i: int) -> "Placement":
        """Candidate i alone."""

        def part(name: str) -> Any:
            whole = self._part(name)
            return (lambda points: whole(points)[[i]]) if callable(whole) else np.asarray(whole)[[i]]

        row = Placement(self.scenario, self.channel[[i]], self.budget_w[[i]], self._energy_j[[i]], part)
        for name in ("variables", "state", "inputs"):
            setattr(row, name, {key: values[[i]] for key, values in getattr(self, name).items()})
        return row

    @cached_property
    def motion_energy_j(self) -> Array:
        return self._energy_j.copy()

    def channel_to(self, points_xyz_m: Any) -> Array:
        """Return the channel (B, P, M) to any `points_xyz_m` (P, 3) or (B, P, 3), such as a radar target.

        It is the direct ray, with the waveguide's loss, shadows and any `channel_model`, but nothing random.
        """
        return self._part("channel_to")(points_xyz_m)

    def slopes_to(self, points_xyz_m: Any) -> Array:
        """Return ∂H/∂(x, y, z) (B, P, M, 3) of `channel_to` at `points_xyz_m`, per metre, as a Cramér–Rao bound needs.

        It is a closed form. Through a `channel_model` it is a central difference.
        """
        return self._part("slopes_to")(points_xyz_m)

    def channel_at(self, offsets_hz: Any) -> Array:
        """Return H (B, F, K, M) at the carrier plus each of the F `offsets_hz`.

        The whole gain law follows the frequency. n_eff, the losses and the scatter stay.
        """
        return self._part("channel_at")(offsets_hz)

    def __getattr__(self, name: str) -> Array:
        if name not in _PARTS:
            raise AttributeError(f"A Placement has no {name!r}; help(pass_env.Placement) lists what it has.")
        return vars(self).setdefault(name, np.array(self._part(name)))


@lru_cache(maxsize=64)
def _powers(dbm: float | tuple[float, ...], count: int) -> Array:
    return to_watts(dbm) * np.ones(count)
