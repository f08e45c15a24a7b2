"""The compiled objectives, for the one channel that an optimizer is working on.

A system's `goal` is None for least power and a `Budget` for a rate. None is a type of its own, so a kernel that takes
the goal as an argument compiles only the branch that it needs.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.beamforming.duality import Beams, beams_like, least_power, sinr_of, total_rate
from pass_env.beamforming.rates import max_min, max_sum
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.physics.channel import ANCHOR_SIZE, Scene, fill_channel, fill_links
from pass_env.physics.system import System

SHORT_LOOPS = True
WMMSE, MAX_MIN, NO_BEAMS = range(3)
_SILENT_SINR = 1e-6


class Budget(NamedTuple):
    watts: float
    beams: int | None  # None only from `without_beams`


def without_beams(system: System) -> System:
    """Return the system, typed so that the step compiles no beamformer if a function scores its channels."""
    has_beams = system.goal is None or system.goal.beams != NO_BEAMS
    return system if has_beams else system._replace(goal=Budget(system.goal.watts, None))


def with_budget_share(system: System, share: float) -> System:
    """Return the system with only this share of its power budget."""
    return system._replace(goal=system.goal._replace(watts=share * system.goal.watts))


class Radio(NamedTuple):
    """Work space holding the last channel that was built, and its beams."""

    links: Array  # (K, M, N)
    channel: Array  # (K, M)
    beams: Beams
    anchors: Array  # (K, M, N, ANCHOR_SIZE), for a belief


@allocating
def new_radio(system: System) -> Radio:
    k = len(system.targets)
    m = len(system.home_x_m)
    n = system.home_x_m.shape[1]
    return Radio(empty((k, m, n), 0j), empty((k, m), 0j), beams_like(0.0, k, m), empty((k, m, n, ANCHOR_SIZE), 0.0))


@inlined
def over_transmit_time(system: System, energy_j: float) -> float:
    return energy_j / (system.frame_s * system.duty)


@inlined
def budget_left(goal: Budget | None, motion_w: float) -> float:
    """Return the transmit power that motion leaves. `motion_w` is the motion's energy over T2."""
    if goal is None:
        return np.inf
    return max(goal.watts - motion_w, 0.0)


def motion_budget_w(system: System) -> float:
    """Return what the price of moving is to be held against: the budget, or else about what the SINR targets take."""
    if system.goal is None:
        return float(np.sum(system.targets / system.gains**2)) * 2 * system.height_m**2
    return system.goal.watts


@inlined
def beamform(system: System, goal: Budget | None, channel: Array, motion_w: float, cap: float, beams: Beams) -> float:
    """Solve the objective's beamformer, and return its transmit power: inf if the targets need more than `cap`."""
    if goal is None:
        return least_power(channel, system.targets, cap, beams)
    watts = budget_left(goal, motion_w)
    if goal.beams == MAX_MIN:
        max_min(channel, watts, beams)
    else:
        max_sum(channel, watts, beams)
    return watts


@inlined
def transmit_power(
    system: System, scene: Scene, x: Array, split: Array, motion_w: float, cap: float, radio: Radio
) -> float:
    """Solve the beams for positions and a split (M, N), and return their transmit power."""
    fill_links(system, scene, x, radio.links)
    fill_channel(radio.links, split, radio.channel)
    return beamform(system, system.goal, radio.channel, motion_w, cap, radio.beams)


@inlined
def loss_of(goal: Budget | None, power_w: float, sinr: Array) -> float:
    """Return what the objective minimises: the power given, or minus the rate of these SINRs."""
    if goal is None:
        return power_w
    least = 0
    for k in range(len(sinr)):
        least = k if sinr[k] < sinr[least] else least
    return -total_rate(sinr[least : least + 1] if goal.beams == MAX_MIN else sinr)


@inlined
def solved_loss(goal: Budget | None, power_w: float, beams: Beams) -> float:
    """Return `loss_of` for solved beams. Their SINRs are written over the uplink powers."""
    if goal is not None:
        for k in range(len(beams.uplink)):
            beams.uplink[k] = sinr_of(beams, k)
    return loss_of(goal, power_w, beams.uplink)


@inlined
def reward_of(system: System, loss: float) -> float:
    return -10 * math.log10(loss) - 30 if system.reward_in_db else -loss


@kernel
def retarget(
    system: System, goal: Budget | None, scene: Scene, x: Array, split: Array, motion_w: float, radio: Radio
) -> float:
    """Under a budget, make the SINRs that a decision achieves the system's targets, and return its loss.

    Any watt saved at those targets can be spent on more rate, so descending on the least power then raises the rate.
    """
    if goal is None:
        return np.nan
    transmit_power(system, scene, x, split, motion_w, np.inf, radio)
    for k in range(len(system.targets)):
        system.targets[k] = max(sinr_of(radio.beams, k), _SILENT_SINR)
    return solved_loss(goal, 0.0, radio.beams)
