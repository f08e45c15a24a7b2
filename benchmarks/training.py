"""Train every agent of the results page, each on one core. Finished runs are kept, and unfinished ones resumed."""

import json
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch
from joblib import Parallel, delayed
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env

from agents.pretrained.training import PLANS, train_agent
from agents.training import train
from experts.runs.collect import collect
from pass_env import load_scenario
from pass_env.files.atomic import write_json
from pass_env.scenario.seeds import episode_seeds

THREE, ONE = (0, 1, 2), (0,)
RATE = {config: load_scenario(config, objective="sum_rate") for config in ("default", "free")}
RATE |= {name: load_scenario(objective=name) for name in ("tdma", "uplink")}
TRAVEL = ("corridor", "walking")
_STOCK = {"n_steps": 64, "batch_size": 256, "n_epochs": 4, "gamma": 0}
_SHORT = {"steps": 2000, "eval_every": 1000, "eval_episodes": 2}
# Each agent's training seeds, and the arguments of `train`.
RECIPES: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
    **{method: (THREE, {"method": method}) for method in ("ppo", "sac", "td3")},
    "ppo_hotspot": (THREE, {"method": "ppo", "recipe": "ppo_hotspot", "env": "hotspot"}),
    **{f"bc_rate_{name}": (ONE, {"method": "bc", "env": env, "options": _SHORT}) for name, env in RATE.items()},
    **{f"ppo_{name}": (THREE, {"method": "ppo", "recipe": "ppo_travel", "env": name}) for name in TRAVEL},
    **{
        f"myopic_{name}": (ONE, {"method": "ppo", "recipe": "ppo_travel", "env": name, "options": {"sb3.gamma": 0}})
        for name in TRAVEL
    },
    **{f"sac_{name}": (ONE, {"method": "sac", "recipe": "sac_travel", "env": name}) for name in TRAVEL},
    **{
        f"{method}_warehouse": (ONE, {"method": method, "recipe": f"{method}_dispatch", "env": "warehouse"})
        for method in ("ppo", "sac")
    },
    "dagger_warehouse": (ONE, {"method": "dagger", "recipe": "dagger_queues", "env": "warehouse"}),
    "ddpg": (ONE, {"method": "ddpg"}),
    "bc": (ONE, {"method": "bc"}),
    "privileged_clone": (
        ONE,
        {
            "method": "dagger",
            "env": PLANS["factory"][0],
            "options": {"rounds": 7, "balanced": True, "expert": "privileged"},
        },
    ),
    "ppo_per_antenna": (ONE, {"method": "ppo", "recipe": "ppo_per_antenna"}),
    "ppo_flat": (ONE, {"method": "ppo", "recipe": "ppo_flat"}),
}
# Trained by SB3 alone: the seeds, the algorithm, the scenario, the environments, the settings and the steps.
STOCK: dict[str, tuple[tuple[int, ...], Any, Any, int, dict[str, Any], int]] = {
    "stock_ppo": (THREE, PPO, None, 32, _STOCK, 300_000),
    "stock_ppo_rate_default": (ONE, PPO, RATE["default"], 32, _STOCK, 500_000),
    "stock_ppo_rate_free": (THREE, PPO, RATE["free"], 32, _STOCK, 500_000),
    **{f"stock_ppo_rate_{name}": (ONE, PPO, RATE[name], 32, _STOCK, 500_000) for name in ("tdma", "uplink")},
    "default_ppo": (THREE, PPO, None, 1, {}, 50_000),
    "default_sac": (THREE, SAC, None, 1, {}, 5_000),
}


def runs_of(folder: Path, name: str) -> list[Path]:
    """What `compare` takes, for each of an agent's training seeds."""
    seeds = (RECIPES.get(name) or STOCK[name])[0]
    return [folder / f"{name}-{seed}{'.zip' * (name in STOCK)}" for seed in seeds]


def _train_stock(path: Path, name: str, seed: int) -> None:
    _, algorithm, scenario, count, settings, steps = STOCK[name]
    torch.set_num_threads(1)
    envs = make_vec_env(lambda: gym.make("pass_env:PASS-v0", config=scenario, control="aim"), count)
    model = algorithm("MlpPolicy", envs, seed=seed, **settings)
    envs.seed(episode_seeds("training", seed, count)[0])  # SB3's own seed would replay the test episodes
    began = time.perf_counter()
    model.learn(steps)
    write_json(path.with_suffix(".json"), {"steps": steps, "seconds": time.perf_counter() - began})
    model.save(path)


def _train(folder: Path, name: str, seed: int) -> None:
    out = folder / f"{name}-{seed}"
    if name in PLANS:
        train_agent(name, out, seed)
    elif name in STOCK and not out.with_suffix(".zip").exists():
        _train_stock(out.with_suffix(".zip"), name, seed)
    elif name in RECIPES:
        settings = RECIPES[name][1]
        if settings["method"] == "bc" and not (demos := folder / f"demos-{name}-{seed}" / "pass").exists():
            collect("search", settings.get("env"), demos.parent, 30 if "env" in settings else 200, seed)
        train(out=out, seed=seed, resume=True, demos=demos.parent if settings["method"] == "bc" else None, **settings)
    print(f"trained {name}, seed {seed}", flush=True)


def effort_of(run: Path) -> tuple[int, float]:
    """A run's steps and seconds."""
    if run.suffix == ".zip":
        record = json.loads(run.with_suffix(".json").read_text())
        return record["steps"], record["seconds"]
    steps, seconds, *_ = (run / "curve.csv").read_text().splitlines()[-1].split(",")
    return int(steps), float(seconds)


def train_all(folder: Path, jobs: int) -> None:
    wanted = [(name, 0) for name in PLANS] + [
        (name, seed) for name, plan in (STOCK | RECIPES).items() for seed in plan[0]
    ]
    Parallel(jobs)(delayed(_train)(folder, name, seed) for name, seed in wanted)
