"""The two stages, over any number of tasks. Every update mixes them all."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from agents.networks.checkpoint import Checkpoint
from agents.networks.experience import scenarios_met
from agents.networks.gnn.module import KIND
from agents.networks.gnn.policy import graph_control_of
from agents.networks.kinds import KINDS
from agents.training.base import GradientLearner, stage_generator
from agents.training.endings import MEAN, picked_by
from agents.training.events import EventWriter
from agents.training.graph.channel import ThroughChannel, check_static
from agents.training.graph.imitation import INIT, Imitation, teacher_named
from agents.training.graph.pool import Pool
from agents.training.graph.sibling_ppo import SiblingPPO
from agents.training.graph.trainer import TaskTrainer
from agents.training.recipes import GraphRecipe, Task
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


class _TrainedTask(NamedTuple):
    """A recipe's task, with its scenario or family loaded."""

    source: Scenario | Family
    expert: str | None
    weight: float
    share: float
    keeps_imitating: bool


class GraphLearner(GradientLearner):
    """Trains a graph network on several tasks: first by imitation, and then from rewards or through the channel."""

    recipe: GraphRecipe

    def __init__(
        self,
        recipe: GraphRecipe,
        sources: Sequence[Scenario | Family],
        seed: int,
        demos: Demonstrations | None,
        init: Checkpoint | None,
    ) -> None:
        settings = recipe.tasks or [Task()] * len(sources)
        self.tasks = [
            _TrainedTask(source, task.expert or recipe.expert, task.weight, task.share, task.keeps_imitating)
            for source, task in zip(sources, settings, strict=True)
        ]
        self.demos = demos
        self.init = init
        self.control = _control_for(demos, init)
        examples = list(map(example_of, sources))
        _check_tasks(recipe, self.tasks, demos)
        makers = {name: kind.network for name, kind in KINDS.items() if kind.network}
        if recipe.network not in makers:
            raise unknown("network", recipe.network, makers)
        self.network = makers[recipe.network]([self.control(example).layout for example in examples], init)
        met = [as_written(scenario.objective) for scenario in scenarios_met(init.about)] if init else []
        if init and any(as_written(scenario.objective) not in met for scenario in examples):
            self.network.unsettle()
        self.teacher_frames = dict(init.about.get("teachers", {})) if init else {}
        for task in self.tasks:
            teacher = teacher_named(task.expert, example_of(task.source), init) if task.expert else None
            if teacher and task.expert != INIT and hasattr(teacher, "training_frames"):
                self.teacher_frames[task.expert] = teacher.training_frames
        super().__init__(recipe, seed, self.network, betas=(0.9, 0.99), fused=True)
        self._updates = 0

    @property
    def is_imitating(self) -> bool:
        return self.steps < self.recipe.imitation_steps

    @property
    def anneal_fraction(self) -> float:
        """The factor on the learning rate and the exploration. It falls from 1 to 0.05 in each of the two stages."""
        first = min(self.recipe.imitation_steps, self.recipe.steps)
        done = self.steps / first if self.is_imitating else (self.steps - first) / max(self.recipe.steps - first, 1)
        return max(1 - done, 0.05)

    def learning_rate(self) -> float:
        rate = self.recipe.imitation_rate if self.is_imitating else self.recipe.learning_rate
        return rate * self.anneal_fraction * min(self._updates / _WARM_UP, 1)

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        rng = stage_generator(self.seed, stage)
        torch.manual_seed(rng.integers(2**32))  # for a user's network with dropout
        self._updates = _WARM_UP if self.steps and self.steps != self.recipe.imitation_steps else 0
        while self.steps < until:
            was_imitating = self.is_imitating
            trainers = [self._trainer_for(task, rng) for task in self.tasks]
            for turn in itertools.count():
                writer.add_scalar("train/loss", self._learn(trainers, turn), self.steps)
                if self.steps >= until or self.is_imitating != was_imitating:
                    break
            self._updates = 0

    def _trainer_for(self, task: _TrainedTask, rng: np.random.Generator) -> TaskTrainer:
        """Return what trains a task in the present stage."""
        recipe = self.recipe
        if self.is_imitating or task.keeps_imitating:
            pool = Pool(task.source, recipe.imitation_envs, 1, rng, self.control)
            teacher_for = partial(teacher_named, task.expert, init=self.init) if task.expert else None
            return Imitation(recipe, self.network, pool, teacher_for, self.demos)
        if recipe.gradient == "channel":
            pool = Pool(task.source, recipe.n_envs, 1, rng, self.control)
            return ThroughChannel(self.network, pool, self._minibatches * recipe.n_epochs)
        pool = Pool(task.source, recipe.n_envs, recipe.siblings, rng, self.control)
        trainer = SiblingPPO(recipe, self.network, pool, picked_by(recipe, example_of(task.source)) == MEAN)
        trainer.anneal_fraction = self.anneal_fraction
        return trainer

    @property
    def _minibatches(self) -> int:
        """The number of minibatches in an epoch."""
        recipe = self.recipe
        if self.is_imitating:
            return math.ceil(recipe.imitation_envs * recipe.frames / recipe.imitation_batch_size)
        return math.ceil(recipe.n_envs * recipe.frames / recipe.batch_size)

    def _learn(self, trainers: list[TaskTrainer], turn: int) -> float:
        """Gather one window of each task, learn from them, and return the last loss."""
        recipe = self.recipe
        minibatches = self._minibatches
        shares = np.array([task.share for task in self.tasks])
        shares /= shares.max()
        for trainer in trainers:
            if isinstance(trainer, Imitation):
                trainer.expert_drives = not self.init and self.steps < _GUIDED * recipe.imitation_steps
        gathered = _tasks_due(shares, turn)
        frames = sum(trainers[i].gather() for i in gathered)
        for update in range(minibatches * (recipe.imitation_epochs if self.is_imitating else recipe.n_epochs)):
            # Labels keep, so their updates are spread out. Rewards hold for one turn.
            due = [i for i in _tasks_due(shares, turn + update) if isinstance(trainers[i], Imitation)]
            due += [i for i in gathered if not isinstance(trainers[i], Imitation)]
            losses = torch.stack(
                [trainers[i].loss(update % minibatches, minibatches, self.anneal_fraction) for i in due]
            )
            weights = torch.tensor([self.tasks[i].weight for i in due])
            loss = losses @ weights / sum(task.weight for task in self.tasks)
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


def _control_for(demos: Demonstrations | None, init: Checkpoint | None) -> type[GraphControl]:
    """Return the graph control in the latest version that the demonstrations and the first weights allow."""
    if demos and "control" in demos.about:  # no weight may come to read a column that they lack
        return graph_control_of(demos.about)
    is_fixed = init and init.about["kind"] != KIND  # a user's network cannot grow
    return graph_control_of(init.about) if init and is_fixed else GraphControl


def _tasks_due(shares: Array, turn: int) -> list[int]:
    """Return the tasks that take part in a turn, so that each does in its share of them. All do in the first."""
    return np.flatnonzero(np.floor(turn * shares) > np.floor((turn - 1) * shares)).tolist()


def _check_tasks(recipe: GraphRecipe, tasks: list[_TrainedTask], demos: Demonstrations | None) -> None:
    """Refuse settings of a recipe that contradict each other or its tasks."""
    if recipe.n_envs % recipe.siblings:
        raise InputError(f"n_envs = {recipe.n_envs} must be a multiple of siblings = {recipe.siblings}.")
    if demos and len(tasks) > 1:
        raise InputError("A recipe with a mix or tasks takes no --demos, which hold only one.")
    for task in tasks:
        imitates = recipe.imitation_steps or task.keeps_imitating
        has_teacher = task.expert or demos
        if imitates and not has_teacher:
            raise InputError("Imitation needs --expert or --demos. To learn without, set imitation_steps = 0.")
        if has_teacher and not imitates:
            raise InputError("With imitation_steps = 0 nothing is learned from the expert or demonstrations.")
        if recipe.gradient == "channel":
            check_static(example_of(task.source))
