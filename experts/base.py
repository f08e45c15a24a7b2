"""What every expert shares: SB3's `predict`, and `solve` for a single frame."""

import threading
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from experts.binding import ScenarioPolicy
from experts.problem import Design, Problem
from pass_env import (
    Frame,
    InputError,
    Outcome,
    decode_action,
    decode_observation,
    decode_variables,
    encode_action,
    encode_observation,
    evaluate,
)
from pass_env.envs.stacks import layers
from pass_env.frames.actions import made_legal
from pass_env.frames.frame import blurred, checked_antennas, checked_users, flattened, preinstalled, sample_context
from pass_env.frames.misfit import brings_gains
from pass_env.frames.propagation import propagation_of, seen_in
from pass_env.objectives import declared_in, objective_of, system_of
from pass_env.objectives.declared import Declared
from pass_env.physics.system import ANY_SPLIT
from pass_env.support.arrays import Array, checked
from pass_env.support.errors import validated

History = dict[str, Array]


class Options(BaseModel):
    """An expert's settings, given to `experts.make` as keywords."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Restrictions(Options):
    equal_split: bool = False  # every antenna radiates 1/N of its waveguide's power
    ignore_motion: bool = False  # minimise transmit power alone; motion is still charged
    near_starts: bool = False  # start near each antenna even where moving is free or ignored


@dataclass
class Decision:
    """What `Expert.decide` returns for B frames.

    Args:
        x: The antennas' new positions (B, M, N), in metres. They are sorted along each waveguide, with `split`.
        split: Their radiation amplitudes (B, M, N), from 0 to 1.
        statuses: For each frame, how the optimizer ended, such as "ok".
        histories: For each frame, named arrays with a value for each iteration.
        variables: The values of a function objective's declared variables, by name, each (B, ...).
        beamformers: Your own W (B, M, K) in √W, which `solve` and drops score as they are. An action cannot carry them.
    """

    x: Array
    split: Array
    statuses: list[str] = field(default_factory=list)
    histories: list[History] = field(default_factory=list)
    variables: dict[str, Array] = field(default_factory=dict)
    beamformers: Array | None = None


@dataclass(frozen=True)
class Solution(Outcome):
    """One solved frame, scored by the environment's rule.

    Attributes:
        antenna_x_m: The antennas' positions (M, N), in metres.
        radiation: Their amplitudes (M, N).
        beamformers: W (M, K) in √W, with a column for each user; zero in an outage.
        sinr_db: Each user's SINR (K,); −inf in an outage.
        outage: Whether the SINR targets could not be met, or a function objective's constraint is broken.
        transmit_power_w: The power while transmitting; the cap in an outage.
        motion_energy_j: The energy spent on moving.
        power_w: The frame's average power, with motion.
        value: The objective's value.
        info: What the objective adds to an environment's `info`.
        variables: A function objective's declared variables, by name.
        action: The raw action (2·M·N,), followed by any variables' entries.
        status: How the optimizer ended, such as "ok".
        history: Named arrays with a value for each iteration. `power_w`, `rate_bps_hz` or `value` is the best so far.
    """

    action: Array
    status: str
    history: History  # a value per iteration; `power_w`, or `rate_bps_hz` under a budget, is the best so far


class _Wishes(threading.local):
    """The decisions of this thread's policy, for a run that checks whether they were legal."""

    decisions: list[Decision] | None = None  # while a run listens, each one as it was before it was made legal


WISHES = _Wishes()


class FramePolicy(ScenarioPolicy):
    """A policy that decodes observations into frames. Subclasses write `decide`."""

    privileged = False  # told more than an observation holds, and so no fair competitor
    _encode = staticmethod(encode_action)
    _observed_gains: Array | None = None
    _knows_code = False  # an agent's stored scenario must not make it import any

    def __init__(self, env: Any = None) -> None:
        super().__init__(env)
        self.system = system_of(self.scenario)
        self.objective = objective_of(self.scenario)
        self.propagation = propagation_of(self.scenario)
        self.statuses: Counter[str] = Counter()

    @property
    def declared(self) -> Declared:
        """What the objective declares beside its value."""
        return self.objective.declared(self.scenario) if self._knows_code else declared_in(self.scenario)

    def decide(self, frames: Frame) -> Decision:
        """Return a `Decision` for `frames`, a `Frame` whose arrays have one leading dimension."""
        raise NotImplementedError

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One observation (size,), or a batch (B, size).
            state: What the last call returned, for a policy with memory.
            episode_start: Booleans (B,) that mark the first step of an episode.
            deterministic: Whether a stochastic policy takes its likeliest action.

        Returns:
            The action, with the observation's leading dimension, and the next `state`.
        """
        frames = self._frames(observation, episode_start)
        if (decision := self.decide(frames)).beamformers is not None:
            raise InputError(
                f"{type(self).__name__} decides beamformers, and an environment solves its own. Play it on drops, "
                "which score them, or leave them out of its Decision."
            )
        return self._actions(frames, decision, np.shape(observation)[:-1]), state

    def solve(
        self,
        users_xy_m: Any,
        antenna_x_m: Any = None,
        *,
        seed: int = 0,
        velocity_mps: Any = None,
        state: Any = None,
        inputs: Any = None,
        start: Outcome | None = None,
    ) -> Solution:
        """Solve one frame, knowing only what an observation would show of it.

        Args:
            users_xy_m: The users' true positions (K, 2), in metres.
            antenna_x_m: Where the antennas stand (M, N), in metres; by default at `initial_x_m`.
            seed: Draws any position errors, scatter, pilot errors and instants.
            velocity_mps: The users' velocities (K, 2), in metres per second; by default zero.
            state: A function objective's state by name; by default as at a reset.
            inputs: This frame's inputs by name; by default the first row that `seed` draws.
            start: A solution to start from, such as that of a special case. The result is never worse than it is here,
                once it is made legal, by what the policy knows of the channel.

        Returns:
            The `Solution`, scored on the true channel.
        """
        self._follow_env()
        scenario = self.scenario
        if antenna_x_m is None:
            antenna_x_m = preinstalled(scenario)
        users = checked_users(scenario, users_xy_m)
        velocity = None if velocity_mps is None else checked(velocity_mps, users.shape, "velocity_mps")
        frame = Frame(users, checked_antennas(scenario, antenna_x_m), velocity, channel_seed=seed)
        if self.declared.observed or state or inputs:
            context = sample_context(self.declared, seed) | {
                key: given for key, given in (("state", state), ("inputs", inputs)) if given
            }
            frame = replace(frame, **context)
        frame = replace(frame, seen_xy_m=blurred(scenario, users, [seed, 1]))
        frames = self._known(frame)
        decision = self.decide(frames)
        if start is not None:
            given = self._as_decision(start, frame)
            rivals = [decision, *self._from_start(frames, given), given]
            decision = min(rivals, key=lambda rival: self._standing(frames.row(0), rival))
        action = self._actions(frames, decision, ())
        outcome = self._outcome(frame, decision, is_exact=start is not None)
        history = decision.histories[0] if decision.histories else {self.objective.value_key: np.array([outcome.value])}
        status = decision.statuses[0] if decision.statuses else "ok"
        return Solution(**vars(outcome), action=action, status=status, history=history)

    def _outcome(self, frame: Frame, decision: Decision, is_exact: bool) -> Outcome:
        """Return the outcome of a decision for one frame.

        Unless it `is_exact` or has beams, the decision is first rounded as its action would be.
        """
        scenario = self.scenario
        start = frame.antenna_x_m
        if is_exact or decision.beamformers is not None:
            (x,), (split,) = made_legal(scenario, start[None], decision.x, decision.split)
            variables = {name: values[0] for name, values in decision.variables.items()}
            beams = None if decision.beamformers is None else decision.beamformers[0]
            return evaluate(scenario, frame, x, split, variables, beamformers=beams)
        action = self._encode(scenario, start[None], decision.x, decision.split, decision.variables)[0]
        variables = decode_variables(scenario, action) if self.declared.variables.size else {}
        return evaluate(scenario, frame, *decode_action(scenario, start, action), variables)

    def _standing(self, known: Frame, decision: Decision) -> tuple[bool, float]:
        """Return a key that sorts decisions from best to worst: whether it is an outage, and then its loss."""
        outcome = self._outcome(known, decision, is_exact=True)
        return outcome.outage, self.objective.loss(outcome.value)

    def _as_decision(self, start: Any, frame: Frame) -> Decision:
        """Return a starting solution as a decision. Variables that it lacks are in the middle of their ranges."""
        if not isinstance(start, Outcome) or np.shape(start.antenna_x_m) != frame.antenna_x_m.shape:
            raise InputError(
                f"start must be one solution, from solve or evaluate, with M, N = {frame.antenna_x_m.shape}."
            )
        plain = self.declared.plain_variables(1)
        variables = {
            name: np.asarray(start.variables[name])[None] if name in start.variables else middle
            for name, middle in plain.items()
        }
        x, split = made_legal(self.scenario, frame.antenna_x_m[None], start.antenna_x_m, start.radiation)
        return Decision(x, split, variables=variables)

    def _from_start(self, frames: Frame, start: Decision) -> list[Decision]:
        """Return the decisions that the policy's own method reaches from a start, if it can take one."""
        return []

    def _history(self, losses: Array) -> History:
        """Return the objective's value at each iteration, from an optimizer's losses."""
        return {self.objective.value_key: self.objective.from_loss(self.system, losses)}

    def _known(self, truth: Frame) -> Frame:
        """Return what the policy may know of a true frame, as a batch of one."""
        has_pilots = self.scenario.pilot_error_db is not None
        seen = decode_observation(self.scenario, encode_observation(self.scenario, truth)[None]) if has_pilots else None
        velocity = None if truth.velocity_mps is None else truth.velocity_mps[None]
        known = Frame(seen_in(truth)[None], truth.antenna_x_m[None], velocity, seen.channel if seen else None)
        if truth.state is None and truth.inputs is None:
            return known
        return replace(
            known, **self.declared.named_context(self.declared.context(truth.state, truth.inputs).reshape(1, -1))
        )

    def _frames(self, observation: Any, episode_start: Any = None) -> Frame:
        """Decode one observation, or a batch of them, into a batch of frames."""
        if np.ndim(observation) not in (1, 2):
            raise InputError(f"predict takes one observation or a batch of them, not shape {np.shape(observation)}.")
        plain = self._plain(observation, episode_start)  # which may change the scenario
        frames = decode_observation(self.scenario, plain)
        self._observed_gains = frames.channel
        return frames

    def _refuse_own_gains(self, frames: Frame) -> None:
        """Refuse frames whose gains are not the scenario's model's, which is what the policy decides by."""
        if frames.channel is None or np.may_share_memory(frames.channel, self._observed_gains):
            return
        if brings_gains(self.propagation, flattened(self.scenario, frames)[0]):
            raise InputError(
                f"{type(self).__name__} decides by the scenario's channel model, and the frame's channel is another. "
                "Give your gains as a channel_model, or give channel=None to use the model."
            )

    def _actions(self, frames: Frame, decision: Decision, batch: tuple[int, ...]) -> Array:
        """Encode a decision as raw actions, and count its statuses."""
        self.statuses.update(decision.statuses)
        if WISHES.decisions is not None:
            WISHES.decisions.append(Decision(np.array(decision.x), np.array(decision.split)))
        if not decision.variables and (declared := self.declared).variables.size:
            raise InputError(
                f"{declared.who} declares {list(declared.kinds)}, but {type(self).__name__} decided no variables."
            )
        actions = self._encode(self.scenario, frames.antenna_x_m, decision.x, decision.split, decision.variables)
        return actions if batch else actions[0]


class Expert(FramePolicy):
    """An optimizer with SB3's `predict`. A subclass writes `decide`.

    Args:
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        **options: The fields of the class's `options_class`.
    """

    options_class: ClassVar[type[Options]] = Options
    _knows_code = True

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env)
        self.options: Any = validated(self.options_class, options, f"{type(self).__name__.lower()} option")
        self.objective.check(self.scenario)
        self.propagation.check()
        if getattr(self.options, "equal_split", False) and self.scenario.radiation_model == "proportional":
            raise InputError("equal_split cannot serve radiation_model = 'proportional', which fixes another split.")
        if type(self).__init__.__module__.startswith("experts."):  # a user's may take other arguments
            self._set_maker(partial(type(self), **options))

    def for_env(self, env: Any) -> Any:
        """Return the expert that plays `env`: this one, or its twin for that scenario."""
        expert = super().for_env(env)
        simulator = getattr(layers(env)[-1], "simulator", None)
        if simulator and simulator.scenario == expert.scenario:
            # Either may have been made before a function was edited.
            expert.objective = simulator.objective
            expert.propagation = simulator.propagation
        return expert

    @property
    def _is_compiled(self) -> bool:
        """Whether kernels can score a decision without calling a user's function."""
        return not (self.objective.code or self.propagation.code)

    def _refuse_unused(self, names: set[str], reason: str) -> None:
        """Refuse any of these options that was given another value than its default, since it would be dropped."""
        fields = type(self.options).model_fields
        if given := sorted(
            name for name in names & fields.keys() if getattr(self.options, name) != fields[name].default
        ):
            raise InputError(f"{type(self).__name__.lower()} has no use for {', '.join(given)}: {reason}.")

    def _counted_price(self) -> float:
        """Return the price of a metre's move, as the options have a decision count it."""
        if getattr(self.options, "ignore_motion", False):
            return 0.0
        return self.system.price_per_m * getattr(self.options, "price_share", 1.0)

    def _problems(self, frames: Frame) -> tuple[Problem, Design]:
        """The frames as problems for a compiled optimizer, and the arrays that receive its answers."""
        self._refuse_own_gains(frames)
        start = frames.antenna_x_m
        system = self.system
        price = self._counted_price()
        equal = getattr(self.options, "equal_split", False)
        # Staying close is a way of saving motion, which a problem without a price does not ask for.
        wide = price == 0 and not getattr(self.options, "near_starts", False)
        equal = equal or system.radiation != ANY_SPLIT
        problems = Problem(self.propagation.scenes(system, frames), start, price, np.zeros(start.shape), equal, wide)
        return problems, Design(start.copy(), np.ones_like(start))


def walk_of(expert: Expert, frame: Frame) -> dict[str, Any]:
    """The keyword that tells `solve` of a frame's walk. A registered expert's may lack it, so only walkers get it."""
    return {"velocity_mps": frame.velocity_mps} if expert.scenario.instants_per_frame else {}
