"""Where a frame's time goes: each compiled stage alone, in a compiled loop so that no call overhead is counted."""

from functools import partial
from typing import Any

import numpy as np

from agents.networks.scorer.inference import CANDIDATES, HIDDEN, _pick
from experts.search.compiled.effort import schedule_for
from experts.search.compiled.scan import scan
from experts.search.compiled.surrogate import expand, new_surrogate
from measurements.timing import Job, seconds
from pass_env import Scenario
from pass_env.beamforming import side_by_side
from pass_env.beamforming.duality import least_power
from pass_env.compiled import LANES, allocating, kernel
from pass_env.controls.per_antenna.draft import Draft, look, menu, new_view
from pass_env.controls.per_antenna.features import describe, split_metric
from pass_env.frames.actions import apply_action
from pass_env.frames.frame import preinstalled
from pass_env.frames.observations import observation_bounds, observe
from pass_env.objectives.kernels import new_radio, transmit_power
from pass_env.objectives.registry import objective_of, system_of
from pass_env.physics import channel
from pass_env.physics.channel import Scene, fill_candidate_links, fill_links

_CALLS = 20_000


@allocating
def _solve_packs(jobs: side_by_side.Jobs, targets: np.ndarray) -> None:
    """It repeats itself, since Python cannot hold its work space."""
    solver = side_by_side.new_solver(3, 3)
    for _ in range(_CALLS):
        side_by_side.least_power(jobs, LANES, targets, np.inf, solver, None)


def _job(function: Any, *given: Any) -> Job:
    def repeat(arguments: tuple) -> None:
        for _ in range(_CALLS):
            function(*arguments)

    return partial(function, *given) if function is _solve_packs else partial(kernel(repeat), given)


def stage_microseconds(weights: Any) -> dict[str, float]:
    scenario = Scenario()
    rng = np.random.default_rng(0)
    system = system_of(scenario)
    x = preinstalled(scenario)
    users = np.array([[7.0, -5], [26, -6], [19, 12]])
    radio = new_radio(system)
    split = np.full_like(x, 0.5)
    places = 8 + schedule_for(system, 1, objective_of(scenario)).coarse_m
    scene = Scene(users, radio.anchors[:0], channel.HIDDEN, users)
    surrogate = new_surrogate(3, len(places))
    links = np.empty((2, 3, len(places)), np.float32)
    expand(system, radio, transmit_power(system, scene, x, split, 0.0, np.inf, radio), 0, surrogate)
    surrogate.rest[:] = radio.channel[:, 0]
    costs = np.zeros((2, len(places)), np.float32)
    fill_candidate_links(system, scene, 0, 0, places, links)
    draft = Draft(scene, x, x, x, split)
    view = new_view(system, CANDIDATES)
    look(system, draft, view)
    moves = menu(system, CANDIDATES)
    parts = split_metric(system, 0, view)
    obs = observation_bounds(scenario)
    work = np.empty((3, HIDDEN * CANDIDATES), np.float32)
    jobs = side_by_side.new_jobs(LANES, 3, 3)
    jobs.channels[:] = radio.channel
    stages = {
        "step: project the action": (apply_action, system, rng.uniform(-1, 1, 24), x, x.copy(), x.copy()),
        "step: channel, for the frame and again for the observation": (fill_links, system, scene, x, radio.links),
        f"step: beamformers of {LANES} episodes together": (_solve_packs, jobs, system.targets),
        "step: next observation": (observe, system, 1.0, users, users, x, radio.links, obs),
        "search per waveguide: beamformer": (least_power, radio.channel, system.targets, np.inf, radio.beams),
        f"search per antenna: links of {len(places)} candidates": (
            fill_candidate_links,
            system,
            scene,
            0,
            0,
            places,
            links,
        ),
        "search per antenna and sweep: score them": (scan, surrogate, links, costs[0], 0.0, costs[1]),
        "agent per antenna and round: features": (describe, system, draft, 0, 0, moves, parts, view),
        "agent per antenna and round: network": (_pick, weights, view, *work),
    }
    times = seconds({name: _job(*stage) for name, stage in stages.items()})
    return {name: 1e6 * value / _CALLS for name, value in times.items()}
