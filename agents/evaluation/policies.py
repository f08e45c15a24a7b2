"""What can stand in a comparison, and how it is named on the command line.

search   admm:starts=4          an expert, with options
runs/bc  model.zip              an agent; a zip may be followed by :vecnormalize=stats.pkl or :trust=true
mine.py:Policy   pkg.mod:policy any object with `predict`, or a class or function that makes one from the env
mimo   mimo:antennas=12,at=centre    the conventional array
mine.mat   mine.npz:axes=MND      a solutions file, for drops
NAME=SOURCE   NAME=runs/a,runs/b    a label; several sources are training seeds of one method
"""

import hashlib
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import experts
from agents.loading import is_sb3_model, load, model_file
from agents.networks.origin import Origin, marks_of
from experts.baselines.array import MimoOptions
from experts.binding import follow_wrappers
from experts.drops.drops import Drops
from experts.drops.submitted import Submitted
from experts.drops.works import ByArray, Scoring, Solving
from experts.jobs import Work
from experts.registry import with_options
from experts.runs.conventional import Conventional, check_array
from experts.runs.identity import array_digest, policy_identity
from experts.runs.play import MADE_LEGAL, METRIC, Play
from experts.runs.provenance import file_digest
from pass_env import InputError, scenario_of
from pass_env.controls import Raw
from pass_env.envs.following import at_present
from pass_env.envs.restarts import Restarts
from pass_env.envs.rollout import PARTIAL, checked_policy, fitted, is_maker, made
from pass_env.envs.stacks import control_keyword, control_of, own_copy, without_translators, wrappers_of
from pass_env.files.solutions import is_solutions_file
from pass_env.files.sources import split_sources
from pass_env.support.errors import unknown, validated
from pass_env.support.plugins import load_object

READ = "read"
OUR_BEAMS = "our_beams"
MIMO = "mimo"
BOUND = "bound"
TRUSTED = ":trust=true"  # after an SB3 zip
_KEPT: tuple[str, ...] = ("power_w", "transmit_power_w", "motion_energy_j", "outage", "decision_s", "statuses")
_KEPT += ("start_x_m", "antenna_x_m", "users_xy_m", "rate_bps_hz", "value", "rewards", METRIC, MADE_LEGAL, PARTIAL)


@dataclass
class Method:
    """One entry of a comparison, with a work for each of its training seeds."""

    works: list[Work] = field(default_factory=list)  # one per training seed
    identities: list[str] = field(default_factory=list)  # what would have to change for the results to change
    folders: list[Path] = field(default_factory=list)  # training runs, for their learning curves
    is_sampled: bool = False
    origins: list[Origin] = field(default_factory=list)

    @property
    def privileged(self) -> bool:
        return any(getattr(work.policy, "privileged", False) for work in self.works if isinstance(work, Play))

    def sample(self) -> None:
        """Have its stochastic policies sample their actions."""
        self.is_sampled = True
        self.identities = [f"{identity} sampled" for identity in self.identities]
        for work in self.works:
            if isinstance(work, Play):
                work.is_sampled = True

    @property
    def training_frames(self) -> list[int | None]:
        """For each training seed; None where the policy does not say."""
        policies = [getattr(work, "policy", None) for work in self.works if isinstance(work, Play | Scoring)]
        # A user's expert may hold a trained network.
        return [getattr(policy, "training_frames", 0 if _is_our_expert(policy) else None) for policy in policies]

    @property
    def marks(self) -> dict[str, Any]:
        """The keys of a result that say why it is no fair competitor, how it acted, or where its weights began."""
        marks = {
            "privileged": self.privileged,
            "sampled": self.is_sampled,
            "other_hardware": any(isinstance(work, Conventional | ByArray) for work in self.works),
        }
        return {key: True for key, holds in marks.items() if holds} | marks_of(self.origins)

    @property
    def readings(self) -> dict[str, Any]:
        """The keys of a result that say what was read from its solutions files, and whose beams were scored."""
        files = [work for work in self.works if isinstance(work, Submitted)]
        if not files:
            return {}
        return {READ: [file.source for file in files], OUR_BEAMS: any(file.has_our_beams for file in files)}


def _is_our_expert(policy: Any) -> bool:
    policy = at_present(policy)
    return isinstance(policy, experts.Expert) and type(policy).__module__.startswith("experts.")


def is_mimo(text: str) -> bool:
    return text.partition(":")[0] == MIMO


def is_bound(text: str) -> bool:
    return text.partition(":")[0] == BOUND


def labelled(text: str) -> tuple[str, str]:
    """Split `NAME=SOURCE` into a pair. Without a label, the source is its own name."""
    match = None if Path(text).exists() else re.fullmatch(r"([^=:]+)=(.+)", text, re.DOTALL)
    return (match[1], match[2]) if match else (text, text)


def method_of(name: str, source: Any, env: gym.Env, first_seed: int = 0, drops: Drops | None = None) -> Method:
    """Return the method of a `source`: text as above, a path, an object with `predict`, or a list of these.

    `first_seed` is that of the run's first episode, from which the environment's wrappers count. With `drops`, the
    works solve batches of those in place of episodes.
    """
    if (
        isinstance(source, str)
        and source.partition(":")[0] not in (*experts.names(), MIMO)
        and not Path(source).exists()
    ):
        source = split_sources(source)
    method = Method()
    seen = list[Any]()
    for member in source if isinstance(source, list | tuple) else [source]:
        if isinstance(member, str) and is_mimo(member):
            options = validated(MimoOptions, with_options(member)[1], "mimo option")
            check_array(scenario_of(env), options)
            method.works.append(ByArray(drops, options) if drops else Conventional(Restarts(env, first_seed), options))
            method.identities.append(f"{MIMO} {options!r}" if options.model_fields_set else MIMO)
            continue
        if isinstance(member, str | Path) and is_solutions_file(str(member)):
            if not drops:
                raise InputError(
                    f"{member} is read as a solutions file, which needs its drops. Give them with --drops."
                )
            method.works.append(work := Submitted(drops, member))
            method.identities.append(" ".join(hashlib.sha256(array.data).hexdigest() for array in work.arrays.values()))
            continue
        policy, identity = (
            _from_text(str(member), env, method.folders)
            if isinstance(member, str | Path)
            else _from_object(member, env)
        )
        # Names are told apart by what they stand for, and objects by their weights, or else by being another one.
        weights = getattr(policy, "weights_sha256", None)
        if (key := weights or (identity if isinstance(member, str | Path) else id(member))) in seen:
            raise InputError(
                f"{name!r} lists the same policy twice. Several sources count as training seeds, so they must differ."
            )
        seen.append(key)
        if isinstance(origin := getattr(policy, "origin", None), Origin):
            origin.refuse_seen_frames(name, scenario_of(env))
            method.origins.append(origin)
        play: Any = _play(checked_policy(policy, name), env, first_seed)
        method.works.append(Solving(drops, play.policy, play.env.unwrapped.simulator.control) if drops else play)
        steered = {} if hasattr(policy, "controls") else control_keyword(env)
        method.identities.append(" ".join([identity, *steered.values()]))
    return method


def _play(policy: Any, env: Any, first_seed: int) -> Play:
    """Return the work of playing a policy, on the interface that it needs.

    A user's policy plays the environment as it is. One of ours that lacks its control plays the raw action.

    Ours also play without any wrapper that translates observations or actions for another policy.
    """
    env = without_translators(env) if hasattr(policy, "controls") else env
    control = control_of(env)
    if hasattr(policy, "controls") and not wrappers_of(env):
        control = getattr(policy, "home", Raw)
    elif control.name not in getattr(policy, "controls", [control.name]):
        control = Raw
    world = env if control is control_of(env) else own_copy(env, control)
    follow_wrappers(policy, world)
    return Play(world, fitted(policy, world), _KEPT, first_seed)


def _from_object(policy: Any, env: gym.Env) -> tuple[Any, str]:
    """Return the policy and identity of an object.

    It is known by its class. Whether it still decides the same shows when stored episodes are replayed.
    """
    policy = _made(policy, env) if is_maker(policy) else policy
    return load(policy, env) if is_sb3_model(policy) else policy, policy_identity(policy)


def _made(maker: Any, env: gym.Env) -> Any:
    is_expert = isinstance(maker, type) and issubclass(maker, experts.Expert)
    return made(maker, without_translators(env) if is_expert else env)


def _from_text(text: str, env: gym.Env, folders: list[Path]) -> tuple[Any, str]:
    """Return the policy and identity that a name or path stands for, and note any run folder in `folders`."""
    if text.partition(":")[0] in experts.names():
        expert: Any = experts.make(text, without_translators(env))
        return expert, f"{type(at_present(expert)).__name__} {expert.options!r}"
    location, _, statistics = text.replace(TRUSTED, "").partition(":vecnormalize=")
    path = Path(location).expanduser()
    if location and (path.exists() or model_file(path).exists()):
        file = model_file(path)
        is_ours = file.suffix == ".safetensors"
        agent = load(path, without_translators(env) if is_ours else env, statistics or None, trust=TRUSTED in text)
        folders.append(file.parent)
        pickles = [Path(statistics).expanduser()] if statistics else sorted(file.parent.glob("*normalize.pkl"))
        return agent, " ".join(map(file_digest, [file, *pickles]))
    module, _, attribute = text.rpartition(":")
    if attribute.isidentifier() and module:
        return _from_file(text, env)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"There is no agent at {path}.")
    raise unknown("policy", text.partition(":")[0], [*experts.names(), MIMO, BOUND])


def _from_file(reference: str, env: gym.Env) -> tuple[Any, str]:
    """Return a user's policy, identified by its source file and, since it may load weights, by one action."""
    thing = load_object(reference)
    module = reference.rpartition(":")[0]
    policy = checked_policy(_made(thing, env), reference)
    policy = load(policy, env) if is_sb3_model(policy) else policy
    probe = _play(policy, env, 0)
    with Restarts(probe.env, 0).episode(0) as world:
        obs = world.reset(seed=0)[0]
        action, _ = probe.policy.predict(obs, state=None, episode_start=np.ones(1, bool), deterministic=True)
    file = Path(module if module.endswith(".py") else getattr(sys.modules[module], "__file__", None) or "")
    return policy, f"{reference} {file_digest(file) if file.is_file() else ''} {array_digest(action)}"
