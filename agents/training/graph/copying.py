"""Imitation: the network plays, an expert says what it would do, and the network makes that likely."""

import warnings
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

import experts
from agents.loading import load
from agents.networks.gnn.distribution import Parts, likeliest, log_densities
from agents.training.graph.lessons import heads_for
from agents.training.graph.pool import Group, Pool, joined
from agents.training.recipes import Graph as Recipe
from experts.demos import Demonstrations
from pass_env import Scenario, decode_observation
from pass_env.controls.graph.control import GraphControl
from pass_env.controls.graph.features import column
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.envs.rollout import fitted
from pass_env.support.errors import OutsideTrainingWarning

_REMEMBERED_PAIRS = 600_000  # of each task, which is about 125 MB
_LEAST_MOVE = 0.04  # in heights or reaches, whichever is shorter; an expert's shorter move is learned as none
_EPISODES_READ = 3  # of demonstrations, for one lesson
_VARIABLE_WIDTH = 0.3


class Lesson(NamedTuple):
    graph: Graph
    wanted: Parts
    layout: Layout
    is_periodic: Mapping[str, bool]


def teacher_named(name: str, scenario: Scenario) -> Any:
    if name.partition(":")[0] in experts.names():
        return experts.make(name, scenario)
    with warnings.catch_warnings():  # validation shows whether it teaches well here
        warnings.simplefilter("ignore", OutsideTrainingWarning)
        return load(name, scenario)


class Copying:
    """With both an `expert` and `demos`, every update has a new lesson from each."""

    def __init__(
        self, recipe: Recipe, network: torch.nn.Module, pool: Pool, expert: str | None, demos: Demonstrations | None
    ) -> None:
        self.recipe, self.network, self.pool, self.expert, self.demos = recipe, network, pool, expert, demos
        self.expert_drives = False
        self._lessons: deque[Lesson] = deque()

    def gather(self) -> int:
        new = [self._labelled(self.expert, self.pool.next_group())] if self.expert else []
        new += [self._read(self.demos)] if self.demos else []
        self._lessons.extend(new)
        while len(self._lessons) > len(new) and sum(_pairs(one) for one in self._lessons) > _REMEMBERED_PAIRS:
            self._lessons.popleft()
        return sum(len(one.graph["system"]) for one in new)

    @torch.no_grad()
    def _labelled(self, expert: str, group: Group) -> Lesson:
        group.teacher = group.teacher or fitted(teacher_named(expert, group.scenario), group.env)
        control, graphs, wanted = group.control, [], []
        for _ in range(min(self.recipe.frames, group.frames_left)):
            graph, starts = group.graph(), group.simulator.world.frame == 0
            actions, group.teacher_state = group.teacher.predict(group.raw, group.teacher_state, starts)
            graphs.append(graph)
            wanted.append(control.nearest_parts(group.frames, actions))
            if not (self.expert_drives or group.is_static):
                heads = heads_for(self.network, graph, control.layout).as_numpy()
                actions = control.settled(group.frames, likeliest(heads))
            group.play(actions)
            if not group.running.all():
                group.regroup(self.pool.rng)
        return _lesson(
            control, joined(graphs), {name: np.concatenate([one[name] for one in wanted]) for name in wanted[0]}
        )

    def _read(self, demos: Demonstrations) -> Lesson:
        episodes = [demos[i] for i in self.pool.rng.integers(len(demos), size=_EPISODES_READ)]
        control, actions = self.pool.control(), np.concatenate([actions for _, actions in episodes])
        if isinstance(episodes[0][0], dict):
            graph = joined([control.layout.checked(observations) for observations, _ in episodes])
            return _lesson(control, graph, control.layout.sized_as(graph).unpacked(actions))
        frames = decode_observation(control.scenario, np.concatenate([observations for observations, _ in episodes]))
        return _lesson(control, control.observer(frames), control.nearest_parts(frames, actions))

    def loss(self, part: int, parts: int, fading: float) -> torch.Tensor:
        rng = self.pool.rng
        lesson = self._lessons[rng.integers(len(self._lessons))]
        rows = rng.integers(len(lesson.graph["system"]), size=self.recipe.imitation_batch_size)
        heads = heads_for(self.network, lesson.graph, lesson.layout, rows)
        wanted = {name: torch.from_numpy(one[rows]) for name, one in lesson.wanted.items()}
        exists = torch.from_numpy(lesson.graph["antenna_mask"][rows])
        loss = -(log_densities(heads, wanted, {"moves": 1.0})["moves"] * exists).sum() / exists.sum()
        for name in (name for name in wanted if name in heads.others):
            errors = heads.others[name] - wanted[name]
            errors = torch.sin(errors * (np.pi / 2)) if lesson.is_periodic.get(name) else errors
            loss = loss + (errors / _VARIABLE_WIDTH).square().mean() / 2
        return loss


def _pairs(lesson: Lesson) -> int:
    return lesson.graph["pairs"][..., 0].size


def _lesson(control: GraphControl, graph: Graph, wanted: Parts) -> Lesson:
    scale, declared = graph["system"][:, column("system", "scale"), None, None], control.observer.declared
    wanted = wanted | {"moves": wanted["moves"] * (np.abs(wanted["moves"]) > _LEAST_MOVE * scale)}
    slices = declared.variables.slices.items()
    is_periodic = {f"variables.{name}": bool(declared.is_periodic[part].any()) for name, part in slices}
    return Lesson(graph, {name: one.astype(np.float32) for name, one in wanted.items()}, control.layout, is_periodic)
