"""The episodes that a graph network trains on, in groups that each share one scenario."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from pass_env import Family, Frame, Scenario, decode_observation
from pass_env.controls.graph.control import GraphControl
from pass_env.controls.graph.layout import Graph
from pass_env.controls.graph.observing import moves_freely
from pass_env.envs.vector import PassVectorEnv
from pass_env.frames.evaluation import candidates_of
from pass_env.frames.scoring import losses_of, rewards_of
from pass_env.scenario.seeds import episode_seeds
from pass_env.simulator.stepping import Served
from pass_env.support.arrays import Array

_TRAINING_SEEDS = episode_seeds("training", 0, 1)[0], episode_seeds("validation", 0, 1)[0]
_GROUPS = 3  # of a pool, which take turns so that its episodes are at different stages


def tensors_of(arrays: Mapping[str, Array]) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def joined(graphs: list[Graph]) -> Graph:
    """Concatenate batches of graphs. The pairs keep the order in memory in which the network reads them."""
    whole = {name: np.concatenate([graph[name] for graph in graphs]) for name in graphs[0] if name != "pairs"}
    return whole | {"pairs": np.concatenate([graph["pairs"].swapaxes(1, 2) for graph in graphs]).swapaxes(1, 2)}


class Group:
    """A batch of episodes in one scenario. Its rows come in sets of `siblings`, which share their seed."""

    teacher: Any = None
    teacher_state: Any = None

    def __init__(self, control: GraphControl, size: int, siblings: int, rng: np.random.Generator) -> None:
        self.control = control
        self.scenario = control.scenario
        self.siblings = siblings
        self.env = PassVectorEnv(size, self.scenario)
        self.simulator = self.env.simulator
        declared = control.observer.declared
        stands_anywhere = moves_freely(self.scenario) or not self.scenario.reach_m
        self.is_static = stands_anywhere and not (declared.state.size or declared.ends)  # no frame affects the next
        self.ended = np.ones(size, bool)
        self.frames_left = self.scenario.episode_frames
        self.regroup(rng)

    def regroup(self, rng: np.random.Generator) -> None:
        """Put each set where its first sibling is. If that one's episode is over, the set starts another."""
        simulator = self.simulator
        world = simulator.world
        ledger = simulator.ledger
        rows = np.arange(simulator.size)
        leaders = rows // self.siblings * self.siblings
        restarting = np.flatnonzero(~self.running & (leaders == rows))
        if len(restarting):
            simulator.reset(restarting, [rng] * len(restarting))
        if self.siblings > 1:
            shared = [world.frame, world.antennas, *([ledger.state] if ledger else [])]
            if len(restarting):
                shared += [world.users, world.seeds, *([ledger.inputs] if ledger else [])]
            for values in shared:
                values[:] = values[leaders]
        self.ended[:] = False
        self._see(simulator.observe())

    @property
    def running(self) -> Array:
        return ~self.ended & (self.simulator.world.frame < self.scenario.episode_frames)

    def graph(self, every: int = 1) -> Graph:
        """Return the present observation of every so many rows."""
        return self.control.observer(
            self.frames if every == 1 else decode_observation(self.scenario, self.raw[::every])
        )

    @property
    def user_states(self) -> Array:
        """The entries of the objective's state that belong to users (rows, K, entries)."""
        ledger = self.simulator.ledger
        shape = (self.simulator.size, self.scenario.n_users)
        entries = ledger.declared.state.named(ledger.state).values() if ledger else ()
        by_user = [entry for entry in entries if entry.shape == shape]
        return np.stack(by_user, axis=-1) if by_user else np.empty((*shape, 0))

    def play(self, raw_actions: Array, on_belief: bool = False) -> Array:
        """Play one frame, and return the rewards, which are 0 in rows that were not running."""
        simulator = self.simulator
        running = self.running
        step = simulator.control.step(simulator, raw_actions.astype(float), running)
        has_luck = on_belief and self.scenario.has_walkers and not self.control.observer.declared.is_any
        rewards = self._expected_rewards(step.info) if has_luck else step.reward
        if simulator.ledger:
            self.ended |= simulator.ledger.ended
        self.frames_left -= 1
        self._see(step.obs)
        return np.where(running, rewards, 0.0)

    def _expected_rewards(self, served: Served) -> Array:
        """Return the rewards on the belief. The phases of a walking user are luck, which siblings share only there."""
        seen = Frame(self.frames.users_xy_m, self.frames.antenna_x_m, self.frames.velocity_mps)
        given = candidates_of(self.scenario, seen, served.antenna_x_m, served.radiation)
        return rewards_of(given.system, losses_of(self.simulator.objective, self.scenario, given))

    def _see(self, raw: Array) -> None:
        self.raw = raw
        self.frames = decode_observation(self.scenario, raw)


class Pool:
    """The groups of one task. Where that is a family, each new group has another of its scenarios."""

    def __init__(
        self,
        source: Scenario | Family,
        size: int,
        siblings: int,
        rng: np.random.Generator,
        kind: type[GraphControl] = GraphControl,
    ) -> None:
        self.source = source
        self.kind = kind
        self.size = size
        self.siblings = siblings
        self.rng = rng
        self._groups: list[Group] = []
        self._control = None if isinstance(source, Family) else kind(source)

    def next_group(self) -> Group:
        """Return the group whose turn it is, with its siblings together."""
        group = self._groups.pop(0) if len(self._groups) == _GROUPS else None
        if group and group.frames_left > 0 and not (group.is_static and self._control is None):
            group.regroup(self.rng)
        else:
            is_first = group is None
            group = Group(self.control(), self.size, self.siblings, self.rng)
            if is_first:
                group.frames_left = -(-group.frames_left * (len(self._groups) + 1) // _GROUPS)
        self._groups.append(group)
        return group

    def control(self) -> GraphControl:
        """Return the graph control of the task's scenario, or of a new draw from its family."""
        source: Any = self.source
        return self._control or self.kind(source.draw(int(self.rng.integers(*_TRAINING_SEEDS))))
