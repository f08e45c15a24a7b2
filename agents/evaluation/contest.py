"""Some policies on one environment: what to play, and each one's scores once that is done."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

import gymnasium as gym

import experts
from agents.evaluation.drop_scores import drop_scores
from agents.evaluation.policies import BOUND, Method, is_bound, labelled, method_of
from agents.evaluation.statistics import Scores, scores_of
from experts.baselines.bound import check_applies
from experts.drops.drops import Drops, in_batches
from experts.drops.works import Bounding, Scoring
from experts.jobs import Progress, Workers
from experts.runs.conventional import reference_episode
from experts.runs.episode_store import EpisodeStore
from experts.runs.play import SCENARIO, Play, played_in
from pass_env import InputError, Scenario, scenario_of
from pass_env.envs.rollout import Episode
from pass_env.objectives import system_of
from pass_env.support.errors import unknown

Entrant = Method | str  # a bound stays text, since it plays nothing itself


def entrant_of(name: str, source: Any, world: gym.Env, first_seed: int = 0, drops: Drops | None = None) -> Entrant:
    """Return what a source plays on an environment or on drops."""
    if isinstance(source, str) and is_bound(source):
        check_applies(scenario_of(world))
        return Method([Bounding(drops)], [BOUND]) if drops else source  # in a drop, all start from the same positions
    return method_of(name, source, world, first_seed, drops)


class Contest:
    """Policies that play the same seeds, or solve the same drops."""

    def __init__(
        self, scenario: Scenario, entrants: dict[str, Entrant], reference: str | None = None, drops: Drops | None = None
    ) -> None:
        self.drops = drops
        self.scenario = scenario
        self.names = list(entrants)
        numbers = count()
        self.methods = {name: entrant for name, entrant in entrants.items() if isinstance(entrant, Method)}
        self.movers = [name for name, method in self.methods.items() if isinstance(method.works[0], Play | Scoring)]
        if reference is None:
            reference = "search" if "search" in entrants else next(iter(self.movers or entrants))
        if (reference := str(reference)) not in entrants:
            raise unknown("reference policy", reference, entrants)
        bounds = {name: entrant for name, entrant in entrants.items() if isinstance(entrant, str)}
        self.reference = reference
        self.anchors = {name: anchor_of(text, reference, self.movers) for name, text in bounds.items()}
        self.indices = {name: [next(numbers) for _ in method.works] for name, method in self.methods.items()}

    @property
    def identities(self) -> list[Any]:
        return [[name, method.identities] for name, method in self.methods.items()]

    def marks(self, name: str) -> dict[str, Any]:
        return self.methods[name].marks if name in self.methods else {}

    def readings(self, name: str) -> dict[str, Any]:
        return self.methods[name].readings if name in self.methods else {}

    def play(self, store: EpisodeStore, seeds: range, workers: Workers, progress: Progress) -> dict[str, Scores]:
        """Play what the store lacks, and return each entrant's scores."""
        progress = in_batches(progress) if self.drops else progress
        store.complete([work for method in self.methods.values() for work in method.works], seeds, workers, progress)

        def played(index: int, as_bound: bool) -> Iterator[Episode]:
            for seed in seeds:
                yield bound_on(self.scenario, store.read(index, seed)) if as_bound else store.read(index, seed)

        if self.drops:
            return {
                name: drop_scores(self.drops, [played(i, False) for i in self.indices[name]]) for name in self.names
            }
        return {
            name: scores_of(
                self.scenario, (played(i, name in self.anchors) for i in self.indices[self.anchors.get(name, name)])
            )
            for name in self.names
        }


def named(policies: Sequence[str] | Mapping[str, Any]) -> dict[str, Any]:
    """Return the sources by label."""
    pairs = (
        [(str(name), source) for name, source in policies.items()]
        if isinstance(policies, Mapping)
        else [labelled(str(text)) for text in policies]
    )
    names = [name for name, _ in pairs]
    if not names:
        raise InputError("Name at least one policy to compare.")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} is listed twice. Give each its own label, as in other={name}.")
    return dict(pairs)


def anchor_of(text: str, reference: str, movers: list[str]) -> str:
    """Return the policy from whose antenna positions a bound is taken: `bound:NAME`, or else the reference."""
    if not movers:
        raise InputError("The bound holds for some policy's antenna positions: list one too, such as hold.")
    anchor = text.partition(":")[2] or (reference if reference in movers else movers[0])
    if anchor not in movers:
        raise unknown("policy for the bound", anchor, movers)
    return anchor


def bound_on(scenario: Scenario, episode: Episode) -> Episode:
    """Return the lower bound as an episode, from the positions at which a played one began each frame."""
    scenario = played_in(episode, scenario)
    changes = {key: episode[key] for key in episode.keys() & {SCENARIO}}
    system = system_of(scenario)
    power_w = experts.lower_bound(scenario, episode["users_xy_m"], episode["start_x_m"])
    return reference_episode(power_w, system.duty, power_w >= system.duty * system.cap_w) | changes
