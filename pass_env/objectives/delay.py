"""The mean delay of bursty traffic. Each user has a queue, and `serve_queues` chooses whom a frame serves."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pass_env.beamforming import serve_queues
from pass_env.objectives.base import BaseObjective
from pass_env.objectives.declared import Declared
from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement
from pass_env.scenario import Scenario
from pass_env.support.errors import InputError

BACKLOG = "backlog"
ARRIVALS = "arrivals"
_SAMPLES = 2_000_000  # of arrivals, from which traffic is measured
_MOST_EPISODES = 1000


class Traffic(NamedTuple):
    """In each frame a user gets a burst with this chance, of an exponential size with this mean."""

    burst_chance: float = 0.1
    burst_bit_hz: float = 8.0

    @property
    def per_frame(self) -> float:
        return self.burst_chance * self.burst_bit_hz


_USUAL = Traffic()


def _traffic(scenario: Scenario) -> Traffic:
    options: dict = scenario.objective_options
    chance, size = traffic = Traffic(**options)
    if not (all(type(option) in (int, float) for option in traffic) and 0 < chance <= 1 and 0 < size < math.inf):
        raise InputError("burst_chance must be a number above 0 and at most 1, and burst_bit_hz a number above 0")
    return traffic


def mean_delay(
    p: Placement, burst_chance: float = _USUAL.burst_chance, burst_bit_hz: float = _USUAL.burst_bit_hz
) -> dict[str, np.ndarray]:
    """By Little's law, the mean backlog over the arrival rate averages to the delay in seconds."""
    queues = p.state[BACKLOG] + p.inputs[ARRIVALS]
    served = serve_queues(p.channel, p.noise_w, p.budget_w, queues, p.scenario.sending_s)
    backlog = queues - served
    per_s = burst_chance * burst_bit_hz / p.scenario.frame_s
    return {"value": backlog.mean(axis=1) / per_s, BACKLOG: backlog, "served": served}


def empty_queues(scenario: Scenario) -> dict[str, np.ndarray]:
    return {BACKLOG: np.zeros(scenario.n_users)}


def bursts(scenario: Scenario, rng: np.random.Generator) -> dict[str, np.ndarray]:
    chance, size = _traffic(scenario)
    shape = (scenario.episode_frames, scenario.n_users)
    return {ARRIVALS: (rng.random(shape) < chance) * rng.exponential(size, shape)}


delay = Objective(mean_delay, "s", maximise=False, state=empty_queues, inputs=bursts, percentiles={BACKLOG: 95})


def has_backlogs(declared: Declared, scenario: Scenario) -> bool:
    """Whether an objective keeps one for each user, as this one does."""
    return declared.state.shapes.get(BACKLOG) == (scenario.n_users,)


def traffic_of(objective: BaseObjective, scenario: Scenario) -> Traffic | None:
    """Return the traffic of any objective that is a cost, with a backlog and arrivals for each user.

    It is measured on draws of the arrivals, to two digits. Where those bear out the options, the options hold.
    """
    declared = objective.declared(scenario)
    has_queues = has_backlogs(declared, scenario) and declared.inputs.shapes.get(ARRIVALS) == (scenario.n_users,)
    if not has_queues or objective.maximise or declared.variables.size or declared.constraints or declared.ends:
        return None
    measured = _measured(declared)
    options: dict = scenario.objective_options
    stated = Traffic(**{name: options[name] for name in Traffic._fields if type(options.get(name)) in (int, float)})
    return stated if measured and np.allclose(measured, stated, rtol=0.05) else measured


@lru_cache(maxsize=64)
def _measured(declared: Declared) -> Traffic | None:
    episodes = min(math.ceil(_SAMPLES / declared.scenario.episode_frames / declared.scenario.n_users), _MOST_EPISODES)
    columns = declared.inputs.slices[ARRIVALS]
    arrivals = np.array([declared.episode_inputs(2**59 + i)[:-1, columns] for i in range(episodes)])
    if not (sizes := arrivals[arrivals > 0]).size:
        return None
    return Traffic(float(f"{sizes.size / arrivals.size:.2g}"), float(f"{sizes.mean():.2g}"))
