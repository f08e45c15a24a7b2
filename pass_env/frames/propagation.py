"""A scenario's links for any frames and placements: by our law, or through the user's function."""

import numpy as np

from pass_env.compiled import Array, allocating, kernel
from pass_env.frames.frame import Frame
from pass_env.frames.own_channel import SHELF, Links, own_gains
from pass_env.frames.scenes import known_scenes, links_at, noise_amplitudes, normalised, scenes_of
from pass_env.model import geometry
from pass_env.model.libraries import Library
from pass_env.objectives.own_code import OwnCode
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import ANCHOR_SIZE, DIRECT_IMAG, DIRECT_REAL, HIDDEN, KEPT, ORIGIN, Scene, fill_links
from pass_env.physics.fading import add_pilot_noise
from pass_env.physics.system import System
from pass_env.physics.walking import fill_expected_links, fill_moved
from pass_env.scenario import Scenario


class Propagation:
    """Our law, which the kernels also apply by themselves. In each method, placement i is in the scene `rows[i]`."""

    code: OwnCode | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def check(self) -> None:
        """Refuse options that cannot apply."""

    def scenes(self, system: System, frames: Frame) -> Scene:
        """Return the truth of B frames if they have a `channel_seed`, and else the belief."""
        return scenes_of(system, frames)

    def links(self, system: System, scenes: Scene, rows: Array, x: Array) -> Array:
        """Return the links (B, K, M, N), for the users where the frame starts."""
        ours = links_at(system, scenes, rows, x)
        return self._changed(system, scenes.seed[rows], scenes.users[rows], x, ours, scenes.anchors.size > 0)

    def sampled(self, system: System, scenes: Scene, rows: Array, x: Array, split: Array) -> tuple[Array, Array]:
        """Return the users (B·n, K, 2) and links (B·n, K, M, N) at the n instants on which frames are scored."""
        if not (count := system.instants):
            return scenes.users[rows], self.links(system, scenes, rows, x)
        shape = (len(x) * count, len(system.targets))
        seeds = scenes.seed[rows].repeat(count)
        users = np.empty((*shape, 2))
        ours = np.empty((*shape, *x.shape[1:]), complex)
        _fill_instants(system, scenes, rows, x, split, users, ours)
        return users, self._changed(system, seeds, users, x.repeat(count, axis=0), ours, bool((seeds == HIDDEN).all()))

    def observed(self, system: System, frames: Frame) -> Array:
        """Return the links that B frames' observations show: measured if there are pilots, and else modelled."""
        rows = np.arange(len(frames.users_xy_m))
        x = frames.antenna_x_m
        if self.scenario.pilot_error_db is None or frames.channel_seed is None:
            return self.links(system, known_scenes(seen_in(frames)), rows, x)
        scenes = scenes_of(system, frames)
        links = self.links(system, scenes, rows, x)
        _add_pilot_noise(scenes.seed, 10 ** (self.scenario.pilot_error_db / 20), links)
        return links

    def belief(self, system: System, frames: Frame) -> Scene:
        """Return what the observations of B true frames would let a policy believe."""
        gains = self.observed(system, frames) * noise_amplitudes(system)[..., None]
        return self.scenes(system, Frame(seen_in(frames), frames.antenna_x_m, frames.velocity_mps, gains))

    def _changed(self, system: System, seeds: Array, users: Array, x: Array, ours: Array, is_foreseen: bool) -> Array:
        """Return our links as a user's model changes them.

        `ours` `is_foreseen` if pilots or a walk have made it something other than the model's links.
        """
        return ours


class OwnPropagation(Propagation):
    """A user's channel model. Its function gets the true gains, or in a belief the modelled ones.

    What pilots or a walk add to a belief is a factor on the function's result, so it is applied exactly once.
    """

    code: OwnCode

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.code = OwnCode(SHELF.kind, str(scenario.channel_model))

    def check(self) -> None:
        self.code.check("Links", self.scenario.channel_options)

    def scenes(self, system: System, frames: Frame) -> Scene:
        if frames.channel_seed is not None or frames.channel is None or self.scenario.pilot_error_db is None:
            return scenes_of(system, frames)
        users = frames.users_xy_m
        x = frames.antenna_x_m
        rows = np.arange(len(frames.users_xy_m))
        model = links_at(system, known_scenes(users), rows, x)
        unit = noise_amplitudes(system)[..., None]
        shown = self._shown(model * unit, users, x, None)
        measured = frames.channel * _ratio(model * unit, own_gains(self.code, shown), 1.0)  # as our law would have it
        scenes = scenes_of(system, Frame(users, x, frames.velocity_mps, measured, None, frames.next_xy_m))
        return _trusting(system, scenes, x, normalised(system, measured)) if "noise" in vars(shown) else scenes

    def _shown(self, gains: Array, users: Array, x: Array, seeds: Array | None) -> Links:
        return Links(self.scenario, gains, geometry.user_xyz_m(Library(), self.scenario, users), x, seeds)

    def _changed(self, system: System, seeds: Array, users: Array, x: Array, ours: Array, is_foreseen: bool) -> Array:
        unit = noise_amplitudes(system)[..., None]
        model = links_at(system, known_scenes(users), np.arange(len(x)), x) if is_foreseen else ours
        changed = own_gains(self.code, self._shown(model * unit, users, x, None if (seeds == HIDDEN).all() else seeds))
        return np.ascontiguousarray(changed * (_ratio(ours, model, 0.0) / unit if is_foreseen else 1 / unit), complex)


def propagation_of(scenario: Scenario) -> Propagation:
    """Return a scenario's propagation. No code of a user's is loaded until it is used."""
    return (OwnPropagation if scenario.channel_model else Propagation)(scenario)


def seen_in(frames: Frame) -> Array:
    return frames.users_xy_m if frames.seen_xy_m is None else frames.seen_xy_m


def _ratio(above: Array, below: Array, otherwise: float) -> Array:
    return np.divide(above, below, out=np.full(above.shape, otherwise, complex), where=np.abs(below) > 1e-150)


def _trusting(system: System, scenes: Scene, x: Array, measured: Array) -> Scene:
    """Return the belief, moved onto what the pilots measured. Our law knows nothing of a function's own fading."""
    rows = np.arange(len(x))
    anchors = np.zeros((*measured.shape, ANCHOR_SIZE))
    anchors[..., ORIGIN] = x[:, None]
    anchors[..., DIRECT_REAL] = 1.0
    unshaded = links_at(system, scenes._replace(anchors=anchors), rows, x)
    missed = measured - links_at(system, scenes, rows, x)
    anchors[..., DIRECT_REAL] = 0.0
    anchors[..., KEPT] = 1.0  # with no direct part, an anchor then gives the model itself
    anchors = scenes.anchors if scenes.anchors.size else anchors
    anchors[..., DIRECT_REAL] += (missed / unshaded).real
    anchors[..., DIRECT_IMAG] += (missed / unshaded).imag
    return scenes._replace(anchors=anchors)


@kernel
def _add_pilot_noise(seeds: Array, error: float, links: Array) -> None:
    for i, k in np.ndindex(links.shape[:2]):
        add_pilot_noise(int(seeds[i]), k, error, links[i, k])


@allocating
def _fill_instants(
    system: System, scenes: Scene, rows: Array, x: Array, split: Array, users: Array, links: Array
) -> None:
    for j in range(len(links)):
        i, s = divmod(j, system.instants)
        scene = scene_at(scenes, rows[i])
        fill_moved(system, scene, s, users[j])
        if scene.seed == HIDDEN:
            fill_expected_links(system, scene, s, x[i], split[i], users[j], links[j])
        else:
            fill_links(system, Scene(users[j], scene.anchors, scene.seed, users[j]), x[i], links[j])
