"""A network that places one antenna on each waveguide, trained by gradients through the channel, beside baselines."""

import sys

import matplotlib.pyplot as plt
import torch
from torch import nn

import experts
from pass_env import Frame, evaluate, load_scenario, model

STEPS, DROPS = (200, 100) if "--quick" in sys.argv else (2000, 1000)
NOISE_W = 1e-11
scenario = load_scenario("snapshot", n_antennas=1, objective="sum_rate")
torch.manual_seed(0)
torch.set_num_threads(1)  # so small a network gains nothing from more


def drops(count):  # with the users in order of y
    users = 40 * torch.rand(count, 3, 2) - torch.tensor([0, 20])
    return users.take_along_dim(users[..., 1:].argsort(dim=1), dim=1)


def trained(phases, steps):
    network = nn.Sequential(nn.Linear(6, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU(), nn.Linear(128, 3))
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)

    def place(users):
        return (20 + 20 * network((users / 20 - torch.tensor([1, 0])).flatten(1))).clip(0, 40)[..., None]

    for step in range(steps):
        H = model.channel(scenario, users := drops(256), place(users), [[1.0]] * 3, phases)
        W = model.wmmse(H.detach(), NOISE_W, power_w=0.1, iterations=3)
        optimizer.zero_grad()
        (-torch.log2(1 + model.sinr(H, W, NOISE_W)).sum(dim=1).mean()).backward()
        optimizer.param_groups[0]["lr"] = 3e-3 * (1 - step / steps)
        optimizer.step()
    return place


users = drops(DROPS)  # training draws other users
frames = Frame(users.numpy(), [[20.0]] * 3)
rivals = {name: experts.make(name, scenario) for name in ("match", "search")}
networks = {"untrained": ("held", 0), "true phases": ("true", STEPS), "phases held": ("held", STEPS)}
places = {name: trained(*plan)(users).detach() for name, plan in networks.items()} | {"hand rule": users[..., :1]}
ours = {name: evaluate(scenario, frames, x.numpy(), [[1.0]] * 3).value.mean() for name, x in places.items()}
ours |= {name: sum(rival.solve(drop).value for drop in users.numpy()) / DROPS for name, rival in rivals.items()}
print("mean sum rate in bit/s/Hz", *(f"{name:<12} {rate:.2f}" for name, rate in ours.items()), sep="\n")
plt.subplot(ylabel="sum rate (bit/s/Hz)").bar_label(plt.bar(list(ours), list(ours.values())), fmt="%.2f")
plt.savefig("10_through_the_channel.png")
