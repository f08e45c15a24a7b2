"""A conventional array's geometry and channel, and what the objective makes of it."""

import math
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from experts.base import Options
from pass_env import Frame, InputError, Scenario
from pass_env.beamforming.duality import new_beams, sinr_of
from pass_env.compiled import Array, allocating, kernel
from pass_env.frames.frame import preinstalled
from pass_env.frames.placements import results_of
from pass_env.frames.propagation import propagation_of
from pass_env.frames.rays import Radiators, Reception, part_of
from pass_env.frames.scenes import noise_amplitudes, scenes_of
from pass_env.frames.scoring import ranked
from pass_env.model.geometry import user_xyz_m
from pass_env.model.libraries import Library
from pass_env.objectives import objective_of, system_of
from pass_env.objectives.kernels import beamform
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene, fill_array_links
from pass_env.physics.system import System, without_scatter
from pass_env.support.units import to_watts

_LINKS_AT_ONCE = 2**18
_MOST_ANTENNAS = 4096


class MimoOptions(Options):
    antennas: int | None = Field(default=None, ge=1, le=_MOST_ANTENNAS)  # M by default
    at: Literal["origin", "centre", "center"] | tuple[float, float, float] = "origin"  # its middle
    axis: Literal["x", "y", "z"] = "y"
    # Each chain feeds its neighbours through phase shifters. By default there is one for each antenna.
    chains: int | None = Field(default=None, ge=1, le=_MOST_ANTENNAS)


class AntennaArray:
    """A uniform linear array.

    An objective sees each RF chain as a waveguide, and that chain's antennas as its antennas.
    """

    def __init__(self, scenario: Scenario, options: MimoOptions) -> None:
        self.scenario = scenario
        self.objective = objective_of(scenario)
        self.system = system_of(scenario)
        self.size = options.antennas or options.chains or scenario.n_waveguides
        self.chains = options.chains or self.size
        self.model = propagation_of(scenario).code
        if self.size % self.chains:
            raise InputError(f"mimo cannot share out antennas = {self.size} equally among chains = {self.chains}.")
        self.is_hybrid = self.chains < self.size
        self.layout = (self.chains, self.size // self.chains)
        middle: Any = options.at
        if isinstance(middle, str):
            middle = scenario.area_m / 2 * (middle != "origin"), 0.0, np.mean(scenario.waveguide_height_m)
        self.along_m = (np.arange(self.size) - (self.size - 1) / 2) * scenario.wavelength_m / 2
        self.xyz_m = middle + np.outer(self.along_m, np.eye(3)["xyz".index(options.axis)])
        self.shown = scenario  # to the function; sizes such as "M" in a variable's shape are the array's
        if self.is_hybrid or self.objective.declared(scenario).extends:
            sizes = dict(zip(("n_waveguides", "n_antennas"), self.layout, strict=True))
            self.shown = Scenario.model_construct(None, **vars(scenario) | sizes)
        self.declared = self.objective.declared(self.shown)
        self.rows_at_once = max(_LINKS_AT_ONCE // (scenario.n_users * self.size * self.system.samples), 1)

    def radiators(self, weights: Array) -> Radiators:
        xyz_m = np.broadcast_to(self.xyz_m.reshape(*self.layout, 3), (*weights.shape, 3))
        return Radiators(self.shown, xyz_m, np.zeros(weights.shape), weights, self.model)

    def gains(self, system: System, scenes: Scene) -> Array:
        """Return each antenna's gain by our law (B, K, chains, antennas of each), in physical units."""
        links = np.empty((*scenes.users.shape[:2], self.size), complex)
        _fill_links(system, scenes, np.column_stack([self.xyz_m, self.along_m]), links)
        return (links * noise_amplitudes(system)).reshape(*links.shape[:2], *self.layout)


class ArrayScorer:
    """Scores the array's settings for F frames' users (F, n, K, 2), at their n instants.

    `seed` draws any scatter, afresh for each frame.
    """

    def __init__(self, array: AntennaArray, users: Array, seed: Any, loudness: Array | None = None) -> None:
        self.array = array
        self.instants = users.shape[1]
        drops = users.reshape(-1, *users.shape[2:])
        seeds = np.random.default_rng(seed).integers(2**53, size=len(drops))
        self._scenes = scenes_of(array.system, Frame(drops, preinstalled(array.scenario), channel_seed=seeds))
        self._users = user_xyz_m(Library(), array.scenario, drops)
        self._amplitudes = np.full(array.layout, array.layout[1] ** -0.5)
        self._amplitudes *= 1.0 if loudness is None else loudness[:, None]
        self._ours = array.gains(array.system, self._scenes)
        self.gains = array.radiators(np.ones((len(drops), *array.layout))).through_model(self._ours, self._users, seeds)

    def results(self, frames: Array, phases: Array, context: Array) -> dict[str, Array]:
        """Return the objective's results for B candidates.

        Each has a frame (B,), phase shifts (B, antennas), and a row of variables, state and inputs (B, size).
        """
        array = self.array
        rows = (frames[:, None] * self.instants + np.arange(self.instants)).ravel()
        turns = np.exp(1j * phases).reshape(-1, *array.layout).repeat(self.instants, axis=0)
        radiators = array.radiators(self._amplitudes * turns)
        channels = radiators.summed(self.gains[rows])
        if array.objective.is_compiled:
            return self._by_our_beams(channels)

        def part(name: str) -> Any:
            plain = {"antenna_x_m": radiators.xyz_m[..., 0], "radiation": np.abs(radiators.weights)}
            plain |= {"users_xy_m": self._scenes.users[rows], "believed_channel": channels}
            if name == "gains":
                return self.gains[rows] * turns[:, None]
            return plain[name] if name in plain else part_of(radiators, partial(self._reception, rows), name)

        budget_w = np.full(len(frames), to_watts(array.scenario.power_budget_dbm))
        spent = channels.copy(), 0 * budget_w, budget_w, context if array.declared.extends else None
        results = results_of(array.objective, array.shown, part, *spent)
        return {"outage": np.zeros(len(frames), bool), "transmit_power_w": budget_w} | results

    def losses(self, results: dict[str, Array]) -> Array:
        objective = self.array.objective
        return ranked(objective.loss(objective.value(results)), results)

    def _reception(self, rows: Array) -> Reception:
        """Return these rows' links, split into the direct ray and any scatter."""
        scenes = Scene(*(part[rows] for part in self._scenes))
        whole = self._ours[rows]
        if self.array.scenario.rician_k_db is None:
            return Reception(self._users[rows], whole, None, scenes.seed)
        direct = self.array.gains(without_scatter(self.array.system), scenes)
        return Reception(self._users[rows], direct, whole - direct, scenes.seed)

    def _by_our_beams(self, channels: Array) -> dict[str, Array]:
        """Return a compiled objective's results for channels (B·n, K, chains), with the beams that it solves."""
        system = self.array.system
        objective = self.array.objective
        needed_w = np.empty(len(channels))
        sinr_db = np.full(channels.shape[:2], -np.inf)
        _serve(system, channels / noise_amplitudes(system), needed_w, sinr_db)
        results = {"transmit_power_w": np.minimum(needed_w, system.cap_w), **objective.extras(sinr_db)}
        results = {
            key: values.reshape(-1, self.instants, *values.shape[1:]).mean(axis=1) for key, values in results.items()
        }
        outage = np.isinf(needed_w).reshape(-1, self.instants).any(axis=1)
        return results | {"power_w": system.duty * results["transmit_power_w"], "outage": outage}


@kernel
def _fill_links(system: System, scenes: Scene, places: Array, links: Array) -> None:
    for i in range(len(links)):
        fill_array_links(system, scene_at(scenes, i), places, links[i])


@allocating
def _serve(system: System, channels: Array, powers: Array, sinr_db: Array) -> None:
    """Solve the beams of each channel, and fill in its transmit power and SINRs."""
    beams = new_beams(channels.shape[1], channels.shape[2])
    for i in range(len(powers)):
        powers[i] = beamform(system, system.goal, channels[i], 0.0, system.cap_w, beams)
        if powers[i] == np.inf:
            continue
        for k in range(channels.shape[1]):
            sinr_db[i, k] = 10 * math.log10(sinr_of(beams, k))
