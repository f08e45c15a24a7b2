"""The two learners that suite 3's leaderboard trains from nothing, and their curves. Finished runs are kept."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from agents.networks.checkpoint import BEST, CURVE
from agents.sb3 import GraphPolicy, PassVecEnv
from agents.training import train
from agents.training.validation import MEAN_OF_DBM, validation
from pass_env import load_family
from pass_env.files.atomic import write_csv
from pass_env.objectives import objective_of
from pass_env.pictures.plotting import Styles, legend, new_figure
from pass_env.scenario.seeds import episode_seeds

SEEDS = (0, 1, 2)
TRAINED_ON = {"halls": "halls", "halls_large": "halls", "racks": "racks"}
IMITATION = "gnn, imitation alone"
STOCK = "PPO, GraphPolicy"
_IMITATION_FRAMES = 16_384
_PPO_FRAMES = 49_152
_STAGES = 4
_EPISODES = 8
_ENVS = 32


def _imitate(out: Path, family: str, seed: int) -> None:
    options = {"expert": "planner:effort=0.1", "steps": _IMITATION_FRAMES, "imitation_steps": _IMITATION_FRAMES}
    options |= {"eval_every": _IMITATION_FRAMES // _STAGES, "eval_episodes": _EPISODES}
    train("gnn", out, family, seed=seed, resume=True, options=options)


def _reinforce(out: Path, name: str, seed: int) -> None:
    """It keeps its best checkpoint, as `train` does."""
    torch.set_num_threads(1)
    family = load_family(name)
    seeds = episode_seeds("validation", seed, _EPISODES)
    env = VecNormalize(PassVecEnv("PASS-v0", _ENVS, family=family, control="graph"), norm_obs=False, gamma=0.9)
    settings: dict[str, Any] = {"n_steps": 32, "batch_size": 128, "n_epochs": 2, "learning_rate": 2e-3}
    model = PPO(GraphPolicy, env, gamma=0.9, gae_lambda=0.8, seed=seed, **settings)
    env.seed(episode_seeds("training", seed, _ENVS)[0])  # SB3's own seed would replay the test episodes
    curve = []
    checkpoints = []
    for stage in range(_STAGES + 1):
        if stage:
            model.learn(_PPO_FRAMES // _STAGES, reset_num_timesteps=stage == 1)
        checkpoints.append(model.policy.checkpoint())  # type: ignore[operator]
        checkpoints[-1].about["training_frames"] = _PPO_FRAMES
        curve.append({"steps": model.num_timesteps, **validation(checkpoints[-1], family, seeds)})
    out.mkdir(parents=True, exist_ok=True)
    checkpoints[int(np.argmin([row[_column(name)] for row in curve]))].save(out / BEST)
    write_csv(out / CURVE, curve)


def _column(family: str) -> str:
    return MEAN_OF_DBM if (objective := objective_of(load_family(family).base)).has_targets else objective.key


def runs_of(folder: Path, learner: str, family: str) -> list[Path]:
    """One for each seed, which is trained if it is not there."""
    runs = [folder / f"{learner.partition(',')[0].lower()}-{family}-{seed}" for seed in SEEDS]
    for seed, run in zip(SEEDS, runs, strict=True):
        if learner == IMITATION:
            _imitate(run, family, seed)
        elif not (run / CURVE).exists():
            _reinforce(run, family, seed)
    return runs


def curves_of(folder: Path) -> Figure:
    families = sorted(set(TRAINED_ON.values()))
    styles = Styles([IMITATION, STOCK])
    lines = {}
    figure, panels = new_figure(1, len(families), width=7.2)
    for axes, family in zip(panels, families, strict=True):
        for learner in (IMITATION, STOCK):
            for run in runs_of(folder, learner, family):
                rows = list(csv.DictReader((run / CURVE).read_text("utf-8").splitlines()))
                frames, levels = ([float(row[key]) for row in rows] for key in ("steps", _column(family)))
                (lines[learner],) = axes.plot(frames, levels, **styles[learner])
        label = "mean of dBm" if _column(family) == MEAN_OF_DBM else "mean delay (s)"
        axes.set(title=family, xlabel="training frames", ylabel=label)
    legend(figure, lines)
    return figure
