"""What decisions cost, by the environment's rule, for one frame or for any batch of frames and candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.frames.candidates import Candidates
from pass_env.frames.frame import Frame, flattened, preinstalled, sample_context
from pass_env.frames.given_beams import checked_beams, scored_beams
from pass_env.frames.misfit import brings_gains
from pass_env.frames.propagation import Propagation, propagation_of
from pass_env.frames.scenes import given_scenes, noise_amplitudes
from pass_env.frames.scoring import score
from pass_env.objectives import objective_of, system_of
from pass_env.objectives.declared import MARGINS, UNCONSTRAINED, joined
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched, common_shape, spread
from pass_env.support.errors import InputError, memory_for
from pass_env.support.units import rates_of


@dataclass(frozen=True)
class Outcome:
    """A decision as the environment scores it. For a batch, every field has the batch's leading dimensions.

    Attributes:
        antenna_x_m: The antennas' positions (M, N), in metres.
        radiation: Their amplitudes (M, N).
        beamformers: W (M, K) in √W, with a column for each user; zero in an outage. Where users walk, (n, M, K)
            for the n instants.
        sinr_db: Each user's SINR (K,); −inf in an outage.
        outage: Whether the SINR targets could not be met, or a function objective's constraint is broken.
        transmit_power_w: The power while transmitting; the cap in an outage.
        motion_energy_j: The energy spent on moving.
        power_w: The frame's average power, with motion.
        value: The objective's value.
        info: What the objective adds to an environment's `info`. A function objective solves no beamformer, so there
            `beamformers` is zero, `sinr_db` NaN, and the transmit power what motion leaves of the budget.
        variables: A function objective's declared variables, by name.
    """

    antenna_x_m: Array  # (M, N)
    radiation: Array  # (M, N)
    beamformers: Array  # (M, K), zero in an outage
    sinr_db: Array  # (K,), −inf in an outage
    outage: Any
    transmit_power_w: Any
    motion_energy_j: Any
    power_w: Any
    value: Any = field(default=None, kw_only=True)
    info: dict[str, Any] = field(default_factory=dict, kw_only=True)
    variables: dict[str, Any] = field(default_factory=dict, kw_only=True)

    @property
    def rate_bps_hz(self) -> Array:
        """(K,), log₂(1 + SINR)."""
        return rates_of(self.sinr_db)


@memory_for("So many candidates", "their number in one call")
def evaluate(
    scenario: Scenario,
    frame: Frame,
    antenna_x_m: ArrayLike,
    radiation: ArrayLike,
    variables: Mapping[str, ArrayLike] | None = None,
    *,
    beamformers: ArrayLike | None = None,
) -> Outcome:
    """Score decisions by the environment's rule. A large batch uses every core.

    The decisions are taken as given; `decode_action` gives ones that meet the constraints. The leading dimensions of
    the frame and of both arrays broadcast together.

    Args:
        scenario: The system and its objective.
        frame: The users, and where the antennas stood. A frame with a `channel_seed`, such as
            `env.unwrapped.true_frame()`, is scored on the true channel. Any other is scored on the channel estimate
            that its positions and pilots give. Without pilots, a `channel` of your own is used as it is, for
            antennas that stay where they are. With `instants_per_frame`, an estimate is of the expected objective.
        antenna_x_m: The antennas' new positions (..., M, N), in metres.
        radiation: Their amplitudes (..., M, N), with unit norm on each waveguide.
        variables: The values of a function objective's declared variables, by name, with any leading dimensions.
        beamformers: Your own W (..., M, K) in √W, to be scored as they are. Beams over the budget or the cap, or short
            of a target, are an outage. By default the objective's own are solved.

    Returns:
        An `Outcome` with the powers, SINRs and beamformers, whose fields have the leading dimensions.
    """
    (objective := objective_of(scenario)).check(scenario)
    declared = objective.declared(scenario)
    own = None
    if declared.extends or variables:
        own = joined(declared.checked_values(variables), declared.context(frame.state, frame.inputs))
    if beamformers is not None:
        return _with_beams(scenario, frame, antenna_x_m, radiation, checked_beams(scenario, beamformers))
    given = candidates_of(scenario, frame, antenna_x_m, radiation, own)
    found, info = score(objective, scenario, given, with_beams=True)
    info = {key: one for key, one in info.items() if key not in (MARGINS, UNCONSTRAINED)}
    energy, transmit_w, power_w, _, outage = found.figures.T
    value = objective.value(info | {"power_w": power_w})
    beams = found.beamformers
    if found.instants_s.shape[1]:
        info["instants_s"] = found.instants_s
        beams = beams.reshape(*found.instants_s.shape, *beams.shape[1:])

    shaped = partial(_shaped, given.batch)
    chosen = (
        {} if given.own is None else {name: shaped(one) for name, one in declared.variables.named(given.own).items()}
    )
    fields = given.x, given.split, beams, found.sinr_db, outage > 0, transmit_w, energy, power_w
    return Outcome(
        *map(shaped, fields), value=shaped(value), info={key: shaped(info[key]) for key in info}, variables=chosen
    )


def _shaped(batch: tuple[int, ...], values: Array) -> Any:
    return values.reshape((*batch, *values.shape[1:])) if batch or values.ndim > 1 else values.item()


def _with_beams(
    scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike, beams: Array
) -> Outcome:
    objective = objective_of(scenario)
    given = candidates_of(scenario, frame, antenna_x_m, radiation, np.empty((*beams.shape[:-2], 0)))
    channels = given.channels() * noise_amplitudes(given.system)
    energy_j = scenario.joules_per_m * np.abs(given.x - given.start[given.rows]).sum(axis=(1, 2))
    found = scored_beams(scenario, channels, spread(beams, given.batch, beams.shape[-2:]), energy_j)
    info = objective.extras(found["sinr_db"])
    found |= {"antenna_x_m": given.x, "radiation": given.split, "motion_energy_j": energy_j}
    found["value"] = objective.value(found | info)
    shaped = partial(_shaped, given.batch)
    return Outcome(**{key: shaped(one) for key, one in found.items()}, info={key: shaped(info[key]) for key in info})


def candidates_of(
    scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike, own: Array | None = None
) -> Candidates:
    """A caller's frames and decisions, checked and broadcast together."""
    system, layout = system_of(scenario), (scenario.n_waveguides, scenario.n_antennas)
    x, split = batched(antenna_x_m, layout, "antenna_x_m"), batched(radiation, layout, "radiation")
    frames, frame_batch = flattened(scenario, frame)
    batch = common_shape(
        {"frame": frame_batch, "antenna_x_m": x.shape[:-2], "radiation": split.shape[:-2]}
        | ({} if own is None else {"variables": own.shape[:-1]})
    )
    rows = spread(np.arange(len(frames.users_xy_m)).reshape(frame_batch), batch, ())
    x, split = spread(x, batch, layout), spread(split, batch, layout)
    (propagation := propagation_of(scenario)).check()
    if not brings_gains(propagation, frames):
        scenes = propagation.scenes(system, frames)
    elif frames.channel_seed is None and not system.instants and np.array_equal(x, frames.antenna_x_m[rows]):
        (system, scenes), propagation = given_scenes(system, frames), Propagation(scenario)
    else:
        raise InputError(
            "The frame's channel is not the one that the scenario's model gives at its positions, so it holds only for "
            "antennas and users that stay where they are, and without a channel_seed. "
            "Give channel=None to use the model."
        )
    return Candidates(
        system,
        scenes,
        frames.antenna_x_m,
        rows,
        x,
        split,
        propagation,
        frames if frames.channel_seed is not None else None,
        batch,
        None if own is None else spread(own, batch, own.shape[-1:]) if own.shape[-1] else np.empty((len(x), 0)),
    )


def tried_once(scenario: Scenario) -> Outcome:
    """Holding still on two made-up frames, which shows whether a user's functions work and what they return."""
    (x0, x1, y0, y1), x, declared = (
        scenario.user_region_m,
        preinstalled(scenario),
        objective_of(scenario).declared(scenario),
    )
    users = np.random.default_rng(0).uniform((x0, y0), (x1, y1), (2, scenario.n_users, 2))
    frames, split = Frame(users, x, **sample_context(declared, 0, 2)), np.full_like(x, scenario.n_antennas**-0.5)
    return evaluate(scenario, frames, x, split, declared.plain_variables(2))
