"""Gradients of the sum rate through `pass_env.model`, with no expert and no rewards.

The channel is that of the fixed step's result, with its phases held. For the gradient, each entry grows with the
root of the waveguide's expected path gain, over all the moves that its antennas might make.
"""

import numpy as np
import torch

from agents.networks.gnn.distribution import likeliest
from agents.training.graph.pool import Pool
from agents.training.graph.trainer import heads_for
from experts import needs
from pass_env import InputError, Scenario, decode_action, model
from pass_env.controls.graph.observing import moves_freely
from pass_env.objectives import objective_of
from pass_env.support.units import to_watts

_ITERATIONS = 3  # of WMMSE
_LEAST_GAIN = 1e-30


def check_static(scenario: Scenario) -> None:
    """Refuse a scenario whose objective the gradient through the channel would not follow."""
    who = "gradient = 'channel'"
    advice = "Plain `train gnn` learns any problem from its rewards."
    needs.require(scenario, who, needs.OUR_LAW, advice=advice)
    if not (objective_of(scenario).drops_users and moves_freely(scenario)) or scenario.has_walkers:
        raise InputError(f"{who} learns the sum rate, where antennas move freely and users stand. {advice}")


class ThroughChannel:
    """Trains one task on the negative sum rate. Every loss plays a fresh frame."""

    def __init__(self, network: torch.nn.Module, pool: Pool, parts: int) -> None:
        self.network = network
        self.pool = pool
        self.parts = parts

    def gather(self) -> int:
        return self.pool.size * self.parts

    def loss(self, part: int, parts: int, anneal_fraction: float) -> torch.Tensor:
        group = self.pool.next_group()
        scenario = group.scenario
        control = group.control
        frames = group.frames
        heads = heads_for(self.network, group.graph(), control.layout)
        actions = control.finish_frame(frames, likeliest(heads.as_numpy()))
        group.play(actions)
        x, split = map(torch.tensor, decode_action(scenario, frames.antenna_x_m, actions))
        users = torch.tensor(frames.users_xy_m)
        moves_m = heads.means.movedim(-1, 0) * torch.tensor(scenario.reaches_m)
        places = (torch.tensor(control.observer.origins(frames)) + moves_m).clip(
            *torch.tensor(scenario.spans_m).T[..., None]
        )
        chances = heads.logits.softmax(-1).movedim(-1, 0)[:, :, None]
        path_gains = model.gains(scenario, users, places, "held").abs().square()
        amplitudes = ((chances * path_gains).sum((0, -1)) + _LEAST_GAIN).sqrt()
        channel = model.channel(scenario, users, x, split) * amplitudes / amplitudes.detach()
        noise_w = torch.tensor(to_watts(np.array(scenario.noise_dbm)))
        beams = model.wmmse(channel.detach(), noise_w, to_watts(scenario.power_budget_dbm), iterations=_ITERATIONS)
        return -torch.log2(1 + model.sinr(channel, beams, noise_w)).mean().float()
