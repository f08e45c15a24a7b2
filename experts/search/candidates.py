"""Where `search` may put each antenna, and what the surrogate says that would cost."""

import math
from typing import NamedTuple

import numpy as np

from experts.objective import Design, Problem, fee
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.belief import is_anchored
from pass_env.physics.channel import fill_candidate_links
from pass_env.physics.motion import SLACK_M, free_interval, nearest_stop, reachable
from pass_env.physics.system import System


class Table(NamedTuple):
    """Every antenna's candidates."""

    x: Array  # (M, N, C)
    fee: Array  # (M, N, C)
    links: Array  # (M, N, 2, K, C)
    gain: Array  # (C,), work space
    passing: bool  # whether antennas may pass one another


@allocating
def new_table(system: System, count: int, passing: bool) -> Table:
    shape = (len(system.waveguide_y_m), len(system.home_x_m), count)
    links = np.empty((shape[0], shape[1], 2, len(system.targets), count))
    return Table(np.empty(shape), np.empty(shape), links, np.empty(count), passing)


@kernel
def fill_table(system: System, problem: Problem, centre: Array, moves: Array, table: Table) -> None:
    """Candidates at these moves from `centre`, or with no moves given, evenly over each antenna's reach."""
    count = table.x.shape[2]
    for m in range(centre.shape[0]):
        for n in range(centre.shape[1]):
            low, high = reachable(system, problem.start[m, n])
            offset = 0.618 * (n + 1) % 1  # so that neighbours do not try the same places
            for c in range(count):
                wish = centre[m, n] + moves[c] if len(moves) else low + (high - low) * (c + offset) / count
                x = nearest_stop(wish, low, high, system.home_x_m[n], system.grid_step_m)
                table.x[m, n, c], table.fee[m, n, c] = x, fee(problem, m, n, x)
            fill_candidate_links(system, problem.scene, m, n, table.x[m, n], table.links[m, n])


def can_pass(system: System) -> bool:
    """Whether antennas may swap roles: they must share one grid, and have no anchors of their own.

    Those that pass one another are put in order afterwards, which lengthens neither the longest move nor the total.
    """
    homes = (system.home_x_m - system.home_x_m[0]) / (system.grid_step_m or np.inf)
    return bool(np.abs(homes - np.rint(homes)).max() < 1e-9) and not is_anchored(system)


@kernel
def put_in_order(design: Design) -> None:
    x, split = design
    for m in range(x.shape[0]):
        for n in range(1, x.shape[1]):
            while n > 0 and x[m, n] < x[m, n - 1]:
                x[m, n], x[m, n - 1], split[m, n], split[m, n - 1] = x[m, n - 1], x[m, n], split[m, n - 1], split[m, n]
                n -= 1


@inlined
def fill_costs(
    system: System, problem: Problem, design: Design, m: int, n: int, origin: float, power: float, table: Table
) -> None:
    """Turn the scan's quotients in `table.gain` into changes of cost, from a waveguide whose quotient is `origin`."""
    gain, places, fees = table.gain, table.x[m, n], table.fee[m, n]
    # At low SINR the surrogate overrates gains. This bend makes it exact for one user.
    bend = math.sqrt(len(system.targets)) / (power * (1 + system.targets.mean()))
    low, high = (-np.inf, np.inf) if table.passing else free_interval(system, problem.start, design.x, m, n)
    for c in range(len(gain)):
        change = origin - gain[c]
        cost = change / max(1 - bend * change, 1e-3) + fees[c]
        gain[c] = cost if (places[c] >= low - SLACK_M) & (places[c] <= high + SLACK_M) else np.inf
    for other in range(design.x.shape[1] if table.passing else 0):
        taken, spacing = design.x[m, other], system.spacing_m - SLACK_M if other != n else 0.0
        for c in range(len(gain)):
            gain[c] = gain[c] if abs(places[c] - taken) >= spacing else np.inf
