"""Algorithm 1 with the repairs that let it move antennas.

Symbols and constraint numbers are the source paper's. It departs from the paper so:

- The t-update minimises the least transmit power plus the penalty, by proximal gradient steps. Otherwise nothing drives
  t.
- t is normalised by β/r, and power by its path-loss floor. ρ₁ = ρ₂ = 0.1 grow by 3% in each iteration, which serves
  every scenario. The paper's ρ₁ = 10³ outweighs ρ₂β² by four orders of magnitude, and its 25% freeze the iterates.
- The α-update descends on the power. The printed one maximises a sum of SINRs without C1, which can break a target.
- w comes from duality, with the Frobenius norm. C8 prints a spectral norm, but the objective is Σ‖w_k‖².
- The X-update linearises r, soft-thresholds and projects. That equals the cone program unless the spacing binds.
- C6 is read modulo 2π, and 30 of the X-updates look over all whole turns within ten wavelengths. The plain update
  refines a phase, but stays in its turn.
- It has 12 starts, each the cheapest of 50 guesses within 1.5 wavelengths of each antenna. Where motion is ignored the
  guesses use the whole reach, unless `near_starts` is set.
- The best feasible iterate is returned, since iterates break C6 and C7 until the end.

A solution's history has the best feasible `power_w`, the algorithm's own `objective_w`, and the `residual`.
"""

from typing import NamedTuple

import numpy as np

from experts.paper.admm.turns import Turns, fill_turns, new_turns, update_turns
from experts.paper.admm.updates import links_from_t, locate, new_state, update_duals, update_t, update_theta, update_x
from experts.paper.steps.radiation import new_slopes, power_of, update_split
from experts.problem import (
    INFEASIBLE,
    ITERATION_LIMIT,
    OK,
    Design,
    Log,
    Problem,
    copy_design,
    cost_of,
    hold_unless_better,
    holding,
    row_of,
    total_move_cost,
)
from experts.starts import focused_start
from pass_env.compiled import Array, allocating
from pass_env.objectives.kernels import Radio, new_radio
from pass_env.physics.motion import project
from pass_env.physics.system import System

COLUMNS = ("power_w", "objective_w", "residual")


class AdmmSchedule(NamedTuple):
    """The settings of the iteration, as a kernel takes them."""

    starts: int
    draws: int  # random guesses behind each start
    rho1: float
    rho2: float
    growth: float
    residual_tolerance: float
    objective_tolerance: float
    turns: int  # X-updates over whole turns, in every second of the first iterations


@allocating
def _iterate(
    system: System,
    relaxed: System,
    problem: Problem,
    schedule: AdmmSchedule,
    design: Design,
    best: Design,
    radio: Radio,
    turns: Turns,
    history: Array,
) -> tuple[float, int, int]:
    """Run ADMM from `design`, and fill `best` and `history`. Return the best cost, the iterations and a status."""
    x, split = design
    lowest = cost_of(system, problem, design, radio)
    copy_design(design, best)
    if lowest == np.inf:
        return lowest, 0, INFEASIBLE
    # The power that path loss alone demands: in this unit, one penalty schedule suits every scenario.
    unit_w = np.sum(system.targets / (np.abs(radio.links) ** 2).sum(axis=2).sum(axis=1))
    state = new_state(system, problem.scene, x)
    slopes = new_slopes(radio)
    wish = np.empty_like(x)
    feasible = Design(np.empty_like(x), split)
    rho1 = schedule.rho1
    rho2 = schedule.rho2
    objective = np.inf
    for i in range(len(history)):
        links_from_t(system, state, radio.links)
        power = power_of(system, split, radio)
        power = update_t(system, unit_w, rho2, power, 2, split, state, radio, slopes)
        if not power < np.inf:
            return lowest, i, INFEASIBLE
        if not problem.equal_split:
            power = update_split(system, power, 1, split, radio, slopes)
        update_theta(rho1, rho2, state)
        if i % 2 and i < 2 * schedule.turns:
            update_turns(system, problem, problem.price / unit_w, rho1, rho2, x, state, turns)
            locate(system, problem.scene, x, state)
        update_x(system, problem, problem.price / unit_w, rho1, rho2, x, state, wish)
        project(relaxed, problem.start, wish, x)
        locate(system, problem.scene, x, state)
        phase_residual, channel_residual = update_duals(rho1, rho2, state)
        rho1 = rho1 * schedule.growth
        rho2 = rho2 * schedule.growth

        project(system, problem.start, wish, feasible.x)
        cost = cost_of(system, problem, feasible, radio)
        if cost < lowest:
            lowest = cost
            copy_design(feasible, best)
        earlier = objective
        objective = power + total_move_cost(problem, x)
        history[i, 0] = system.duty * lowest
        history[i, 1] = system.duty * objective
        history[i, 2] = phase_residual + channel_residual
        settled = abs(objective - earlier) <= schedule.objective_tolerance * objective
        if history[i, 2] <= schedule.residual_tolerance and settled:
            return lowest, i + 1, OK
    return lowest, len(history), ITERATION_LIMIT


@allocating
def _guess(system: System, problem: Problem, attempt: int, draws: int, design: Design, radio: Radio) -> None:
    """Fill `design` with the cheapest of some random guesses."""
    guess = holding(system, problem.start)
    lowest = np.inf
    for draw in range(attempt * draws, (attempt + 1) * draws):
        focused_start(system, problem, draw, system.grid_step_m, guess)
        cost = cost_of(system, problem, guess, radio)
        if cost <= lowest:
            lowest = cost
            copy_design(guess, design)


@allocating
def admm(
    first: int,
    last: int,
    system: System,
    relaxed: System,
    problems: Problem,
    designs: Design,
    schedule: AdmmSchedule,
    log: Log,
) -> None:
    """Solve frames first..last, logging each one's best start. `relaxed` is the system without its grid."""
    radio = new_radio(system)
    history = np.empty_like(log.history[0])
    turns = new_turns(system)
    for i in range(first, last):
        problem, best = row_of(problems, designs, i)
        fill_turns(system, problem, turns)
        design = holding(system, problem.start)
        candidate = holding(system, problem.start)
        lowest = np.inf
        copy_design(design, best)
        for attempt in range(schedule.starts):
            _guess(system, problem, attempt, schedule.draws, design, radio)
            cost, length, status = _iterate(
                system, relaxed, problem, schedule, design, candidate, radio, turns, history
            )
            if cost < lowest:
                lowest = cost
                log.history[i] = history
                log.lengths[i] = length
                log.statuses[i] = status
                copy_design(candidate, best)
        hold_unless_better(system, problem, best, radio)
