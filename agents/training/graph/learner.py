"""The two stages, over any number of tasks. Every update mixes them all."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from agents.networks.checkpoint import Checkpoint
from agents.networks.experience import scenarios_met
from agents.networks.kinds import KINDS
from agents.training.base import GradientLearner, stage_generator
from agents.training.endings import MEAN, picked_by
from agents.training.events import EventWriter
from agents.training.graph.channel import ThroughChannel, check_static
from agents.training.graph.copying import Copying, teacher_named
from agents.training.graph.lessons import Course
from agents.training.graph.pool import Pool
from agents.training.graph.rewards import Rewards
from agents.training.recipes import Graph, Task
from experts.demos import Demonstrations
from pass_env import Family, InputError, Scenario
from pass_env.controls.graph.control import GraphControl
from pass_env.scenario.family import example_of
from pass_env.scenario.paths import as_written
from pass_env.support.arrays import Array
from pass_env.support.errors import unknown

_LARGEST_NORM = 1.0
_GUIDED = 0.1  # the part of imitation in which the expert drives a network that has learned nothing yet
_WARM_UP = 20  # updates of a stage of training, over which the learning rate rises


class _Problem(NamedTuple):
    source: Scenario | Family
    expert: str | None
    weight: float
    share: float
    keeps_imitating: bool


class GraphLearner(GradientLearner):
    recipe: Graph

    def __init__(
        self,
        recipe: Graph,
        sources: Sequence[Scenario | Family],
        seed: int,
        demos: Demonstrations | None,
        init: Checkpoint | None,
    ) -> None:
        tasks = recipe.tasks or [Task()] * len(sources)
        self.problems = [
            _Problem(source, task.expert or recipe.expert, task.weight, task.share, task.keeps_imitating)
            for source, task in zip(sources, tasks, strict=True)
        ]
        self.demos, self.is_blank, examples = demos, init is None, list(map(example_of, sources))
        _check(recipe, self.problems, demos)
        makers = {name: kind.network for name, kind in KINDS.items() if kind.network}
        if recipe.network not in makers:
            raise unknown("network", recipe.network, makers)
        self.network = makers[recipe.network]([GraphControl(one).layout for one in examples], init)
        met = [as_written(scenario.objective) for scenario in scenarios_met(init.about)] if init else []
        if init and any(as_written(scenario.objective) not in met for scenario in examples):
            self.network.unsettle()
        teachers = {
            one.expert: teacher_named(one.expert, example_of(one.source)) for one in self.problems if one.expert
        }
        self.teacher_frames = {
            name: one.training_frames for name, one in teachers.items() if hasattr(one, "training_frames")
        }
        self.teacher_frames = (init.about.get("teachers", {}) if init else {}) | self.teacher_frames
        super().__init__(recipe, seed, self.network, betas=(0.9, 0.99), fused=True)
        self._updates = 0

    @property
    def is_imitating(self) -> bool:
        return self.steps < self.recipe.imitation_steps

    @property
    def fading(self) -> float:
        """It falls from 1 to a twentieth in each of the two stages."""
        first = min(self.recipe.imitation_steps, self.recipe.steps)
        done = self.steps / first if self.is_imitating else (self.steps - first) / max(self.recipe.steps - first, 1)
        return max(1 - done, 0.05)

    def learning_rate(self) -> float:
        rate = self.recipe.imitation_rate if self.is_imitating else self.recipe.learning_rate
        return rate * self.fading * min(self._updates / _WARM_UP, 1)

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        rng = stage_generator(self.seed, stage)
        torch.manual_seed(rng.integers(2**32))  # for a user's network with dropout
        self._updates = _WARM_UP if self.steps and self.steps != self.recipe.imitation_steps else 0
        while self.steps < until:
            was_imitating = self.is_imitating
            courses = [self._course(problem, rng) for problem in self.problems]
            for turn in itertools.count():
                writer.add_scalar("train/loss", self._learn(courses, turn), self.steps)
                if self.steps >= until or self.is_imitating != was_imitating:
                    break
            self._updates = 0

    def _course(self, problem: _Problem, rng: np.random.Generator) -> Course:
        recipe = self.recipe
        if self.is_imitating or problem.keeps_imitating:
            pool = Pool(problem.source, recipe.imitation_envs, 1, rng)
            return Copying(recipe, self.network, pool, problem.expert, self.demos)
        if recipe.gradient == "channel":
            pool = Pool(problem.source, recipe.n_envs, 1, rng)
            return ThroughChannel(self.network, pool, self._parts * recipe.n_epochs)
        pool = Pool(problem.source, recipe.n_envs, recipe.siblings, rng)
        course = Rewards(recipe, self.network, pool, picked_by(recipe, example_of(problem.source)) == MEAN)
        course.fading = self.fading
        return course

    @property
    def _parts(self) -> int:
        """The updates in an epoch."""
        recipe = self.recipe
        if self.is_imitating:
            return math.ceil(recipe.imitation_envs * recipe.frames / recipe.imitation_batch_size)
        return math.ceil(recipe.n_envs * recipe.frames / recipe.batch_size)

    def _learn(self, courses: list[Course], turn: int) -> float:
        """Gather one window of each task, and learn from them. Returns the last loss."""
        recipe, parts = self.recipe, self._parts
        shares = np.array([problem.share for problem in self.problems])
        shares /= shares.max()
        for course in courses:
            if isinstance(course, Copying):
                course.expert_drives = self.is_blank and self.steps < _GUIDED * recipe.imitation_steps
        gathered = _due(shares, turn)
        frames = sum(courses[i].gather() for i in gathered)
        for update in range(parts * (recipe.imitation_epochs if self.is_imitating else recipe.n_epochs)):
            due = _due(shares, turn + update) if self.is_imitating else gathered  # rewards hold for one turn
            losses = torch.stack([courses[i].loss(update % parts, parts, self.fading) for i in due])
            weights = torch.tensor([self.problems[i].weight for i in due])
            loss = losses @ weights / sum(problem.weight for problem in self.problems)
            if not loss.isfinite():
                raise InputError("Training has diverged: its loss is not finite. Lower the learning rate.")
            self._updates += 1
            self.descend(loss, _LARGEST_NORM)
        self.steps += frames
        return loss.item()

    def checkpoint(self) -> Checkpoint:
        checkpoint = self.network.checkpoint()
        checkpoint.about.update({"teachers": self.teacher_frames} if self.teacher_frames else {})
        return checkpoint


def _due(shares: Array, turn: int) -> list[int]:
    """The tasks that take part in a turn. All do in the first."""
    return np.flatnonzero(np.floor(turn * shares) > np.floor((turn - 1) * shares)).tolist()


def _check(recipe: Graph, problems: list[_Problem], demos: Demonstrations | None) -> None:
    if recipe.n_envs % recipe.siblings:
        raise InputError(f"n_envs = {recipe.n_envs} must be a multiple of siblings = {recipe.siblings}.")
    if demos and len(problems) > 1:
        raise InputError("A recipe with a mix or tasks takes no --demos, which hold only one.")
    for problem in problems:
        imitates, has_teacher = recipe.imitation_steps or problem.keeps_imitating, problem.expert or demos
        if imitates and not has_teacher:
            raise InputError("Imitation needs --expert or --demos. To learn without, set imitation_steps = 0.")
        if has_teacher and not imitates:
            raise InputError("With imitation_steps = 0 nothing is learned from the expert or demonstrations.")
        if recipe.gradient == "channel":
            check_static(example_of(problem.source))
