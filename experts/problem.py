"""What the compiled optimizers minimise, and how they remember their best iterate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pass_env.beamforming.duality import least_power
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import Radio, retarget, solved_loss, transmit_power
from pass_env.physics.belief import is_anchored, scene_at
from pass_env.physics.channel import Scene, fill_channel, fill_links
from pass_env.physics.system import EVEN, FIXED_SPLIT, System

SHORT_LOOPS = True
# Observations are float32, so a smaller gain over holding still may not be real.
_WORTH_MOVING = 1e-4


class Problem(NamedTuple):
    """One frame, or several along a leading dimension. Costs are in watts of transmit power."""

    scene: Scene
    start: Array  # (M, N)
    price: float  # per metre moved
    pull: Array  # (M, N), reward per metre towards larger x
    equal_split: bool  # whether amplitudes stay as a start has them, by an option or by the hardware
    wide_starts: bool = False  # drawn over the whole reach, rather than near each antenna


class Design(NamedTuple):
    """The antennas' positions and amplitudes."""

    x: Array  # (M, N)
    split: Array  # (M, N)


@allocating
def row_of(problems: Problem, designs: Design, i: int) -> tuple[Problem, Design]:
    """Return frame i's problem and design, as views."""
    scenes, start, price, pull, equal_split, wide_starts = problems
    return Problem(scene_at(scenes, i), start[i], price, pull[i], equal_split, wide_starts), Design(
        designs.x[i], designs.split[i]
    )


@allocating
def holding(system: System, start: Array) -> Design:
    """Return the design that the zero action gives."""
    return Design(start.copy(), system.guides[EVEN].copy())


@kernel
def copy_design(source: Design, target: Design) -> None:
    for m in range(source.x.shape[0]):
        for n in range(source.x.shape[1]):
            target.x[m, n] = source.x[m, n]
            target.split[m, n] = source.split[m, n]


@inlined
def move_cost(problem: Problem, m: int, n: int, x: float) -> float:
    """Return what it costs antenna (m, n) to stand at x."""
    move = x - problem.start[m, n]
    return problem.price * abs(move) - problem.pull[m, n] * move


@kernel
def total_move_cost(problem: Problem, x: Array) -> float:
    total = 0.0
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            total += move_cost(problem, m, n, x[m, n])
    return total


@kernel
def cost_of(system: System, problem: Problem, design: Design, radio: Radio) -> float:
    """Return the exact transmit power plus the cost of moving.

    There is no cap, so that a search can descend through an outage.
    """
    fill_links(system, problem.scene, design.x, radio.links)
    fill_channel(radio.links, design.split, radio.channel)
    return least_power(radio.channel, system.targets, np.inf, radio.beams) + total_move_cost(problem, design.x)


@kernel
def loss(system: System, problem: Problem, design: Design, cap: float, radio: Radio) -> float:
    """Return the scenario's loss: `cost_of` with the transmit power at most `cap`, or minus the rate."""
    motion_w = total_move_cost(problem, design.x)
    transmit = transmit_power(system, problem.scene, design.x, design.split, motion_w, np.inf, radio)
    return solved_loss(system.goal, min(transmit, cap) + motion_w, radio.beams)


@inlined
def aim_at_achieved(system: System, problem: Problem, design: Design, radio: Radio) -> float:
    """Let the objective set the targets that `cost_of` should meet near this design. Returns what `retarget` does."""
    return retarget(
        system, system.goal, problem.scene, design.x, design.split, total_move_cost(problem, design.x), radio
    )


def with_own_targets(kernel: Callable[..., None]) -> Callable[..., None]:
    """Wrap a kernel for `over_rows`, so that each thread has targets of its own to change."""

    def run(first: int, last: int, system: System, *rest: Any) -> None:
        kernel(first, last, system._replace(targets=system.targets.copy()), *rest)

    return run


@allocating
def hold_unless_better(system: System, problem: Problem, design: Design, radio: Radio) -> None:
    """Replace `design` by holding still, unless it is clearly better."""
    still = holding(system, problem.start)
    held = loss(system, problem, still, system.cap_w, radio)
    if not loss(system, problem, design, system.cap_w, radio) < held - _WORTH_MOVING * abs(held):
        copy_design(still, design)


OK, ITERATION_LIMIT, INFEASIBLE = range(3)
STATUS_NAMES = ("ok", "iteration_limit", "infeasible")


class Log(NamedTuple):
    """How a compiled optimizer fared on each frame."""

    history: Array  # (B, iterations, columns)
    lengths: Array  # (B,)
    statuses: Array  # (B,)


def new_log(frames: int, iterations: int, columns: int) -> Log:
    return Log(np.zeros((frames, iterations, columns)), np.zeros(frames, np.int64), np.full(frames, INFEASIBLE))


def can_pass(system: System) -> bool:
    """Whether antennas may swap roles: they must share one grid, and have no anchors or amplitudes of their own.

    Those that pass one another are put in order afterwards, which lengthens neither the longest move nor the total.
    """
    is_graded = system.radiation == FIXED_SPLIT and np.ptp(system.guides[EVEN]) > 0
    homes = (system.home_x_m - system.home_x_m[:, :1]) / (system.grid_step_m or np.inf)
    return bool(np.abs(homes - np.rint(homes)).max() < 1e-9) and not (is_anchored(system) or is_graded)
