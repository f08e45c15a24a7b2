"""Plan the antennas' paths over a forecast, one antenna at a time.

Time is cut into stages that grow longer, and each antenna's waveguide into places that grow sparser with the distance
from where it stands. So one plan resolves the next move and also sees the end of a long episode.

A fast antenna's path is the best one by dynamic programming. A slow antenna cannot follow any user, and would only fit
the forecast's noise that way. It takes the best straight trip.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from experts.planning.outlook import FrameView, Outlook, add_costs, foreseen_gain, move_price, new_frame_view
from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import get_lane, in_every_lane, set_lane
from pass_env.physics.system import HIGH, LOW, System

SHORT_LOOPS = True
PLACES = 64
_HERE = 32
_SWEEPS = 2
_CAUTION = 1.5  # times its cost that a trip must promise, since the best of many promises too much
_GROWTH = 0.25  # a stage's length, over the time before it


class PathGrid(NamedTuple):
    """The stages in time and the places along a waveguide on which paths are planned."""

    edges: Array  # (J + 1,), the frames at which stages begin; the first stage is the present frame
    offsets: Array  # (PLACES,), in metres from where an antenna stands, in order
    stride_m: float
    is_slow: bool
    # Whether a long move loses the phases that pilots have measured, so that the antenna idles in that frame.
    blinds: bool


class PathPlan(NamedTuple):
    """Work space for one episode."""

    x: Array  # (J + 1, M, N): where the antennas stand, and then where they are in each stage
    paths: Array  # (J, S, K, M, N), the path gains there
    places: Array  # (PLACES / LANES,), packs
    packs: Array  # the same, for their costs
    spans: Array  # (J, 2), the range of places that a stage can reach
    costs: Array  # (J, PLACES), of standing there for the stage
    values: Array  # (J + 1, PLACES), the cost from a stage on
    moves: Array  # (J, PLACES), the best place in a stage for each place before it
    sight: FrameView


def path_grid_for(system: System, horizon: int, stride_m: float, is_slow: bool, blinds: bool) -> PathGrid:
    edges = [0]
    while edges[-1] < horizon:
        edges.append(min(edges[-1] + max(int(_GROWTH * edges[-1]), 1), horizon))
    unit = stride_m / max(math.ceil(6 * stride_m / system.height_m), 3)
    span = min(system.span_m, stride_m * horizon)

    def offsets(growth: float) -> Array:
        return unit * np.cumsum(growth ** np.arange(-2, _HERE - 2).clip(0))

    growth = brentq(lambda growth: offsets(growth)[-2] - span, 1, 3) if offsets(1)[-2] < span else 1.0
    return PathGrid(
        np.array(edges),
        np.concatenate([-offsets(growth)[::-1], [0.0], offsets(growth)[:-1]]),
        stride_m,
        is_slow,
        blinds,
    )


@inlined
def _set_position(
    system: System, outlook: Outlook, forecast: Array, j: int, m: int, n: int, x: float, plan: PathPlan
) -> None:
    """Put antenna (m, n) at x in stage j, and refresh its path gains there."""
    plan.x[j + 1, m, n] = x
    for s in range(forecast.shape[1]):
        for k in range(forecast.shape[2]):
            plan.paths[j, s, k, m, n] = foreseen_gain(system, outlook, m, x, forecast[j, s], k)


@inlined
def _places_within(offsets: Array, length_m: float, low: float, high: float) -> tuple[int, int]:
    """Return the range of places that lie on the waveguide, and within so many metres."""
    first = _HERE
    last = _HERE + 1
    while first > 0 and offsets[first - 1] >= max(-length_m, low) - 1e-9:
        first -= 1
    while last < PLACES and offsets[last] <= min(length_m, high) + 1e-9:
        last += 1
    return first, last


@kernel
def _fill_costs(
    system: System,
    outlook: Outlook,
    grid: PathGrid,
    forecast: Array,
    weights: Array,
    edges: Array,
    m: int,
    n: int,
    plan: PathPlan,
) -> None:
    """Fill in what each stage costs with antenna (m, n) at each place, and the others where the plan has them."""
    start = plan.x[0, m, n]
    low = system.guides[LOW, m, 0]
    high = system.guides[HIGH, m, 0]
    for c in range(PLACES):
        set_lane(plan.places, c // LANES, c % LANES, min(max(start + grid.offsets[c], low), high))
    for j in range(len(edges) - 1):
        first, last = _places_within(grid.offsets, grid.stride_m * edges[j + 1], low - start, high - start)
        part = slice(first // LANES, (last - 1) // LANES + 1)
        samples = forecast.shape[1] if j else 1  # all futures agree on the present frame
        plan.packs.fill(in_every_lane(0.0))
        for s in range(samples):
            add_costs(
                system, outlook, forecast[j, s], plan.paths[j, s], m, n, plan.places[part], plan.sight, plan.packs[part]
            )
        plan.spans[j, 0] = first
        plan.spans[j, 1] = last
        weight = weights[j] * (edges[j + 1] - edges[j]) / samples
        for c in range(first, last):
            plan.costs[j, c] = weight * get_lane(plan.packs, c // LANES, c % LANES)


@kernel
def _step_back(
    system: System, outlook: Outlook, grid: PathGrid, j: int, frames: int, m: int, n: int, plan: PathPlan
) -> None:
    """Take one backward step of dynamic programming: the cost from stage j on, and the best move into it."""
    offsets = grid.offsets
    after = plan.values[j + 1]
    low, high = plan.spans[j]
    others_m = -abs(plan.x[j + 1, m, n] - plan.x[j, m, n])
    for row, i in np.ndindex(plan.x.shape[1:]):
        others_m += abs(plan.x[j + 1, row, i] - plan.x[j, row, i])
    price, bend = move_price(system, outlook, others_m / frames)
    farthest = grid.stride_m * frames + 1e-9
    toll = grid.blinds * (outlook.streams or plan.costs[0, _HERE])  # the antenna that moves is mostly one that serves
    for c in range(low, high):
        after[c] += plan.costs[j, c]
    for c in range(low, high):
        while offsets[c] - offsets[low] > farthest:
            low += 1
        lowest = after[c]
        best = c
        to = low
        while to < high and offsets[to] - offsets[c] <= farthest:
            length = abs(offsets[to] - offsets[c])
            if after[to] + price * length < lowest:
                cost = (
                    after[to]
                    + toll * math.ceil(length / grid.stride_m - 1e-9)
                    + price * length / max(1 - bend * length / frames, 1e-9)
                )
                best = to if cost < lowest else best
                lowest = min(cost, lowest)
            to += 1
        plan.values[j, c] = lowest
        plan.moves[j, c] = best


@inlined
def _on_the_way(plan: PathPlan, j: int, goal: int) -> int:
    """Return the place that a straight trip to `goal` has reached in stage j."""
    return min(max(goal, plan.spans[j, 0]), plan.spans[j, 1] - 1)


@kernel
def _best_trip(system: System, outlook: Outlook, grid: PathGrid, edges: Array, plan: PathPlan) -> float:
    """Set the moves of the best straight trip. Returns its worth in watts a metre: what a frame's delay would lose."""
    stages = len(edges) - 1
    price = move_price(system, outlook, 0.0)[0]
    goal = _HERE
    highest = 0.0
    price += grid.blinds * (outlook.streams or plan.costs[0, _HERE]) / plan.x[0].size / grid.stride_m
    for c in range(plan.spans[stages - 1, 0], plan.spans[stages - 1, 1]):
        profit = -_CAUTION * price * abs(grid.offsets[c])
        for j in range(stages):
            profit += plan.costs[j, _HERE] - plan.costs[j, _on_the_way(plan, j, c)]
        goal = c if profit > highest else goal
        highest = max(profit, highest)
    saving = 0.0
    frames = 0
    for j in range(stages):
        plan.moves[j].fill(_on_the_way(plan, j, goal))
        if plan.moves[j, 0] == goal:
            saving = saving + plan.costs[j, _HERE] - plan.costs[j, goal]
            frames = frames + edges[j + 1] - edges[j]
    in_watts = outlook.budget_w / outlook.streams if outlook.streams else 1.0
    worth = system.price_per_m + max(saving, 0.0) / frames / grid.stride_m * in_watts
    return math.copysign(worth, grid.offsets[goal]) if goal != _HERE else 0.0


@kernel
def _replan(
    system: System,
    outlook: Outlook,
    grid: PathGrid,
    forecast: Array,
    weights: Array,
    edges: Array,
    m: int,
    n: int,
    plan: PathPlan,
) -> float:
    """Give antenna (m, n) its best path. For a slow one, it returns what `_best_trip` does."""
    stages = len(edges) - 1
    worth = 0.0
    place = _HERE
    _fill_costs(system, outlook, grid, forecast, weights, edges, m, n, plan)
    if grid.is_slow:
        worth = _best_trip(system, outlook, grid, edges, plan)
    else:
        plan.values[stages].fill(0.0)
        for j in range(stages - 1, -1, -1):
            _step_back(system, outlook, grid, j, edges[j + 1] - edges[j], m, n, plan)
    for j in range(stages):
        place = plan.moves[j, place]
        if plan.x[0, m, n] + grid.offsets[place] != plan.x[j + 1, m, n]:
            _set_position(system, outlook, forecast, j, m, n, plan.x[0, m, n] + grid.offsets[place], plan)
    return worth


@allocating
def plan_paths(
    first: int,
    last: int,
    system: System,
    outlook: Outlook,
    grid: PathGrid,
    forecasts: Array,
    weights: Array,
    horizons: Array,
    start: Array,
    x: Array,
    pull: Array,
) -> None:
    """Plan over forecasts (B, J, S, K, 2).

    Fill in the first move's end x (B, M, N), and for slow antennas its `pull`.
    """
    _, most, samples, users, _ = forecasts.shape
    _, waveguides, antennas = start.shape
    zero = in_every_lane(0.0)
    plan = PathPlan(
        empty((most + 1, waveguides, antennas), 0.0),
        empty((most, samples, users, waveguides, antennas), 0.0),
        empty(PLACES // LANES, zero),
        empty(PLACES // LANES, zero),
        empty((most, 2), 0),
        empty((most, PLACES), 0.0),
        empty((most + 1, PLACES), 0.0),
        empty((most, PLACES), 0),
        new_frame_view(system),
    )
    for i in range(first, last):
        stages = 1
        while stages < most and grid.edges[stages] < horizons[i]:
            stages += 1
        edges = grid.edges[: stages + 1].copy()
        edges[stages] = horizons[i]
        for m, n in np.ndindex(start.shape[1:]):
            plan.x[0, m, n] = start[i, m, n]
            for j in range(stages):
                _set_position(system, outlook, forecasts[i], j, m, n, start[i, m, n], plan)
        for _ in range(_SWEEPS):
            for m, n in np.ndindex(start.shape[1:]):
                pull[i, m, n] = _replan(system, outlook, grid, forecasts[i], weights, edges, m, n, plan)
                x[i, m, n] = plan.x[1, m, n]
