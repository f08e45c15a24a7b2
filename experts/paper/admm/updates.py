"""The t, θ, X and dual updates of Algorithm 1, compiled. Arrays are (K, M, N) unless noted.

t is normalised by β/r₀, with r₀ the distance at the starting guess. The constraints then read

    C6: θ = φ(X),    C7: s(X)·t = exp(jθ),    where φ = 2π(r + n_eff·x)/λ and s = r/r₀,

which is the paper's splitting with ρ₂β² in the place of ρ₂. On an impaired channel, r and φ are those of
`channel.polar`. C6 is read modulo a whole turn.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from experts.paper.steps.radiation import Slopes, power_of
from experts.problem import Problem
from pass_env.beamforming.duality import fill_gradient
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import Radio
from pass_env.physics.channel import Scene, polar
from pass_env.physics.linalg import abs2, scaled
from pass_env.physics.numerics import rotation
from pass_env.physics.system import System

Cells = Any  # an array read by index tuple, which numpy's hints mistake for a slice


class AdmmState(NamedTuple):
    """The splitting's variables t and θ, their duals μ and λ, and the geometry at the present X."""

    t: Cells
    theta: Cells
    mu: Cells
    lam: Cells
    r0: Cells
    phi: Cells
    stretch: Cells  # s
    cosine: Cells  # ∂r/∂x
    turn: Cells  # ∂φ/∂x
    earlier_t: Cells  # work space


@inlined
def phasor(angle: float) -> complex:
    """Return exp(j·angle)."""
    cosine, sine = rotation(angle / (2 * np.pi))
    return complex(cosine, sine)


@kernel
def locate(system: System, scene: Scene, x: Array, state: AdmmState) -> None:
    """Refresh φ, s and their slopes for positions x (M, N)."""
    for k, m, n in np.ndindex(state.t.shape):
        i = (k, m, n)
        r, state.cosine[i], phi, state.turn[i] = polar(system, scene, k, m, n, float(x[m, n]))
        state.stretch[i] = r / state.r0[i]
        apart = 0.0 if np.isnan(state.theta[i]) else state.theta[i] - phi
        state.phi[i] = phi + 2 * np.pi * np.rint(apart / (2 * np.pi))


@allocating
def new_state(system: System, scene: Scene, x: Array) -> AdmmState:
    """Return θ and t that satisfy C6 and C7 at x, with zero duals."""
    real = np.zeros((7, len(scene.users), *x.shape))
    t, lam, earlier = np.zeros((3, len(scene.users), *x.shape), np.complex128)
    state = AdmmState(t, real[0], real[1], lam, real[2], real[3], real[4], real[5], real[6], earlier)
    state.r0.fill(1.0)
    state.theta.fill(np.nan)  # no turn to keep to yet
    locate(system, scene, x, state)
    for i in np.ndindex(t.shape):
        state.r0[i] = state.stretch[i]
        state.stretch[i] = 1.0
        state.theta[i] = state.phi[i]
        state.t[i] = phasor(state.phi[i])
    return state


@kernel
def links_from_t(system: System, state: AdmmState, links: Array) -> None:
    """Fill `links` (K, M, N) with the gains that t stands for."""
    for k, m, n in np.ndindex(links.shape):
        links[k, m, n] = scaled(state.t[k, m, n].conjugate(), system.gains[k] / state.r0[k, m, n])


@kernel
def update_t(
    system: System,
    unit_w: float,
    rho2: float,
    power: float,
    steps: int,
    split: Array,
    state: AdmmState,
    radio: Radio,
    slopes: Slopes,
) -> float:
    """Take proximal gradient steps on P(t)/unit_w + ρ₂/2·‖s·t − exp(jθ) + λ/ρ₂‖² from a solved `radio`. Return P."""
    t = state.t
    earlier = state.earlier_t
    gradient: Cells = slopes.channel
    for _ in range(steps):
        fill_gradient(radio.channel, radio.beams, gradient)
        for i in np.ndindex(t.shape):
            earlier[i] = t[i]
        stiffness = 0.3 * (power / unit_w) ** 2 / len(t)
        for _ in range(30):
            ceiling = power / unit_w  # grows into the quadratic model that must bound P at the new t
            for k, m, n in np.ndindex(t.shape):
                i = (k, m, n)
                slope = scaled(gradient[k, m].conjugate(), split[m, n] * system.gains[k] / (state.r0[i] * unit_w))
                pull = scaled(scaled(phasor(state.theta[i]), rho2) - state.lam[i], state.stretch[i])
                t[i] = scaled(
                    scaled(earlier[i], stiffness) - slope + pull, 1 / (stiffness + rho2 * state.stretch[i] ** 2)
                )
                ceiling += (slope.conjugate() * (t[i] - earlier[i])).real + stiffness / 2 * abs2(t[i] - earlier[i])
            links_from_t(system, state, radio.links)
            trial = power_of(system, split, radio)
            if trial / unit_w <= ceiling * (1 + 1e-9):
                break
            stiffness *= 4
        power = trial
    return power


@inlined
def theta_model(anchor: complex, theta: float) -> tuple[float, float]:
    """Return the slope of v(θ) = |anchor − exp(jθ)|² at θ, and the Lipschitz constant of that slope."""
    return 2 * (phasor(theta) * anchor.conjugate()).imag, 2 * math.sqrt(abs2(anchor))


@kernel
def update_theta(rho1: float, rho2: float, state: AdmmState) -> None:
    """Update θ in the paper's closed form, which minimises the quadratic bound of the descent lemma."""
    for i in np.ndindex(state.t.shape):
        slope, lipschitz = theta_model(state.stretch[i] * state.t[i] + state.lam[i] / rho2, state.theta[i])
        drag = 2 * (rho1 * (state.phi[i] - state.theta[i]) - state.mu[i]) - rho2 * slope
        state.theta[i] += drag / (2 * rho1 + rho2 * lipschitz)


@kernel
def update_x(
    system: System, problem: Problem, price: float, rho1: float, rho2: float, x: Array, state: AdmmState, wish: Array
) -> None:
    """Fill `wish` with the X-update.

    With r linearised at x, each antenna's problem is a parabola plus price·|move|, which a soft threshold solves.
    """
    for m, n in np.ndindex(x.shape):
        curvature = 0.0
        slope = 0.0
        for k in range(len(state.t)):
            i = (k, m, n)
            turn = state.turn[i]
            growth = scaled(state.t[i], state.cosine[i] / state.r0[i])
            gap = scaled(scaled(state.t[i], state.stretch[i]) - phasor(state.theta[i]), rho2) + state.lam[i]
            curvature += rho1 * turn**2 + rho2 * abs2(growth)
            slope += (growth.conjugate() * gap).real - turn * (rho1 * (state.theta[i] - state.phi[i]) + state.mu[i])
        move = float(x[m, n] - slope / curvature - problem.start[m, n])
        wish[m, n] = problem.start[m, n] + math.copysign(max(abs(move) - price / curvature, 0.0), move)


@kernel
def update_duals(rho1: float, rho2: float, state: AdmmState) -> tuple[float, float]:
    """Ascend on μ and λ. Returns the squared residuals of C6 and C7."""
    phase = 0.0
    channel = 0.0
    for i in np.ndindex(state.t.shape):
        c6 = state.theta[i] - state.phi[i]
        c7 = scaled(state.t[i], state.stretch[i]) - phasor(state.theta[i])
        state.mu[i] += rho1 * c6
        state.lam[i] += scaled(c7, rho2)
        phase = phase + c6**2
        channel = channel + abs2(c7)
    return phase, channel
