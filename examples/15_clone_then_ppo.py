"""Clone `planner` on the team control with a stock SB3 policy, and go on with PPO."""

import sys

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import torch
from stable_baselines3 import PPO

import agents
import pass_env
from agents.sb3 import TeamVecEnv
from experts.collect import collect

EPISODES, FRAMES, UPDATES, ROWS = (3, 60, 150, 2000) if "--quick" in sys.argv else (24, 200, 1500, 1_500_000)
torch.set_num_threads(1)  # so small a network gains nothing from more
halls = pass_env.load_family("halls", episode_frames=FRAMES)
demos = collect("planner:effort=0.1", gym.make("PASS-v0", family=halls, control="team"), "runs/team-demos", EPISODES)
observations = torch.tensor(np.concatenate([demos[i][0] for i in range(EPISODES)]))
actions = torch.tensor(np.concatenate([demos[i][1] for i in range(EPISODES)]))
is_antenna = observations.any(dim=2)  # the other rows pad a hall with fewer waveguides
observations = observations[is_antenna]
actions = actions[is_antenna]

settings = {"n_steps": 16, "batch_size": 1024, "n_epochs": 2, "gamma": 0.9, "gae_lambda": 0.7, "learning_rate": 1e-3}
model = PPO("MlpPolicy", TeamVecEnv(96, family=halls), **settings, seed=0)


def delay_s():
    return np.mean([pass_env.rollout(halls, agents.load(model), seed)["value"] for seed in range(EPISODES)])


delays = {"untrained": delay_s()}
optimizer = torch.optim.Adam(model.policy.parameters(), 2e-3)
for _ in range(UPDATES):
    batch = torch.randint(len(actions), (256,))
    log_probs = model.policy.evaluate_actions(observations[batch], actions[batch])[1]
    optimizer.zero_grad()
    (-log_probs.mean()).backward()
    optimizer.step()
delays["cloned"] = delay_s()
model.learn(ROWS)
delays["then PPO"] = delay_s()

print("mean delay in s", *(f"{name:<10} {delay:.2f}" for name, delay in delays.items()), sep="\n")
plt.subplot(ylabel="mean delay (s)").bar_label(plt.bar(list(delays), list(delays.values())), fmt="%.2f")
plt.savefig("15_clone_then_ppo.png")
