"""Behaviour cloning and DAgger for our own networks. Both learn from the expert's actions alone."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import experts
from agents.loading import policy_of
from agents.networks.checkpoint import Checkpoint
from agents.networks.scorer.student import ScorerStudent
from agents.training.base import GradientLearner
from agents.training.events import EventWriter
from agents.training.recipes import CloningRecipe, DaggerRecipe, scenarios_of
from agents.training.variables import WithVariables
from experts.baselines.simple import Random
from experts.demos import Demonstrations
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import agree, decides_differently
from pass_env import InputError, Scenario
from pass_env.envs.rollout import batch_steps
from pass_env.objectives import objective_of
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.arrays import Array

LABELLED = "labelled"
Source = Callable[[], tuple[Array, Array]]  # reads one episode's observations and actions


def _student_for(recipe: CloningRecipe, scenario: Scenario, init: Checkpoint | None) -> Any:
    """Return the scorer as a student, with a further network for any variables of the objective."""
    student = ScorerStudent(recipe, scenario, init)
    if not objective_of(scenario).declared(scenario).variables.size:
        return student
    if getattr(recipe, "mix", None):
        raise InputError("A recipe with a mix of scenarios cannot teach an objective's variables.")
    return WithVariables(student, scenario, init)


class BehaviourCloning(GradientLearner):
    """Behaviour cloning of the scorer, from stored demonstrations.

    Each stage draws a bounded buffer of frames from disk, so memory does not grow with the data.
    """

    recipe: CloningRecipe

    def __init__(
        self,
        recipe: CloningRecipe,
        scenario: Scenario,
        seed: int,
        demos: Demonstrations | None,
        init: Checkpoint | None,
    ) -> None:
        self.scenario = scenario
        self.student = _student_for(recipe, scenario, init)
        super().__init__(recipe, seed, self.student.network)
        self._stored: list[Source] = [partial(demos.__getitem__, i) for i in range(len(demos))] if demos else []

    def _examples(self, stage: int, rng: np.random.Generator) -> Any:
        """Return the training examples of one stage."""
        return self.student.lessons([self._draw(self.scenario, self._stored, self.recipe.buffer_lessons, rng)])

    def _draw(
        self, scenario: Scenario, sources: Sequence[Source], examples: int, rng: np.random.Generator
    ) -> tuple[Scenario, Array, Array]:
        """Return observations and actions from random episodes, of enough frames to give so many examples."""
        wanted = math.ceil(examples / (scenario.n_waveguides * scenario.n_antennas))
        parts: list[tuple[Array, Array]] = []
        for index in rng.permutation(len(sources)):
            observations, actions = sources[index]()
            rows = rng.permutation(len(actions))[:wanted]
            parts.append((observations[rows], actions[rows]))
            if not (wanted := wanted - len(rows)):
                break
        observations, actions = map(np.concatenate, zip(*parts, strict=True))
        return scenario, observations, actions

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        rng = np.random.default_rng([self.seed, stage])
        examples = self._examples(stage, rng)
        while self.steps < until:
            loss = self.student.loss(examples, rng, self.recipe.batch_size)
            self.descend(loss)
            self.steps += 1
            if self.steps % 20 == 0:
                writer.add_scalar("train/loss", loss.item(), self.steps)

    def checkpoint(self) -> Checkpoint:
        return self.student.checkpoint()


class DaggerLearner(BehaviourCloning):
    """DAgger: before each stage the agent plays new episodes and the expert labels every frame it meets."""

    recipe: DaggerRecipe

    def __init__(
        self,
        recipe: DaggerRecipe,
        scenario: Scenario,
        seed: int,
        demos: Demonstrations | None,
        init: Checkpoint | None,
        out: Path,
    ) -> None:
        super().__init__(recipe, scenario, seed, demos, init)
        self.cases = scenarios_of(recipe, scenario)
        if demos and recipe.mix:
            raise InputError("A recipe with a mix of scenarios takes no --demos, which hold only one.")
        self.experts = [experts.make(recipe.expert, case) for case in self.cases]
        self.store = EpisodeStore(out / LABELLED)
        self._blank = init is None
        self._checked = False

    def _examples(self, stage: int, rng: np.random.Generator) -> Any:
        parts = []
        share = self.recipe.buffer_lessons // len(self.cases) or 1
        for index, case in enumerate(self.cases):
            count = self.recipe.episodes_in(case, len(self.cases))
            seeds = episode_seeds("training", self.seed, stage * count * len(self.cases))[index :: len(self.cases)]
            if stage > 1 and not self._checked:
                self._check_labels(index, seeds[-count - 1])
            self._label(index, seeds[-count:], expert_drives=stage == 1 and self._blank)
            sources: list[Source] = [*self._stored, *(partial(self._read, index, seed) for seed in seeds)]
            parts.append(self._draw(case, sources, share, rng))
        self._checked = True
        return self.student.lessons(parts)

    def _check_labels(self, index: int, seed: int) -> None:
        """Refuse to resume unless the expert still gives the labels that it gave."""
        expert = self.experts[index]
        observations, stored = self._read(index, seed)
        labels = []
        state = None
        if isinstance(expert, Random) or expert.privileged:  # stored observations do not fix their labels
            return
        for obs in observations:
            action, state = expert.predict(obs, state)
            labels.append(action)
        if not agree({"actions": stored}, {"actions": np.array(labels)}):
            raise decides_differently(self.store.folder.parent, "an episode labelled by the expert")

    def _label(self, index: int, seeds: range, expert_drives: bool) -> None:
        """Play these episodes, and store their observations with the expert's actions."""
        case = self.cases[index]
        expert = self.experts[index]
        agent = policy_of(self.checkpoint(), case)
        steps = batch_steps(case, expert, seeds) if expert_drives else batch_steps(case, agent, seeds, expert)
        observations, labels = (np.stack(part, axis=1) for part in zip(*(step[:2] for step in steps), strict=True))
        for i, seed in enumerate(seeds):
            self.store.write(index, seed, {"observations": observations[i], "actions": labels[i]})

    def _read(self, index: int, seed: int) -> tuple[Array, Array]:
        episode = self.store.read(index, seed)
        return episode["observations"], episode["actions"]
