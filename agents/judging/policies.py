"""What can stand in a comparison, and how it is named on the command line.

search   admm:starts=4          an expert, with options
runs/bc  model.zip              an agent; model.zip:vecnormalize=stats.pkl names its statistics
mine.py:Policy   pkg.mod:policy any object with `predict`, or a class or function that makes one from the env
mimo   mimo:antennas=12,at=centre    the conventional array
NAME=SOURCE   NAME=runs/a,runs/b    a label; several sources are training seeds of one method
"""

import hashlib
import inspect
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

import experts
from agents.loading import is_sb3_model, load, model_file
from experts import needs
from experts.baselines.mimo import MimoOptions, score_array, serve_by_array
from experts.binding import follow_wrappers
from experts.registry import with_options
from experts.runs.identity import array_digest
from experts.runs.jobs import Work
from experts.runs.play import MADE_LEGAL, METRIC, Play, other_scenario, reference_scenario
from experts.runs.provenance import file_digest
from pass_env import Frame, InputError, rollout, scenario_of
from pass_env.controls import Raw
from pass_env.envs.following import Following
from pass_env.envs.restarts import Restarts
from pass_env.envs.rollout import PARTIAL, Episode, checked_policy, fitted, is_maker, made
from pass_env.envs.stacks import control_keyword, control_of, own_copy, wrappers_of
from pass_env.objectives import objective_of, system_of
from pass_env.support.errors import unknown, validated
from pass_env.support.plugins import load_object
from pass_env.support.units import to_watts

MIMO, BOUND = "mimo", "bound"
_LIBRARIES = ("experts", "agents", "stable_baselines3", "sb3_contrib")
_KEPT: tuple[str, ...] = ("power_w", "transmit_power_w", "motion_energy_j", "outage", "decision_s", "statuses")
_KEPT += ("start_x_m", "antenna_x_m", "users_xy_m", "rate_bps_hz", "value", "rewards", METRIC, MADE_LEGAL, PARTIAL)


@dataclass
class Method:
    works: list[Work] = field(default_factory=list)  # one per training seed
    identities: list[str] = field(default_factory=list)  # what would have to change for the results to change
    folders: list[Path] = field(default_factory=list)  # training runs, for their learning curves

    @property
    def privileged(self) -> bool:
        return any(getattr(work.policy, "privileged", False) for work in self.works if isinstance(work, Play))

    @property
    def training_frames(self) -> list[int | None]:
        """For each training seed; None where the policy does not say."""
        policies = [work.policy for work in self.works if isinstance(work, Play)]
        # A user's expert may hold a trained network.
        return [getattr(one, "training_frames", 0 if _is_our_expert(one) else None) for one in policies]

    @property
    def marks(self) -> dict[str, bool]:
        """The keys of a result that say why it is no fair competitor."""
        marks = {
            "privileged": self.privileged,
            "other_hardware": any(isinstance(work, Conventional) for work in self.works),
        }
        return {key: True for key, holds in marks.items() if holds}


def _is_our_expert(policy: Any) -> bool:
    policy = policy.present if isinstance(policy, Following) else policy
    return isinstance(policy, experts.Expert) and type(policy).__module__.startswith("experts.")


@dataclass
class Conventional:
    """The conventional array on an episode's users. It never moves, and transmits for T2 of each frame."""

    restarts: Restarts
    options: MimoOptions

    def __call__(self, seed: int) -> Episode:
        given = reference_scenario(self.restarts.env)
        with self.restarts.episode(seed) as env:
            users, scenario, changes = _at_instants(env, seed), scenario_of(env), other_scenario(env, given)
        if not (objective := objective_of(scenario)).is_compiled:
            found, duty = score_array(scenario, users, seed, self.options), system_of(scenario).duty
            power_w = np.full(len(users), duty * to_watts(scenario.power_budget_dbm))
            metrics = {METRIC + name: found[name] for name in objective.declared(scenario).metrics_in(found)}
            outage = found.get("outage", np.zeros(len(users), bool))
            return reference_episode(power_w, duty, outage) | {"value": found["value"]} | metrics | changes
        system, (needed, sinr_db) = system_of(scenario), serve_by_array(scenario, users, seed, self.options)
        power_w = system.duty * np.minimum(needed, system.cap_w).mean(axis=1)
        extras = {key: values.mean(axis=1) for key, values in objective_of(scenario).extras(sinr_db).items()}
        return reference_episode(power_w, system.duty, np.isinf(needed.max(axis=1))) | extras | changes


def true_episode(env: Any, seed: int) -> tuple[list[Frame], Episode]:
    """An episode's true frames, and its record. It is played, since a wrapper may place or end it."""

    def idle(observation: Any, **keywords: Any) -> tuple[np.ndarray, None]:
        return np.zeros(env.action_space.shape, env.action_space.dtype), None

    episode = rollout(env, SimpleNamespace(predict=idle), seed)
    simulator = env.unwrapped.simulator
    numbers = simulator.world.frame - np.arange(len(episode["power_w"]), 0, -1)[:, None]
    return [simulator.true_frames(number).row(0) for number in numbers], episode


def _at_instants(env: Any, seed: int) -> np.ndarray:
    """The users' true positions (frames, n, K, 2) at each instant of an episode; n is 1 where they stand still."""
    frames, episode = true_episode(env, seed)
    users = episode["users_xy_m"][:, None]
    if "instants_s" not in episode:
        return users
    strides = np.array([frame.next_xy_m for frame in frames])[:, None] - users
    return users + strides * episode["instants_s"][..., None, None] / scenario_of(env).frame_s


def reference_episode(power_w: np.ndarray, duty: float, outage: np.ndarray) -> Episode:
    return {"power_w": power_w, "transmit_power_w": power_w / duty, "motion_energy_j": 0 * power_w, "outage": outage}


def is_mimo(text: str) -> bool:
    return text.partition(":")[0] == MIMO


def is_bound(text: str) -> bool:
    return text.partition(":")[0] == BOUND


def labelled(text: str) -> tuple[str, str]:
    """`NAME=SOURCE` as a pair; without a label, the source is its own name."""
    match = None if Path(text).exists() else re.fullmatch(r"([^=:]+)=(.+)", text, re.DOTALL)
    return (match[1], match[2]) if match else (text, text)


def method_of(name: str, source: Any, env: gym.Env, first_seed: int = 0) -> Method:
    """`source` is text as above, a path, an object with `predict`, or a list of these.

    `first_seed` is that of the run's first episode, from which the environment's wrappers count.
    """
    if (
        isinstance(source, str)
        and source.partition(":")[0] not in (*experts.names(), MIMO)
        and not Path(source).exists()
    ):
        source = source.split(",")
    found, seen = Method(), list[Any]()
    for one in source if isinstance(source, list | tuple) else [source]:
        if isinstance(one, str) and is_mimo(one):
            needs.require(scenario_of(env), MIMO, needs.OUR_LAW, needs.ONLY_A_VALUE)
            options = validated(MimoOptions, with_options(one)[1], "mimo option")
            found.works.append(Conventional(Restarts(env, first_seed), options))
            found.identities.append(f"{MIMO} {options!r}" if options.model_fields_set else MIMO)
            continue
        policy, identity = _resolve(str(one), env, found.folders) if isinstance(one, str | Path) else _own(one, env)
        # Names are told apart by what they stand for, and objects by their weights, or else by being another one.
        weights = getattr(policy, "weights_sha256", None)
        if (key := weights or (identity if isinstance(one, str | Path) else id(one))) in seen:
            raise InputError(
                f"{name!r} lists the same policy twice. Several sources count as training seeds, so they must differ."
            )
        seen.append(key)
        found.works.append(_play(checked_policy(policy, name), env, first_seed))
        steered = {} if hasattr(policy, "controls") else control_keyword(env)
        found.identities.append(" ".join([identity, *steered.values()]))
    return found


def _play(policy: Any, env: Any, first_seed: int) -> Play:
    """A user's policy plays the environment as it is. One of ours that lacks its control plays the raw action."""
    control = control_of(env)
    if hasattr(policy, "controls") and not wrappers_of(env):
        control = getattr(policy, "home", Raw)
    elif control.name not in getattr(policy, "controls", [control.name]):
        control = Raw
    world = env if control is control_of(env) else own_copy(env, control)
    follow_wrappers(policy, world)
    return Play(world, fitted(policy, world), _KEPT, first_seed)


def _own(policy: Any, env: gym.Env) -> tuple[Any, str]:
    """An object is known by its class. Whether it still decides the same shows when stored episodes are replayed."""
    policy = made(policy, env) if is_maker(policy) else policy
    kind = type(policy.present if isinstance(policy, Following) else policy)
    try:
        source = "" if kind.__module__.partition(".")[0] in _LIBRARIES else inspect.getsource(kind)
    except (OSError, TypeError):  # typed at a prompt
        source = ""
    options = f" {policy.options!r}" if issubclass(kind, experts.Expert) else ""
    identity = f"{kind.__qualname__}{options} {hashlib.sha256(source.encode()).hexdigest()}"
    return load(policy, env) if is_sb3_model(policy) else policy, identity


def _resolve(text: str, env: gym.Env, folders: list[Path]) -> tuple[Any, str]:
    if text.partition(":")[0] in experts.names():
        expert: Any = experts.make(text, env)
        return expert, f"{type(getattr(expert, 'present', expert)).__name__} {expert.options!r}"
    location, _, statistics = text.partition(":vecnormalize=")
    path = Path(location).expanduser()
    if location and (path.exists() or model_file(path).exists()):
        agent, file = load(path, env, statistics or None), model_file(path)
        folders.append(file.parent)
        pickles = [Path(statistics).expanduser()] if statistics else sorted(file.parent.glob("*normalize.pkl"))
        return agent, " ".join(map(file_digest, [file, *pickles]))
    module, _, attribute = text.rpartition(":")
    if attribute.isidentifier() and module:
        return _plugin(text, env)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"There is no agent at {path}.")
    raise unknown("policy", text.partition(":")[0], [*experts.names(), MIMO, BOUND])


def _plugin(reference: str, env: gym.Env) -> tuple[Any, str]:
    """A user's policy, identified by its source file and, since it may load weights of its own, by one action."""
    thing, module = load_object(reference), reference.rpartition(":")[0]
    policy = checked_policy(made(thing, env), reference)
    policy = load(policy, env) if is_sb3_model(policy) else policy
    probe = _play(policy, env, 0)
    with Restarts(probe.env, 0).episode(0) as world:
        obs = world.reset(seed=0)[0]
        action, _ = probe.policy.predict(obs, state=None, episode_start=np.ones(1, bool), deterministic=True)
    file = Path(module if module.endswith(".py") else getattr(sys.modules[module], "__file__", None) or "")
    return policy, f"{reference} {file_digest(file) if file.is_file() else ''} {array_digest(action)}"
