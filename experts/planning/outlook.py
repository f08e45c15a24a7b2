"""What a later frame will cost, from path gains alone. Its phases cannot be foreseen.

A waveguide's gain G_km is the sum over its antennas where phases get lined up, and its strongest antenna's where users
walk. Each user is assigned a waveguide π(k), for the largest product of gains, and gets S_k = G_kπ(k) plus a share of
the other waveguides' gains. The cost is then

    Σ_k need_k/S_k            in watts, for SINR targets;
    log Σ_k need_k/S_k        for the least rate;
    −Σ_k log(1 + S_k/need_k)  for any other objective.

The sum rate serves no more users than there are waveguides, so there a user without one has no term.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env import Scenario
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import in_every_lane
from pass_env.frames.frame import preinstalled
from pass_env.frames.propagation import propagation_of
from pass_env.frames.scenes import known_scenes, links_at
from pass_env.objectives import objective_of, physics_of, system_of
from pass_env.physics.path_gains import assign, path_gain
from pass_env.physics.system import EVEN, FIXED_SPLIT, System, typical_power_w
from pass_env.support.units import to_watts

SHORT_LOOPS = True
_FITTED_LINKS = 4096
_AFFORDABLE = 2.5  # following a user pays while it costs under one part in so many of the user's power
# Chosen on seeds that no result uses: the share, and the real power over the one that path gains alone give.
_STANDING = (0.12, 1.1)
_WALKING = (0.05, 2.0)
_NEAR_WEIGHT = 1.7  # of the next frames
_FADING_HEIGHTS = 1.4  # the walk, in heights, over which a frame's weight falls by e


class Outlook(NamedTuple):
    """The constants of a later frame's cost, as the head of this file defines it."""

    need: Array  # (K,)
    share: float
    is_fair: bool
    is_walked: bool
    budget_w: float  # inf for SINR targets
    streams: float  # how many logarithms a smaller budget lowers; 0 for SINR targets
    fit: Any  # None, or (c, p) such that a user's channel model has path gains near exp(c)·G^p
    drops_users: bool = False


def _fit_of(scenario: Scenario) -> tuple[float, float] | None:
    """Fit exp(c)·G^p to a user's channel model on a fixed sample of users and antennas, and return (c, p).

    That catches the model's level and how fast it falls, and no more. None where there is no such model.
    """
    if not (propagation := propagation_of(scenario)).code:
        return None
    system = physics_of(scenario)
    rng = np.random.default_rng(2**59)
    x0, x1, y0, y1 = scenario.area_bounds_m
    rows = np.arange(max(_FITTED_LINKS // (scenario.n_users * system.home_x_m.size), 2))
    home = preinstalled(scenario)
    scenes = known_scenes(rng.uniform((x0, y0), (x1, y1), (len(rows), scenario.n_users, 2)))
    given = system, scenes, rows, np.tile(home, (len(rows), 1, 1))
    ours, theirs = (
        np.abs(links / system.gains[:, None, None]).ravel() ** 2 + 1e-200
        for links in (links_at(*given), propagation.links(*given))
    )
    exponent, level = np.polyfit(np.log(ours), np.log(np.maximum(theirs, 1e-6 * ours * np.mean(theirs / ours))), 1)
    return float(level), float(exponent)


@inlined
def _apply_fit(fit: Any, gain: Any) -> Any:
    """Return a path gain as the fit to a user's channel model has it."""
    if fit is None:
        return gain
    return math.exp(fit[0] + fit[1] * math.log(gain))


@inlined
def foreseen_gain(system: System, outlook: Outlook, m: int, x: Any, users: Array, k: int) -> Any:
    return _apply_fit(outlook.fit, path_gain(system, m, x, users, k))


def outlook_of(scenario: Scenario) -> Outlook:
    objective = objective_of(scenario)
    system = system_of(scenario)
    is_walked = scenario.has_walkers and system.radiation != FIXED_SPLIT  # so that the strongest antenna radiates alone
    share, level = _WALKING if scenario.has_walkers else _STANDING
    # A fixed split loses some of the power, and gives walkers only the mean of its antennas' gains.
    level *= (scenario.n_antennas if scenario.has_walkers and not is_walked else 1) / np.sum(
        system.guides[EVEN, 0] ** 2
    )
    if objective.has_targets:
        return Outlook(
            level * system.targets / system.gains**2, share, True, is_walked, math.inf, 0.0, _fit_of(scenario)
        )
    budget_w = float(to_watts(scenario.power_budget_dbm))
    streams = float(min(scenario.n_users, scenario.n_waveguides))
    need = level * streams / budget_w / system.gains**2
    streams = 1.0 if objective.is_fair else streams
    return Outlook(
        need, share, objective.is_fair, is_walked, budget_w, streams, _fit_of(scenario), objective.drops_users
    )


def frame_weights(scenario: Scenario, outlook: Outlook, is_told: bool) -> Array:
    """Return how much each frame from the present one on counts in a plan, for as long as any does.

    A plan commits to one path, but antennas that can follow the users will plan again when those turn. So their far
    future counts for little and their near future for more, unless the future `is_told`. Slow or costly antennas
    cannot follow, and all their frames count alike.

    For walking users the weights always fade. Only one antenna counts for each of them, so over a long horizon the
    antenna that is planned first would take on trips that belong to the others.
    """
    system = system_of(scenario)
    frames = np.arange(scenario.episode_frames)
    step_m = np.mean(scenario.user_speed_mps) * scenario.frame_s
    if not step_m or scenario.mobility in ("static", "independent"):
        return np.ones(len(frames))
    spent_w = outlook.budget_w if outlook.streams else typical_power_w(scenario, system.targets, system.gains)
    followed = outlook.streams if outlook.drops_users else scenario.n_users
    affordable_m = spent_w / followed / (_AFFORDABLE * system.price_per_m) if system.price_per_m else math.inf
    agility = min(system.reach_m / step_m, affordable_m / step_m, 1.0)
    if outlook.is_walked:  # the less they can follow, the more slowly
        fading = np.exp(-frames * step_m * agility**1.5 / (_FADING_HEIGHTS * system.height_m))
        weights = np.where(frames == 0, 1, (1 + (_NEAR_WEIGHT - 1) * agility) * fading)
        return weights[weights > 0.01]
    fading = np.exp(-frames * step_m / (_FADING_HEIGHTS * system.height_m))
    later = fading > 1e-3 if is_told else _NEAR_WEIGHT * fading
    weights = 1 - agility + agility * np.where(frames == 0, 1, later)
    return weights[weights > 0.01]


class FrameView(NamedTuple):
    """Work space: one forecast frame, as one antenna sees it."""

    gains: Array  # (K, M), G
    served: Array  # (max(K, M),)
    # (5, K): G_km without this antenna, the sum of the other G, that of π(k), G_uπ(k) of m's user u, and 1 if k counts
    fixed: Array
    packs: Array  # (3, K): G_km with this antenna, the share of all gains, and each user's cost


@allocating
def new_frame_view(system: System) -> FrameView:
    k = len(system.targets)
    m = len(system.home_x_m)
    return FrameView(empty((k, m), 0.0), empty(max(k, m), 0), empty((5, k), 0.0), empty((3, k), in_every_lane(0.0)))


@inlined
def _combine_gains(outlook: Outlook, gain: Any, other: float) -> Any:
    """Return the gain of two groups of antennas on one waveguide."""
    return max(gain, other) if outlook.is_walked else gain + other


@inlined
def _term(outlook: Outlook, k: int, gain: Any, shared: Any) -> Any:
    """Return one user's term of the sum, or where all are not looked after alike, its factor of the product."""
    heard = (1 - outlook.share) * gain + shared
    return outlook.need[k] / heard if outlook.is_fair else 1 + heard * (1 / outlook.need[k])


@inlined
def _assign_users(outlook: Outlook, paths: Array, m: int, n: int, sight: FrameView) -> None:
    """Assign the users by the path gains (K, M, N), and note what does not change as antenna (m, n) moves."""
    users, waveguides, antennas = paths.shape
    gains, served, fixed, _ = sight
    for k in range(users):
        fixed[0, k] = fixed[1, k] = 0.0
        for j in range(waveguides):
            gain = 0.0
            for i in range(antennas):
                gain = gain if j == m and i == n else _combine_gains(outlook, gain, paths[k, j, i])
            fixed[0 if j == m else 1, k] += gain
            gains[k, j] = _combine_gains(outlook, gain, paths[k, m, n]) if j == m else gain
    assign(gains, served)
    for j in range(len(served)):
        if served[j] < users:
            fixed[2, served[j]] = gains[served[j], j] if j < waveguides else 0.0
            fixed[3, served[j]] = gains[served[m], j] if j < waveguides and served[m] < users else 0.0
            fixed[4, served[j]] = j < waveguides or not outlook.drops_users


@kernel
def add_costs(
    system: System,
    outlook: Outlook,
    users: Array,
    paths: Array,
    m: int,
    n: int,
    places: Array,
    sight: FrameView,
    costs: Array,
) -> None:
    """Add a frame's cost to `costs` for antenna (m, n) at each of `places`; both are packs.

    At each place, waveguide m may trade its user with any other waveguide.
    """
    _assign_users(outlook, paths, m, n, sight)
    _, served, fixed, packs = sight
    count = len(users)
    fair = outlook.is_fair
    with_antenna = packs[0]
    shared = packs[1]
    terms = packs[2]
    mine = served[m]
    for c in range(len(places)):
        total = best = in_every_lane(0.0 if fair else 1.0)
        for k in range(count):
            with_antenna[k] = _combine_gains(
                outlook, foreseen_gain(system, outlook, m, places[c], users, k), fixed[0, k]
            )
            shared[k] = outlook.share * (with_antenna[k] + fixed[1, k])
            terms[k] = _term(
                outlook, k, with_antenna[k] if k == mine else in_every_lane(fixed[2, k]), shared[k] * fixed[4, k]
            )
            total = total + terms[k] if fair else total * terms[k]
        for k in range(count):
            if k != mine:
                old = terms[k]
                new = _term(outlook, k, with_antenna[k], shared[k])
                if mine < count:
                    traded = _term(outlook, mine, in_every_lane(fixed[3, k]), shared[mine] * fixed[4, k])
                    old, new = (old + terms[mine], new + traded) if fair else (old * terms[mine], new * traded)
                best = min(best, new - old) if fair else max(best, new / old)
        if not outlook.streams:
            costs[c] += total + best
        else:
            costs[c] += math.log(total + best) if fair else -math.log(total * best)


@inlined
def move_price(system: System, outlook: Outlook, others_m: float) -> tuple[float, float]:
    """Return (price, bend): a move by d costs price·d/(1 − bend·d) while the others move `others_m` in all."""
    if not outlook.streams:
        return system.price_per_m, 0.0
    part = system.price_per_m / max(outlook.budget_w - system.price_per_m * others_m, 0.05 * outlook.budget_w)
    return outlook.streams * part, 0.6 * part  # close to −log(1 − part·d)
