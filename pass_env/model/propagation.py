"""From positions to the channel."""

import math
from typing import Any

import numpy as np

from pass_env.model import geometry
from pass_env.model.libraries import Library, Tensor, held
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked
from pass_env.support.errors import InputError, unknown


def gains(
    scenario: Scenario,
    users_xy_m: Any,
    antenna_x_m: Any,
    phases: str = "true",
    *,
    scatter: Any = None,
    blockage: Any = None,
) -> Tensor:
    """The complex gain from each waveguide's feed, through each antenna, to each user.

        g = λ/(4πr) · 10^(−κs/20) · exp(−j2π·n_eff·s/λ) · (√(F/(F+1))·shadow·b·exp(−j2πr/λ) + √(1/(F+1))·z)

    s is the way from the feed to the antenna, and r from there to the user. κ is the waveguide's loss in dB/m, and F
    the Rician factor, which is infinite without scatter. The ray arrives with the chance p = exp(−φ₁r − φ₂r²).

    Args:
        scenario: The system.
        users_xy_m: The users' positions (..., K, 2), in metres.
        antenna_x_m: The antennas' positions (..., M, N), in metres.
        phases: "true", or "held" for the same values with no gradient through a phase. A phase turns once in about a
            centimetre, so its gradient is huge, and leads a network nowhere.
        scatter: z (..., K, M, N), complex and of unit mean power. Without it, g is the direct ray alone.
        blockage: Uniform numbers (..., K, M) from 0 to 1. b is 0 where p is below that number, and else 1. Without
            them, b = √p.

    Returns:
        g (..., K, M, N), as amplitude ratios.
    """
    lib = Library(users_xy_m, antenna_x_m, scatter, blockage)
    return _gains(lib, scenario, users_xy_m, antenna_x_m, phases, scatter, blockage)


def channel(
    scenario: Scenario,
    users_xy_m: Any,
    antenna_x_m: Any,
    radiation: Any,
    phases: str = "true",
    *,
    scatter: Any = None,
    blockage: Any = None,
) -> Tensor:
    """H[k, m] = Σ_n radiation[m, n]·g[k, m, n], so that user k receives `H[k] @ w` from a beamformer w.

    Args:
        scenario, users_xy_m, antenna_x_m, phases, scatter, blockage: As for `gains`.
        radiation: The antennas' amplitudes (..., M, N), taken as given. `legal` makes them meet the constraints.

    Returns:
        H (..., K, M), as amplitude ratios.
    """
    lib = Library(users_xy_m, antenna_x_m, radiation, scatter, blockage)
    amplitudes = lib.given(radiation, "radiation", (scenario.n_waveguides, scenario.n_antennas))
    g = _gains(lib, scenario, users_xy_m, antenna_x_m, phases, scatter, blockage)
    return lib.xp.sum(g * amplitudes[..., None, :, :], axis=-1)


def channel_at(
    scenario: Scenario,
    users_xy_m: Any,
    antenna_x_m: Any,
    radiation: Any,
    offsets_hz: Any,
    phases: str = "true",
    *,
    scatter: Any = None,
    blockage: Any = None,
) -> Tensor:
    """`channel` at the carrier plus each offset. λ follows the frequency; n_eff, the losses and z stay.

    Args:
        scenario, users_xy_m, antenna_x_m, radiation, phases, scatter, blockage: As for `channel`.
        offsets_hz: F numbers, in hertz.

    Returns:
        H (..., F, K, M), as amplitude ratios.
    """
    given = users_xy_m, antenna_x_m, radiation, phases
    channels = [
        channel(retuned(scenario, offset), *given, scatter=scatter, blockage=blockage)
        for offset in checked_offsets(scenario, offsets_hz).tolist()
    ]
    return Library(*channels).xp.stack(channels, axis=-3)


def checked_offsets(scenario: Scenario, offsets_hz: Any) -> Array:
    offsets = checked(offsets_hz, (np.size(offsets_hz),), "offsets_hz")
    if not offsets.size or offsets.min() <= -scenario.carrier_hz:
        raise InputError("offsets_hz must hold at least one offset, and the carrier plus each must be above 0.")
    return offsets


def retuned(scenario: Scenario, offset_hz: float) -> Scenario:
    """Return the same hardware at another frequency. Nothing is derived again, so the least spacing stays."""
    return Scenario.model_construct(None, **vars(scenario) | {"carrier_hz": scenario.carrier_hz + offset_hz})


def log_slopes(lib: Library, scenario: Scenario, rays: Tensor) -> Tensor:
    """∂(ln g)/∂(x, y, z) of a direct ray's far end (..., 3), for `rays` (..., 3) from there to the antenna.

    ∂(ln g)/∂r = −1/r − j2π/λ − φ₁/2 − φ₂r
    """
    r = geometry.distance_m(lib, rays)
    along = 1 / r + scenario.blockage_per_m / 2 + scenario.blockage_per_m2 * r + 2j * math.pi / scenario.wavelength_m
    return (along / r)[..., None] * rays


def gains_to(
    lib: Library, scenario: Scenario, points: Tensor, x: Tensor, phases: str = "true", z: Any = None, draws: Any = None
) -> Tensor:
    """Return `gains` (..., P, M, N) from antennas at x to any points (..., P, 3)."""
    antennas = geometry.antenna_xyz_m(lib, scenario, x)
    s = geometry.from_feed_m(lib, scenario, x)
    return law(lib, scenario, points, antennas, s[..., None, :, :], phases, z, draws)


def law(
    lib: Library,
    scenario: Scenario,
    points: Tensor,
    antennas: Tensor,
    s: Tensor,
    phases: str = "true",
    z: Any = None,
    draws: Any = None,
) -> Tensor:
    """The equation of `gains`, for antennas anywhere (..., M, N, 3)."""
    xp = lib.xp
    wavelength = scenario.wavelength_m
    rays = geometry.rays_m(points, antennas)
    r = geometry.distance_m(lib, rays)
    shadow = 10 ** (-geometry.shadow_db(lib, scenario, points, rays) / 20)
    share = 0.0 if scenario.rician_k_db is None else 1 / (1 + 10 ** (scenario.rician_k_db / 10))  # of the scatter

    def delay(length: Tensor) -> Tensor:
        return xp.exp(-2j * math.pi / wavelength * (held(length) if phases == "held" else length))

    size = wavelength / (4 * math.pi * r) * 10 ** (-scenario.waveguide_loss_db_per_m * s / 20)
    b = xp.exp(-(scenario.blockage_per_m + scenario.blockage_per_m2 * r) * r / 2)
    b = b if draws is None else lib.real(b**2 >= draws[..., None])
    ray = math.sqrt(1 - share) * shadow * b * delay(r)
    rest = 0 if z is None else math.sqrt(share) * z * (shadow if scenario.shadowed_scatter else 1)
    return size * delay(scenario.n_eff * s) * (ray + rest)


def _gains(
    lib: Library, scenario: Scenario, users_xy_m: Any, antenna_x_m: Any, phases: str, scatter: Any, blockage: Any
) -> Tensor:
    k = scenario.n_users
    m = scenario.n_waveguides
    n = scenario.n_antennas
    if phases not in ("true", "held"):
        raise unknown("value of phases", phases, ["true", "held"])
    if scenario.channel_model:
        raise InputError(
            f"pass_env.model is our own gain law, and cannot apply channel_model = {scenario.channel_model!r}. "
            "Give it scenario.replace(channel_model=None), and apply your change to the gains that it returns."
        )
    if scatter is not None and scenario.rician_k_db is None:
        raise InputError("scatter needs a scenario with rician_k_db, which gives its share of the power.")
    users = lib.given(users_xy_m, "users_xy_m", (k, 2))
    x = lib.given(antenna_x_m, "antenna_x_m", (m, n))
    z = None if scatter is None else lib.given(scatter, "scatter", (k, m, n), is_complex=True)
    draws = None if blockage is None else lib.given(blockage, "blockage", (k, m))
    return gains_to(lib, scenario, geometry.user_xyz_m(lib, scenario, users), x, phases, z, draws)
