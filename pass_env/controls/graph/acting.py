"""From the parts of the graph control's actions to raw ones, and back as nearly as can be."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env.compiled.threads import over_rows
from pass_env.controls.assignment import midway
from pass_env.controls.graph.observing import moves_freely
from pass_env.controls.graph.step import GraphAction, Passes, settle
from pass_env.controls.phases import moves_m
from pass_env.frames.actions import action_size, decode_action
from pass_env.frames.frame import Frame
from pass_env.frames.propagation import propagation_of
from pass_env.objectives import objective_of, physics_of
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array

_SWEEPS = 4  # where moves cost, like the next
_STRETCH = 2.0  # the candidates' range, over that of the other controls
_FREE_STRETCHES = (2.7, 4.3, 3.4, 5.9, 2.2, 5.1, 6.4, 1.7, 3.9, 7.1, 1.0)  # one for each pass; few pick from the start
_FREE_LINKS = 160  # where moves are free, the passes times K·M·N
_ROOM = 5.0  # wavelengths beside each antenna, for every three passes
_TRAVEL_SHARE = 0.9  # the most of a budget that moving takes
_DEEPEST_NULL_EXPONENT = -4.0
_PHASE_MOVES = 10  # wavelengths; an expert's shorter move is taken to be for the phase alone


def passes_for(scenario: Scenario, system: System) -> Passes | None:
    """Return the passes that line up phases, or None for lone antennas with more users than are served at once."""
    m = scenario.n_waveguides
    n = scenario.n_antennas
    k = scenario.n_users
    if n == 1 and k > m:
        return None
    near = moves_m(system)
    if not moves_freely(scenario):
        stretch = min(_STRETCH, system.reach_m / np.abs(near).max()) if system.reach_m and not system.grid_step_m else 1
        return Passes(stretch * near[None], _SWEEPS)
    count = min(max(_FREE_LINKS // (k * m * n), 2), len(_FREE_STRETCHES))
    return Passes(np.outer([*_FREE_STRETCHES[: count - 1], 1.0], near), 1 + (count <= 4))


def ridges_for(scenario: Scenario, avoid: Array) -> Array:
    """Return the ridges r of `criterion.py`, as parts of each user's gain, for the action's `avoid` from −1 to 1.

    A small ridge nulls a user, and a large one ignores it. They run from 10⁻⁴ at 1 through 0.1 at 0 to 100 at −1.
    More users than waveguides cannot all be orthogonal, so there 0 gives 0.3, while the deepest null stays.
    """
    plain_exponent = -0.5 if scenario.n_users > scenario.n_waveguides else -1.0
    return 10 ** (plain_exponent + (_DEEPEST_NULL_EXPONENT - plain_exponent) * avoid)


class Actor:
    """Turns the parts of graph actions into raw actions, through the fixed step."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._system = physics_of(scenario)
        self._passes = passes_for(scenario, self._system)
        self._reaches_m = scenario.reaches_m
        self._propagation = propagation_of(scenario)
        system = self._system
        passes = np.zeros((0, 1)) if self._passes is None else self._passes.moves
        room_m = system.spacing_m + _ROOM * system.wavelength_m * max(len(passes) / 3, 1)
        fitting_m = np.ptp(scenario.spans_m, axis=1).min() / scenario.n_antennas
        spacing_m = max(min(room_m, fitting_m), system.spacing_m) if system.reach_m > room_m else system.spacing_m
        limit_m = np.inf if objective_of(scenario).has_targets else _TRAVEL_SHARE * scenario.affordable_m
        lining_up_m = 0 if scenario.has_walkers else system.home_x_m.size * np.abs(passes).max(initial=0)
        self._travelling = system._replace(spacing_m=float(spacing_m), travel_limit_m=max(limit_m - lining_up_m, 0.0))

    @property
    def effective_parts(self) -> list[str]:
        """The parts of the action, beside any variables, that can change a frame in this scenario."""
        lines_up = self._passes is not None and not self.scenario.has_walkers
        parts = {"moves": self._system.reach_m > 0, "serve": lines_up or self.scenario.n_antennas > 1}
        return [name for name, counts in (parts | {"avoid": lines_up, "dials": lines_up}).items() if counts]

    def __call__(self, frames: Frame, origins: Array, parts: Mapping[str, Array]) -> Array:
        """Return the raw actions (B, 2·M·N) for B frames, with moves counted from `origins`."""
        system = self._system
        start = np.array(frames.antenna_x_m, float, order="C")
        moves, serve, avoid, dials = (
            np.array(parts[name], float, order="C").clip(-1, 1) for name in ("moves", "serve", "avoid", "dials")
        )
        fairness = dials[..., 0]
        price = dials[..., 1]
        wishes = GraphAction(
            x=np.sort(origins + moves * self._reaches_m),  # antennas that would pass swap roles instead
            serve=(1 + serve) ** 3 + 1e-6,  # from 0 to 8, and 1 for the plain action
            ridge=ridges_for(self.scenario, avoid) if self._passes else avoid,  # which only the passes read
            # α: from −1 for the gains' sum, through 0 for their product, to 6 for nearly the least of them.
            fairness=2 * fairness + np.where(fairness > 0, 4 * fairness**3, -fairness),
            price=0.4 * 30**price * (system.joules_per_m > 0),  # of a metre, from 0.013 to 12
        )
        scenes = self._propagation.scenes(system, frames)
        users = np.array(midway(system, frames), float, order="C")
        out = np.empty((len(start), action_size(self.scenario)), np.float32)
        given = self._passes, scenes, users, start, GraphAction(*map(np.ascontiguousarray, wishes))
        over_rows(settle, len(start), 16 if self._passes else 256, system, self._travelling, *given, out)
        return out

    def towards(self, frames: Frame, x: Array, fairness: Any = 0.0, avoid: Any = 0.0, price: Any = 0.0) -> Array:
        """Return raw actions for antennas that wish to go to `x` (B, M, N). Dials are numbers, or columns (B, 1, 1)."""
        links = np.zeros((*x.shape[:2], self.scenario.n_users))
        dials = np.concatenate([links[..., :1] + fairness, links[..., :1] + price], axis=-1)
        return self(frames, x, {"moves": 0 * x, "serve": links, "avoid": links + avoid, "dials": dials})

    def nearest_moves(self, frames: Frame, origins: Array, raw_actions: Array) -> Array:
        """Return the moves (B, M, N) that send antennas where raw actions do, leaving phases to the fixed step."""
        moves_m = decode_action(self.scenario, frames.antenna_x_m, raw_actions)[0] - origins
        if self._passes is not None and not self.scenario.has_walkers:
            moves_m *= np.abs(moves_m) > min(_PHASE_MOVES * self._system.wavelength_m, 0.8 * self._system.reach_m)
        return moves_m / np.where(self.scenario.reaches_m > 0, self.scenario.reaches_m, 1)
