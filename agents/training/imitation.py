"""Behaviour cloning and DAgger for our scorer. Both learn from the expert's actions alone."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

import experts
from agents.checkpoint import Checkpoint
from agents.scorer.lessons import imitation_loss, make_lessons
from agents.scorer.network import ScorerNetwork
from agents.scorer.policy import ScorerAgent
from agents.training.recipes import Cloning, Dagger
from agents.training.run import learning_rate
from experts.demos import Demonstrations
from experts.identity import agree, decides_differently
from experts.simple import Random
from experts.spool import Spool
from pass_env import Scenario
from pass_env.compiled import Array
from pass_env.rollout import batch_steps
from pass_env.seeds import episode_seeds

LABELLED = "labelled"
Source = Callable[[], tuple[Array, Array]]  # reads one episode's observations and actions


class Cloner:
    """Each stage draws a bounded buffer of frames from disk, so memory does not grow with the data."""

    def __init__(
        self, recipe: Cloning, scenario: Scenario, seed: int, demos: Demonstrations | None, init: Checkpoint | None
    ) -> None:
        self.recipe, self.scenario, self.seed, self.steps = recipe, scenario, seed, 0
        self.network = ScorerNetwork()
        if init:
            self.network.load_tensors(init.tensors)
        self.optimizer = torch.optim.Adam(self.network.parameters())
        self._stored: list[Source] = [partial(demos.__getitem__, i) for i in range(len(demos))] if demos else []

    def _sources(self, stage: int) -> Sequence[Source]:
        return self._stored

    def _draw(self, sources: Sequence[Source], rng: np.random.Generator) -> tuple[Array, Array]:
        wanted = math.ceil(self.recipe.buffer_lessons / (self.scenario.n_waveguides * self.scenario.n_antennas))
        parts: list[tuple[Array, Array]] = []
        for index in rng.permutation(len(sources)):
            observations, actions = sources[index]()
            rows = rng.permutation(len(actions))[:wanted]
            parts.append((observations[rows], actions[rows]))
            if not (wanted := wanted - len(rows)):
                break
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def advance(self, until: int, stage: int, writer: SummaryWriter) -> None:
        rng = np.random.default_rng([self.seed, stage])
        lessons = make_lessons(self.scenario, *self._draw(self._sources(stage), rng))
        while self.steps < until:
            self.optimizer.param_groups[0]["lr"] = learning_rate(self.recipe, self.steps)
            loss = imitation_loss(self.network, lessons, rng.integers(len(lessons.angle), size=self.recipe.batch_size))
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self.steps += 1
            if self.steps % 20 == 0:
                writer.add_scalar("train/loss", loss.item(), self.steps)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint({"kind": "scorer", "rounds": self.recipe.rounds}, self.network.tensors())

    def state(self) -> dict[str, Any]:
        return {"steps": self.steps, "network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])


class Aggregator(Cloner):
    """DAgger: before each stage the agent plays new episodes and the expert labels every frame it meets."""

    recipe: Dagger

    def __init__(
        self,
        recipe: Dagger,
        scenario: Scenario,
        seed: int,
        demos: Demonstrations | None,
        init: Checkpoint | None,
        out: Path,
    ) -> None:
        super().__init__(recipe, scenario, seed, demos, init)
        self.expert, self.spool = experts.make(recipe.expert, scenario), Spool(out / LABELLED)
        self._blank, self._checked = init is None, False

    def _sources(self, stage: int) -> Sequence[Source]:
        count = math.ceil(self.recipe.frames_per_stage / self.scenario.episode_frames)
        seeds = episode_seeds("training", self.seed, stage * count)
        if stage > 1 and not self._checked:
            self._check_labels(seeds[-count - 1])
        self._checked = True
        self._label(seeds[-count:], expert_drives=stage == 1 and self._blank)
        return [*self._stored, *(partial(self._read, seed) for seed in seeds)]

    def _check_labels(self, seed: int) -> None:
        """On resuming, the expert must still give the labels that it gave."""
        (observations, stored), labels, state = self._read(seed), [], None
        for obs in observations:
            action, state = self.expert.predict(obs, state)
            labels.append(action)
        if not isinstance(self.expert, Random) and not agree({"actions": stored}, {"actions": np.array(labels)}):
            raise decides_differently(self.spool.folder.parent, "an episode labelled by the expert")

    def _label(self, seeds: range, expert_drives: bool) -> None:
        agent = ScorerAgent(self.scenario, self.network.tensors(), self.recipe.rounds)
        frames, state = [], None
        for obs, actions, _ in batch_steps(self.scenario, self.expert if expert_drives else agent, seeds):
            if not expert_drives:
                actions, state = self.expert.predict(obs, state)
            frames.append((obs, actions))
        observations, labels = (np.stack(part, axis=1) for part in zip(*frames, strict=True))
        for i, seed in enumerate(seeds):
            self.spool.write(0, seed, {"observations": observations[i], "actions": labels[i]})

    def _read(self, seed: int) -> tuple[Array, Array]:
        episode = self.spool.read(0, seed)
        return episode["observations"], episode["actions"]
