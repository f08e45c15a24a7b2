"""Where `search` may put each antenna."""

from typing import NamedTuple

import numpy as np

from experts.problem import Design, Problem, move_cost
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.channel import fill_candidate_links
from pass_env.physics.motion import SLACK_M, nearest_stop, reachable
from pass_env.physics.system import System


class CandidateTable(NamedTuple):
    """Every antenna's candidate positions, with their links and the cost of moving there."""

    x: Array  # (M, N, C), in order
    move_cost: Array  # (M, N, C), float32 like the next two
    links: Array  # (M, N, 2, K, C)
    costs: Array  # (C,), work space
    passing: bool  # whether antennas may pass one another


@allocating
def new_table(system: System, count: int, passing: bool) -> CandidateTable:
    shape = (len(system.home_x_m), system.home_x_m.shape[1], count)
    links = np.empty((shape[0], shape[1], 2, len(system.targets), count), np.float32)
    return CandidateTable(np.empty(shape), np.empty(shape, np.float32), links, np.empty(count, np.float32), passing)


@kernel
def fill_table(system: System, problem: Problem, centre: Array, moves: Array, table: CandidateTable) -> None:
    """Fill in the candidates at these moves from `centre`, or with no moves given, evenly over each antenna's reach."""
    count = table.x.shape[2]
    for m in range(centre.shape[0]):
        for n in range(centre.shape[1]):
            low, high = reachable(system, m, problem.start[m, n])
            offset = 0.618 * (n + 1) % 1  # so that neighbours do not try the same places
            for c in range(count):
                wish = centre[m, n] + moves[c] if len(moves) else low + (high - low) * (c + offset) / count
                x = nearest_stop(wish, low, high, system.home_x_m[m, n], system.grid_step_m)
                table.x[m, n, c] = x
                table.move_cost[m, n, c] = move_cost(problem, m, n, x)
            fill_candidate_links(system, problem.scene, m, n, table.x[m, n], table.links[m, n])


@inlined
def bar_illegal(system: System, design: Design, m: int, n: int, table: CandidateTable) -> None:
    """Give an infinite cost to antenna (m, n)'s candidates that come too near another antenna, or would pass one."""
    places = table.x[m, n]
    costs = table.costs
    spacing = system.spacing_m - SLACK_M
    for other in range(design.x.shape[1]):
        low = design.x[m, other] - spacing
        high = design.x[m, other] + spacing
        if not table.passing:
            low, high = (-np.inf, high) if other < n else (low, np.inf)
        if other != n and low < places[-1] and places[0] < high:
            for c in range(len(costs)):
                costs[c] = np.float32(np.inf) if (low < places[c]) & (places[c] < high) else costs[c]
