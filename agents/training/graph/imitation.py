"""Imitation: the network plays, an expert says what it would do, and the network makes that likely."""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

import experts
from agents.loading import load, policy_of
from agents.networks.checkpoint import Checkpoint
from agents.networks.gnn.distribution import Parts, likeliest, log_densities
from agents.training.graph.pool import Group, Pool, joined
from agents.training.graph.trainer import heads_for
from agents.training.recipes import GraphRecipe
from experts.demos import Demonstrations
from pass_env import InputError, Scenario, decode_observation
from pass_env.controls.graph.control import GraphControl
from pass_env.controls.graph.features import column
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.envs.rollout import fitted
from pass_env.support.errors import OutsideTrainingWarning

INIT = "init"  # as an expert: the agent that the run started from
_REMEMBERED_PAIRS = 600_000  # of each task, which is about 170 MB
_LEAST_MOVE = 0.04  # in heights or reaches, whichever is shorter; an expert's shorter move is learned as none
_EPISODES_READ = 3  # of demonstrations, for one lesson
_VARIABLE_WIDTH = 0.3


class LabelledBatch(NamedTuple):
    """Observations with the expert's actions for them."""

    graph: Graph
    targets: Parts
    layout: Layout
    is_periodic: Mapping[str, bool]


def teacher_named(name: str, scenario: Scenario, init: Checkpoint | None) -> Any:
    """Return the expert or the stored agent of that name."""
    if name.partition(":")[0] in experts.names():
        return experts.make(name, scenario)
    if name == INIT and not init:
        raise InputError(f"The expert {INIT!r} is the agent that --init names, and there is none.")
    with warnings.catch_warnings():  # validation shows whether it teaches well here
        warnings.simplefilter("ignore", OutsideTrainingWarning)
        return policy_of(init, scenario) if init and name == INIT else load(name, scenario)


class Imitation:
    """Imitates on one task. Each update adds a batch from a teacher, as DAgger does, and one from any `demos`."""

    def __init__(
        self,
        recipe: GraphRecipe,
        network: torch.nn.Module,
        pool: Pool,
        teacher_for: Callable[[Scenario], Any] | None,
        demos: Demonstrations | None,
    ) -> None:
        self.recipe = recipe
        self.network = network
        self.pool = pool
        self.teacher_for = teacher_for
        self.demos = demos
        self.expert_drives = False
        self._replay: deque[LabelledBatch] = deque()

    def gather(self) -> int:
        new = [self._label_rollout(self.teacher_for, self.pool.next_group())] if self.teacher_for else []
        new += [self._read_demonstrations(self.demos)] if self.demos else []
        self._replay.extend(new)
        while len(self._replay) > len(new) and sum(_count_pairs(batch) for batch in self._replay) > _REMEMBERED_PAIRS:
            self._replay.popleft()
        return sum(len(batch.graph["system"]) for batch in new)

    @torch.no_grad()
    def _label_rollout(self, teacher_for: Callable[[Scenario], Any], group: Group) -> LabelledBatch:
        """Play a window of frames, and return them with what the expert would have done."""
        group.teacher = group.teacher or fitted(teacher_for(group.scenario), group.env)
        control = group.control
        graphs = []
        targets = []
        for _ in range(min(self.recipe.frames, group.frames_left)):
            graph = group.graph()
            starts = group.simulator.world.frame == 0
            actions, group.teacher_state = group.teacher.predict(group.raw, group.teacher_state, starts)
            graphs.append(graph)
            targets.append(control.nearest_parts(group.frames, actions))
            if not (self.expert_drives or group.is_static):
                heads = heads_for(self.network, graph, control.layout).as_numpy()
                actions = control.finish_frame(group.frames, likeliest(heads))
            group.play(actions)
            if not group.running.all():
                group.regroup(self.pool.rng)
        return _labelled_batch(
            control, joined(graphs), {name: np.concatenate([frame[name] for frame in targets]) for name in targets[0]}
        )

    def _read_demonstrations(self, demos: Demonstrations) -> LabelledBatch:
        """Return a few random episodes of the demonstrations, as graphs and actions of the graph control."""
        episodes = [demos[i] for i in self.pool.rng.integers(len(demos), size=_EPISODES_READ)]
        control = self.pool.control()
        actions = np.concatenate([actions for _, actions in episodes])
        if isinstance(episodes[0][0], dict):
            graph = joined([control.layout.checked(observations) for observations, _ in episodes])
            return _labelled_batch(control, graph, control.layout.sized_as(graph).unpacked(actions))
        frames = decode_observation(control.scenario, np.concatenate([observations for observations, _ in episodes]))
        return _labelled_batch(control, control.observer(frames), control.nearest_parts(frames, actions))

    def loss(self, part: int, parts: int, anneal_fraction: float) -> torch.Tensor:
        """Return the negative log-likelihood of the expert's moves and variables, on a random minibatch."""
        rng = self.pool.rng
        batch = self._replay[rng.integers(len(self._replay))]
        rows = rng.integers(len(batch.graph["system"]), size=self.recipe.imitation_batch_size)
        heads = heads_for(self.network, batch.graph, batch.layout, rows)
        targets = {name: torch.from_numpy(values[rows]) for name, values in batch.targets.items()}
        exists = torch.from_numpy(batch.graph["antenna_mask"][rows])
        loss = -(log_densities(heads, targets, {"moves": 1.0})["moves"] * exists).sum() / exists.sum()
        for name in (name for name in targets if name in heads.others):
            errors = heads.others[name] - targets[name]
            errors = torch.sin(errors * (np.pi / 2)) if batch.is_periodic.get(name) else errors
            loss = loss + (errors / _VARIABLE_WIDTH).square().mean() / 2
        return loss


def _count_pairs(batch: LabelledBatch) -> int:
    return batch.graph["pairs"][..., 0].size


def _labelled_batch(control: GraphControl, graph: Graph, targets: Parts) -> LabelledBatch:
    """Return a labelled batch, in which moves too short to matter are none."""
    scale = graph["system"][:, column("system", "scale"), None, None]
    declared = control.observer.declared
    targets = targets | {"moves": targets["moves"] * (np.abs(targets["moves"]) > _LEAST_MOVE * scale)}
    slices = declared.variables.slices.items()
    is_periodic = {f"variables.{name}": bool(declared.is_periodic[part].any()) for name, part in slices}
    return LabelledBatch(
        graph, {name: values.astype(np.float32) for name, values in targets.items()}, control.layout, is_periodic
    )
