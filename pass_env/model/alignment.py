"""Where an antenna's phase at a user is a whole number of turns."""

from typing import Any

from pass_env.model import geometry
from pass_env.model.libraries import Library, Tensor
from pass_env.scenario import Scenario
from pass_env.support.errors import InputError

_HALVINGS = 48  # of the waveguide, which leave picometres


def in_phase(scenario: Scenario, user_xy_m: Any, antenna_x_m: Any, user: int = 0) -> Tensor:
    """Move each antenna to the nearest place on its waveguide where r + n_eff·s is a whole number of wavelengths.

    All direct rays then reach the user in phase. Nearest means by the least change of phase, so no move is longer than
    λ/(n_eff − 1). Reach, spacing and grid are not looked at, and the result has no gradient.

    Args:
        scenario: The system.
        user_xy_m: One user's position (..., 2), in metres.
        antenna_x_m: The antennas' positions (..., M, N), in metres.
        user: Which of the scenario's users that is, where their heights differ.

    Returns:
        The new positions (..., M, N), in metres.
    """
    lib = Library(user_xy_m, antenna_x_m)
    xp = lib.xp
    xy = lib.given(user_xy_m, "user_xy_m", (2,))
    x = lib.given(antenna_x_m, "antenna_x_m", (scenario.n_waveguides, scenario.n_antennas))
    if not 0 <= user < scenario.n_users:
        raise InputError(f"user must be from 0 to {scenario.n_users - 1}, not {user}.")
    everyone = xp.broadcast_to(xy[..., None, :], (*xy.shape[:-1], scenario.n_users, 2))
    point = geometry.user_xyz_m(lib, scenario, everyone)[..., user : user + 1, :]
    feeds, ends = (lib.real(scenario.waveguide_x_m)[:, i, None] + xp.zeros_like(x) for i in range(2))

    def turns(at: Tensor) -> Tensor:  # they only grow from the feed to the end, since n_eff is at least 1
        r = geometry.distance_m(lib, geometry.rays_m(point, geometry.antenna_xyz_m(lib, scenario, at)))[..., 0, :, :]
        return (r + scenario.n_eff * geometry.from_feed_m(lib, scenario, at)) / scenario.wavelength_m

    wanted = xp.minimum(xp.maximum(xp.round(turns(x)), xp.ceil(turns(feeds))), xp.floor(turns(ends)))
    near = feeds + xp.zeros_like(wanted)
    far = ends + xp.zeros_like(wanted)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        is_short = turns(middle) < wanted
        near = xp.where(is_short, middle, near)
        far = xp.where(is_short, far, middle)
    return (near + far) / 2
