"""The fixed step. It lines up phases for the users that the action names, and knows no SINR, power or beamformer.

For each waveguide m in turn, with column h of the channel, it maximises

    Σ_k c_k·|h_k|²/G_km  −  μ·Σ_{j≠m} |⟨H_j, h⟩|²/‖H_j‖²  −  price·Σ|move|,      G_km = Σ_n |g_kmn|²,

one antenna at a time. The first two terms are the form that `pass_env.controls.phases` takes.

The action's clearance a gives μ = 3ᵃ/2, and a travel below 0 raises the price from 1 to 40 per metre. It sweeps four
times, over 64 positions within 2.3 wavelengths.
"""

import math
from typing import NamedTuple

from pass_env.compiled import Array, inlined, kernel
from pass_env.controls.phases import PhaseWork, line_up, prepare
from pass_env.physics.channel import Scene
from pass_env.physics.linalg import abs2, scaled
from pass_env.physics.motion import project
from pass_env.physics.path_gains import faintest
from pass_env.physics.system import System

SHORT_LOOPS = True
SWEEPS = 4


class AimAction(NamedTuple):
    """One action of the aim control, in physical terms."""

    weights: Array  # (M, K), c in the users' own order
    dials: Array  # (M, 2): clearance and travel; `aim` turns them into μ and the price of a metre
    strength: Array  # (K, M), G


@kernel
def fill_strength(system: System, links: Array, strength: Array) -> None:
    """Fill `strength` (K, M) with G, the sum of each waveguide's squared links at each user."""
    for k in range(links.shape[0]):
        for m in range(links.shape[1]):
            total = 0.0
            for n in range(links.shape[2]):
                total += abs2(links[k, m, n])
            strength[k, m] = max(total, faintest(system, k))


@kernel
def _travel(system: System, users: Array, start: Array, wishes: AimAction, work: PhaseWork) -> None:
    """Set `work.anchor`: antennas further than D·(1 − travel)² from their waveguide's users head for them."""
    waveguides, antennas = start.shape
    stride = max(system.reach_m - system.wavelength_m, system.reach_m / 2)  # the rest is spent on phase
    for m in range(waveguides):
        total = 0.0
        centre = 0.0
        for k in range(len(users)):
            weight = (1.001 + wishes.weights[m, k]) ** 8
            total = total + weight
            centre = centre + weight * users[k, 0]
        radius = system.length_m * (1 - wishes.dials[m, 1]) ** 2
        for n in range(antennas):
            room = (n - (antennas - 1) / 2) * (system.spacing_m + 5 * system.wavelength_m)
            gap = centre / total + room - start[m, n]
            excess = max(abs(gap) - radius, 0.0)
            length = min(excess, stride * min(10 * excess / system.length_m, 1.0))
            work.x[m, n] = start[m, n] + math.copysign(length, gap)
    project(system, start, work.x, work.anchor)


@inlined
def _fill_form(users: int, m: int, clearance: float, wishes: AimAction, work: PhaseWork) -> None:
    """Fill `work.form` with waveguide m's Q, the first two terms of this file's aim."""
    waveguides = work.channel.shape[1]
    wanted = 0.0
    served = 1e-100
    for k in range(users):
        wanted += max(wishes.weights[m, k], 0.0)
        served += max(wishes.weights[m, k], 0.0) * wishes.strength[k, m]
        for i in range(users):
            work.form[k, i] = 0.0
        work.form[k, k] = wishes.weights[m, k] / wishes.strength[k, m]
    for j in range(waveguides):
        if j != m:
            norm = 1e-100
            for k in range(users):
                norm += abs2(work.channel[k, j])
            factor = clearance * wanted * wanted / served / norm
            for k in range(users):
                for i in range(users):
                    work.form[k, i] -= scaled(work.channel[k, j] * work.channel[i, j].conjugate(), factor)


@kernel
def aim(system: System, scene: Scene, start: Array, moves: Array, wishes: AimAction, work: PhaseWork) -> None:
    """Run the fixed step for one frame, into `work.x` and `work.split`."""
    dials = wishes.dials
    _travel(system, scene.users, start, wishes, work)
    prepare(system, scene, start, moves, work)
    fill_strength(system, work.links, wishes.strength)
    for m in range(len(start)):
        dials[m, 0] = 0.5 * 3 ** dials[m, 0]  # μ
        dials[m, 1] = 40 ** (min(dials[m, 1], 0.0) ** 2)  # the price of a metre
    for _ in range(SWEEPS):
        for m in range(len(start)):
            if len(work.rest) == 3:
                _fill_form(3, m, dials[m, 0], wishes, work)
            else:
                _fill_form(len(work.rest), m, dials[m, 0], wishes, work)
            line_up(system, start, m, dials[m, 1], work)
