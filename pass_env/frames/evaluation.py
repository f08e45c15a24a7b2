"""What decisions cost, by the environment's rule, for one frame or for any batch of frames and candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.frames.candidates import Candidates
from pass_env.frames.frame import Frame, flattened, preinstalled, sample_context
from pass_env.frames.given_beams import checked_beams, faults_of, scored_beams
from pass_env.frames.misfit import brings_gains
from pass_env.frames.placements import beams_in, part_for
from pass_env.frames.propagation import Propagation, propagation_of
from pass_env.frames.rules import broken_rules
from pass_env.frames.scenes import given_scenes, noise_amplitudes
from pass_env.frames.scoring import Scored, score
from pass_env.objectives import Placement, objective_of, system_of
from pass_env.objectives.blocks import ENERGY, TRANSMIT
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
        outage: Whether the SINR targets could not be met, or a rule or a function objective's constraint is broken.
        transmit_power_w: The power while transmitting; the cap in an outage.
        motion_energy_j: The energy spent on moving.
        power_w: The frame's average power, with motion.
        value: The objective's value.
        info: What the objective adds to an environment's `info`. A function objective solves no beamformer, so there
            `beamformers` is zero without a `Beams` variable, `sinr_db` NaN, and both powers NaN unless the objective
            says what it sends.
        variables: A function objective's declared variables, by name.
        broken: By the name of each rule that a decision breaks, whether it does: "spacing", "reach", "grid", "travel"
            or "radiation", and for given beams "budget" or "targets". It is empty where all are legal.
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
    broken: dict[str, Any] = field(default_factory=dict, kw_only=True)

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
    rules: bool = True,
) -> Outcome:
    """Score decisions by the environment's rule. A large batch uses every core.

    A decision that breaks a rule of the hardware is an outage; `decode_action` gives ones that break none. The leading
    dimensions of the frame and of both arrays broadcast together.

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
        rules: Whether the hardware's rules hold. Without them, any places and amplitudes get the bare physics.

    Returns:
        An `Outcome` with the powers, SINRs and beamformers, whose fields have the leading dimensions.
    """
    (objective := objective_of(scenario)).check(scenario)
    declared = objective.declared(scenario)
    context = None
    if declared.extends or variables:
        context = joined(declared.checked_values(variables), declared.context(frame.state, frame.inputs))
    beams = None if beamformers is None else checked_beams(scenario, beamformers)
    if beams is not None:
        context = np.empty((*beams.shape[:-2], 0))  # so that the beams' leading dimensions count
    given = candidates_of(scenario, frame, antenna_x_m, radiation, context)
    if beams is None:
        fields = _with_solved_beams(scenario, given)
    else:
        fields = _with_given_beams(scenario, given, spread(beams, given.batch, beams.shape[-2:]))
    if rules and (broken := broken_rules(scenario, given.start[given.rows], given.x, given.split)):
        fields |= _with_outages(scenario, fields, np.any(list(broken.values()), axis=0))
        fields["broken"] |= broken
    return Outcome(**_shaped(given.batch, fields | {"antenna_x_m": given.x, "radiation": given.split}))


def _shaped(batch: tuple[int, ...], values: Any) -> Any:
    """Give an array with a row for each candidate, or a dict of those, the caller's leading dimensions."""
    if isinstance(values, dict):
        return {name: _shaped(batch, part) for name, part in values.items()}
    return values.reshape((*batch, *values.shape[1:])) if batch or values.ndim > 1 else values.item()


def _with_solved_beams(scenario: Scenario, given: Candidates) -> dict[str, Any]:
    """Return the fields of an `Outcome`, with a row for each candidate, where the objective finds the beams."""
    objective = objective_of(scenario)
    scored, results = score(objective, scenario, given, with_beams=True)
    info = {key: values for key, values in results.items() if key not in (MARGINS, UNCONSTRAINED)}
    energy_j, transmit_w, power_w, _, outage = scored.figures.T
    if "transmit_power_w" in info or not objective.spends_budget:
        transmit_w = info.get("transmit_power_w", np.full_like(transmit_w, np.nan))
        power_w = given.system.duty * transmit_w + energy_j / scenario.frame_s
    beams = _declared_beams(scenario, given, scored) if objective.declared(scenario).beams else scored.beamformers
    if scored.instants_s.shape[1]:
        info["instants_s"] = scored.instants_s
        beams = beams.reshape(*scored.instants_s.shape, *beams.shape[1:])
    return {
        "beamformers": beams,
        "sinr_db": scored.sinr_db,
        "outage": outage > 0,
        "transmit_power_w": transmit_w,
        "motion_energy_j": energy_j,
        "power_w": power_w,
        "value": objective.value(info | {"power_w": power_w}),
        "info": info,
        "variables": {} if given.variables is None else objective.declared(scenario).variables.named(given.variables),
        "broken": {},
    }


def _declared_beams(scenario: Scenario, given: Candidates, scored: Scored) -> Array:
    """Return the W (B·n, M, K) that the function got for its first `Beams` variable."""
    assert given.variables is not None
    declared = objective_of(scenario).declared(scenario)
    channels = given.channels() * noise_amplitudes(given.system)
    budget_w, energy_j = (given.repeated(scored.figures[:, column]) for column in (TRANSMIT, ENERGY))
    placement = Placement(scenario, channels, budget_w, energy_j, partial(part_for, lambda: given, channels))
    placement.variables = declared.variables.named(given.repeated(given.variables))
    return beams_in(placement, declared.beams[0])


def _with_given_beams(scenario: Scenario, given: Candidates, beams: Array) -> dict[str, Any]:
    """Return the fields of an `Outcome` for beams (B, M, K) that are scored as they are."""
    objective = objective_of(scenario)
    channels = given.channels() * noise_amplitudes(given.system)
    energy_j = scenario.joules_per_m * np.abs(given.x - given.start[given.rows]).sum(axis=(1, 2))
    fields: dict[str, Any] = scored_beams(scenario, channels, beams, energy_j)
    info = objective.extras(fields["sinr_db"])
    broken = {}
    if fields["outage"].any():
        _, is_over, is_short = faults_of(scenario, channels, beams, energy_j)
        broken = {name: rows for name, rows in (("budget", is_over), ("targets", is_short)) if rows.any()}
    return fields | {
        "motion_energy_j": energy_j,
        "value": objective.value(fields | info),
        "info": info,
        "broken": broken,
    }


def _with_outages(scenario: Scenario, fields: dict[str, Any], is_illegal: Array) -> dict[str, Any]:
    """Return the fields that change when illegal decisions serve nobody. Least power charges them the cap."""
    objective = objective_of(scenario)
    system = system_of(scenario)

    def replaced(values: Array, stand_in: Any) -> Array:
        return np.where(is_illegal, stand_in, values.T).T

    transmit_w = replaced(fields["transmit_power_w"], system.cap_w if objective.has_targets else 0.0)
    power_w = replaced(fields["power_w"], system.duty * transmit_w + fields["motion_energy_j"] / scenario.frame_s)
    value = power_w if objective.has_targets else replaced(fields["value"], objective.illegal_value)
    sinr_db = replaced(fields["sinr_db"], -np.inf)
    info = fields["info"] | objective.extras(sinr_db)
    info |= {key: now for key, now in (("value", value), ("outage", fields["outage"] | is_illegal)) if key in info}
    return {
        "beamformers": replaced(fields["beamformers"], 0.0),
        "sinr_db": sinr_db,
        "outage": fields["outage"] | is_illegal,
        "transmit_power_w": transmit_w,
        "power_w": power_w,
        "value": value,
        "info": info,
    }


def candidates_of(
    scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike, context: Array | None = None
) -> Candidates:
    """Return a caller's frames and decisions, checked and broadcast together."""
    system = system_of(scenario)
    layout = (scenario.n_waveguides, scenario.n_antennas)
    x = batched(antenna_x_m, layout, "antenna_x_m")
    split = batched(radiation, layout, "radiation")
    frames, frame_batch = flattened(scenario, frame)
    batch = common_shape(
        {"frame": frame_batch, "antenna_x_m": x.shape[:-2], "radiation": split.shape[:-2]}
        | ({} if context is None else {"variables": context.shape[:-1]})
    )
    rows = spread(np.arange(len(frames.users_xy_m)).reshape(frame_batch), batch, ())
    x = spread(x, batch, layout)
    split = spread(split, batch, layout)
    (propagation := propagation_of(scenario)).check()
    if not brings_gains(propagation, frames):
        scenes = propagation.scenes(system, frames)
    elif frames.channel_seed is None and not system.instants and np.array_equal(x, frames.antenna_x_m[rows]):
        system, scenes = given_scenes(system, frames)
        propagation = Propagation(scenario)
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
        None
        if context is None
        else spread(context, batch, context.shape[-1:])
        if context.shape[-1]
        else np.empty((len(x), 0)),
    )


def tried_once(scenario: Scenario) -> Outcome:
    """Score holding still on two made-up frames, to see whether a user's functions work and what they return."""
    x0, x1, y0, y1 = scenario.user_region_m
    x = preinstalled(scenario)
    declared = objective_of(scenario).declared(scenario)
    users = np.random.default_rng(0).uniform((x0, y0), (x1, y1), (2, scenario.n_users, 2))
    frames = Frame(users, x, **sample_context(declared, 0, 2))
    split = np.full_like(x, scenario.n_antennas**-0.5)
    return evaluate(scenario, frames, x, split, declared.plain_variables(2), rules=False)
