"""What the compiled optimizers minimise, and how they remember their best iterate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.beamforming import least_power, received
from pass_env.physics.belief import Scenes, scene_at
from pass_env.physics.channel import Scene, fill_channel, fill_links
from pass_env.physics.power import Radio, loss_of, transmit_power
from pass_env.physics.system import Budget, System

# Observations are float32, so a smaller gain over holding still may not be real.
_WORTH_MOVING = 1e-4
_SILENT_SINR = 1e-6


class Problem(NamedTuple):
    """One frame. Costs are in watts of transmit power: frame power divided by T2 / (T1 + T2)."""

    scene: Scene
    start: Array  # (M, N)
    price: float  # per metre moved
    pull: Array  # (M, N), reward per metre towards larger x
    equal_split: bool
    wide_starts: bool = False  # drawn over the whole reach, rather than near each antenna


class Design(NamedTuple):
    x: Array  # (M, N)
    split: Array  # (M, N)


class Batch(NamedTuple):
    """Frames to solve, with a leading dimension B, and the arrays that receive the answers."""

    scenes: Scenes
    start: Array
    price: float
    pull: Array
    equal_split: bool
    x: Array
    split: Array
    wide_starts: bool


@allocating
def row_of(batch: Batch, i: int) -> tuple[Problem, Design]:
    problem = Problem(
        scene_at(batch.scenes, i), batch.start[i], batch.price, batch.pull[i], batch.equal_split, batch.wide_starts
    )
    return problem, Design(batch.x[i], batch.split[i])


@allocating
def holding(start: Array) -> Design:
    return Design(start.copy(), np.full(start.shape, 1 / np.sqrt(start.shape[1])))


@kernel
def copy_design(source: Design, target: Design) -> None:
    for m in range(source.x.shape[0]):
        for n in range(source.x.shape[1]):
            target.x[m, n], target.split[m, n] = source.x[m, n], source.split[m, n]


@inlined
def move_cost(problem: Problem, m: int, n: int, x: float) -> float:
    """What it costs antenna (m, n) to stand at x."""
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
    """Exact transmit power plus the cost of moving. With no cap, so that a search can descend through an outage."""
    fill_links(system, problem.scene, design.x, radio.links)
    fill_channel(radio.links, design.split, radio.channel)
    return least_power(radio.channel, system.targets, np.inf, radio.beams) + total_move_cost(problem, design.x)


@kernel
def loss(system: System, problem: Problem, design: Design, cap: float, radio: Radio) -> float:
    """The scenario's objective: `cost_of` with the transmit power at most `cap`, or minus the rate."""
    motion_w = total_move_cost(problem, design.x)
    transmit = transmit_power(system, problem.scene, design.x, design.split, motion_w, np.inf, radio)
    return loss_of(system.budget, min(transmit, cap) + motion_w, radio.beams)


@kernel
def retarget(system: System, budget: Budget | None, problem: Problem, design: Design, radio: Radio) -> None:
    """Under a budget, make the SINRs that a design achieves the system's targets.

    Any watt saved at those targets can be spent on more rate, so descending on `cost_of` then raises the rate.
    """
    if budget is not None:
        loss(system, problem, design, np.inf, radio)
        for k in range(len(system.targets)):
            signal, disturbance = received(radio.beams, k)
            system.targets[k] = max(signal / disturbance, _SILENT_SINR)


def with_own_targets(kernel: Callable[..., None]) -> Callable[..., None]:
    """For `over_rows`: gives each thread targets of its own to change."""

    def run(first: int, last: int, system: System, *rest: Any) -> None:
        kernel(first, last, system._replace(targets=system.targets.copy()) if system.budget else system, *rest)

    return run


@allocating
def hold_unless_better(system: System, problem: Problem, design: Design, radio: Radio) -> None:
    still = holding(problem.start)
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
