"""Plan the antennas' paths through the users' queues.

The queues are a fluid: a trickle arrives in every frame, and each antenna drains the user in its sight with the largest
queue·service, at a rate from the path gain alone. One antenna at a time gets its best path, given what the others
drain. That path is found by dynamic programming over frames and places, in which each place keeps the queues of the
best way to it. The antennas take turns in several orders, and the best of those plans makes the move.

The plan covers this frame and the next 13, on places at most half a height apart. Users keep their velocity for 8
frames, and the trickle is 0.3 of the mean arrivals. Where moving costs energy, the moves are cut so that half of the
budget is left.
"""

import math
from typing import NamedTuple

import numpy as np

from experts.planning.outlook import Outlook, foreseen_gain
from pass_env import Scenario
from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import get_lane, in_every_lane, set_lane
from pass_env.objectives import physics_of
from pass_env.physics.numerics import uniform
from pass_env.physics.system import HIGH, LOW, System

SHORT_LOOPS = True
HORIZON = 14  # frames, unless the planner's option sets it
_MOST_STRIDE = 8  # places in a frame's move
_MOST_SIDE = 64  # places on one side of an antenna
_SEEN = 4  # the users whom a place can drain: those with the best rates there
_SWEEPS = 3
_MOTION_SHARE = 0.5  # of the budget, that a frame's moves may take
# Chosen on training seeds of the warehouse.
_SERVED = 0.6  # the part of the waveguides that serve in a frame, and so share the power
_DISCOUNT = 0.95  # from one frame to the next
_LAST = 4.0  # the last frame's weight, since it stands for all later ones
_FAINT = 0.15  # a rate under this part of the best possible one is not worth a waveguide
_RESTLESS = 0.02  # the cost of moving by one place, in bit/Hz, which breaks ties
_ORDERS = 4  # at an effort of 1
TRICKLE = 0.3  # the part of the mean arrivals that is foreseen. The rest comes in bursts, which a trickle cannot mimic.
COURSE = 8  # frames for which a user keeps its velocity


class FluidModel(NamedTuple):
    """The constants of the fluid model, and of the grid of places."""

    step_m: float  # between places
    stride: int  # the places that an antenna covers in a frame
    side: int
    watts: float  # for each user who is served
    bits_per_nat: float
    weights: Array  # (H,), of each frame's backlog
    orders: int
    outlook: Outlook


def model_for(scenario: Scenario, outlook: Outlook, horizon: int, effort: float, price_per_m: float) -> FluidModel:
    system = physics_of(scenario)
    affordable_m = _MOTION_SHARE * outlook.budget_w / (price_per_m * scenario.n_waveguides) if price_per_m else np.inf
    reach_m = min(system.reach_m, affordable_m, system.span_m)
    stride = min(
        math.ceil(2 * reach_m / system.height_m - 1e-9), _MOST_STRIDE if reach_m < system.span_m else _MOST_SIDE
    )
    side = min(stride * horizon, math.ceil(system.span_m * stride / reach_m), _MOST_SIDE)
    weights = _DISCOUNT ** np.arange(horizon)
    weights[-1] *= _LAST
    watts = outlook.budget_w / max(_SERVED * outlook.streams, 1)
    orders = max(round(_ORDERS * effort), 1)
    return FluidModel(reach_m / stride, stride, side, watts, scenario.sending_s / math.log(2), weights, orders, outlook)


class DrainTable(NamedTuple):
    """Whom each antenna could drain in each frame from each place, and how fast."""

    spans: Array  # (M, H, 2), the range of places that it can have reached
    counts: Array  # (M, H, P)
    users: Array  # (M, H, P, _SEEN), like the next
    rates: Array


class QueuePlan(NamedTuple):
    """Work space for one frame."""

    moves: Array  # (M,), each antenna's first place
    drains: Array  # (M, H, K), what each antenna serves
    net: Array  # (H, K), the arrivals less what the other antennas serve
    queues: Array  # (2, P, K), on the best way to each place: in the last frame, and in this one
    costs: Array  # (2, P), of that way so far
    totals: Array  # (P,), of its queues
    before: Array  # (H, P), the place from which it came
    served: Array  # (H, P), whom it drains there; −1 for nobody
    amounts: Array  # (H, P)


@inlined
def _offer_user(table: DrainTable, m: int, t: int, p: int, k: int, rate: float) -> None:
    """List user k at place p in frame t, if its rate is among the best there."""
    users = table.users[m, t, p]
    rates = table.rates[m, t, p]
    slot = table.counts[m, t, p]
    if slot < _SEEN:
        table.counts[m, t, p] += 1
    else:
        slot = 0
        for j in range(1, _SEEN):
            slot = j if rates[j] < rates[slot] else slot
        if rates[slot] >= rate:
            return
    users[slot] = k
    rates[slot] = rate


@kernel
def _fill_drain_table(
    system: System, model: FluidModel, users: Array, m: int, x: float, packs: Array, row: Array, table: DrainTable
) -> None:
    """Fill antenna m's part of the table from the forecast users (H, K, 2). `row` (P,) is work space."""
    lowest = model.side - min(int((x - system.guides[LOW, m, 0]) / model.step_m + 1e-3), model.side)
    highest = model.side + min(int((system.guides[HIGH, m, 0] - x) / model.step_m + 1e-3), model.side)
    for t in range(len(users)):
        reach = model.stride * (t + 1)
        table.spans[m, t, 0] = max(model.side - reach, lowest)
        table.spans[m, t, 1] = min(model.side + reach, highest) + 1
    table.counts[m].fill(0)
    for k in range(users.shape[1]):
        snr = model.watts * system.gains[k] ** 2
        is_known = False
        least = math.expm1(_FAINT * math.log1p(snr / system.height_m**2))
        # Later spans hold the earlier ones, so a user at rest is looked at once.
        for t in range(len(users) - 1, -1, -1):
            first, last = table.spans[m, t]
            is_known = is_known and users[t, k, 0] == users[t + 1, k, 0] and users[t, k, 1] == users[t + 1, k, 1]
            if not is_known:
                for start in range(first, last, LANES):
                    for lane in range(LANES):
                        set_lane(packs, 0, lane, x + (start + lane - model.side) * model.step_m)
                    packs[1] = foreseen_gain(system, model.outlook, m, packs[0], users[t], k) * snr
                    for lane in range(min(LANES, last - start)):
                        received = get_lane(packs, 1, lane)
                        row[start + lane] = model.bits_per_nat * math.log1p(received) if received > least else 0.0
            is_known = True
            for p in range(first, last):
                if row[p] > 0:
                    _offer_user(table, m, t, p, k, row[p])


@inlined
def _best_drain(table: DrainTable, m: int, t: int, p: int, queues: Array) -> tuple[int, float]:
    """Return whom the scheduler would serve from this place, and how much."""
    user = -1
    amount = 0.0
    highest = 0.0
    for j in range(table.counts[m, t, p]):
        k = table.users[m, t, p, j]
        drained = min(queues[k], table.rates[m, t, p, j])
        if drained * queues[k] > highest:
            user = k
            amount = drained
            highest = drained * queues[k]
    return user, amount


@kernel
def _replan(model: FluidModel, table: DrainTable, queues: Array, arrivals: Array, m: int, plan: QueuePlan) -> float:
    """Give antenna m its best path, and return the plan's cost."""
    frames, count = arrivals.shape
    first = model.side
    last = model.side + 1
    ahead = 0.0
    for t in range(frames):
        ahead += model.weights[t]
        for k in range(count):
            plan.net[t, k] = arrivals[t, k] + (0.0 if t else queues[k])
            for other in range(len(plan.moves)):
                plan.net[t, k] -= plan.drains[other, t, k] if other != m else 0.0
    plan.queues[0, first].fill(0.0)
    plan.costs[0, first] = 0.0
    for t in range(frames):
        old = plan.queues[t % 2]
        new = plan.queues[1 - t % 2]
        costs = plan.costs[t % 2]
        net = plan.net[t]
        weight = model.weights[t]
        for p in range(first, last):
            total = 0.0
            for k in range(count):
                old[p, k] = backlog = max(old[p, k] + net[k], 0.0)
                total += backlog
            plan.totals[p] = total
        low, high = table.spans[m, t]
        for p in range(low, high):
            lowest = np.inf
            best = first
            user = -1
            amount = 0.0
            for b in range(max(p - model.stride, first), min(p + model.stride + 1, last)):
                k, backlog = _best_drain(table, m, t, p, old[b])
                cost = costs[b] + ahead * (plan.totals[b] - backlog) + _RESTLESS * abs(p - b)
                if cost < lowest:
                    lowest = cost
                    best = b
                    user = k
                    amount = backlog
            plan.before[t, p] = best
            plan.served[t, p] = user
            plan.amounts[t, p] = amount
            plan.costs[1 - t % 2, p] = costs[best] + weight * (plan.totals[best] - amount) + _RESTLESS * abs(p - best)
            for k in range(count):
                new[p, k] = old[best, k]
            new[p, max(user, 0)] -= amount
        first = low
        last = high
        ahead = ahead - weight
    costs = plan.costs[frames % 2]
    place = first
    for p in range(first, last):
        place = p if costs[p] < costs[place] else place
    lowest = costs[place]
    plan.drains[m].fill(0.0)
    for t in range(frames - 1, -1, -1):
        plan.drains[m, t, max(plan.served[t, place], 0)] = plan.amounts[t, place]
        plan.moves[m] = place
        place = plan.before[t, place]
    return lowest


@allocating
def plan_moves(
    first: int, last: int, system: System, model: FluidModel, users: Array, arrivals: Array, queues: Array, x: Array
) -> None:
    """Move x (B, M) by the best plan for `queues` (B, K), forecast `users` (B, H, K, 2) and `arrivals` (B, H, K)."""
    _, frames, count = arrivals.shape
    antennas = x.shape[1]
    places = 2 * model.side + 1
    shape = (antennas, frames, places, _SEEN)
    grid = (frames, places)
    table = DrainTable(empty((antennas, frames, 2), 0), empty(shape[:3], 0), empty(shape, 0), empty(shape, 0.0))
    plan = QueuePlan(
        empty(antennas, 0),
        empty((antennas, frames, count), 0.0),
        empty((frames, count), 0.0),
        empty((2, places, count), 0.0),
        empty((2, places), 0.0),
        empty(places, 0.0),
        empty(grid, 0),
        empty(grid, 0),
        empty(grid, 0.0),
    )
    packs = empty(2, in_every_lane(0.0))
    row = empty(places, 0.0)
    order = empty(antennas, 0)
    best = empty(antennas, 0)
    for i in range(first, last):
        for m in range(antennas):
            _fill_drain_table(system, model, users[i], m, x[i, m], packs, row, table)
            order[m] = m
        lowest = np.inf
        for attempt in range(model.orders):
            plan.drains.fill(0.0)
            for turn in range(_SWEEPS * antennas):
                cost = _replan(model, table, queues[i], arrivals[i], order[turn % antennas], plan)
                if cost < lowest and turn >= antennas - 1:  # every antenna has a path by then
                    lowest = cost
                    for m in range(antennas):
                        best[m] = plan.moves[m]
            for m in range(1, antennas):
                other = int(uniform(attempt, m) * (m + 1))
                order[m], order[other] = order[other], order[m]
        for m in range(antennas):
            x[i, m] += (best[m] - model.side) * model.step_m
